"""Cuts an image into the parts that workers denoise, and the windows that it is learnt on."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .._parallel.pool import split_range
from .._typing import Floats, Mask
from .arrays import Image, Region, tile_regions, with_halo
from .denoising.hole_filling import fill_holes, first_guess, halve
from .denoising.tile import Tile
from .denoising.units import Units

# Holes are first filled on the whole image at a coarse scale. Every region starts on a
# multiple of BLOCK, so that it lines up with that image.
HALVINGS = 3
BLOCK = 2**HALVINGS
TILE_SIDE = 32 * BLOCK
HALO = 2 * BLOCK
# The noise is learnt on a grid of windows.
WINDOW_SIDE = 8 * BLOCK
WINDOWS_A_SIDE = 4


class Part(NamedTuple):
    """All that a worker needs of the image. ``core`` is the part without its halo."""

    pixels: Image
    missing: Mask
    coarse: Floats | None
    core: Region
    sigmas: Floats | None  # of a map, if one was given


def _planes(pixels: Image, missing: Mask, units: Units) -> tuple[Floats, Mask]:
    """The normalised values, with zeros in the holes, and which are known."""
    missing = missing | units.is_stuck(pixels)
    values = np.where(missing, 0, units.normalise(pixels))
    return np.moveaxis(values, -1, 0).copy(), np.moveaxis(~missing, -1, 0).copy()


def _tamed(values: Floats) -> Floats:
    """Keeps a wild pixel from spreading into the hole beside it."""
    return values.clip(-0.5, 1.5)


def fill_coarsely(
    pixels: Image, missing: Mask, units: Units, regions: list[Region]
) -> Floats:
    height, width, n_channels = pixels.shape
    shape = n_channels, math.ceil(height / BLOCK), math.ceil(width / BLOCK)
    means, counts = np.empty(shape), np.empty(shape)
    for region in regions:
        values, known = _planes(pixels[region], missing[region], units)
        blocks: tuple[Floats, Floats] = _tamed(values), known.astype(np.float64)
        for _ in range(HALVINGS):
            blocks = halve(*blocks)
        means[_blocks(region)], counts[_blocks(region)] = blocks
    return fill_holes(means, counts)


def _blocks(region: Region) -> tuple[slice, ...]:
    spans = (slice(s.start // BLOCK, math.ceil(s.stop / BLOCK)) for s in region)
    return slice(None), *spans


def windows(length: int) -> list[slice]:
    if length <= WINDOWS_A_SIDE * WINDOW_SIDE:
        return [slice(0, length)]
    count = min(math.ceil(length / (3 * WINDOW_SIDE)), WINDOWS_A_SIDE)
    centres = (np.arange(count) + 0.5) * length / count
    starts = (centres - WINDOW_SIDE / 2).astype(int) // BLOCK * BLOCK
    return [slice(start, start + WINDOW_SIDE) for start in starts]


def cut_part(
    pixels: Image,
    missing: Mask,
    coarse: Floats | None,
    sigmas: Floats | None,
    region: Region,
    halo: int = 0,
) -> Part:
    (rows, columns), core = with_halo(region, halo)
    blocks = None if coarse is None else coarse[_blocks((rows, columns))]
    levels = None if sigmas is None else sigmas[rows, columns]
    return Part(pixels[rows, columns], missing[rows, columns], blocks, core, levels)


def as_tile(part: Part, units: Units) -> Tile:
    values, known = _planes(part.pixels, part.missing, units)
    smoothness: Floats | float = 0.0
    if not known.all():
        guess, smoothness = first_guess(_tamed(values), known, part.coarse)
        values = np.where(known, values, guess)
    limits = units.normalise(np.array([units.low, units.high])).T
    return Tile(values, known, limits, units.step / units.contrast, smoothness)


def tiles_of(shape: tuple[int, ...]) -> list[Region]:
    return tile_regions(shape[0], shape[1], TILE_SIDE)


def even_tiles(sides: tuple[int, ...], longest: int) -> list[Region]:
    """Of about one size, so that none is too small to learn its own noise on."""
    rows, columns = (
        split_range(side, BLOCK * math.ceil(side / math.ceil(side / longest) / BLOCK))
        for side in sides
    )
    return list(product(rows, columns))
