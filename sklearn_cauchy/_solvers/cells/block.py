"""What has been learnt of a block of columns, and how it cleans rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Mask
from .columns import Columns, halved
from .rows import RowCleaner
from .tails import rare_level_lenience


class Block(NamedTuple):
    """In standard units, by side and column: ``limits`` bound the scores, ``usual`` the values
    that are not suspect, and ``sound`` the fills. Cells are judged under ``precision``. The
    defaults are what a model that was stored without those fields goes on with."""

    columns: Columns
    mean: Floats
    precision: Floats
    limits: Floats
    usual: Floats
    slopes: Floats
    sound: Floats
    fill_precision: Floats | None = None
    level_counts: Floats | float = 0
    cleanliness: float = 1
    extrapolation: float = 0

    def cleaner(self, precision: Floats | None = None) -> RowCleaner:
        return RowCleaner(
            self.precision if precision is None else precision,
            self.limits,
            self.usual - self.mean,
            self.slopes,
            self.extrapolation,
            self.cleanliness,
        )

    def clean(self, table: Floats) -> tuple[Floats, Mask]:
        """Values for the cells that are flagged or not finite, and the flags."""
        halves = halved(table)
        lenience = rare_level_lenience(
            self.columns.levels(halves), self.level_counts, self.cleanliness
        )
        filled = self.columns.standardised(halves) - self.mean
        del halves
        flags = self.cleaner().flag(filled, lenience)
        filled[flags] = np.nan
        self.cleaner(self.fill_precision).fill(filled)
        fills = self.columns.restored((filled + self.mean).clip(*self.sound))
        return fills, flags | np.isinf(table)

    def as_arrays(self) -> dict[str, Any]:
        return self._asdict() | {"columns": self.columns._asdict()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Block:
        return cls(**arrays)._replace(columns=Columns(**arrays["columns"]))
