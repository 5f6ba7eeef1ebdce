"""
Fitting a spectrum
==================

Five peaks stand on a flat baseline, and cosmic rays have struck six readings. Both lie far
above the noise. A peak has the shape of a column of the bank and a ray has not, so the robust
fit keeps the one and flags the other. Non-negative least squares turns each ray into a peak.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import nnls

from sklearn_cauchy import RobustElasticNetCV

rng, channels = np.random.default_rng(0), np.arange(200)
bank = np.exp(-0.5 * ((channels[:, None] - channels) / 2.5) ** 2)
y = bank[:, [30, 72, 80, 130, 171]] @ [60, 400, 150, 25, 220] + rng.normal(size=200)
y[[12, 55, 101, 118, 150, 188]] += rng.uniform(80, 400, 6)

model = RobustElasticNetCV(positive=True).fit(bank, y)

_, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.plot(y, "k.", ms=3, label="Readings")
ax.plot(bank @ nnls(bank, y)[0], c="0.7", label="Non-negative least squares")
ax.plot(model.predict(bank), label="RobustElasticNetCV")
rays = np.flatnonzero(model.outliers_)
ax.plot(rays, y[rays], "o", c="C3", fillstyle="none", label="Flagged")
ax.set(xlabel="Channel", ylabel="Counts")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
