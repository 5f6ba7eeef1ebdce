from ..._design.design import Design
from ..._typing import Floats, Indices

def sweep_slots(
    design: Design,
    weights: Floats,
    y: Floats,
    slots: Indices,
    ridge: float,
    count: float,
    least_squares: float,
    uniforms: Floats,
    probabilities: Floats,
) -> tuple[Indices, Floats, Floats, float]: ...
