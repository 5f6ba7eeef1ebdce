from collections.abc import Sequence

from ..._typing import Floats, Indices, Mask

def rank_filter(plane: Floats, footprint: Mask, rank: int, mode: str) -> Floats: ...
def normal_likelihoods(
    error: Floats,
    variance: Floats,
    outward: Floats,
    beyond: Floats,
    noises: Floats,
    error_widths: Sequence[tuple[float, float]],
) -> Floats: ...
def neighbours_above(values: Floats, bounds: Floats) -> tuple[Indices, Floats]: ...
