from ..._typing import Floats, Indices

def find_groups(
    plane: Floats,
    tops: Indices,
    lefts: Indices,
    side: int,
    size: int,
    reach: int,
    penalty: float,
) -> Indices: ...
def shrink_groups(
    values: Floats,
    pilot: Floats | None,
    variance: Floats,
    groups: Indices,
    side: int,
    ridge: float,
    gain: float,
) -> Floats: ...
