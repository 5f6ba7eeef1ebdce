from ..._design.design import Design
from .pursuit import Pursuit
from .settings import OMPSettings

class OMP(Pursuit):
    def __init__(self, design: Design, settings: OMPSettings) -> None: ...
