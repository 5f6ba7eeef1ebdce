from typing import Any

from .design import Design

N_PROBES: int

class OperatorDesign(Design):
    def __init__(
        self, sample: Any, equalise: Any = True, rough: bool = False
    ) -> None: ...
