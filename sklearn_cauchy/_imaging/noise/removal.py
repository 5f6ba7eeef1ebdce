"""Removes noise that is not white and even, by repeated calls of the denoiser for such noise.

Images are ``(n_channels, height, width)``, in a tile's units.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.fft import dctn, idctn
from scipy.ndimage import gaussian_filter, zoom

from ..._typing import Floats
from ..denoising.group_passes import SIDE
from ..denoising.hole_filling import halve
from ..denoising.tile import local_mean
from .stabilisers import Stabiliser

# From images and their noise, as a multiple of the nominal one: the images without it
Denoiser = Callable[[Floats, Floats | float], Floats]

# The tangent is taken at a blurred estimate, which must not know the pixel's own noise.
TANGENT_BLUR = 0.7
# The last pass sees a share of the observation, and the coarse estimate for the rest. That
# share is a half where the level is the root of this many times its noise, and never below
# the next.
EVEN_ODDS, LEAST_SHARE = 3, 0.2
# It rises where the coarse estimate misses by over this many noise variances.
CLEAR_MISS = 2.5
# Light that is still lost, as it is under one photon a pixel, is put back over this width.
FLUX_BLUR = 10
# The splitting starts at this multiple of the noise's level and falls to the next, in so many
# steps. The data outweigh the estimate where their noise is under COUPLING times a step's.
FIRST_LEVEL, LAST_LEVEL, N_STEPS, COUPLING = 1.9, 0.18, 4, 9.0


def remove_following(
    denoise: Denoiser, values: Floats, stabiliser: Stabiliser
) -> Floats:
    """For images in the user's units, and a denoiser that works in the stabiliser's.

    The means of 2 x 2 blocks, which are less noisy and less skewed, are denoised first.
    """
    if min(values.shape[1:]) < 2 * SIDE:
        return _first_estimate(denoise, values, stabiliser)
    means = halve(values, np.ones_like(values))[0]
    coarse = _first_estimate(denoise, means, stabiliser.averaged(4))
    estimate = zoom(coarse, (1, 2, 2), order=1, mode="nearest", grid_mode=True)
    estimate = estimate[:, : values.shape[1], : values.shape[2]]
    misses = local_mean(((values - estimate) * stabiliser.slope(estimate)) ** 2, 5)
    odds = stabiliser.signal_to_noise(estimate) ** 2 / EVEN_ODDS
    odds = np.maximum(odds, misses / CLEAR_MISS - 1)
    share = np.maximum(1 - 1 / (1 + odds), LEAST_SHARE)
    estimate = _on_tangent(denoise, values, stabiliser, estimate, share)
    return estimate + gaussian_filter(values - estimate, (0, FLUX_BLUR, FLUX_BLUR))


def _first_estimate(
    denoise: Denoiser, values: Floats, stabiliser: Stabiliser
) -> Floats:
    estimate = stabiliser.backward(denoise(stabiliser.forward(values), 1.0))
    return _on_tangent(denoise, values, stabiliser, estimate, 1.0)


def _on_tangent(
    denoise: Denoiser,
    values: Floats,
    stabiliser: Stabiliser,
    estimate: Floats,
    share: Floats | float,
) -> Floats:
    """The mean of a curved transform is biased. That of its tangent at the estimate is not."""
    anchor = gaussian_filter(estimate, (0, TANGENT_BLUR, TANGENT_BLUR))
    height, slope = stabiliser.forward(anchor), stabiliser.slope(anchor)
    mixed = estimate + share * (values - estimate)
    noise = share * slope * stabiliser.spread(anchor)
    return anchor + (denoise(height + slope * (mixed - anchor), noise) - height) / slope


def remove_correlated(denoise: Denoiser, observed: Floats, spectra: Floats) -> Floats:
    """Half-quadratic splitting: each frequency is taken from the data as far as its noise,
    ``spectra``, is below a falling level, and the result is denoised at that level."""
    data = dctn(observed, axes=(1, 2))
    estimate = denoise(observed, FIRST_LEVEL)
    for level in np.geomspace(FIRST_LEVEL, LAST_LEVEL, N_STEPS):
        trust = COUPLING * level**2 / (COUPLING * level**2 + spectra)
        change = trust * (data - dctn(estimate, axes=(1, 2)))
        estimate = denoise(estimate + idctn(change, axes=(1, 2)), level)
    return estimate
