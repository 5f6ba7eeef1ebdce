"""
Searching lam and gamma in a pipeline
=====================================

Each cell is the cross-validated score of Cauchy thresholding. Too large a ``lam`` drops true
coefficients, and too small a one fits noise. A large ``gamma`` makes the fit dense, like a
ridge. The search uses a robust score, because on a fold with outliers the ordinary R² measures
little but them.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import RobustScaler

from sklearn_cauchy import IterativeCauchyThresholding
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import robust_scorer

X, y, _ = make_sparse_recovery(
    120, 150, 8, noise="cauchy", noise_scale=0.5, random_state=0
)
model = IterativeCauchyThresholding(tol=1e-2)
pipeline = Pipeline([("scale", RobustScaler()), ("model", model)])
lams, gammas = [0.03, 0.1, 0.3, 1, 3, 10, 30], [0.001, 0.01, 0.03, 0.1, 0.3, 1]
grid = {"model__gamma": gammas, "model__lam": lams}
search = GridSearchCV(pipeline, grid, scoring=robust_scorer, cv=4).fit(X, y)
print(search.best_params_)

scores = search.cv_results_["mean_test_score"].reshape(len(gammas), len(lams))
_, ax = plt.subplots(figsize=(7.5, 4.4), layout="constrained")
cells = ax.imshow(scores, origin="lower", vmin=0, aspect="auto")
for (row, column), score in np.ndenumerate(scores):
    colour = "black" if score > 0.6 * scores.max() else "white"
    ax.text(column, row, f"{score:.2f}", ha="center", va="center", color=colour)
row, column = divmod(search.best_index_, len(lams))
ax.add_patch(plt.Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, ec="red", lw=3))
ax.set_xticks(range(len(lams)), lams)
ax.set_yticks(range(len(gammas)), gammas)
ax.set(xlabel="lam", ylabel="gamma", title="The red cell is the best")
plt.colorbar(cells, label="Robust R² on held-out rows")
plt.show()
