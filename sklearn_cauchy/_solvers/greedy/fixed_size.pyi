from ..._design.design import Design
from .pursuit import Pursuit
from .settings import FixedSizeSettings

class FixedSizeSolver(Pursuit):
    def __init__(self, design: Design, settings: FixedSizeSettings) -> None: ...
