from .._typing import Floats

GAUSSIAN_BIWEIGHT: float
LOSSES: dict[str, tuple[int, float, bool]]

def row_losses(residual: Floats, name: str) -> Floats: ...
