"""
Compressed sensing without a matrix
===================================

A signal of 16,384 samples, sparse in the DCT, is observed at a tenth of its places, and
a twentieth of those readings are spoilt. X is only a pair of functions.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

from sklearn_cauchy import RobustIHT

rng = np.random.default_rng(0)
length = 16_384
spectrum = np.zeros(length)
spectrum[rng.choice(1000, 25, replace=False)] = 30 * rng.standard_normal(25)
signal = idct(spectrum, norm="ortho")
seen = np.sort(rng.choice(length, length // 10, replace=False))
y = signal[seen] + 0.05 * rng.standard_normal(len(seen))
y += 8 * rng.standard_normal(len(seen)) * (rng.random(len(seen)) < 0.05)

X = LinearOperator(
    (len(seen), length),
    matvec=lambda coef: idct(coef, norm="ortho")[seen],
    rmatvec=lambda values: dct(np.bincount(seen, values, length), norm="ortho"),
    dtype=float,
)
model = RobustIHT(25).fit(X, y)

_, ax = plt.subplots(figsize=(9, 3.2), layout="constrained")
ax.plot(signal[:800], color="0.75", linewidth=4, label="True")
ax.plot(idct(model.coef_, norm="ortho")[:800], label="Recovered")
shown = seen < 800
ax.plot(seen[shown], y[shown], "k.", label="Readings")
flagged = shown & model.outliers_
ax.plot(seen[flagged], y[flagged], "o", color="C3", fillstyle="none", label="Flagged")
ax.set_xlabel("Sample")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
