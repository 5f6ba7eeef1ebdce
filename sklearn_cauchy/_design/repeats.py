"""Finds the rows that repeat, and says how much evidence weights and repeats amount to."""

from __future__ import annotations

import numpy as np
from scipy.sparse import issparse

from .._typing import Floats, Indices, Mask, Matrix
from .products import is_operator

# Above this, every weight of a rescaled set may be a whole number by accident.
MAX_COUNT = 1e9
# The weights of this many rows do not lower the effective sample size. So few rows only
# pin the fit down at as many points, and leave the others their say.
N_HEAVIEST = 2
# Rows are hashed and compared in blocks of about this many entries, to bound the memory.
BLOCK_ENTRIES = 2**16


def first_equal_rows(X: Matrix, rows: Indices) -> Indices:
    """For each of ``rows``, the place among them of the first with the same entries."""
    first = np.arange(len(rows))
    if is_operator(X):
        return first
    X = X.tocsr() if issparse(X) else X
    prints, pending = _fingerprints(X)[rows], first.copy()
    # Rows that only share a hash with their group's first go round again.
    while len(pending):
        _, heads, group = np.unique(
            prints[pending], return_index=True, return_inverse=True
        )
        head = pending[heads[group]]
        pending, head = pending[head != pending], head[head != pending]
        same = _are_equal(X, rows[pending], rows[head])
        first[pending[same]] = head[same]
        pending = pending[~same]
    return first


def first_equal_pairs(a: Indices, b: Indices) -> Indices:
    """The same for rows that consist of two such places."""
    _, heads, group = np.unique(a * len(a) + b, return_index=True, return_inverse=True)
    return heads[group]


def are_counts(weights: Floats) -> bool:
    return bool(weights.max() <= MAX_COUNT and (weights == weights.round()).all())


def repeat_by_chance(same_x: Indices, same_y: Indices, counts: Floats) -> bool:
    """Whether the repeats of these distinct rows can be separate observations.

    They can where X and y are both discrete: most rows then share their X with one row
    and their y with another. Elsewhere a repeat is a copy, and says nothing new.
    """
    shares_x, shares_y = (np.bincount(same)[same] > 1 for same in (same_x, same_y))
    return bool(counts[shares_x & shares_y].sum() > counts.sum() / 2)


def repeat_by_design(X: Matrix, rows: Indices, counts: Floats) -> bool:
    """Whether these distinct rows have so few values a column that they would repeat about
    as often as they do, if the columns were independent. So it is in a list of prices."""
    if is_operator(X) or counts.max() == counts.min() == 1:
        return False
    X, share = X.tocsr()[rows].tocsc() if issparse(X) else X, counts / counts.sum()
    chance = 1.0  # that two rows agree in the columns so far
    for j in range(X.shape[1]):
        column = X[:, [j]].toarray()[:, 0] if issparse(X) else X[rows, j]
        shares = np.bincount(np.unique(column, return_inverse=True)[1], share)
        chance *= float(shares @ shares)
        if len(shares) > max(len(rows) / 2, 2) or 4 * chance < share @ share:
            return False
    return True


def weight_of_one_observation(weights: Floats) -> float:
    """The unit in which the weights sum to Kish's effective sample size.

    In that unit, a column that is pure noise lowers the weighted deviance by as much as
    it does without weights.
    """
    cap = np.sort(weights)[-min(N_HEAVIEST + 1, len(weights))]
    relative = np.minimum(weights, cap) / cap
    return float(cap * (relative @ relative / relative.sum()))


def _are_equal(X: Matrix, rows: Indices, others: Indices) -> Mask:
    same = np.empty(len(rows), bool)
    step = max(1, len(rows) if issparse(X) else BLOCK_ENTRIES // X.shape[1])
    for top in range(0, len(rows), step):
        part = slice(top, top + step)
        same[part] = np.ravel((X[rows[part]] != X[others[part]]).sum(axis=1)) == 0
    return same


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
    step = max(1, BLOCK_ENTRIES // A.shape[1])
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
