"""Alternates between weighing pixels and predicting them from their patches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter, rank_filter, uniform_filter

from .._typing import Floats, Indices, Mask
from .noise_mixture import (
    EVEN_SHARES,
    Evidence,
    learn_shares,
    pixel_trust,
    replaced_share,
)
from .patch_prediction import PATCH_SIDE, predict_pixels

STRIDE = 5
# The patches move between passes, so that no grid is printed on the result.
OFFSETS = ((0, 0), (2, 3), (4, 1), (1, 4), (3, 2))
# Channels guide one another only once their impulses are out. An impulse that hit them
# all would otherwise vouch for itself.
FIRST_GUIDED_PASS = 3
# A thin line is a straight run of pixels, all but a few of which stand out alike.
LINE_LENGTH = 9
LINE_BREAKS = 2
# Learning the noise reads every so many pixels.
LEARNING_STEP = 3

# The factors below were tuned on photographs. The penalties come from an estimate that
# has seen the pixel, noise and all, which inflates the predicted variance. Left alone,
# that variance lets noise pass for texture.
VARIANCE_FACTORS = (0.19, 0.19, 0.19, 0.19, 0.32)
SCATTER_FACTOR = 2.0
DOUBT_FACTOR = 0.44
INDECISION_FACTOR = 0.3
# An image with well under this share of impulses gets the benefit of the doubt, most of
# all beside its holes, where the estimate is too smooth.
FEW_IMPULSES = 0.01
LENIENCE = 0.4
LENIENCE_BESIDE_HOLES = 10.0

# The noise mixture's shares, for each weighing and each channel.
Schedule = list[list[Floats]]


class Tile:
    """A part of an image, ``(n_channels, height, width)``, with a contrast of about 1.

    Where ``known`` is False, ``values`` holds a first guess. ``limits`` has a row of
    the lowest and highest observation for each channel.
    """

    def __init__(self, values: Floats, known: Mask, limits: Floats) -> None:
        self.values, self.known, self.limits = values, known, limits
        self.gaps = _local_mean(1.0 - known, 3)
        self.mean = median_filter(values, (1, 3, 3))
        self.variance = _first_variance(values - self.mean, known, self.gaps)
        self.variance += _line_contrast(values, self.mean) ** 2
        self.variance_factor = np.ones_like(values)
        self.trust = np.zeros_like(values)
        self.n_passes = 0

    def evidence(self, channel: int) -> Evidence:
        variance = self.variance_factor[channel] * self.variance[channel]
        low, high = self.limits[channel]
        return Evidence(self.values[channel], self.mean[channel], variance, low, high)

    def weigh(self, shares: Sequence[Floats]) -> None:
        for channel, known in enumerate(self.known):
            trust = pixel_trust(self.evidence(channel), shares[channel])
            self.trust[channel] = known * trust

    def run_pass(self, shares: Sequence[Floats]) -> None:
        index = self.n_passes
        self.n_passes += 1
        self.weigh(shares)
        self._predict(index)
        for channel, gaps in enumerate(self.gaps):
            cleanness = np.exp(-replaced_share(shares[channel]) / FEW_IMPULSES)
            lenience = cleanness * (LENIENCE + LENIENCE_BESIDE_HOLES * gaps)
            self.variance_factor[channel] = VARIANCE_FACTORS[index] * (1 + lenience)

    def _predict(self, index: int) -> None:
        n_channels, height, width = self.values.shape
        tops, lefts = map(_patch_starts, (height, width), OFFSETS[index])
        trust = self.trust
        error = np.where(trust > 0, self.values - self.mean, 0)
        observed, estimate = self.mean + error, self.mean + trust * error
        # The Gaussian noise under which the pixel would be trusted just as far.
        noise = self.variance * (1 - trust) / (trust + 1e-6)
        doubt = (1 - trust) * (self.variance + INDECISION_FACTOR * trust * error**2)
        steps = (-1, 1) if index >= FIRST_GUIDED_PASS else ()
        for channel in range(n_channels):
            guides = {(channel + step) % n_channels for step in steps} - {channel}
            self.mean[channel], variance, scatter = predict_pixels(
                observed[channel],
                noise[channel],
                estimate[channel],
                DOUBT_FACTOR * doubt[channel],
                estimate[sorted(guides)],
                tops,
                lefts,
            )
            self.variance[channel] = variance + SCATTER_FACTOR * scatter


def learn_schedule(tiles: Sequence[Tile]) -> Schedule:
    """Denoise the tiles together, and record the noise that they show at each pass."""
    schedule = [_learn(tiles, [EVEN_SHARES] * len(tiles[0].values))]
    for _ in OFFSETS:
        for tile in tiles:
            tile.run_pass(schedule[-1])
        schedule.append(_learn(tiles, schedule[-1]))
    return schedule


def denoise(tile: Tile, schedule: Schedule) -> tuple[Floats, Floats]:
    """Each pixel's prediction, and the weight of its observation against that."""
    for shares in schedule[tile.n_passes : -1]:
        tile.run_pass(shares)
    tile.weigh(schedule[-1])
    return tile.mean, tile.trust


def _learn(tiles: Sequence[Tile], starts: Sequence[Floats]) -> list[Floats]:
    shares = []
    for channel, start in enumerate(starts):
        parts = [np.array(t.evidence(channel)[:3])[:, t.known[channel]] for t in tiles]
        values, mean, variance = np.hstack(parts)[:, ::LEARNING_STEP].copy()
        low, high = tiles[0].limits[channel]
        shares.append(learn_shares(Evidence(values, mean, variance, low, high), start))
    return shares


def _first_variance(residual: Floats, known: Mask, gaps: Floats) -> Floats:
    """The local variance of the median filter's errors."""
    variance = 1.35 * median_filter(np.abs(residual), (1, 5, 5)) ** 2 + 1e-5
    # Filled holes are smooth and drag that median down, so ask the known pixels too.
    squares = np.where(known, np.minimum(residual**2, 0.01), 0)
    among_known = _local_mean(squares, 7) / (_local_mean(1.0 * known, 7) + 0.01)
    return variance + 5 * gaps * among_known


def _line_contrast(values: Floats, median: Floats) -> Floats:
    """How far a thin line stands out from the square median, which erases it."""
    diagonal = np.eye(LINE_LENGTH, dtype=bool)
    row = np.ones((1, LINE_LENGTH), bool)
    contrast = np.zeros_like(values)
    for line in (row, row.T, diagonal, diagonal[::-1]):
        least, most = (
            rank_filter(values, rank, footprint=line[None], mode="mirror")
            for rank in (LINE_BREAKS, -1 - LINE_BREAKS)
        )
        contrast = np.maximum(contrast, np.maximum(least - median, median - most))
    return contrast


def _local_mean(images: Floats, side: int) -> Floats:
    return np.maximum(uniform_filter(images, (1, side, side)), 0)


def _patch_starts(length: int, offset: int) -> Indices:
    starts = np.arange(offset - STRIDE, length, STRIDE, dtype=np.intp)
    return np.unique(starts.clip(0, length - PATCH_SIDE))
