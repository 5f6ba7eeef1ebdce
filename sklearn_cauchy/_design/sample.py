"""The rows that a fit uses, and the design through which a solver sees them."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._typing import Floats, Indices, Matrix
from . import dense
from .design import Design
from .operator import OperatorDesign
from .sparse import SparseDesign

# What a solver needs of a dense X: single columns only (centred by mean or median),
# scans of all of them, or exact products with all of them.
Access = Literal["columns", "median_columns", "scans", "products"]

# A float32 copy for scans comes in panels of 32 columns; fewer than two are mostly padding.
MIN_PANEL_COLUMNS = 64
# Dictionaries for patches of up to 32 x 32 pixels are tested for a Kronecker structure.
MAX_SEPARABLE_COLUMNS = 4096
# A shared Gram matrix takes 32 MB at this size, and repays itself from about one target
# for each GRAM_COLUMNS_A_TARGET columns.
MAX_GRAM_COLUMNS = 2048
GRAM_COLUMNS_A_TARGET = 16
# Above this, every weight of a rescaled set may be a whole number by accident.
MAX_COUNT = 1e9


class Sample(NamedTuple):
    """``X[rows]``, in which row i stands ``frequency[i] > 0`` times.

    ``frequency`` is the user's weights over ``weight_unit``, so that its sum can serve as
    the sample size: whole numbers are counts, and other weights get the mean 1.
    ``position`` says where each row of X went, with -1 for a dropped one; it is None
    when nothing moved.
    """

    X: Matrix
    rows: Indices
    frequency: Floats
    centred: bool
    precision: float
    weight_unit: float = 1.0
    position: Indices | None = None


def make_sample(
    X: Matrix,
    targets: Floats | None,
    weights: Floats | None,
    *,
    centred: bool,
    precision: float,
) -> Sample:
    """Drop the rows of weight zero and, given ``targets``, merge the repeated ones.

    Repeating a row and raising its weight thereby become the same problem, even where
    a solver has to count distinct rows.
    """
    n_rows = X.shape[0]
    if weights is None:
        kept, frequency, weight_unit = np.arange(n_rows), np.ones(n_rows), 1.0
    else:
        kept = np.flatnonzero(weights)
        weight_unit = _weight_unit(weights[kept])
        frequency = np.divide(weights[kept], weight_unit, dtype=np.float64)
    rows, group = kept, None
    first = None if targets is None else _first_twins(X, targets, kept)
    if first is not None:
        distinct, group = np.unique(first, return_inverse=True)
        rows, frequency = kept[distinct], np.bincount(group, frequency)
    position = None
    if len(rows) < n_rows:
        position = np.full(n_rows, -1)
        position[kept] = np.arange(len(kept)) if group is None else group
    return Sample(X, rows, frequency, centred, precision, weight_unit, position)


def _weight_unit(weights: Floats) -> float:
    """1 if the weights can be counts of rows, else their mean."""
    largest = weights.max()
    mean = float((weights / largest).mean() * largest)
    return 1.0 if largest <= MAX_COUNT and (weights == weights.round()).all() else mean


def _first_twins(X: Matrix, targets: Floats, rows: Indices) -> Indices | None:
    """For each of ``rows``, the place of the first equal row; None if all differ."""
    leading = np.sort(targets[0, rows])
    if is_operator(X) or not (leading[1:] == leading[:-1]).any():
        return None
    _, first, group = np.unique(
        _fingerprints(X)[rows] + _fingerprints(targets.T)[rows] * np.uint64(3),
        return_index=True,
        return_inverse=True,
    )
    return first[group] if len(first) < len(rows) else None


def _fingerprints(A: Matrix) -> Indices:
    """A 64-bit hash of each row, the same whether A is dense or sparse."""
    keys = np.random.default_rng(A.shape[1]).integers(
        2**63, size=A.shape[1], dtype="u8"
    )
    keys |= np.uint64(1)
    prints = np.zeros(A.shape[0], np.uint64)
    if issparse(A):
        A = A.tocoo()
        np.add.at(prints, A.row, _scramble(A.data, keys[A.col]))
        return prints
    step = max(1, 2**16 // A.shape[1])
    for top in range(0, len(A), step):
        prints[top : top + step] = _scramble(A[top : top + step], keys).sum(axis=1)
    return prints


def _scramble(values: Floats, keys: Indices) -> Indices:
    """Mix the bits of each value with its key. Zero stays zero."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    for factor in (keys, np.uint64(0x9E3779B97F4A7C15)):
        bits ^= bits >> np.uint64(32)
        bits *= factor
    return bits ^ (bits >> np.uint64(29))


def is_operator(X: Matrix) -> bool:
    """Whether X is a SciPy or PyLops linear operator, or acts like one."""
    return hasattr(type(X), "matvec") and hasattr(X, "rmatvec")


def times(X: Matrix, coef: Floats) -> Floats:
    """``X @ coef.T`` for any kind of X."""
    if not is_operator(X):
        return X @ coef.T
    products = [np.ravel(X.matvec(row)) for row in np.atleast_2d(coef)]
    return products[0] if coef.ndim == 1 else np.column_stack(products)


def make_design(
    sample: Sample, access: Access, *, n_targets: int = 1, equalise: bool = True
) -> Design:
    kind: type[Design]
    n_columns = sample.X.shape[1]
    if issparse(sample.X):
        kind = SparseDesign
    elif is_operator(sample.X):
        kind = OperatorDesign
    elif access == "columns":
        kind = dense.DenseDesign
    elif access == "median_columns":
        kind = dense.MedianCentredDesign
    elif access == "scans" and n_columns >= MIN_PANEL_COLUMNS:
        kind = dense.PanelDesign
    elif n_targets > 1 and n_columns <= MAX_SEPARABLE_COLUMNS:
        kind = dense.SeparableDesign
    else:
        kind = dense.CopiedDesign
    return kind(sample, equalise)


def shares_gram(sample: Sample, n_targets: int) -> bool:
    """Whether least-squares fits of that many targets repay a Gram matrix of X."""
    n_columns = sample.X.shape[1]
    enough = max(n_columns // GRAM_COLUMNS_A_TARGET, 2)
    return n_columns <= MAX_GRAM_COLUMNS and n_targets >= enough


def largest_support(sample: Sample) -> int:
    """How many coefficients the data can determine."""
    return min(sample.X.shape[1], len(sample.rows) - sample.centred)


def largest_useful_support(sample: Sample) -> int:
    """With more columns than rows, a support of over half the rows fits anything."""
    rows, n_columns = len(sample.rows) - sample.centred, sample.X.shape[1]
    if n_columns < rows - 1:
        return n_columns
    return min(max(rows // 2, 1), largest_support(sample))
