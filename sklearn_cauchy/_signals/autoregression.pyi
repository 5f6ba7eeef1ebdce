from .._typing import Floats, Indices

class Autoregression:
    frame: int
    hop: int
    order: int
    criterion: float
    def __init__(
        self, x: Floats, frame: int, order: int, floor: float, first: int
    ) -> None: ...
    def innovations(self, x: Floats) -> Floats: ...
    def left_out_errors(self, e: Floats, w: Floats) -> Floats: ...
    def interpolate(
        self,
        x: Floats,
        e: Floats,
        w: Floats,
        unknown: Indices,
        stiffness: Floats,
        rest: Floats,
    ) -> None: ...
