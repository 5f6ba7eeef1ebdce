"""
Coding the patches of an image
==============================

Each 8 x 8 patch is written with a few of 144 cosine atoms, and the patches are averaged.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sklearn_cauchy import DCTSparseCoder, reconstruct_image
from sklearn_cauchy.plotting import DictionaryDisplay

image = load_sample_image("china.jpg")[60:260, 80:280].mean(axis=2) / 255
patches = extract_patches_2d(image, (8, 8), max_patches=2000, random_state=0).reshape(
    -1, 64
)
coder = DCTSparseCoder().fit(patches)

_, axes = plt.subplots(1, 4, figsize=(12, 3.4), layout="constrained")
DictionaryDisplay.from_estimator(coder, ax=axes[0]).ax_.set_title("The atoms")
pictures = {"Original": image}
for lam in [0.002, 0.03]:
    coder.set_params(estimator__lam=lam)
    rebuilt = reconstruct_image(image, coder)
    share = np.mean(coder.transform(patches) != 0)
    psnr = -10 * np.log10(np.mean((rebuilt - image) ** 2))
    pictures[f"{share:.1%} non-zeros, {psnr:.1f} dB"] = rebuilt
for ax, (title, picture) in zip(axes[1:], pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
