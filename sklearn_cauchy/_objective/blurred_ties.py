"""Ties that noise or rounding has blurred. The rule for exact ones is in ties.pyx.

To a robust fit, a tight cluster of y is a set of rows with next to no noise, and every other
row is an outlier. If the columns do not explain the differences within the cluster, and those
are tiny beside the other rows' errors, it is one value. A cluster that has most of the rows may
also be noise beside far outliers, so the columns must tell which rows leave it, and which way.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._design.sample import Sample, make_design
from .._typing import Floats
from .scale import TIE_SHARE, weighted_median, with_tight_clusters

# The other rows' errors are at least this many times the blur. Rows that lie closer are
# the common case of outliers beside noise.
SHARPNESS = 30
# Fewer rows than this may lie close together by chance, and a smaller share of other rows
# cannot make the tie matter.
MIN_ROWS, MIN_UNTIED_SHARE = 8, 0.05
# Chance exceeds its usual gain in squared standard errors by this much once in 500 tables.
CHANCE_SLACK = 10


def may_be_blurred(targets: Floats, scales: Floats) -> list[int]:
    """A quick test of unweighted real targets, from the scales of their fits."""
    return with_tight_clusters(
        np.sort(targets), scales, 0.9 * SHARPNESS, MIN_UNTIED_SHARE / 4
    )


def sharpened(sample: Sample, y: Any, residuals: Any, n_fitted: int) -> Any:
    """y with its blurred tie made exact, or None. It is by the sample's rows, or if
    complex by their pairs."""
    weights = sample.frequency[:: sample.n_parts]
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
    if (~tied).sum() < MIN_ROWS or len(np.unique(y[tied])) < MIN_ROWS:
        return None
    blur, left = (_deviation(v[tied], weights[tied]) for v in (y - value, residuals))
    errors = np.average(np.abs(residuals[~tied]), weights=weights[~tied])
    gap = weighted_median(distances[~tied], weights[~tied])
    # By chance, each coefficient takes about one row's share off the squares.
    gain = -2 * tied.sum() * np.log(left / blur)
    if min(errors, gap) < SHARPNESS * blur or gain > 3 * n_fitted + CHANCE_SLACK:
        return None
    if weights @ tied > weights.sum() / 2:
        inner = sample.restricted_to(np.repeat(tied, sample.n_parts))
        sides = ~tied * (y - value) / np.maximum(distances, blur)
        if _is_predicted(inner, (y - value)[tied]) or not _is_predicted(sample, sides):
            return None
    return _merged(np.where(tied, value, y), blur)


def _merged(y: Any, blur: float) -> Any:
    """The other values of a discrete y are as blurred as the tie, and are made exact too."""
    order = np.argsort(y.real + y.imag / np.pi)
    is_first = np.r_[True, np.abs(np.diff(y[order])) > 5 * blur]
    starts, run = np.flatnonzero(is_first), is_first.cumsum() - 1
    stops = np.r_[starts[1:], len(y)]
    is_tight = np.abs(y[order[stops - 1]] - y[order[starts]]) < 10 * blur
    merged = y.copy()
    merged[order] = np.where(
        is_tight[run], y[order[(starts + stops) // 2]][run], y[order]
    )
    return merged


def _is_predicted(sample: Sample, values: Any) -> bool:
    """Whether some column goes with the values far more than the best would by chance."""
    weights = sample.frequency[:: sample.n_parts]
    values = values - np.average(values, weights=weights)
    values = weights * values / _deviation(values, weights)
    parts = np.column_stack([values.real, values.imag])[:, : sample.n_parts].ravel()
    design = make_design(sample._replace(centred=sample.n_parts == 1), "plain_products")
    scores = design.products(parts.astype(np.float64))
    return bool(np.max(scores**2) > 2 * np.log(design.p) + CHANCE_SLACK)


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
