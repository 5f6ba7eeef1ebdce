from typing import Any

from .design import Design

N_PROBES: int

class OperatorDesign(Design):
    def __init__(
        self, sample: Any, equalise: bool = True, rough: bool = False
    ) -> None: ...
