"""All the stages on one stretch of one channel, from the user's units and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Mask
from .hiss import noise_level, remove_hiss
from .repair import repair

# With fewer known samples, gaps are only bridged by straight lines.
FEWEST_SAMPLES = 16
# In units of the signal's spread: samples are capped at the first, and noise under the second
# stays.
FARTHEST, FAINTEST = 1e6, 1e-7
# A clipping level is PILE times as frequent as each of the next N_INNER values. At most this
# share of the samples, which are then clicks, lie beyond it.
PILE, N_INNER, MOST_BEYOND = 3, 3, 0.03


class Stretch(NamedTuple):
    """Straight lines bridge the gaps in ``values``. ``sigma`` is None if it must be learnt."""

    values: Floats
    missing: Mask
    sigma: float | None = None


class Cleaned(NamedTuple):
    values: Floats
    clicks: Mask
    is_filled: Mask
    sigma: float


def clean(stretch: Stretch) -> Cleaned:
    values, missing, sigma = stretch
    known = values[~missing]
    if len(known) < FEWEST_SAMPLES or known.min() == known.max():
        return Cleaned(values, np.zeros_like(missing), missing, sigma or 0.0)
    centre, unit = _units(known)
    with np.errstate(over="ignore"):
        y = (values / unit - centre / unit).clip(-FARTHEST, FARTHEST)
    sides = np.zeros(len(y))
    for side, level in _clipping_levels(known):
        sides[(values == level) & ~missing] = side
    x, clicks = repair(y, missing, sides)
    is_filled = missing | clicks | (sides != 0)
    level = noise_level(x, is_filled) if sigma is None else min(sigma / unit, FARTHEST)
    if level > FAINTEST:
        x = remove_hiss(x / level) * level
    with np.errstate(over="ignore"):
        values = np.where(missing | clicks, centre + unit * x, values + unit * (x - y))
    return Cleaned(values, clicks, is_filled, level * unit if sigma is None else sigma)


def _units(known: Floats) -> tuple[float, float]:
    """The median, and about the standard deviation without any wild values."""
    lowest, low, lower, centre, upper, high, highest = np.quantile(
        known / 4, [0, 0.01, 0.25, 0.5, 0.75, 0.99, 1]
    )
    spreads = [each for each in (high - low, 400 * float(upper - lower)) if each > 0]
    return 4 * centre, min(spreads, default=highest - lowest) or 1.0


def _clipping_levels(known: Floats) -> list[tuple[int, float]]:
    """Each side at which samples pile up, and the level there. A pile of zeros alone is the
    floor of a quantity that cannot be negative, and one of most samples is a baseline."""
    values, counts = np.unique(known, return_counts=True)
    found = []
    for side in (1, -1) if len(values) > 2 * (N_INNER + 1) else ():
        inward = counts[::-side]
        beyond = np.cumsum(inward) - inward
        rank = int(
            np.argmax(inward * (beyond <= np.minimum(inward, MOST_BEYOND * len(known))))
        )
        inner = inward[rank + 1 : rank + 1 + N_INNER].max(initial=1)
        if PILE * inner < inward[rank] < len(known) / 2:
            found.append((side, values[::-side][rank]))
    return found if any(level for _, level in found) else []
