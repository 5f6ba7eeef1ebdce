"""
Wrong and missing cells
=======================

The diabetes table loses a decimal point in 2% of its cells, and 3% are blank. Over a third of
the rows are hit, so dropping rows is no remedy. The imputer mends the cells, in new rows too,
and its map says where to look in the source.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_cauchy import RobustElasticNetCV, RobustImputer
from sklearn_cauchy.plotting import CellMapDisplay

clean, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
draws = np.random.default_rng(0).random(clean.shape)
is_slip = (draws < 0.02) & (clean.columns != "sex")
dirty = clean.mask(is_slip, 10 * clean).mask(draws > 0.97)

cases = {
    "Clean table": (clean, "passthrough"),
    "Dirty, SimpleImputer": (dirty, SimpleImputer(strategy="median")),
    "Dirty, RobustImputer": (dirty, RobustImputer()),
}
scores = [
    cross_val_score(make_pipeline(imputer, RobustElasticNetCV()), X, y).mean()
    for X, imputer in cases.values()
]

imputer = RobustImputer().fit(dirty)
print("Wrong cells by column:", imputer.outlying_cells(dirty).sum(axis=0))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
CellMapDisplay.from_estimator(imputer, dirty, max_rows=25, ax=left)
right.bar_label(right.bar(list(cases), scores, color=["0.6", "C3", "C0"]), fmt="%.2f")
right.set_ylabel("Held-out R²")
right.tick_params(axis="x", labelrotation=15)
plt.show()
