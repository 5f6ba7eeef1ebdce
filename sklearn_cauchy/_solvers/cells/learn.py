"""Learns what a block of columns looks like when it is sound, by EM.

A Gaussian model is fitted to the table without its suspect cells. Each row is then judged and
filled under the model of the other rows, and the limits are set from the scores. The model is
fitted to the filled table and the fills' conditional covariances, until that stands still.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Indices, Mask
from .block import Block
from .columns import Columns, extremes_of, halved, quantiles
from .gaussian import fit_gaussians, patchy_columns
from .start import take_in_groups, unexplained_cells
from .tails import (
    EXTRAPOLATION,
    SIDES,
    calibrated,
    cleanliness_of,
    rare_level_lenience,
    usual_values,
)

# The limits follow the scores for this many iterations. They then stay, so that flags settle.
FREE_ITERATIONS = 3
# The table stands still once its cells' squared moves, each counted up to 1, come to less than
# the first of these, and the second for each cell and each iteration so far. What still moves
# after many is the odd flag in a column of few values.
STILL, STILL_SHARE = 0.1, 0.0001
# A column with fewer informative cells in the sample of rows gets up to this many more rows.
LEAST_CELLS = 100
# Fills may leave a column's range once its variance is WEAK times that of its errors, and by
# this share of the range for each further time.
WEAK, WIDENING = 2, 0.25
# But they do not pass a bound that holds this many cells, and this share of all.
PILE, PILE_SHARE = 3, 0.02


class Learnt(NamedTuple):
    block: Block
    n_iter: int
    converged: bool


def learn_block(
    whole: Floats, rows: Indices, threshold: float | None, max_iter: int
) -> Learnt:
    """From those rows of a table. A ``threshold`` of None is chosen."""
    columns, table, levels = _sample(halved(whole), rows)
    (n, p), is_judged, floor = (
        table.shape,
        ~columns.is_indicator,
        columns.least_variance,
    )
    is_missing = np.isnan(table)
    usual, patchy = usual_values(table, is_judged), patchy_columns(~is_missing)
    is_known = ~is_missing & ~unexplained_cells(table, usual)
    # At first, a cell that is not known is its column's centre, give or take one unit.
    n_unknown = [
        np.sum(~is_known[each], axis=0) for each in (*is_known.T[patchy], slice(None))
    ]
    filled, doubts = (
        np.where(is_known, table, 0),
        np.array([np.diag(1.0 * c) for c in n_unknown]),
    )
    judge, model = fit_gaussians(filled, is_known, patchy, doubts, floor)
    endless, counts = (
        SIDES * np.full(p, np.inf),
        levels.sum(axis=1, keepdims=True, dtype=float),
    )
    block = Block(
        columns, model.mean, judge.precision, endless, endless, np.zeros(p), endless
    )
    scores, predictions = np.empty((2, n, p))
    flags = block.cleaner().flag(
        np.where(is_known, table - model.mean, np.nan),
        np.ones(n),
        judge.own,
        scores,
        predictions,
    )
    block = block._replace(
        usual=take_in_groups(usual, table, is_known),
        level_counts=counts,
        extrapolation=EXTRAPOLATION,
    )
    earlier = [filled]
    for n_iter in range(1, max_iter + 1):
        if n_iter <= FREE_ITERATIONS + 1:
            is_chosen = threshold is None and n_iter > 1
            cleanliness = (
                cleanliness_of(flags, is_known & is_judged) if is_chosen else 1
            )
            slopes, limits = calibrated(
                scores, predictions, flags, block.slopes, threshold, cleanliness
            )
            limits = np.where(is_judged, limits, endless)
            block = block._replace(
                slopes=slopes, limits=limits, cleanliness=cleanliness
            )
            lenience = rare_level_lenience(
                levels, (counts - 1).clip(min=0), cleanliness
            )
        block = block._replace(
            mean=model.mean, precision=judge.precision, fill_precision=model.precision
        )
        filled, doubts = table - model.mean, np.zeros_like(doubts)
        flags = block.cleaner().flag(filled, lenience, judge.own, scores, predictions)
        filled[flags] = np.nan
        is_known = filled == filled
        sound = model.mean + _fill_range(filled, model.precision, is_judged)
        block.cleaner(model.precision).fill(filled, model.own, doubts, patchy)
        filled = (filled + model.mean).clip(*sound)
        # A missing cell's move counts against its conditional variance.
        variances = np.diag(doubts[-1]) / np.sum(~is_known, axis=0).clip(min=1) + 1e-7
        # A few cells at their limits may be flagged and cleared in turn, for ever.
        moves = min(_moves(filled, each, is_missing, variances) for each in earlier)
        if converged := bool(
            moves < STILL + STILL_SHARE * n * p * n_iter and (n_iter > 1 or moves == 0)
        ):
            break
        earlier = [filled, earlier[0]]
        judge, model = fit_gaussians(filled, is_known, patchy, doubts, floor)
    return Learnt(
        block._replace(columns=columns.widened(sound), sound=sound), n_iter, converged
    )


def _sample(halves: Floats, rows: Indices) -> tuple[Columns, Floats, Mask]:
    """With more rows for the columns that are nearly all missing or of one value in those."""
    some = halves[rows]
    if len(rows) < len(halves):
        centre = quantiles(some, [0.5])[0]
        rare = np.flatnonzero(np.sum(np.abs(some - centre) > 0, axis=0) < LEAST_CELLS)
        for j in rare:
            found = np.flatnonzero(np.abs(halves[:, j] - centre[j]) > 0)
            quota = min(LEAST_CELLS, len(some) // len(rare))
            rows = np.union1d(rows, found[:: 1 + len(found) // quota])
        some = halves[rows]
    columns = Columns.of(halves, some)
    return columns, columns.standardised(some), columns.levels(some)


def _fill_range(centred: Floats, precision: Floats, is_judged: Mask) -> Floats:
    """That of the known cells, widened as far as the other columns determine a column."""
    extremes, n_known = (
        extremes_of(centred),
        np.sum(centred == centred, axis=0).clip(min=1),
    )
    variances = (
        np.nansum((centred - np.nansum(centred, axis=0) / n_known) ** 2, axis=0)
        / n_known
    )
    shares = WIDENING * (variances * np.diag(precision) - WEAK).clip(min=0)
    is_open = np.sum(centred == extremes[:, None], axis=1) < PILE + PILE_SHARE * n_known
    return extremes + SIDES * np.ptp(extremes, axis=0) * shares * (is_open & is_judged)


def _moves(
    filled: Floats, earlier: Floats, is_missing: Mask, variances: Floats
) -> float:
    squares = np.square(filled - earlier)
    np.divide(squares, variances, out=squares, where=is_missing)
    return float(np.minimum(squares, 1, out=squares).sum())
