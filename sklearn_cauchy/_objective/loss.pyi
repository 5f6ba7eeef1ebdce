from .._typing import Floats

CIRCULAR_BIWEIGHT: float
GAUSSIAN_BIWEIGHT: float
LOSSES: dict[str, tuple[int, float, bool, float]]

def row_losses(residual: Floats, name: str) -> Floats: ...
def weights_and_slopes(
    residual: Floats, name: str, tuning: float | None = ...
) -> tuple[Floats, Floats]: ...
