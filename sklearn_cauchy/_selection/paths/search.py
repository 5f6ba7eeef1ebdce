"""Follows paths of fits on folds, for as long as their held-out errors fall."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.result import Result
from ..._design.design import Design
from ..._design.moments import Part
from ..._design.sample import Access, Sample, make_design
from ..._objective import lam_grid
from ..._objective.tau_scale import tau_scale
from ..._parallel.batch import Start
from ..._parallel.pool import count_workers
from ..._typing import Floats, Mask
from ..cross_validation import CrossValidation, Fold, error_function, tested_rows
from .choice import Chooser, Place, choose_by_squares, within_one_se
from .sufficient_statistics import (
    LeastSquares,
    fold_statistics,
    weighted_part,
)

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


class EarlyStopping(NamedTuple):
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
    stopping: EarlyStopping | None = None  # without them, all paths go to their ends
    fold_tol: float = 0.0  # a fit that is only to be scored needs no smaller tol
    excluded: Mask | None = None  # rows of X that get no weight, but count in the scale
    # A stand-in for the fit's problem, which on a tall table is solved on sufficient
    # statistics.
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
        if (problem := self.least_squares) is not None:
            rows = weighted_part(sample, *problem.posed(y, excluded), problem.condenses)
            excluded = None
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


class PathResult(NamedTuple):
    """A path's fits on one fold or on all of them, step by step. ``fits`` has each fold's
    last coefficients, or all of them if it is tested on sufficient statistics."""

    errors: Floats
    sizes: Floats
    scales: Floats
    fits: list[Start]

    def followed_by(self, rest: PathResult) -> PathResult:
        fits = rest.fits
        if len(fits[0][1]) == len(rest.sizes):
            fits = [
                (np.vstack([early[0], late[0]]), np.r_[early[1], late[1]])
                for early, late in zip(self.fits, fits, strict=True)
            ]
        return PathResult._make(
            [*map(np.concatenate, zip(self[:3], rest[:3], strict=True)), fits]
        )


class PathSegment(NamedTuple):
    """The next steps of a path, and where each fold starts if it goes on from earlier ones."""

    settings: Any
    starts: list[Start] | None

    def on_fold(self, fold: int) -> tuple[Any, Start | None]:
        return self.settings, self.starts[fold] if self.starts else None


def _follow(
    cv: CrossValidation,
    paths: Paths,
    folds: list[tuple[Part, Part]],
    segments: dict[int, PathSegment],
    keeps_fits: bool,
) -> dict[int, PathResult]:
    """Fit each segment on all the folds."""
    # A fold's paths share its design. But the folds that are left over when each worker
    # has had as many are shared out path by path, which changes no result.
    n_whole = len(folds) - len(folds) % count_workers(cv.n_jobs)
    shares = [(i, list(segments)) for i in range(n_whole)]
    shares += [
        (i, [path]) for path in reversed(segments) for i in range(n_whole, len(folds))
    ]
    excluded = paths.excluded if paths.least_squares is None else None
    test = partial(_test_fold, paths.solver, paths.access, excluded, keeps_fits)
    answers = cv.run(
        [
            (
                partial(test, {path: segments[path].on_fold(i) for path in some}),
                *folds[i],
            )
            for i, some in shares
        ]
    )
    return {path: _pooled([a[path] for a in answers if path in a]) for path in segments}


def search_paths(
    paths: Paths, y: Floats, folds: list[Fold], cv: CrossValidation
) -> Outcome:
    tested = tested_rows(folds)
    parts, values, weights = _parts(paths, y, folds, tested, cv.rule)
    tests_rows = parts[0][1].y is y  # and not their sufficient statistics
    results: dict[int, PathResult] = {}
    stopped: set[int] = set()
    lowest, moduli = np.inf, tested.as_real
    while True:
        while segments := _next_segments(paths, results, stopped):
            for path, result in _follow(
                cv, paths, parts, segments, not tests_rows
            ).items():
                results[path] = (
                    results[path].followed_by(result)
                    if segments[path].starts
                    else result
                )
            if paths.stopping is None:
                continue
            recent = {
                path: [
                    tau_scale(np.ascontiguousarray(errors), tested.frequency, values)
                    for errors in moduli(results[path].errors[-3:])
                ]
                for path in segments
            }
            lowest = min(lowest, *map(min, recent.values()))
            for path, latest in recent.items():
                scales = results[path].scales[-3:]
                if _should_stop(latest, scales, lowest, paths.stopping.are_convex):
                    stopped.add(path)
        steps = np.arange(paths.n_steps)
        errors = np.array(
            [w.errors.take(steps, 0, mode="clip") for w in results.values()]
        )
        sizes = np.array([w.sizes.take(steps, mode="clip") for w in results.values()])
        scores, place = paths.choose(moduli(errors), values, weights, sizes)
        scores *= tested.n_parts**0.5
        longer = None if paths.extend is None else paths.extend(scores, place)
        if longer is None:
            break
        paths = longer._replace(excluded=paths.excluded, choose=paths.choose)
    if cv.rule == "one_se":
        place = within_one_se(paths.choose, moduli(errors), values, weights, sizes)[1]
    if tests_rows:
        chosen, first = errors[place], errors[0, 0]
    else:
        chosen, first = (
            _row_errors(folds, y, results[i], at) for i, at in [place, (0, 0)]
        )
    lengths = [len(result.sizes) for result in results.values()]
    return Outcome(paths, scores, place, chosen, first, tested, lengths)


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
        if paths.least_squares.condenses:
            parts = fold_statistics(folds, tested, y, *posed, test_weights)
        else:
            parts = [
                (weighted_part(train.sample, *posed, False), test)
                for train, test in parts
            ]
    tests = [test for _, test in parts]
    values = np.concatenate([test.y[test.sample.rows] for test in tests])
    weights = np.concatenate([test.sample.frequency for test in tests])
    return (
        parts,
        tested.as_real(values),
        weights / (variances if tests[0].y is y else 1),
    )


def _row_errors(folds: list[Fold], y: Floats, result: PathResult, step: int) -> Floats:
    """Those of one step, on the test rows themselves."""
    one = slice(step, step + 1)
    return np.hstack(
        [
            error_function(fold.test, y)(coefs[one], intercepts[one])
            for fold, (coefs, intercepts) in zip(folds, result.fits, strict=True)
        ]
    )[0]


def _held_out_variances(tested: Sample) -> Floats | float:
    """Over that of the noise, roughly. After whitening, the errors of a few very precise rows
    are mostly those of the fit, and would otherwise make the choice alone."""
    if tested.gains is None:
        return 1.0
    squares = (tested.gains[tested.rows] / tested.gains.max()) ** 2
    size = min(tested.X.shape[1], len(squares) / 2)
    return 1 + size * squares / (squares.sum() - squares + 1e-12)


def _should_stop(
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


def _next_segments(
    paths: Paths, results: dict[int, PathResult], stopped: set[int]
) -> dict[int, PathSegment]:
    """For each path that has further to go."""
    segments = {}
    for path, settings in enumerate(paths.settings):
        done = len(results[path].sizes) if path in results else 0
        if done == paths.n_steps or path in stopped:
            continue
        tol = max(settings.fit.tol, paths.fold_tol)
        settings, ends = settings._replace(fit=settings.fit._replace(tol=tol)), None
        if paths.stretch is not None:
            # No single step is left over, which the solver would not take for a path.
            stopping = paths.stopping
            goal = (
                max(done + stopping.every[path], stopping.first) if stopping else done
            )
            pauses = done < goal < paths.n_steps - 1
            settings = paths.stretch(settings, slice(done, goal if pauses else None))
            if done:
                ends = [(w[-1:], level[-1:]) for w, level in results[path].fits]
        segments[path] = PathSegment(settings, ends)
    return segments


def _test_fold(
    solver: Any,
    access: Access,
    excluded: Mask | None,
    keeps_fits: bool,
    segments: dict[int, tuple[Any, Start | None]],
    train: Part,
    test: Part,
) -> dict[int, PathResult]:
    design, results = make_design(train.sample, access), {}
    errors, kept = error_function(*test), slice(0 if keeps_fits else -1, None)
    for path, (settings, start) in segments.items():
        fits = solver(design, settings).run(train.y[None], start, excluded=excluded)
        coefs, intercepts = fits.coefs.dense(design.p), fits.statistics["intercept"]
        results[path] = PathResult(
            errors(coefs, intercepts),
            np.diff(fits.coefs.starts),
            fits.statistics["scale"],
            [(coefs[kept].copy(), intercepts[kept])],
        )
    return results


def _pooled(folds: list[PathResult]) -> PathResult:
    errors, sizes, scales, fits = zip(*folds, strict=True)
    return PathResult(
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
