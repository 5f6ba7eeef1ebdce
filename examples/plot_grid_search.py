"""
Tuning tau, lam and gamma in a pipeline
=======================================

A search needs a robust score: on a fold with outliers, R^2 measures little but them.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import RobustScaler

from sklearn_cauchy import FastMyriadICD
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import robust_scorer

X, y, _ = make_sparse_recovery(120, 150, 8, noise="cauchy", random_state=0)
pipeline = Pipeline([("scale", RobustScaler()), ("model", FastMyriadICD())])
taus, lams, gammas = [0.5, 2.0, 4.0, 8.0, 16.0], [0.01, 1.0], [0.3, 2.0, 4.0]
grid = {"model__gamma": gammas, "model__lam": lams, "model__tau": taus}
search = GridSearchCV(pipeline, grid, scoring=robust_scorer, cv=4).fit(X, y)
print(search.best_params_)

scores = search.cv_results_["mean_test_score"].reshape(len(gammas), len(lams), -1)
_, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for column, (ax, lam) in enumerate(zip(axes, lams, strict=True)):
    ax.plot(taus, scores[:, column].T, "o-", label=[f"gamma = {g}" for g in gammas])
    ax.set(title=f"lam = {lam}", xlabel="tau")
axes[0].set_ylabel("Robust R²")
axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
