"""Folds for rows that come in an order, as in a spectrum or a time series.

A row that is held out must not share its noise with a neighbour that is fitted, which calls
for long blocks. A column that lives on a few rows must not be held out whole, which calls for
short ones. So a block is many times as long as the residuals remember, and no longer than
half of a column's extent.
"""

from __future__ import annotations

import numpy as np

from ..._design.products import is_operator, times
from ..._design.sample import Sample
from ..._objective.outliers import FLAGGED
from ..._typing import Floats, Indices
from ..left_out import residuals_of
from .screen import fit_pilot

# Order is judged on so many columns, and on the first so many rows.
N_COLUMNS, N_FIRST_ROWS = 32, 2000
# Rows are in order if neighbours correlate by this much, and by so many standard errors.
# Below that, a neighbour tells under a tenth of a row's variance.
LEAST_LIKENESS, STANDARD_ERRORS = 0.3, 3
# A block is five correlation times long, so that few rows are near its ends. A fit takes
# most of a drift for signal, and its residuals show about a sixth of that time.
BLOCK_TIMES = 30
# With fewer rows than this, a chance order cannot be told from a true one.
MIN_ROWS = 20
# In a sorted y, the steps in one direction outnumber the others by this share of all.
SORTED_SHARE = 0.8


def is_in_order(sample: Sample) -> bool:
    """Whether neighbouring rows of X are alike."""
    rows = sample.rows[:: sample.n_parts][:N_FIRST_ROWS]
    # Rows that repeat by chance have been gathered, and have lost their order.
    if len(rows) < MIN_ROWS or (rows[1:] == rows[:-1]).any():
        return False
    columns = _some_columns(sample, rows)
    columns -= columns.mean(axis=0)
    squares = np.einsum("ij,ij->j", columns, columns)
    products = np.einsum("ij,ij->j", columns[1:], columns[:-1])
    likeness = products[squares > 0] / squares[squares > 0]
    # Columns may all be alike, so their number does not narrow the standard error.
    least = max(LEAST_LIKENESS, STANDARD_ERRORS / len(rows) ** 0.5)
    return bool(likeness.sum() > least * len(likeness))


def is_sorted_by(sample: Sample, y: Floats) -> bool:
    """Whether y rises, or falls, from nearly every row to the next, as in a sorted table to
    which some rows were added."""
    steps = np.sign(np.diff(y[sample.rows[:: sample.n_parts]].astype(float)))
    return bool(abs(steps.sum()) > SORTED_SHARE * np.count_nonzero(steps))


def block_length(sample: Sample, y: Floats, n_folds: int) -> int:
    """How many neighbouring rows to hold out together; 0 if the rows are in no order."""
    rows = sample.rows[:: sample.n_parts]
    # Rows that are sorted by y are alike in X because the columns predict it.
    if not is_in_order(sample) or is_sorted_by(sample, y):
        return 0
    longest = min(_extent(_some_columns(sample, rows)) / 2, len(rows) / n_folds)
    if longest < 2:
        return 1
    residuals = np.zeros(len(y))
    residuals[sample.rows] = residuals_of(sample, y, fit_pilot(sample, y))
    length = 1 + BLOCK_TIMES * (correlation_time(residuals[rows]) - 1)
    return round(min(length, longest))


def deal_blocks(sample: Sample, length: int, n_folds: int) -> Indices:
    """The fold of each row of X. One that the sample lacks goes with its neighbour."""
    rows = sample.rows[:: sample.n_parts]
    n_rounds = max(len(rows) // (length * n_folds), 1)
    # Each round goes to the folds in another order, or a periodic column could fall in one.
    turns = np.tile(np.arange(n_folds), (n_rounds, 1))
    turns = np.random.default_rng(0).permuted(turns, axis=1).ravel()
    firsts = np.arange(sample.X.shape[0]) // sample.n_parts * sample.n_parts
    places = np.searchsorted(rows, firsts).clip(max=len(rows) - 1)
    return turns[places * len(turns) // len(rows)]


def correlation_time(values: Floats) -> float:
    """How many neighbouring values count as one independent one."""
    values = np.nan_to_num(values - np.median(values))
    limit = FLAGGED * 1.4826 * np.median(np.abs(values))
    if not limit > 0:
        return 1.0
    values = values.clip(-limit, limit) / limit
    spectrum = np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    covariances = np.fft.irfft(spectrum)[: len(values)]
    # Lags count until one is within two standard errors of 0, and fade in above that.
    correlations, chance = covariances[1:] / covariances[0], 2 / len(values) ** 0.5
    clear = correlations[: np.argmin(correlations > chance)]
    return float(1 + 2 * np.minimum(clear, 2 * (clear - chance)).sum())


def _some_columns(sample: Sample, rows: Indices) -> Floats:
    """Evenly spaced ones, each in units of its largest entry."""
    X, first = sample.X, sample.n_intercept_columns
    chosen = np.arange(first, X.shape[1], (X.shape[1] - first - 1) // N_COLUMNS + 1)
    if isinstance(X, np.ndarray):
        columns = X[rows[:, None], chosen]
    elif is_operator(X):
        units = (1.0 * (np.arange(X.shape[1]) == j) for j in chosen)
        columns = np.column_stack([times(X, unit)[rows] for unit in units])
    else:
        columns = sample.with_dense(chosen).X[rows]
    return np.divide(columns, np.abs(columns).max(axis=0) + 1e-300, dtype=float)


def _extent(columns: Floats) -> float:
    """How many rows hold the middle half of a typical column's squares."""
    sums = np.cumsum((columns - np.median(columns, axis=0)) ** 2, axis=0)
    sums = sums[:, sums[-1] > 0]
    is_middle = (sums > sums[-1] / 4) & (sums <= 3 * sums[-1] / 4)
    return float(np.median(is_middle.sum(axis=0)))
