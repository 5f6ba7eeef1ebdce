from .._typing import Floats

def tails_of(
    errors: Floats, frequency: Floats, scale: float, paired: bool
) -> tuple[float, bool]: ...
