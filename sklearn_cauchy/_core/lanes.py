"""Decides whether the batch engine may look for the supports of a plan's targets."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._design.design import Design
from .._design.products import is_operator
from .._design.sample import Sample
from .._design.tiles import Tiles
from .settings import FitSettings

# With fewer rows a median says little. With more rows or entries, one target fills the vector
# unit by itself.
FEWEST_ROWS, MOST_ROWS, MOST_ENTRIES = 16, 1024, 2**21
# A support has at most this share of the rows, and so many columns unless its size is given.
LARGEST_SHARE, LARGEST_SIZE, LARGEST_GIVEN_SIZE = 1 / 5, 24, 64
# If two columns correlate by more, a strong one may still stand in for the other.
MOST_COHERENCE = 0.7
# So many columns are compared with all, for a solver that takes the first of two close ones.
N_COMPARED = 64
# To compare all with all takes a tenth of a second at this many multiplications.
MOST_COMPARISONS = 3e9


class Lanes(NamedTuple):
    """``size`` is None if the data are to say it. ``fit`` has the loss of the search."""

    design: Design
    size: int | None
    largest_size: int
    fit: FitSettings
    tiles: Tiles

    @classmethod
    def of(
        cls, design: Design, size: int | None, largest_size: int, fit: FitSettings
    ) -> Lanes:
        return cls(
            design,
            size,
            largest_size,
            fit,
            Tiles.of(design.matrix(), np.float32, False),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes its own tiles, from the X that it has anyway."""
        return Lanes.of, self[:4]


def fits_lanes(sample: Sample) -> bool:
    n, p = len(sample.rows), sample.X.shape[1]
    is_plain = not (issparse(sample.X) or is_operator(sample.X)) and sample.n_parts == 1
    return is_plain and FEWEST_ROWS <= n <= MOST_ROWS and n * p <= MOST_ENTRIES


def lanes_for(
    design: Design,
    fit: FitSettings,
    n_targets: int,
    size: int | None,
    is_greedy: bool = True,
) -> Lanes | None:
    """For a batch under a robust loss."""
    if n_targets < 2 or fit.loss == "squared_error" or fit.scale != "mad" or fit.known:
        return None
    room = min(
        int(LARGEST_SHARE * design.n),
        LARGEST_GIVEN_SIZE if size else LARGEST_SIZE,
        design.p,
    )
    if size == 0 or (size or 0) > room or not are_incoherent(design, not is_greedy):
        return None
    return Lanes.of(design, size, size or room, fit)


def are_incoherent(design: Design, compares_all: bool = True) -> bool:
    """Whether X suits the engine, and its columns are neither close to each other nor
    concentrated in a few rows."""
    sample, n, p = design.sample, design.n, design.p
    if not (fits_lanes(sample) and (sample.frequency == 1).all()):
        return False
    singles = design.matrix().astype(np.float32)
    # A Gaussian column has the kurtosis 3, with a long upper tail.
    if n * np.einsum("ij,ij->i", *[singles**2] * 2).max() > 3 + 80 / n**0.5:
        return False
    if compares_all and n * p * p > MOST_COMPARISONS:
        return False
    step = 1 if compares_all else 1 + p // N_COMPARED
    for first in range(0, p, step * N_COMPARED):
        some = np.arange(first, p, step)[:N_COMPARED]
        overlaps = singles[some] @ singles.T
        overlaps[np.arange(len(some)), some] = 0
        if max(overlaps.max(), -overlaps.min()) > MOST_COHERENCE:
            return False
    return True
