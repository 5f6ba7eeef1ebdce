from .._typing import Floats, Mask
from .result import Result

class Solver:
    def run(
        self,
        targets: Floats,
        start: tuple[Floats, Floats] | None = ...,
        *,
        wants_rows: bool = ...,
        wants_history: bool = ...,
        excluded: Mask | None = ...,
    ) -> Result: ...
