from ..._core.solver import Solver
from ..._design.design import Design
from .settings import MyriadSettings

class MyriadDescent(Solver):
    def __init__(self, design: Design, settings: MyriadSettings) -> None: ...
