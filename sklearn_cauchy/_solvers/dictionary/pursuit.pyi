from ..._typing import Floats, Indices

class Atoms:
    def __init__(self, rows: Floats) -> None: ...

class Pursuit:
    def __init__(
        self,
        atoms: Atoms,
        loss: str,
        tuning: float | None,
        max_size: int,
        floor: float,
        n_refits: int,
    ) -> None: ...
    def run(
        self, signals: Floats
    ) -> tuple[Indices, Floats, Floats, Floats, Floats]: ...
