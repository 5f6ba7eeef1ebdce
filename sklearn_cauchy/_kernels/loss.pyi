from .._typing import Floats

LOSSES: dict[str, tuple[int, float, bool]]

def robust_loss(
    residual: Floats, frequency: Floats, name: str, tuning: float | None, scale: float
) -> float: ...
