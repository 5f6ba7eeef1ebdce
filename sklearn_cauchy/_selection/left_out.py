"""Linear fits with the error that each row would have if it were left out."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._core.result import Result
from .._design.dense_arrays import shifted_rows
from .._design.design import Design
from .._design.sample import Sample, make_design
from .._objective.lam_grid import RIDGES, TALL
from .._parallel.pool import split_range
from .._typing import Floats, Indices, Mask

# These fits take a dense copy of X and a few factorisations. They are left out above
# this many entries (80 MB), or this many rows and columns (a second a factorisation).
MAX_ENTRIES, MAX_RANK = 1e7, 1500
# Farther out than this, in any unit, a value's square could overflow.
FARTHEST = 1e50
# A ridge is idle if it takes less than this share off any component, and adds less than
# this share of one row's squared error to the sum.
IDLE = 0.01
# Errors are worked out for so many rows at a time, which stay in the cache.
BLOCK_ROWS = 2048


class LeftOutRidge(NamedTuple):
    """For each row of a sample: its error, and the variance of its prediction over that
    of the noise, both under the fit without it. The fit is in the user's units, and its
    ``ridge`` is on columns of unit norm."""

    errors: Floats
    leverage: Floats
    coef: Floats
    intercept: float
    ridge: float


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
    fitted, others, target = Z[: len(root)], Z[len(root) :], values[kept] * root

    basis, eigenvalues, to_columns, along = _decomposed(fitted, others)
    scores = basis.T @ target
    ridge, left_out, free = _best_ridge(basis, eigenvalues, scores, target, own)
    weights = to_columns(scores / (eigenvalues + ridge))

    errors, leverage = np.empty((2, len(kept)))
    errors[kept], errors[~kept] = left_out / root, values[~kept] - others @ weights
    leverage[kept] = (1 / free - 1) / part.frequency
    across = np.maximum(np.einsum("ij,ij->i", others, others) - along.sum(axis=1), 0)
    leverage[~kept] = (
        sample.has_intercept * n_parts / part.frequency.sum()
        + along @ (1 / (eigenvalues + ridge))
        + across / ridge * (len(eigenvalues) < np.count_nonzero(factors))
    )
    coef = unit * weights * factors
    offset = level - shift @ coef
    if sample.has_intercept and not sample.centred:
        coef[:2], offset[0] = offset / sample.X[0, 0], 0
    return LeftOutRidge(unit * errors, leverage, coef, float(offset[0]), ridge)


def _decomposed(
    X: Floats, others: Floats
) -> tuple[Floats, Floats, Callable[[Floats], Floats], Floats]:
    """X's principal_components, the product with ``X.T @ basis``, and the other rows' squares
    along the principal axes. A tall X is overwritten with its basis."""
    if X.shape[1] > len(X):
        basis, eigenvalues = principal_components(X)
        along = np.linalg.multi_dot([others, X.T, basis]) ** 2 / eigenvalues
        return basis, eigenvalues, lambda v: X.T @ (basis @ v), along
    eigenvalues, axes = resolved_eigenpairs(X.T @ X)
    basis, roots = X[:, : len(eigenvalues)], np.sqrt(eigenvalues)
    rotation = axes / roots
    for rows in split_range(len(X), BLOCK_ROWS):
        basis[rows] = X[rows] @ rotation
    return basis, eigenvalues, lambda v: axes @ (roots * v), (others @ axes) ** 2


def _best_ridge(
    basis: Floats, eigenvalues: Floats, scores: Floats, target: Floats, own: Floats
) -> tuple[float, Floats, Floats]:
    """The ridge, its left-out errors, and 1 less each leverage. ``own`` is the intercept's."""
    ridges = RIDGES * (eigenvalues.max(initial=0) or 1)
    if len(target) >= TALL * len(eigenvalues) > 0:
        # Few ridges need a pass over the rows. One whose residuals alone exceed the left-out
        # errors of least squares cannot win, and one that changes no fit is its equal.
        squares = (target - basis @ scores) ** 2
        free = np.maximum(1 - own - np.einsum("ij,ij->i", basis, basis), 1e-13)
        floor, ceiling = squares.sum(), squares @ free**-2
        bias = (ridges[:, None] / (eigenvalues + ridges[:, None])) ** 2 @ scores**2
        is_idle = (ridges < IDLE * eigenvalues.min()) & (bias < IDLE * squares.mean())
        matters = (floor + bias <= ceiling) & ~is_idle
        ridges = np.r_[ridges[:-1][matters[:-1]], ridges[-1]]
    shrinkage = eigenvalues / (eigenvalues + ridges[:, None])

    def left_out(shrinkage: Floats, rows: slice) -> tuple[Floats, Floats]:
        block = basis[rows].T
        free = np.maximum(1 - own[rows] - shrinkage @ block**2, 1e-13)
        return (target[rows] - shrinkage * scores @ block) / free, free

    blocks = split_range(len(target), BLOCK_ROWS)
    totals = sum((left_out(shrinkage, rows)[0] ** 2).sum(axis=1) for rows in blocks)
    best = np.argmin(totals)
    errors, free = np.hstack([left_out(shrinkage[best], rows) for rows in blocks])
    return ridges[best], errors, free


def _standardised(part: Sample, other_rows: Indices) -> tuple[Floats, Floats, Floats]:
    """The part's rows, times the roots of their frequencies, and then the others, in the
    part's units; the shifts and factors."""
    rows = np.r_[part.rows, other_rows]
    Z = np.empty((len(rows), part.X.shape[1]))
    if not Z.size:
        return Z, np.zeros((part.n_parts, 0)), np.zeros(0)
    design = make_design(part, "columns")
    shift, factors = np.array([design.shift]), np.array(design.inverse_norm)
    if part.has_intercept and not part.centred:
        shift, factors[:2] = part.part_means(part.X[part.rows].astype(np.float64)), 0
    gains = np.r_[np.sqrt(part.frequency), np.ones(len(other_rows))]
    shifted_rows(part.X, rows, shift, factors, gains, FARTHEST, Z)
    return Z, shift, factors


def largest_leverage(design: Design) -> float:
    """Among the rows of a tall X; 1 if it is too large to copy."""
    if issparse(design.sample.X) and not is_affordable(design.n, design.p):
        return 1.0
    return float(
        leverages(design.matrix().T * design.sample.frequency[:, None] ** 0.5).max()
    )


def leverages(X: Floats) -> Floats:
    basis = principal_components(X)[0]
    return np.asarray(np.einsum("ij,ij->i", basis, basis))


def principal_components(X: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the columns' span, and the sums of squares along it."""
    is_wide = X.shape[1] > len(X)
    eigenvalues, vectors = resolved_eigenpairs(X @ X.T if is_wide else X.T @ X)
    return vectors if is_wide else X @ (vectors / np.sqrt(eigenvalues)), eigenvalues


def resolved_eigenpairs(gram: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues that are more than rounding, and their vectors."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    resolved = eigenvalues > 1e-13 * eigenvalues.max(initial=0)
    return eigenvalues[resolved], vectors[:, resolved]
