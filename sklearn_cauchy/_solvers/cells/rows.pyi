from typing import Any

from ..._typing import Floats

class RowCleaner:
    def __init__(
        self, precision: Floats, limits: Floats, usual: Floats, slopes: Floats
    ) -> None: ...
    def clean(
        self,
        rows: Floats,
        flags: Any,
        own: Floats | None = ...,
        scores: Floats | None = ...,
        doubt: Floats | None = ...,
    ) -> None: ...
