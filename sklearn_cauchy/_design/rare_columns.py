"""The norms by which a penalty standardises the columns that have a few entries.

Two or three entries may all be tiny by chance. Scaled up to unit norm, such a column gets a
huge coefficient, and the next row with an ordinary entry there a wild prediction.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, issparse
from scipy.special import chdtr

from .._typing import Floats, Mask
from .products import is_operator
from .sample import Sample

# So many entries tell their column's unit, and so many rare columns a common one.
MANY_ENTRIES, MANY_COLUMNS = 8, 5
# A column is in a unit of its own if chance makes one so small in this share of tables.
CHANCE = 0.01


def least_norms(sample: Sample) -> Floats:
    """What a rare column's norm would be if its entries were as large as those of the other
    rare ones; 0 where chance does not explain the difference, and for all other columns."""
    X, rows, floors = sample.X, sample.rows, np.zeros(sample.X.shape[1])
    if len(rows) <= 2 * MANY_ENTRIES or sample.n_parts == 2 or is_operator(X):
        return floors
    if issparse(X):
        columns, entries = np.arange(X.shape[1]), csc_array(X.tocsr()[rows])
    else:
        columns = np.flatnonzero(
            np.count_nonzero(X[rows[: 2 * MANY_ENTRIES]], axis=0) < MANY_ENTRIES
        )
        if len(columns) < MANY_COLUMNS:
            return floors
        entries = csc_array(X[np.ix_(rows, columns)])
    is_entry = (entries != 0).T
    counts, weights = is_entry @ np.ones(len(rows)), is_entry @ sample.frequency
    is_rare = (counts > 0) & (counts < MANY_ENTRIES)
    if is_rare.sum() < MANY_COLUMNS:
        return floors
    entries, counts, weights = (
        entries[:, is_rare].astype(float),
        counts[is_rare],
        weights[is_rare],
    )
    unit = np.median(np.abs(entries.data)) or 1.0
    squares = (entries / unit).power(2).T @ sample.frequency / weights
    usual = np.median(squares)
    is_chance = chdtr(counts, counts * squares / usual) * len(counts) > CHANCE
    # Indicators are left as they are, whatever centring takes off their norms.
    is_small = is_chance & (squares < usual / 2)
    floors[columns[is_rare]] = is_small * unit * np.sqrt(usual * weights)
    return floors


def are_single(sample: Sample) -> Mask:
    """For each column, whether a single observation has an entry in it."""
    counts = np.bincount(sample.rows, sample.frequency.clip(min=1), sample.X.shape[0])
    entries = (counts @ (sample.X != 0)).reshape(-1, sample.n_parts).mean(axis=1)
    return np.asarray(entries.repeat(sample.n_parts) < 2)
