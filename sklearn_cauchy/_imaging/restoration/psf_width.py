"""Fits the factor by which a PSF must be stretched, to the blurred picture's spectrum.

The scene's spectrum is taken to be a power law that may differ by direction. Its periodogram
P, averaged over windows, then has the mean V = |H|^2 exp(features @ beta) + noise. Each factor
gets the Whittle likelihood, -sum(log V + P / V), at its best beta and noise. The zeros of a
shake or a defocus decide it sharply. Under a smooth PSF, a soft scene can pass for a wider
blur.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import correlate1d, maximum_filter, minimum_filter

from ..._typing import Floats, Mask
from ..arrays import Image
from ..denoising.pixel_filters import rank_filter

LOG_FACTORS = 0.03 * np.arange(-17, 17)
# Windows have this side, or so many times the PSF's. There are up to so many each way.
SIDE, PSFS_A_SIDE, MOST_WINDOWS = 80, 3, 8
# A smaller picture, or a window with more holes or clipped pixels, shows no width.
LEAST_SIDE, MOST_HOLES = 48, 0.02
# The taper blurs the frequencies of under so many cycles a window.
LOWEST = 2
# The prior on the power law's exponent: that of photographs, its precision, and where
# it gives way to heavy tails, for drawings
SLOPE, SLOPE_PRECISION, SLOPE_REACH = -3, 100, 0.35
# The noise's log power may fall with the frequency. JPEG's falls by about 3, and this is
# little.
WHITE = 0.8
# An impulse is this many median errors from the median around it, beyond the picture's own
# slope.
WILD = 7
N_STEPS = 9
# In units of the dispersion: the PSF stays as it is unless another gains the first of these.
# Costs are divided by the second, since neighbouring frequencies are correlated.
KEEP, TEMPERATURE = 20, 7
# Without zeros to go by, a PSF is never widened, since that would make a soft scene ring. It is
# narrowed beyond this factor only by what is left if the scene is as much sharper than usual.
DOUBT, KEEP_IN_DOUBT = 0.84, 30


def stretched(psf: Floats, factor: float) -> Floats:
    """About its centre. Its light is spread over each pixel as the neighbours suggest."""
    if factor == 1:
        return psf
    for axis, side in enumerate(psf.shape):
        centre, reach = (side - 1) // 2, side // 2
        if np.delete(psf, centre, axis).any():
            totals = np.cumsum(np.insert(psf, 0, 0, axis), axis)
            edges = np.arange(side + 1) - centre - 0.5
            reach = max(math.ceil((reach + 0.5) * factor - 0.5), 1)
            places = ((np.arange(2 * reach + 2) - reach - 0.5) / factor).clip(
                *edges[[0, -1]]
            )
            psf = np.diff(PchipInterpolator(edges, totals, axis)(places), axis=axis)
            # The pixel's own width has been stretched too, which would thicken a thin stroke.
            excess = max(factor**2 - 1, 0) / 24
            sharp = correlate1d(
                psf, [-excess, 1 + 2 * excess, -excess], axis, mode="constant"
            )
            psf = np.where(psf >= 0, sharp.clip(min=0), sharp)
    return psf / psf.sum()


def fit_width(pixels: Image, missing: Mask, psf: Floats) -> float:
    """The posterior mean, or 1 if the picture does not clearly ask for another factor."""
    spectra = _spectra(pixels, missing, psf)
    if spectra is None or not (costs := _whittle(*spectra))[LOG_FACTORS == 0] > KEEP:
        return 1.0
    weights = np.exp(-costs / TEMPERATURE)
    factor = float(np.exp(weights @ LOG_FACTORS / weights.sum()))
    # Once the scene may have a Gaussian blur of its own, only the PSF's zeros tell its width.
    powers, responses, scene, noise = spectra
    sharp = _whittle(
        powers, responses, np.c_[scene, np.exp(2 * scene[:, 1]) / 4], noise
    )
    if sharp[LOG_FACTORS == 0] > KEEP:
        return factor
    if costs[LOG_FACTORS == 0] < KEEP_IN_DOUBT:
        return 1.0
    return min(max(factor, min(DOUBT, factor / DOUBT)), 1)


def _spectra(
    pixels: Image, missing: Mask, psf: Floats
) -> tuple[Floats, Floats, Floats, Floats] | None:
    """The arguments of ``_whittle``."""
    side = min(max(SIDE, PSFS_A_SIDE * max(psf.shape)), *pixels.shape[:2]) // 2 * 2
    if side < max(LEAST_SIDE, np.exp(LOG_FACTORS[-1]) * (max(psf.shape) + 1) + 2):
        return None
    taper = np.outer(*2 * [np.hanning(side + 2)[1:-1]])
    with np.errstate(all="ignore"):
        powers = _periodogram(pixels, missing, taper)
    if not (np.isfinite(powers).all() and np.median(powers) > 0):
        return None
    down, across = np.meshgrid(fftfreq(side), rfftfreq(side), indexing="ij")
    used = np.hypot(down, across) > LOWEST / side
    radii, angles = (
        np.log(10 * np.hypot(down, across)[used]),
        np.arctan2(down, across)[used],
    )
    waves = [wave(k * angles) for k in (2, 4) for wave in (np.cos, np.sin)]
    features = np.column_stack(
        [np.ones(len(radii)), radii, *waves, *(radii * waves[:2])]
    )
    noise = np.c_[np.ones(len(radii)), np.exp(radii) / 4 - 1]
    # The taper smears the spectrum, and so fills in the PSF's zeros.
    lags = irfft2(abs(rfft2(taper, (2 * side, 2 * side))) ** 2) / np.sum(taper**2)
    lags = lags[np.ix_(*2 * [np.r_[: side // 2, -side // 2 : 0]])]
    responses = [
        rfft2(irfft2(abs(rfft2(stretched(psf, factor), taper.shape)) ** 2) * lags).real[
            used
        ]
        for factor in np.exp(LOG_FACTORS)
    ]
    powers = (powers[used] / np.median(powers)).clip(min=1e-12)
    return powers, np.clip(responses, 1e-12, None), features, noise


def _periodogram(pixels: Image, missing: Mask, taper: Floats) -> Floats:
    """Each window counts alike whatever its contrast, so that no single edge decides."""
    side, total = len(taper), np.zeros_like(rfft2(taper).real)
    tops, lefts = (
        np.linspace(
            0,
            n - side,
            min(1 + math.ceil(4 * (n - side) / side), MOST_WINDOWS),
            dtype=int,
        )
        for n in pixels.shape[:2]
    )
    for top, left, channel in product(tops, lefts, range(pixels.shape[2])):
        window = np.s_[top : top + side, left : left + side, channel]
        plane, holes = pixels[window].astype(float), missing[window]
        if holes.mean() > MOST_HOLES:
            continue
        low, middle, high = np.quantile(plane[~holes], [0.01, 0.5, 0.99])
        plane = (
            np.where(holes, 0, (plane - middle) / (high - low))
            .clip(-1e6, 1e6)
            .astype("f")
        )
        medians = rank_filter(plane, np.ones((3, 3), bool), 4, "symmetric")
        errors, slopes = (
            abs(plane - medians),
            maximum_filter(medians, 3) - minimum_filter(medians, 3),
        )
        plane = np.where(
            holes | (errors > WILD * np.median(errors) + slopes), medians, plane
        )
        contrast = sum(np.mean(np.diff(medians[::3, ::3], axis=a) ** 2) for a in (0, 1))
        # Clipping leaves kinks that are sharper than any blur.
        clipped = np.mean((medians == plane.min()) | (medians == plane.max()))
        if high > low and contrast > 0 and clipped < MOST_HOLES:
            total += abs(rfft2((plane - plane.mean()) * taper)) ** 2 / contrast
    return total


def _whittle(powers: Floats, responses: Floats, scene: Floats, noise: Floats) -> Floats:
    """The least negative log-likelihood under each response, by Fisher scoring. ``scene`` and
    ``noise`` are the features of the two log spectra."""
    both, q = np.c_[scene, noise], scene.shape[1]
    own, others = slice(q), slice(q, None)
    beta, is_low = np.zeros((len(responses), both.shape[1])), scene[:, 1] < 0
    levels = np.log(powers[is_low] / responses[:, is_low]) - SLOPE * scene[is_low, 1]
    beta[:, 0], beta[:, 1] = np.median(levels, axis=1), SLOPE
    beta[:, q] = np.log(np.quantile(powers, 0.2))
    products, curvature = (
        both[:, :, None] * both[:, None],
        np.empty((*beta.shape, both.shape[1])),
    )
    for _ in range(N_STEPS):
        signal = responses * np.exp(beta[:, own] @ scene.T)
        means = signal + np.exp(beta[:, others] @ noise.T)
        errors, parts = (
            powers / means - 1,
            ((own, signal / means), (others, 1 - signal / means)),
        )
        pull = np.hstack([(errors * share) @ both[:, part] for part, share in parts])
        for (rows, first), (columns, second) in product(parts, parts):
            curvature[:, rows, columns] = np.tensordot(
                first * second, products[:, rows, columns], 1
            )
        rarity = 1 + ((beta[:, 1] - SLOPE) / SLOPE_REACH) ** 2
        pull[:, 1] -= SLOPE_PRECISION / rarity * (beta[:, 1] - SLOPE)
        curvature[:, 1, 1] += SLOPE_PRECISION / rarity
        # The ridge holds what the data say nothing about, such as noise under a sharp picture.
        steps = np.linalg.solve(curvature + np.eye(both.shape[1]), pull[..., None])
        beta += steps[..., 0].clip(-1, 1)
    costs = np.sum(np.log(means) + errors, axis=1)
    costs += SLOPE_PRECISION * SLOPE_REACH**2 * np.log(rarity) / 2
    # A scene unlike the model carries less weight, and so does noise that is not white.
    best = costs.argmin()
    dispersion = np.mean(errors[best] ** 2) * (1 + (beta[best, -1] / WHITE) ** 2)
    return np.asarray((costs - costs[best]) / dispersion)
