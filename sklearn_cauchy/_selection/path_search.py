"""Follows paths of fits on folds, for as long as their held-out errors fall."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._batch import Start
from .._core.result import Result
from .._design.design import Design
from .._design.products import is_operator, times
from .._design.sample import Access, Sample, make_design
from .._objective.tau_scale import biweight_losses, tau_scale
from .._pool import map_chunks
from .._typing import Floats, Indices, Mask

# Errors count as their squares up to a few times this multiple of the best tau-scale.
WIDENING = 1.5
# Each halving of a model's size is worth this many standard errors of the score.
# Sizes are counted from SMALL, since little is gained by shrinking a small model.
PARSIMONY, SMALL = 0.15, 10
TIE = 1e-9
# A path is still falling if its last LOOK_BACK steps took this share off the error.
LEAST_GAIN, LOOK_BACK = 0.003, 3
# One that errs this many times as much as the best is not followed further.
HOPELESS = 2
# An error of this share of the largest is that of an exact fit.
EXACT = 1e-9

Place = tuple[int, ...]  # a path and a step
# From the errors by path, step and row, those rows' y and weights, and the sizes of the
# fits: a score by path and step, and the place of the fit to take.
Chooser = Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Place]]


class Fold(NamedTuple):
    train: Sample
    test: Sample


class Paths(NamedTuple):
    """``solver(design, settings[i])`` gives path i. All have the same length."""

    solver: Callable[[Design, Any], Any]
    access: Access
    settings: list[Any]
    # Attributes: those that are kept whole, and those of which [path, step] is kept.
    grids: dict[str, Any]
    parameters: dict[str, Any]
    choose: Chooser
    # From the scores and the choice: longer paths, or None if these will do.
    extend: Callable[[Floats, Place], Paths | None] | None = None
    # The settings of a path from some step on. Without it, longer paths start over.
    tail: Callable[[Any, int], Any] | None = None
    excluded: Mask | None = None  # rows of X that get no weight, but count in the scale

    def fit(self, sample: Sample, y: Floats, path: int, **wanted: bool) -> Result:
        solver = self.solver(make_design(sample, self.access), self.settings[path])
        return solver.run(y[None], wants_rows=True, excluded=self.excluded, **wanted)


class Outcome(NamedTuple):
    """``errors`` are by path, step and row of ``tested``."""

    paths: Paths
    scores: Floats
    place: Place
    errors: Floats
    tested: Sample


def search_paths(
    paths: Paths,
    y: Floats,
    folds: list[Fold],
    n_jobs: int | None = 1,
    verbose: int = 0,
) -> Outcome:
    """The test samples of the folds must share a unit of weight."""
    tested = folds[0].test._replace(
        rows=np.concatenate([fold.test.rows for fold in folds]),
        frequency=np.concatenate([fold.test.frequency for fold in folds]),
    )
    errors: Floats = np.empty(0)
    sizes: Floats = np.empty(0)
    n_done = 0
    starts: Any = [None] * len(folds)
    while True:
        settings = paths.settings
        if paths.tail is not None:
            settings = [paths.tail(each, n_done) for each in settings]
        with map_chunks(
            partial(
                _test_fold, paths.solver, paths.access, settings, paths.excluded, y
            ),
            zip(folds, starts, strict=True),
            len(folds),
            n_jobs=n_jobs,
            verbose=verbose,
            label="Folds",
        ) as tests:
            fold_errors, fold_sizes, ends = zip(*tests, strict=True)
        new = np.concatenate(fold_errors, axis=-1), np.mean(fold_sizes, axis=0)
        errors = np.concatenate([errors, new[0]], axis=1) if n_done else new[0]
        sizes = np.concatenate([sizes, new[1]], axis=1) if n_done else new[1]
        # Complex errors count by their moduli, and no value of y makes a tie.
        judged, values = errors, y[tested.rows]
        if tested.group == 2:
            judged, values = tested.part_sizes(errors), np.arange(float(len(values)))
        scores, place = paths.choose(judged, values, tested.frequency, sizes)
        scores *= tested.group**0.5
        longer = None if paths.extend is None else paths.extend(scores, place)
        if longer is None:
            return Outcome(paths, scores, place, errors, tested)
        if paths.tail is not None:
            starts, n_done = ends, sizes.shape[1]
        paths = longer._replace(excluded=paths.excluded)


def _test_fold(
    solver: Any,
    access: Access,
    settings: list[Any],
    excluded: Mask | None,
    y: Floats,
    job: tuple[Fold, list[Start] | None],
) -> tuple[Floats, Indices, list[Start]]:
    """The test errors and the sizes of the fits by path and step, and each path's end."""
    (train, test), starts = job
    design, X = make_design(train, access), test.X
    if not is_operator(X):
        X = (X.tocsr() if issparse(X) else X)[test.rows]
    errors, sizes, ends = [], [], []
    for path, each in enumerate(settings):
        start = None if starts is None else starts[path]
        fits = solver(design, each).run(y[None], start, excluded=excluded)
        coefs, intercepts = fits.coefs.dense(design.p), fits.statistics["intercept"]
        fitted = times(X, coefs)[test.rows if is_operator(X) else slice(None)]
        errors.append(np.nan_to_num(y[test.rows] - (fitted + intercepts).T, nan=np.inf))
        sizes.append(np.diff(fits.coefs.starts))
        ends.append((coefs[-1:].copy(), intercepts[-1:]))
    return np.array(errors), np.array(sizes), ends


def is_still_falling(scores: Floats) -> bool:
    """Whether a path that may yet win has its best point at its end."""
    last, earlier = scores[:, -1], scores[:, max(scores.shape[1] - 1 - LOOK_BACK, 0)]
    return bool(
        scores.min() > EXACT * scores.max()
        and np.any(
            (last <= scores.min(axis=1))
            & (last < (1 - LEAST_GAIN) * earlier)
            & (last < HOPELESS * scores.min())
        )
    )


def extend_lams(
    paths_along: Callable[[Floats], Paths], lams: Floats, depth: float
) -> Callable[[Floats, Place], Paths | None]:
    """An ``extend`` for geometric paths, which end once one has fallen by ``depth``."""

    def extend(scores: Floats, place: Place) -> Paths | None:
        n_steps = lams.shape[1]
        if (
            n_steps < 2
            or lams[0, -1] <= depth * lams[0, 0]
            or not is_still_falling(scores)
        ):
            return None
        # Longer paths grow by more, so that few rounds reach any depth.
        more = (lams[:, 1:2] / lams[:, :1]) ** np.arange(1, max(n_steps // 2, 2) + 1)
        return paths_along(np.hstack([lams, lams[:, -1:] * more]))

    return extend


def dealt_folds(sample: Sample, y: Floats, n_folds: int) -> list[Fold]:
    """Dealt out in the order of y, the folds do not depend on the order of the rows."""
    n_folds, places = min(n_folds, len(sample.rows)), np.arange(len(sample.rows))
    with np.errstate(all="ignore"):
        tie_breaker = sample.X @ np.sqrt(np.arange(2.0, sample.X.shape[1] + 2))
    order = np.lexsort((tie_breaker[sample.rows], y[sample.rows]))
    return [
        Fold(sample.restricted_to(np.delete(places, test)), sample.restricted_to(test))
        for test in (order[fold::n_folds] for fold in range(n_folds))
    ]


def choose_robustly(
    errors: Floats, y: Floats, weights: Floats, sizes: Floats
) -> tuple[Floats, Place]:
    """The robust error of each candidate, and the place of the one to take."""
    candidates, size = errors.reshape(-1, len(weights)), sizes.ravel()
    own = np.array([tau_scale(error, weights, y) for error in candidates])
    # One scale for all, or a candidate could gain by calling more rows outliers. Its
    # floor lets exact fits tie, whatever their rounding.
    scale = max(WIDENING * own.min(), 1e-7 * own.max(), 1e-300)
    losses = np.array([biweight_losses(error, scale) for error in candidates])
    mean = np.average(losses, axis=1, weights=weights)
    best = np.argmax(mean <= mean.min() + TIE)

    excess = losses - losses[best] - (mean - mean[best])[:, None]
    variance = np.average(excess**2, axis=1, weights=weights)
    standard_error = np.sqrt(variance / weights.sum())
    halvings = np.log2((size[best] + SMALL) / (size + SMALL)).clip(0, 4)
    # The standard error of a far worse candidate is large, and must not excuse it.
    allowance = PARSIMONY * halvings * np.minimum(standard_error, mean[best] / 4)
    handicapped = mean - allowance
    choice = np.argmax(handicapped <= handicapped.min() + TIE)
    place = tuple(map(int, np.unravel_index(choice, sizes.shape)))
    return scale * np.sqrt(mean).reshape(sizes.shape), place
