"""Ties that noise or rounding has blurred. The rule for exact ones is in ties.pyx.

To a robust fit, a tight cluster of y is a set of rows with next to no noise, and every other
row is an outlier. If the columns do not explain the differences within the cluster, and those
are tiny beside the other rows' errors, it is one value.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Floats
from .scale import TIE_SHARE, weighted_median, with_tight_clusters

# The other rows' errors are at least this many times the blur. Rows that lie closer are
# the common case of outliers beside noise.
SHARPNESS = 30
# Fewer rows than this may lie close together by chance, and a smaller share of other rows
# cannot make the tie matter.
MIN_TIED, MIN_UNTIED_SHARE = 8, 0.05


def may_be_blurred(targets: Floats, scales: Floats) -> list[int]:
    """A quick test of unweighted real targets, from the scales of their fits."""
    return with_tight_clusters(
        np.sort(targets), scales, 0.9 * SHARPNESS, MIN_UNTIED_SHARE / 4
    )


def sharpened(y: Any, residuals: Any, weights: Floats, n_fitted: int) -> Any:
    """y with its blurred tie made exact, or None. It may be complex."""
    value = _densest_value(y, weights)
    distances = np.abs(y - value).astype(np.float64)
    order = np.argsort(distances)
    rising, below = distances[order], weights[order].cumsum() / weights.sum()
    ends = np.flatnonzero((below > TIE_SHARE) & (below < 1 - MIN_UNTIED_SHARE))
    if not len(ends) or not rising[ends[-1]] > 0:
        return None
    # The cluster ends where the median of the other rows is relatively farthest.
    ends = ends[rising[ends] > 0]
    others = rising[np.searchsorted(below, (1 + below[ends]) / 2 - 1e-12)]
    tied = distances <= 5 * rising[ends[np.argmax(others / rising[ends])]]
    if tied.all() or len(np.unique(y[tied])) < MIN_TIED:
        return None
    blur, left = (_deviation(v[tied], weights[tied]) for v in (y - value, residuals))
    errors = weighted_median(
        np.abs(residuals[~tied]).astype(np.float64), weights[~tied]
    )
    # By chance, each coefficient takes about one row's share off the squares.
    gain = -2 * tied.sum() * np.log(left / blur)
    if errors < SHARPNESS * blur or gain > 3 * n_fitted + 10:
        return None
    return np.where(tied, value, y)


def _densest_value(y: Any, weights: Floats) -> Any:
    """The middle one of the closest run of values that has the share of a tie."""
    line = y.real + y.imag / np.pi
    order = np.argsort(line)
    below = np.r_[0, weights[order].cumsum()] / weights.sum()
    stops = np.searchsorted(below, below[:-1] + TIE_SHARE * (1 + 1e-9)) - 1
    stops = stops[stops < len(y)]
    first = np.argmin(line[order[stops]] - line[order[: len(stops)]])
    return y[order[(first + stops[first]) // 2]]


def _deviation(values: Any, weights: Floats) -> Any:
    centred = np.abs(values - np.average(values, weights=weights))
    return np.hypot.reduce(centred * np.sqrt(weights / weights.sum()))
