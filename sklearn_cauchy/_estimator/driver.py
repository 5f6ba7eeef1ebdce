"""The one fit of every regressor: prepare, screen, select, solve, diagnose, publish."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.result import Result
from .._design.sample import Sample, share_a_sample
from .._parallel.batch import Plan, Start, staged_seconds, useful_jobs
from .._parallel.blas_threads import repays_blas_threads
from .._parallel.pool import map_chunks, split_range
from .._selection.cross_validation import CrossValidation
from .._selection.intervals import calibrations
from .._selection.review.misfit import misread_weights
from .._selection.rows.rows import Rows
from .._selection.select import as_planned, or_constant
from .._typing import Floats, Matrix
from .attributes import Chunk, Fit, gather, publish
from .diagnostics import diagnose
from .problem import Problem, prepare
from .sharp_ties import with_sharp_ties
from .spec import Spec

# Makes the folds that the user has asked for
Splitter = Callable[[Problem], CrossValidation]


def fit_regressor(
    estimator: Any,
    X: Matrix,
    y: Any,
    sample_weight: Any,
    splitter: Splitter | None = None,
) -> None:
    spec = estimator._spec()
    problem = prepare(estimator, spec, X, y, sample_weight)
    if problem.weights is not None and spec.options.weight_type == "frequency":
        spec = spec._replace(diagnostics=(misread_weights, *spec.diagnostics))
    # Extreme data overflow on the way, and what comes out is checked.
    with np.errstate(all="ignore"):
        fit = with_sharp_ties(partial(_fit_targets, spec, splitter), problem, spec)
    publish(estimator, X, problem, spec, fit)


def solve(
    spec: Spec,
    sample: Sample,
    targets: Floats,
    start: Start | None = None,
    plan: Plan | None = None,
    cv: CrossValidation | None = None,
) -> tuple[Rows, Result]:
    """The stages that decide the answer. Several targets need a plan or a shared support."""
    rows = Rows(sample, targets, spec.screen)
    if plan is None and spec.select and spec.needs_selection(rows.kept):
        choice = spec.select(rows, cv or CrossValidation(sample.X))
    else:
        choice = as_planned(plan or spec.plan(rows.kept, len(targets)), rows)
    return rows, or_constant(rows.spread(choice.solve(start)), choice.constant)


def _fit_chunk(
    spec: Spec,
    source: Sample | Problem,
    plan: Plan | None,
    cv: CrossValidation | None,
    chunk: tuple[int, Floats, Start | None],
) -> Chunk:
    """What a worker does. The chunk is its place in the batch, its targets and their start."""
    place, targets, start = chunk
    if isinstance(sample := source, Problem):
        place, sample = 0, sample._replace(targets=targets).sample()
    rows, fit = solve(spec, sample, targets, start, plan, cv)
    messages = diagnose(spec, rows, fit, place)
    if spec.degrees_of_freedom and sample.n_parts == 1:
        freedom = spec.degrees_of_freedom(sample, fit)
        fit.statistics["calibration"] = calibrations(sample, targets, fit, freedom)
    if fit.weights is not None and fit.outliers is not None:
        weights, outliers = map(sample.on_all_rows, (fit.weights, fit.outliers))
        fit = fit._replace(weights=weights, outliers=outliers)
    return Chunk(fit, messages)


def _fit_targets(spec: Spec, splitter: Splitter | None, given: Problem) -> Fit:
    """Cuts the targets into chunks, and spreads those or else the folds over the workers."""
    problem, options = given.for_solvers(spec), spec.options
    X, targets, start = problem.X, problem.targets, problem.start
    cv, n_targets = splitter and splitter(problem), len(targets)
    n_jobs, verbose = (1, 0) if cv else (options.n_jobs, options.verbose)
    # Repeated rows may merge for some targets and not for others.
    is_joint = options.shared_support or problem.n_parts == 2
    shares = is_joint or share_a_sample(X, targets, problem.weights)
    sample, plan = problem.sample() if shares else None, None
    if sample and spec.is_planned(sample):
        plan = spec.plan(sample, n_targets)
        parts, seconds = plan.chunks(n_targets), plan.seconds
    else:
        parts = split_range(n_targets, n_targets if options.shared_support else 1)
        seconds = staged_seconds(X)
    source = sample or problem._replace(targets=targets[:0], start=None)
    with map_chunks(
        partial(_fit_chunk, spec, source, plan, cv),
        ((p.start, targets[p], start and (start[0][p], start[1][p])) for p in parts),
        len(parts),
        n_jobs=useful_jobs(n_targets * seconds, n_jobs),
        verbose=verbose,
        label="Fitting",
        may_thread=bool(plan and plan.is_brief(n_targets)) or repays_blas_threads(X),
    ) as chunks:
        return gather(problem, spec, zip(parts, chunks, strict=True))
