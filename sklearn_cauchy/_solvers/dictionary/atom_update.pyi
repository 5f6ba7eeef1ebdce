from ..._typing import Floats, Indices

def update_atoms(
    atoms: Floats,
    curvature: Floats,
    members: Indices,
    coefs: Floats,
    residuals: Floats,
    weights: Floats,
    damping: float,
) -> None: ...
