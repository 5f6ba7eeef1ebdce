"""The rule that tells gross errors from the honest tail of a skewed target."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._design.sample import Sample
from ..._objective.outliers import GROSS
from ..._objective.scale import mad_given_ties, majority_tie, weighted_median
from ..._objective.tau_scale import mad
from ..._typing import Floats, Indices, Mask
from ..left_out import FARTHEST

# The admitted rows usually stand still after a few steps.
MAX_GROWTH_STEPS = 20
# Errors may grow with the prediction, but not for a row with this many times the median
# leverage, whose prediction is itself in doubt.
MAX_TRUSTED_LEVERAGE = 20.0
# What that adds to the limit is at most this many times the prediction's distance from
# the median one. Otherwise each gross row that is let in would make room for the next.
MAX_GROWTH = 2.0
# Rows of similar leverage are a bad group if their gross ones outnumber their sound ones by
# this share of all rows, and by two. The group then loses each row whose y is this many
# standard deviations out.
BAD_SHARE, GROUP_LIMIT = 0.02, 3.0
# The least or the greatest y is a floor or a ceiling if this share of the rows have it.
LIMIT_SHARE = 0.05
# Under a tie, the scale is at least this share of the untied rows' errors. Those are all
# on one side, so their root mean square is larger beside their range than that of noise.
UNTIED_FACTOR = 0.75
# A code for "missing" is this many times as common as the values next to it.
CODE_EXCESS = 5
# Errors below this share of y's spread are what a ridge leaves of an exact fit.
EXACT = 1e-7


def sound_rows(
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
    weights, y, errors = (
        sample.frequency,
        sample.as_real(y[sample.rows]),
        sample.as_real(errors),
    )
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
    untied = ~majority_tie(y, weights)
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
        sound &= ~_missing_codes(y, sizes * ~is_censored / scale, value, cutoff, scale)[
            value
        ]
        if (sound == kept).all() or not sound.any():
            break
        kept = sound
    return sound, float(scale * unit)


def _missing_codes(
    y: Floats, sizes: Floats, value: Indices, cutoff: float, scale: float
) -> Mask:
    """For each distinct y, whether it stands for "missing": it is gross in most of its rows,
    or far commoner than its neighbours and poorly predicted. ``sizes`` are in scales."""
    counts, levels = np.bincount(value), np.zeros(value.max() + 1)
    levels[value] = y
    n_gross = np.bincount(value, sizes > cutoff)
    neighbours = np.maximum(np.r_[1, counts[:-1]], np.r_[counts[1:], 1])
    squares = np.bincount(value, np.minimum(sizes, cutoff) ** 2)
    is_code = (n_gross >= 2) & (2 * n_gross > counts)
    is_code |= (counts >= CODE_EXCESS * neighbours) & (
        squares > counts * (cutoff / 2) ** 2
    )
    if len(counts) > 2:
        # A floor or a ceiling has other values right beside it.
        is_code[[0, -1]] &= np.abs(levels[[0, -1]] - levels[[1, -2]]) > scale
    return is_code


def _spread(sizes: Floats, share: Floats, untied: Mask) -> float:
    """The root mean square. Where most of y is one value, the other rows are the signal,
    and the spread covers theirs."""
    others = (share * untied) @ sizes**2 / (share @ untied + 1e-300)
    return float(max(np.sqrt(share @ sizes**2), UNTIED_FACTOR * np.sqrt(others)))


def _bad_stretch(votes: Indices) -> slice:
    """The run of rows with the largest sum of votes, if that is enough for a group."""
    sums = np.r_[0, votes.cumsum()]
    gains = sums - np.minimum.accumulate(sums)
    if gains.max() < max(BAD_SHARE * len(votes), 2):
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
