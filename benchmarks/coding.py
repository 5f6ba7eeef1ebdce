"""The default DCTSparseCoder on clean, noisy and salted pictures.

    python benchmarks/coding.py

The noise is 0.08 in a range of 1, and a tenth of the pixels are salted.
"""

import numpy as np
from common import patches_of, print_table, psnr
from scipy.ndimage import median_filter
from skimage import data
from skimage.color import rgb2gray

import sklearn_cauchy as sc


def pictures():
    for name in "camera", "page", "coins", "brick", "astronaut", "chelsea":
        image = getattr(data, name)() / 255
        grey = rgb2gray(image) if image.ndim == 3 else image
        top, left = (length // 2 - 90 for length in grey.shape)
        yield name, grey[top : top + 180, left : left + 180]


def row(name, clean, rng):
    def quality(image, lam=None):
        coder = lam and sc.DCTSparseCoder(sc.IterativeCauchyThresholding(lam))
        return psnr(clean, sc.reconstruct_image(image, coder))

    codes = sc.DCTSparseCoder().fit_transform(patches_of(clean))
    noisy = rng.normal(clean, 0.08)
    struck = rng.random(clean.shape) < 0.1
    salted = np.where(struck, rng.integers(2, size=clean.shape), clean)
    figures = [
        quality(clean),
        np.count_nonzero(codes) / len(codes),
        quality(noisy),
        max(quality(noisy, lam) for lam in np.geomspace(1e-3, 3e-2, 12)),
        quality(salted),
        psnr(clean, median_filter(salted, 3)),
    ]
    return [name, *(f"{figure:.1f}" for figure in figures)]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print_table(
        "PSNR in dB",
        [
            "Picture",
            "Clean",
            "Non-zeros",
            "Noisy",
            "Best lam",
            "Salted",
            "Median filter",
        ],
        [row(*each, rng) for each in pictures()],
    )
