"""Follows paths of fits on folds, for as long as their held-out errors fall."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..._core.result import Result
from ..._design.design import Design
from ..._design.moments import Part
from ..._design.products import is_operator, times
from ..._design.sample import Access, Sample, make_design
from ..._objective import lam_grid
from ..._objective.tau_scale import tau_scale
from ..._parallel.batch import Start
from ..._parallel.blas_threads import repays_blas_threads
from ..._parallel.pool import count_workers, map_chunks
from ..._parallel.shipping import Shipped
from ..._typing import Floats, Mask, Matrix
from .choice import Chooser, Place, choose_by_squares, within_one_se
from .folds import Fold, LeastSquares, condensed, condensed_folds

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
# If the scale has just fallen by this share, the held-out error shows how much of a fall it
# follows. It is trusted to follow at most so many times as much from then on.
CLEAR_FALL, CARRY_MARGIN = 0.1, 1.5
# Fits within this many standard errors of their optimum are scored alike.
FOLD_TOL = 0.3


class Reviews(NamedTuple):
    """After ``every[i]`` steps, but not before the ``first``, path i is given up if it has
    nothing more to gain. From then on it stands still."""

    every: Sequence[int]
    first: int = 0
    are_convex: bool = False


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
    reviews: Reviews | None = None  # without them, all paths go to their ends
    fold_tol: float = 0.0  # a fit that is only to be scored needs no smaller tol
    excluded: Mask | None = None  # rows of X that get no weight, but count in the scale
    # On a tall table: a problem that stands in for the fit's own, and is solved condensed.
    least_squares: LeastSquares | None = None
    # With that: the fit to the rows themselves, from the settings and the fit of one step.
    polish: Callable[[Any, Sample, Floats, Result, Mask | None], Result] | None = None

    @property
    def n_steps(self) -> int:
        return np.broadcast(*self.parameters.values()).shape[1]

    def fit(
        self, sample: Sample, y: Floats, place: Place, n_steps: int | None = None
    ) -> tuple[Result, Result]:
        """The fit at that place, and its path up to it or to ``n_steps``."""
        (path, step), rows, excluded = place, Part(sample, y), self.excluded
        if self.least_squares is not None:
            rows, excluded = (
                condensed(sample, *self.least_squares.posed(y, excluded)),
                None,
            )
        # A single step would no longer be a path.
        settings = self.steps_of(path, slice(n_steps or max(step + 1, 2)))
        solver = self.solver(make_design(rows.sample, self.access), settings)
        fits = solver.run(
            rows.y[None], wants_rows=True, wants_history=not n_steps, excluded=excluded
        )
        fit = fits.row(step)._replace(history=fits.history)
        if self.polish is not None:
            settings = self.steps_of(path, slice(step, step + 1))
            fit = self.polish(settings, sample, y, fit, self.excluded)
        return fit, fits

    def steps_of(self, path: int, steps: slice) -> Any:
        settings = self.settings[path]
        return settings if self.stretch is None else self.stretch(settings, steps)


class Outcome(NamedTuple):
    """``errors`` are those of the chosen fit on the rows of ``tested``, and ``first_errors``
    those of the first fit of all. ``lengths`` count the steps that each path really took."""

    paths: Paths
    scores: Floats
    place: Place
    errors: Floats
    first_errors: Floats
    tested: Sample
    lengths: list[int]

    def tested_on(self, fit: Result) -> Result:
        """The chosen fit, with its held-out errors."""
        return fit.with_left_out(self.tested.X.shape[0], self.tested.rows, self.errors)


class Walk(NamedTuple):
    """A path's fits on one fold or on all of them, step by step. ``fits`` has each fold's
    last coefficients, or all of them if its test rows are condensed."""

    errors: Floats
    sizes: Floats
    scales: Floats
    fits: list[Start]

    def followed_by(self, rest: Walk) -> Walk:
        fits = rest.fits
        if len(fits[0][1]) == len(rest.sizes):
            fits = [
                (np.vstack([early[0], late[0]]), np.r_[early[1], late[1]])
                for early, late in zip(self.fits, fits, strict=True)
            ]
        return Walk._make(
            [*map(np.concatenate, zip(self[:3], rest[:3], strict=True)), fits]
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
        self.X, self.test_fold = X, Shipped(partial(_test_fold, X))
        self.n_jobs, self.verbose, self.may_thread = (
            n_jobs,
            verbose,
            repays_blas_threads(X),
        )

    def walk(
        self, paths: Paths, folds: list[tuple[Part, Part]], legs: dict[int, Leg]
    ) -> dict[int, Walk]:
        """Take each leg on all the folds."""
        # A fold's paths share its design. But the folds that are left over when each worker
        # has had as many are shared out path by path, which changes no result.
        n_whole = len(folds) - len(folds) % count_workers(self.n_jobs)
        jobs = [(i, list(legs)) for i in range(n_whole)]
        jobs += [
            (i, [path]) for path in reversed(legs) for i in range(n_whole, len(folds))
        ]
        bare = [[self._without_x(part) for part in fold] for fold in folds]
        excluded = paths.excluded if paths.least_squares is None else None
        task = paths.solver, paths.access, excluded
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
            may_thread=self.may_thread,
        ) as tests:
            for (_, some), walks in zip(jobs, tests, strict=True):
                for path, walk in zip(some, walks, strict=True):
                    parts[path].append(walk)
        return {path: _pooled(walks) for path, walks in parts.items()}

    def _without_x(self, part: Part) -> Part:
        is_shared = part.sample.X is self.X
        return Part(part.sample._replace(X=None), part.y) if is_shared else part


def search_paths(
    paths: Paths, y: Floats, folds: list[Fold], workers: FoldWorkers, rule: str = "best"
) -> Outcome:
    """The test samples of the folds must share a unit of weight. ``rule`` is ``cv_rule``."""
    tested = _together([fold.test for fold in folds])
    parts, values, weights = _parts(paths, y, folds, tested, rule)
    walks: dict[int, Walk] = {}
    stopped: set[int] = set()
    lowest, moduli = np.inf, tested.as_real
    while True:
        while legs := _next_legs(paths, walks, stopped):
            for path, walk in workers.walk(paths, parts, legs).items():
                walks[path] = (
                    walks[path].followed_by(walk) if legs[path].starts else walk
                )
            if paths.reviews is None:
                continue
            recent = {
                path: [
                    tau_scale(np.ascontiguousarray(errors), tested.frequency, values)
                    for errors in moduli(walks[path].errors[-3:])
                ]
                for path in legs
            }
            lowest = min(lowest, *map(min, recent.values()))
            for path, latest in recent.items():
                scales = walks[path].scales[-3:]
                if _is_spent(latest, scales, lowest, paths.reviews.are_convex):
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
            break
        paths = longer._replace(excluded=paths.excluded)
    if rule == "one_se":
        place = within_one_se(paths.choose, moduli(errors), values, weights, sizes)[1]
    if parts[0][1].y is y:
        chosen, first = errors[place], errors[0, 0]
    else:
        chosen, first = (
            _row_errors(folds, y, walks[i], at) for i, at in [place, (0, 0)]
        )
    lengths = [len(walk.sizes) for walk in walks.values()]
    return Outcome(paths, scores, place, chosen, first, tested, lengths)


def _together(samples: list[Sample]) -> Sample:
    return samples[0]._replace(
        rows=np.concatenate([sample.rows for sample in samples]),
        frequency=np.concatenate([sample.frequency for sample in samples]),
    )


def _parts(
    paths: Paths, y: Floats, folds: list[Fold], tested: Sample, rule: str
) -> tuple[list[tuple[Part, Part]], Floats, Floats]:
    """What each fold is fitted to and tested on, and the test rows' y and weights."""
    variances = _held_out_variances(tested)
    parts = [(Part(fold.train, y), Part(fold.test, y)) for fold in folds]
    if paths.least_squares is not None:
        posed, test_weights = paths.least_squares.posed(y, paths.excluded), None
        if paths.choose is choose_by_squares and rule == "best":
            test_weights = np.ones(len(y))
            test_weights[tested.rows] = 1 / variances
        parts = condensed_folds(folds, tested, y, *posed, test_weights)
    tests = [test for _, test in parts]
    values = np.concatenate([test.y[test.sample.rows] for test in tests])
    weights = np.concatenate([test.sample.frequency for test in tests])
    return (
        parts,
        tested.as_real(values),
        weights / (variances if tests[0].y is y else 1),
    )


def _row_errors(folds: list[Fold], y: Floats, walk: Walk, step: int) -> Floats:
    """Those of one step, on the test rows themselves."""
    one = slice(step, step + 1)
    return np.hstack(
        [
            _tester(fold.test, y)(coefs[one], intercepts[one])
            for fold, (coefs, intercepts) in zip(folds, walk.fits, strict=True)
        ]
    )[0]


def _tester(test: Sample, y: Floats) -> Callable[[Floats, Floats], Floats]:
    """From coefficients and intercepts to their errors, a row for each fit."""
    X, rows = test.X, test.rows if is_operator(test.X) else slice(None)
    if not is_operator(X):
        X = (X.tocsr() if issparse(X) else X)[test.rows]

    def errors(coefs: Floats, intercepts: Floats) -> Floats:
        found = y[test.rows] - (times(X, coefs)[rows] + intercepts).T
        return found if np.isfinite(found).all() else np.nan_to_num(found, nan=np.inf)

    return errors


def _held_out_variances(tested: Sample) -> Floats | float:
    """Over that of the noise, roughly. After whitening, the errors of a few very precise rows
    are mostly those of the fit, and would otherwise make the choice alone."""
    if tested.gains is None:
        return 1.0
    squares = (tested.gains[tested.rows] / tested.gains.max()) ** 2
    size = min(tested.X.shape[1], len(squares) / 2)
    return 1 + size * squares / (squares.sum() - squares + 1e-12)


def _is_spent(
    errors: list[float], scales: Floats, lowest: float, is_convex: bool
) -> bool:
    """From a path's last held-out errors and training scales, and the least error so far."""
    if errors[-1] > max((1 - LEAST_GAIN) * errors[0], OVERFITTED * scales[-1]):
        return True
    # Fitting what is left of the training rows gains hardly more than its size. A convex
    # path makes no leaps, and carries ever less of that over to the held-out rows.
    carried, fall = 1.0, scales[0] - scales[-1]
    if is_convex and fall > CLEAR_FALL * scales[0]:
        carried = min(CARRY_MARGIN * max(errors[0] - errors[-1], 0) / fall, 1)
    return bool(errors[-1] - carried * scales[-1] > OUT_OF_REACH * lowest)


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
            reviews = paths.reviews
            goal = max(done + reviews.every[path], reviews.first) if reviews else done
            pauses = done < goal < paths.n_steps - 1
            settings = paths.stretch(settings, slice(done, goal if pauses else None))
            if done:
                ends = [(w[-1:], level[-1:]) for w, level in walks[path].fits]
        legs[path] = Leg(settings, ends)
    return legs


def _test_fold(
    X: Matrix, job: tuple[Any, Access, Mask | None, list[Part], list[Any]]
) -> list[Walk]:
    solver, access, excluded, parts, legs = job
    train, test = (s._replace(X=X) if s.X is None else s for s, _ in parts)
    design, walks = make_design(train, access), []
    errors, kept = _tester(test, parts[1].y), slice(-1 if test.X is X else 0, None)
    for settings, start in legs:
        fits = solver(design, settings).run(parts[0].y[None], start, excluded=excluded)
        coefs, intercepts = fits.coefs.dense(design.p), fits.statistics["intercept"]
        walks.append(
            Walk(
                errors(coefs, intercepts),
                np.diff(fits.coefs.starts),
                fits.statistics["scale"],
                [(coefs[kept].copy(), intercepts[kept])],
            )
        )
    return walks


def _pooled(folds: list[Walk]) -> Walk:
    errors, sizes, scales, fits = zip(*folds, strict=True)
    return Walk(
        np.hstack(errors),
        np.mean(sizes, axis=0),
        np.mean(scales, axis=0),
        [each[0] for each in fits],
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
