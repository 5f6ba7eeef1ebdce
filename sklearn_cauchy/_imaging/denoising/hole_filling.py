"""A smooth first guess at missing pixels, worked from coarse to fine."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter

from ..._typing import Floats

SWEEPS = 8


def fill_holes(values: Floats, counts: Floats, coarse: Floats | None = None) -> Floats:
    """Interpolate the images ``(n_channels, height, width)`` where ``counts`` is zero.

    ``coarse`` is the answer after some number of halvings. It lets a tile agree with
    its neighbours about a hole that is larger than the tile.
    """
    if coarse is not None and coarse.shape == values.shape:
        return coarse
    known = counts > 0
    if known.all() or values.shape[1:] == (1, 1):
        return np.where(known, values, 0)
    guess = fill_holes(*halve(values, counts), coarse)
    guess = guess.repeat(2, axis=1).repeat(2, axis=2)
    filled = np.where(known, values, guess[:, : known.shape[1], : known.shape[2]])
    for _ in range(SWEEPS):
        filled = np.where(known, values, uniform_filter(filled, (1, 3, 3)))
    return filled


def halve(values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The means of 2 x 2 blocks, and how many known pixels each one stands for."""
    totals, counts = _block_sums(values * counts), _block_sums(counts)
    return totals / np.maximum(counts, 1), counts


def _block_sums(images: Floats) -> Floats:
    for axis in (1, 2):
        images = np.add.reduceat(images, np.arange(0, images.shape[axis], 2), axis)
    return images
