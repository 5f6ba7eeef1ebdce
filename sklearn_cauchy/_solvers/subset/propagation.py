"""Proposes a large support by expectation propagation.

A greedy search needs some column to stand out, and in a dense signal none does. Here every
coefficient is zero or Gaussian, every error is narrow or wide, and the shares and variances
of both laws are learnt. Compare J. Vila and P. Schniter, "Expectation-maximization
Gaussian-mixture approximate message passing", arXiv:1207.3107. On correlated columns the
answer can be far off, so it is only a proposal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.special import expit

from ..._design.design import Design
from ..._typing import Floats

# Each update goes this share of the way. Undamped ones oscillate.
DAMPING = 0.6
# It ends when LOOK_BACK iterations leave over STALL of the coefficients' uncertainty,
# whether it has converged or is stuck.
MAX_ITERATIONS, LOOK_BACK, STALL = 150, 8, 0.95
# The start, for a typical |y| of 1: a coefficient for every three rows, a tenth of
# outliers, and noise 20 dB below the signal.
COEFS_A_ROW, OUTLIER_SHARE, NOISE_VARIANCE, OUTLIER_VARIANCE = 0.35, 0.1, 0.01, 10.0
# Wide errors have at least this many times the variance, or they would be no outliers.
LEAST_RATIO = 25
# Variances stay within this factor of 1, which keeps the kernel well conditioned. An
# outlier farther out than its root is no less an outlier there.
VARIANCE_RANGE = 1e8


class Mixture(NamedTuple):
    """A Gaussian about zero whose variance is ``wide`` with the chance ``share``."""

    share: float
    narrow: float
    wide: float

    def update(
        self, mean: Floats, variance: Floats, n_parts: int
    ) -> tuple[Floats, Floats, Floats, Mixture]:
        """Given what the rest of the model says of each variable: its chance of being wide,
        its mean and its variance; and the mixture that explains those best."""
        laws = np.array([[self.narrow], [self.wide]])
        totals = laws + variance
        evidence = -(np.log(totals) + mean**2 / totals) / 2
        log_odds = (evidence[1] - evidence[0]).reshape(-1, n_parts).sum(axis=1)
        chance = expit(log_odds + np.log(self.share / (1 - self.share))).repeat(n_parts)
        chances = np.array([1 - chance, chance])
        means, variances = laws / totals * mean, laws / totals * variance
        new_mean = np.sum(chances * means, axis=0)
        new_variance = np.sum(chances * (variances + (means - new_mean) ** 2), axis=0)
        narrow, wide = np.sum(chances * (variances + means**2), axis=1) / (
            chances.sum(axis=1) + 1e-300
        )
        share = float(np.clip(chance.mean(), 1 / len(chance), 0.9))
        return chance, new_mean, new_variance, Mixture(share, narrow, wide)


def propose(design: Design, y: Floats) -> tuple[Floats, Floats] | None:
    """Each column's chance of being in the support and its mean coefficient, in working
    units; None if the iteration breaks down."""
    n, p, root = design.n, design.p, np.sqrt(design.sample.frequency)
    # The unknowns are the coefficients and then the errors, whose columns are an identity.
    columns, target = design.matrix() * root, y.clip(-1e3, 1e3) * root
    intercept = design.centred * np.outer(root, root) * OUTLIER_VARIANCE
    share = min(COEFS_A_ROW * n / p, 0.5)
    signal = Mixture(share, 0, 2 * design.sample.frequency.sum() / (share * p))
    noise = Mixture(OUTLIER_SHARE, NOISE_VARIANCE, OUTLIER_VARIANCE)
    # Gaussian stand-ins for the two laws, one for each unknown
    means = np.zeros(p + n)
    variances = np.r_[np.full(p, signal.share * signal.wide), 1 + (target / 3) ** 2]
    uncertainty: list[float] = []
    for _ in range(MAX_ITERATIONS):
        scaled = columns * np.sqrt(variances[:p, None])
        try:
            factor = cholesky(
                scaled.T @ scaled + np.diag(variances[p:]) + intercept, lower=True
            )
        except (LinAlgError, ValueError):
            return None
        inverse = solve_triangular(factor, np.eye(n), lower=True, check_finite=False)
        whitened = np.matmul(columns, inverse.T, out=scaled)
        residual = inverse @ (target - means[:p] @ columns - means[p:])
        precision = np.r_[
            np.einsum("ij,ij->i", whitened, whitened),
            np.einsum("ij,ij->j", inverse, inverse),
        ].clip(min=1 / VARIANCE_RANGE**2)
        # What the data and the other unknowns say of each one
        cavity_mean = means + np.r_[whitened @ residual, residual @ inverse] / precision
        cavity = np.maximum(1 / precision - variances, 1 / VARIANCE_RANGE)

        chance, coef, spread, signal = signal.update(
            cavity_mean[:p], cavity[:p], design.n_parts
        )
        _, error, error_spread, noise = noise.update(
            cavity_mean[p:], cavity[p:], design.n_parts
        )
        noise = Mixture(
            min(noise.share, 0.5),
            noise.narrow,
            max(noise.wide, LEAST_RATIO * noise.narrow),
        )
        uncertainty.append(float(spread.sum()))
        if len(uncertainty) > LOOK_BACK and not (
            uncertainty[-1] < STALL * uncertainty[-1 - LOOK_BACK]
        ):
            break
        mean, variance = np.r_[coef, error], np.r_[spread, error_spread]
        # A stand-in cannot add variance, so one that should is made very wide instead.
        new = variance * cavity / np.maximum(cavity - variance, 0.01 * cavity)
        new = new.clip(1 / VARIANCE_RANGE, VARIANCE_RANGE)
        means += DAMPING * (mean + new * (mean - cavity_mean) / cavity - means)
        variances += DAMPING * (new - variances)
    return (chance, coef) if np.isfinite(coef).all() else None
