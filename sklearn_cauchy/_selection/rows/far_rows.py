"""Which rows lie centrally in X, and which belong to a rare level of a category."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..._design.dense_arrays import shifted_rows
from ..._design.sample import Sample
from ..._objective.scale import farthest_in_columns
from ..._parallel.pool import split_range
from ..._typing import Floats, Indices, Mask

# A column is measured by its MAD, which withstands a cluster of nearly half the rows. One
# entry counts for at most this many.
FARTHEST_ENTRY = 15.0
# A row is central up to this many steps beyond the median distance, a step being that from
# the lower quartile to the median, and up to twice the median count. This share always is.
CENTRAL_STEPS, CENTRAL_SHARE = 3.5, 0.6
# Once there is a fit, a row is far out from the first of these times the median leverage.
# From the second, its prediction says nothing about how large its error may be.
FAR_LEVERAGE, MAX_TRUSTED_LEVERAGE = 5.0, 20.0
# Any row may have a rare level of a category or two.
USUAL_RARE_ENTRIES = 2
# Medians of about this many rows do for a quick test.
QUICK_ROWS = 200
# So many rows, and so many for each column, do for the start of a screen.
ENOUGH_ROWS, ENOUGH_A_COLUMN = 20_000, 200
# X is measured this many entries at a time.
BLOCK_ENTRIES = 2**16


def distances_in_x(sample: Sample) -> Floats:
    """Two measures for each row: its squared distance from the columns' medians, in robust
    units; and how many unusual entries it has in columns of mostly one value. The distance
    is a 4-norm, in which a few far entries show among many ordinary ones."""
    X, rows, n = sample.X, sample.rows, len(sample.rows)
    distances = np.zeros((2, n))
    distances[1] = USUAL_RARE_ENTRIES
    if issparse(X):
        X = X.tocsr()[rows].tocsc()
        is_rare = (X != 0).T @ sample.frequency / sample.frequency.sum() < 0.5 - 1e-9
        distances[1] += (X != 0) @ (1.0 * is_rare)
        X, rows = X[:, np.flatnonzero(~is_rare)].toarray(), np.arange(n)
    if sample.gains is not None:  # a precise row is not a far one
        X, rows = X[rows] / sample.gains[sample.rows, None], np.arange(n)
        X = np.ldexp(np.frexp(X)[0].astype(np.float32), np.frexp(X)[1], dtype=float)
    centre, spread = _medians_and_mads(sample._replace(X=X, rows=rows))
    tied, factors = (
        np.flatnonzero(spread == 0),
        1 / np.where(spread > 0, spread, np.inf),
    )
    step = max(BLOCK_ENTRIES // (X.shape[1] + 1), 1)
    buffer, ones = np.empty((min(step, n), X.shape[1])), np.ones(step)
    for part in split_range(n, step):
        block = buffer[: part.stop - part.start]
        shifted_rows(X, rows[part], centre[None], factors, ones, FARTHEST_ENTRY, block)
        block *= block
        distances[0, part] = np.einsum("ij,ij->i", block, block) ** 0.5
        if len(tied):
            distances[1, part] += (X[rows[part, None], tied] != centre[tied]).sum(
                axis=1
            )
    return sample.as_real(distances)


def _medians_and_mads(sample: Sample) -> Floats:
    X, (_, rows, frequency, *_) = sample.X, sample.restricted_to(enough_rows(sample))
    found = np.empty((2, X.shape[1]))
    for part in split_range(X.shape[1], max(BLOCK_ENTRIES // len(rows), 1)):
        block = np.multiply(X[rows, part].T, 0.5, dtype=np.float64, order="C")
        found[0, part] = centre = quantiles(block, frequency, 0.5)
        found[1, part] = quantiles(np.abs(block - centre[:, None]), frequency, 0.5)
    return 2 * found


def enough_rows(sample: Sample) -> Mask:
    """A share of a long table's rows, from which medians and a rough fit are as good as from
    all. It is drawn at random, since a stride could fall in step with a cycle in the rows."""
    n = len(sample.rows) // sample.n_parts
    share = max(ENOUGH_ROWS, ENOUGH_A_COLUMN * sample.X.shape[1]) / n
    if share >= 1:
        return np.ones(len(sample.rows), bool)
    # Where some rows count for many, a draw could miss most of the weight.
    weights = sample.frequency[:: sample.n_parts]
    is_drawn = np.random.default_rng(0).random(n) < share
    return np.repeat(
        is_drawn | (weights.max() * share > weights.mean()), sample.n_parts
    )


def central_rows(distances: Floats, frequency: Floats) -> Mask:
    low, median, most = (
        quantiles(distances, frequency, q) for q in (0.25, 0.5, CENTRAL_SHARE)
    )
    steps = np.maximum(median - low, [0, median[1] / CENTRAL_STEPS])
    limits = np.maximum(median + CENTRAL_STEPS * steps, most) * (1 + 1e-9)
    return np.asarray((distances <= limits[:, None]).all(axis=0))


def have_far_entries(sample: Sample, columns: Indices) -> Mask:
    """A quick test of each column: whether an entry lies farther out than one of X's would in a
    hundred Gaussian tables. Precise rows are far out once they are whitened."""
    X, rows, is_far = (
        sample.X,
        sample.rows,
        np.full(len(columns), sample.gains is not None),
    )
    ends, count = (
        sample.frequency.cumsum(),
        min(max(len(rows), int(sample.frequency.sum())), QUICK_ROWS),
    )
    drawn = rows[np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])]
    # The last factor allows for the error in the spreads.
    limit = math.sqrt(2 * math.log(100 * len(rows) * X.shape[1])) * (1 + count**-0.5)
    filled: Any = slice(None)
    if issparse(X):
        X = X.tocsc()
        filled = 2 * np.diff(X.indptr)[columns] >= len(rows)
        owners = np.arange(X.shape[1]).repeat(np.diff(X.indptr))
        varies = np.zeros(X.shape[1], bool)
        varies[owners[X.data != X.data[X.indptr[owners]]]] = True
        is_far |= varies[columns] & ~filled
        X = sample.with_dense(columns[filled]).X
        columns = np.arange(X.shape[1])
    is_far[filled] |= (
        farthest_in_columns(X, rows, columns.astype(np.intp), drawn) > limit
    )
    return is_far


def quantiles(values: Floats, frequency: Floats, share: float) -> Floats:
    """Of each row of values: the first to have more than that share at or below it."""
    if (frequency == frequency[0]).all():
        place = int(share * len(frequency) + 1e-9)
        return np.partition(values, place, axis=1)[:, place]
    order = np.argsort(values, axis=1)
    below = np.cumsum(frequency[order], axis=1) <= share * frequency.sum() * (1 + 1e-12)
    each = np.arange(len(values))
    return values[each, order[each, below.sum(axis=1)]]


def levels_mostly_in(sample: Sample, marked: Mask) -> Iterator[Mask]:
    """For each column of two values, the rows with the rarer one, if several of those rows
    are marked and they are most of them."""
    X = sample.X
    if issparse(X):
        X = X.tocsr()
        is_rare = (X != 0).astype(float)
        sizes, n_marked = (
            np.ravel(is_rare[rows].sum(axis=0))
            for rows in (sample.rows, sample.rows[marked])
        )
        candidates = (n_marked > 1) & (2 * n_marked > sizes)
    else:
        # Unless over half of the rows are marked, the others mostly have the usual value.
        others, rows = sample.rows[~marked], sample.rows[marked]
        some = X[others[:: 1 + len(others) // 32]]
        usual = np.sort(some, axis=0)[len(some) // 2]
        candidates = 2 * np.count_nonzero(some == usual, axis=0) > len(some)
        columns = np.flatnonzero(candidates)
        candidates[columns] = (X[np.ix_(rows, columns)] != usual[columns]).sum(
            axis=0
        ) > 1
    for j in np.flatnonzero(candidates):
        column = (
            X[:, [j]].toarray()[sample.rows, 0] if issparse(X) else X[sample.rows, j]
        )
        is_first = column == column[0]
        level = is_first if 2 * is_first.sum() < len(column) else ~is_first
        if (
            2 * marked[level].sum() > max(level.sum(), 2)
            and np.ptp(column[~is_first]) == 0
        ):
            yield level


def are_central(sample: Sample) -> Mask:
    return central_rows(distances_in_x(sample), sample.frequency)
