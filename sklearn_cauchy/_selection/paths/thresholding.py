"""Paths of the Cauchy penalty on a tall table, about one robust fit."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._core.result import Result
from ..._core.settings import FitSettings
from ..._design.design import Design
from ..._design.sample import Sample, make_design
from ..._objective.loss import weights_and_slopes
from ..._solvers.thresholding.continuation import Continuation
from ..._solvers.thresholding.settings import ContinuationSettings
from ..._typing import Floats, Mask
from ..left_out import FARTHEST, largest_leverage, residuals_of
from .search import Paths
from .sufficient_statistics import LeastSquares, is_condensable, weights_of

# Under a scale that is far too small, a loss that redescends has no curvature left.
LEAST_CURVATURE = 0.2
# A row moves its own fit by this share of its residual at most.
MAX_LEVERAGE = 0.1


def follows_pilot(design: Design, pilot: Result) -> bool:
    """Whether every fit would weigh the rows about as the pilot does. The row of a rare level,
    or one far out in X, is an outlier to one fit and not to the next."""
    sample = design.sample
    if not is_condensable(sample) or pilot.statistics["is_constant"][0]:
        return False
    return largest_leverage(design) < MAX_LEVERAGE


def about_pilot(paths: Paths, design: Design, y: Floats, pilot: Result) -> Paths:
    """The paths under a parabola that has the loss's slope and mean curvature at the pilot's
    fit. Only the chosen step is solved under the loss itself."""
    sample, fit = design.sample, paths.settings[0].fit
    problem = LeastSquares(weights_of(sample, pilot))
    if fit.loss != "squared_error":
        residuals = residuals_of(sample, y, pilot)
        ratios = (residuals / pilot.statistics["scale"]).clip(-FARTHEST, FARTHEST)
        ratios = ratios.view(complex) if sample.n_parts == 2 else ratios
        terms = np.array(weights_and_slopes(ratios, fit.loss, fit.tuning))
        weight, slope = terms @ sample.frequency[:: sample.n_parts]
        # The weights alone curve more than the loss. They would hold each fold near the pilot,
        # and hide what idle columns cost.
        share = np.fmax(slope / weight, LEAST_CURVATURE)
        target = y.astype(np.float64)
        target[sample.rows] += (1 / share - 1) * residuals
        problem = LeastSquares(share * problem.weights, target)
    solver = partial(_least_squares, problem.column_spreads(design))
    # Rough fits would be unshrunk, and here save nothing.
    return paths._replace(
        solver=solver, least_squares=problem, polish=_polish, fold_tol=0
    )


def _least_squares(
    spreads: Floats, design: Design, settings: ContinuationSettings
) -> Continuation:
    if settings.standardise:
        scales = spreads * design.sample.frequency.sum() ** 0.5
        settings = settings._replace(standardise=False, column_scales=scales)
    fit = FitSettings(settings.fit.max_iter, settings.fit.tol)
    return Continuation(design, settings._replace(fit=fit, shares_gram=True))


def _polish(
    settings: ContinuationSettings,
    sample: Sample,
    y: Floats,
    fit: Result,
    excluded: Mask | None,
) -> Result:
    # As a path, which leaves the second looks at the rows to the pilot
    twice = settings.penalty._replace(lam=np.repeat(settings.penalty.lam or 0.0, 2))
    solver = Continuation(
        make_design(sample, "products"), settings._replace(penalty=twice)
    )
    start = fit.as_start(sample.X.shape[1])
    return solver.run(y[None], start, wants_rows=True, excluded=excluded).row(0)
