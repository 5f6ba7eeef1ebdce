from ..._design.tiles import Tiles
from ..._typing import Floats, Indices

class Pursuit:
    def __init__(
        self,
        tiles: Tiles,
        gram: Floats,
        loss: str,
        tuning: float | None,
        max_size: int,
        floor: float,
        n_refits: int,
    ) -> None: ...
    def run(
        self, signals: Floats
    ) -> tuple[Indices, Floats, Floats, Floats, Floats]: ...
