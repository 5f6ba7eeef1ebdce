"""The sufficient statistics of a tall table, as a few rows with its means and covariances.

Least squares sees no more of the rows than these moments, whatever its penalty. So any
solver of the squared loss can work on the few rows, at a cost that is free of the table's
length. The moments of folds add up, and one pass over the table serves them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csr_array, hstack, issparse

from .._typing import Floats
from .dense_arrays import shifted_rows
from .sample import Sample, make_design

# Rows are multiplied this many entries at a time, which stay in the cache.
BLOCK_ENTRIES = 2**15
# BLAS needs this many rows to reach its speed.
MIN_BLOCK_ROWS = 512
# With fewer spare rows, solvers would take a fit on all the columns for a saturated one.
SPARE_ROWS = 4


class Part(NamedTuple):
    """Some rows, and the target for all the rows of their X."""

    sample: Sample
    y: Floats


class Moments(NamedTuple):
    """Of the columns and, last, of y. ``mean`` is in the user's units. ``products`` are
    those of the deviations from it, each times its column's ``factor``."""

    weight: float
    mean: Floats
    products: Floats
    factor: Floats

    def condensed(self, like: Sample) -> Part:
        """Rows of equal weight that have these moments."""
        n_rows = (len(self.mean) + SPARE_ROWS) // 2 * 2  # complex ones come in pairs
        root = np.zeros((n_rows, len(self.mean)))
        root[1 : len(self.mean) + 1] = _square_root(self.products)
        # The reflection that turns the first axis into a constant centres the other rows.
        mirror = np.full(n_rows, -(n_rows**-0.5))
        mirror[0] += 1
        root -= np.outer(mirror / mirror[0], mirror @ root)
        table = self.mean + root * (n_rows / self.weight) ** 0.5 / self.factor
        sample = like._replace(
            X=table[:, :-1],
            rows=np.arange(n_rows),
            frequency=np.full(n_rows, self.weight / n_rows),
            position=None,
            gains=None,
        )
        return Part(sample, table[:, -1].copy())


def common_factors(sample: Sample, y: Floats) -> Floats:
    """What brings each column's deviations, and those of y, to about 1 or less."""
    design = make_design(sample, "columns")
    # A column that carries nothing varies by the rounding of its entries at most.
    inverse, fallback = np.asarray(design.inverse_norm), np.abs(design.shift) + 1
    spread = max(float(np.ptp(y[sample.rows] / 2)), 1e-300)
    return np.r_[np.where(inverse > 0, inverse, 1 / fallback), 1 / spread]


def moments_of(sample: Sample, y: Floats, factor: Floats) -> Moments:
    # Any row is near enough to the mean for one pass, and leaves a constant column at 0.
    first = sample.rows[sample.frequency.argmax()]
    values = (y[sample.rows].astype(np.float64) - y[first]) * factor[-1]
    multiply = _sparse_products if issparse(sample.X) else _dense_products
    origin, table = multiply(sample, first, factor[:-1], values)
    weight, sums = table[-1, -1], table[-1, :-1]
    mean = np.r_[origin, y[first]] + sums / weight / factor
    return Moments(
        weight, mean, table[:-1, :-1] - np.outer(sums, sums / weight), factor
    )


def joined(parts: Sequence[Moments]) -> Moments:
    """Nothing is subtracted, so a wild entry leaves no trace in a sum that lacks its row."""
    weights, factor = np.array([part.weight for part in parts]), parts[0].factor
    origin = parts[int(weights.argmax())].mean
    offsets = (np.array([part.mean for part in parts]) - origin) * factor
    centre = weights @ offsets / weights.sum()
    between = (offsets - centre) * np.sqrt(weights)[:, None]
    products = sum(part.products for part in parts) + between.T @ between
    return Moments(weights.sum(), origin + centre / factor, products, factor)


def _dense_products(
    sample: Sample, first: int, factor: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """An origin, and the Gram matrix of the columns about it, the values and a constant."""
    origin, root = sample.X[first].astype(np.float64), np.sqrt(sample.frequency)
    width = len(origin) + 2
    step = max(BLOCK_ENTRIES // width, MIN_BLOCK_ROWS)
    table, buffer = np.zeros((width, width)), np.empty((min(step, len(root)), width))
    for top in range(0, len(root), step):
        rows, gains = sample.rows[top : top + step], root[top : top + step]
        block = buffer[: len(rows)]
        shifted_rows(sample.X, rows, origin[None], factor, gains, 1e150, block)
        block[:, -2], block[:, -1] = gains * values[top : top + step], gains
        table += block.T @ block
    return origin, table


def _sparse_products(
    sample: Sample, first: int, factor: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """The same. Only the columns that are mostly filled are shifted."""
    X, ones = sample.X.tocsr(), np.ones((len(values), 1))
    rows = csr_array(X[sample.rows], dtype=np.float64)
    origin = X[[first]].toarray()[0] * (
        2.0 * np.bincount(rows.indices, minlength=X.shape[1]) > len(values)
    )
    rows = (rows - csr_array(ones) @ csr_array(origin[None])).multiply(factor)
    rows = hstack([rows, np.c_[values, ones]])
    rows = rows.multiply(np.sqrt(sample.frequency)[:, None]).tocsr()
    return origin, (rows.T @ rows).toarray()


def _square_root(products: Floats) -> Floats:
    """R with ``R.T @ R = products``. What is only rounding becomes an exact dependence."""
    norms = np.sqrt(products.diagonal().clip(0))
    inverse = 1 / np.where(norms > 0, norms, np.inf)
    upper, order, rank, _ = dpstrf(products * inverse * inverse[:, None])
    root = np.zeros(products.shape)
    root[:rank, order - 1] = np.triu(upper[:rank])
    return root * norms
