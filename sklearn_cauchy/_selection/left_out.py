"""Linear fits with the error that each row would have if it were left out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._core.result import Result
from .._design.design import Design
from .._design.sample import Sample, make_design
from .._typing import Floats, Indices, Mask

# These fits take a dense copy of X and a few factorisations. They are left out above
# this many entries (80 MB), or this many rows and columns (a second a factorisation).
MAX_ENTRIES, MAX_RANK = 1e7, 1500
# The ridges, in units of the largest eigenvalue. Left-out errors change little between
# neighbours.
RIDGES = np.geomspace(10, 1e-10, 34)
# A column's spread is taken as if its farthest value had come this many times more.
EXTRA_EXTREMES = 3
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


def cautious_norms(design: Design) -> Floats:
    """The columns' norms, up to doubled where they rest on a few rows.

    Such a column is apt to take far larger values in new rows. Penalised by its norm
    alone, it would then throw the predictions off.
    """
    sample, inverse_norm = design.sample, np.asarray(design.inverse_norm)
    if issparse(sample.X):
        X = sample.X.tocsr()[sample.rows]
        ends = [X.min(axis=0).toarray(), X.max(axis=0).toarray()]
    else:
        counts = np.zeros((sample.X.shape[0], 1), bool)
        counts[sample.rows] = True
        ends = [
            sample.X.min(axis=0, where=counts, initial=np.inf),
            sample.X.max(axis=0, where=counts, initial=-np.inf),
        ]
    halves = np.reshape(ends, (2, -1)).astype(float) / 2 - np.asarray(design.shift) / 2
    share = np.minimum(2 * (np.abs(halves).max(axis=0) * inverse_norm), 1) ** 2
    widening = np.sqrt(1 + EXTRA_EXTREMES * share)
    widening /= np.median(widening)
    return widening / np.where(inverse_norm > 0, inverse_norm, np.inf)


def left_out_ridge(sample: Sample, y: Floats, kept: Mask) -> LeftOutRidge:
    """The ridge on the kept rows that has the least left-out squares. X is dense."""
    part, values = sample.restricted_to(kept), y[sample.rows].astype(np.float64)
    share = part.frequency / part.frequency.sum()
    level = share @ values[kept] if sample.centred else 0.0
    unit = np.abs(values[kept] - level).max() or 1.0
    values = ((values - level) / unit).clip(-FARTHEST, FARTHEST)
    root = np.sqrt(part.frequency)
    Z, shift, factors = _standardised(part, sample.rows[~kept])
    fitted, others = Z[: len(root)], Z[len(root) :]
    fitted *= root[:, None]

    basis, eigenvalues = principal_components(fitted)
    ridges = RIDGES * (eigenvalues.max(initial=0) or 1)
    shrinkage = eigenvalues[:, None] / (eigenvalues[:, None] + ridges)
    scores = basis.T @ (values[kept] * root)
    free = np.maximum(1 - sample.centred * share[:, None] - basis**2 @ shrinkage, 1e-13)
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
        sample.centred / part.frequency.sum()
        + along @ (1 / (eigenvalues + ridges[best]))
        + across / ridges[best] * (len(eigenvalues) < np.count_nonzero(factors))
    )
    coef = unit * weights * factors
    return LeftOutRidge(unit * errors, leverage, coef, float(level - coef @ shift))


def _standardised(part: Sample, other_rows: Indices) -> tuple[Floats, Floats, Floats]:
    """The part's rows and then the others, in the part's units; the shifts and factors."""
    Z = part.X[np.r_[part.rows, other_rows]].astype(np.float64, copy=False)
    if not Z.size:
        return Z, np.zeros(0), np.zeros(0)
    design = make_design(part, "columns")
    shift, norms = np.asarray(design.shift), cautious_norms(design)
    factors = 1 / np.where(norms > 0, norms, np.inf)
    Z -= shift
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
