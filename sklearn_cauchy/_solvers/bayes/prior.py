"""The prior of the coefficients: how sparse they are, and how much their neighbours say.

A coefficient's log-variance is a linear function of the logarithms of the energy around it, in
windows of several widths and at its parent in a wavelet tree. The coefficient itself is left
out of these, so the evidence gives them weights near 0 if the columns are in no order.

There are two hypotheses: that some coefficients are exactly zero, and that none is. Each is
learnt by itself, and their posteriors are averaged by their evidence.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import correlate1d
from scipy.special import expit

from ..._typing import Floats
from .mixture import Mixture, Observations, Posterior

# The standard deviations of the windows. A signal is at least SPAN times as long as those it
# uses.
WIDTHS, SPAN, PARENT_WIDTH = (1, 3, 9, 27), 2.5, 0.7
# An energy does not fall far below this share of its standard error.
LEAST_ENERGY = 0.5
# The prior precisions of a feature's weight and of the spread, and the spread's centre
WEIGHT_PRECISION, SPREAD_PRECISION, USUAL_SPREAD = 10.0, 2.0, 1.5
# A logarithm that stands for 0
NEVER = -150.0


class Prior:
    """For coefficients of that ``shape``, or None, whose variance is about ``variance``."""

    def __init__(self, shape: tuple[int, ...] | None, variance: float) -> None:
        self.shape = shape or ()
        self.widths = [
            width for width in WIDTHS if SPAN * width < max(self.shape, default=0)
        ]
        count, level = len(self.widths) + bool(self.widths), math.log(variance)
        weights, precisions = (
            [0.0] * count,
            [SPREAD_PRECISION, 0, *[WEIGHT_PRECISION] * count],
        )
        self.sparse = Mixture(
            [-1, NEVER, USUAL_SPREAD, level + 1, *weights], [0.1, 0, *precisions]
        )
        self.dense = Mixture(
            [-NEVER, NEVER, USUAL_SPREAD, level - 1, *weights], [0, 0, *precisions]
        )

    def learn(self, seen: Observations, pace: float) -> Posterior:
        features = self._features(seen)
        first, second = (
            each.learn(seen, features, pace) for each in (self.sparse, self.dense)
        )
        chance = expit(first.evidence - second.evidence)
        weight, curvature, gain, variance, evidence = (
            chance * a + (1 - chance) * b for a, b in zip(first, second, strict=True)
        )
        doubt = (
            chance * (1 - chance) * (first.weight - second.weight) ** 2 * seen.square
        )
        variance += doubt * seen.variance**2
        return Posterior(weight, curvature - doubt, gain, variance, evidence)

    def _features(self, seen: Observations) -> Floats:
        if not self.widths:
            return np.ones((1, len(seen.square)))
        noise = float(np.median(seen.variance))
        trust = seen.counts * np.minimum(noise / seen.variance, 1) ** 2 + 1e-9
        both = np.array([trust * (seen.square - seen.variance), trust]).reshape(
            2, *self.shape
        )
        logs = []
        for width in self.widths:
            sums, size = _window_sums(both, width)
            logs.append(_log_energy(sums - both, noise * (2 / (size - 1)) ** 0.5))
        parents = np.ix_(
            np.arange(2), *(np.arange(length) // 2 for length in self.shape)
        )
        logs.append(_log_energy(_window_sums(both, PARENT_WIDTH)[0][parents], noise))
        return np.array([np.ones(trust.size), *(each - each.mean() for each in logs)])


def _window_sums(values: Floats, width: float) -> tuple[Floats, float]:
    """Along all axes but the first, with a weight of 1 at the centre; and the window's
    effective number of entries."""
    reach = round(3 * width)
    window = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    for axis in range(1, values.ndim):
        values = correlate1d(values, window, axis, mode="constant")
    return values, float(window.sum() ** 2 / (window @ window)) ** (values.ndim - 1)


def _log_energy(sums: Floats, error: float) -> Floats:
    """The logarithm of a weighted mean that noise may have made negative. The inverse
    hyperbolic sine is that logarithm, up to a constant, for a large mean."""
    return np.arcsinh(sums[0] / sums[1] / (2 * LEAST_ENERGY * error)).ravel()
