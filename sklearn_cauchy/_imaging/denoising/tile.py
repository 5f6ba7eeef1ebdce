"""A tile's impulses are found by weighing its pixels and predicting them, in turns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter

from ..._typing import Floats, Indices, Mask
from ..patches import shifted_starts
from .noise_mixture import Evidence, Noise, impulse_rates, judge_pixels
from .patch_prediction import PATCH_SIDE, predict_pixels
from .pixel_filters import rank_filter
from .strokes import detail_share

STRIDE = 5
# The patches move between passes, so that no grid is printed on the result.
OFFSETS = ((0, 0), (2, 3), (4, 1), (1, 4), (3, 2))
N_PASSES = len(OFFSETS)
# Channels guide one another only once their impulses are out. An impulse that hit them
# all would otherwise vouch for itself.
FIRST_GUIDED_PASS = 3
# A thin line is a straight run of pixels, all but a few of which stand out alike.
LINE_LENGTH = 9
LINE_BREAKS = 2

# The factors below were tuned on photographs. The penalties come from an estimate that
# has seen the pixel, noise and all, which inflates the predicted variance. Left alone,
# that variance lets noise pass for texture.
VARIANCE_FACTORS = (0.19, 0.19, 0.19, 0.19, 0.32)
SCATTER_FACTOR = 2.0
DOUBT_FACTOR = 0.44
INDECISION_FACTOR = 0.3
# An image with well under this share of impulses gets the benefit of the doubt, most of
# all beside its holes, where the estimate is too smooth. Or its fine texture would be smoothed.
FEW_IMPULSES = 0.01
LENIENCE, LENIENCE_BESIDE_HOLES = 0.4, 10.0

# In a smooth image, patches would only flatten a hole's first guess where under this share
# of the pixels around are known.
NEAR_SHARE = 0.1

# Values are held within this many times the contrast, so that squares cannot overflow.
BOUND = 1e3


class Tile:
    """A part of an image, ``(n_channels, height, width)``, with a contrast of about 1.

    Where ``known`` is False, ``values`` holds a first guess. ``limits`` has a row of
    the lowest and highest observation for each channel, and ``steps`` the least difference
    between two of its values.
    """

    def __init__(
        self,
        values: Floats,
        known: Mask,
        limits: Floats,
        steps: Floats,
        smoothness: Floats | float,
    ) -> None:
        self.values, self.limits = values.astype("f", order="C"), limits.astype("f")
        self.known, self.steps = known, steps
        gaps = np.zeros_like(self.values) if known.all() else local_mean(~known, 3)
        self.mean = _median(self.values, 3)
        self.variance = _first_variance(self.values - self.mean, known, gaps)
        self.variance += _line_contrast(self.values, self.mean) ** 2
        self.lenience = LENIENCE + LENIENCE_BESIDE_HOLES * gaps
        self.guess_share = np.zeros_like(gaps)
        if np.any(smoothness):
            depth = 1 - local_mean(known, 9) / NEAR_SHARE
            self.guess_share += smoothness * depth.clip(0, 1)
        self.variance_factor = np.ones_like(self.values)
        # These three are a Verdict's, except that `detail` has been taken into account: the
        # probability of being a stroke or a star that the mixture took for an impulse.
        self.gain, self.soundness, self.detail = np.zeros((3, *values.shape), "f")
        self.suspicion = (~known).astype("f")
        self.n_passes = 0

    def evidence(self, channel: int) -> Evidence:
        variance = self.variance_factor[channel] * self.variance[channel]
        low, high = self.limits[channel]
        return Evidence(self.values[channel], self.mean[channel], variance, low, high)

    def weigh(self, noises: Sequence[Noise]) -> None:
        for channel, (known, noise) in enumerate(zip(self.known, noises, strict=True)):
            evidence = self.evidence(channel)
            self.gain[channel], soundness, suspicion = judge_pixels(evidence, noise)
            eligible = known & (np.abs(evidence.values) < BOUND)
            above, below = impulse_rates(evidence, noise)
            detail = eligible * detail_share(
                evidence.values,
                evidence.mean,
                noise.sigma,
                suspicion * eligible,
                (above * known, below * known),
            )
            self.detail[channel] = detail * suspicion
            self.suspicion[channel] = np.where(known, (1 - detail) * suspicion, 1)
            soundness += detail * (1 - soundness)
            # Both ends are reached exactly: a sound pixel is returned as it came, and
            # nothing is left of a wild one, however large.
            self.soundness[channel] = known * ((soundness - 1e-3) / 0.998).clip(0, 1)

    def without_impulses(self) -> Floats:
        """The image as it would be with the Gaussian noise alone."""
        return self.mean + self.soundness * (self.values - self.mean)

    def trust_within(self, limits: Floats) -> None:
        """Call the known pixels sound that are within these distances of their predictions."""
        distances = np.abs(self.values - self.mean) / (limits[:, None, None] + 1e-30)
        trust = (self.known * (4 * (1.125 - distances)).clip(0, 1)).astype("f")
        self.soundness = np.maximum(self.soundness, trust)
        self.suspicion = np.minimum(self.suspicion, 1 - trust)

    @cached_property
    def can_show_noise(self) -> Mask:
        """False at clipped pixels, and in parts so flat that neighbours are mostly equal."""
        low, high = self.limits.T[:, :, None, None]
        tied = local_mean(self.values == np.roll(self.values, 1, axis=2), 7)
        return (self.values != low) & (self.values != high) & (tied < 0.5)

    def carried_noise(self) -> Floats:
        """The share of the Gaussian noise's variance that each of those pixels has."""
        return self.soundness**2 * self.can_show_noise

    def run_pass(self, noises: Sequence[Noise], wanted: Mask | None = None) -> None:
        """Predict all the pixels, or those about the ``wanted``, from their last weights."""
        index = self.n_passes
        self.n_passes += 1
        n_channels, *shape = self.values.shape
        tops, lefts = shifted_starts(shape, PATCH_SIDE, STRIDE, OFFSETS[index])
        trust = self.gain * self.soundness
        error = np.where(trust > 0, self.values - self.mean, 0)
        observed, estimate = self.mean + error, self.mean + trust * error
        # The Gaussian noise under which the pixel would be trusted just as far.
        noise = self.variance * (1 - trust) / (trust + 1e-6)
        doubt = (1 - trust) * (self.variance + INDECISION_FACTOR * trust * error**2)
        steps = (-1, 1) if index >= FIRST_GUIDED_PASS else ()
        for channel in range(n_channels):
            guides = {(channel + step) % n_channels for step in steps} - {channel}
            mean, variance, scatter = predict_pixels(
                observed[channel],
                noise[channel],
                estimate[channel],
                DOUBT_FACTOR * doubt[channel],
                estimate[sorted(guides)],
                *_corners(tops, lefts, None if wanted is None else wanted[channel]),
            )
            covered = True if wanted is None else variance > 0
            mean += self.guess_share[channel] * (self.values[channel] - mean)
            variance += SCATTER_FACTOR * scatter
            np.copyto(self.mean[channel], mean, where=covered)
            np.copyto(self.variance[channel], variance, where=covered)
            cleanness = math.exp(-noises[channel].replaced_share() / FEW_IMPULSES)
            factor = VARIANCE_FACTORS[index] * (1 + cleanness * self.lenience[channel])
            np.copyto(self.variance_factor[channel], factor, where=covered)


def _corners(
    tops: Indices, lefts: Indices, wanted: Mask | None
) -> tuple[Indices, Indices]:
    """The rows and columns at which the grid's patches start that hold a wanted pixel."""
    chosen = np.ones((len(tops), len(lefts)), bool)
    if wanted is not None:
        span = np.arange(PATCH_SIDE)
        chosen = (
            wanted[tops[:, None] + span]
            .any(axis=1)[:, lefts[:, None] + span]
            .any(axis=2)
        )
    rows, columns = np.nonzero(chosen)
    return tops[rows], lefts[columns]


def local_mean(images: Floats | Mask, side: int) -> Floats:
    return np.maximum(uniform_filter(images.astype("f"), (1, side, side)), 0)


def _median(images: Floats, side: int) -> Floats:
    square = np.ones((side, side), bool)
    return np.array([rank_filter(p, square, side**2 // 2, "symmetric") for p in images])


def _first_variance(residual: Floats, known: Mask, gaps: Floats) -> Floats:
    """The local variance of the median filter's errors."""
    variance = 1.35 * _median(np.abs(residual), 5) ** 2 + 1e-5
    if known.all():
        return variance
    # Filled holes are smooth and drag that median down, so ask the known pixels too.
    squares = np.where(known, np.minimum(residual**2, 0.01), 0)
    return variance + 5 * gaps * local_mean(squares, 7) / (local_mean(known, 7) + 0.01)


def _line_contrast(values: Floats, median: Floats) -> Floats:
    """How far a thin line stands out from the square median, which erases it."""
    diagonal = np.eye(LINE_LENGTH, dtype=bool)
    row = np.ones((1, LINE_LENGTH), bool)
    contrast = np.zeros_like(values)
    for line in (row, row.T, diagonal, diagonal[::-1]):
        for sign in (1, -1):
            level = [
                rank_filter(sign * p, line, LINE_BREAKS, "reflect") for p in values
            ]
            contrast = np.maximum(contrast, np.array(level) - sign * median)
    return contrast
