from ..._design.design import Design
from ..._typing import Floats, Indices

class BlockDescent:
    def __init__(
        self,
        design: Design,
        columns: Indices,
        starts: Indices,
        bases: Floats,
        curvatures: Floats,
        rows: Floats | None,
        gradient: Floats | None,
    ) -> None: ...
    def descend(
        self,
        u: Floats,
        state: Floats,
        thresholds: Floats,
        ridges: Floats,
        least_move: float,
        max_passes: int,
    ) -> bool: ...
