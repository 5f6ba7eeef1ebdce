"""
Removing impulses and filling a scratch
=======================================

:func:`~sklearn_cauchy.denoise_image` is told where the scratch is, and nothing about the
noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import median_filter
from sklearn.datasets import load_sample_image

from sklearn_cauchy import denoise_image

image = load_sample_image("flower.jpg")[130:290, 230:390].mean(axis=2) / 255
rng = np.random.default_rng(0)
noisy = np.where(rng.random(image.shape) < 0.2, rng.random(image.shape), image)
rows, columns = np.indices(image.shape)
scratch = np.abs(rows - 0.4 * columns - 40) < 2
noisy[scratch] = 1

pictures = {
    "Damaged": noisy,
    "5 x 5 median": median_filter(noisy, 5),
    "denoise_image": denoise_image(noisy, mask=scratch),
}
_, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (name, picture) in zip(axes, pictures.items(), strict=True):
    psnr = -10 * np.log10(np.mean((picture - image) ** 2))
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set(title=f"{name}: {psnr:.1f} dB", xticks=[], yticks=[])
plt.show()
