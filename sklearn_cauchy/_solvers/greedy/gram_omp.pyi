from ..._core.solver import Solver
from ..._design.design import Design
from .settings import OMPSettings

class GramOMP(Solver):
    def __init__(self, design: Design, settings: OMPSettings) -> None: ...
