from typing import Any

from .._typing import Floats

CENTRE: int
LEVEL: int
SLOPE: int
COUNT: int
LOWEST: int
HIGHEST: int
FIRST_BIN: int
N_BINS: int
BIN_KNEE: int
LEAST_SPREAD: float

def calibrate(
    products: Floats,
    intercepts: Floats,
    targets: Floats,
    freedom: Floats,
    frequency: Floats,
    share: float,
    weights: Floats | None,
    outliers: Any,
    left_out: Floats | None,
    gains: Floats | None,
) -> Floats: ...
