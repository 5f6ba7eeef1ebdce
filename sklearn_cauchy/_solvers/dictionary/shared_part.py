"""What signals have in common, such as a patch's brightness, and how much they have besides."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from ..._typing import Floats, Mask
from .renewal import unit_rows

# Less than this share of a signal is left by rounding in single precision.
ROUNDING = 1e-6
# A signal's direction is taken with its entries held within so many of its typical sizes.
TAMED = 3
# Noise passes for structure in this share of signals, and so many signals must have some.
CHANCE, FEWEST = 0.01, 20


def typical_size(values: Floats, least: float = 0) -> float:
    """The median size of the values above ``least``, or 1 if there are none."""
    sizes = abs(values[abs(values) > least])
    return float(np.quantile(sizes, 0.5, method="lower")) if sizes.size else 1.0


def typical_rest(signals: Floats) -> float:
    """Among the signals that have structure, however many others are background."""
    rest = split_off_shared(signals)[1]
    return typical_size(rest[have_structure(rest)], ROUNDING * typical_size(signals))


def have_structure(signals: Floats) -> Mask:
    """Those that lie closer to another in direction than noise does; all, if few do."""
    count, n = signals.shape
    directions = unit_rows(tamed(signals)).astype(np.float32)
    cosines = np.square(directions @ directions.T)
    np.fill_diagonal(cosines, 0)
    chance = betaincinv(0.5, max(n - 1, 1) / 2, 1 - CHANCE / count)
    is_close = cosines.max(axis=1) > chance
    return np.asarray(is_close | (is_close.sum() < max(FEWEST, 4 * CHANCE * count)))


def tamed(signals: Floats) -> Floats:
    typical = np.ma.median(abs(np.ma.masked_equal(signals, 0)), axis=1).filled(0)[
        :, None
    ]
    return signals.clip(-TAMED * typical, TAMED * typical)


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
