"""Cuts a wide table into blocks of related columns, so that none needs a large matrix."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Indices
from .columns import halved, quantiles

# A block has about a column for every few rows, within these bounds.
ROWS_A_COLUMN, BLOCK_SIZES = 4, (48, 256)
# This many rows show which columns are related.
MAX_ROWS = 400
# A cut settles after a few rounds.
N_ROUNDS = 4
CHUNK_COLUMNS = 1024


def related_blocks(X: Floats, rows: Indices) -> list[Indices]:
    """Each in rising order."""
    n_blocks = round(X.shape[1] / np.clip(len(rows) / ROWS_A_COLUMN, *BLOCK_SIZES))
    if n_blocks < 2:
        return [np.arange(X.shape[1])]
    rows = rows[:: 1 + (len(rows) - 1) // MAX_ROWS]
    profiles = np.empty((X.shape[1], len(rows)), np.float32)
    for first in range(0, X.shape[1], CHUNK_COLUMNS):
        some = slice(first, first + CHUNK_COLUMNS)
        profiles[some] = _profiles(halved(X[rows, some])).T
    return _cut(profiles, np.arange(X.shape[1]), n_blocks)


def _profiles(table: Floats) -> Floats:
    """Centred columns of unit norm, in which a far or missing cell counts for little."""
    low, middle, high = quantiles(table, [0.1, 0.5, 0.9])
    table = np.nan_to_num(table.clip(low, high) - middle)
    table /= np.where(high > low, high - low, 1)
    table -= table.mean(axis=0)
    return table / (np.linalg.norm(table, axis=0) + 1e-300)


def _cut(profiles: Floats, columns: Indices, n_blocks: int) -> list[Indices]:
    """Into the columns nearer to each of two directions, whatever their sign; and so on."""
    if n_blocks == 1:
        return [np.sort(columns)]
    own, n_first = profiles[columns], len(columns) * (n_blocks // 2) // n_blocks
    is_flat = ~own.any(axis=1)
    directions = own[[is_flat.argmin()] * 2]
    for side in 1, 0:
        directions[side] = own[np.argmin(np.abs(own @ directions[1 - side]) + is_flat)]
    for _ in range(N_ROUNDS):
        loadings = own @ directions.T
        order = np.argsort(loadings[:, 1] ** 2 - loadings[:, 0] ** 2, kind="stable")
        loadings[order[n_first:], 0] = loadings[order[:n_first], 1] = 0
        directions = loadings.T @ own
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30
    del own
    first, second = columns[order[:n_first]], columns[order[n_first:]]
    return _cut(profiles, first, n_blocks // 2) + _cut(
        profiles, second, n_blocks - n_blocks // 2
    )
