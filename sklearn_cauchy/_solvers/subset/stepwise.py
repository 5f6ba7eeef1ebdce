"""Subsets of every size on a tall table, under the row weights of one robust fit.

With many rows a column the weights hardly depend on the support. Once they are fixed, a step
costs a sweep of the Gram matrix, where the beam would pass over all the rows several times.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.result import Result, SparseRows
from ..._design.design import Design
from ..._typing import Floats
from .settings import SubsetSettings
from .sweeps import Sweeps


class Stepwise:
    """Adds columns up to the largest size and drops them again, and keeps the better fit of
    each size. Of the statistics it reports the intercept and the scale alone."""

    def __init__(self, design: Design, settings: SubsetSettings) -> None:
        sample, self.design, self.settings = design.sample, design, settings
        norms: Floats | float = 1.0
        if settings.standardise:
            assert settings.column_spreads is not None
            norms = settings.column_spreads * sample.frequency.sum() ** 0.5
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
        known = self.settings.fit.known
        n_steps = max(self.settings.max_size - len(known), 0) // design.n_parts
        fits = Sweeps(table, design.n_parts, known).best_of_each_size(n_steps)

        coefs = unit * fits[:, :p] * np.asarray(design.inverse_norm)
        statistics = {
            "intercept": level - coefs @ np.asarray(design.shift),
            "scale": unit * np.sqrt(np.abs(fits[:, p]) / sample.frequency.sum()),
        }
        return Result(SparseRows.from_dense(coefs), statistics, None, None, None)
