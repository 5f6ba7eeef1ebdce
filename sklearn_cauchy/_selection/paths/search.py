"""Follows paths of fits on folds, for as long as their held-out errors fall."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..._core.result import Result
from ..._design.design import Design
from ..._design.products import is_operator, times
from ..._design.sample import Access, Sample, make_design
from ..._objective import lam_grid
from ..._objective.tau_scale import biweight_losses, tau_scale
from ..._parallel.batch import Start
from ..._parallel.blas_threads import repays_blas_threads
from ..._parallel.pool import count_workers, map_chunks
from ..._parallel.shipping import Shipped
from ..._typing import Floats, Mask, Matrix
from ..rows.order import block_length, deal_blocks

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
# A path has begun to fit noise if its error has stopped falling, and is this many times the
# scale on the training rows.
OVERFITTED = 2
# It cannot win once its error, less that scale, is this many times the least so far.
OUT_OF_REACH = 1.2
# Fits within this many standard errors of their optimum are scored alike.
FOLD_TOL = 0.3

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
    # The settings for some of a path's steps. Without it, longer paths start over.
    stretch: Callable[[Any, slice], Any] | None = None
    # For each path: after every so many steps it is given up if it has nothing more to gain,
    # and from then on stands still. Without any, all go to their ends.
    review_every: Sequence[int] = ()
    fold_tol: float = 0.0  # a fit that is only to be scored needs no smaller tol
    excluded: Mask | None = None  # rows of X that get no weight, but count in the scale
    # For a solver that only approximates: the fit itself, from a path's settings and a step.
    polish: Callable[[Any, Sample, Floats, Result, Mask | None], Result] | None = None

    @property
    def n_steps(self) -> int:
        return np.broadcast(*self.parameters.values()).shape[1]

    def fit(
        self,
        sample: Sample,
        y: Floats,
        path: int,
        n_steps: int | None = None,
        **wanted: bool,
    ) -> Result:
        settings = self.settings[path]
        if self.stretch is not None:
            settings = self.stretch(settings, slice(n_steps))
        solver = self.solver(make_design(sample, self.access), settings)
        return solver.run(y[None], wants_rows=True, excluded=self.excluded, **wanted)


class Outcome(NamedTuple):
    """``errors`` are by path, step and row of ``tested``. ``lengths`` count the steps
    that each path really took."""

    paths: Paths
    scores: Floats
    place: Place
    errors: Floats
    tested: Sample
    lengths: list[int]

    def tested_on(self, fit: Result) -> Result:
        """The chosen fit, with its held-out errors."""
        return fit.with_left_out(
            self.tested.X.shape[0], self.tested.rows, self.errors[self.place]
        )


class Walk(NamedTuple):
    """A path's fits on one fold or on all of them, step by step, and where it ended."""

    errors: Floats
    sizes: Floats
    scales: Floats
    ends: list[Start]

    def followed_by(self, rest: Walk) -> Walk:
        return Walk._make(
            [*map(np.concatenate, zip(self[:3], rest[:3], strict=True)), rest.ends]
        )


class Leg(NamedTuple):
    """The next steps of a path, and where each fold starts if it goes on from earlier ones."""

    settings: Any
    starts: list[Start] | None

    def on_fold(self, fold: int) -> tuple[Any, Start | None]:
        return self.settings, self.starts[fold] if self.starts else None


class FoldWorkers:
    """Fits legs on the folds of one X, which a worker process receives only once."""

    def __init__(self, X: Matrix, n_jobs: int | None = 1, verbose: int = 0) -> None:
        self.test_fold = Shipped(partial(_test_fold, X))
        self.n_jobs, self.verbose, self.is_large = (
            n_jobs,
            verbose,
            repays_blas_threads(X),
        )

    def walk(
        self, paths: Paths, y: Floats, folds: list[Fold], legs: dict[int, Leg]
    ) -> dict[int, Walk]:
        """Take each leg on all the folds."""
        # A fold's paths share its design. But the folds that are left over when each worker
        # has had as many are shared out path by path, which changes no result.
        n_whole = len(folds) - len(folds) % count_workers(self.n_jobs)
        jobs = [(i, list(legs)) for i in range(n_whole)]
        jobs += [
            (i, [path]) for path in reversed(legs) for i in range(n_whole, len(folds))
        ]
        bare = [Fold(*(sample._replace(X=None) for sample in fold)) for fold in folds]
        task = paths.solver, paths.access, paths.excluded, y
        parts: dict[int, list[Walk]] = {path: [] for path in legs}
        with map_chunks(
            self.test_fold,
            (
                (*task, bare[i], [legs[path].on_fold(i) for path in some])
                for i, some in jobs
            ),
            len(jobs),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            label="Folds",
            is_large=self.is_large,
        ) as tests:
            for (_, some), walks in zip(jobs, tests, strict=True):
                for path, walk in zip(some, walks, strict=True):
                    parts[path].append(walk)
        return {path: _pooled(walks) for path, walks in parts.items()}


def search_paths(
    paths: Paths, y: Floats, folds: list[Fold], workers: FoldWorkers, rule: str = "best"
) -> Outcome:
    """The test samples of the folds must share a unit of weight. ``rule`` is ``cv_rule``."""
    tested = folds[0].test._replace(
        rows=np.concatenate([fold.test.rows for fold in folds]),
        frequency=np.concatenate([fold.test.frequency for fold in folds]),
    )
    values, moduli = tested.as_real(y[tested.rows]), tested.as_real
    weights = tested.frequency / _held_out_variances(tested)
    walks: dict[int, Walk] = {}
    stopped: set[int] = set()
    lowest = np.inf
    while True:
        while legs := _next_legs(paths, walks, stopped):
            for path, walk in workers.walk(paths, y, folds, legs).items():
                walks[path] = (
                    walks[path].followed_by(walk) if legs[path].starts else walk
                )
            for path in legs if paths.review_every else []:
                errors = np.ascontiguousarray(moduli(walks[path].errors[-3:]))
                recent = [tau_scale(each, tested.frequency, values) for each in errors]
                lowest = min(lowest, *recent)
                if _is_spent(recent, walks[path].scales[-1], lowest):
                    stopped.add(path)
        steps = np.arange(paths.n_steps)
        errors = np.array(
            [w.errors.take(steps, 0, mode="clip") for w in walks.values()]
        )
        sizes = np.array([w.sizes.take(steps, mode="clip") for w in walks.values()])
        scores, place = paths.choose(moduli(errors), values, weights, sizes)
        scores *= tested.n_parts**0.5
        longer = None if paths.extend is None else paths.extend(scores, place)
        if longer is None:
            if rule == "one_se":
                place = within_one_se(
                    paths.choose, moduli(errors), values, weights, sizes
                )[1]
            lengths = [len(walk.sizes) for walk in walks.values()]
            return Outcome(paths, scores, place, errors, tested, lengths)
        paths = longer._replace(excluded=paths.excluded)


def _held_out_variances(tested: Sample) -> Floats | float:
    """Over that of the noise, roughly. After whitening, the errors of a few very precise rows
    are mostly those of the fit, and would otherwise make the choice alone."""
    if tested.gains is None:
        return 1.0
    squares = (tested.gains[tested.rows] / tested.gains.max()) ** 2
    size = min(tested.X.shape[1], len(squares) / 2)
    return 1 + size * squares / (squares.sum() - squares + 1e-12)


def _is_spent(errors: list[float], scale: float, lowest: float) -> bool:
    """From a path's last held-out errors, its training scale, and the least error so far."""
    is_overfitted = errors[-1] > max((1 - LEAST_GAIN) * errors[0], OVERFITTED * scale)
    # Fitting what is left of the training rows gains hardly more than its size.
    return is_overfitted or errors[-1] - scale > OUT_OF_REACH * lowest


def _next_legs(
    paths: Paths, walks: dict[int, Walk], stopped: set[int]
) -> dict[int, Leg]:
    """For each path that has further to go."""
    legs = {}
    for path, settings in enumerate(paths.settings):
        done = len(walks[path].sizes) if path in walks else 0
        if done == paths.n_steps or path in stopped:
            continue
        tol = max(settings.fit.tol, paths.fold_tol)
        settings, ends = settings._replace(fit=settings.fit._replace(tol=tol)), None
        if paths.stretch is not None:
            # No single step is left over, which the solver would not take for a path.
            goal = done + (paths.review_every[path] if paths.review_every else 0)
            pauses = done < goal < paths.n_steps - 1
            settings = paths.stretch(settings, slice(done, goal if pauses else None))
            ends = walks[path].ends if done else None
        legs[path] = Leg(settings, ends)
    return legs


def _test_fold(
    X: Matrix, job: tuple[Any, Access, Mask | None, Floats, Fold, list[Any]]
) -> list[Walk]:
    solver, access, excluded, y, (train, test), legs = job
    design = make_design(train._replace(X=X), access)
    if not is_operator(X):
        X = (X.tocsr() if issparse(X) else X)[test.rows]
    walks = []
    for settings, start in legs:
        fits = solver(design, settings).run(y[None], start, excluded=excluded)
        coefs, intercepts = fits.coefs.dense(design.p), fits.statistics["intercept"]
        fitted = times(X, coefs)[test.rows if is_operator(X) else slice(None)]
        walks.append(
            Walk(
                np.nan_to_num(y[test.rows] - (fitted + intercepts).T, nan=np.inf),
                np.diff(fits.coefs.starts),
                fits.statistics["scale"],
                [(coefs[-1:].copy(), intercepts[-1:])],
            )
        )
    return walks


def _pooled(folds: list[Walk]) -> Walk:
    errors, sizes, scales, ends = zip(*folds, strict=True)
    return Walk(
        np.hstack(errors),
        np.mean(sizes, axis=0),
        np.mean(scales, axis=0),
        [e[0] for e in ends],
    )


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
        longer = lam_grid.extended(lams, depth) if is_still_falling(scores) else None
        return None if longer is None else paths_along(longer)

    return extend


def block_folds(sample: Sample, length: int, n_folds: int) -> list[Fold]:
    labels = deal_blocks(sample, length, n_folds)[sample.rows]
    return [
        Fold(sample.restricted_to(labels != fold), sample.restricted_to(labels == fold))
        for fold in np.unique(labels)
    ]


def dealt_folds(sample: Sample, y: Floats, n_folds: int) -> list[Fold]:
    """Dealt out in the order of a rough prediction, the folds depend neither on the order of
    the rows, nor on the order and units of the columns. Rows that come in an order of their
    own are dealt out in that."""
    if length := block_length(sample, y, n_folds):
        return block_folds(sample, length, n_folds)
    n_folds, places = min(n_folds, len(sample.rows)), np.arange(len(sample.rows))
    design, values = make_design(sample, "plain_products"), y[sample.rows].astype(float)
    values /= np.abs(values).max() or 1
    slopes = design.products(sample.frequency * values) * np.asarray(
        design.inverse_norm
    )
    predictions = (sample.X @ slopes)[sample.rows]
    # A little of y parts the rows that are predicted alike, by more than rounding could.
    order = np.argsort(
        predictions / (np.ptp(predictions) or 1) + values / 1e3, kind="stable"
    )
    return [
        Fold(sample.restricted_to(np.delete(places, test)), sample.restricted_to(test))
        for test in (order[fold::n_folds] for fold in range(n_folds))
    ]


def within_one_se(
    choose: Chooser, errors: Floats, y: Floats, weights: Floats, sizes: Floats
) -> tuple[Floats, Place]:
    """``choose``'s scores, and the place of the sparsest fit whose mean loss is within a
    standard error of the least. Of equally sparse ones it takes the earliest on its path."""
    scores = choose(errors, y, weights, sizes)[0]
    best = np.unravel_index(np.argmin(scores), scores.shape)
    ratios = errors[best] / (scores[best] or 1)
    losses = (
        biweight_losses(ratios, WIDENING) if choose is choose_robustly else ratios**2
    )
    shares = weights / weights.sum()
    share = np.sqrt(
        shares @ (losses / (shares @ losses or 1) - 1) ** 2 * (shares @ shares)
    )
    near = np.argwhere(scores <= scores[best] * np.sqrt(1 + share + TIE))
    path, step = min(near.tolist(), key=lambda at: (sizes[at[0], at[1]], at[1]))
    return scores, (path, step)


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
