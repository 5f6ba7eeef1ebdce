from ..._core.solver import Solver
from ..._design.design import Design
from .settings import ISTASettings

class ISTA(Solver):
    def __init__(self, design: Design, settings: ISTASettings) -> None: ...
