"""Each column's centre and unit, which wrong and missing cells do not move."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Mask

# The unit is the distance from the median that this share of the cells stays within, over
# what that is for Gaussian ones. Unlike the MAD, it sees the smaller of two clusters.
UNIT_SHARE, GAUSSIAN_DISTANCE = 0.8, 1.2816
# In a column of mostly one value, the others are not errors for being rare. Its spread counts
# as at least this share of their typical distance.
UNTIED_SHARE = 0.5
# How far out a cell lies makes no difference beyond this many units.
FARTHEST = 1e6
LARGEST_HALF = np.finfo(float).max / 2


def quantiles(table: Floats, shares: Sequence[float]) -> Floats:
    """Of each column without its NaNs, a row a share; 0 for an empty column."""
    ordered, columns = table.T.copy(), np.arange(table.shape[1])
    ordered.sort()
    last = np.maximum(np.count_nonzero(ordered == ordered, axis=1) - 1, 0)
    places = np.multiply.outer(shares, last)
    below = places.astype(np.intp)
    low, high = ordered[columns, below], ordered[columns, np.minimum(below + 1, last)]
    return np.where(low == low, low + (places - below) * (high - low), 0)


def extremes_of(table: Floats) -> Floats:
    """The same for the lowest and the highest value."""
    both = np.array([np.fmin.reduce(table), np.fmax.reduce(table)])
    return np.where(both == both, both, 0)


def halved(table: Floats) -> Floats:
    """In which no difference overflows, and an infinity is missing."""
    halves = np.multiply(table, 0.5, dtype=np.float64, order="C")
    halves[np.isinf(halves)] = np.nan
    return halves


class Columns(NamedTuple):
    """In halves of the user's units. ``extremes`` bound the values and the fills, and an
    indicator has no other values. ``least_variance`` is in standard units."""

    centre: Floats
    unit: Floats
    extremes: Floats
    is_indicator: Mask
    least_variance: Floats

    @classmethod
    def of(cls, halves: Floats, some: Floats) -> Columns:
        """``some`` of the rows do for the quantiles."""
        extremes = extremes_of(halves)
        is_indicator = ~((halves > extremes[0]) & (halves < extremes[1])).any(axis=0)
        centre = quantiles(some, [0.5])[0].clip(*extremes)
        distances = np.abs(some - centre)
        tied = np.sum(distances == 0, axis=0) / np.sum(some == some, axis=0).clip(min=1)
        untied = (
            UNTIED_SHARE
            * quantiles(np.where(distances > 0, distances, np.nan), [0.5])[0]
        )
        unit = np.maximum(
            quantiles(distances, [UNIT_SHARE])[0] / GAUSSIAN_DISTANCE, untied
        )
        unit = np.where(
            unit > 0, unit, np.maximum(np.ptp(extremes, axis=0), np.abs(centre))
        )
        unit[unit == 0] = 1
        least = untied / unit * (2 * tied - 1).clip(min=0) * ~is_indicator
        return cls(centre, unit, extremes, is_indicator, least**2)

    def standardised(self, halves: Floats) -> Floats:
        """An indicator is never flagged, so a stray value must not upset the other cells."""
        bounds = np.where(self.is_indicator, self.extremes, [[-np.inf], [np.inf]])
        return ((halves.clip(*bounds) - self.centre) / self.unit).clip(
            -FARTHEST, FARTHEST
        )

    def levels(self, halves: Floats) -> Mask:
        """Whether each cell of an indicator has its lower value, and whether its upper one. A
        column of zeros is one for a level that has not been seen yet."""
        is_empty = ~self.extremes.any(axis=0)
        levels = self.extremes + np.outer([0, 0.5], is_empty)
        return halves[:, self.is_indicator] == levels[:, None, self.is_indicator]

    def restored(self, standardised: Floats) -> Floats:
        return 2 * (self.centre + self.unit * standardised).clip(*self.extremes)

    def widened(self, standardised: Floats) -> Columns:
        """With extremes that take in those bounds."""
        bounds = (self.centre + self.unit * standardised).clip(
            -LARGEST_HALF, LARGEST_HALF
        )
        low, high = np.where(self.is_indicator, self.extremes, bounds)
        extremes = np.minimum(low, self.extremes[0]), np.maximum(high, self.extremes[1])
        return self._replace(extremes=np.array(extremes))
