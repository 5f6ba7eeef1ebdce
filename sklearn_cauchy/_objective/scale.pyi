from .._typing import Floats

GAUSSIAN_MAD: float

class Scale:
    def __init__(self, frequency: Floats, rule: str | float = ...) -> None: ...

def weighted_median(x: Floats, frequency: Floats) -> float: ...
