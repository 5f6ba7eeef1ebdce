"""A mixture model of pixel noise, learnt from the errors of predicted pixels.

A pixel is either the truth plus Gaussian noise of one of several widths (zero among
them), or it is replaced: by a wild value, a uniform one, the lowest or the highest.
Scale mixtures of Gaussians include the Cauchy and every other symmetric stable law.
All values are in units of the image's contrast.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._typing import Floats

NOISE_VARIANCES = np.array([0, 0.01, 0.025, 0.06, 0.16, 0.4]) ** 2
N_GAUSSIANS = len(NOISE_VARIANCES)
N_COMPONENTS = N_GAUSSIANS + 4
WILD = N_GAUSSIANS
LEAST_WILD_SHARE = 1e-6
EVEN_SHARES = np.full(N_COMPONENTS, 1 / N_COMPONENTS)
# A prediction's own error has heavy tails too: (multiple of its variance, probability).
# Without them every sharp detail would count as noise.
PREDICTION_ERRORS = ((1, 0.78), (4, 0.2), (25, 0.02))
# A pixel predicted within reach of an end of the range is taken to lie some standard
# errors beyond it. Otherwise saturated regions would be likeliest as salt or pepper.
SATURATION = 2.5
SATURATION_REACH = 0.1
EM_STEPS = 20
NEGLIGIBLE_SHARE = 1e-7


class Evidence(NamedTuple):
    """Observed ``values`` against predictions made without them."""

    values: Floats
    mean: Floats
    variance: Floats
    # The range of the observations. One at either end may have been clipped there.
    low: float
    high: float


def learn_shares(evidence: Evidence, start: Floats) -> Floats:
    """The probability of each component, by EM from ``start``."""
    if not evidence.values.size:
        return start
    gaussians = [_gaussian(evidence, noise)[0] for noise in NOISE_VARIANCES]
    likelihoods = np.array(gaussians + _replacements(evidence))
    # EM cannot revive a share that has reached zero.
    shares = 0.98 * start + 0.02 * EVEN_SHARES
    for _ in range(EM_STEPS):
        # einsum, unlike BLAS, sums in the same order on any number of threads.
        total = np.einsum("k,kn->n", shares, likelihoods)
        shares = shares * np.einsum("kn,n->k", likelihoods, 1 / total) / len(total)
    # A rare wild pixel may lie outside the part of the image that was read.
    shares[WILD] = max(shares[WILD], LEAST_WILD_SHARE)
    return shares


def replaced_share(shares: Floats) -> float:
    """The probability that a pixel says nothing about the truth."""
    return float(shares[N_GAUSSIANS:].sum())


def pixel_trust(evidence: Evidence, shares: Floats) -> Floats:
    """How far, from 0 to 1, each posterior mean lies from prediction to observation."""
    total = np.zeros_like(evidence.values)
    trusted = np.zeros_like(total)
    for share, noise in zip(shares[:N_GAUSSIANS], NOISE_VARIANCES, strict=True):
        if share > NEGLIGIBLE_SHARE:
            likelihood, kept = _gaussian(evidence, noise)
            total += share * likelihood
            trusted += share * kept
    for share, likelihood in zip(
        shares[N_GAUSSIANS:], _replacements(evidence), strict=True
    ):
        total += share * likelihood
    # Both ends are reached exactly: a sound pixel is returned as it came, and nothing
    # is left of a wild one, however large.
    return np.clip((trusted / total - 1e-3) / (1 - 2e-3), 0, 1)


def _gaussian(evidence: Evidence, noise: float) -> tuple[Floats, Floats]:
    """The likelihood under Gaussian noise, and its product with the Wiener gain."""
    values, mean, variance, low, high = evidence
    error = values - mean
    clipped = np.nonzero(((values == low) | (values == high)) & (low < high))
    inward = np.where(values[clipped] == low, error[clipped], -error[clipped])
    saturation = SATURATION * np.exp(-((inward / SATURATION_REACH) ** 2))
    exponent = -0.5 * error**2
    likelihood, kept = np.zeros_like(error), np.zeros_like(error)
    for multiple, probability in PREDICTION_ERRORS:
        precision = 1 / (multiple * variance + noise)
        root = np.sqrt(precision)
        # The bound keeps exp off its slow path for results that underflow.
        term = np.exp(np.maximum(exponent * precision, -200))
        term *= root * (probability / np.sqrt(2 * np.pi))
        gain = 1 - noise * precision
        margin = inward * root[clipped] + saturation * np.sqrt(gain[clipped])
        term[clipped] = probability * ndtr(margin)
        likelihood += term
        kept += term * gain
    return likelihood, kept


def _replacements(evidence: Evidence) -> list[Floats]:
    values, mean, _, low, high = evidence
    wild = 1 / (np.pi * (1 + (values - mean) ** 2))
    uniform = ((values > low) & (values < high)) / max(high - low, 1e-3)
    return [wild, uniform, 1.0 * (values == low), 1.0 * (values == high)]
