"""Linear fits with the error that each row would have if it were left out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.result import Result
from .._design.sample import Sample, make_design
from .._objective.lam_grid import RIDGES
from .._typing import Floats, Indices, Mask

# These fits take a dense copy of X and a few factorisations. They are left out above
# this many entries (80 MB), or this many rows and columns (a second a factorisation).
MAX_ENTRIES, MAX_RANK = 1e7, 1500
# Farther out than this, in any unit, a value's square could overflow.
FARTHEST = 1e50


class LeftOutRidge(NamedTuple):
    """For each row of a sample: its error, and the variance of its prediction over that
    of the noise, both under the fit without it. The fit is in the user's units."""

    errors: Floats
    leverage: Floats
    coef: Floats
    intercept: float


def is_affordable(n_rows: int, n_columns: int) -> bool:
    return n_rows * n_columns <= MAX_ENTRIES and min(n_rows, n_columns) <= MAX_RANK


def residuals_of(sample: Sample, y: Floats, fit: Result) -> Floats:
    fitted = sample.X @ fit.coefs.dense(sample.X.shape[1])[0]
    return (y - fitted - fit.statistics["intercept"])[sample.rows]


def selection_optimism(k: int, p: int, n: int) -> float:
    """How many times too small the errors of a fit can be, if its k columns were chosen on
    the same n rows: the best k of p irrelevant ones take 2 k log(p / k) variances off their
    squares."""
    return float(np.sqrt(1 + 2 * k * np.log(p / max(k, 1)) / n))


def left_out_ridge(sample: Sample, y: Floats, kept: Mask) -> LeftOutRidge:
    """The ridge on the kept rows that has the least left-out squares. X is dense."""
    part, values = sample.restricted_to(kept), y[sample.rows].astype(np.float64)
    share, n_parts = part.frequency / part.frequency.sum(), sample.n_parts
    level = part.part_means(values[kept])
    values = (values.reshape(-1, n_parts) - level).ravel()
    unit = np.abs(values[kept]).max() or 1.0
    values = (values / unit).clip(-FARTHEST, FARTHEST)
    root, own = np.sqrt(part.frequency), sample.has_intercept * n_parts * share
    Z, shift, factors = _standardised(part, sample.rows[~kept])
    fitted, others = Z[: len(root)], Z[len(root) :]
    fitted *= root[:, None]

    basis, eigenvalues = principal_components(fitted)
    ridges = RIDGES * (eigenvalues.max(initial=0) or 1)
    shrinkage = eigenvalues[:, None] / (eigenvalues[:, None] + ridges)
    scores = basis.T @ (values[kept] * root)
    free = np.maximum(1 - own[:, None] - basis**2 @ shrinkage, 1e-13)
    left_out = (
        values[kept, None] - basis @ (shrinkage * scores[:, None]) / root[:, None]
    ) / free
    best = np.argmin(share @ left_out**2)
    weights = fitted.T @ (basis @ (scores / (eigenvalues + ridges[best])))

    errors, leverage = np.empty((2, len(kept)))
    errors[kept], errors[~kept] = left_out[:, best], values[~kept] - others @ weights
    leverage[kept] = (1 / free[:, best] - 1) / part.frequency
    along = np.linalg.multi_dot([others, fitted.T, basis]) ** 2 / eigenvalues
    across = np.maximum(np.einsum("ij,ij->i", others, others) - along.sum(axis=1), 0)
    leverage[~kept] = (
        sample.has_intercept * n_parts / part.frequency.sum()
        + along @ (1 / (eigenvalues + ridges[best]))
        + across / ridges[best] * (len(eigenvalues) < np.count_nonzero(factors))
    )
    coef = unit * weights * factors
    offset = level - shift @ coef
    if sample.has_intercept and not sample.centred:
        coef[:2], offset[0] = offset / sample.X[0, 0], 0
    return LeftOutRidge(unit * errors, leverage, coef, float(offset[0]))


def _standardised(part: Sample, other_rows: Indices) -> tuple[Floats, Floats, Floats]:
    """The part's rows and then the others, in the part's units; the shifts and factors."""
    Z = np.ascontiguousarray(part.X[np.r_[part.rows, other_rows]], np.float64)
    if not Z.size:
        return Z, np.zeros((part.n_parts, 0)), np.zeros(0)
    design = make_design(part, "columns")
    shift, factors = np.array([design.shift]), np.array(design.inverse_norm)
    if part.has_intercept and not part.centred:
        shift, factors[:2] = part.part_means(Z[: len(part.rows)]), 0
    Z.reshape(-1, *shift.shape)[:] -= shift
    Z *= factors
    # Of overflows, fmin and fmax take the NaNs too.
    return np.fmax(np.fmin(Z, FARTHEST, out=Z), -FARTHEST, out=Z), shift, factors


def principal_components(X: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the columns' span, and the sums of squares along it."""
    is_wide = X.shape[1] > len(X)
    eigenvalues, vectors = np.linalg.eigh(X @ X.T if is_wide else X.T @ X)
    resolved = eigenvalues > 1e-13 * eigenvalues.max(initial=0)
    eigenvalues, vectors = eigenvalues[resolved], vectors[:, resolved]
    return vectors if is_wide else X @ (vectors / np.sqrt(eigenvalues)), eigenvalues
