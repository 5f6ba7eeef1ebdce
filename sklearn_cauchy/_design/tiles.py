"""A small dense X in the layouts that the batch engine reads."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats

# The columns in a tile, as LANE_TILE in simd/lanes.h
TILE = 12


class Tiles(NamedTuple):
    """``columns`` have unit norm, or none, and are the rows of an array. ``entries`` and
    perhaps their ``squares`` are the same in tiles, in the precision of a scan. Threads share
    them."""

    columns: Floats
    entries: Floats
    squares: Floats | None

    @classmethod
    def of(cls, columns: Floats, dtype: Any, has_squares: bool) -> Tiles:
        p, n = columns.shape
        padded = np.zeros((-(-p // TILE) * TILE, n), dtype)
        padded[:p] = columns
        padded[np.abs(padded) < 1e-15] = (
            0  # their products would be slow, subnormal numbers
        )
        entries = padded.reshape(-1, TILE, n).transpose(0, 2, 1).copy()
        return cls(
            np.ascontiguousarray(columns), entries, entries**2 if has_squares else None
        )


@lru_cache(8)
def sorting_network(n: int) -> Any:
    """Batcher's merge exchange (Knuth, volume 3, algorithm 5.2.2M), as pairs of places."""
    places, pairs = np.arange(n), [np.zeros((0, 2), int)]
    top = bit = 1 << max(n - 1, 1).bit_length() - 1
    while bit:
        span, wanted, distance = top, 0, bit
        while distance:
            firsts = places[(places & bit == wanted) & (places + distance < n)]
            pairs.append(np.c_[firsts, firsts + distance])
            span, wanted, distance = span // 2, bit, span - bit
        bit //= 2
    return np.concatenate(pairs).astype(np.int32)
