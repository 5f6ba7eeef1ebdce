from ..._core.solver import Solver
from ..._design.design import Design
from .settings import RidgeSettings

class RidgeM(Solver):
    def __init__(self, design: Design, settings: RidgeSettings) -> None: ...
