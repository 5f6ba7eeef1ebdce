"""
Noise from instruments
======================

Photon counts, speckle, smeared noise and stripes each get the same call, with nothing told.
:func:`~sklearn_cauchy.estimate_noise` returns the
:class:`~sklearn_cauchy.NoiseLaw` that was found.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_sample_image

from sklearn_cauchy import denoise_image, estimate_noise

rng = np.random.default_rng(0)
clean = load_sample_image("flower.jpg")[80:336, 170:426].mean(axis=2) / 255
white = rng.standard_normal(clean.shape)
pictures = {
    "Four photons": rng.poisson(4 * clean) / 4,
    "Radar": clean * rng.gamma(4, 1 / 4, clean.shape),
    "Smeared": clean + 0.25 * gaussian_filter(white, 1),
    "Stripes": clean + 0.04 * (white + rng.standard_normal((256, 1))),
}

_, axes = plt.subplots(2, 4, figsize=(11, 6), layout="constrained")
for (top, bottom), (name, noisy) in zip(axes.T, pictures.items(), strict=True):
    found = f'Found: "{estimate_noise(noisy).kind}"'
    for ax, title, image in (top, name, noisy), (bottom, found, denoise_image(noisy)):
        psnr = -10 * np.log10(np.mean((image - clean) ** 2))
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_title(f"{title}, {psnr:.1f} dB", fontsize=10)
        ax.set_axis_off()
plt.show()
