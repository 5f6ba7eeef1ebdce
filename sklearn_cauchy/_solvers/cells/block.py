"""Learns what a block of columns looks like when it is sound, and cleans rows by that.

A Gaussian model is fitted to the table without its suspect cells. Each row is then judged and
filled under the model of the other rows, the limits are set from the scores, and the model is
fitted to the filled table, until that stands still.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Indices, Mask
from .columns import Columns, extremes_of, halved
from .gaussian import Gaussian
from .rows import RowCleaner
from .tails import SUSPECT, THRESHOLD, along_tails, error_growth, reach

# The limits follow the scores for this many iterations. They then stay, so that flags settle.
FREE_ITERATIONS = 3
# The table stands still once its cells' squared moves, in standard units and each counted up
# to 1, come to less than one cell and this share of all for each iteration so far. What
# still moves after many is the odd flag in a column of few values.
STILL_SHARE = 0.0001


class Block(NamedTuple):
    """In standard units, by side and column: ``limits`` bound the scores, ``usual`` the values
    that are not suspect, and ``sound`` those that were kept, and so the fills."""

    columns: Columns
    mean: Floats
    precision: Floats
    limits: Floats
    usual: Floats
    slopes: Floats
    sound: Floats

    def clean(self, table: Floats) -> tuple[Floats, Mask]:
        """Values for the cells that are flagged or not finite, and the flags."""
        filled = self.columns.standardised(halved(table)) - self.mean
        flags = np.empty(table.shape, bool)
        cleaner = RowCleaner(
            self.precision, self.limits, self.usual - self.mean, self.slopes
        )
        cleaner.clean(filled, flags.view(np.uint8))
        fills = self.columns.restored((filled + self.mean).clip(*self.sound))
        return fills, flags | np.isinf(table)

    def as_arrays(self) -> dict[str, Any]:
        return self._asdict() | {"columns": self.columns._asdict()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Block:
        return cls(**arrays)._replace(columns=Columns(**arrays["columns"]))


class Learnt(NamedTuple):
    block: Block
    n_iter: int
    converged: bool


def learn_block(
    whole: Floats, rows: Indices, threshold: float | None, max_iter: int
) -> Learnt:
    """From those rows of a table. A ``threshold`` of None is chosen."""
    halves = halved(whole)
    columns = Columns.of(halves, halves[rows])
    table = columns.standardised(halves[rows])
    del halves
    (n, p), is_judged = table.shape, ~columns.is_indicator
    floor = np.diag(n * columns.least_variance)

    def bounds(values: Floats, least: float, factor: float = 1) -> Floats:
        return reach(values, least) * np.where(is_judged, factor, np.inf)

    usual = bounds(table, SUSPECT)
    is_out = ~((table >= usual[0]) & (table <= usual[1]))
    filled = np.where(is_out, 0, table)
    model = Gaussian.of(filled, floor + np.diag(is_out.sum(axis=0)))
    errors, variances = model.errors(filled)
    factor = 1 if threshold is None else threshold / THRESHOLD
    scores = np.where(is_out, np.nan, errors / np.sqrt(variances))
    slopes, growth = error_growth(scores, filled - errors - model.mean)
    scores /= growth
    limits, flags = bounds(scores, THRESHOLD, factor), np.empty((n, p), bool)
    earlier = [filled]
    for n_iter in range(1, max_iter + 1):
        filled, doubt = table - model.mean, floor.copy()
        cleaner = RowCleaner(model.precision, limits, usual - model.mean, slopes)
        cleaner.clean(filled, flags.view(np.uint8), model.own, scores, doubt)
        sound = extremes_of(np.where(flags, np.nan, table))
        filled = (filled + model.mean).clip(*sound)
        if n_iter <= FREE_ITERATIONS:
            limits = bounds(scores, THRESHOLD, factor)
            if threshold is None:
                limits = along_tails(limits, scores, int(flags.sum()))
        # A few cells at their limits may be flagged and cleared in turn, for ever.
        moves = min(np.minimum((filled - each) ** 2, 1).sum() for each in earlier)
        if converged := bool(
            moves < 1 + STILL_SHARE * n * p * n_iter and (n_iter > 1 or moves == 0)
        ):
            break
        model, earlier = Gaussian.of(filled, doubt), [filled, earlier[0]]
    block = Block(columns, model.mean, model.precision, limits, usual, slopes, sound)
    return Learnt(block, n_iter, converged)
