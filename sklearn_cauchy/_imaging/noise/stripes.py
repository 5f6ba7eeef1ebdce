"""An offset for each row, as a line sensor or a read-out amplifier leaves.

The usual step from a row to the next is the difference of their offsets, and a little of the
picture. Offsets that are independent make those steps alternate, all along the row.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import median_filter

from ..._parallel.pool import split_range
from ..._typing import Floats, Mask
from ..arrays import Image

# So many columns give a first look, and so many the offsets. Rows are read in strips.
FIRST_COLUMNS, MOST_COLUMNS, STRIP_ROWS = 64, 512, 256
LEAST_SIDE = 32
# The two halves of the rows must agree on the steps by this correlation.
AGREEMENT = 0.45
# Successive steps correlate by -1/2 under stripes, by 0 or more in a picture, and by -1
# in a fine ruling.
ALTERNATION = (-0.72, -0.25)
# The picture's share of the steps is at least this many times what the halves disagree by,
# since they share their horizontal edges.
PICTURE_FACTOR = 3


def row_offsets(plane: Image, holes: Mask) -> Floats | None:
    """In the image's units; None if the rows show no stripes."""
    if min(plane.shape) < LEAST_SIDE:
        return None
    with np.errstate(all="ignore"):
        left, right, whole = _steps(plane, holes, FIRST_COLUMNS)
        if (
            not 0
            < (unit := 1.4826 * np.median(np.abs(whole - np.median(whole))))
            < np.inf
        ):
            return None
        left, right, whole = (
            ((steps - np.median(steps)) / unit).clip(-3, 3)
            for steps in (left, right, whole)
        )
        alternation = whole[1:] @ whole[:-1] / (whole @ whole)
        agreement = left @ right / np.sqrt((left @ left) * (right @ right))
        if not (
            agreement > AGREEMENT and ALTERNATION[0] < alternation < ALTERNATION[1]
        ):
            return None
        left, right, whole = _steps(plane, holes, MOST_COLUMNS) / unit
    # A step far beyond the others is an edge of the picture.
    usual = median_filter(whole, 9)
    whole = np.where(np.abs(whole - usual) < 4.5, whole, usual) - np.median(whole)
    picture = PICTURE_FACTOR * (1.4826 * np.median(np.abs(left - right)) / 2) ** 2
    # The Wiener filter for offsets of variance 1/2, which the DCT makes diagonal
    gains = 4 * np.sin(np.pi * np.arange(len(plane)) / (2 * len(plane))) ** 2
    profile = dct(np.r_[0, np.cumsum(whole)])
    return unit * idct(profile * gains / (gains + 2 * max(picture, 1e-3)))


def _steps(plane: Image, holes: Mask, n_columns: int) -> Floats:
    """The median step to each next row: in the left half, the right half, and both."""
    columns = slice(None, None, -(-plane.shape[1] // n_columns))
    parts = []
    for strip in split_range(len(plane) - 1, STRIP_ROWS):
        region = slice(strip.start, strip.stop + 1), columns
        values = np.where(holes[region], np.nan, plane[region].astype(np.float64))
        steps = np.diff(values, axis=0)
        parts.append([_medians(s) for s in (*np.array_split(steps, 2, axis=1), steps)])
    return np.hstack(parts)


def _medians(rows: Floats) -> Floats:
    """Of the numbers in each row, and 0 where there are none."""
    ordered, counts = np.sort(rows, axis=1), np.sum(~np.isnan(rows), axis=1)
    middle = np.take_along_axis(ordered, np.c_[(counts - 1) // 2, counts // 2], axis=1)
    return np.nan_to_num(middle.mean(axis=1), posinf=0, neginf=0)
