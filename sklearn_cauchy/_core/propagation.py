"""Proposes a large support by expectation propagation.

A greedy search needs some column to stand out, and in a dense signal none does. Here every
group of coefficients is zero or Gaussian, every error is narrow or wide, and the shares and
variances of both laws are learnt. Compare J. Vila and P. Schniter,
"Expectation-maximization Gaussian-mixture approximate message passing", arXiv:1207.3107. On
correlated columns the answer can be far off, so it is only a proposal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._design.sample import Sample
from .._typing import Floats, Indices
from .conditioning import Gaussians, cavities, dual_form, kernel_of

# An iteration takes twice n * n * p operations, so this bounds a proposal at some seconds.
MAX_PROPOSAL_WORK = 1e9
# Each update goes this share of the way. Undamped ones oscillate.
DAMPING = 0.6
# It ends when the coefficients' uncertainty has stayed above this share of its largest for
# LOOK_BACK iterations. While over DOUBT groups are undecided, it may creep for long before it
# finds the signal, and ends only if it is stuck.
MAX_ITERATIONS, LOOK_BACK, SETTLED, STUCK, DOUBT = 100, 4, 0.9, 0.98, 0.5
# It also ends if the noise that it has learnt is this large after GRACE iterations. Then there
# is no dense signal to be found, and a greedy search finds a sparse one.
HOPELESS_NOISE, GRACE = 0.15, 12
# The start, for a typical |y| of 1: a coefficient for every three rows, a tenth of
# outliers, and errors that are not yet trusted to be small.
COEFS_A_ROW, OUTLIER_SHARE, OUTLIER_VARIANCE, FIRST_ERROR_VARIANCE = (
    0.35,
    0.1,
    10.0,
    0.3,
)
# The noise to start from, the best first. Near the limit of recovery the course is erratic,
# and another start often succeeds where one has failed.
NOISE_VARIANCES = (0.1, 0.03, 0.01)
# Wide errors have at least this many times the variance, or they would be no outliers.
LEAST_RATIO = 25
# Variances stay within this factor of 1, which keeps the kernel well conditioned. An
# outlier farther out than its root is no less an outlier there.
VARIANCE_RANGE = 1e8


class Proposal(NamedTuple):
    """Each group's chance of being in the support; and for each target, the mean
    coefficients and each row's chance of being an outlier."""

    chance: Floats
    coef: Floats
    outlying: Floats


class Mixture(NamedTuple):
    """A Gaussian about zero whose variance is ``wide`` with the chance ``share``. Each
    target has its own ``narrow`` variance."""

    share: float
    narrow: Floats
    wide: float

    def update(
        self, mean: Floats, variance: Floats, labels: Indices
    ) -> tuple[Floats, Floats, Floats, Mixture]:
        """Given what the rest of the model says of each variable, by target and place: the
        chance of being wide that those of a label share, their means and their variances;
        and the mixture that explains those best."""
        laws = np.array([self.narrow, np.full_like(self.narrow, self.wide)])[..., None]
        totals = laws + variance
        evidence = -(np.log(totals) + mean**2 / totals) / 2
        log_odds = np.bincount(labels.ravel(), (evidence[1] - evidence[0]).ravel())
        chance = expit(log_odds + np.log(self.share / (1 - self.share)))
        chances = np.array([1 - chance[labels], chance[labels]])
        means, variances = laws / totals * mean, laws / totals * variance
        new_mean = np.sum(chances * means, axis=0)
        new_variance = np.sum(chances * (variances + (means - new_mean) ** 2), axis=0)
        squares = np.sum(chances * (variances + means**2), axis=2)
        counts = chances.sum(axis=2) + 1e-300
        share = float(np.clip(chance.mean(), 1 / len(chance), 0.9))
        fitted = Mixture(
            share, squares[0] / counts[0], squares[1].sum() / counts[1].sum()
        )
        return chance, new_mean, new_variance, fitted


def propose(
    sample: Sample,
    columns: Floats,
    labels: Indices,
    targets: Floats,
    noise_variance: float = NOISE_VARIANCES[0],
) -> Proposal | None:
    """For standardised ``columns``, in rows, whose groups are ``labels``, and ``targets``
    in working units. None if the iteration breaks down."""
    (n_targets, n), p, root = targets.shape, len(columns), np.sqrt(sample.frequency)
    # The unknowns are the coefficients and then the errors, whose columns are an identity.
    columns, targets = columns * root, targets.clip(-1e3, 1e3) * root
    labels = np.tile(labels, (n_targets, 1))
    entries = np.arange(n_targets * n).reshape(-1, n) // sample.n_parts
    intercept = sample.centred * np.outer(root, root) * OUTLIER_VARIANCE
    share, none = min(COEFS_A_ROW * n / p, 0.5), np.zeros(n_targets)
    signal = Mixture(share, none, sample.frequency.sum() / (share * p))
    noise = Mixture(OUTLIER_SHARE, none + noise_variance, OUTLIER_VARIANCE)
    # Gaussian stand-ins for the two laws, one for each unknown. The targets share the
    # coefficients' variances, which is both steadier and cheaper.
    means = np.zeros((n_targets, p + n))
    variances = np.c_[
        means[:, :p] + signal.share * signal.wide,
        FIRST_ERROR_VARIANCE + (targets / 3) ** 2,
    ]
    uncertainty: list[float] = []
    for _ in range(MAX_ITERATIONS):
        kernel = kernel_of(columns, variances[0, :p]) + intercept
        residuals = targets - means[:, :p] @ columns - means[:, p:]
        try:
            slopes, precisions = dual_form(columns, kernel, variances[:, p:], residuals)
        except np.linalg.LinAlgError:
            return None
        cavity_mean, cavity = cavities(
            Gaussians(means, variances),
            slopes,
            precisions.clip(min=1 / VARIANCE_RANGE**2),
            1 / VARIANCE_RANGE,
        )
        chance, coef, spread, signal = signal.update(
            cavity_mean[:, :p], cavity[:, :p], labels
        )
        outlying, error, error_spread, noise = noise.update(
            cavity_mean[:, p:], cavity[:, p:], entries
        )
        noise = Mixture(
            min(noise.share, 0.5),
            noise.narrow,
            max(noise.wide, LEAST_RATIO * noise.narrow.max()),
        )
        uncertainty.append(float(spread.sum()))
        recent = uncertainty[-LOOK_BACK:]
        share = SETTLED if chance @ (1 - chance) < DOUBT else STUCK
        if len(recent) == LOOK_BACK and min(recent) > share * max(recent):
            break
        if len(uncertainty) >= GRACE and noise.narrow.min() > HOPELESS_NOISE:
            break
        spread[:] = spread.mean(axis=0)
        mean, variance = np.hstack([coef, error]), np.hstack([spread, error_spread])
        # A stand-in cannot add variance, so one that should is made very wide instead.
        new = variance * cavity / np.maximum(cavity - variance, 0.01 * cavity)
        new = new.clip(1 / VARIANCE_RANGE, VARIANCE_RANGE)
        means += DAMPING * (mean + new * (mean - cavity_mean) / cavity - means)
        variances += DAMPING * (new - variances)
    return (
        Proposal(chance, coef, outlying[entries]) if np.isfinite(coef).all() else None
    )
