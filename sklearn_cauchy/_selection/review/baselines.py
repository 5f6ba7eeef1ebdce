"""Least-squares fits on the rows that are not gross, with their leave-one-out errors."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._core.result import Result
from ..._core.settings import FitSettings
from ..._design.products import is_operator
from ..._design.sample import Sample, column_norms, make_design
from ..._objective import lam_grid
from ..._objective.scale import weighted_median
from ..._solvers.thresholding.continuation import Continuation
from ..._solvers.thresholding.settings import ContinuationSettings, PenaltySettings
from ..._typing import Floats, Mask
from ..left_out import (
    is_affordable,
    left_out_ridge,
    leverages,
    residuals_of,
)

# With more columns in use than this share of the rows, the lasso's left-out errors can
# no longer be had from its leverages.
MAX_LASSO_SHARE = 0.6
# Within this of a leverage of 1, a fit without the row would have other columns, and
# its error there is taken to be no worse than a constant's.
MIN_LEFT_OUT_SHARE = 0.02
# On a large X one row in so many is held out, and a few products with X must do.
HELD_OUT_STEP, MAX_GRADIENT_STEPS = 8, 50
# The lasso is no more than a yardstick, and a tighter fit would predict no better.
STOPPING = FitSettings(max_iter=100, tol=1e-3)


class Baseline(NamedTuple):
    """``errors`` are by the sample's rows, each left out."""

    name: str
    errors: Floats


def has_rows_to_spare(sample: Sample) -> bool:
    """Whether X has entries to read, and enough rows to leave some out."""
    n_rows = len(sample.rows) // sample.n_parts
    return not is_operator(sample.X) and n_rows > 3 + sample.has_intercept


def are_available(sample: Sample) -> bool:
    return has_rows_to_spare(sample) and is_affordable(
        len(sample.rows), sample.X.shape[1]
    )


def held_out_ridge(sample: Sample, y: Floats, kept: Mask) -> tuple[Floats, Mask]:
    """Stands in for the baselines on a large X: the errors of conjugate gradients, which act
    as a ridge if they are stopped early, and the kept rows that were held out to stop them."""
    held = kept & (np.arange(len(kept)) // sample.n_parts % HELD_OUT_STEP == 0)
    train = kept & ~held
    design = make_design(sample.restricted_to(train), "plain_products")
    weights, factors = design.sample.frequency, np.asarray(design.inverse_norm)
    values = y[sample.rows].astype(np.float64)
    values -= sample.centred * np.average(values[train], weights=weights)
    unit = np.abs(values).max() or 1.0
    best, losses = values, [np.inf] * 4

    def test(standardised: Floats) -> None:
        nonlocal best
        coef = standardised * factors
        fitted = (sample.X @ coef.astype(sample.X.dtype))[
            sample.rows
        ] - coef @ design.shift
        errors = values / unit - fitted
        losses.append(sample.frequency[held] @ errors[held] ** 2)
        best = unit * errors if losses[-1] < min(losses[:-1]) else best
        if not losses[-1] < 0.98 * losses[-5]:  # four steps have gained next to nothing
            raise StopIteration

    gram = LinearOperator(
        (design.p,) * 2,
        lambda v: design.products(weights * design.fitted(v)),
        dtype=float,
    )
    with suppress(StopIteration):
        pull = design.products(weights * values[train] / unit)
        cg(gram, pull, atol=0, maxiter=MAX_GRADIENT_STEPS, callback=test)
    return best, held


def fit_baselines(sample: Sample, y: Floats, kept: Mask) -> list[Baseline]:
    """The best ridge and the best lasso."""
    sample = sample.with_dense(np.arange(sample.X.shape[1]))
    ridge = left_out_ridge(sample, y, kept)
    if not ridge.coef.any():
        return []
    fits = [
        Baseline("ridge", ridge.errors),
        _fit_lasso(sample, y, kept),
    ]
    return [fit for fit in fits if np.isfinite(fit.errors).all()]


def _fit_lasso(sample: Sample, y: Floats, kept: Mask) -> Baseline:
    """The lasso is linear in y while its support stays as it is, so its leverages give
    its left-out errors."""
    part = sample.restricted_to(kept)
    design, values = make_design(part, "products"), y[part.rows].astype(np.float64)
    level = np.average(values, weights=part.frequency) if sample.centred else 0.0
    unit = np.abs(values - level).max()
    values = (values - level) / unit
    target = np.zeros(len(y))
    target[part.rows] = values

    strengths = 1.0 * (np.arange(design.p) >= sample.n_intercept_columns)
    products = sample.part_sizes(design.products(part.frequency * values))
    top = 2 * sample.n_parts**0.5 * products.max(keepdims=True) * part.weight_unit
    lams = lam_grid.falling(top, lam_grid.TALL_DEPTH)[0] + 1e-300
    settings = ContinuationSettings(
        STOPPING,
        PenaltySettings("soft", lams, None, False, True, strengths),
        exact=sample.n_parts == 1,
        column_scales=column_norms(design),
    )
    path = Continuation(design, settings).run(target[None]).coefs.dense(design.p)

    inverse_norm, root = np.asarray(design.inverse_norm), np.sqrt(part.frequency)
    free = 1 - sample.centred * part.frequency / part.frequency.sum()
    best = np.zeros(design.p), _left_out(values * root, free, values * root)
    earlier = np.array([-1])
    for step, coef in enumerate(path):
        support = np.flatnonzero(coef)
        if step > 0 and len(support) > MAX_LASSO_SHARE * len(values):
            break
        columns = design.matrix()[support].T * root[:, None]
        residual = values * root - columns @ (coef[support] / inverse_norm[support])
        if not np.array_equal(support, earlier):
            earlier, share = support, free - leverages(columns)
        errors = _left_out(residual, share, values * root)
        if errors @ errors < best[1] @ best[1] or (
            sample.n_intercept_columns and not step
        ):
            best = coef, errors
    coef = unit * best[0]
    intercept = float(level - coef @ np.asarray(design.shift))
    errors = (y - sample.X @ coef - intercept)[sample.rows]
    errors[kept] = unit * best[1] / root
    return Baseline("lasso", errors)


def left_out_errors(sample: Sample, y: Floats, fit: Result) -> Floats:
    """Of a weighted least-squares fit on its own support, for each of the sample's rows."""
    support, residual = (
        sample.whole_features(fit.coefs.columns),
        residuals_of(sample, y, fit),
    )
    columns: list[Floats] = [np.ones((int(sample.centred), len(sample.rows)))]
    if len(support):
        columns.append(make_design(sample.with_dense(support), "columns").matrix())
    weights = sample.frequency * (1 if fit.weights is None else fit.weights[0])
    leverage = leverages(np.vstack(columns).T * np.sqrt(weights)[:, None])
    values = y[sample.rows].astype(np.float64)
    level = weighted_median(values, sample.frequency) if sample.centred else 0
    return _left_out(residual, 1 - leverage, values - level)


def _left_out(residual: Floats, share: Floats, centred_y: Floats) -> Floats:
    """The errors of a linear fit without each row. ``share`` is 1 less the leverage."""
    errors = residual / np.maximum(share, 1e-9)
    worst = np.hypot(centred_y, np.median(np.abs(centred_y)))
    return np.where(share < MIN_LEFT_OUT_SHARE, errors.clip(-worst, worst), errors)
