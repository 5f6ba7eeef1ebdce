"""Half-quadratic splitting: a robust fit to the readings and a pass of the denoiser, in turns.

The fit is tied to the last denoised picture, ever more tightly as the denoiser's level falls.
It also has a Cauchy-like penalty on the gradient, which settles what groups of patches leave
open, and a pull towards the picture's ground.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Mask
from .gradients import gradient, lengths
from .ground import Ground, find_grounds
from .instruments import Instrument
from .noise import Weighting, beyond_bounds, strong_leeways, typical_sizes
from .patch_prior import PatchPrior
from .splitting import Splitting, Terms

# The picture has a contrast of 1. These were tuned together, on photographs and drawings.
N_PASSES, STEPS_A_PASS, MOMENTUM = 24, 3, 0.72
# The denoiser's level falls from this, to this share of the noise's.
FIRST_LEVEL, LAST_SHARE = 0.055, 0.26
# Above so many times the noise, it would tie the fit too loosely to keep it stable.
HIGHEST_SHARE = 10
# The weights of the variation and of the ground, beside the log-likelihood
VARIATION_WEIGHT, GROUND_WEIGHT = 1.0, 0.6
# Noise gets in at the frequencies that the instrument passes with about this power. The weight
# of the patches grows between these figures with the share of such frequencies.
MARGINAL_POWER, PATCH_WEIGHTS = 0.3, (0.13, 0.23)
# A ground takes over this share of their work.
GROUND_RELIEF = 0.25
# A step of this height is an edge, and has half the weight.
EDGE = 0.022
# These set the speed alone: the readings' tie to their copy, and the gradient's threshold.
DATA_TIE, THRESHOLD = 0.27, 0.25
# Held-out errors exceed the noise about as far as fitted ones fall short of it. After the first
# passes outliers are judged by their geometric mean, with the fitted ones at least this share.
FIRST_PASSES, LEAST_FITTED_SHARE = 3, 0.3


class Readings(NamedTuple):
    """``scale`` is that of the held-out errors, in every row. ``noisy`` marks the known
    readings that may show it. Each reading has ``excess`` times that noise."""

    y: Floats
    known: Mask
    noisy: Mask
    sides: Floats | None
    scale: float
    weighting: Weighting
    excess: Floats | float = 1.0


def refinements(
    instrument: Instrument, readings: Readings, picture: Floats, prior: PatchPrior
) -> Iterator[Floats]:
    """N_PASSES pictures, from that start."""
    y, known, noisy, sides, scale, weighting, excess = readings
    splitting, grounds = Splitting(instrument, picture), find_grounds(picture, scale)
    noise, last = scale * weighting.spread, LAST_SHARE * scale
    first = np.clip(FIRST_LEVEL, 2 * last, HIGHEST_SHARE * scale)
    levels = np.geomspace(first, last, N_PASSES).tolist()
    before, ridge, patch_weight = picture, 0.0, _patch_weight(instrument.spectrum)
    patch_weight *= 1 - GROUND_RELIEF * max((g.belief for g in grounds), default=0)
    leeways = strong_leeways(instrument, picture)
    for index, level in enumerate(levels):
        errors, width = beyond_bounds(y - splitting.readings, sides), scale
        if index >= FIRST_PASSES:
            share = np.median(typical_sizes(errors, noisy)) / scale
            width *= float(np.clip(share, LEAST_FITTED_SHARE, 1)) ** 0.5
        weights = known * weighting.weights(
            errors / np.maximum(width * excess, leeways)
        )
        weights /= excess**2

        ridge, last_ridge = patch_weight * (noise / level) ** 2, ridge
        splitting.pixels.dual *= last_ridge / ridge
        anchor, before = picture + MOMENTUM * (picture - before), picture
        pull = GROUND_WEIGHT * scale / (2 * ridge)
        terms = Terms(
            partial(_misfit, y, sides, weights / (weights + DATA_TIE)),
            THRESHOLD / (1 + lengths(gradient(picture)) / EDGE),
            partial(_prior, anchor, [(g, g.bounds(picture, pull)) for g in grounds]),
            VARIATION_WEIGHT * noise**2 / THRESHOLD / DATA_TIE,
            ridge / DATA_TIE,
        )
        for _ in range(STEPS_A_PASS):
            splitting.step(terms)
        picture = prior.denoise(splitting.pixels.value, picture, level)
        yield picture


def _patch_weight(spectrum: Floats) -> float:
    shares = 4 * MARGINAL_POWER * spectrum / (spectrum + MARGINAL_POWER) ** 2
    return float(np.interp(shares.mean(), (0, 1), PATCH_WEIGHTS))


def _misfit(
    y: Floats, sides: Floats | None, shares: Floats, readings: Floats
) -> Floats:
    return -shares * beyond_bounds(y - readings, sides)


def _prior(
    anchor: Floats,
    grounds: list[tuple[Ground, tuple[Any, ...]]],
    pixels: Floats,
) -> Floats:
    """The pixels' copy is tied to them as tightly as to the anchor, so it lies half-way."""
    taken = (pixels - anchor) / 2
    for (plane, _, level, _), bounds in grounds:
        pulls = np.clip(pixels[plane] - taken[plane] - level, *bounds)
        # In MRI one reading holds the mean, and all pulls together would make it an outlier.
        taken[plane] += pulls - pulls.mean()
    return taken
