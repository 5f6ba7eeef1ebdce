from typing import Any

from .._kernels.design import Design
from .._typing import Floats
from .result import Result

class Solver:
    def __init__(self, design: Design, **settings: Any) -> None: ...
    def run(
        self,
        targets: Floats,
        start: tuple[Floats, Floats] | None = ...,
        *,
        wants_rows: bool = ...,
        wants_history: bool = ...,
    ) -> Result: ...
