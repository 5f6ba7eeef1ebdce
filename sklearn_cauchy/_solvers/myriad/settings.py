"""What the myriad solvers are told. None stands for "auto" or for no limit."""

from __future__ import annotations

from typing import NamedTuple

from ..._core.settings import FitSettings


class MyriadSettings(NamedTuple):
    """With ``n_candidates=None`` each sweep visits every coordinate. With ``holds_support``, a
    start is only refitted."""

    fit: FitSettings
    penalty: str
    tau: float | None
    tau_min: float | None
    rho: float
    lam: float
    gamma: float | None
    n_candidates: int | None
    residual_tol: float | None
    beam_width: int
    holds_support: bool = False
