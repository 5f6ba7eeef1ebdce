"""Differences between neighbouring pixels, on planes that wrap around as the FFT's do."""

from __future__ import annotations

import numpy as np
from scipy.fft import fftfreq, rfftfreq

from ..._typing import Floats


def gradient(planes: Floats) -> Floats:
    """The steps down and across, as ``(2, n_planes, height, width)``."""
    steps = np.empty((2, *planes.shape), planes.dtype)
    for out, source in zip(_both_ways(*steps), _both_ways(planes, planes), strict=True):
        np.subtract(source[:, 1:], source[:, :-1], out[:, :-1])
        np.subtract(source[:, 0], source[:, -1], out[:, -1])
    return steps


def gradient_adjoint(steps: Floats) -> Floats:
    planes = -steps[0]
    planes -= steps[1]
    for out, source in zip(_both_ways(planes, planes), _both_ways(*steps), strict=True):
        out[:, 1:] += source[:, :-1]
        out[:, 0] += source[:, -1]
    return planes


def without_seam(steps: Floats) -> Floats:
    """Zeroes, in place, the steps from the last row and column to the first."""
    steps[0, :, -1] = steps[1, :, :, -1] = 0
    return steps


def lengths(steps: Floats) -> Floats:
    """One for all the planes, so that an edge in one of them excuses it in the others."""
    return np.sqrt(np.einsum("dcij,dcij->ij", steps, steps) / steps.shape[1])


def gradient_spectrum(height: int, width: int) -> Floats:
    """The factors by which gradient_adjoint(gradient(.)) multiplies rfft2's frequencies."""
    down, across = (np.sin(np.pi * f) ** 2 for f in (fftfreq(height), rfftfreq(width)))
    return 4 * np.add.outer(down, across).astype("f")


def _both_ways(down: Floats, across: Floats) -> tuple[Floats, Floats]:
    return down, across.swapaxes(1, 2)
