from .._typing import Floats
from .sample import Sample

class Design:
    n: int
    p: int
    centred: bool
    group: int
    is_implicit: bool
    has_curvature: bool
    total_weight: float
    product_cost: float
    sample: Sample
    shift: memoryview
    inverse_norm: memoryview
    def __init__(self, sample: Sample, equalise: bool = ...) -> None: ...
    @property
    def typical_inverse_norm(self) -> float: ...
    def matrix(self) -> Floats: ...
    def products(self, v: Floats) -> Floats: ...
    def gram(self) -> Floats: ...
    def squared_norm(self) -> float: ...

class ProportionalDesign(Design):
    def __init__(self, base: Design) -> None: ...
