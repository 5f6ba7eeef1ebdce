from ..._core.solver import Solver
from ..._design.design import Design
from .settings import FixedSizeSettings

class IHT(Solver):
    def __init__(self, design: Design, settings: FixedSizeSettings) -> None: ...
