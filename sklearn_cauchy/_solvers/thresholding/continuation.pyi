from ..._core.solver import Solver
from ..._design.design import Design
from .settings import ContinuationSettings

class Continuation(Solver):
    def __init__(self, design: Design, settings: ContinuationSettings) -> None: ...
