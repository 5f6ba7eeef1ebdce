"""What the regression solvers are told. None stands for "auto" or for no limit."""

from __future__ import annotations

from typing import NamedTuple

from ..._core.settings import FitSettings


class MFitSettings(NamedTuple):
    fit: FitSettings
    high_breakdown: bool


class RidgeSettings(NamedTuple):
    fit: FitSettings
    lam: float | None
