"""A scale mixture of Gaussians, which is learnt from noisy observations of its draws.

A draw has a narrow variance with the chance 1 - share, and else a log-normal one:

    log(variance) = weights @ features + spread * t,    t ~ N(0, 1).

The widest component goes over into a tail like Cauchy's, where its variance is stretched.
So no draw is too far out to be explained, and none has much pull on the parameters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, log_softmax

from ..._objective.outliers import FLAGGED
from ..._typing import Floats

# The quadrature of t
NODES = np.linspace(-2.4, 2.4, 7)
LOG_MASSES = log_softmax(-(NODES**2) / 2)
# The places of the parameters. The weights of the features come last, a constant's first.
LOG_ODDS, LOG_NARROW, SPREAD, LEVEL = range(4)
# A step changes no parameter by more than this, and is cut so many times at most.
LONGEST_STEP, N_TRIALS = 1.0, 3


class Observations(NamedTuple):
    """Each draw plus Gaussian noise of that ``variance``: the mean ``square`` of its
    ``n_parts``, and how often it counts."""

    square: Floats
    variance: Floats
    counts: Floats
    n_parts: int


class Posterior(NamedTuple):
    """For an observation r, minus the log-likelihood has the slope ``weight * r`` and the
    ``curvature``. The draw has the mean ``gain * r`` and the ``variance``. ``evidence`` is the
    log-posterior of the parameters."""

    weight: Floats
    curvature: Floats
    gain: Floats
    variance: Floats
    evidence: float


class Components(NamedTuple):
    """By component and draw: the posterior chance, the variance with the noise, and the square
    over that. ``stretch`` is the factor on the widest variance."""

    chances: Floats
    totals: Floats
    ratios: Floats
    stretch: Floats
    evidence: float


class Mixture:
    """The parameters start at the centre of their Gaussian prior, which has those
    precisions."""

    def __init__(self, centre: list[float], precisions: list[float]) -> None:
        self.centre, self.precisions = np.array(centre), np.array(precisions)
        self.parameters = self.centre.copy()
        self.progress = 0.0  # of the evidence, in the last step
        self.lowest, self.highest = np.full((2, len(centre)), [[-np.inf], [np.inf]])
        self.lowest[SPREAD] = 0.1

    @property
    def narrow(self) -> float:
        return float(np.exp(self.parameters[LOG_NARROW]))

    def learn(self, seen: Observations, features: Floats, pace: float) -> Posterior:
        """That share of a step up the evidence, and the draws' posterior from there."""
        best = self._components(self.parameters, seen, features)
        step, self.progress = pace * self._step(best, seen, features), 0.0
        for _ in range(N_TRIALS * (pace > 0)):
            trial = (self.parameters + step).clip(self.lowest, self.highest)
            if (
                found := self._components(trial, seen, features)
            ).evidence >= best.evidence:
                self.progress = found.evidence - best.evidence
                self.parameters, best = trial, found
                break
            step /= 3
        best.totals[-1] *= best.stretch
        chances, inverses = best.chances, 1 / best.totals
        weight = np.einsum("kj,kj->j", chances, inverses)
        gain = np.einsum("kj,kj,kj->j", chances, inverses, best.totals - seen.variance)
        inverses -= weight
        doubt = np.einsum("kj,kj,kj->j", chances, inverses, inverses) * seen.square
        variance = seen.variance * (gain + seen.variance * doubt)
        return Posterior(weight, weight - doubt, gain, variance, best.evidence)

    def _components(
        self, parameters: Floats, seen: Observations, features: Floats
    ) -> Components:
        log_odds, log_narrow, spread = parameters[:LEVEL]
        narrow, totals = (
            math.exp(log_narrow),
            np.empty((1 + len(NODES), len(seen.square))),
        )
        totals[0] = seen.variance + narrow
        np.outer(
            np.exp(spread * NODES), np.exp(parameters[LEVEL:] @ features), totals[1:]
        )
        # A wide error that is not much wider than the narrow ones would be no outlier.
        totals[1:] += seen.variance + FLAGGED**2 * narrow
        ratios = seen.square / totals
        stretch = np.maximum(ratios[-1] / 2, 1)
        ratios[-1] /= stretch
        logs = np.log(totals) + ratios
        logs[-1] += 2 * np.log(stretch)
        logs *= -seen.n_parts / 2
        logs[0] += log_expit(-log_odds)
        logs[1:] += log_expit(log_odds) + LOG_MASSES[:, None]
        logs -= (largest := logs.max(axis=0))
        chances = np.exp(np.maximum(logs, -100, out=logs), out=logs)
        sums = chances.sum(axis=0)
        penalty = self.precisions @ (parameters - self.centre) ** 2 / 2
        evidence = seen.counts @ (largest + np.log(sums)) - penalty
        return Components(chances / sums, totals, ratios, stretch, float(evidence))

    def _step(
        self, components: Components, seen: Observations, features: Floats
    ) -> Floats:
        """Fisher scoring, with the information from the scores' outer products. Far draws count
        less in those, or a variance that is much too small would only creep up."""
        (chances, totals, ratios), narrow = components[:3], self.narrow
        slopes = chances / totals * (ratios - 1) * (seen.n_parts / 2)
        wide = slopes[1:] * (totals[1:] - seen.variance - FLAGGED**2 * narrow)
        by_level = wide.sum(axis=0)
        scores = np.vstack(
            [
                chances[1:].sum(axis=0) - expit(self.parameters[LOG_ODDS]),
                narrow * (slopes[0] + FLAGGED**2 * slopes[1:].sum(axis=0)),
                NODES @ wide,
                features * by_level,
            ]
        )
        gradient = scores @ seen.counts - self.precisions * (
            self.parameters - self.centre
        )
        counts = seen.counts / np.maximum(np.abs(scores[LOG_NARROW] + by_level) / 3, 1)
        information = (scores * counts) @ scores.T + np.diag(self.precisions + 0.5)
        is_held = self.parameters == np.where(gradient > 0, self.highest, self.lowest)
        step = np.linalg.solve(information + np.diag(1e30 * is_held), gradient)
        return np.asarray(step / max(1, np.abs(step).max() / LONGEST_STEP))
