"""Distances in X that a cluster of far rows cannot hide itself from, for the outlier map.

The screen's own distances go column by column, which is quick. These see correlations too.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.sparse import issparse
from scipy.special import chdtri
from sklearn.covariance import MinCovDet

from ..._typing import Floats, Matrix
from ..left_out import principal_components

# This share of Gaussian rows lies beyond the cutoff.
BEYOND = 0.025
# The determinant needs this many rows a direction. It takes at most so many directions, and
# is searched for on at most so many rows.
ROWS_A_DIRECTION, MAX_DIRECTIONS, MAX_ROWS = 5, 20, 2000


def robust_distances(X: Matrix) -> tuple[Floats, float]:
    """Each row's, and the cutoff. Columns that are mostly one value have no robust spread."""
    if issparse(X):
        X = X[:, 2 * np.ravel((X != 0).sum(axis=0)) >= X.shape[0]].toarray()
    table = X / 2.0 - np.median(X / 2.0, axis=0)
    spread = np.median(np.abs(table), axis=0)
    has_levels = ((table > table.min(axis=0)) & (table < table.max(axis=0))).any(axis=0)
    is_used = (spread > 0) & has_levels
    table = (table[:, is_used] / spread[is_used]).astype(float).clip(-1e6, 1e6)
    if not table.size or len(table) < ROWS_A_DIRECTION:
        return np.zeros(len(table)), 1.0
    # The leading directions of the rows once none is longer than the median one
    lengths = np.linalg.norm(table, axis=1, keepdims=True)
    shortened = table / np.maximum(lengths / np.median(lengths), 1)
    basis, squares = principal_components(shortened)
    count = min(
        len(table) // ROWS_A_DIRECTION,
        MAX_DIRECTIONS,
        np.sum(squares > 1e-10 * squares[-1]),
    )
    scores = (
        table @ (shortened.T @ basis[:, -count:] / squares[-count:]) * len(table) ** 0.5
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ties among the rows
        estimate = MinCovDet(random_state=0).fit(scores[:: 1 + len(scores) // MAX_ROWS])
    # With few rows a direction the determinant is too small, by a factor that differs between
    # releases of scikit-learn. The median row is put where a Gaussian one lies.
    squared = estimate.mahalanobis(scores)
    squared *= chdtri(count, 0.5) / (np.median(squared) or chdtri(count, 0.5))
    return np.sqrt(squared), float(np.sqrt(chdtri(count, BEYOND)))
