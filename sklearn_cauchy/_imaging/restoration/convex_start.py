"""Total variation with least absolute errors, which no outlier can lead astray.

Some readings sit out while the weight of the variation falls, for as long as that predicts
them better. Then they join, and their errors until then tell of the noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Mask
from .gradients import gradient, lengths, without_seam
from .instruments import Instrument
from .noise import beyond_bounds, in_units, typical_sizes
from .splitting import Splitting, Terms

# Dense outliers need the first of these weights. None is used at which fitting a lone wild
# reading would cost less than so many times what it saves.
WEIGHTS, SPIKE_MARGIN = (1.2, 0.6, 0.3), 1.6
# The spectrum of a complex picture has no mirror image to contradict a spike.
COMPLEX_WEIGHT = 0.6
HELD_SHARE = 0.1
# One in so many readings is tried as a spike, so that they seldom meet.
SPIKE_SPACING = 300
# These set the speed alone, and are in units of the contrast. A step may move a reading by
# its reach, which falls from the first figure to the second, and a gradient by THRESHOLD.
FIRST_REACH, LAST_REACH, THRESHOLD, RIDGE_SHARE = 3.0, 0.15, 0.25, 0.03
# The steps while the reach falls, and those for each further weight
N_STEPS, WEIGHT_STEPS = 24, 10
# The contrast is known only once the outliers are out. So the first fit is made again until
# the contrast that it shows is within this factor of the one that it assumed.
SETTLED, MAX_ROUNDS = 2.5, 15
# A picture that is all noise has a contrast of so many typical errors. A blank one without
# noise stops at this share of the first guess.
LEAST_CONTRAST, RESOLUTION = 3, 1e-5


class Start(NamedTuple):
    """``errors`` are those of the ``held`` readings while they sat out."""

    picture: Floats
    contrasts: Floats
    errors: Floats
    held: Mask
    is_settled: bool


def convex_start(
    instrument: Instrument,
    y: Floats,
    known: Mask,
    sides: Floats | None,
    picture: Floats,
    contrasts: Floats,
) -> Start:
    """From a guess at the picture, and at the contrast behind each row of readings."""
    held = known & (instrument.holdout_keys(np.random.default_rng(0)) < HELD_SHARE)
    used, least = known & ~held, RESOLUTION * contrasts
    floor = SPIKE_MARGIN * _spike_weight(instrument, y)
    floor = max(floor, COMPLEX_WEIGHT * instrument.is_complex)
    first, *lighter = sorted({max(weight, floor) for weight in WEIGHTS}, reverse=True)
    for _ in range(MAX_ROUNDS):
        units, targets = contrasts, in_units(y, contrasts)
        fit = _fit(
            instrument, targets, used, sides, picture / units[:, None, None], first
        )
        picture = fit.picture * units[:, None, None]
        contrasts = np.maximum(units * _contrasts(fit, targets, used), least)
        if is_settled := bool(np.all(abs(np.log(contrasts / units)) < np.log(SETTLED))):
            break

    best = first, fit.picture, beyond_bounds(targets - fit.readings, sides)
    for weight in lighter:
        terms = _terms(targets, used, sides, weight, LAST_REACH)
        for _ in range(WEIGHT_STEPS):
            fit.step(terms)
        errors = beyond_bounds(targets - fit.readings, sides)
        if np.sum((abs(errors) - abs(best[2]))[held]) > 0:
            break
        best = weight, fit.picture, errors
    weight, picture, errors = best
    fit = _fit(instrument, targets, known, sides, picture, weight)
    contrasts = np.maximum(units * _contrasts(fit, targets, known), least)
    picture = fit.picture * units[:, None, None]
    return Start(picture, contrasts, errors * units[:, None], held, is_settled)


def _spike_weight(instrument: Instrument, y: Floats) -> float:
    """Up to this weight, the back projections of a few spikes are worth their variation. It is
    negative if readings overlap enough to contradict a spike by themselves."""
    spikes = np.zeros(y.shape, "f")
    count = 1 + y.size // SPIKE_SPACING
    spikes.flat[np.random.default_rng(0).choice(y.size, count)] = 1
    marks = instrument.adjoint(spikes)
    saved = np.sum(abs(instrument.forward(marks)) * (2 * spikes - 1))
    cost = len(marks) * lengths(without_seam(gradient(marks))).sum()
    return min(float(saved / cost), WEIGHTS[0]) if cost > 0 else 0.0


def _fit(
    instrument: Instrument,
    y: Floats,
    used: Mask,
    sides: Floats | None,
    picture: Floats,
    weight: float,
) -> Splitting:
    splitting, last = Splitting(instrument, picture.astype("f")), FIRST_REACH
    for reach in np.geomspace(FIRST_REACH, LAST_REACH, N_STEPS).tolist():
        splitting.data.dual *= reach / last
        splitting.step(_terms(y, used, sides, weight, last := reach))
    return splitting


def _contrasts(fit: Splitting, y: Floats, used: Mask) -> Floats:
    ranges = np.ptp(fit.picture, axis=(1, 2)).reshape(len(y), -1).max(axis=1)
    return np.maximum(ranges, LEAST_CONTRAST * typical_sizes(y - fit.readings, used))


def _terms(
    y: Floats, used: Mask, sides: Floats | None, weight: float, reach: float
) -> Terms:
    reaches = used * np.float32(reach)

    def misfit(readings: Floats) -> Floats:
        errors = beyond_bounds(y - readings, sides)
        errors *= -reaches / np.maximum(abs(errors), reach)
        return errors

    stiffness = reach * weight / THRESHOLD
    return Terms(misfit, THRESHOLD, np.zeros_like, stiffness, RIDGE_SHARE * stiffness)
