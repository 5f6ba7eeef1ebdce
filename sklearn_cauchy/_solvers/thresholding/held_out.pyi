from typing import Any

from ..._core.result import Result
from ..._design.design import Design
from ..._typing import Floats
from .settings import ContinuationSettings

class HeldOutChoice:
    def __init__(self, design: Design, settings: ContinuationSettings) -> None: ...
    def run(self, targets: Floats, start: Any = None, **wanted: bool) -> Result: ...
