"""Ridge and lasso fits without the gross outliers, against which other fits are held.

A fit can converge and still be poor, because the data do not suit its model. Comparing
the errors that each fit makes on rows left out of it tells when that has happened.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ._core.output import OUTLIER_SCALES
from ._core.result import Result, SparseRows, join
from ._core.settings import FitSettings
from ._design.design import Design
from ._design.products import is_operator
from ._design.sample import Sample, allows_gram, make_design
from ._objective.tau_scale import tau_scale
from ._solvers.regression.ridge import RidgeM
from ._solvers.regression.settings import RidgeSettings
from ._solvers.thresholding.continuation import Continuation
from ._solvers.thresholding.settings import ContinuationSettings, PenaltySettings
from ._typing import Floats, Indices, Mask

# The baselines take a dense copy of X and a few factorisations. They are left out above
# this many entries (80 MB), or operations for one factorisation (a second or so).
MAX_ENTRIES, MAX_WORK = 1e7, 1e10
# An error of this many scales is gross. Nearer ones may be the tail of a skewed target.
GROSS = 4.0
# The Cauchy loss's weight at such an error
GROSS_WEIGHT = 1 / (1 + (GROSS / 2.385) ** 2)
# The penalties, in units of the largest eigenvalue or threshold. Left-out errors change
# little between neighbours.
RIDGES = np.geomspace(10, 1e-9, 31)
THRESHOLDS = np.geomspace(0.8, 1e-3, 20)
# With more columns in use than this share of the rows, the lasso's left-out errors can
# no longer be had from its leverages.
MAX_LASSO_SHARE = 0.6
# A row with a leverage of 1 has no left-out error, and must not get an infinite one.
MIN_LEFT_OUT_SHARE = 1e-6
# Neither baseline is more than a yardstick, and a tighter fit would predict no better.
STOPPING = FitSettings(max_iter=100, tol=1e-3)
NAMES = ("ridge", "lasso")
# A fit is beaten if it errs this many times as much as another, beyond a standard error.
CLEAR_RATIO = 1.05
# Columns that are plainly right bring no optimism, so no more than this is assumed.
MAX_OPTIMISM = 1.2
# A column rests on one row if that has this share of its sum of squares.
LONE_SHARE = 0.7
# The lasso's errors are approximate and the least of many, so it needs a wider margin
# before a ridge is called the wrong model.
LASSO_RATIO = 1.15
# With more rows a column than this, no penalty can take much off the error.
AMPLE_ROWS = 6


class Baseline(NamedTuple):
    """A fit in the user's units. ``errors`` are by the sample's rows, each left out."""

    name: str
    coef: Floats
    intercept: float
    errors: Floats
    kept: Mask

    def as_result(self, like: Result, sample: Sample, y: Floats) -> Result:
        """In the place of ``like``, whose other statistics it keeps."""
        scale = tau_scale(self.errors, sample.frequency, y[sample.rows])
        support = np.flatnonzero(self.coef)
        own = {
            "intercept": self.intercept,
            "scale": scale,
            "converged": 1,
            "is_constant": 0,
            "baseline": 1 + NAMES.index(self.name),
        }
        return like._replace(
            coefs=SparseRows(self.coef[support], support, np.array([0, len(support)])),
            statistics=like.statistics
            | {k: np.full(1, v, float) for k, v in own.items()},
            weights=1.0 * self.kept[None],
            outliers=np.abs(self.errors[None]) > OUTLIER_SCALES * scale,
        )


class HeldAgainstBaselines:
    """Runs a solver, and replaces each answer that a baseline clearly beats."""

    def __init__(self, solver: Any, design: Design, settings: Any) -> None:
        self.solver, self.sample = solver(design, settings), design.sample

    def run(self, targets: Floats, start: None = None, **wanted: bool) -> Result:
        fits = self.solver.run(targets, start, **wanted)
        rows = [or_baseline(self.sample, y, fits.row(i)) for i, y in enumerate(targets)]
        return join(rows)._replace(history=fits.history)


def or_baseline(sample: Sample, y: Floats, fit: Result) -> Result:
    """The fit, or a baseline that clearly beats it. The statistic "baseline" says which:
    0 for the fit, and else 1 more than the place in NAMES."""
    fit = fit._replace(statistics=fit.statistics | {"baseline": np.zeros(1)})
    rival, ratio = best_rival(sample, y, fit)
    # The fit's errors flatter it, since its columns were chosen on the same rows. Each of
    # the best k of p irrelevant ones would take 2 log(p / k) variances off their squares.
    k, n, p = max(len(fit.coefs.values), 1e-9), len(sample.rows), sample.X.shape[1]
    optimism = np.sqrt(1 + 2 * k * np.log(p / k) / n)
    if rival is None or ratio * min(optimism, MAX_OPTIMISM) <= CLEAR_RATIO:
        return fit
    return rival.as_result(fit, sample, y)


def best_rival(sample: Sample, y: Floats, fit: Result) -> tuple[Baseline | None, float]:
    """The baseline that does best against a least-squares fit, and the error_ratio."""
    if not are_affordable(sample):
        return None, 1.0
    trusted = np.ones(len(sample.rows), bool)
    if fit.weights is not None and not fit.statistics["is_constant"][0]:
        trusted = fit.weights[0] > 0
    with np.errstate(all="ignore"):
        rivals = fit_baselines(sample, y, trusted)
        if rivals and fit.statistics["is_constant"][0]:
            # To beat the tied value by its mean alone is not to explain y.
            values, kept = y[sample.rows], rivals[0].kept
            errors = values - np.average(values[kept], weights=sample.frequency[kept])
        else:
            errors = left_out_errors(sample, y, fit)
        ratios = [error_ratio(errors, rival.errors, sample, y) for rival in rivals]
    if not rivals or not np.isfinite(ratios).all():
        return None, 1.0
    return rivals[np.argmax(ratios)], max(ratios)


def lasso_advantage(sample: Sample, y: Floats) -> float:
    """The error_ratio of the best ridge to the best lasso."""
    if not are_affordable(sample):
        return 1.0
    with np.errstate(all="ignore"):
        rivals = fit_baselines(sample, y, np.ones(len(sample.rows), bool))
        if len(rivals) < len(NAMES):
            return 1.0
        return error_ratio(rivals[0].errors, rivals[1].errors, sample, y)


def lone_outlier(sample: Sample, y: Floats, fit: Result) -> str | None:
    """A warning if the fit has one far outlier, in the row on which a column rests.

    Nothing in the data then tells a wrong y from that column's effect.
    """
    if fit.outliers is None or not fit.outliers.any() or is_operator(sample.X):
        return None
    with np.errstate(all="ignore"):
        sizes = np.abs(_residuals(sample, y, fit))
        worst = np.argmax(sizes)
        others = np.delete(sizes, worst)
        # As an effect, it would outweigh the errors of all the other rows together.
        if not (sizes[worst] > np.hypot.reduce(others, initial=0) and len(others) > 2):
            return None
        design, row = make_design(sample, "columns"), sample.rows[worst]
        entries = sample.X[[row]].toarray()[0] if issparse(sample.X) else sample.X[row]
        shares = ((entries - design.shift) * design.inverse_norm) ** 2
    column = np.argmax(shares)
    if not shares[column] * sample.frequency[worst] > LONE_SHARE:
        return None
    return (
        f"Sample {row} was taken for an outlier, but it is also the only one in which "
        f"feature {column} is far from its usual value. If its y is right, the fit misses "
        'a large effect: use loss="squared_error" in an estimator that has a loss.'
    )


def are_affordable(sample: Sample) -> bool:
    if is_operator(sample.X):
        return False
    n, p = len(sample.rows), sample.X.shape[1]
    return n * p <= MAX_ENTRIES and n * p * min(n, p) <= MAX_WORK


def fit_baselines(sample: Sample, y: Floats, trusted: Mask) -> list[Baseline]:
    """The best ridge and the best lasso on the ``trusted`` rows that are not gross."""
    kept = trusted.copy()
    if kept.sum() > 3 + sample.centred:
        settings = RidgeSettings(STOPPING._replace(loss="cauchy"), None)
        ridge = RidgeM(_design_on(sample, kept), settings)
        weights = ridge.run(y[None], wants_rows=True).weights
        assert weights is not None
        kept[kept] = weights[0] > GROSS_WEIGHT
    if kept.sum() <= 3 + sample.centred:
        return []
    design = _design_on(sample, kept)
    frequency, values = sample.frequency[kept], y[sample.rows][kept].astype(np.float64)
    level = np.average(values, weights=frequency) if sample.centred else 0.0
    unit = np.abs(values - level).max()
    if not (0 < unit < np.inf and np.any(design.inverse_norm)):
        return []
    root = np.sqrt(frequency)
    problem = Problem(
        design.matrix().T * root[:, None],
        (values - level) / unit * root,
        1 - sample.centred * frequency / frequency.sum(),
    )
    standardised = np.zeros(len(y))
    standardised[sample.rows[kept]] = (values - level) / unit
    fits = _best_ridge(problem), _best_lasso(problem, design, standardised)

    baselines = []
    for name, (weights, left_out) in zip(NAMES, fits, strict=True):
        coef = unit * weights * np.asarray(design.inverse_norm)
        intercept = float(level - coef @ np.asarray(design.shift))
        errors = (y - sample.X @ coef - intercept)[sample.rows]
        errors[kept] = unit * left_out / root
        if np.isfinite(coef).all() and np.isfinite(errors).all():
            baselines.append(Baseline(name, coef, intercept, errors, kept))
    return baselines


def left_out_errors(sample: Sample, y: Floats, fit: Result) -> Floats:
    """Of a weighted least-squares fit on its own support, for each of the sample's rows."""
    support, residual = fit.coefs.columns, _residuals(sample, y, fit)
    columns = [np.ones((int(sample.centred), len(sample.rows)))]
    if len(support):
        part = sample._replace(X=sample.X[:, support])
        columns.append(make_design(part, "columns").matrix())
    weights = sample.frequency * (1 if fit.weights is None else fit.weights[0])
    leverage = _leverage(np.vstack(columns).T * np.sqrt(weights)[:, None])
    return residual / np.maximum(1 - leverage, MIN_LEFT_OUT_SHARE)


def error_ratio(errors: Floats, rival: Floats, sample: Sample, y: Floats) -> float:
    """How many times the rival's the root mean squared error is, less a standard error.

    Rows that are gross under both fits are outliers, and do not count.
    """
    values, weights = y[sample.rows], sample.frequency
    scale = max(tau_scale(e, weights, values) for e in (errors, rival))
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
        np.sqrt((weights @ ours) / (weights @ theirs) / np.exp(standard_error))
    )


class Problem(NamedTuple):
    """Centred least squares. ``free`` is 1 less each row's leverage on the intercept."""

    X: Floats
    y: Floats
    free: Floats


def _residuals(sample: Sample, y: Floats, fit: Result) -> Floats:
    fitted = sample.X @ fit.coefs.dense(sample.X.shape[1])[0]
    return (y - fitted - fit.statistics["intercept"])[sample.rows]


def _design_on(sample: Sample, kept: Mask) -> Design:
    X = sample.X.toarray() if issparse(sample.X) else sample.X
    part = sample._replace(
        X=X, rows=sample.rows[kept], frequency=sample.frequency[kept]
    )
    return make_design(part, "products")


def _best_ridge(problem: Problem) -> tuple[Floats, Floats]:
    """The coefficients and the left-out errors of the ridge with the least of those."""
    X, y, free = problem
    basis, eigenvalues = _principal_components(X)
    ridges = RIDGES * eigenvalues.max()
    shrinkage = eigenvalues[:, None] / (eigenvalues[:, None] + ridges)
    scores = basis.T @ y
    residuals = y[:, None] - basis @ (shrinkage * scores[:, None])
    errors = residuals / np.maximum(free[:, None] - basis**2 @ shrinkage, 1e-12)
    best = np.argmin(np.sum(errors**2, axis=0))
    return X.T @ (basis @ (scores / (eigenvalues + ridges[best]))), errors[:, best]


def _best_lasso(
    problem: Problem, design: Design, target: Floats
) -> tuple[Floats, Floats]:
    """The same for the lasso, which is linear in y while its support stays as it is."""
    X, y, free = problem
    lams = 2 * THRESHOLDS * np.abs(y @ X).max() * design.sample.weight_unit
    penalty = PenaltySettings("soft", lams + 1e-300, None, positive=False, prune=True)
    settings = ContinuationSettings(
        STOPPING, penalty, shares_gram=allows_gram(design.sample), standardise=True
    )
    path = Continuation(design, settings).run(target[None]).coefs.dense(design.p)
    inverse_norm = np.asarray(design.inverse_norm)
    best = np.zeros(design.p), y / np.maximum(free, MIN_LEFT_OUT_SHARE)
    for coef in path / np.where(inverse_norm > 0, inverse_norm, 1):
        support: Indices = np.flatnonzero(coef)
        if len(support) > MAX_LASSO_SHARE * len(y):
            break
        share = np.maximum(free - _leverage(X[:, support]), MIN_LEFT_OUT_SHARE)
        errors = (y - X[:, support] @ coef[support]) / share
        if errors @ errors < best[1] @ best[1]:
            best = coef, errors
    return best


def _leverage(X: Floats) -> Floats:
    return np.sum(_principal_components(X)[0] ** 2, axis=1)


def _principal_components(X: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the columns' span, and the sums of squares along it."""
    is_wide = X.shape[1] > len(X)
    eigenvalues, vectors = np.linalg.eigh(X @ X.T if is_wide else X.T @ X)
    resolved = eigenvalues > 1e-13 * eigenvalues.max(initial=0)
    eigenvalues, vectors = eigenvalues[resolved], vectors[:, resolved]
    return vectors if is_wide else X @ (vectors / np.sqrt(eigenvalues)), eigenvalues
