"""Finds the bins of a detector that may be wrong in every view.

Their errors agree with a thin ring in the picture, so a fit would not take them for outliers
one by one. They sit out of the convex start, and the refinement takes back those that agree
with it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.ndimage import correlate1d, median_filter

from ..._typing import Floats, Mask
from .instruments import Scanner

# A suspect bin is this many usual deviations from the median of so many bins around it, on one
# side, in this share of the views.
FAR, N_BINS, SHARE = 4, 7, 0.8
LEAST_VIEWS = 16
# A line in an enlarged picture looks the same. But there the pixels behind the suspects are
# read by little else, and over this share of their response would be lost.
MOST_LOST = 0.25


def faulty_bins(
    scanner: Scanner, y: Floats, known: Mask, layout: tuple[int, ...]
) -> Mask | None:
    """As a row of readings. Flat ones are tried in every layout that their number allows."""
    if y.dtype.kind == "c":
        return None
    lengths = (
        layout[-1:]
        if len(layout) > 1
        else range(LEAST_VIEWS, y.size // LEAST_VIEWS + 1)
    )
    suspects = np.zeros(y.size, bool)
    for length in (each for each in lengths if y.size % each == 0):
        arrays: list[Any] = [each.reshape(-1, length) for each in (y, known, suspects)]
        for views, are_known, marks in arrays, [each.T for each in arrays]:
            if min(views.shape) >= LEAST_VIEWS:
                marks |= _stand_out(views, are_known)
    if not suspects.any():
        return None
    lost, whole = (abs(scanner.adjoint(each[None] * 1.0)) for each in (suspects, known))
    is_redundant = np.sum(lost * lost / (whole + 1e-30)) < MOST_LOST * lost.sum()
    return suspects[None] if is_redundant else None


def _stand_out(views: Floats, are_known: Mask) -> Mask:
    step = 1 + len(views) // (4 * LEAST_VIEWS)
    views, are_known = views[::step], are_known[::step]
    deviations = (views - median_filter(views, (1, N_BINS))) * are_known
    bends = abs(np.diff(views, 2, axis=1))
    # A ridge of the picture's own is not much higher than the slopes beside it.
    slopes = correlate1d(
        abs(np.diff(views, append=views[:, -1:])), [1, 0, 0, 0, 0, 1, 0]
    )
    limit = FAR * (np.median(bends) + slopes) / 2
    return (
        np.maximum(*(np.mean(side * deviations > limit, axis=0) for side in (1, -1)))
        > SHARE
    )
