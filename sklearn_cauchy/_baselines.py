"""Ridge and lasso fits without the gross outliers, with their leave-one-out errors."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ._core.result import Result
from ._core.settings import FitSettings
from ._design.design import Design
from ._design.products import is_operator
from ._design.sample import Sample, allows_gram, make_design
from ._left_out import is_affordable, principal_components, residuals_of
from ._objective.scale import weighted_median
from ._solvers.regression.ridge import RidgeM
from ._solvers.regression.settings import RidgeSettings
from ._solvers.thresholding.continuation import Continuation
from ._solvers.thresholding.settings import ContinuationSettings, PenaltySettings
from ._typing import Floats, Indices, Mask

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
# Within this of a leverage of 1, a fit without the row would have other columns, and
# its error there is taken to be no worse than a constant's.
MIN_LEFT_OUT_SHARE = 0.02
# Neither baseline is more than a yardstick, and a tighter fit would predict no better.
STOPPING = FitSettings(max_iter=100, tol=1e-3)
NAMES = ("ridge", "lasso")


class Baseline(NamedTuple):
    """A fit in the user's units. ``errors`` are by the sample's rows, each left out."""

    name: str
    coef: Floats
    intercept: float
    errors: Floats
    kept: Mask


def are_available(sample: Sample) -> bool:
    # Where most rows repeat, leaving out all the copies of one says little.
    if is_operator(sample.X) or sample.frequency.sum() > 2 * len(sample.rows):
        return False
    return is_affordable(len(sample.rows), sample.X.shape[1])


def fit_baselines(sample: Sample, y: Floats, trusted: Mask) -> list[Baseline]:
    """The best ridge and the best lasso on the ``trusted`` rows that are not gross."""
    kept = trusted.copy()
    if kept.sum() > 3 + sample.centred:
        # A row stays if either a dense or a sparse fit has a place for it.
        design, fit = _design_on(sample, kept), STOPPING._replace(loss="cauchy")
        sparse = PenaltySettings("cauchy", None, None, positive=False, prune=True)
        solvers = (
            RidgeM(design, RidgeSettings(fit, None)),
            Continuation(design, ContinuationSettings(fit, sparse)),
        )
        row_weights: list[Any] = [
            s.run(y[None], wants_rows=True).weights for s in solvers
        ]
        kept[kept] = np.maximum(*row_weights)[0] > GROSS_WEIGHT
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
    support, residual = fit.coefs.columns, residuals_of(sample, y, fit)
    columns: list[Floats] = [np.ones((int(sample.centred), len(sample.rows)))]
    if len(support):
        part = sample._replace(X=sample.X[:, support])
        columns.append(make_design(part, "columns").matrix())
    weights = sample.frequency * (1 if fit.weights is None else fit.weights[0])
    leverage = _leverage(np.vstack(columns).T * np.sqrt(weights)[:, None])
    values = y[sample.rows].astype(np.float64)
    level = weighted_median(values, sample.frequency) if sample.centred else 0
    return _left_out(residual, 1 - leverage, values - level)


class Problem(NamedTuple):
    """Centred least squares. ``free`` is 1 less each row's leverage on the intercept."""

    X: Floats
    y: Floats
    free: Floats


def _design_on(sample: Sample, kept: Mask) -> Design:
    X = sample.X.toarray() if issparse(sample.X) else sample.X
    return make_design(sample._replace(X=X).restricted_to(kept), "products")


def _best_ridge(problem: Problem) -> tuple[Floats, Floats]:
    """The coefficients and the left-out errors of the ridge with the least of those."""
    X, y, free = problem
    basis, eigenvalues = principal_components(X)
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
    best = np.zeros(design.p), _left_out(y, free, y)
    for coef in path / np.where(inverse_norm > 0, inverse_norm, 1):
        support: Indices = np.flatnonzero(coef)
        if len(support) > MAX_LASSO_SHARE * len(y):
            break
        residual = y - X[:, support] @ coef[support]
        errors = _left_out(residual, free - _leverage(X[:, support]), y)
        if errors @ errors < best[1] @ best[1]:
            best = coef, errors
    return best


def _left_out(residual: Floats, share: Floats, centred_y: Floats) -> Floats:
    """The errors of a linear fit without each row. ``share`` is 1 less the leverage."""
    errors = residual / np.maximum(share, 1e-9)
    worst = np.hypot(centred_y, np.median(np.abs(centred_y)))
    return np.where(share < MIN_LEFT_OUT_SHARE, errors.clip(-worst, worst), errors)


def _leverage(X: Floats) -> Floats:
    return np.sum(principal_components(X)[0] ** 2, axis=1)
