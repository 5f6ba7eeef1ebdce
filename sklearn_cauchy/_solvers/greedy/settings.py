"""What the greedy solvers are told. None stands for "auto" or for no limit.

With ``chooses_size``, ``max_size`` only bounds the size that the data choose.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._core.settings import FitSettings


class OMPSettings(NamedTuple):
    fit: FitSettings
    max_size: int
    residual_tol: float | None
    selection: str
    max_swaps: int
    positive: bool
    chooses_size: bool = False


class FixedSizeSettings(NamedTuple):
    """For CoSaMP and IHT; only CoSaMP has the ridge start, and only IHT the falling scale."""

    fit: FitSettings
    max_size: int
    selection: str
    ridge_start: bool = False
    chooses_size: bool = False
    falling_scale: bool = False
