"""Finds the rows that are grossly wrong, and leaves the tail of a skewed target alone.

A ridge is fitted to rows that are central in X and sound under a robust fit. The other
rows then join it as far as their errors allow, until the set stands still.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ._core.result import Result
from ._core.settings import FitSettings
from ._design.sample import Sample, make_design
from ._left_out import (
    FARTHEST,
    is_affordable,
    left_out_ridge,
    residuals_of,
    selection_optimism,
)
from ._objective.scale import mad_given_ties, weighted_median
from ._objective.tau_scale import mad, tau_scale
from ._solvers.thresholding.continuation import Continuation
from ._solvers.thresholding.settings import ContinuationSettings, PenaltySettings
from ._typing import Floats, Indices, Mask

# An error is gross beyond this many root mean squares of those that are not. One
# Gaussian error in 16,000 is.
GROSS = 4.0
# Fewer rows than this say too little about each other.
MIN_ROWS = 6
# The set of rows usually stands still after two or three fits.
MAX_FITS, MAX_GROWTH_STEPS = 5, 20
# A column is measured by this quantile of its deviations, which is not zero for most
# indicators and still withstands a fifth of wrong rows. One entry counts for at most
# FARTHEST_ENTRY of those.
SPREAD_QUANTILE, FARTHEST_ENTRY = 0.8, 7.0
# A row is central up to this multiple of the median distance, and this share always is.
CENTRAL_RATIO, CENTRAL_SHARE = 2.0, 0.7
# Any row may have a rare level of a category or two.
USUAL_RARE_ENTRIES = 2
# Errors may grow with the prediction, but not for a row with this many times the median
# leverage, whose prediction is itself in doubt.
MAX_TRUSTED_LEVERAGE = 20.0
# What that adds to the limit is at most this many times the prediction's distance from
# the median one. Otherwise each gross row that is let in would make room for the next.
MAX_GROWTH = 2.0
# Rows of similar leverage are a bad group if their gross ones outnumber their sound ones by
# this share of all rows, and by two. The group then loses each row whose y is this many
# standard deviations out.
GROUP_SHARE, GROUP_LIMIT = 0.02, 3.0
# The least or the greatest y is a floor or a ceiling if this share of the rows have it.
LIMIT_SHARE = 0.05
# Under a tie, the scale is at least this share of the untied rows' errors. Those are all
# on one side, so their root mean square is larger beside their range than that of noise.
UNTIED_FACTOR = 0.75
# Errors below this share of y's spread are what a ridge leaves of an exact fit.
EXACT = 1e-7
# X is measured this many entries at a time.
BLOCK_ENTRIES = 2**17
PILOT = ContinuationSettings(
    FitSettings(max_iter=100, tol=1e-3, loss="cauchy"),
    PenaltySettings("cauchy", None, None, positive=False, prune=True),
)


class Screen(NamedTuple):
    """``kept`` marks rows of the sample, and ``scale`` is the size of their errors.
    ``constant`` is the fit that predicts a tie in y, if the columns seem to explain none
    of the other rows."""

    kept: Mask
    scale: float
    constant: Result | None = None

    def spread_over_rows(self, fit: Result) -> Result:
        """A fit on the kept rows, as one on the whole sample."""
        weights, outliers = 1.0 * self.kept[None], ~self.kept[None]
        if fit.weights is None or fit.outliers is None:
            fit = fit._replace(
                statistics=fit.statistics | {"scale": np.full(1, self.scale)}
            )
        else:
            weights[:, self.kept], outliers[:, self.kept] = fit.weights, fit.outliers
        return fit._replace(weights=weights, outliers=outliers)


def screen(
    sample: Sample, y: Floats, cutoff: float | None = None, scale: float | None = None
) -> Screen:
    """Errors beyond ``cutoff`` times ``scale`` are gross. None takes GROSS, and a scale
    from the data."""
    with np.errstate(all="ignore"):
        distances = distances_in_x(sample)
    kept = central_rows(distances, sample.frequency)
    if kept.sum() < MIN_ROWS:
        kept[:] = True
    pilot = _pilot(sample.restricted_to(kept), y)
    with np.errstate(all="ignore"):
        constant = _constant_fit(sample, y, pilot)
    if constant is None and pilot.outliers is not None:
        kept[kept] = ~pilot.outliers[0]
    found = screen_from(sample, y, kept, pilot, cutoff, scale, distances[0])
    return found._replace(constant=constant)


def screen_from(
    sample: Sample,
    y: Floats,
    kept: Mask,
    pilot: Result,
    cutoff: float | None = None,
    scale: float | None = None,
    distances: Floats | None = None,
) -> Screen:
    """The same from a start that the caller has: some rows, and a robust sparse fit.
    ``distances`` stand in for the leverages where those are too costly."""
    y = y.astype(np.float64)
    if kept.sum() < MIN_ROWS:
        return Screen(np.ones(len(kept), bool), scale or pilot.statistics["scale"][0])
    with np.errstate(all="ignore"):
        judge, errors, leverage = _choose_judge(sample, y, kept, pilot)
        if leverage is None:
            leverage = np.ones(len(kept)) if distances is None else distances
        for n_fits in range(1, MAX_FITS + 1):
            before = kept
            kept, size = _sound_rows(
                errors, leverage, sample, y, cutoff or GROSS, scale
            )
            if kept.sum() < MIN_ROWS:
                return Screen(before, size)
            if judge is None or n_fits == MAX_FITS or (kept == before).all():
                break
            errors, leverage = left_out_ridge(judge, y, kept)[:2]
    return Screen(kept, size)


def distances_in_x(sample: Sample) -> Floats:
    """Two measures for each row: its sum of squared distances from the columns' medians,
    in robust units; and how many unusual entries it has in columns of mostly one value."""
    X, n = sample.X, len(sample.rows)
    distances, step = np.zeros((2, n)), max(BLOCK_ENTRIES // n, 1)
    distances[1] = USUAL_RARE_ENTRIES
    if issparse(X):
        X = X.tocsr()[sample.rows].tocsc()
        filled = (X != 0).T @ sample.frequency / sample.frequency.sum()
        is_rare = filled < 1 - SPREAD_QUANTILE - 1e-9
        distances[1] += (X != 0) @ (1.0 * is_rare)
        X = X[:, np.flatnonzero(~is_rare)]
    for left in range(0, X.shape[1], step):
        part = slice(left, left + step)
        block = X[:, part].toarray() if issparse(X) else X[sample.rows, part]
        block = np.array(block.T, np.float64, order="C") / 2
        block = np.abs(block - _quantiles(block, sample.frequency, 0.5)[:, None])
        spread = _quantiles(block, sample.frequency, SPREAD_QUANTILE)
        distances[1] += np.count_nonzero(block[spread == 0], axis=0)
        block /= np.where(spread > 0, spread, np.inf)[:, None]
        distances[0] += np.sum(np.minimum(block, FARTHEST_ENTRY) ** 2, axis=0)
    return distances


def central_rows(distances: Floats, frequency: Floats) -> Mask:
    median, most = (_quantiles(distances, frequency, q) for q in (0.5, CENTRAL_SHARE))
    limits = np.maximum(CENTRAL_RATIO * median, most) * (1 + 1e-9)
    return (distances <= limits[:, None]).all(axis=0)


def _quantiles(values: Floats, frequency: Floats, share: float) -> Floats:
    """Of each row of values: the first to have more than that share at or below it."""
    if (frequency == frequency[0]).all():
        place = int(share * len(frequency) + 1e-9)
        return np.partition(values, place, axis=1)[:, place]
    order = np.argsort(values, axis=1)
    below = np.cumsum(frequency[order], axis=1) <= share * frequency.sum() * (1 + 1e-12)
    each = np.arange(len(values))
    return values[each, order[each, below.sum(axis=1)]]


def _pilot(sample: Sample, y: Floats) -> Result:
    solver = Continuation(make_design(sample, "products"), PILOT)
    return solver.run(y[None], wants_rows=True)


def _constant_fit(sample: Sample, y: Floats, pilot: Result) -> Result | None:
    if not pilot.statistics["is_constant"][0]:
        return None
    sizes = np.abs(residuals_of(sample, y, pilot))
    untied = sizes > 100 * pilot.statistics["scale"][0]
    if np.average(untied, weights=sample.frequency) >= 0.5 or not untied.any():
        return None
    return pilot._replace(weights=1.0 * ~untied[None], outliers=untied[None])


def _choose_judge(
    sample: Sample, y: Floats, kept: Mask, pilot: Result
) -> tuple[Sample | None, Floats, Floats | None]:
    """All the columns or the pilot's, whichever predict better, with their errors and
    leverages. If even the pilot's are too many to copy, its own residuals must do."""
    X, support = (
        sample.X.tocsr() if issparse(sample.X) else sample.X,
        pilot.coefs.columns,
    )
    n, p, k = len(sample.rows), X.shape[1], len(support)
    judges = []
    for columns, size, optimism in [
        (slice(None), p, 1),
        (support, k, selection_optimism(k, p, n)),
    ][: 1 if k == p else 2]:
        if is_affordable(n, size):
            part = X[:, columns]
            judged = sample._replace(X=part.toarray() if issparse(part) else part)
            errors, leverage = left_out_ridge(judged, y, kept)[:2]
            spread = tau_scale(
                np.nan_to_num(errors[kept]),
                sample.frequency[kept],
                y[sample.rows][kept],
            )
            judges.append((spread * optimism, judged, errors, leverage))
    if not judges:
        return None, residuals_of(sample, y, pilot), None
    return min(judges, key=lambda judge: judge[0])[1:]


def _sound_rows(
    errors: Floats,
    leverage: Floats,
    sample: Sample,
    y: Floats,
    cutoff: float,
    given_scale: float | None,
) -> tuple[Mask, float]:
    """The rows whose errors are not gross, and the scale of those errors.

    The scale is that of the rows admitted so far, and so grows along an unbroken tail.
    """
    weights, y = sample.frequency, y[sample.rows]
    errors = np.nan_to_num(errors, nan=np.inf)
    value, centre = np.unique(y, return_inverse=True)[1], weighted_median(y, weights)
    unit = max(mad_given_ties(v, weights, y) for v in (errors, y - centre)) or 1.0
    y, errors = (np.clip(v / unit, -FARTHEST, FARTHEST) for v in (y - centre, errors))
    sizes, fitted = np.abs(errors), y - errors - weighted_median(y - errors, weights)
    floor = max(
        mad(errors, weights), EXACT + 100 * sample.precision * (1 + abs(centre) / unit)
    )

    leverage = np.nan_to_num(leverage, nan=np.inf).clip(0, FARTHEST)
    typical, by_leverage = weighted_median(leverage, weights), np.argsort(-leverage)
    is_trusted = leverage <= MAX_TRUSTED_LEVERAGE * typical
    doubt = np.sqrt(np.maximum((1 + leverage) / (1 + typical), 1))

    value_share = np.bincount(value, weights)[value] / weights.sum()
    is_shared = np.bincount(value)[value] > 2
    untied = ~(is_shared & (value_share > 1 / 2))
    # Where y has a floor or a ceiling, a prediction beyond it is no sign of a wrong y.
    runs_past = is_shared & (value_share >= LIMIT_SHARE) & (y * errors < 0) & is_trusted

    kept = sizes <= cutoff * floor
    if untied.any():
        kept |= sizes <= weighted_median(sizes[untied], weights[untied])
    for _ in range(MAX_GROWTH_STEPS):
        share = weights * kept / (weights @ kept)
        from_mean = np.abs(y - share @ y)
        y_spread = _spread(from_mean, share, untied)
        # An uncertain prediction excuses an error, but not a y that is far out itself.
        is_far = from_mean > GROSS * y_spread
        judged = np.where(is_far, sizes, sizes / doubt)
        if given_scale:
            scale = given_scale / unit
            allowed: Any = cutoff * scale
        else:
            growth = _growth(judged, fitted, share * ~is_far, is_trusted)
            scale = max(_spread(judged, share, untied), floor)
            allowed = cutoff * scale
            allowed += np.minimum(allowed * (growth - 1), MAX_GROWTH * np.abs(fitted))
        is_censored = runs_past & ((y <= y[kept].min()) | (y >= y[kept].max()))
        sound = (judged <= allowed) | is_censored

        group = by_leverage[_bad_stretch(np.where(sound, -1 * ~is_far, 1)[by_leverage])]
        sound[group] &= from_mean[group] < GROUP_LIMIT * y_spread
        # A value that is gross in most of the rows that have it is a code for "missing".
        n_gross = np.bincount(value, (sizes > cutoff * scale) & ~is_censored)
        sound &= ~((n_gross >= 2) & (2 * n_gross > np.bincount(value)))[value]
        if (sound == kept).all() or not sound.any():
            break
        kept = sound
    return sound, float(scale * unit)


def _spread(sizes: Floats, share: Floats, untied: Mask) -> float:
    """The root mean square. Where most of y is one value, the other rows are the signal,
    and the spread covers theirs."""
    others = (share * untied) @ sizes**2 / (share @ untied + 1e-300)
    return float(max(np.sqrt(share @ sizes**2), UNTIED_FACTOR * np.sqrt(others)))


def _bad_stretch(votes: Indices) -> slice:
    """The run of rows with the largest sum of votes, if that is enough for a group."""
    sums = np.r_[0, votes.cumsum()]
    gains = sums - np.minimum.accumulate(sums)
    if gains.max() < max(GROUP_SHARE * len(votes), 2):
        return slice(0)
    stop = int(gains.argmax())
    return slice(int(sums[:stop].argmin()), stop)


def _growth(sizes: Floats, fitted: Floats, share: Floats, is_trusted: Mask) -> Floats:
    """How many times the usual error is to be expected at each prediction, by a line on
    either side of the median one. Under a skewed target, large values have large errors."""
    lines = np.array([np.ones(len(fitted)), fitted.clip(min=0), -fitted.clip(max=0)])
    weighted = lines * (share * is_trusted)
    slopes = np.linalg.lstsq(weighted @ lines.T, weighted @ sizes, rcond=1e-12)[0]
    return np.where(
        is_trusted, np.fmax(slopes @ lines / (share @ sizes + 1e-300), 1), 1
    )
