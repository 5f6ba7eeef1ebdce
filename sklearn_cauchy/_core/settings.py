"""The settings that every solver takes. Each family adds its own around them."""

from __future__ import annotations

from typing import NamedTuple

from .._objective.loss import LOSSES


class FitSettings(NamedTuple):
    """The loss and the stopping rule, with the meanings of the estimators' parameters.
    ``known`` are the columns of ``always_include``. A fit that ``adapts`` ends by least squares
    if its residuals have light tails."""

    max_iter: int
    tol: float
    loss: str = "squared_error"
    tuning: float | None = None
    scale: str | float = "mad"
    known: tuple[int, ...] = ()
    adapts: bool = False

    @property
    def redescends(self) -> bool:
        """Whether the influence of an outlier falls to zero as it moves away."""
        return LOSSES[self.loss][2]
