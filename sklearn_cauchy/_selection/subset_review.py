"""Holds a subset that was chosen under Student's t against least-squares fits.

On a real table, the likelihood takes the tail of a skewed target for outliers, and its
criterion leaves out many weak columns. Both show in the errors on rows that are left out.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.output import OUTLIER_SCALES
from .._core.result import Result, SparseRows, join
from .._design.design import Design
from .._design.sample import Sample, largest_useful_support, make_design
from .._objective.tau_scale import target_spread, tau_scale
from .._solvers.subset.best_subset import BestSubset
from .._solvers.subset.settings import SubsetSettings
from .._typing import Floats, Indices
from .baselines import Baseline, are_available, fit_ridge
from .left_out import residuals_of, selection_optimism
from .misfit import (
    CLEAR_RATIO,
    WELL_EXPLAINED,
    WIDE_RATIO,
    better_baseline,
    error_ratio,
    fit_errors,
)
from .outlyingness import central_rows, distances_in_x
from .path_search import dealt_folds
from .screening import screen_from

MODELS = ("subset", "ridge", "lasso")
# The largest df that is learnt, and so that of a least-squares fit
GAUSSIAN_DF = 1000.0
# Least squares on the same columns must gain this much, beyond a standard error. Under
# symmetric noise the two fits are all but equal.
REFIT_RATIO = 1.01
# A support is stable if the folds' supports share this much with it, of the columns in
# either. On correlated columns they share little, and no support is the true one.
STABLE_OVERLAP = 0.5
# A search is repeated on this many folds. Fewer would leave it too few rows to succeed.
N_FOLDS = 10
# For a larger support that takes long, and the rows are then many enough to need it less.
MAX_REPEATED_SIZE = 40
# On this few rows a search can fit far better than that by chance, and is quick to repeat.
FEW_ROWS = 25
# A further search may find twice as many columns as the first, and this many more.
SPARE_SIZE = 10
# However few the rows, columns that correlate by more than this are relatives.
MAX_CHANCE_CORRELATION = 0.7


class Review(NamedTuple):
    """``search`` is for the further searches, and has a narrow beam. With ``adds_columns``,
    the subset may gain those that least squares chooses. With ``starts_central``, the rows
    are judged by those that lie centrally in X."""

    search: SubsetSettings
    adds_columns: bool
    starts_central: bool = False


class Reviewed:
    """Runs a solver, and reviews each of its answers."""

    def __init__(
        self, solver: Any, review: Review, design: Design, settings: Any
    ) -> None:
        self.solver, self.review = solver(design, settings), review
        self.sample = design.sample

    def run(self, targets: Floats, start: None = None, **wanted: bool) -> Result:
        fits = self.solver.run(targets, start, **wanted)
        rows = [
            reviewed(self.sample, y, fits.row(i), self.review)
            for i, y in enumerate(targets)
        ]
        return join(rows)._replace(history=fits.history)


def reviewed(sample: Sample, y: Floats, fit: Result, review: Review) -> Result:
    """The fit, or one that predicts better. The statistic "model" is a place in MODELS.
    "held_out_ratio" is for doubtful_subset, and 0 where there is no doubt."""
    fit = fit._replace(
        statistics=fit.statistics
        | {"model": np.zeros(1), "held_out_ratio": np.zeros(1)}
    )
    if not are_available(sample) or fit.outliers is None:
        return fit
    with np.errstate(all="ignore"):
        if _is_clear_recovery(sample, y, fit):
            return fit
        start = ~fit.outliers[0] | bool(fit.statistics["is_constant"][0])
        if review.starts_central:
            start &= central_rows(distances_in_x(sample), sample.frequency)
        judge = _Judge(sample, y, screen_from(sample, y, start, fit).kept)
        errors = fit_errors(sample, y, fit, judge.kept)
        rival = better_baseline(sample, y, judge.kept, review.search.fit.known)
        if rival is None or not np.isfinite(errors).all():
            return fit
        refit, search, support = None, review.search, fit.coefs.columns
        if not fit.statistics["is_constant"][0]:
            refit = judge.better_subset(support, errors, rival, review)
        if refit is not None:
            errors, support = refit.errors, np.flatnonzero(refit.coef)
            search = search._replace(df=GAUSSIAN_DF)
        is_beaten, doubt = judge.is_beaten(support, errors, rival, search)
        fit.statistics["held_out_ratio"][0] = doubt
        winner = rival if is_beaten else refit
        return fit if winner is None else _as_result(winner, fit, sample, y)


def _is_clear_recovery(sample: Sample, y: Floats, fit: Result) -> bool:
    """Whether a few of very many columns, none with a close relative, explain nearly all of
    y. No ridge or lasso comes near that, and they take longer to fit than the search."""
    support, n, p = fit.coefs.columns, len(sample.rows), sample.X.shape[1]
    if not (len(support) and FEW_ROWS < n < p):
        return False
    left = tau_scale(residuals_of(sample, y, fit), sample.frequency, y[sample.rows])
    optimism = selection_optimism(len(support), p, n)
    if not left * optimism < WELL_EXPLAINED * target_spread(sample, y, robust=True):
        return False
    design = make_design(sample, "columns")
    chosen = make_design(sample._replace(X=sample.X[:, support]), "columns").matrix()
    # Independent columns seldom correlate by more than this.
    chance = min(np.sqrt(2 * np.log(10 * p * len(support)) / n), MAX_CHANCE_CORRELATION)
    return all(
        np.count_nonzero(np.abs(design.products(sample.frequency * atom)) > chance) <= 1
        for atom in chosen
    )


def doubtful_subset(fit: Result) -> str | None:
    """A warning if a subset was kept for its stability, though it predicts worse."""
    ratio = fit.statistics.get("held_out_ratio", [0])[0]
    if not ratio > WIDE_RATIO:
        return None
    return (
        "The samples are too few to be sure of the chosen features: in cross-validation the "
        f"search has about {ratio:.1f} times the error of a ridge or a lasso. To predict, use "
        "RobustElasticNetCV."
    )


class _Judge(NamedTuple):
    """Compares fits by their squared errors on the rows that are not gross."""

    sample: Sample
    y: Floats
    kept: Any

    def ratio(self, errors: Floats, rival: Floats, caution: float = 1) -> float:
        return error_ratio(errors, rival, self.sample, self.y, caution, self.kept)

    def optimism(self, size: int) -> float:
        return selection_optimism(size, self.sample.X.shape[1], len(self.sample.rows))

    def better_subset(
        self, support: Indices, errors: Floats, rival: Baseline, review: Review
    ) -> Baseline | None:
        """Least squares on these columns or on a few more, if either beats the errors."""
        best: Baseline | None = None
        refit = fit_ridge(self.sample, self.y, self.kept, support, "subset")
        if refit.is_finite() and self.ratio(errors, refit.errors) > REFIT_RATIO:
            best = refit
        # Without some sign that the likelihood is wrong, its choice of columns stands.
        is_suspect = best is not None or self.ratio(errors, rival.errors, 0) > 1
        if not (is_suspect and review.adds_columns):
            return best
        rows = self.sample.restricted_to(self.kept)
        gaussian = review.search._replace(df=GAUSSIAN_DF)
        found = _search(gaussian, rows, self.y, len(support)).coefs.columns
        columns = np.union1d(support, found)
        wider = fit_ridge(self.sample, self.y, self.kept, columns, "subset")
        gain = self.ratio(errors if best is None else best.errors, wider.errors, 0)
        cost = self.optimism(len(columns)) / self.optimism(len(support))
        is_better = len(columns) > len(support) and wider.is_finite() and gain > cost
        return wider if is_better else best

    def is_beaten(
        self, support: Indices, errors: Floats, rival: Baseline, search: SubsetSettings
    ) -> tuple[bool, float]:
        """Whether the rival should take the subset's place; and if the subset stays only
        for being stable, how many times as much it errs."""
        k, n, p = len(support), len(self.sample.rows), self.sample.X.shape[1]
        ratio = self.ratio(errors, rival.errors)
        face_value = self.ratio(errors, rival.errors, 0)
        # The subset's errors flatter it, since its columns were chosen on the same rows.
        # Where that could hide a defeat, the search itself is cross-validated.
        is_open = ratio <= WIDE_RATIO and (
            face_value * self.optimism(k) > CLEAR_RATIO or n <= FEW_ROWS
        )
        if not (is_open and 0 < k <= MAX_REPEATED_SIZE):
            return ratio > CLEAR_RATIO, 0
        errors, is_stable = self.cross_validate(search, support)
        ratio = self.ratio(errors, rival.errors, 0)
        if not is_stable:
            return ratio > CLEAR_RATIO, 0
        return False, ratio * (face_value > CLEAR_RATIO or n <= min(p, FEW_ROWS))

    def cross_validate(
        self, search: SubsetSettings, support: Indices
    ) -> tuple[Floats, bool]:
        """The held-out errors, and whether the folds find much the same support."""
        folds = dealt_folds(self.sample.restricted_to(self.kept), self.y, N_FOLDS)
        errors, overlap = np.zeros(len(self.y)), 0.0
        for train, test in folds:
            fit = _search(search, train, self.y, len(support))
            errors[test.rows] = residuals_of(test, self.y, fit)
            found = fit.coefs.columns
            overlap += len(np.intersect1d(found, support)) / len(
                np.union1d(found, support)
            )
        return np.nan_to_num(errors[self.sample.rows]), overlap >= STABLE_OVERLAP * len(
            folds
        )


def _search(settings: SubsetSettings, sample: Sample, y: Floats, size: int) -> Result:
    """For a support that is expected to have about that size."""
    limit = min(2 * size + SPARE_SIZE, largest_useful_support(sample))
    solver = BestSubset(make_design(sample, "scans"), settings._replace(max_size=limit))
    return solver.run(y[None])


def _as_result(baseline: Baseline, like: Result, sample: Sample, y: Floats) -> Result:
    """The baseline in the place of ``like``, whose other statistics it keeps."""
    scale = tau_scale(baseline.errors, sample.frequency, y[sample.rows])
    support = np.flatnonzero(baseline.coef)
    own = {
        "intercept": baseline.intercept,
        "scale": scale,
        "converged": 1,
        "is_constant": 0,
        "df": GAUSSIAN_DF,
        "model": MODELS.index(baseline.name),
    }
    return like._replace(
        coefs=SparseRows(baseline.coef[support], support, np.array([0, len(support)])),
        statistics=like.statistics | {k: np.full(1, v, float) for k, v in own.items()},
        weights=1.0 * baseline.kept[None],
        outliers=~baseline.kept
        | (np.abs(baseline.errors[None]) > OUTLIER_SCALES * scale),
    )
