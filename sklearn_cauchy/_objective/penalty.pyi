from .._typing import Floats

class Penalty:
    is_convex: bool
    def __init__(self, positive: bool = ..., prune: bool = ...) -> None: ...

AUTOMATIC_LOG: float
PENALTIES: dict[str, type[Penalty]]

def automatic_gamma(lam: Floats) -> Floats: ...
