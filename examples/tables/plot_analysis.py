"""
A whole analysis
================

Simulated prices of flats, whose noise grows with their size. Five prices have lost a decimal
point, and so have three sizes. We find the odd rows, choose the columns, test their
effects, and predict with intervals.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_cauchy import MRegressor, RobustElasticNetCV
from sklearn_cauchy.plotting import OutlierMapDisplay

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(900, 6))).add_prefix("other ")
X["size"], X["age"] = rng.gamma(9, 9, 900), rng.uniform(0, 80, 900)
y = 60 + 4 * X["size"] - X["age"] + 0.4 * X["size"] * rng.normal(size=900)
y[:5] *= 10
X.loc[5:7, "size"] *= 10
X_old, X_middle, X_new = X[:300], X[300:600], X[600:]
y_old, y_middle, y_new = y[:300], y[300:600], y[600:]

# %%
# The sparsest model within a standard error of the best names the columns, and the map
# says what is wrong with the rows that it has dropped.

net = RobustElasticNetCV(cv_rule="one_se").fit(X_old, y_old)
chosen = X.columns[net.support_]
print("Chosen:", *chosen)
OutlierMapDisplay.from_estimator(net, X_old, y_old)

# %%
# Tests do not hold on the rows that chose the columns, so they get rows of their own. The
# sandwich allows for the unequal spread.

effects = MRegressor().fit(X_middle[chosen], y_middle)
print(effects.summary())

# %%
# The intervals for new flats widen with the price, and the slips have not widened them.

predicted, bounds = effects.predict(X_new[chosen], return_interval=True, alpha=0.1)
order, is_within = np.argsort(predicted), y_new.between(*bounds.T)
_, ax = plt.subplots(layout="constrained")
ax.fill_between(predicted[order], *bounds[order].T, color="0.88", label="90% interval")
ax.plot(predicted, y_new, ".", label=f"New flats: {is_within.mean():.0%} within")
ax.set(xlabel="Predicted price", ylabel="Price")
ax.legend()
plt.show()
