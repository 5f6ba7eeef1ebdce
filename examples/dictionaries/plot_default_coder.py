"""
The default coder on a clean and a salted photograph
====================================================

:class:`~sklearn_cauchy.DCTSparseCoder` learns from its patches how noisy they are, and whether
they have impulses. The same call therefore keeps a clean photograph, and cleans a salted one.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sklearn_cauchy import DCTSparseCoder, reconstruct_image

rng = np.random.default_rng(0)
clean = load_sample_image("flower.jpg")[110:260, 200:350].mean(axis=2) / 255
salted = np.where(
    rng.random(clean.shape) < 0.1, rng.integers(2, size=clean.shape), clean
)

_, axes = plt.subplots(1, 4, figsize=(10, 3.1), layout="constrained")
for pair, name, image in zip(
    axes.reshape(2, 2), ["Clean", "Salted"], [clean, salted], strict=True
):
    patches = extract_patches_2d(
        image, (8, 8), max_patches=2000, random_state=0
    ).reshape(-1, 64)
    coder = DCTSparseCoder().fit(patches)
    size = np.count_nonzero(coder.transform(patches)) / len(patches)
    rebuilt = reconstruct_image(image, coder)
    psnr = -10 * np.log10(np.mean((rebuilt - clean) ** 2))
    titles = name, f"{coder.loss_}, {size:.0f} atoms a patch\n{psnr:.1f} dB"
    for ax, shown, title in zip(pair, [image, rebuilt], titles, strict=True):
        ax.imshow(shown, cmap="gray", vmin=0, vmax=1)
        ax.set_title(title, fontsize=10)
        ax.set_axis_off()
plt.show()
