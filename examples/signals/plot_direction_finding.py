"""
Directions of arrival
=====================

A line of 20 antennas takes eight snapshots of eight sources, and impulses hit a tenth of the
readings. The sources stay where they are, so the snapshots share one support on a grid of
directions. Fitted together they show all eight. One snapshot alone is too little.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_cauchy import RobustBestSubset

rng = np.random.default_rng(0)
sines = np.linspace(-1, 1, 64, endpoint=False)
X = np.exp(1j * np.pi * np.outer(np.arange(20), sines))  # half a wavelength apart
sources = [9, 14, 22, 27, 35, 39, 47, 54]
Y = X[:, sources] @ (rng.standard_normal((8, 8, 2)) @ [1, 1j])
noise = rng.standard_normal((20, 8, 2)) @ [1, 1j]
Y += noise * np.where(rng.random(Y.shape) < 0.1, 20, 0.7)

model = RobustBestSubset(8, complex_valued=True, fit_intercept=False)
alone = np.abs(model.fit(X, Y[:, 0]).coef_)
model.set_params(n_nonzero_coefs=None, shared_support=True).fit(X, Y)
together = np.sqrt(np.mean(np.abs(model.coef_) ** 2, axis=0))

degrees = np.degrees(np.arcsin(sines))
beam = np.sqrt(np.mean(np.abs(X.conj().T @ Y / 20) ** 2, axis=1))
fits = {"One snapshot, told that there are eight": alone, "Shared support": together}
_, axes = plt.subplots(2, 1, figsize=(9, 5.5), sharex=True, layout="constrained")
for ax, (title, amplitudes) in zip(axes, fits.items(), strict=True):
    ax.plot(degrees, beam, c="0.75", label="Beamformer")
    ax.plot(degrees[sources], np.zeros(8), "^", c="C3", label="True")
    ax.stem(
        degrees[amplitudes > 0], amplitudes[amplitudes > 0], basefmt=" ", label="Found"
    )
    ax.set(title=title, ylabel="Amplitude")
axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1))
axes[1].set_xlabel("Direction in degrees")
plt.show()
