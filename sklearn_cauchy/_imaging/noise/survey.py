"""A sample of one channel's patches, from which the law of its noise is read."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Floats, Mask
from ..arrays import Image
from ..denoising.noise_level import ATOMS, SIDE

MOST_PATCHES = 4096
# Patches are this far apart at least, in an image of over so many pixels and in a smaller one.
STRIDE, SMALL_IMAGE, SMALL_STRIDE = 5, 112**2, 3
# Fewer patches than this, as in an image of under 32 x 32, show no law.
LEAST_PATCHES = 80
# Values are held within this many times their spread, so that squares cannot overflow.
BOUND = 1e9


class Survey(NamedTuple):
    """The patches, one a row, as ``(pixels - origin) / unit``, and their squared DCTs."""

    values: Floats
    powers: Floats
    origin: float
    unit: float

    @property
    def levels(self) -> Floats:
        return self.values.mean(axis=1)

    @property
    def distinct(self) -> Floats:
        """Most of the values that occur, in order."""
        return np.unique(self.values[:, ::5])

    @property
    def mean_level(self) -> float:
        return self.origin + self.unit * float(self.levels.clip(-1, 1).mean())


def survey_patches(
    plane: Image, holes: Mask, offsets: tuple[Floats, Floats] | None = None
) -> Survey | None:
    """None if too few patches are known for the most part, and not constant. ``offsets`` are
    taken off the rows and the columns."""
    # An odd step meets every phase of a colour mosaic, or of an enlargement.
    least = STRIDE if plane.size > SMALL_IMAGE else SMALL_STRIDE
    step = max(math.ceil(math.sqrt(plane.size / MOST_PATCHES)), least) | 1
    values, gaps = (
        sliding_window_view(a, (SIDE, SIDE))[::step, ::step].reshape(-1, SIDE**2)
        for a in (plane, holes)
    )
    if offsets is not None:
        down, across = (sliding_window_view(each, SIDE)[::step] for each in offsets)
        values = values - (down[:, None, :, None] + across[:, None, :]).reshape(
            values.shape
        )
    n_gaps = gaps.sum(axis=1)
    # Whole patches are preferred. A gap in another takes the mean, and thins its noise.
    allowed = 0 if np.sum(n_gaps == 0) >= 4 * LEAST_PATCHES else 0.7 * SIDE**2
    values, gaps = values[n_gaps <= allowed].astype(np.float64), gaps[n_gaps <= allowed]
    if len(values) < LEAST_PATCHES:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        some = values[:, ::9][~gaps[:, ::9]]
        low, origin, high = np.quantile(some, [0.002, 0.5, 0.998], method="nearest")
        if not 0 < (unit := high - low) < np.inf:
            return None
        values = ((values - origin) / unit).clip(-BOUND, BOUND)
    thinning = 1 - gaps.mean(axis=1, keepdims=True)
    if allowed:
        values = np.where(gaps, values.mean(axis=1, where=~gaps, keepdims=True), values)
    return Survey(values, (values @ ATOMS) ** 2 / thinning, float(origin), float(unit))
