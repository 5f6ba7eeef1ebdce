"""Spatially correlated noise: white noise through a low-pass filter, on a white
floor, fitted to the DCT powers of the flattest patches along with what those hold of the
picture."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, irfft

from ..._typing import Floats, Indices
from ..denoising.noise_level import FREQUENCY, HALVES, SIDE
from .survey import LEAST_PATCHES, Survey

# The filter's widths that are tried along each axis, in pixels, and how sharply it cuts off:
# as linear interpolation does, a Gaussian blur, or interpolation of a higher order
WIDTHS, ORDERS = np.r_[0, np.geomspace(0.3, 2.5, 47)], (1, 2, 3, 6)
FLOORS = np.r_[0, np.geomspace(2e-3, 0.7, 9)]
FLAT_SHARE = 0.2
# Noise is taken for white unless its middle frequencies have this many times the power of
# its highest.
LEAST_FALL = 2
# A picture's own spectrum falls too. But it is not the same all over, fits the model less
# closely, is smoother than any resampling leaves noise, or stands on much white noise.
MOST_UNEVEN, WIDEST, MOST_WHITE = 3, 1.7, 0.2
# The unevenness times the miss must be under the first of these, or under the second if the
# spectrum is unlike a picture's.
PURE, CLEAR = 0.22, 0.45
# It is then too strong for grain, as a share of the range. It has little white noise, and
# levels off at the lowest frequencies, as a multiple of the middle ones.
PLAIN, LITTLE_WHITE, LEVEL = 0.035, 0.1, 15
# In whole numbers, a smear of under this many steps is the grain that compression leaves.
LEAST_STEPS = 5

IS_MIDDLE = (FREQUENCY >= 3) & (FREQUENCY <= 7)
# Lines and edges along an axis raise these frequencies alone, so their misses are capped.
ON_AXES, MOST_ON_AXES = np.indices((SIDE, SIDE)).min(axis=0).ravel() == 0, 0.3
# Even the flattest patches hold some of the picture, whose power falls as the frequency's cube.
# These are tried as its power at the middle frequencies, over the noise's.
PICTURE = np.hypot(*np.indices((SIDE, SIDE))).ravel().clip(min=1) ** -3
PICTURE_SHARES = np.array([0, 0.05, 0.12, 0.25, 0.5, 1])


class Smear(NamedTuple):
    """``widths`` are down and across, and ``white`` is the floor's share of the variance."""

    sigma: float
    widths: tuple[float, float]
    order: int
    white: float

    def spectrum(self, height: int, width: int) -> Floats:
        """The variance of each DCT coefficient of an image, over ``sigma ** 2``."""
        down, across = (
            _response(blur, self.order, np.arange(n) / n)
            for blur, n in zip(self.widths, (height, width), strict=True)
        )
        return self.white + (1 - self.white) * np.outer(down, across)


def _response(width: float, order: int, frequencies: Floats) -> Floats:
    """The power that the filter passes at these shares of the highest frequency. It has a
    mean of 1, and includes the alias that sampling folds back."""

    def amplitude(f: Floats) -> Floats:
        if order == 1:
            share, passes = min(4 * width**2, 1), max(4 * width**2, 1)
            return (1 - share * np.sin(np.pi * f / 2) ** 2) ** (passes / 2)
        return np.exp(-0.5 * (np.pi * width * np.array([f, 2 - f])) ** order).sum(
            axis=0
        )

    return amplitude(frequencies) ** 2 / np.mean(
        amplitude(np.arange(0.5, 64) / 64) ** 2
    )


@cache
def _patch_powers(order: int) -> Floats:
    """The same for each of WIDTHS in the DCT of a patch's side, whose edges leak."""
    covariances = irfft([_response(w, order, np.linspace(0, 1, 65)) for w in WIDTHS])
    lags = np.abs(np.arange(SIDE)[:, None] - np.arange(SIDE))
    cosines = dct(np.eye(SIDE), norm="ortho", axis=0)
    return np.einsum("ki,wij,kj->wk", cosines, covariances[:, lags], cosines)


def fit_smear(survey: Survey, only_if_clear: bool) -> Smear | None:
    """With ``only_if_clear``, None if the spectrum could be that of the picture's texture."""
    powers = survey.powers[np.ptp(survey.values, axis=1) > 0]
    if len(powers) < LEAST_PATCHES:
        return None
    low, usual = np.quantile(powers[:, IS_MIDDLE].mean(axis=1), [0.05, 0.35])
    if only_if_clear and not usual < MOST_UNEVEN * low:
        return None
    flat = _flattest(powers)
    fall = flat[IS_MIDDLE].mean() / flat[FREQUENCY >= 10].mean()
    if only_if_clear and fall < LEAST_FALL:
        return None
    miss, smear = min(_fit_filter(flat, order) for order in ORDERS)
    is_level = flat[FREQUENCY == 1].mean() < LEVEL * flat[IS_MIDDLE].mean()
    is_unlike = is_level and smear.sigma > PLAIN and smear.white < LITTLE_WHITE
    is_clear = (
        miss * usual < (CLEAR if is_unlike else PURE) * low
        and max(smear.widths) < WIDEST
        and smear.sigma > LEAST_STEPS * np.diff(survey.distinct).min(initial=1)
        and smear.white < MOST_WHITE
    )
    if only_if_clear and not is_clear:
        return None
    return smear._replace(sigma=survey.unit * smear.sigma)


def _fit_filter(flat: Floats, order: int) -> tuple[float, Smear]:
    """The mean miss on the scale of logarithms, and the fit: first of one width for either axis
    or both, and then of each in turn."""
    sides, used = _patch_powers(order), FREQUENCY >= 2
    # The highest frequencies may hold next to nothing but the picture, and count less.
    slack = 0.03 * flat[IS_MIDDLE].mean()
    every: Indices = np.arange(len(WIDTHS))
    down, across = np.r_[every, every, 0 * every], np.r_[every, 0 * every, every]
    for turn in range(3):
        shapes = (sides[down, :, None] * sides[across, None, :]).reshape(-1, SIDE**2)
        models = FLOORS[:, None, None] + (1 - FLOORS[:, None, None]) * shapes
        middles = (
            models[..., IS_MIDDLE].mean(axis=-1, keepdims=True)
            / PICTURE[IS_MIDDLE].mean()
        )
        models = models + PICTURE_SHARES[:, None, None, None] * (middles * PICTURE)
        variances = np.mean((flat / models)[..., IS_MIDDLE & ~ON_AXES], axis=-1)
        models *= variances[..., None]
        logs = np.log((flat[used] + slack) / (models[..., used] + slack))
        logs = np.where(ON_AXES[used], np.minimum(logs, MOST_ON_AXES), logs)
        misses = np.sqrt(np.mean(logs * logs, axis=-1))
        best = _, floor, width = np.unravel_index(misses.argmin(), misses.shape)
        widths = float(WIDTHS[down[width]]), float(WIDTHS[across[width]])
        held = np.full_like(every, (down if turn else across)[width])
        down, across = (held, every) if turn else (every, held)
    smear = Smear(float(variances[best]) ** 0.5, widths, order, float(FLOORS[floor]))
    return misses[best], smear


def _flattest(powers: Floats) -> Floats:
    """The mean powers of the flattest patches. Each half of the frequencies is measured on
    the patches that the other half chooses."""
    relative = powers / (np.median(powers[::8], axis=0) + 1e-300)
    count, flat = round(FLAT_SHARE * len(powers)), np.empty(SIDE**2)
    for half in (0, 1):
        judged = relative @ ((half != HALVES) & (FREQUENCY > 0))
        chosen = np.argpartition(judged, count)[:count]
        flat[half == HALVES] = powers[chosen].mean(axis=0)[half == HALVES]
    return flat + 1e-300
