from .._typing import Floats, Indices

def column_sums(
    X: Floats, rows: Indices, frequency: Floats, origin: Floats
) -> tuple[Floats, Floats]: ...
def pack_panels(X: Floats, rows: Indices, shift: Floats, factor: Floats) -> Floats: ...
def shifted_rows(
    X: Floats,
    rows: Indices,
    shift: Floats,
    factor: Floats,
    gains: Floats,
    limit: float,
    out: Floats,
) -> None: ...
