"""
MRI with spikes in k-space
==========================

A scanner measures a picture's Fourier transform, here at under half of the frequencies. A spark
adds a spike to a few readings, and each spike lays stripes over the whole picture. The unknowns
are the picture's Haar wavelet coefficients, of which most are near zero.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import fft2, fftfreq, ifft2
from scipy.sparse.linalg import LinearOperator

from sklearn_cauchy import IterativeSoftThresholding

side, rng = 128, np.random.default_rng(0)
down, across = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
head = np.zeros((side, side))
for level, x, y, width, height in [
    (1.0, 0, 0, 0.72, 0.92),
    (-0.6, 0, 0, 0.64, 0.84),
    (-0.3, -0.22, 0, 0.13, 0.38),
    (-0.3, 0.22, 0, 0.11, 0.3),
    (0.4, 0, -0.52, 0.2, 0.14),
    (0.5, 0.1, 0.58, 0.06, 0.06),
]:
    head += level * (((across - x) / width) ** 2 + ((down - y) / height) ** 2 < 1)
head = head * np.exp(0.5j * across)  # a real scan has a phase too


def haar(values, inverse=False):
    """The orthonormal Haar transform of a square, over four levels."""
    values, sizes = values.reshape(side, side).copy(), side >> np.arange(4)
    for size in sizes[::-1] if inverse else sizes:
        pairs = np.eye(size // 2)
        step = np.r_[np.kron(pairs, [1, 1]), np.kron(pairs, [1, -1])] / 2**0.5
        step = step.T if inverse else step
        values[:size, :size] = step @ values[:size, :size] @ step.T
    return values


def fill_with_zeros(readings):
    spectrum = np.zeros((side, side), complex)
    spectrum[seen] = readings
    return ifft2(spectrum, norm="ortho")


radius = np.hypot(*np.meshgrid(fftfreq(side), fftfreq(side)))
seen = rng.random((side, side)) * radius**2 < 0.03
X = LinearOperator(
    (seen.sum(), side**2),
    matvec=lambda coef: fft2(haar(coef, inverse=True), norm="ortho")[seen],
    rmatvec=lambda readings: haar(fill_with_zeros(readings)).ravel(),
    dtype=complex,
)
noise = rng.standard_normal((seen.sum(), 2)) @ [1, 1j]
is_spike = rng.random(seen.sum()) < 0.02
y = fft2(head, norm="ortho")[seen] + noise * np.where(is_spike, 3, 0.005)

model = IterativeSoftThresholding(
    loss="cauchy", fit_intercept=False, complex_valued=True
)
pictures = {
    "The head": head,
    "Inverse transform of the readings": fill_with_zeros(y),
    "Recovered": haar(model.fit(X, y).coef_, inverse=True),
}

_, axes = plt.subplots(1, 3, figsize=(9.5, 3.3), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(np.abs(picture), cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
