from ..._typing import Floats, Indices, Mask

class RowCleaner:
    def __init__(
        self,
        precision: Floats,
        limits: Floats,
        usual: Floats,
        slopes: Floats,
        extrapolation: float,
        cleanliness: float,
    ) -> None: ...
    def flag(
        self,
        rows: Floats,
        lenience: Floats,
        own: Floats | None = ...,
        scores: Floats | None = ...,
        predictions: Floats | None = ...,
    ) -> Mask: ...
    def fill(
        self,
        rows: Floats,
        own: Floats | None = ...,
        doubts: Floats | None = ...,
        given: Indices | None = ...,
    ) -> None: ...
