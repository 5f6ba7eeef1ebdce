"""The tau-scale: as hard to inflate as the MAD, and nearly as steady as the RMS."""

from __future__ import annotations

import numpy as np

from .._kernels.loss import robust_loss
from .._kernels.scale import weighted_median
from .._typing import Floats
from .sample import Sample

# The mean biweight loss of a standard normal variable, and its MAD.
GAUSSIAN_BIWEIGHT = 0.873699
GAUSSIAN_MAD = 0.6744897501960817


def mad(errors: Floats, weights: Floats) -> float:
    return weighted_median(np.abs(errors), weights) / GAUSSIAN_MAD


def tau_scale(errors: Floats, weights: Floats, scale: float | None = None) -> float:
    """The root of the mean biweight loss at ``scale``, by default the errors' MAD."""
    scale = mad(errors, weights) if scale is None else scale
    if scale == 0:
        return 0.0
    bounded = np.clip(errors, -10 * scale, 10 * scale) / scale
    loss = robust_loss(bounded, weights, "biweight", None, 1.0)
    return scale * float(np.sqrt(loss / weights.sum() / GAUSSIAN_BIWEIGHT))


def target_spread(sample: Sample, y: Floats, *, robust: bool) -> float:
    """The size of what a fit has to explain; positive even if most of y is tied."""
    values, weights = y[sample.rows].astype(np.float64), sample.frequency
    if sample.centred:
        values -= weighted_median(values, weights)
    if not values.any():
        return 1.0
    if not robust:
        return float(np.hypot.reduce(values * np.sqrt(weights / weights.sum()), initial=0))
    return tau_scale(values, weights) or mad(values[values != 0], weights[values != 0])
