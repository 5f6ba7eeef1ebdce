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

def left_out_errors(
    fitted: Floats,
    targets: Floats,
    freedom: Floats,
    share: float,
    weights: Floats | None,
    left_out: Floats | None,
) -> Floats: ...
def calibrate(
    predictions: Floats,
    left_out: Floats,
    frequency: Floats,
    weights: Floats | None,
    outliers: Any,
    gains: Floats | None,
) -> Floats: ...
def plain_limits(
    targets: Floats, frequency: Floats | None, outliers: Any
) -> Floats: ...
