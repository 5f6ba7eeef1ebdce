"""Photographs and noises for the tests of denoise_image."""

import numpy as np
from sklearn.datasets import load_sample_image

CHINA, FLOWER = map(load_sample_image, ["china.jpg", "flower.jpg"])
COLOUR = FLOWER[150:214, 250:314]
PHOTOGRAPHS = [
    crop.mean(axis=2) / 255
    for crop in (
        CHINA[100:196, 100:196],
        CHINA[200:296, 400:496],
        FLOWER[150:246, 250:346],
    )
]
SMALL = PHOTOGRAPHS[2][:37, :45]


def psnr(estimate, truth):
    return -10 * np.log10(np.mean((estimate - truth) ** 2) + 1e-12)


def corrupt(image, kind, seed=0):
    rng = np.random.default_rng(seed)
    if kind.endswith("cauchy"):
        noisy = image + 0.02 * rng.standard_cauchy(image.shape)
        return noisy.clip(0, 1) if kind == "clipped cauchy" else noisy
    if kind in ("gaussian", "mixed"):
        noisy = rng.normal(image, 0.08)
        return corrupt(noisy, "salt and pepper", seed + 1) if kind == "mixed" else noisy
    impulses = rng.random(image.shape)
    impulses = impulses.round() if kind == "salt and pepper" else impulses
    return np.where(rng.random(image.shape) < 0.2, impulses, image)
