"""Each column's posterior probability of being in the support, by Gibbs sampling.

For unit-norm columns the model is

    y_i = intercept + x_i' coef + s e_i,    e_i ~ t(df),    or y_i is gross with the chance eps,
    coef_j ~ N(0, g s^2) with the chance pi, and else 0.

A gross y_i has a wide Cauchy distribution that ignores x_i. Nothing is fixed: s, df, eps, g and
pi all have priors, and are drawn or integrated out. Student's t is a normal distribution whose
precision, the row's weight, has a gamma distribution. Given the weights, ``gibbs.pyx`` draws
the support. Each column's chances in those draws are averaged (Rao-Blackwellisation).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import betaln

from ..._design.design import Design
from ..._objective.outliers import FLAGGED
from ..._objective.scale import GAUSSIAN_MAD, mad_given_ties, weighted_median
from ..._typing import Floats, Indices
from .gibbs import sweep_slots

DFS = (1, 1.5, 2, 3, 4, 6, 10, 30)
# g has an inverse gamma prior, as if one coefficient had been seen with this squared z-score.
# Effects too small to detect would be indistinguishable from none, and be given any
# probability.
PRIOR_GAIN = 30.0
# eps has a beta prior, as if one of so many rows had been seen to be gross.
PRIOR_ROWS = 20
# In spreads of y: the width of the gross values, the least scale, and the largest y.
GROSS_WIDTH, LEAST_SCALE, FARTHEST = 3.0, 1e-5, 1e50
# With this share of y at one value, Student's likelihood could collapse onto it.
TIED_SHARE = 0.2


class Model(NamedTuple):
    """What the chains share. y is in units of its spread. Unless it ``is_robust``, the errors
    are Gaussian and none is gross. If runs of rows share their noise, the evidence for a column
    is divided by their length."""

    design: Design
    y: Floats
    is_robust: bool
    run_length: float = 1.0

    @classmethod
    def of(cls, design: Design, values: Floats) -> Model:
        frequency = design.sample.frequency
        y = values / 2 - weighted_median(values, frequency) / 2
        y = (y / (mad_given_ties(y, frequency, y) or 1.0)).clip(-FARTHEST, FARTHEST)
        shares = (
            np.bincount(np.unique(y, return_inverse=True)[1], frequency)
            / frequency.sum()
        )
        return cls(design, y, shares.max() < max(TIED_SHARE, 2.5 / len(y)))


@dataclass
class Chain:
    """The state of one chain. A row's ``weights`` entry is 0 while it is gross.
    ``errors`` and ``log_posterior`` are those of its last draw."""

    rng: np.random.Generator
    slots: Indices
    weights: Floats
    gain: float
    df_place: int = DFS.index(4)
    gross_share: float = 1 / PRIOR_ROWS
    log_posterior: float = 0.0
    errors: Floats = field(default_factory=lambda: np.zeros(0))

    def run(self, model: Model, n_sweeps: int) -> tuple[Floats, Floats]:
        """Each column's mean chance to be in, and each row's to be an outlier."""
        design, y, *_ = model
        frequency, rng = design.sample.frequency, self.rng
        columns, rows = np.zeros(design.p), np.zeros(design.n)
        gross_density = 1 / (math.pi * GROSS_WIDTH * (1 + (y / GROSS_WIDTH) ** 2))
        for _ in range(n_sweeps):
            weights, total = self.weights, self.weights.sum()
            count = max(float(frequency @ (weights > 0)) - 1, 1)
            support, coef, inverse, squares = sweep_slots(
                design,
                weights,
                y,
                self.slots,
                1 / self.gain,
                count / model.run_length,
                count * LEAST_SCALE**2,
                rng.random(len(self.slots)),
                columns,
            )
            scale, k = math.sqrt(squares / rng.chisquare(count)), len(support)
            root = lapack.dpotrf(inverse)[0] if k else inverse
            coef += scale * rng.standard_normal(k) @ root
            self.gain = float(PRIOR_GAIN + coef @ coef / scale**2) / rng.chisquare(
                k + 1
            )
            errors = y - coef @ design.matrix(support)
            errors -= rng.normal(weights @ errors / total, scale / math.sqrt(total))
            squared = np.square(errors / scale)
            if model.is_robust:
                self._draw_weights(squared, scale * gross_density, frequency)
            usual = (
                np.partition(squared, design.n // 2)[design.n // 2] / GAUSSIAN_MAD**2
            )
            rows += (squared > FLAGGED**2 * usual) | (self.weights == 0)
        densities = np.exp(_log_density(squared, DFS[self.df_place])) / scale
        self.errors, self.log_posterior = (
            errors,
            (
                frequency @ np.log(densities + self.gross_share * gross_density)
                + np.log(np.abs(root.diagonal()) / self.gain**0.5).sum()
                + betaln(k + 1, 2 * design.p - k)
            ),
        )
        return columns / n_sweeps, rows / n_sweeps

    def _draw_weights(
        self, squared: Floats, gross_density: Floats, frequency: Floats
    ) -> None:
        """From the squared errors in scales, and the density of each y if it is gross."""
        rng, share = self.rng, self.gross_share
        density = _log_density(squared, DFS[self.df_place])
        is_sound = (
            rng.random(len(squared))
            * ((sound := (1 - share) * np.exp(density)) + share * gross_density)
            < sound
        )
        counts = frequency * is_sound
        if 2 * (n_sound := counts.sum()) <= (total := frequency.sum()):
            return  # the prior has no room for a gross majority
        self.gross_share = rng.beta(
            1 + max(total - n_sound, 0), PRIOR_ROWS - 1 + n_sound
        )
        other = self.df_place + (1 if rng.random() < 0.5 else -1)
        if 0 <= other < len(DFS):
            gain = counts @ (_log_density(squared, DFS[other]) - density)
            self.df_place = other if gain > -rng.exponential() else self.df_place
        df = DFS[self.df_place]
        self.weights = rng.standard_gamma(counts * (df + 1) / 2) * 2 / (df + squared)


def _log_density(squared: Floats, df: float) -> Floats:
    constant = (
        math.lgamma(df / 2 + 0.5) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    )
    return np.asarray(constant - (df + 1) / 2 * np.log1p(squared / df))
