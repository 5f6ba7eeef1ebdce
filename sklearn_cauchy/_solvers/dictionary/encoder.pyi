from ..._design.tiles import Tiles
from ..._typing import Floats, Indices, Mask
from .settings import EncoderSettings

class Encoder:
    def __init__(self, tiles: Tiles, settings: EncoderSettings) -> None: ...
    def run(self, signals: Floats) -> tuple[Indices, Floats, Mask]: ...
