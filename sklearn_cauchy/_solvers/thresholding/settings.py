"""What the thresholding solvers are told. None stands for "auto" or for no limit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.settings import FitSettings
from ..._design.design import Design
from ..._typing import Floats


class PenaltySettings(NamedTuple):
    """``lam`` and ``gamma`` are in the user's units. ``strengths`` multiply lam, column by
    column."""

    name: str
    lam: float | Floats | None
    gamma: float | Floats | None
    positive: bool
    prune: bool
    strengths: Floats | None = None


class ContinuationSettings(NamedTuple):
    """An array of ``lam`` is a path, with an answer for each. With ``standardise``, lam
    and gamma refer to unit-norm columns. With ``exact``, a convex penalty is minimised
    by pivots, and its path goes on however many columns it uses. ``column_scales`` turn the
    user's coefficients into those that lam and gamma refer to. With ``pursues``, a choice of
    lam is held against basis pursuit. With ``settles``, one that ends at a clear support
    depends on that alone."""

    fit: FitSettings
    penalty: PenaltySettings
    shares_gram: bool = False
    standardise: bool = False
    exact: bool = False
    column_scales: Floats | None = None
    pursues: bool = False
    settles: bool = False

    def along(self, steps: slice) -> ContinuationSettings:
        """A part of a path."""
        lams = np.atleast_1d(np.asarray(self.penalty.lam))
        return self._replace(penalty=self.penalty._replace(lam=lams[steps]))


class ISTASettings(NamedTuple):
    """An array of ``lam`` or ``gamma`` has one for each target. ``lam=None`` is chosen
    on ``tuning_design``, whose columns have unit norm."""

    fit: FitSettings
    penalty: PenaltySettings
    largest_root: bool
    step_size: float | None
    tuning_design: Design | None = None
