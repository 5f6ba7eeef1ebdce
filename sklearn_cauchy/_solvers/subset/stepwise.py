"""Subsets of every size on a tall table, under the row weights of one robust fit.

With many rows a column the weights hardly depend on the support. Once they are fixed, a step
costs a sweep of the Gram matrix, where the beam would pass over all the rows several times.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.result import Result, SparseRows
from ..._design.design import Design
from ..._design.sample import column_norms, make_design
from ..._typing import Floats, Mask
from .settings import SubsetSettings

# A column with less than this share of its squares outside the support depends on it.
DEPENDENCE = 1e-9


class Sweeps:
    """Least squares on a set of columns that changes one at a time (Goodnight's sweep).

    ``table`` starts as the Gram matrix of the columns and, last, of y. Its last column then
    holds the coefficients of those that are in, and the others' products with the residual.
    """

    def __init__(self, table: Floats, n_parts: int) -> None:
        self.table, self.n_parts = table, n_parts
        self.least_pivots = DEPENDENCE * table.diagonal()[:-1]
        self.is_in: Mask = np.zeros(len(table) - 1, bool)

    def toggle(self, j: int) -> None:
        pivot = self.table[j, j]
        if not self.is_in[j] and not pivot > self.least_pivots[j]:
            return
        row = self.table[j] / pivot
        self.table -= np.outer(row, self.table[j])
        self.table[j] = self.table[:, j] = -row if self.is_in[j] else row
        self.table[j, j] = -1 / pivot
        self.is_in[j] ^= True

    def move(self, candidates: Mask, direction: int) -> bool:
        """Add the best of the candidates, or drop the worst; False if there is none."""
        pivots = direction * self.table.diagonal()[:-1]
        usable = candidates & (pivots > self.least_pivots * (direction > 0))
        if not usable.any():
            return False
        changes = np.full(len(usable), -np.inf)
        changes[usable] = direction * self.table[-1, :-1][usable] ** 2 / pivots[usable]
        first = self.n_parts * int(changes.reshape(-1, self.n_parts).sum(1).argmax())
        for j in range(first, first + self.n_parts):
            self.toggle(j)
        return True

    def fit(self) -> tuple[float, Floats]:
        """The sum of squares and the coefficients."""
        return self.table[-1, -1], self.table[-1, :-1] * self.is_in


class Stepwise:
    """Adds columns up to the largest size and drops them again, and keeps the better fit of
    each size. Of the statistics it reports the intercept and the scale alone."""

    def __init__(self, design: Design, settings: SubsetSettings) -> None:
        assert settings.row_weights is not None
        sample, self.settings = design.sample, settings
        weights = sample.frequency * settings.row_weights[sample.rows]
        sample = sample._replace(frequency=weights + 1e-30 * sample.frequency)
        self.design = make_design(sample, "columns")
        norms = column_norms(design) if settings.standardise else 1.0
        factors = np.minimum(norms * np.asarray(self.design.inverse_norm), 1e50)
        self.ridge = min(settings.lam / sample.weight_unit, 1e100) * factors**2
        self.ridge[: sample.n_intercept_columns] = 0

    def run(self, targets: Floats, start: None = None, **_: Any) -> Result:
        design, sample, p = self.design, self.design.sample, self.design.p
        values = targets[0, sample.rows].astype(np.float64)
        level = sample.centred * np.average(values, weights=sample.frequency)
        weighted = np.sqrt(sample.frequency) * (values - level)
        unit = np.abs(weighted).max() or 1.0
        table = np.empty((p + 1, p + 1))
        table[:p, :p] = design.gram()[:p, :p] + np.diag(self.ridge)
        table[p, :p] = design.products(sample.frequency * (values - level) / unit)
        table[:p, p], table[p, p] = table[p, :p], np.sum((weighted / unit) ** 2)
        squares, standardised = zip(*self._search(table), strict=True)

        coefs = unit * np.array(standardised) * np.asarray(design.inverse_norm)
        steps, columns = np.nonzero(coefs)
        starts = np.searchsorted(steps, np.arange(len(coefs) + 1))
        statistics = {
            "intercept": level - coefs @ np.asarray(design.shift),
            "scale": unit * np.sqrt(np.abs(squares) / sample.frequency.sum()),
        }
        rows = SparseRows(coefs[steps, columns], columns, starts)
        return Result(rows, statistics, None, None, None)

    def _search(self, table: Floats) -> list[tuple[float, Floats]]:
        sweeps, known = Sweeps(table, self.design.n_parts), self.settings.fit.known
        for j in known:
            sweeps.toggle(j)
        is_free = np.ones(self.design.p, bool)
        is_free[list(known)] = False
        n_steps = max(self.settings.max_size - len(known), 0) // self.design.n_parts
        fits = [sweeps.fit()]
        while len(fits) <= n_steps and sweeps.move(is_free & ~sweeps.is_in, 1):
            fits.append(sweeps.fit())
        for size in range(len(fits) - 2, 0, -1):
            sweeps.move(is_free & sweeps.is_in, -1)
            fits[size] = min(fits[size], sweeps.fit(), key=lambda fit: fit[0])
        return fits + fits[-1:] * (n_steps + 1 - len(fits))
