"""
A table with wrong rows
=======================

The diabetes table that scikit-learn ships, after three kinds of slip in data entry.
:class:`~sklearn_cauchy.RobustElasticNetCV` finds those rows, and predicts new patients as
well as a lasso that was given the clean table.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import HuberRegressor, LassoCV
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from sklearn_cauchy import MRegressor, RobustElasticNetCV
from sklearn_cauchy.plotting import CrossValidationDisplay, PathDisplay, ResidualDisplay

diabetes = load_diabetes()
clean_X, X_test, clean_y, y_test = train_test_split(
    scale(diabetes.data), diabetes.target, random_state=1
)
X, y = clean_X.copy(), clean_y.copy()
y[:8] = -999  # a code for "missing"
y[8:16] *= 10  # a lost decimal point
X[16:24, diabetes.feature_names.index("bmi")] += 25  # pounds for kilograms

model = RobustElasticNetCV().fit(X, y)
print("Flagged rows:", np.flatnonzero(model.outliers_))
for name, fitted in {
    "LassoCV, clean table": LassoCV().fit(clean_X, clean_y),
    "LassoCV": LassoCV().fit(X, y),
    "HuberRegressor": HuberRegressor(max_iter=500).fit(X, y),
    "RobustElasticNetCV": model,
}.items():
    error = root_mean_squared_error(y_test, fitted.predict(X_test))
    print(f"{name:22} test RMSE {error:.1f}")

# %%
# The held-out error of each mix, the coefficients along the chosen one, and the rows.
# Column x2 is the body mass index.

_, axes = plt.subplots(3, 1, figsize=(8, 9), layout="constrained")
CrossValidationDisplay.from_estimator(model, ax=axes[0])
PathDisplay.from_estimator(model, ax=axes[1])
ResidualDisplay.from_estimator(model, X, y, ax=axes[2])
plt.show()

# %%
# For tests and intervals, fit the other rows without a penalty.

print(MRegressor().fit(X, y, sample_weight=model.weights_).summary())
