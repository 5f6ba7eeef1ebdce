from ..._design.tiles import Tiles
from ..._typing import Floats

def clear_shared_support(
    tiles: Tiles, values: Floats, size: int, centred: bool
) -> tuple[list[int], Floats] | None: ...
