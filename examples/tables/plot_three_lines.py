"""
Error bars, a far cluster and a long tail
=========================================

Huber's loss suits wrong values of y among rows of one precision. Here are three tables that
need something else, which :class:`~sklearn_cauchy.MRegressor` finds by itself: it reads the
weights as precisions, leaves out the far rows, and fits the long tail by least squares. It
warns of the far rows, since the data cannot tell whether they are wrong or a population of
their own.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import HuberRegressor

from sklearn_cauchy import MRegressor

rng = np.random.default_rng(0)
x = rng.uniform(0, 10, 200)
bars = np.where(np.arange(200) < 8, 0.3, 30)  # eight rows are precise
is_far = np.arange(200) < 40
cases = {
    "Known error bars": (x, rng.normal(x, bars), bars**-2),
    "A fifth of the rows far out in x": (
        np.where(is_far, rng.normal(25, 1, 200), x),
        rng.normal(np.where(is_far, 0, x)),
        None,
    ),
    "A long tail, all sound": (x, rng.exponential(x), None),
}

_, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for ax, (title, (x, y, weights)) in zip(axes, cases.items(), strict=True):
    X, ends = x[:, None], np.array([[0], [x.max()]])
    huber = HuberRegressor().fit(X, y)
    ours = MRegressor().fit(X, y, sample_weight=weights)
    ax.plot(x, y, ".", color="0.7")
    ax.plot(ends, huber.predict(ends), color="C3", label="HuberRegressor, unweighted")
    ax.plot(ends, ours.predict(ends), color="C0", linewidth=3, label="MRegressor")
    ax.plot(ends, ends, "k--", linewidth=1, label="The true mean")
    ax.set(title=title, xlabel="x", ylabel="y", ylim=(-5, 28))
    ax.legend(loc="upper left")
plt.show()
