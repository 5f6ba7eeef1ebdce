"""
Finding an equation
===================

The states of the Lorenz system are measured with noise, and one reading in a hundred is a
glitch. That spoils both the derivatives and the 19 candidate terms.
:class:`~sklearn_cauchy.RobustBestSubset` finds the three equations, and is told nothing. In
about one draw of ten, one equation gets small extra terms.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp
from sklearn.preprocessing import PolynomialFeatures

from sklearn_cauchy import RobustBestSubset


def lorenz(_, state):
    x, y, z = state
    return [10 * (y - x), 28 * x - y - x * z, x * y - 8 / 3 * z]


rng = np.random.default_rng(1)
time = np.arange(0, 10, 0.005)
states = solve_ivp(lorenz, (0, 10), [-8, 7, 27], t_eval=time, rtol=1e-8).y.T
states = rng.normal(states, np.where(rng.random(states.shape) < 0.01, 10, 0.01))

terms = PolynomialFeatures(3, include_bias=False).fit(states)
names = terms.get_feature_names_out(["x", "y", "z"])
model = RobustBestSubset(fit_intercept=False)
model.fit(terms.transform(states), np.gradient(states, time, axis=0))

_, axes = plt.subplots(3, sharex=True, figsize=(8, 5), layout="constrained")
for ax, name, readings, coef in zip(axes, "xyz", states.T, model.coef_, strict=True):
    found = " ".join(f"{coef[j]:+.2f} {names[j]}" for j in np.flatnonzero(coef))
    ax.plot(time, readings, linewidth=0.8)
    ax.set(ylabel=name, title=f"d{name}/dt = {found}")
axes[-1].set_xlabel("Time")
plt.show()
