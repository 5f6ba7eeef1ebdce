"""Gives the fixed-step iteration a lam and a gamma for each target."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.result import Result
from ..._design.design import Design
from ..._objective.penalty import PENALTIES, automatic_gamma
from ..._typing import Floats
from .continuation import Continuation
from .ista import ISTA
from .settings import ContinuationSettings, ISTASettings


class TunedISTA:
    def __init__(self, design: Design, settings: ISTASettings) -> None:
        self.design, self.settings = design, settings

    def run(
        self,
        targets: Floats,
        start: tuple[Floats, Floats] | None = None,
        **wanted: Any,
    ) -> Result:
        lam, gamma = self._penalties(targets)
        penalty = self.settings.penalty._replace(lam=lam, gamma=gamma)
        solver = ISTA(self.design, self.settings._replace(penalty=penalty))
        return solver.run(targets, start, **wanted)

    def _penalties(self, targets: Floats) -> tuple[Floats, Floats]:
        given, tuning_design = self.settings.penalty, self.settings.tuning_design
        if tuning_design is None:
            lam = np.full(len(targets), given.lam, float)
            norm = (
                self.design.sample.weight_unit**0.5 / self.design.typical_inverse_norm
            )
            gamma = automatic_gamma(lam) / norm
        else:
            tuning = ContinuationSettings(self.settings.fit, given._replace(gamma=None))
            chosen = Continuation(tuning_design, tuning).run(targets).statistics
            lam, gamma = chosen["lam"], chosen["gamma"]
            if not PENALTIES[given.name]().is_convex:
                # A short step raises a non-convex penalty's threshold by as much.
                lam /= tuning_design.squared_norm() or 1
        return lam, gamma if given.gamma is None else np.full_like(lam, given.gamma)
