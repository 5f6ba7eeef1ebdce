from ..._typing import Floats

class Sweeps:
    def __init__(self, table: Floats, n_parts: int, known: tuple[int, ...]) -> None: ...
    def best_of_each_size(self, n_steps: int) -> Floats: ...

DEPENDENCE: float
