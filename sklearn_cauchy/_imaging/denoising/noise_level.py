"""The level of white Gaussian noise, read from the flattest patches of an image.

Half of a patch's DCT coefficients say how flat it is, and the other half are measured.
White noise is independent between the halves, so choosing flat patches biases nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, dctn

from ..._typing import Floats

SIDE = 8
STRIDE = 3
FLAT_SHARE = 0.15
# Fewer patches than this give too rough a figure, so a small image lends more of its own.
LEAST_PATCHES = 60
# A picture's own spectrum falls, and noise's does not. This share of the fall from the
# middle frequencies to the highest is taken to be still to come: as a rule, and at worst.
LIKELY_FALL = 0.3
STEEPEST_FALL = 0.5
# Noise is plain from this share of the picture's range on.
PLAIN = 0.015
# Fainter noise is told from the picture's own grain by being white, and by giving the median
# patch most of its power at the highest frequencies. The two ratios, which are 1 for noise
# alone, may have this product, or up to the second as the noise nears PLAIN.
PURITY = (3.5, 10)
# The first may be this much by itself. And in whole numbers, noise of under so many steps is
# the grain that any photograph has.
WHITE, LEAST_STEPS = 2.1, 2.7
# Where a share s of the pixels is neither clipped nor filled in, about s to this power of the
# noise's variance is left.
NOISE_EXPONENT = 1.5
LEAST_NOISE_LEFT = 0.07
# In a picture that is flat nearly everywhere, the few busy patches are where strokes cross.
LEAST_LIVE_SHARE = 0.1
# Single precision cannot work with less noise than this share of the contrast.
LEAST_SIGMA = 1e-5


@lru_cache(8)
def _bands(shape: tuple[int, ...]) -> Floats | None:
    """Takes a patch's squared coefficients to the mean of each band in each half. None if the
    patch is too small for that. Frequencies are in the units of an 8 x 8 patch."""
    places = np.indices(shape).reshape(len(shape), -1)
    frequency = 2 * SIDE / len(shape) * (1 / np.array(shape)) @ places
    bands = [frequency >= 3, (frequency >= 5) & (frequency <= 7), frequency >= 10]
    halves = (places[0] + (places // 2).sum(axis=0)) % 2
    means = np.array([b & (half == halves) for half in (0, 1) for b in bands], "f").T
    return means / means.sum(axis=0) if means.any(axis=0).all() else None


_COSINES = dct(np.eye(SIDE, dtype=np.float32), norm="ortho", axis=0)
_ROWS, _COLUMNS = np.indices((SIDE, SIDE)).reshape(2, -1)
FREQUENCY = _ROWS + _COLUMNS
# Lines and edges along either axis, centred or not, must show in both halves.
HALVES = (_ROWS + _ROWS // 2 + _COLUMNS // 2) % 2
ATOMS = np.kron(_COSINES, _COSINES).T


class Spectrum(NamedTuple):
    """The power of the flattest patches at the middle and the highest frequencies, and
    that of the median patch at the highest."""

    middle: float
    high: float
    usual_high: float = 0.0

    def sigma(self, fall: float = LIKELY_FALL) -> float:
        # A fine pattern may lift the highest frequencies, but noise lifts them all.
        floor = min(self.high, self.middle)
        return max(floor - fall * (self.middle - floor), 0) ** 0.5


def flat_spectrum(planes: Sequence[Floats], kept: Sequence[Floats]) -> Spectrum:
    """``kept`` is 0 where a pixel was clipped or filled in, and 1 where it has its noise."""
    patches, shares = _patches(planes), _patches(kept).mean(axis=1) ** NOISE_EXPONENT
    # Saturated or blank parts are the flattest of all, and say nothing about the rest.
    live = shares > max(0.5 * np.median(shares), LEAST_NOISE_LEFT)
    if live.mean() < LEAST_LIVE_SHARE:
        return Spectrum(0.0, 0.0)
    means = _bands((SIDE, SIDE))
    return _flattest(np.square(patches[live] @ ATOMS) @ means / shares[live, None])


def patch_sigma(patches: Floats, shape: tuple[int, ...]) -> float | None:
    """The level of the noise in flattened patches of any shape; None if they are too small."""
    if (means := _bands(shape)) is None:
        return None
    coefs = dctn(
        patches.reshape(-1, *shape), axes=range(1, len(shape) + 1), norm="ortho"
    )
    return _flattest(np.square(coefs).reshape(len(patches), -1) @ means).sigma()


def _flattest(powers: Floats) -> Spectrum:
    halves = powers.reshape(len(powers), 2, -1).transpose(1, 0, 2)
    count = max(round(FLAT_SHARE * len(powers)), LEAST_PATCHES)
    bands = [
        measured[np.argsort(judge[:, 0])[:count], 1:].mean(axis=0)
        for judge, measured in (halves, halves[::-1])
    ]
    middle, high = np.mean(bands, axis=0).tolist()
    return Spectrum(middle, high, float(np.median(halves[:, :, 2].mean(axis=0))))


def visible_sigma(
    planes: Sequence[Floats], kept: Sequence[Floats], step: float
) -> float:
    """The noise's standard deviation, or 0 if it could be the picture's own texture or grain.
    ``step`` is the least difference between two of its values."""
    spectrum = flat_spectrum(planes, kept)
    some = np.concatenate([plane[::STRIDE, ::STRIDE].ravel() for plane in planes])
    span = np.ptp(np.quantile(some, [0.002, 0.998]))
    allowed = max(
        PURITY[0], PURITY[1] * min(spectrum.sigma() / (PLAIN * span + 1e-30), 1)
    )
    is_pure = spectrum.middle * spectrum.usual_high < allowed * spectrum.high**2
    is_pure &= spectrum.middle < WHITE * spectrum.high
    is_everywhere = is_pure and spectrum.sigma() > max(LEAST_STEPS * step, LEAST_SIGMA)
    is_plain = spectrum.sigma(STEEPEST_FALL) > PLAIN * span
    return spectrum.sigma() if is_plain or is_everywhere else 0.0


def _patches(planes: Sequence[Floats]) -> Floats:
    views = (sliding_window_view(p, (SIDE, SIDE))[::STRIDE, ::STRIDE] for p in planes)
    return np.concatenate([view.reshape(-1, SIDE**2) for view in views], dtype="f")
