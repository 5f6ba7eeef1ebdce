"""The rows of one fit, with the one verdict of the screen that all its stages share."""

from __future__ import annotations

from typing import NamedTuple

from ..._core.result import Result
from ..._design.sample import Sample
from ..._typing import Floats
from .screen import Screen, screen


class ScreenSettings(NamedTuple):
    """The ``cutoff`` and ``scale`` of ``screen``."""

    cutoff: float | None = None
    scale: float | None = None


class Rows:
    """``kept`` is the sample that is fitted: all rows, or under ``settings`` those that pass
    the screen. ``y`` is the first of the ``targets``, and the only one if they are screened."""

    def __init__(
        self, sample: Sample, targets: Floats, settings: ScreenSettings | None = None
    ) -> None:
        self.sample, self.targets, self.y = sample, targets, targets[0]
        self.is_screened = settings is not None
        self._screen = None if settings is None else screen(sample, self.y, *settings)
        self.kept = (
            sample.restricted_to(self.screen.kept) if self.is_screened else sample
        )

    @property
    def screen(self) -> Screen:
        """A fit on all rows gets one only if a diagnostic asks for it."""
        self._screen = self._screen or screen(self.sample, self.y)
        return self._screen

    @property
    def constant(self) -> Result | None:
        """The fit that predicts a tie in y, if the screen has run and suggests it."""
        return self.screen.constant if self.is_screened else None

    def of_target(self, index: int) -> Rows:
        return (
            self
            if len(self.targets) == 1
            else Rows(self.sample, self.targets[index, None])
        )

    def spread(self, fit: Result) -> Result:
        """A fit on the kept rows, as one on the whole sample."""
        if not self.is_screened:
            return fit
        kept = self.screen.kept
        weights, outliers = 1.0 * kept[None], ~kept[None]
        if fit.weights is None or fit.outliers is None:
            fit = fit.reporting(scale=self.screen.scale)
        else:
            weights[:, kept], outliers[:, kept] = fit.weights, fit.outliers
        return fit._replace(weights=weights, outliers=outliers)
