"""Tells when a fit has converged and is still poor, because the data do not suit it.

The evidence is the error on rows that are left out, beside that of the baselines.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ._baselines import (
    GROSS,
    NAMES,
    Baseline,
    are_available,
    fit_baselines,
    left_out_errors,
)
from ._core.output import OUTLIER_SCALES
from ._core.result import Result, SparseRows, join
from ._design.design import Design
from ._design.products import is_operator
from ._design.sample import Sample, make_design
from ._left_out import residuals_of, selection_optimism
from ._objective.tau_scale import target_spread, tau_scale
from ._path_search import Outcome, dealt_folds
from ._typing import Floats, Indices

# A fit is beaten if it errs this many times as much as another, beyond a standard error.
CLEAR_RATIO = 1.05
# A baseline's errors are approximate and the least of many. So it takes a wider margin to
# call a model the wrong one.
WIDE_RATIO = 1.15
# With more rows a column than this, no penalty can take much off the error. With
# more than the second, a ridge is within a quarter of the best possible error.
AMPLE_ROWS, AMPLE_RIDGE_ROWS = 6, 3
# A search is repeated on this many folds. Fewer would leave it too few rows to succeed.
N_FOLDS = 10
# For a larger support that takes long, and the rows are then many enough to need it less.
MAX_REPEATED_SIZE = 40
# On this few rows a search can fit far better than that by chance, and is quick to repeat.
FEW_ROWS = 25
# A search that leaves less than this share of y's spread has not given up. It is spared
# the baselines, which take several times as long as it does.
WELL_EXPLAINED = 0.3
# A column rests on one row if that has this share of its sum of squares.
LONE_SHARE = 0.7
# With more far outliers than this, a column that rests on one has met it by chance.
MAX_LONE = 6

# Fits y on a sample, and chooses the columns to do it with.
Search = Callable[[Sample, Floats], Result]


class HeldAgainstBaselines:
    """Runs a solver, and replaces each answer that a baseline clearly beats."""

    def __init__(
        self, solver: Any, search: Search, design: Design, settings: Any
    ) -> None:
        self.solver, self.search, self.sample = (
            solver(design, settings),
            search,
            design.sample,
        )

    def run(self, targets: Floats, start: None = None, **wanted: bool) -> Result:
        fits = self.solver.run(targets, start, **wanted)
        rows = [
            or_baseline(self.sample, y, fits.row(i), self.search)
            for i, y in enumerate(targets)
        ]
        return join(rows)._replace(history=fits.history)


def or_baseline(sample: Sample, y: Floats, fit: Result, search: Search) -> Result:
    """A subset's fit, or a baseline that clearly beats it. The statistic "baseline" says
    which: 0 for the fit, and else 1 more than the place in NAMES. "held_out_ratio" is
    for doubtful_subset, and 0 where there is no doubt."""
    fit = fit._replace(
        statistics=fit.statistics
        | {"baseline": np.zeros(1), "held_out_ratio": np.zeros(1)}
    )
    with np.errstate(all="ignore"):
        rival, errors = best_rival(sample, y, fit)
        if rival is None:
            return fit
        ratio = error_ratio(errors, rival.errors, sample, y)
        is_beaten = ratio > CLEAR_RATIO
        # The fit's errors flatter it, since its columns were chosen on the same rows.
        # Where that could hide a defeat, the search itself is cross-validated.
        k, n, p = len(fit.coefs.values), len(sample.rows), sample.X.shape[1]
        optimism = selection_optimism(k, p, n)
        face_value = error_ratio(errors, rival.errors, sample, y, caution=0)
        is_open = ratio <= WIDE_RATIO and (
            face_value * optimism > CLEAR_RATIO or n <= FEW_ROWS
        )
        if is_open and 0 < k <= MAX_REPEATED_SIZE:
            errors, is_stable = _cross_validate(sample, y, search, fit.coefs.columns)
            ratio = error_ratio(errors, rival.errors, sample, y, caution=0)
            is_beaten = ratio > WIDE_RATIO and not is_stable
            if is_stable and (face_value > CLEAR_RATIO or n <= min(p, FEW_ROWS)):
                fit.statistics["held_out_ratio"][0] = ratio
    return _as_result(rival, fit, sample, y) if is_beaten else fit


def doubtful_subset(fit: Result) -> str | None:
    """A warning if a subset was kept for its stability, though it predicts worse."""
    ratio = fit.statistics.get("held_out_ratio", [0])[0]
    if not ratio > WIDE_RATIO:
        return None
    return (
        "The samples are too few to be sure of the chosen features: in cross-validation the "
        f"search errs some {ratio:.1f} times as much as a ridge or a lasso. To predict, use "
        "IterativeCauchyThresholdingCV or RobustRidge."
    )


def best_rival(
    sample: Sample, y: Floats, fit: Result
) -> tuple[Baseline | None, Floats]:
    """The better baseline, and the left-out errors of a weighted least-squares fit."""
    is_constant, values = fit.statistics["is_constant"][0], y[sample.rows]
    trusted = np.ones(len(values), bool)
    if fit.weights is not None and not is_constant:
        trusted = fit.weights[0] > 0
    rivals = fit_baselines(sample, y, trusted) if are_available(sample) else []
    if not rivals:
        return None, values
    errors: Floats
    if is_constant:
        # To beat the tied value by a mean alone is not to explain y.
        kept = rivals[0].kept
        errors = values - np.average(values[kept], weights=sample.frequency[kept])
    else:
        errors = left_out_errors(sample, y, fit)
    if not np.isfinite(errors).all():
        return None, values
    # The lasso is the sparser, and less exposed to columns that run wild in new rows.
    ridge, lasso = rivals[0], rivals[-1]
    ridge_wins = (
        error_ratio(lasso.errors, ridge.errors, sample, y, caution=0) > CLEAR_RATIO
    )
    return ridge if ridge_wins else lasso, errors


def too_few_rows(sample: Sample, y: Floats, fit: Result) -> str | None:
    """A warning if an unpenalised fit on all the columns is beaten."""
    n_rows, n_columns = len(sample.rows), len(fit.coefs.values)
    if n_rows >= AMPLE_ROWS * (n_columns + 1):
        return None
    with np.errstate(all="ignore"):
        rival, errors = best_rival(sample, y, fit)
        if rival is None:
            return None
        # From two rows a column down, it is this fit that has to prove itself.
        caution = 1 - 2 * (n_columns + sample.centred) / n_rows
        if not error_ratio(errors, rival.errors, sample, y, caution) > WIDE_RATIO:
            return None
    return (
        f"{n_rows} distinct samples are too few to fit {n_columns} features without a "
        f"penalty: a {rival.name} predicts samples that are left out as well or better. "
        f"Use {'RobustRidge' if rival.name == 'ridge' else 'RobustBestSubset'}."
    )


def few_columns_matter(sample: Sample, y: Floats) -> str | None:
    """A warning if the best ridge is beaten by the best lasso."""
    n_rows = len(sample.rows)
    if n_rows >= AMPLE_RIDGE_ROWS * sample.X.shape[1] or not are_available(sample):
        return None
    with np.errstate(all="ignore"):
        rivals = fit_baselines(sample, y, np.ones(n_rows, bool))
        if len(rivals) < len(NAMES):
            return None
        ratio = error_ratio(rivals[0].errors, rivals[1].errors, sample, y, caution=0.5)
    if not ratio > WIDE_RATIO:
        return None
    return (
        "A few of the features explain y, and a ridge spreads the fit over all of them: on "
        f"samples that are left out, it errs some {ratio:.1f} times as much as a lasso. "
        "Use RobustBestSubset or RobustBestSubsetCV."
    )


def many_columns_matter(sample: Sample, y: Floats, fit: Result) -> str | None:
    """A warning if a quick search, which chose its size by itself, has given up early."""
    # With rows to spare, the solver itself has been held against the full fit.
    if 2 * sample.X.shape[1] < len(sample.rows) or not are_available(sample):
        return None
    with np.errstate(all="ignore"):
        left = tau_scale(residuals_of(sample, y, fit), sample.frequency, y[sample.rows])
        if not left > WELL_EXPLAINED * target_spread(sample, y, robust=True):
            return None
        rival, errors = best_rival(sample, y, fit)
        ratio = 1 if rival is None else error_ratio(errors, rival.errors, sample, y)
    if rival is None or not ratio > WIDE_RATIO:
        return None
    if fit.weights is None and not rival.kept.all():
        return (
            f"y has outliers, and on the other samples this fit errs some {ratio:.1f} times "
            f'as much as a {rival.name} without them. Use loss="cauchy".'
        )
    return (
        f"No small set of features explains y well: on samples that are left out, this fit "
        f"errs some {ratio:.1f} times as much as a {rival.name}. Use RobustRidge or "
        "IterativeCauchyThresholdingCV."
    )


def lone_outlier(sample: Sample, y: Floats, fit: Result) -> str | None:
    """A warning if the fit's few far outliers include a row on which a column rests.

    Nothing in the data then tells a wrong y from that column's effect.
    """
    if fit.outliers is None or not fit.outliers.any() or is_operator(sample.X):
        return None
    # Sound rows are flagged too, but fewer than one in a hundred.
    if fit.outliers.sum() > MAX_LONE + len(sample.rows) / 100:
        return None
    with np.errstate(all="ignore"):
        sizes = np.abs(residuals_of(sample, y, fit))
        # As an effect, each would outweigh the errors of all the sound rows together.
        sound = np.hypot.reduce(sizes[~fit.outliers[0]], initial=0)
        far = np.flatnonzero(fit.outliers[0] & (sizes > sound))
        if not 0 < len(far) <= min(MAX_LONE, len(sizes) // 4):
            return None
        design, entries = make_design(sample, "columns"), sample.X[sample.rows[far]]
        entries = entries.toarray() if issparse(entries) else entries
        shares = ((entries - design.shift) * design.inverse_norm) ** 2
    rests = shares.max(axis=1) * sample.frequency[far] > LONE_SHARE
    # Among more columns than rows, some rest on one of several outliers by chance.
    if not (rests.all() if sample.X.shape[1] > len(sizes) else rests.any()):
        return None
    row, column = sample.rows[far[rests][0]], np.argmax(shares[rests][0])
    return (
        f"Sample {row} was taken for an outlier, but it is also the only one in which "
        f"feature {column} is far from its usual value. If its y is right, the fit misses "
        'a large effect: use IterativeCauchyThresholdingCV(loss="squared_error").'
    )


def explains_a_tie(outcome: Outcome, y: Floats, constant: Result) -> bool:
    """Whether the fit that a search chose clearly beats the tied value, and also the first
    fit of its paths, which is empty."""
    errors, tested = outcome.errors, outcome.tested
    with np.errstate(all="ignore"):
        return all(
            error_ratio(simple, errors[outcome.place], tested, y) > CLEAR_RATIO
            for simple in (errors[0, 0], residuals_of(tested, y, constant))
        )


def error_ratio(
    errors: Floats, rival: Floats, sample: Sample, y: Floats, caution: float = 1
) -> float:
    """The root mean square of the errors over the rival's, less ``caution`` standard errors.

    Rows that are gross under both fits are outliers, and do not count.
    """
    values, weights = y[sample.rows], sample.frequency
    # The closer fit says what is gross, unless it is so close that all else would be.
    low, high = sorted(tau_scale(e, weights, values) for e in (errors, rival))
    scale = max(low, high / GROSS)
    counts = np.minimum(np.abs(errors), np.abs(rival)) <= GROSS * scale
    if not counts.any():
        return 1.0
    largest = max(np.abs(errors[counts]).max(), np.abs(rival[counts]).max())
    # Errors at the level of rounding make a tie.
    rounding = 1e3 * sample.precision * np.abs(values[counts]).max()
    if largest <= rounding:
        return 1.0
    weights = weights[counts] / weights[counts].sum()
    ours, theirs = (
        np.hypot(e[counts] / largest, rounding / largest) ** 2 for e in (errors, rival)
    )
    # The delta method for the logarithm of a ratio of means
    influence = ours / (weights @ ours) - theirs / (weights @ theirs)
    standard_error = np.sqrt(weights**2 @ influence**2)
    return float(
        np.sqrt(
            (weights @ ours) / (weights @ theirs) / np.exp(caution * standard_error)
        )
    )


def _cross_validate(
    sample: Sample, y: Floats, search: Search, support: Indices
) -> tuple[Floats, bool]:
    """The held-out errors, and whether at least half of the folds find that support."""
    folds, errors, n_agreeing = dealt_folds(sample, y, N_FOLDS), np.empty(len(y)), 0
    for train, test in folds:
        fit = search(train, y)
        errors[test.rows] = residuals_of(test, y, fit)
        n_agreeing += np.array_equal(fit.coefs.columns, support)
    return np.nan_to_num(errors[sample.rows]), 2 * n_agreeing >= len(folds)


def _as_result(baseline: Baseline, like: Result, sample: Sample, y: Floats) -> Result:
    """The baseline in the place of ``like``, whose other statistics it keeps."""
    scale = tau_scale(baseline.errors, sample.frequency, y[sample.rows])
    support = np.flatnonzero(baseline.coef)
    own = {
        "intercept": baseline.intercept,
        "scale": scale,
        "converged": 1,
        "is_constant": 0,
        "baseline": 1 + NAMES.index(baseline.name),
    }
    return like._replace(
        coefs=SparseRows(baseline.coef[support], support, np.array([0, len(support)])),
        statistics=like.statistics | {k: np.full(1, v, float) for k, v in own.items()},
        weights=1.0 * baseline.kept[None],
        outliers=np.abs(baseline.errors[None]) > OUTLIER_SCALES * scale,
    )
