"""The posterior of one target's coefficients, by expectation propagation.

Each iteration finds the cavities of all coefficients and errors (``linear_model.py``). Those
are noisy observations of the unknowns, from which the two priors are learnt (``mixture.py``).
Each site is then moved so that, with its cavity, it has the mean and the variance that the true
prior would give. An error's cavity is the row's leave-one-out error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core.conditioning import Gaussians
from ..._objective.outliers import FLAGGED
from ..._typing import Floats
from .linear_model import LinearModel
from .mixture import LOG_NARROW, LOG_ODDS, Mixture, Observations
from .prior import NEVER, Prior

# A site goes this share of the way. The share shrinks each time that the posterior turns back,
# so that an iteration which wanders ends at its average.
DAMPING, SHRINKAGE, LEAST_DAMPING = 0.7, 0.7, 0.02
# The noise is learnt once the first iterations have taken the signal out of the errors.
N_WARM_UP = 2
# Sites keep at least this share of the curvature that reweighted least squares would give them.
LEAST_CURVATURE = 0.5
# A coefficient's site is at most so much narrower or wider than its cavity, which keeps the
# factorisation well conditioned.
NARROWEST, WIDEST = 1e-6, 100


class Tilted(NamedTuple):
    """Some cavities times their prior, as in ``mixture.Posterior``."""

    cavity: Gaussians
    weight: Floats
    curvature: Floats

    def moved(self, sites: Gaussians, damping: float) -> Gaussians:
        """The sites, that share of the way to those that match it."""
        mean, variance = self.cavity
        kept = (1 - damping) / (sites.variance + variance)
        slope = kept * (mean - sites.mean) + damping * self.weight * mean
        own = np.maximum(
            1 / (kept + damping * self.curvature) - variance, NARROWEST * variance
        )
        return Gaussians(mean - slope * (own + variance), own)


class Propagation:
    """For a typical |y| of 1. After ``run``, ``posterior`` is that of the coefficients,
    ``left_out`` has the rows' cavities, and ``weights`` are the rows' under the ``noise``."""

    def __init__(
        self,
        model: LinearModel,
        y: Floats,
        is_robust: bool,
        shape: tuple[int, ...] | None,
        rounding: float,
    ) -> None:
        self.model, self.y, self.rounding = model, y, rounding
        self.counts, self.n_parts = model.design.sample.frequency, model.design.n_parts
        variance = self.counts.sum() / max(model.is_used[model.n_free :].sum(), 1)
        self.prior, self.noise = Prior(shape, variance), _noise_mixture(is_robust)
        # The sites. A row starts with a wide one if its y is far out.
        self.coefs = Gaussians(np.zeros(model.p), np.full(model.p, variance))
        self.coefs.variance[: model.n_free] = self.counts.sum()
        squares = _by_part(y**2, self.n_parts).repeat(self.n_parts) / FLAGGED**2
        self.errors = Gaussians(
            np.zeros(model.n), 0.1 + is_robust * squares**2 / (1 + squares)
        )
        self.posterior, self.left_out = self.coefs, self.errors._replace(mean=y)
        self.weights, self.n_iter = np.ones(model.n), 0

    @property
    def row_sites(self) -> Gaussians:
        """Of all copies of each row together."""
        return self.errors._replace(variance=self.errors.variance / self.counts)

    def run(self, max_iter: int, tol: float) -> bool:
        """Whether it has converged."""
        damping, last_step = DAMPING, np.zeros((2, self.model.p))
        while self.n_iter < max_iter:
            self.n_iter += 1
            before = self.posterior
            seen, left_out = self.model.cavities(self.y, self.coefs, self.row_sites)
            coefs = self._learn_prior(seen, damping / DAMPING)
            errors = self._learn_noise(
                left_out, damping / DAMPING * (self.n_iter > N_WARM_UP)
            )
            mean, variance = self.posterior
            step = np.array([mean - before.mean, variance**0.5 - before.variance**0.5])
            is_learnt = (
                self.n_iter > N_WARM_UP
                and self.noise.progress <= tol**2 * self.counts.sum()
            )
            if is_learnt and np.vdot(step, step) <= tol**2 * (
                variance.sum() + self.noise.narrow
            ):
                self._finish(coefs, errors)
                return True
            turns = (
                np.vdot(step, last_step) < 0 or step[1].sum() * last_step[1].sum() < 0
            )
            if turns and self.n_iter > 2 * N_WARM_UP:
                damping = max(SHRINKAGE * damping, LEAST_DAMPING)
            self._move_sites(coefs, errors, damping)
            last_step = step
        return False

    def _learn_prior(self, seen: Gaussians, pace: float) -> Tilted:
        n_free, is_used = self.model.n_free, self.model.is_used
        own = Gaussians(seen.mean[n_free:], seen.variance[n_free:])
        learnt = self.prior.learn(
            _observed(own, 1.0 * is_used[n_free:], self.n_parts), pace
        )
        flat = np.zeros((4, n_free))  # an intercept's prior
        flat[2], flat[3] = 1, seen.variance[:n_free]
        weight, curvature, gain, variance = np.hstack(
            [flat, np.repeat(learnt[:4], self.n_parts, axis=1)]
        )
        self.posterior = Gaussians(gain * seen.mean * is_used, variance * is_used)
        curvature = _shared(curvature, weight, seen.variance * is_used)
        if self.model.is_pooled:
            curvature[n_free:] = np.average(
                curvature[n_free:], weights=is_used[n_free:] + 1e-9
            )
        return Tilted(seen, weight, curvature)

    def _learn_noise(self, left_out: Gaussians, pace: float) -> Tilted:
        noise, seen = self.noise, _with_other_copies(left_out, self.errors, self.counts)
        noise.lowest[LOG_NARROW] = math.log(min(noise.narrow, self.rounding**2))
        observed = _observed(seen, self.counts, self.n_parts)
        learnt = noise.learn(observed, np.ones((1, len(observed.square))), pace)
        weight, curvature = np.repeat(learnt[:2], self.n_parts, axis=1)
        self.left_out = left_out
        self.weights = np.minimum(weight * (noise.narrow + seen.variance), 1)
        return Tilted(
            seen, weight, _shared(curvature, weight, seen.variance * self.counts)
        )

    def _move_sites(self, coefs: Tilted, errors: Tilted, damping: float) -> None:
        least = 1 / (WIDEST * coefs.cavity.variance)
        coefs = coefs._replace(curvature=np.maximum(coefs.curvature, least))
        self.coefs, self.errors = (
            coefs.moved(self.coefs, damping),
            errors.moved(self.errors, damping),
        )

    def _finish(self, coefs: Tilted, errors: Tilted) -> None:
        """At a fixed point the means are those of a weighted ridge. Short of one, only the
        ridge's are sure to fit y together."""
        if self.model.is_pooled:
            return
        coefs, errors = (
            each._replace(curvature=each.weight) for each in (coefs, errors)
        )
        self._move_sites(coefs, errors, 1)
        seen = self.model.cavities(self.y, self.coefs, self.row_sites)[0]
        gain = self.coefs.variance / (self.coefs.variance + seen.variance)
        mean = self.coefs.mean + gain * (seen.mean - self.coefs.mean)
        self.posterior = self.posterior._replace(mean=mean * self.model.is_used)


def _noise_mixture(is_robust: bool) -> Mixture:
    if is_robust:  # a few errors that are several times the signal
        noise = Mixture([-2.5, math.log(0.5), 1, math.log(20)], [0.5, 0, 2, 0.1])
    else:
        noise = Mixture([NEVER, math.log(0.3), 1, 0], [0, 0, 0, 0])
    noise.highest[LOG_ODDS] = 0
    return noise


def _by_part(values: Floats, n_parts: int) -> Floats:
    return values if n_parts == 1 else (values[::2] + values[1::2]) / 2


def _observed(seen: Gaussians, counts: Floats, n_parts: int) -> Observations:
    square, variance, counts = (
        _by_part(v, n_parts) for v in (seen.mean**2, seen.variance, counts)
    )
    return Observations(square, variance, counts, n_parts)


def _with_other_copies(
    left_out: Gaussians, sites: Gaussians, counts: Floats
) -> Gaussians:
    """The cavity of one copy of a row that counts several times."""
    pull = np.maximum(counts - 1, 0) * left_out.variance / sites.variance
    return Gaussians(
        (left_out.mean + pull * sites.mean) / (1 + pull), left_out.variance / (1 + pull)
    )


def _shared(curvature: Floats, weight: Floats, variances: Floats) -> Floats:
    """The curvatures in proportion to the weights, with their true total. Each unknown's own
    can be negative, and makes close columns diverge. To raise just those would narrow the
    cavities with each iteration, until the noise is fitted."""
    share = curvature @ variances / (weight @ variances + 1e-300)
    return np.asarray(weight * max(float(share), LEAST_CURVATURE))
