"""
A dictionary from a scratched, salted photograph
================================================

A tenth of the pixels are black or white, and nobody says which. The scratches are NaN.
:class:`~sklearn_cauchy.RobustDictionaryLearning` learns its atoms from these patches alone, and
then mends the photograph with them. Under the squared loss, atoms are spent on the salt.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.base import clone
from sklearn.datasets import load_sample_image

from sklearn_cauchy import RobustDictionaryLearning, reconstruct_image
from sklearn_cauchy.plotting import DictionaryDisplay

photograph = load_sample_image("flower.jpg")[130:310, 220:400].mean(axis=2) / 255
rng, (rows, columns) = np.random.default_rng(0), np.indices(photograph.shape)
salted = rng.random(photograph.shape) < 0.1
spoilt = np.where(salted, rng.integers(2, size=salted.shape), photograph)
spoilt[(rows + 15 * np.sin(columns / 20) + columns / 3) % 45 < 2] = np.nan
patches = sliding_window_view(spoilt, (8, 8)).reshape(-1, 64)


def psnr(picture):
    return -10 * np.log10(np.mean((picture - photograph) ** 2))


robust, plain = (
    RobustDictionaryLearning(
        100, n_nonzero_coefs=6, loss=loss, tol=0.01, random_state=0
    )
    for loss in ("cauchy", "squared_error")
)
mended = reconstruct_image(spoilt, robust.fit(patches))

_, axes = plt.subplots(2, 2, figsize=(7, 7.3), layout="constrained")
colours = plt.get_cmap("gray").with_extremes(bad="C3")
for ax, picture in zip(axes[0], (spoilt, mended), strict=True):
    ax.imshow(picture, cmap=colours, vmin=0, vmax=1)
    ax.set(xticks=[], yticks=[])
DictionaryDisplay.from_estimator(plain.fit(patches), ax=axes[1, 0])
DictionaryDisplay.from_estimator(robust, ax=axes[1, 1])
titles = ["Spoilt", f"Mended, {psnr(mended):.1f} dB", "Squared loss", "Cauchy loss"]
for ax, title in zip(axes.flat, titles, strict=True):
    ax.set_title(title)
plt.show()

# %%
# Patches that do not fit in memory can come in parts, each of which is seen once.
streamed = clone(robust)
for part in np.array_split(rng.permutation(patches), 10):
    streamed.partial_fit(part)
mended = reconstruct_image(spoilt, streamed)
print(f"Mended after one pass in ten parts: {psnr(mended):.1f} dB")
