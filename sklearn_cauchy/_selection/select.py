"""The stage that settles a fit's size or penalty: as it is given, or along paths on folds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.result import Result
from .._core.settings import FitSettings
from .._design.moments import Part
from .._design.sample import Sample
from .._objective.outliers import are_many
from .._parallel.batch import Plan, Start
from .._typing import Floats
from .._warnings import deferred
from .cross_validation import N_FOLDS, CrossValidation, tested_rows
from .left_out import residuals_of
from .paths.search import Outcome, Paths, search_paths
from .review.comparison import beats_constant, is_worse, rival_ratio
from .rows.rows import Rows

# From this many degrees of freedom a row on, residuals are a poor guide to the errors.
FLEXIBLE = 0.3


def as_planned(plan: Plan, rows: Rows, start: Start | None = None) -> Result:
    """The fit to the kept rows, from that start or the user's."""
    has_history = len(rows.targets) == 1
    fit = plan.run(
        rows.targets, start or rows.start, wants_rows=True, wants_history=has_history
    )
    tied = rows.screen.constant if rows.is_screened else None
    is_beaten = tied is None or is_worse(rival_ratio(rows, tied)[0])
    return fit if is_beaten else or_constant(fit, rows.constant)


def cross_validate(
    paths: Paths, rows: Rows, cv: CrossValidation, pilot: Result | None = None
) -> tuple[Outcome, Result | None]:
    """The search, and the constant fit if that is not beaten.

    A robust ``pilot`` fit spares each step of the paths its own second looks at the rows.
    Unless they are screened, the paths leave out those that it has had to exclude, or has
    flagged in such numbers that a path could settle between them and the rest.
    """
    constant = rows.constant
    if pilot is not None and pilot.statistics["is_constant"][0]:
        constant = constant or pilot
    elif (
        pilot
        and not rows.is_screened
        and pilot.weights is not None
        and pilot.outliers is not None
    ):
        on_all_rows = rows.sample.on_all_rows
        if are_many(np.average(pilot.outliers[0], weights=rows.kept.frequency)):
            paths = paths._replace(excluded=on_all_rows(pilot.outliers[0]))
        elif pilot.statistics["n_excluded"][0]:
            paths = paths._replace(excluded=on_all_rows(pilot.weights[0] == 0))
    outcome = search_paths(paths, rows.y, cv.folds(rows), cv)
    if constant is None or beats_constant(outcome, rows.y, constant):
        return outcome, None
    return outcome._replace(place=(0, 0)), constant


def on_paths(
    paths: Paths,
    rows: Rows,
    cv: CrossValidation,
    pilot: Result | None = None,
    reports_paths: bool = True,
) -> Result:
    outcome, constant = cross_validate(paths, rows, cv, pilot)
    return or_constant(chosen_fit(outcome, rows, reports_paths), constant)


def chosen_fit(outcome: Outcome, rows: Rows, reports_paths: bool) -> Result:
    """On all the kept rows, with its held-out errors and the attributes of the choice."""
    paths, scores, (path, step), errors, _, tested, lengths = outcome
    n_steps = lengths[path] if reports_paths else None
    fit, fits = paths.fit(rows.kept, rows.y, outcome.place, n_steps)
    extras = {
        name: np.broadcast_to(values, scores.shape)[path, step]
        for name, values in paths.parameters.items()
    }
    if reports_paths:
        n_columns = rows.kept.X.shape[1]
        coefs = fits.coefs.dense(n_columns).take(range(paths.n_steps), 0, mode="clip")
        coefs[step] = fit.coefs.dense(n_columns)
        extras |= paths.grids | {"cv_errors_": scores, "coef_path_": coefs}
    return fit.with_left_out(len(rows.y), tested.rows, errors)._replace(
        extras=(extras,)
    )


def or_constant(fit: Result, constant: Result | None) -> Result:
    """The fit's other statistics stay, but not the errors of coefficients that are gone."""
    if constant is None:
        return fit
    statistics = fit.statistics | {
        name: constant.statistics[name]
        for name in ("intercept", "scale", "is_constant")
    }
    if "std_errors" in statistics:
        statistics["std_errors"][:] = np.nan
    return constant._replace(
        statistics=statistics, history=fit.history, extras=fit.extras
    )


def with_held_out_errors(
    planner: Callable[[FitSettings, Sample, int], Plan],
    rows: Rows,
    fits: Result,
    freedom: Floats,
) -> Result:
    """Each fit whose residuals say too little about its errors is made again on folds."""
    flexible = np.flatnonzero(freedom > FLEXIBLE * len(rows.kept.rows))
    if not len(flexible) or len(rows.kept.rows) < 2 * N_FOLDS:
        return fits

    def errors(train: Part, test: Part) -> Floats:
        fit = planner(rows.fit, train.sample, 1).run(train.y[None])
        return residuals_of(*test, fit)

    left_out, cv = np.full(rows.targets.shape, np.nan), CrossValidation(rows.sample.X)
    outer = deferred.set([])  # a size may be clipped to a fold, which is no news
    try:
        for target in flexible.tolist():
            one = rows.of_target(target)
            folds = cv.folds(one)
            left_out[target, tested_rows(folds).rows] = cv.errors(errors, folds, one.y)
    finally:
        deferred.reset(outer)
    return fits._replace(left_out=left_out)
