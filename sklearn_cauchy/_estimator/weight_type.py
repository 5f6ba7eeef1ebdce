"""Whether ``sample_weight`` holds counts or precisions, as the residuals show.

A robust sparse fit is made under each reading. Counts leave the spread of the residuals r the
same in all rows, and precisions w leave that of r sqrt(w) the same. With s the MAD of either,
the readings are compared by their likelihoods under Student's t,

    sum_i log(g_i / s) - (df + 1) / 2 log(1 + (g_i r_i / s)^2 / df),    g_i = 1 or sqrt(w_i).
"""

from __future__ import annotations

import numpy as np

from .._design import repeats
from .._objective.scale import GAUSSIAN_MAD
from .._selection.left_out import residuals_of
from .._selection.rows.far_rows import enough_rows
from .._selection.rows.screen import fit_pilot
from .._typing import Floats
from .problem import Problem
from .spec import Spec

DF = 4
# The evidence that it takes to read weights as precisions, in log-likelihood
LEAST_EVIDENCE = 6.0
# The weights are the same for all targets, so a few of them tell.
N_TARGETS = 3


def with_weight_type(problem: Problem, spec: Spec) -> Spec:
    if spec.options.weight_type != "auto":
        return spec
    with np.errstate(all="ignore"):
        reading = "precision" if _are_precisions(problem, spec) else "frequency"
    return _reading(spec, reading)


def _reading(spec: Spec, weight_type: str) -> Spec:
    return spec._replace(options=spec.options._replace(weight_type=weight_type))


def _are_precisions(problem: Problem, spec: Spec) -> bool:
    weights = problem.weights
    if weights is None or problem.is_complex or np.ptp(weights[weights > 0]) == 0:
        return False
    # In a table of counts, the common values of y at each X have large weights and small
    # residuals.
    rows = np.flatnonzero(weights)
    if repeats.are_counts(weights):
        same = repeats.first_equal_rows(problem.X, rows)
        if np.mean(np.bincount(same)[same] > 1) > 0.5:
            return False
    shares = weights / weights.max()
    plain = problem._replace(
        targets=problem.targets[:N_TARGETS], weights=1.0 * (shares > 0), start=None
    )
    whitened = plain._replace(weights=shares).for_solvers(_reading(spec, "precision"))
    evidence = _log_likelihood(whitened, np.sqrt(shares)) - _log_likelihood(
        plain, np.ones(len(shares))
    )
    return bool(evidence > LEAST_EVIDENCE)


def _log_likelihood(problem: Problem, gains: Floats) -> float:
    sample, total = problem.sample(merges=False), 0.0
    for y in problem.targets:
        pilot = fit_pilot(sample.restricted_to(enough_rows(sample)), y)
        sizes = np.abs(residuals_of(sample, y, pilot))
        scale = np.median(sizes) / GAUSSIAN_MAD
        if not scale > 100 * sample.rounding(y[sample.rows]):
            return np.nan  # an exact fit or a tie, under which the readings agree
        total += np.sum(
            np.log(gains[sample.rows] / scale)
            - (DF + 1) * np.log(np.hypot(1, sizes / scale / DF**0.5))
        )
    return total
