"""
MRI with spikes in k-space
==========================

A scanner measures a picture's Fourier transform, here at under half of the frequencies. A spark
adds a spike to a few readings, and each spike lays stripes over the whole picture.
:func:`~sklearn_cauchy.restore_image` needs the scanner as an operator, and nothing else.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import fft2, fftfreq, ifft2
from scipy.sparse.linalg import LinearOperator

from sklearn_cauchy import restore_image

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


def fill_with_zeros(readings):
    spectrum = np.zeros((side, side), complex)
    spectrum[seen] = readings
    return ifft2(spectrum, norm="ortho")


radius = np.hypot(*np.meshgrid(fftfreq(side), fftfreq(side)))
seen = rng.random((side, side)) * radius**2 < 0.03
scanner = LinearOperator(
    (seen.sum(), side**2),
    matvec=lambda pixels: fft2(pixels.reshape(side, side), norm="ortho")[seen],
    rmatvec=lambda readings: fill_with_zeros(readings).ravel(),
    dtype=complex,
)
noise = rng.standard_normal((seen.sum(), 2)) @ [1, 1j]
is_spike = rng.random(seen.sum()) < 0.02
y = fft2(head, norm="ortho")[seen] + noise * np.where(is_spike, 3, 0.005)

restored = restore_image(y, operator=scanner, shape=(side, side), complex_valued=True)
pictures = {
    "The head": head,
    "Inverse transform of the readings": fill_with_zeros(y),
    "Restored": restored,
}

_, axes = plt.subplots(1, 3, figsize=(9.5, 3.3), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(np.abs(picture), cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
