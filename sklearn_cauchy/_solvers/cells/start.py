"""Which of the cells that are far from their column's centre the first model may see.

Wrong cells must stay out of it, or they would hide each other. But a model that never sees a
group of large values cannot learn what explains them. So each column is winsorised, which
bounds the harm of its errors, and regressed on the others. A far cell is admitted if that
regression, fitted without its row, expects it to be far.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Mask

# The prediction must go this share of the way to the winsorised value.
EXPLAINED = 0.5
# As predictors, cells are winsorised so many times as far out, or a small group would be lost
# in the spread of the rest.
PREDICTOR_REACH = 1.7
# The ridge, for each predictor of unit norm a row, keeps chance from explaining a wide table.
RIDGE = 2
# A far value that occurs this often may be a code for "missing", and explains no other cell.
CODE_COUNT = 3
# Far cells are a group if this share of them is admitted, counting one more that is not.
GROUP_SHARE = 0.8
# A column of at most so many values may name groups, so it also gets an indicator for each.
MOST_LEVELS = 8


def unexplained_cells(table: Floats, usual: Floats) -> Mask:
    """Of a standardised table, among the cells beyond the ``usual`` bounds."""
    is_far = (table < usual[0]) | (table > usual[1])
    rows, columns = np.nonzero(is_far)
    if not len(rows):
        return is_far
    Y = np.nan_to_num(table.clip(*usual), copy=False)
    _, inverse, counts = np.unique(
        columns + 1j * table[is_far], return_inverse=True, return_counts=True
    )
    Z = np.hstack([Y, *_indicators(Y, ~is_far.any(axis=0))])
    far_cells = table[is_far].clip(*PREDICTOR_REACH * usual[:, columns])
    Z[rows, columns] = far_cells * (counts[inverse] < CODE_COUNT)
    Z -= Z.mean(axis=0)
    Z /= np.linalg.norm(Z, axis=0) + 1e-9
    (n, q), means, far = Z.shape, Y.mean(axis=0), Y[is_far]
    # A ridge regression on all of Z, less the part of the response's own column
    inverse = np.linalg.inv(Z.T @ Z + np.eye(q) * RIDGE * q / n)
    slopes, own = inverse @ (Z.T @ Y), np.arange(len(means))
    slopes -= inverse[:, own] * (slopes[own, own] / inverse[own, own])
    whitened = Z @ inverse
    leverages = np.einsum("ij,ij->i", whitened, Z)[rows] + 1 / n
    leverages -= whitened[rows, columns] ** 2 / inverse[columns, columns]
    fits = (Z @ slopes)[is_far] + means[columns]
    is_far[rows, columns] = ~((fits / far - leverages) / (1 - leverages) > EXPLAINED)
    return is_far


def take_in_groups(usual: Floats, table: Floats, is_known: Mask) -> Floats:
    """The bounds, moved out on each side where nearly all the far cells were admitted."""
    bounds = usual.copy()
    for side, sign in enumerate([-1, 1]):
        is_far = sign * table > sign * usual[side]
        admitted = np.sum(is_far & is_known, axis=0)
        is_group = admitted > GROUP_SHARE * (is_far.sum(axis=0) + 1)
        farthest = np.max(sign * table, axis=0, where=is_known, initial=0)
        bounds[side, is_group] = sign * farthest[is_group]
    return bounds


def _indicators(table: Floats, is_usable: Mask) -> list[Floats]:
    """For the levels of the first few columns that have few."""
    ordered = np.sort(table[:, is_usable], axis=0)
    n_levels = 1 + np.count_nonzero(np.diff(ordered, axis=0), axis=0)
    few = np.flatnonzero(is_usable)[(n_levels > 2) & (n_levels <= MOST_LEVELS)]
    return [table[:, [j]] == np.unique(table[:, j]) for j in few[:MOST_LEVELS]]
