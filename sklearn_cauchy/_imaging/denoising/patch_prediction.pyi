from ..._typing import Floats, Indices

PATCH_SIDE: int

def predict_pixels(
    values: Floats,
    noise: Floats,
    estimate: Floats,
    doubt: Floats,
    guides: Floats,
    tops: Indices,
    lefts: Indices,
) -> tuple[Floats, Floats, Floats]: ...
