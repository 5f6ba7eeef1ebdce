"""Removes Gaussian noise by shrinking groups of like patches, a few times over."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.special import ndtr

from ..._typing import Floats, Indices
from ..patches import shifted_starts
from .noise_level import flat_spectrum
from .patch_groups import find_groups, shrink_groups
from .tile import Tile, local_mean


class Search(NamedTuple):
    """How groups are found. ``penalty`` is in noise variances for each pixel of distance."""

    size: int
    stride: int
    reach: int
    penalty: float


class Pass(NamedTuple):
    """``ridge`` and ``gain`` are shrink_groups'. ``left`` of the last residual is put back."""

    ridge: float
    gain: float
    left: float


# These were tuned on photographs. The first pass has no pilot but the noisy patches.
SIDE = 7
FIRST_SEARCH = Search(size=16, stride=5, reach=12, penalty=0.15)
FIRST_PASS = Pass(0.05, 1.2, 1)
SEARCH = Search(size=32, stride=5, reach=23, penalty=0.25)
PASSES = (Pass(0.46, 0.54, 1), Pass(1.0, 1.03, 0.42), Pass(1.4, 1.4, 0.5))
LEAST_NOISE_LEFT = 0.1
LEAST_NOISE_CARRIED = 0.02
LEAST_FACTOR = 1e-3
# A spot is looked for at this width in pixels, and restored from so many standard errors on.
SPOT_WIDTH = 0.8
LEAST_SPOT_SCORE = 3.5
# Channels share their noise if some mixture of them has under this share of it.
SHARED = 0.6


class Colours(NamedTuple):
    """Mixtures of the noisy channels whose details are uncorrelated, the boldest first."""

    channels: list[int]
    # The channels' noise levels, and an orthogonal matrix with a mixture in each row
    sigmas: Floats
    rotation: Floats
    # Each mixture's noise level: 1, unless the channels share their noise.
    levels: Floats

    def mix(self, images: Floats) -> Floats:
        return np.einsum("mc,cij->mij", self.rotation / self.sigmas, images)

    def unmix(self, mixtures: Floats) -> Floats:
        return np.einsum("mc,mij->cij", self.rotation * self.sigmas, mixtures)

    def mix_variances(self, shares: Floats) -> Floats:
        return np.einsum("mc,cij->mij", self.rotation**2, shares)


def detail_rotation(images: Sequence[Floats]) -> Floats:
    """Rows that mix the channels so that their details are uncorrelated, the boldest first."""
    details = np.hstack(
        [(image - local_mean(image, 7)).reshape(len(image), -1) for image in images]
    )
    _, vectors = np.linalg.eigh(np.einsum("cn,dn->cd", details, details, dtype=float))
    return vectors.T[::-1].astype("f")


def learn_colours(tiles: Sequence[Tile], sigmas: Floats, blind: bool) -> Colours | None:
    """None if no channel has Gaussian noise."""
    channels = np.flatnonzero(sigmas).tolist()
    if not channels:
        return None
    count = len(channels)
    colours = Colours(
        channels, sigmas[channels].astype("f"), np.eye(count, dtype="f"), np.ones(count)
    )
    if count == 1:
        return colours
    images = [tile.without_impulses()[channels] for tile in tiles]
    colours = colours._replace(rotation=detail_rotation(list(map(colours.mix, images))))
    mixtures = zip(*map(colours.mix, images), strict=True)
    carried = zip(
        *(colours.mix_variances(tile.carried_noise()[channels]) for tile in tiles),
        strict=True,
    )
    levels = [spectrum.sigma() for spectrum in map(flat_spectrum, mixtures, carried)]
    if not blind:
        # A level that is given still leaves open whether the channels share their noise.
        mean = np.sqrt(np.mean(np.square(levels)))
        if not (0.5 < mean < 2 and min(levels) < SHARED * mean):
            return colours
        levels = [level / mean for level in levels]
    return colours._replace(levels=np.maximum(levels, 0.01))


def remove_gaussian(
    images: Floats,
    colours: Colours,
    soundness: Floats,
    carried: Floats,
    factors: Floats | float = 1.0,
) -> Floats:
    """The channels of ``colours``, without their white noise. This is the denoiser proper.

    ``soundness`` is 0 at the impulses, which hold a guess. ``carried`` is the share of the
    noise's variance that a pixel has kept, and ``factors`` multiply its level.
    """
    levels, level = colours.levels.astype("f")[:, None, None], colours.levels[0]
    if np.ndim(factors):
        variances = colours.mix_variances(np.square(factors, dtype="f"))
        factors = np.sqrt(local_mean(variances, 3)) + LEAST_FACTOR
    levels, level = levels * factors, level * float(np.mean(factors))
    carried = local_mean(colours.mix_variances(carried), 7)
    sigmas = levels * np.sqrt(carried + LEAST_NOISE_CARRIED)
    noisy = observed = colours.mix(images.astype("f", copy=False))

    def residual(images: Floats, estimate: Floats) -> Floats:
        """It is zero at the impulses, which so take on each new estimate."""
        return colours.mix(soundness * colours.unmix(images - estimate))

    groups = _groups(noisy[0], FIRST_SEARCH, 0, level)
    estimate = _shrink(noisy, None, sigmas, groups, FIRST_PASS)
    groups = _groups(estimate[0], SEARCH, 1, level)
    for step in PASSES:
        noisy = estimate + step.left * residual(noisy, estimate)
        removed = np.sqrt(local_mean((observed - noisy) ** 2, 7)) / levels
        left = sigmas * np.maximum(1 - removed, LEAST_NOISE_LEFT)
        estimate = _shrink(noisy, estimate, left, groups, step)
    estimate[0] += _lost_spots(residual(observed, estimate)[0], levels[0])
    return colours.unmix(estimate)


def _lost_spots(residual: Floats, sigma: Floats) -> Floats:
    """The spots in a residual that are too strong to be noise, such as faint stars."""
    blurred = gaussian_filter(residual, SPOT_WIDTH)
    scores = np.abs(blurred) * float(2 * np.sqrt(np.pi) * SPOT_WIDTH) / sigma
    return maximum_filter((scores - LEAST_SPOT_SCORE).clip(0, 1), 5) * blurred


def undo_clipping(
    mean: Floats, sigma: Floats | float, low: float, high: float
) -> Floats:
    """The level that has this mean once its noise is clipped to the range."""
    depths = np.linspace(0, 5, 100)
    # How far clipping moves a level that lies so many sigmas inside an end
    lifts = np.exp(-(depths**2) / 2) / np.sqrt(2 * np.pi) - depths * ndtr(-depths)
    return mean - sum(
        inward
        * sigma
        * np.interp(inward * (mean - end) / sigma, depths + lifts, lifts, right=0)
        for end, inward in [(low, 1), (high, -1)]
    )


def _groups(plane: Floats, search: Search, offset: int, sigma: float) -> Indices:
    size, stride, reach, penalty = search
    tops, lefts = shifted_starts(plane.shape, SIDE, stride, (offset, offset))
    return find_groups(plane, tops, lefts, SIDE, size, reach, penalty * sigma**2)


def _shrink(
    noisy: Floats,
    pilot: Floats | None,
    sigmas: Floats,
    groups: Indices,
    step: Pass,
) -> Floats:
    pilots = [None] * len(noisy) if pilot is None else pilot
    return np.array(
        [
            shrink_groups(plane, guess, sigma**2, groups, SIDE, step.ridge, step.gain)
            for plane, guess, sigma in zip(noisy, pilots, sigmas, strict=True)
        ]
    )
