"""How the noise's variance follows the level: not at all, in proportion, or by its square."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..denoising.noise_level import FREQUENCY, HALVES
from .survey import Survey

# Patches are sorted by level into bins, and the flattest of each are measured.
N_BINS, BIN_PATCHES, FLAT_SHARE = 12, 50, 0.35
# In a bin that shows noise and not texture, the middle frequencies have at most this many
# times the power of the highest. Half of the bins must.
WHITE = 1.5
# A patch holds an impulse if a pixel is this many of its standard deviations from its mean.
SPIKE = 4.8
# Under impulses, a pixel's median step to its neighbour is below this share of a Gaussian's.
LEAST_STEP, GAUSSIAN_STEP = 0.72, 0.954
# A law is taken if it misses the bins' variances by a smaller factor than a constant does, by
# this margin on the scale of logarithms. A bin is measured to about a third of that.
MARGIN = 0.07
# It must itself miss by less than this, and no bin counts for more than the second.
GOOD_FIT, WORST_MISS = 0.16, 0.7
# Whole counts have a variance of one step for each step of level, to within this share.
COUNT_TOL = 0.2
# With a single level, speckle shows by its skew, if that is at least this large.
LEAST_SKEW = 0.5
# Speckle is never negative, but this share of the pixels may be wrong.
STRAY = 0.002


class Bins(NamedTuple):
    """``variances`` are read at the highest frequencies, and ``middles`` lower down. ``steps``
    are the pixels' median steps, over those of Gaussian noise."""

    levels: Floats
    variances: Floats
    middles: Floats
    is_white: Floats
    steps: Floats
    skews: Floats


class Trend(NamedTuple):
    """The variance is ``gain`` times ``level - zero`` or its square, in the image's units.
    ``advantage`` is positive if that is a good account, and better than a constant."""

    gain: float
    zero: float
    advantage: float


def fit_trends(survey: Survey, is_speckle: bool = False) -> tuple[Trend, Trend] | None:
    """Those of photon counts and of speckle. None if no patch varies."""
    if not is_speckle and (counts := _whole_counts(survey)):
        return counts, Trend(1.0, 0.0, -np.inf)
    bins = _measure_bins(survey)
    if not len(bins.levels):
        return None
    is_white = bins.is_white.mean() >= 0.5
    used = bins.is_white >= is_white
    levels, variances = bins.levels[used], bins.variances[used]
    zero = -survey.origin / survey.unit
    flat = _fit(np.ones((len(levels), 1)), variances)[1]
    (slope, height), line = _fit(np.c_[levels, np.ones(len(levels))], variances)
    if not slope > 1e-6 * abs(height):
        slope, line = 1e-6 * abs(height), np.inf
    (ratio,), square = _fit((levels[:, None] - zero).clip(1e-9, 1e9) ** 2, variances)
    # Gamma noise has a skew of twice its relative spread.
    skew = np.median(bins.skews[used])
    is_skewed = skew > LEAST_SKEW and 0.6 < skew / (2 * ratio**0.5) < 1.3
    is_noise = is_white and len(levels) > 2 and np.median(bins.steps) > LEAST_STEP

    def advantage(miss: float, margin: float) -> float:
        return flat - miss - margin if is_noise and miss < GOOD_FIT else -np.inf

    square = square if np.mean(survey.values < zero - 1e-9) < STRAY else np.inf
    return (
        Trend(
            slope * survey.unit,
            survey.origin - height / slope * survey.unit,
            advantage(line, MARGIN),
        ),
        # With a parameter fewer, it needs half the margin.
        Trend(ratio, 0.0, advantage(square, -MARGIN / 2 if is_skewed else MARGIN / 2)),
    )


def fit_smeared_trend(survey: Survey) -> Trend | None:
    """The line through the power at the middle frequencies, if it is clearly the best
    account."""
    bins = _measure_bins(survey)
    if len(bins.levels) < 3 or bins.is_white.mean() >= 0.5:
        return None
    ones = np.ones((len(bins.levels), 1))
    flat = _fit(ones, bins.middles)[1]
    (slope, height), line = _fit(np.c_[bins.levels, ones], bins.middles)
    if not (slope > 0 and line < min(GOOD_FIT, flat - MARGIN)):
        return None
    zero = survey.origin - height / slope * survey.unit
    return Trend(slope * survey.unit, zero, flat - line - MARGIN)


def _whole_counts(survey: Survey) -> Trend | None:
    """Few photons leave values on a lattice, whose step is the gain."""
    distinct = survey.distinct
    if len(distinct) < 3:
        return None
    step = float(np.diff(distinct).min())
    counts = (survey.levels - distinct[0]) / step
    lit = counts > 0
    if lit.sum() < BIN_PATCHES or not np.median(counts[lit]) < 1 / COUNT_TOL**2:
        return None
    ratios = survey.powers[lit][:, FREQUENCY >= 5].mean(axis=1) / step**2 / counts[lit]
    # Hot pixels and edges raise some patches' power, but none may have too little.
    low, usual = np.quantile(ratios, [0.05, 0.3])
    if not (low > 0.5 and abs(usual - 0.95) < COUNT_TOL):
        return None
    return Trend(step * survey.unit, survey.origin + distinct[0] * survey.unit, 1.0)


def _measure_bins(survey: Survey) -> Bins:
    values, powers, levels = survey.values, survey.powers, survey.levels
    # Where values pile up at an end, the noise has been clipped.
    at_ends = [np.sum(values == end, axis=1) for end in (values.min(), values.max())]
    reach = np.maximum(values.max(axis=1) - levels, levels - values.min(axis=1))
    is_even = reach**2 < SPIKE**2 * powers[:, 1:].sum(axis=1) / values.shape[1]
    usable = np.flatnonzero((np.maximum(*at_ends) < 3) & is_even & (reach > 0))
    # Such bins vouch for no law, but serve for one that the user has named.
    if is_spoilt := len(usable) < 2 * BIN_PATCHES:
        usable = np.flatnonzero(reach > 0)
    bands = FREQUENCY >= 3, (FREQUENCY >= 3) & (FREQUENCY <= 6), FREQUENCY >= 7
    means = np.array([band & (half == HALVES) for half in (0, 1) for band in bands])
    halves = (powers @ (means.T / means.sum(axis=1))).reshape(-1, 2, 3)
    n_bins = min(len(usable) // BIN_PATCHES, N_BINS)
    by_level, rows = usable[np.argsort(levels[usable])], []
    for members in np.array_split(by_level, n_bins) if n_bins > 1 else []:
        count = round(FLAT_SHARE * len(members))
        one, other = (
            members[np.argsort(halves[members, h, 0])[:count]] for h in (0, 1)
        )
        middle, high = (halves[one, 1, 1:] + halves[other, 0, 1:]).mean(axis=0) / 2
        flat = np.concatenate([one, other])
        errors = values[flat] - levels[flat, None]
        step = np.median(np.abs(errors[:, 1::8] - errors[:, ::8]))
        step /= GAUSSIAN_STEP * high**0.5 + 1e-300
        squares = errors * errors
        skew = np.mean(squares * errors) / (squares.mean() ** 1.5 + 1e-300)
        is_white = middle < WHITE * high and not is_spoilt
        rows.append([levels[flat].mean(), high, middle, is_white, step, skew])
    table = np.reshape(rows, (-1, len(Bins._fields)))
    return Bins(*table[table[:, 1] > 1e-30].T)


def _fit(basis: Floats, variances: Floats) -> tuple[Floats, float]:
    """The coefficients, and the mean logarithm of the factors by which they miss."""
    weights = 1 / variances
    for _ in range(6):
        coef = np.linalg.lstsq(basis * weights[:, None], variances * weights, None)[0]
        fitted = np.maximum(basis @ coef, variances.min() / 4)
        misses = np.log(variances / fitted)
        # Texture only ever adds variance, so bins above the curve count less.
        weights = 1 / fitted / np.hypot(1, np.maximum(misses, 0) / 0.2)
    return coef, float(np.minimum(np.abs(misses), WORST_MISS).mean())
