"""The one fit of every regressor: prepare, screen, select, solve, diagnose, publish."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._core.result import Result
from .._design.products import is_operator
from .._design.sample import Sample, share_a_sample
from .._parallel.batch import Plan, Start, part_of, staged_seconds, useful_jobs
from .._parallel.blas_threads import repays_blas_threads
from .._parallel.pool import map_chunks, split_range
from .._selection.cross_validation import CrossValidation
from .._selection.rows.rows import Rows, ScreenSettings, need_screen
from .._selection.select import as_planned, with_held_out_errors
from .._typing import Floats, Matrix
from .attributes import Chunk, Fit, finished, gather, publish
from .diagnostics import diagnose
from .problem import Problem, prepare
from .sharp_ties import with_sharp_ties
from .spec import Spec
from .uncertainty import what_to_keep
from .weight_type import with_weight_type

# From so many targets on, a second fit of all is faster than a screen of each.
LARGE_BATCH = 16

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
    spec = with_weight_type(problem, spec)
    publish(estimator, X, problem, spec, fit_problem(spec, problem, splitter))


def fit_problem(spec: Spec, problem: Problem, splitter: Splitter | None = None) -> Fit:
    # Extreme data overflow on the way, and what comes out is checked.
    with np.errstate(all="ignore"):
        return with_sharp_ties(partial(_fit_targets, spec, splitter), problem, spec)


def solve(
    spec: Spec, rows: Rows, cv: CrossValidation | None = None, fit: Result | None = None
) -> Result:
    """The stages after the screen. ``fit`` is the planned one, if that has been made."""
    if fit is None and spec.plan:
        fit = as_planned(spec.plan(rows.fit, rows.kept, len(rows.targets)), rows)
    if spec.select and (
        fit is None or spec.need_selection(rows.kept, rows.targets, fit)
    ):
        fit = spec.select(rows, cv or CrossValidation(rows.sample.X), fit)
    assert fit is not None
    return rows.spread(fit)


def _fits(
    spec: Spec, rows: Rows, plan: Plan | None, cv: CrossValidation | None
) -> Iterator[tuple[slice, Rows, Result]]:
    """All targets are fitted at once, as planned. Those whose fit leaves a doubt about the rows
    or about a choice then go through the stages one by one, as do all if there is no plan."""
    sample, targets, options = rows.sample, rows.targets, spec.options
    is_automatic = options.loss == "auto" and not (
        options.shared_support or is_operator(sample.X)
    )
    screen = spec.screen or (ScreenSettings() if is_automatic else None)
    if spec.screen or not spec.plan:
        rows = Rows(sample, targets, rows.fit, rows.start, screen)
        yield slice(0, len(targets)), rows, solve(spec, rows, cv)
        return
    fits = as_planned(plan or spec.plan(rows.fit, sample, len(targets)), rows)
    refit = partial(_refit, spec, rows) if len(targets) >= LARGE_BATCH else None
    screens = (
        need_screen(sample, targets, fits, refit)
        if is_automatic
        else np.zeros(len(targets), bool)
    )
    in_doubt = screens | (
        spec.need_selection(sample, targets, fits) if spec.select else False
    )
    edges = np.flatnonzero(np.r_[True, in_doubt[1:] | in_doubt[:-1], True]).tolist()
    for part in map(slice, edges, edges[1:]):
        first, start = fits.rows(part), part_of(rows.start, part)
        if screens[part.start]:
            some = Rows(
                sample, targets[part], rows.fit, start, screen, first.coefs.columns
            )
            yield part, some, solve(spec, some, cv)
        else:
            some = Rows(sample, targets[part], rows.fit, start)
            yield (
                part,
                some,
                solve(spec, some, cv, first) if in_doubt[part.start] else first,
            )


def _refit(spec: Spec, rows: Rows, part: Sample) -> Result:
    return spec.plan(rows.fit, part, len(rows.targets)).run(rows.targets)


def _held_out(spec: Spec, rows: Rows, fits: Result) -> Result:
    if not spec.holds_out or rows.sample.n_parts == 2:
        return fits
    return with_held_out_errors(
        spec.plan, rows, fits, spec.degrees_of_freedom(rows.sample, fits)
    )


def _fit_chunk(
    spec: Spec,
    source: Sample | Problem,
    plan: Plan | None,
    cv: CrossValidation | None,
    chunk: tuple[int, Floats, Start | None],
) -> list[Chunk]:
    """What a worker does. The chunk is its place in the batch, its targets and their start."""
    place, targets, start = chunk
    if isinstance(sample := source, Problem):
        place, sample = 0, sample._replace(targets=targets).sample()
    return [
        finished(
            spec,
            rows,
            _held_out(spec, rows, fit),
            diagnose(spec, rows, fit, place + part.start),
        )
        for part, rows, fit in _fits(
            spec, Rows(sample, targets, spec.options.fit, start), plan, cv
        )
    ]


def _fit_targets(spec: Spec, splitter: Splitter | None, given: Problem) -> Fit:
    """Cuts the targets into chunks, and spreads those or else the folds over the workers."""
    problem, options = given.for_solvers(spec), spec.options
    X, targets, start = problem.X, problem.targets, problem.start
    cv, n_targets = splitter and splitter(problem), len(targets)
    spec = spec._replace(keeps=what_to_keep(problem))
    n_jobs, verbose = (1, 0) if cv else (options.n_jobs, options.verbose)
    # Repeated rows may merge for some targets and not for others.
    is_joint = options.shared_support or problem.n_parts == 2
    shares = is_joint or share_a_sample(X, targets, problem.weights)
    sample, plan = problem.sample() if shares else None, None
    if sample and spec.plan and not spec.screen:
        plan = spec.plan(options.fit, sample, n_targets)
        parts, seconds = plan.chunks(n_targets), plan.seconds
    else:
        parts = split_range(n_targets, n_targets if options.shared_support else 1)
        seconds = staged_seconds(X)
    source = sample or problem._replace(targets=targets[:0], start=None)
    with map_chunks(
        partial(_fit_chunk, spec, source, plan, cv),
        ((p.start, targets[p], part_of(start, p)) for p in parts),
        len(parts),
        n_jobs=useful_jobs(n_targets * seconds, n_jobs),
        verbose=verbose,
        label="Fitting",
        may_thread=bool(plan and plan.is_brief(n_targets)) or repays_blas_threads(X),
    ) as chunks:
        return gather(problem, spec, chain.from_iterable(chunks))
