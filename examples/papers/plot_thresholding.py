"""
Cauchy thresholding
===================

On the left, the Cauchy prox goes from a hard threshold to a gentle shrinkage as ``gamma``
grows. On the right, the paper's fixed-step iteration works its way down to the objective
that the default solver reaches.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_cauchy import IterativeCauchyThresholding, cauchy_prox
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.plotting import ConvergenceDisplay

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
x = np.linspace(0, 6, 601)
for gamma in [0.001, 0.1, 1]:
    left.plot(x, cauchy_prox(x, 1, gamma), label=f"gamma = {gamma}")
left.axline((0, 0), slope=1, color="0.7", linestyle=":")
left.set(xlabel="x", ylabel="cauchy_prox(x, lam=1)")
left.legend()

X, y, _ = make_sparse_recovery(100, 300, 10, random_state=0)
settings = {"lam": 0.5, "gamma": 0.01, "prune": False, "tol": 1e-3, "max_iter": 5000}
paper = IterativeCauchyThresholding(solver="ista", **settings).fit(X, y)
default = IterativeCauchyThresholding(**settings).fit(X, y)
right.set_xscale("log")
right.axhline(default.objective_history_[-1], color="C1", label='solver="auto", final')
ConvergenceDisplay.from_estimator(paper, name='solver="ista"', ax=right)
plt.show()
