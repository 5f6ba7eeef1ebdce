"""The settings that every solver takes. Each family adds its own around them."""

from __future__ import annotations

from typing import NamedTuple


class FitSettings(NamedTuple):
    """The loss and the stopping rule, with the meanings of the estimators' parameters."""

    max_iter: int
    tol: float
    loss: str = "squared_error"
    tuning: float | None = None
    scale: str | float = "mad"

    @property
    def is_robust(self) -> bool:
        return self.loss != "squared_error"
