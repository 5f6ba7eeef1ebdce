"""
Frequencies from irregular samples
==================================

Four complex tones are read at 80 random times, and a tenth of the readings are impulses. In the
periodogram, false peaks are as high as the true ones. A sparse fit on a grid of 500
frequencies finds all four, without being told how many there are.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_cauchy import RobustBestSubset

rng = np.random.default_rng(0)
times, frequencies = np.sort(rng.uniform(0, 1, 80)), np.arange(-250, 250)
X = np.exp(2j * np.pi * np.outer(times, frequencies))
tones = np.zeros(len(frequencies), complex)
tones[[70, 260, 266, 410]] = [1, 0.8j, -0.6, 0.3 + 0.3j]
noise = rng.standard_normal((len(times), 2)) @ [1, 1j]
y = X @ tones + noise * np.where(np.arange(len(times)) % 10 == 3, 8, 0.1)

model = RobustBestSubset(complex_valued=True).fit(X, y)

_, (top, bottom) = plt.subplots(2, 1, figsize=(9, 5.5), layout="constrained")
top.plot(times, np.abs(y), "k.", label="Readings")
flagged = model.outliers_
top.plot(
    times[flagged], np.abs(y[flagged]), "o", c="C3", fillstyle="none", label="Flagged"
)
top.set(xlabel="Time", ylabel="Modulus")
bottom.plot(frequencies, np.abs(X.conj().T @ y) / len(y), c="0.75", label="Periodogram")
found = model.support_
bottom.stem(frequencies[found], np.abs(model.coef_[found]), basefmt=" ", label="Found")
bottom.plot(
    frequencies[tones != 0], np.abs(tones[tones != 0]), "x", c="C3", label="True"
)
bottom.set(xlabel="Frequency", ylabel="Amplitude")
for ax in top, bottom:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
