"""
Finding outliers in real data
=============================

Brownlee's (1965) stack loss data, in the public domain: 21 days of a plant that oxidises
ammonia. Least squares bends towards the odd days and so hides them. A robust fit lets
them stand out.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LinearRegression

from sklearn_cauchy import MRegressor
from sklearn_cauchy.plotting import ResidualDisplay

air_flow = "80 80 75 62 62 62 62 62 58 58 58 58 58 58 50 50 50 50 50 56 70"
water_temperature = "27 27 25 24 22 23 24 24 23 18 18 17 18 19 18 18 19 19 20 20 20"
acid = "89 88 90 87 87 87 93 93 87 80 89 88 82 93 89 86 72 79 80 82 91"
stack_loss = "42 37 37 28 18 18 19 20 15 14 14 13 11 12 8 7 8 8 9 15 15"
table = np.loadtxt([air_flow, water_temperature, acid, stack_loss]).T
X, y = table[:, :3], table[:, 3]

_, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3.5), sharey=True, layout="constrained"
)
fitted = LinearRegression().fit(X, y).predict(X)
scale = np.std(y - fitted, ddof=4)
ResidualDisplay(fitted, y - fitted, np.abs(y - fitted) > 3 * scale, scale).plot(left)
left.set_title("Least squares")

model = MRegressor(loss="biweight").fit(X, y)
display = ResidualDisplay.from_estimator(model, X, y, ax=right)
right.set_title("MRegressor with the biweight loss")
right.margins(x=0.2, y=0.12)
right.autoscale_view()
for row in np.flatnonzero(model.outliers_):
    place = display.fitted[row], display.residuals[row] / model.scale_
    right.annotate(f"  day {row + 1}", place, va="center")
plt.show()
