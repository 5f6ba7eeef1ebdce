"""The tau-scale: as hard to inflate as the MAD, and nearly as steady as the RMS."""

from __future__ import annotations

import numpy as np

from .._design.sample import Sample
from .._typing import Floats
from .loss import CIRCULAR_BIWEIGHT, GAUSSIAN_BIWEIGHT, row_losses
from .scale import GAUSSIAN_MAD, mad_given_ties, weighted_median

# The median modulus of circular Gaussian errors, over their RMS
CIRCULAR_MAD = float(np.log(2)) ** 0.5


def mad(errors: Floats, weights: Floats) -> float:
    return weighted_median(np.abs(errors), weights) / GAUSSIAN_MAD


def biweight_losses(errors: Floats, scale: float) -> Floats:
    """Bounded stand-ins for ``(errors / scale)**2``, with mean 1 for Gaussian errors."""
    with np.errstate(over="ignore"):
        return row_losses(errors / scale, "biweight") / GAUSSIAN_BIWEIGHT


def tau_scale(errors: Floats, weights: Floats, y: Floats) -> float:
    """The root of the mean biweight loss at the MAD of the errors in predicting y."""
    scale = mad_given_ties(errors, weights, np.ascontiguousarray(y, np.float64))
    if scale == 0:
        return 0.0
    mean = (biweight_losses(errors, scale) * weights).sum() / weights.sum()
    return scale * float(mean) ** 0.5


def circular_tau_scale(moduli: Floats, weights: Floats) -> float:
    """The same for complex errors."""
    scale = weighted_median(moduli, weights) / CIRCULAR_MAD
    if scale == 0:
        return 0.0
    mean = np.average(biweight_losses(moduli, scale), weights=weights)
    return scale * float(mean * GAUSSIAN_BIWEIGHT / CIRCULAR_BIWEIGHT) ** 0.5


def target_spread(sample: Sample, y: Floats, *, robust: bool) -> float:
    """The size of what a fit has to explain; positive even if most of y is tied."""
    values, weights = sample.as_real(y[sample.rows].astype(float)), sample.frequency
    if sample.centred:
        values -= weighted_median(values, weights)
    if not values.any():
        return 1.0
    if not robust:
        return float(
            np.hypot.reduce(values * np.sqrt(weights / weights.sum()), initial=0)
        )
    return tau_scale(values, weights, values) or mad(
        values[values != 0], weights[values != 0]
    )
