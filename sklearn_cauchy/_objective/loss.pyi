from .._typing import Floats

CIRCULAR_BIWEIGHT: float
GAUSSIAN_BIWEIGHT: float
LOSSES: dict[str, tuple[int, float, bool, float]]

def row_losses(residual: Floats, name: str) -> Floats: ...
