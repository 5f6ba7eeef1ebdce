from ..._core.solver import Solver
from ..._design.design import Design
from .settings import SubsetSettings

class BestSubset(Solver):
    def __init__(self, design: Design, settings: SubsetSettings) -> None: ...
