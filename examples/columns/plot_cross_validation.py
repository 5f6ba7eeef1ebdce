"""
Cross-validated paths
=====================

The cross-validated estimators keep the robust held-out error of every candidate.
"""

import matplotlib.pyplot as plt

from sklearn_cauchy import IterativeCauchyThresholdingCV, RobustBestSubsetCV
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.plotting import CrossValidationDisplay

X, y, _ = make_sparse_recovery(100, 200, 6, noise="cauchy", random_state=0)
_, axes = plt.subplots(1, 2, figsize=(12, 3.8), layout="constrained")
models = [RobustBestSubsetCV(), IterativeCauchyThresholdingCV()]
for ax, model in zip(axes, models, strict=True):
    CrossValidationDisplay.from_estimator(model.fit(X, y), ax=ax)
    ax.set_title(f"{type(model).__name__}: {(model.coef_ != 0).sum()} non-zeros")
plt.show()
