"""
Removing mixed noise and filling a scratch
==========================================

The photograph has Gaussian noise, random impulses and a scratch. Both methods are told where
the scratch is. The median filter gets the better of two sizes, and
:func:`~sklearn_cauchy.denoise_image` is told nothing about the noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import griddata
from scipy.ndimage import median_filter
from sklearn.datasets import load_sample_image

from sklearn_cauchy import denoise_image

image = load_sample_image("flower.jpg")[130:290, 230:390].mean(axis=2) / 255
rng = np.random.default_rng(0)
noisy = rng.normal(image, 0.04)
noisy = np.where(rng.random(image.shape) < 0.2, rng.random(image.shape), noisy)
rows, columns = np.indices(image.shape)
scratch = np.abs(rows - 0.4 * columns - 40) < 2
noisy[scratch] = 1


def psnr(picture):
    return -10 * np.log10(np.mean((picture - image) ** 2))


filled = griddata(np.nonzero(~scratch), noisy[~scratch], (rows, columns))
pictures = {
    "Damaged": noisy,
    "Interpolation, then median": max(
        (median_filter(filled, n) for n in (3, 5)), key=psnr
    ),
    "denoise_image": denoise_image(noisy, mask=scratch),
}
_, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (name, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set(title=f"{name}: {psnr(picture):.1f} dB", xticks=[], yticks=[])
plt.show()
