"""
Whole factors from a ColumnTransformer
======================================

Of six factors and two numbers, the region, the shift and the load drive y, and one value in
twenty has the wrong sign. With ``feature_groups``, a factor enters with all its levels or with
none. The group lasso is tuned to predict, and keeps idle factors at a small size. The subset
search names the three that matter.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_cauchy import RobustBestSubset, RobustElasticNetCV

rng = np.random.default_rng(0)
levels = {"region": 8, "shift": 3, "line": 6, "brand": 7, "day": 7, "colour": 5}
table = pd.DataFrame({name: rng.integers(k, size=300) for name, k in levels.items()})
table[["load", "age"]] = rng.standard_normal((300, 2))
y = (
    np.sin(table["region"])
    + 0.6 * table["shift"]
    + table["load"]
    + rng.normal(10, 0.7, 300)
)
y[::20] *= -1

encoder = make_column_transformer(
    (OneHotEncoder(), list(levels)),
    (StandardScaler(), ["load", "age"]),
    verbose_feature_names_out=False,
)
X = encoder.fit_transform(table)
# The columns are named "region_0", "region_1", ..., "load", "age".
groups = [name.rsplit("_", 1)[0] for name in encoder.get_feature_names_out()]

models = {
    "Lasso, level by level": RobustElasticNetCV(l1_ratio=1),
    "Group lasso": RobustElasticNetCV(l1_ratio=1, feature_groups=groups),
    "Best subset of groups": RobustBestSubset(feature_groups=groups),
}
names, firsts, numbers = np.unique(groups, return_index=True, return_inverse=True)
_, axes = plt.subplots(3, 1, figsize=(9, 6), sharex=True, layout="constrained")
for ax, (title, model) in zip(axes, models.items(), strict=True):
    model.fit(X, y)
    ax.bar(range(len(groups)), model.coef_, color=[f"C{i}" for i in numbers])
    ax.set(title=f"{title}: {model.support_.sum()} columns", ylabel="Coefficient")
axes[-1].set_xticks(firsts, names, rotation=45)
plt.show()
