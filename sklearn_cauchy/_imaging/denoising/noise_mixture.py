"""A mixture model of pixel noise, learnt from the errors of predicted pixels.

A sound pixel is the truth plus Gaussian noise of width sigma, which may be zero. Another
has Gaussian noise of one of several greater widths, or it is replaced: by a wild value, a
uniform one, the lowest or the highest. Scale mixtures of Gaussians include the Cauchy and
every other symmetric stable law. All values are in units of the image's contrast.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Mask
from .pixel_filters import normal_likelihoods

# The first width stands for sigma. Those that are under twice sigma are not told from it.
NOISE_WIDTHS = np.array([0, 0.01, 0.025, 0.06, 0.16, 0.4])
N_GAUSSIANS = len(NOISE_WIDTHS)
N_COMPONENTS = N_GAUSSIANS + 4
WILD, UNIFORM, LOWEST, HIGHEST = range(N_GAUSSIANS, N_COMPONENTS)
# Narrower noise is never called an impulse.
LEAST_IMPULSE_WIDTH = 0.1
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


class Evidence(NamedTuple):
    """Observed ``values`` against predictions made without them."""

    values: Floats
    mean: Floats
    variance: Floats
    # The range of the observations. One at either end may have been clipped there.
    low: float
    high: float


class Noise(NamedTuple):
    sigma: float
    shares: Floats
    # The shares of the lowest and the highest value among pixels with no neighbour like them
    lone: Floats = np.zeros(2)

    def replaced_share(self) -> float:
        """The probability that a pixel says nothing about the truth."""
        return float(self.shares[WILD:].sum())

    def first_impulse(self) -> int:
        """The components from this one on stand out from the noise of most pixels."""
        cumulated = self.shares[:N_GAUSSIANS].cumsum()
        usual = NOISE_WIDTHS[np.searchsorted(cumulated, cumulated[-1] / 2)]
        return int(np.searchsorted(NOISE_WIDTHS, max(LEAST_IMPULSE_WIDTH, 2 * usual)))


class Verdict(NamedTuple):
    """What the mixture makes of each pixel. All three run from 0 to 1."""

    # How far the posterior mean would lie from prediction to observation if it were sound
    gain: Floats
    # How far it does lie, as a share of that
    soundness: Floats
    # The probability that it is an impulse
    suspicion: Floats


def learn_shares(
    evidence: Evidence, counts: Floats, quiet: Mask, start: Noise
) -> Floats:
    """The probability of each component, with each pixel counted so many times.

    Two things would mislead plain EM. Salt on white paper cannot be seen, so it could
    call all the paper salt: ``start.lone`` bounds the last two shares. And dense detail
    looks like wide noise, but noise would strike the ``quiet`` pixels just as often.
    """
    if not counts.any():
        return start.shares
    components, likelihoods, _ = _likelihoods(evidence, start.sigma)
    # EM cannot revive a share that has reached zero. Widths that sigma now covers join it.
    first = (0.98 * start.shares + 0.02 * EVEN_SHARES).astype("f")
    first[0] += 1 - first[components].sum()
    # Without Gaussian noise nothing but an impulse leaves a pixel alone at an end.
    least_at_ends = 0 if start.sigma else start.lone / 2

    def maximise(likelihoods: Floats, counts: Floats) -> Floats:
        found = first[components]
        counts = counts / counts.sum()
        for _ in range(EM_STEPS):
            # einsum, unlike BLAS, sums in the same order on any number of threads.
            total = np.einsum("k,kn->n", found, likelihoods)
            found *= np.einsum("kn,n->k", likelihoods, counts / total)
            found[-2:] = found[-2:].clip(least_at_ends, 2 * start.lone)
            found = np.maximum(found / found.sum(), 1e-10)
        shares = np.zeros(N_COMPONENTS)
        shares[components] = found
        return shares

    shares = maximise(likelihoods, counts)
    if (n_quiet := counts[quiet].sum()) > 0:
        calm = maximise(likelihoods.compress(quiet, axis=1), counts[quiet])
        wide = slice(Noise(start.sigma, calm).first_impulse(), UNIFORM)
        for kind in (wide, UNIFORM):
            bound = 2 * calm[kind].sum() + 5 / n_quiet
            shares[kind] *= min(bound / shares[kind].sum(), 1)
        shares[0] += max(1 - shares.sum(), 0)
    # A rare wild pixel may lie outside the part of the image that was read.
    shares[WILD] = max(shares[WILD], LEAST_WILD_SHARE)
    return shares


def judge_pixels(evidence: Evidence, noise: Noise) -> Verdict:
    components, likelihoods, kept = _likelihoods(evidence, noise.sigma)
    shares = noise.shares[components].astype(np.float32)
    is_impulse = np.array(components) >= noise.first_impulse()
    weights = np.array([shares, shares * is_impulse])
    total, impulses = np.einsum("ck,kij->cij", weights, likelihoods)
    gain = np.minimum(kept[0] / likelihoods[0], 1)
    trust = np.einsum("k,kij->ij", shares[: len(kept)], kept) / total
    return Verdict(gain, trust / gain, impulses / total)


def impulse_rates(evidence: Evidence, noise: Noise) -> tuple[Floats, Floats]:
    """The probabilities of an impulse above each prediction, and of one below it."""
    _, mean, _, low, high = evidence
    shares = noise.shares.tolist()
    pepper, salt = np.maximum(shares[LOWEST:], noise.lone).tolist()
    above = np.clip((high - mean) / max(high - low, 1e-3), 0, 1)
    either_way = sum(shares[noise.first_impulse() : UNIFORM]) / 2
    return (
        shares[UNIFORM] * above + (either_way + salt),
        shares[UNIFORM] * (1 - above) + (either_way + pepper),
    )


def _likelihoods(evidence: Evidence, sigma: float) -> tuple[list[int], Floats, Floats]:
    """The components in use, their likelihoods, and the Gaussians' times their gains."""
    values, mean, variance, low, high = evidence
    error = values - mean
    lowest, highest = values == low, values == high
    outward = np.subtract(highest, lowest, dtype=np.float32)
    nearness = np.minimum(np.square(error / SATURATION_REACH), 20)
    wider = np.flatnonzero(2 * sigma < NOISE_WIDTHS).tolist()
    gaussians, kept = normal_likelihoods(
        error,
        variance,
        outward,
        SATURATION * np.exp(-nearness),
        np.square([sigma, *NOISE_WIDTHS[wider]]),
        PREDICTION_ERRORS,
    )
    wild = 1 / (np.pi * (1 + error**2))
    uniform = ((values > low) & (values < high)) / np.float32(max(high - low, 1e-3))
    likelihoods = np.array([*gaussians, wild, uniform, lowest, highest], np.float32)
    return [0, *wider, *range(WILD, N_COMPONENTS)], likelihoods, kept
