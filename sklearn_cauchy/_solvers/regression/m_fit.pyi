from ..._core.solver import Solver
from ..._design.design import Design
from .settings import MFitSettings

class MFit(Solver):
    def __init__(self, design: Design, settings: MFitSettings) -> None: ...
