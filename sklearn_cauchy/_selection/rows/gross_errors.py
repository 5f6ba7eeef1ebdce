"""Judges each row by its left-out error, beside the error that is usual for such a row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._design.sample import Sample
from ..._objective.outliers import FLAGGED, GROSS
from ..._objective.scale import mad_given_ties, majority_tie, weighted_median
from ..._objective.tau_scale import mad
from ..._typing import Floats, Mask
from ..left_out import FARTHEST
from .far_rows import FAR_LEVERAGE, MAX_TRUSTED_LEVERAGE, quantiles

# The admitted rows usually stand still after a few steps.
MAX_GROWTH_STEPS = 20
# A y is plausible within this many standard deviations of the other plausible ones.
PLAUSIBLE = 5.0
# A y is remote if it lies twice as far from the median as this share of all rows do.
COMMON_SHARE = 0.85
# A y follows its prediction if it goes this share of the way there from the mean. It may
# stop far short, as at a ceiling.
FOLLOWING = 0.1
# Rows of similar leverage are a bad group if the votes against them outnumber those for
# them by this share of all rows.
BAD_SHARE = 0.02
# Rows of a larger group than this go even if they fit, or they would draw the rest in.
SMALL_GROUP = 6
# Under a tie, the scale is at least this share of the untied rows' errors. Those are all
# on one side, so their root mean square is larger beside their range than that of noise.
UNTIED_FACTOR = 0.75
# A code for "missing" is this many times as common as the values next to it.
CODE_EXCESS = 5
# In a discrete y, under this share of the rows outside its commonest value have one of their
# own.
LONE_SHARE = 0.2
# Errors below this share of y's spread are what a ridge leaves of an exact fit.
EXACT = 1e-7
# Differences and spreads of values up to this size are finite.
LARGEST = np.finfo(float).max / 8


class Verdict(NamedTuple):
    """``doubtful`` rows have a gross error, but a plausible y and no bad company. Of those,
    the ``curved`` lie far out in X, with a y that follows its prediction out. The
    ``standardised`` errors allow for each row's leverage and prediction."""

    kept: Mask
    doubtful: Mask
    curved: Mask
    scale: float
    standardised: Floats


def judge_rows(
    errors: Floats,
    leverage: Floats,
    sample: Sample,
    y: Floats,
    before: Mask,
    cutoff: float,
    given_scale: float | None,
) -> Verdict:
    """From the left-out errors and leverages of a fit to the rows ``before``."""
    weights, y = sample.frequency, y[sample.rows]
    errors = np.nan_to_num(errors, nan=np.inf)
    y, fitted, errors = (
        sample.as_real(values).clip(-LARGEST, LARGEST)
        for values in (y, y - errors, errors)
    )
    centre = weighted_median(y, weights)
    y, fitted = y - centre, fitted - centre
    unit = max(mad_given_ties(v, weights, y) for v in (errors, y)) or 1.0
    y, fitted, errors = np.clip(
        np.array([y, fitted, errors]) / unit, -FARTHEST, FARTHEST
    )
    rounding = sample.precision + sample.target_precision * abs(centre) / unit
    floor = max(mad(errors, weights), EXACT + 100 * rounding)

    untied, share = ~majority_tie(y, weights), weights * before / (weights @ before)
    mean = share @ y
    y_out, fit_out = np.array([y - mean, fitted - mean]) / (
        _spread(y - mean, share, untied) or 1
    )
    # Whitening takes any precise row far out in y.
    is_far = (np.abs(y_out) > GROSS) & (sample.gains is None)
    leverage = np.nan_to_num(leverage, nan=np.inf).clip(0, FARTHEST)
    typical = weighted_median(leverage, weights)
    doubt = np.sqrt(np.maximum((1 + leverage) / (1 + typical), 1))
    # An uncertain prediction excuses an error, but not a y that is far out itself.
    judged = np.where(is_far, errors, errors / doubt)
    # The long tail is on the side of the mean that has fewer rows.
    side = -np.sign(share @ np.sign(y_out)) * (sample.n_parts == 1)
    if given_scale:
        scale = given_scale / unit
        sound = np.abs(judged) <= cutoff * scale
    else:
        is_trusted = leverage <= MAX_TRUSTED_LEVERAGE * typical
        from_median = fitted - weighted_median(fitted, weights)
        judged /= _growth(np.abs(judged), from_median, share * ~is_far, is_trusted)
        sound, scale = _admit(judged, side, weights, before, untied, cutoff, floor)

    if not (untied.all() or given_scale) and sound.any() and _is_discrete(y):
        # A count that is mostly zero has small errors where zero is predicted, but for the rows
        # that leave it. Those are no more wrong than others with the same count.
        sound |= (y[sound].min() <= y) & (y <= y[sound].max())

    follows = np.sign(fit_out) * y_out > FOLLOWING * np.abs(fit_out)
    is_close = sound & (np.abs(errors) <= cutoff * scale * doubt)
    is_opposed = ~follows & ((np.abs(y_out) > FLAGGED) | (np.abs(fit_out) > 2))
    # While the kept rows are few, a y may be far from theirs and still be common.
    is_remote = is_far & (
        np.abs(y) > 2 * quantiles(np.abs(y)[None], weights, COMMON_SHARE)
    )
    # A bad group's rows are opposed or remote. Remote counts less, as a curve may be so.
    votes = np.select([~is_close & is_opposed, is_remote], [2, ~is_close / 2], -1)
    # Among central rows no error can hide, and a run of gross ones is chance.
    is_bad = _bad_group(votes, leverage) & (leverage > 2 * typical)
    is_bad &= ~is_close | is_far | (is_bad.sum() > SMALL_GROUP)
    is_bad |= ~sound & _errs_like(is_bad, errors) & (leverage > 2 * typical)
    is_bad |= _missing_codes(y, np.abs(judged) / scale, cutoff, scale)
    sound &= ~is_bad
    doubtful = ~sound & ~is_bad
    if doubtful.any() and sound.any():
        doubtful &= _plausible(y, weights, sound, untied)
    curved = doubtful & follows & (leverage > FAR_LEVERAGE * typical)
    curved &= np.minimum(np.abs(y_out), np.abs(fit_out)) > 1
    return Verdict(sound, doubtful, curved, given_scale or float(scale * unit), judged)


def _admit(
    errors: Floats,
    long_side: float,
    weights: Floats,
    kept: Mask,
    untied: Mask,
    cutoff: float,
    floor: float,
) -> tuple[Mask, float]:
    """The rows within ``cutoff`` times their own root mean square error, and that scale."""
    sizes = np.abs(errors)
    kept = kept | (sizes <= cutoff * floor)
    if untied.any():
        kept |= sizes <= weighted_median(sizes[untied], weights[untied])
    for _ in range(MAX_GROWTH_STEPS):
        share = weights * kept / (weights @ kept)
        scale = max(_spread(sizes, share, untied), floor)
        sound = sizes <= cutoff * scale
        if long_side and not sound.all():
            sound |= _in_tail(long_side * errors, weights, share, cutoff, scale)
        if (sound == kept).all() or not sound.any():
            break
        kept = sound
    return sound, scale


def _in_tail(
    errors: Floats, weights: Floats, share: Floats, cutoff: float, scale: float
) -> Mask:
    """The errors above the limit that continue the tail of a skewed distribution.

    The limit moves out with the kept rows' skewness, as Cornish and Fisher's quantile does.
    It moves less if rows lie beyond it on the short side too, which only errors and noise do.
    """
    limit, sizes, squares = cutoff * scale, np.abs(errors), share * errors**2
    just_out = weights * ((sizes > limit) & (sizes < 4 * limit))
    short, long = just_out @ (errors < 0), just_out @ (errors > 0)
    lean = np.maximum(1 - 2 * short / (long + 1e-300), 0)
    reach = limit + lean * (cutoff**2 - 1) / 6 * (squares @ errors) / (
        squares.sum() + 1e-300
    )
    in_reach = (errors > limit) & (errors <= reach)
    if not in_reach.any():
        return in_reach
    # A tail thins out. It ends where the next two octaves are fuller than the last one.
    order, ends = np.argsort(sizes), errors[in_reach]
    places = np.searchsorted(sizes[order], np.outer([0.5, 1, 4], ends))
    behind, ahead = np.diff(np.r_[0, weights[order].cumsum()][places], axis=0)
    return in_reach & (
        errors < ends[ahead > 2 * behind * (1 + 1e-9)].min(initial=np.inf)
    )


def _plausible(y: Floats, weights: Floats, admitted: Mask, untied: Mask) -> Mask:
    """The values of y that no gap parts from the admitted ones."""
    for _ in range(MAX_GROWTH_STEPS):
        share = weights * admitted / (weights @ admitted)
        distances = np.abs(y - share @ y)
        near = distances <= PLAUSIBLE * _spread(distances, share, untied)
        if not (near & ~admitted).any():
            break
        admitted = admitted | near
    return admitted


def _missing_codes(y: Floats, sizes: Floats, cutoff: float, scale: float) -> Mask:
    """The rows whose y stands for "missing": it is gross in most of its rows, or far
    commoner than its neighbours and poorly predicted. ``sizes`` are in scales."""
    is_new = np.diff(np.sort(y)) > EXACT
    if is_new.all():
        return np.zeros(len(y), bool)
    value = np.empty(len(y), np.intp)
    value[np.argsort(y)] = np.r_[0, is_new.cumsum()]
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
        # A floor or a ceiling has other values right beside it. So has a round number at which
        # counts heap, and among those a tie is nothing odd.
        gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
        is_natural = np.full(len(counts), _is_discrete(y))
        is_natural[[0, -1]] = True
        is_code &= ~is_natural | (np.minimum(gaps[:-1], gaps[1:]) > scale)
    return is_code[value]


def _is_discrete(y: Floats) -> bool:
    counts = np.unique(y, return_counts=True)[1]
    return bool(np.sum(counts == 1) < LONE_SHARE * (len(y) - counts.max()))


def _spread(sizes: Floats, share: Floats, untied: Mask) -> float:
    """The root mean square. Where most of y is one value, the other rows are the signal,
    and the spread covers theirs."""
    others = (share * untied) @ sizes**2 / (share @ untied + 1e-300)
    return float(max(np.sqrt(share @ sizes**2), UNTIED_FACTOR * np.sqrt(others)))


def _bad_group(votes: Floats, leverage: Floats) -> Mask:
    """The run of rows, in the order of their leverage, that has most votes against it. One
    row does not make a group."""
    group, least = np.zeros(len(votes), bool), max(BAD_SHARE * len(votes), 3)
    if votes @ (votes > 0) < least:
        return group
    order = np.argsort(-leverage)
    sums = np.r_[0, votes[order].cumsum()]
    gains = sums - np.minimum.accumulate(sums)
    if gains.max() >= least:
        stop = len(votes) - gains[::-1].argmax()
        group[order[sums[:stop].argmin() : stop]] = True
    return group


def _errs_like(group: Mask, errors: Floats) -> Mask:
    """The rows whose error is within half of a large group's usual one. A few of its members
    follow their predictions by chance. Taken for a curve, they would draw the others in."""
    if group.sum() <= SMALL_GROUP:
        return group
    usual = np.median(errors[group])
    return np.asarray(np.abs(errors - usual) < abs(usual) / 2)


def _growth(sizes: Floats, fitted: Floats, share: Floats, is_trusted: Mask) -> Floats:
    """How many times the usual error is to be expected at each prediction, by a line on
    either side of the median one. Under a skewed target, large values have large errors."""
    lines = np.array([np.ones(len(fitted)), fitted.clip(min=0), -fitted.clip(max=0)])
    weighted = lines * (share * is_trusted)
    slopes = np.linalg.lstsq(weighted @ lines.T, weighted @ sizes, rcond=1e-12)[0]
    return np.where(
        is_trusted, np.fmax(slopes @ lines / (share @ sizes + 1e-300), 1), 1
    )
