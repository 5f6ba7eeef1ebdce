"""Changes of units under which noise that follows the signal has a variance of about 1.

They have numbers for each channel, and can be undone exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import polygamma

from ..._typing import Floats

# Anscombe's constant, which evens out the variance of small counts
LIFT = 3 / 8


class Root(NamedTuple):
    """For a variance of ``gain * (level - zero)``: photon counts, with any read noise."""

    gain: Floats
    zero: Floats

    def forward(self, values: Floats) -> Floats:
        counts = (values - self.zero) / self.gain
        return (
            2 * np.sqrt(np.maximum(counts, 0) + LIFT)
            + np.minimum(counts, 0) / LIFT**0.5
        )

    def backward(self, roots: Floats) -> Floats:
        below = np.minimum(roots - 2 * LIFT**0.5, 0)
        counts = ((roots - below) / 2) ** 2 - LIFT + below * LIFT**0.5
        return self.zero + self.gain * counts

    def averaged(self, count: int) -> Root:
        return self._replace(gain=self.gain / count)

    def slope(self, levels: Floats) -> Floats:
        counts = np.maximum((levels - self.zero) / self.gain, 0)
        return 1 / (self.gain * np.sqrt(counts + LIFT))

    def spread(self, levels: Floats) -> Floats:
        return self.gain * np.sqrt(np.maximum((levels - self.zero) / self.gain, 0))

    def signal_to_noise(self, levels: Floats) -> Floats:
        return self.spread(levels) / self.gain


class Logarithm(NamedTuple):
    """For a variance of ``level ** 2 / looks``: speckle. It is linear below ``floor``."""

    looks: Floats
    floor: Floats

    @property
    def _width(self) -> Floats:
        return np.sqrt(polygamma(1, self.looks))

    def forward(self, values: Floats) -> Floats:
        ratios = values / self.floor
        return (np.log(np.maximum(ratios, 1)) + np.minimum(ratios - 1, 0)) / self._width

    def backward(self, logs: Floats) -> Floats:
        logs = logs * self._width
        return self.floor * (np.exp(logs.clip(0, 700)) + np.minimum(logs, 0))

    def averaged(self, count: int) -> Logarithm:
        return self._replace(looks=self.looks * count)

    def slope(self, levels: Floats) -> Floats:
        return 1 / (self._width * np.maximum(levels, self.floor))

    def spread(self, levels: Floats) -> Floats:
        return np.maximum(levels, 0) / np.sqrt(self.looks)

    def signal_to_noise(self, levels: Floats) -> Floats:
        return np.sqrt(self.looks)


Stabiliser = Root | Logarithm
