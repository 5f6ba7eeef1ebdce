"""Replaces the clicks, the clipped samples and the gaps of a stretch of one channel.

Each round fits an autoregression to the last estimate, decides under it which samples are
clicks, and interpolates them along with those that are missing or clipped.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from .._objective.scale import GAUSSIAN_MAD
from .._typing import Floats, Indices, Mask
from .autoregression import Autoregression
from .clicks import ClickSearch, local_precision

# Each round's highest order. A high one would at first learn to predict clicks that recur at a
# fixed interval.
ORDERS = (16, 32, 128, 256, 256, 256)
# For the same reason, the rounds before this one take the middle frame.
FRAMES, CHOOSING_ROUND = (256, 1024, 4096), 3
# A search in the other rounds too takes a third more time, for 0.1 dB.
SEARCHING_ROUNDS = (0, 1, 3, 4)
# The innovations' slow variance is the median of so many blocks' medians, and at least FLOOR.
N_BLOCKS, BLOCK, FLOOR = 3, 32, 1e-8
# A click is tried where the error of interpolation peaks above this many standard errors.
SUSPECT = 3.5
# The rate of clicks that the first round assumes
FIRST_RATE = 0.003
# The precisions that tie a free sample to its last value, and a clipped one to its bound
LOOSE, TIGHT = 1e-6, 1e4
# So many missing samples precede the signal, so that its first ones are predicted like any
# other.
LEAD = 256


def repair(y: Floats, missing: Mask, sides: Floats) -> tuple[Floats, Mask]:
    """The estimate and the clicks. y has about unit variance, and a rough guess where it is
    missing. ``sides`` is 1 or -1 where it is a lower or an upper bound on the truth, else 0."""
    y, sides = (
        np.pad(y, (LEAD, 0), "median", stat_length=BLOCK // 2),
        np.pad(sides, (LEAD, 0)),
    )
    missing = np.pad(missing, (LEAD, 0), constant_values=True)
    x, clicks, rate, frame = y.copy(), np.zeros(len(y), bool), FIRST_RATE, FRAMES[1]
    for turn, order in enumerate(ORDERS):
        frames = FRAMES if turn == CHOOSING_ROUND else [frame]
        models = (Autoregression(x, each, order, FLOOR, LEAD) for each in frames)
        model = min(models, key=lambda model: model.criterion)
        e, frame = model.innovations(x), model.frame
        w = _slow_precision(e, missing)
        if not turn:  # or the rough guesses would make clicks of their neighbours
            _fill(model, y, x, e, w, missing, sides)
            e = model.innovations(x)
        if turn in SEARCHING_ROUNDS:
            suspects = np.r_[
                _peaks(np.abs(model.left_out_errors(e, w))), _middles(clicks)
            ]
            ClickSearch(model, y, x, e, w, clicks, rate).revise(suspects)
            clicks &= ~missing
            rate = (len(_middles(clicks)) + 0.1) / len(y)
        _fill(model, y, x, e, w, missing | clicks, sides)
    return x[LEAD:], clicks[LEAD:]


def _fill(
    model: Autoregression,
    y: Floats,
    x: Floats,
    e: Floats,
    w: Floats,
    free: Mask,
    sides: Floats,
) -> None:
    """Interpolate in x. Clipped samples that fall short of their bounds are tied to them."""
    unknown = np.flatnonzero(free | (sides != 0))
    outward = np.where(free[unknown], 0, sides[unknown])
    rest, w = np.where(outward, y[unknown], x[unknown]), local_precision(e, w)
    model.interpolate(x, e, w, unknown, np.full(len(unknown), LOOSE), rest)
    if (is_short := outward * (x[unknown] - rest) < 0).any():
        model.interpolate(x, e, w, unknown, np.where(is_short, TIGHT, LOOSE), rest)
        x[unknown] = np.where(outward * (x[unknown] - rest) < 0, rest, x[unknown])


def _middles(mask: Mask) -> Indices:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return (edges[::2] + edges[1::2]) // 2


def _peaks(errors: Floats) -> Indices:
    """The highest first."""
    high = np.flatnonzero(errors > SUSPECT)
    around = errors.take(high + np.arange(-4, 5)[:, None], mode="clip")
    peaks = high[errors[high] == around.max(axis=0)]
    return peaks[np.argsort(-errors[peaks], kind="stable")]


def _slow_precision(e: Floats, missing: Mask) -> Floats:
    times = np.flatnonzero(~missing)
    extra = (0, -len(times) % BLOCK)
    sizes = np.pad(np.abs(e[times]), extra, "reflect").reshape(-1, BLOCK)
    scales = median_filter(np.sort(sizes)[:, BLOCK // 2], N_BLOCKS) / GAUSSIAN_MAD
    centres = np.pad(times, extra, "edge")[BLOCK // 2 :: BLOCK]
    return np.asarray(1 / np.interp(np.arange(len(e)), centres, scales**2 + FLOOR))
