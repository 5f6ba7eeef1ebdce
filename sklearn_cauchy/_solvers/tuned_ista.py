"""Gives the fixed-step iteration a lam and a gamma for each target."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._kernels.design import Design
from .._typing import Floats
from .continuation import Continuation, automatic_gamma
from .ista import ISTA
from .result import Result


class TunedISTA:
    """``lam=None`` is chosen by the default solver, on the equalised ``tuning_design``."""

    def __init__(
        self,
        design: Design,
        *,
        tuning_design: Design | None,
        largest_root: bool,
        step_size: float | None,
        lam: float | None,
        gamma: float | None,
        **settings: Any,
    ) -> None:
        self.design, self.tuning_design = design, tuning_design
        self.lam, self.gamma = lam, gamma
        self.iteration = {"largest_root": largest_root, "step_size": step_size}
        self.settings = settings

    def run(
        self,
        targets: Floats,
        start: tuple[Floats, Floats] | None = None,
        **wanted: bool,
    ) -> Result:
        lam, gamma = self._penalties(targets)
        solver = ISTA(
            self.design, lam=lam, gamma=gamma, **self.iteration, **self.settings
        )
        return solver.run(targets, start, **wanted)

    def _penalties(self, targets: Floats) -> tuple[Floats, Floats]:
        if self.tuning_design is None:
            lam = np.full(len(targets), self.lam, float)
            norm = (
                self.design.sample.weight_unit**0.5 / self.design.typical_inverse_norm
            )
            gamma = automatic_gamma(lam) / norm
        else:
            tuner = Continuation(
                self.tuning_design,
                lam=None,
                gamma=None,
                shares_gram=False,
                **self.settings,
            )
            lam, gamma = tuner.run(targets).extras.T.copy()
            if self.settings["penalty"] != "soft":
                # A short step raises a non-convex penalty's threshold by as much.
                lam /= self.tuning_design.squared_norm() or 1
        return lam, gamma if self.gamma is None else np.full_like(lam, self.gamma)
