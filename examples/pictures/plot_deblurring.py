"""
Deblurring a shaken photograph
==============================

The camera moved along a curve, and a tenth of the sensor's values are wrong.
:func:`~sklearn_cauchy.restore_image` is told the curve alone.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import fftconvolve
from sklearn.datasets import load_sample_image

from sklearn_cauchy import restore_image

scene = load_sample_image("china.jpg")[90:260, 90:280] / 255
along = np.linspace(-1, 1, 200)
psf, _, _ = np.histogram2d(np.sin(2.5 * along), along, bins=(7, 13))

rng = np.random.default_rng(0)
blurred = fftconvolve(scene, psf[..., None] / psf.sum(), "valid", axes=(0, 1))
blurred = rng.normal(blurred, 0.01)
blurred = np.where(rng.random(blurred.shape) < 0.1, rng.random(blurred.shape), blurred)

restored = restore_image(blurred, psf, channel_axis=-1)

truth = scene[3:-3, 6:-6]
_, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
axes[0].imshow(truth)
axes[0].set(title="The scene", xticks=[], yticks=[])
pictures = {"Observed": blurred, "Restored": restored}
for ax, (title, picture) in zip(axes[1:], pictures.items(), strict=True):
    psnr = -10 * np.log10(np.mean((picture - truth) ** 2))
    ax.imshow(picture.clip(0, 1))
    ax.set(title=f"{title}, {psnr:.1f} dB", xticks=[], yticks=[])
plt.show()
