from .._typing import Floats

def cauchy_prox_into(
    x: Floats, out: Floats, lam: float, gamma: float, largest: bool
) -> None: ...
