"""What the encoder is told."""

from __future__ import annotations

from typing import NamedTuple

from ..._core.settings import FitSettings


class EncoderSettings(NamedTuple):
    """A code has ``size`` atoms, or else those that pass the ``threshold``, which ``shrinks``
    them as the Cauchy penalty does. ``floor`` is the least scale. Both are in the signals'
    units."""

    fit: FitSettings
    size: int | None
    threshold: float = 0.0
    shrinks: bool = False
    floor: float = 0.0
