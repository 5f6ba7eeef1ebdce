from .._design.design import Design
from .._typing import Floats

def hides_a_column(design: Design, signs: Floats) -> bool: ...
