"""The level of the readings' noise, and the loss that suits its tails."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft2, rfft2

from ..._objective.loss import weights_and_slopes
from ..._objective.scale import GAUSSIAN_MAD
from ..._objective.tau_scale import CIRCULAR_MAD, mad
from ..._typing import Floats, Mask
from .gradients import gradient_spectrum
from .instruments import Instrument

# Names and tunings, from the best for Gaussian noise to the best for Cauchy's
CANDIDATES = [
    ("biweight", 7.0),
    ("biweight", 4.685),
    ("cauchy", 2.385),
    ("cauchy", 1.6),
    ("cauchy", 1.0),
]
# Many errors of exactly zero would make a loss look far better than it is.
SPREADS = 0.9, 1.5
# The errors at edges are partly the first estimate's own, so this share of them counts.
EDGE_SHARE = 0.4
# That floor is at most this quantile of the errors, or a few stars would speak for the picture.
MOST_ERRORS = 0.8
# Errors are inverted under this ridge, and white ones then show up to this excess by chance.
PROBE_RIDGE, WHITE_EXCESS = 0.03, 1.06
# More than this is the first estimate's own error.
MOST_EXCESS = 3
# A reading's leeway is this share of its strength beyond that quantile. The strength is also
# measured on so many random pictures, with so many times the picture's spread.
LEEWAY, STRONG, N_LIKENESSES, LIKENESS_SPREAD = 0.05, 0.99, 4, 2
# Fewer levels than this are the picture's own.
LEAST_LEVELS = 8
# So many equal readings at an end of the range may show clipping. They do if a fit that takes
# them for bounds passes them, at this quantile, by this share of the range.
LEAST_PILE, PASSING, LEAST_EXCESS = 5, 0.9, 0.02
# Readings are held within so many contrasts, where single precision can square them.
BOUND = 1e12


class Weighting(NamedTuple):
    """``slope`` is the mean psi' of the errors. Weighed by this loss, they disturb a fit as
    much as Gaussian ones of ``spread`` scales would."""

    spread: float
    loss: str
    tuning: float
    slope: float

    def weights(self, errors: Floats) -> Floats:
        """Of errors in units of their scale. Gaussian ones get about 1."""
        weights, _ = weights_and_slopes(abs(errors), self.loss, self.tuning)
        return (weights / self.slope).astype("f")


def most_efficient(errors: Floats) -> Weighting:
    """The candidate with the least asymptotic variance, on errors in units of their scale."""
    best = Weighting(np.inf, "cauchy", 2.385, 1.0)
    for loss, tuning in CANDIDATES if errors.any() else []:
        weights, slopes = weights_and_slopes(abs(errors), loss, tuning)
        # Across a complex error, the loss curves by its weight.
        slope = float(
            np.mean((slopes + weights) / 2 if errors.dtype.kind == "c" else slopes)
        )
        if slope > 0:
            spread = float(np.sqrt(np.mean(abs(weights * errors) ** 2))) / slope
            best = min(best, Weighting(spread, loss, tuning, slope))
    return best._replace(spread=float(np.clip(best.spread, *SPREADS)))


def typical_sizes(errors: Floats, counted: Mask) -> Floats:
    """Each row's standard deviation by its MAD, or 0 if none of it is counted."""
    medians = [
        np.median(abs(row[some])) if some.any() else 0
        for row, some in zip(errors, counted, strict=True)
    ]
    return np.divide(
        medians, CIRCULAR_MAD if errors.dtype.kind == "c" else GAUSSIAN_MAD
    )


def noise_scales(errors: Floats, held: Mask, detail: Floats) -> Floats:
    """Of each row's held-out errors. ``detail`` is what the picture's edges add to a reading.

    Even areas may have little noise or none: they are dark, or rounded to one value. The edges
    would then all pass for outliers, so the errors there set a floor.
    """
    scales = typical_sizes(errors, held)
    for row, some in enumerate(held & (detail != 0)):
        if some.any():
            sizes, shares = (abs(a[row, some]).astype(float) for a in (errors, detail))
            floor = min(
                EDGE_SHARE * mad(sizes, shares), np.quantile(sizes, MOST_ERRORS)
            )
            scales[row] = max(scales[row], floor)
    return scales


def coloured_excess(instrument: Instrument, errors: Floats) -> float:
    """How much more the noise behind these fitted errors disturbs a picture than white noise.

    The noise of JPEG or demosaicing lies at the frequencies that a deblurring amplifies, and so
    do the errors of an inexact PSF. A fit has absorbed part of it, and about the root is left.
    """
    signs = np.random.default_rng(0).choice(np.array([-1, 1], "f"), errors.shape)
    blank = np.zeros_like(instrument.adjoint(errors))
    own, white = (
        float(
            np.linalg.norm(
                instrument.solve(e, blank, 0, PROBE_RIDGE, (blank, 0 * e))[0]
            )
        )
        for e in (errors, signs * errors)
    )
    return (
        min(max(own / white / WHITE_EXCESS, 1) ** 2, MOST_EXCESS) if white > 0 else 1.0
    )


def strong_leeways(instrument: Instrument, picture: Floats) -> Floats:
    """The least scale of each reading, which is positive for the strongest alone.

    Total variation falls short of them, and they would pass for outliers. They are strong in
    this picture, or in any whose spectrum falls as a photograph's: MRI's lowest frequencies.
    """
    rng, sides = np.random.default_rng(0), picture.shape[1:]
    roughness = gradient_spectrum(*sides)
    amplitudes = np.divide(1, roughness**0.5, where=roughness > 0, out=0 * roughness)
    powers = abs(instrument.forward(picture)) ** 2
    for _ in range(N_LIKENESSES):
        white = rng.standard_normal(picture.shape, np.float32)
        likeness = irfft2(rfft2(white) * amplitudes, sides)
        likeness *= LIKENESS_SPREAD * picture.std() / likeness.std()
        powers += abs(instrument.forward(likeness)) ** 2 / N_LIKENESSES
    strengths = np.sqrt(powers)
    return LEEWAY * (strengths - np.quantile(strengths, STRONG, axis=1, keepdims=True))


def rounding_noise(y: Floats, known: Mask) -> Floats:
    """For each row, from the least step between its values. Neighbours round alike, so this
    noise does not show in held-out errors."""
    steps = [np.diff(np.unique(row[some])) for row, some in zip(y, known, strict=True)]
    return np.array([s.min() if len(s) >= LEAST_LEVELS else 0 for s in steps]) / 12**0.5


def unclipped(y: Floats, known: Mask) -> Mask:
    """Readings at either end of their row's range may have lost their noise to clipping."""
    if y.dtype.kind == "c":
        return known & (y != 0)
    low = y.min(axis=1, where=known, initial=np.inf, keepdims=True)
    high = y.max(axis=1, where=known, initial=-np.inf, keepdims=True)
    return known & (y > low) & (y < high)


def bounds_among(y: Floats, known: Mask) -> Floats | None:
    """1 where readings pile up at the top of their row's range, and so are lower bounds, and -1
    at the bottom. None if none do."""
    if y.dtype.kind == "c":
        return None
    sides = np.zeros(y.shape, "f")
    for row, values, some in zip(sides, y, known, strict=True):
        for side in (1, -1) if some.any() else ():
            is_piled = some & (side * values == (side * values[some]).max())
            if is_piled.sum() >= LEAST_PILE:
                row[is_piled] = side
    return sides if sides.any() else None


def passed_bounds(sides: Floats, excess: Floats, y: Floats, noisy: Mask) -> Floats:
    """The piles that a fit clearly passes when it may. Others are the picture's own ground."""
    kept = np.zeros_like(sides)
    for row, side in product(range(len(y)), (1, -1)):
        is_piled = sides[row] == side
        if is_piled.any() and noisy[row].any():
            passed = np.quantile(side * excess[row, is_piled], PASSING)
            kept[row, is_piled] = side * (
                passed > LEAST_EXCESS * np.ptp(y[row, noisy[row]])
            )
    return kept


def beyond_bounds(errors: Floats, sides: Floats | None) -> Floats:
    """Readings less their fits, with 0 where a fit lies beyond a bound."""
    return errors if sides is None else errors * (errors * sides >= 0)


def in_units(y: Floats, units: Floats) -> Floats:
    """Each row over its unit, in single precision."""
    parts, is_complex = np.ascontiguousarray(y).view(np.float64), y.dtype.kind == "c"
    with np.errstate(over="ignore"):
        parts = (parts / units[:, None]).clip(-BOUND, BOUND).astype("f")
    return parts.view("F") if is_complex else parts
