"""
Recovery under impulsive noise
==============================

Six of 500 coefficients, from 80 measurements of which a tenth are wild. Least squares
is lost even when told the sparsity. :class:`~sklearn_cauchy.RobustBestSubset` is told
nothing.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import OrthogonalMatchingPursuit

from sklearn_cauchy import RobustBestSubset
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.plotting import CoefficientDisplay

X, y, coef = make_sparse_recovery(
    80, 500, 6, noise="contaminated", outlier_factor=100, random_state=0
)
_, axes = plt.subplots(1, 2, figsize=(9, 2.8), sharey=True, layout="constrained")
models = [OrthogonalMatchingPursuit(n_nonzero_coefs=6), RobustBestSubset()]
for ax, model in zip(axes, models, strict=True):
    CoefficientDisplay.from_estimator(model.fit(X, y), coef, ax=ax)
    ax.set_title(type(model).__name__)
axes[0].get_legend().remove()
plt.show()
