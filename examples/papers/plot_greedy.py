"""
The greedy methods against contamination
========================================

How often each method finds the exact support as outliers become more common. All 60
signals on one matrix are fitted in one call.
"""

import matplotlib.pyplot as plt

from sklearn_cauchy import RobustCoSaMP, RobustIHT, RobustOMP
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import exact_support_recovery

shares = [0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3]
noise = {"noise": "contaminated", "noise_scale": 0.5, "outlier_factor": 30}
problems = [
    make_sparse_recovery(n_targets=60, contamination=share, random_state=0, **noise)
    for share in shares
]
models = {
    "OMP (least squares)": RobustOMP(4, loss="squared_error"),
    "RobustOMP": RobustOMP(4),
    "RobustIHT": RobustIHT(4),
    "RobustCoSaMP": RobustCoSaMP(4),
}
_, ax = plt.subplots(layout="constrained")
for name, model in models.items():
    rates = [exact_support_recovery(c, model.fit(X, Y).coef_) for X, Y, c in problems]
    ax.plot(shares, rates, "o-", label=name)
ax.set(xlabel="Share of outliers", ylabel="Exact support")
ax.legend()
plt.show()
