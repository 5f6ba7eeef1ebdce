from .._typing import Floats, Indices, Mask
from .autoregression import Autoregression

def local_precision(e: Floats, w: Floats) -> Floats: ...

class ClickSearch:
    def __init__(
        self,
        model: Autoregression,
        y: Floats,
        x: Floats,
        e: Floats,
        w: Floats,
        clicks: Mask,
        rate: float,
    ) -> None: ...
    def revise(self, suspects: Indices) -> None: ...
