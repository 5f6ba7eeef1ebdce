"""Whether the data determine a fit on all the columns, or it needs a ridge."""

from __future__ import annotations

import numpy as np

from .._core.result import Result
from .._design.sample import Sample, column_norms, make_design
from .._objective.lam_grid import TALL
from .._objective.tau_scale import target_spread
from .._typing import Floats, Mask
from .left_out import is_affordable, left_out_ridge, leverages, residuals_of
from .review.drift import find_drift
from .rows.order import is_in_order
from .rows.rows import Rows

# A ridge is taken if it lowers the left-out errors by this share. A smaller gain is not worth
# the bias in the coefficients.
CLEAR_GAIN = 0.04
# The coefficients of nearly dependent columns cancel in these rows alone, which left-out errors
# do not show. So it is also taken if the plain ones are this many times the ridge's and y
# itself, unless they predict twice as well.
CANCELLATION = 1.5


def are_poorly_determined(sample: Sample, targets: Floats, fits: Result) -> Mask:
    """A quick test: whether the standardised coefficients' errors are a fair share of both the
    noise and the coefficients."""
    n, p, statistics = len(sample.rows), sample.X.shape[1], fits.statistics
    is_open = (statistics["is_constant"] == 0) & (
        n > 2 * sample.n_parts + sample.centred
    )
    if "std_errors" not in statistics or p + sample.centred >= n:
        return np.asarray(is_open & (p > CLEAR_GAIN * n))
    spreads = (
        column_norms(make_design(sample, "columns")) / sample.frequency.sum() ** 0.5
    )
    errors, sizes = (
        np.hypot.reduce(np.nan_to_num(values) * spreads, axis=1)
        for values in (statistics["std_errors"][:, 1:], fits.coefs.dense(p))
    )
    scales = statistics["scale"]
    least = np.sqrt(CLEAR_GAIN * scales) * np.sqrt(np.maximum(scales, 2 * sizes))
    is_poor = (errors > least) | (2 * p > n) | (TALL * p > n and is_in_order(sample))
    return np.asarray(is_open & (statistics["is_exact"] == 0) & is_poor)


def needed_ridge(rows: Rows, fit: Result) -> tuple[float, float] | None:
    """Bounds on the ridge on unit-norm columns, if the fit needs one."""
    sample, y = rows.kept, rows.y
    n, p = len(sample.rows), sample.X.shape[1]
    # Drifting noise is like fewer rows, and only blocks show what it lets a fit predict.
    if TALL * p > n and (drift := find_drift(rows)):
        return drift.best_ridge(), np.inf
    # Such a fit can pass through half of the rows, so its own weights and errors say nothing.
    if 2 * np.count_nonzero(column_norms(make_design(sample, "columns"))) > n:
        return 0, np.inf
    if not is_affordable(n, p):
        return None
    weights = np.ones(n) if fit.weights is None else fit.weights[0].clip(min=1e-9)
    weighted = sample._replace(frequency=sample.frequency * weights)
    ridge, design = (
        left_out_ridge(weighted, y, np.ones(n, bool)),
        make_design(weighted, "columns"),
    )
    free = 1 - leverages(design.matrix().T * np.sqrt(weighted.frequency)[:, None])
    free -= sample.centred * weighted.frequency / weighted.frequency.sum()
    errors = residuals_of(sample, y, fit) / free.clip(min=1e-6)
    ratio = np.divide(
        *(
            np.hypot.reduce(e * weights * sample.frequency**0.5)
            for e in (errors, ridge.errors)
        )
    )
    coefs = fit.coefs.dense(p)[0], ridge.coef
    plain, shrunk = (np.hypot.reduce(coef * column_norms(design)) for coef in coefs)
    y_norm = target_spread(sample, y, robust=True) * sample.frequency.sum() ** 0.5
    cancels = plain > CANCELLATION * max(shrunk, y_norm)
    is_needed = ratio > (0.5 if cancels else 1 + CLEAR_GAIN)
    return (ridge.ridge, ridge.ridge) if is_needed else None
