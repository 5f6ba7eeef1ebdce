"""What signals have in common, such as a patch's brightness, and how much they have besides."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from .renewal import unit_rows

# Less than this share of a signal is left by rounding in single precision.
ROUNDING = 1e-6


def typical_size(values: Floats, least: float = 0) -> float:
    """The median size of the values above ``least``, or 1 if there are none."""
    sizes = abs(values[abs(values) > least])
    return float(np.quantile(sizes, 0.5, method="lower")) if sizes.size else 1.0


def typical_rest(signals: Floats) -> float:
    return typical_size(split_off_shared(signals)[1], ROUNDING * typical_size(signals))


def split_off_shared(signals: Floats) -> tuple[Floats, Floats]:
    """The shared direction as a row, and the rest of each signal, with zeros in its holes."""
    known = np.ma.masked_invalid(signals)
    shared = unit_rows(np.ma.median(known, axis=0).filled(0)[None])
    # Each signal's multiple is a median, on the entries where the direction is strong.
    strong = abs(shared[0]) > abs(shared).max() / 2
    levels = np.zeros(len(signals))
    if strong.any():
        levels = np.ma.median(known[:, strong] / shared[:, strong], axis=1).filled(0)
    return shared, (known - levels[:, None] * shared).filled(0)
