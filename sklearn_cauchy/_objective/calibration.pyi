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
    fitted: Floats, errors: Floats, frequency: Floats, scales: Floats
) -> Floats: ...
