"""Noise that is smeared over several pixels: white noise through a Gaussian blur, on a white
floor, fitted to the DCT powers of the flattest patches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, irfft

from ..._typing import Floats
from ..denoising.noise_level import FREQUENCY, HALVES, SIDE
from .survey import LEAST_PATCHES, Survey

# The blur's widths that are tried along each axis, in pixels
WIDTHS = np.r_[0, np.geomspace(0.35, 2.5, 17)]
FLAT_SHARE = 0.2
# Noise is taken for white unless its middle frequencies have this many times the power of
# its highest.
LEAST_FALL = 2
# A picture's own spectrum falls too. But it is not the same all over, fits the model less
# closely, and is smoother than any resampling leaves noise.
MOST_UNEVEN, GOOD_FIT, WIDEST = 3, 0.2, 1.7
# It also goes on rising at the lowest frequencies, where noise's levels off. More of that is
# allowed the further the fall is beyond a texture's.
LOW_EXCESS, TEXTURE_FALL = (1.3, 3.0), 7


class Smear(NamedTuple):
    """``widths`` are down and across, and ``white`` is the floor's share of the variance."""

    sigma: float
    widths: tuple[float, float]
    white: float

    def spectrum(self, height: int, width: int) -> Floats:
        """The variance of each DCT coefficient of an image, over ``sigma ** 2``."""
        down, across = (
            _response(blur, np.arange(n) / n)
            for blur, n in zip(self.widths, (height, width), strict=True)
        )
        return self.white + (1 - self.white) * np.outer(down, across)


def _response(width: float, frequencies: Floats) -> Floats:
    """The power that a blur of unit energy passes, at these shares of the highest frequency."""
    taps = np.arange(-10, 11)
    kernel = np.exp(-0.5 * (taps / max(width, 0.01)) ** 2)
    return (np.cos(np.pi * np.outer(frequencies, taps)) @ kernel) ** 2 / (
        kernel @ kernel
    )


def _patch_powers(width: float) -> Floats:
    """The same in the DCT of a patch's side, whose edges leak."""
    covariances = irfft(_response(width, np.linspace(0, 1, 65)))
    lags = np.abs(np.arange(SIDE)[:, None] - np.arange(SIDE))
    cosines = dct(np.eye(SIDE), norm="ortho", axis=0)
    return np.diag(cosines @ covariances[lags] @ cosines.T)


_SIDES = np.array([_patch_powers(width) for width in WIDTHS])
_SHAPES = np.einsum("ai,bj->abij", _SIDES, _SIDES).reshape(-1, SIDE**2)


def fit_smear(survey: Survey, only_if_clear: bool) -> Smear | None:
    """With ``only_if_clear``, None if the spectrum could be that of the picture's texture."""
    powers = survey.powers[np.ptp(survey.values, axis=1) > 0]
    if len(powers) < LEAST_PATCHES:
        return None
    is_middle = (FREQUENCY >= 3) & (FREQUENCY <= 7)
    low, usual = np.quantile(powers[:, is_middle].mean(axis=1), [0.05, 0.35])
    if only_if_clear and not usual < MOST_UNEVEN * low:
        return None
    flat = _flattest(powers)
    fall = flat[is_middle].mean() / flat[FREQUENCY >= 10].mean()
    if only_if_clear and fall < LEAST_FALL:
        return None
    # The highest frequencies may hold next to nothing but the picture, and count less.
    used, slack = FREQUENCY >= 2, 0.03 * flat[is_middle].mean()
    floors = np.r_[0, np.geomspace(1e-3, 0.7, 12)][:, None, None]
    models = (floors + (1 - floors) * _SHAPES).reshape(-1, SIDE**2)
    variances = np.mean(flat[is_middle] / models[:, is_middle], axis=1, keepdims=True)
    misses = np.log((flat[used] + slack) / (variances * models[:, used] + slack))
    best = np.argmin(np.square(misses).mean(axis=1))
    floor, down, across = np.unravel_index(
        best, (len(floors), len(WIDTHS), len(WIDTHS))
    )
    excess = np.mean((flat / (variances[best] * models[best]))[FREQUENCY == 1])
    is_clear = (
        excess < np.clip(fall / TEXTURE_FALL, *LOW_EXCESS)
        and np.square(misses[best]).mean() < GOOD_FIT**2
        and WIDTHS[max(down, across)] < WIDEST
    )
    if only_if_clear and not is_clear:
        return None
    sigma = survey.unit * variances[best, 0] ** 0.5
    return Smear(sigma, (WIDTHS[down], WIDTHS[across]), floors[floor, 0, 0])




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
