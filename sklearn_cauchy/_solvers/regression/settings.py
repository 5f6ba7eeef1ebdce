"""What the regression solvers are told. None stands for "auto" or for no limit."""

from __future__ import annotations

from typing import NamedTuple

from ..._core.settings import FitSettings
from ..._typing import Floats, Mask


class MFitSettings(NamedTuple):
    """A high-breakdown start is told how far out in X each row lies, and which are central.
    Without those the start is least squares."""

    fit: FitSettings
    distances: Floats | None = None
    central: Mask | None = None


class RidgeSettings(NamedTuple):
    fit: FitSettings
    lam: float | None
    # Bounds on the ridge on unit-norm columns, where lam comes from the data
    least_ridge: float = 0.0
    greatest_ridge: float = float("inf")
