from .._typing import Floats

LOSSES: dict[str, tuple[int, float, bool]]

def row_losses(residual: Floats, name: str) -> Floats: ...
