"""A path of ever larger supports, each of which CoSaMP finds from the one before."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..._core.result import Result, join
from ..._core.settings import FitSettings
from ..._design.design import Design
from ..._typing import Floats, Indices
from .cosamp import CoSaMP
from .settings import FixedSizeSettings


class SizePathSettings(NamedTuple):
    fit: FitSettings
    sizes: Indices

    def along(self, steps: slice) -> SizePathSettings:
        return self._replace(sizes=self.sizes[steps])


class SizePath(NamedTuple):
    design: Design
    settings: SizePathSettings

    def run(self, targets: Floats, start: Any = None, **_: Any) -> Result:
        """For one target."""
        fits = []
        for size in self.settings.sizes:
            settings = FixedSizeSettings(self.settings.fit, int(size), "weighted", True)
            fits.append(CoSaMP(self.design, settings).run(targets, start))
            start = fits[-1].as_start(self.design.p)
        return join(fits)
