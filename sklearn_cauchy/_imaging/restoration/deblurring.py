"""A blurred image is restored in tiles, each a problem of its own."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._estimator.validation import check_reals
from ..._parallel.pool import map_chunks
from ..._typing import Floats, Mask
from ..arrays import Image, allocate, cast
from ..denoising.pixel_filters import rank_filter
from ..denoising.units import Units, dark_and_contrast, measure_units
from ..parts import BLOCK, Part, as_tile, cut_part, even_tiles, fill_coarsely
from .instruments import Blur
from .method import Problem, restore
from .noise import bounds_among, in_units, rounding_noise, unclipped

# A tile is at most this long, or so many times its halo, which is the PSF and a margin.
TILE_SIDE, HALOS_A_SIDE, MARGIN = 320, 6, 8
# A sum under this share of the entries' sizes is rounding.
LEAST_SUM = 1e-6


def check_psf(psf: ArrayLike, sides: tuple[int, ...]) -> Floats:
    """With a sum of 1."""
    kernel = check_reals(psf, "psf").astype(np.float64)
    if kernel.ndim != 2 or not kernel.size:
        raise ValueError(
            f"psf must be 2-D, one for all the channels, got the shape {kernel.shape}."
        )
    if len(kernel) > sides[0] or kernel.shape[1] > sides[1]:
        raise ValueError(
            f"psf, {len(kernel)} x {kernel.shape[1]}, is larger than the picture, "
            f"{sides[0]} x {sides[1]}."
        )
    if not kernel.any():
        raise ValueError("psf is all zeros.")
    kernel /= abs(kernel).max()
    if abs(kernel.sum()) < LEAST_SUM * abs(kernel).sum():
        raise ValueError(
            "psf sums to zero, so it is no blur. Give such a filter as an operator."
        )
    return kernel / kernel.sum()


def deblur(
    pixels: Image,
    missing: Mask,
    psf: Floats,
    sigmas: Floats | None,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Image, bool]:
    """``pixels`` is ``(height, width, n_channels)``. Also says whether every start settled."""
    result = allocate(pixels.shape, pixels.dtype, "Deblur the image in parts.")
    halo = BLOCK * math.ceil((max(psf.shape) + MARGIN) / BLOCK)
    regions = even_tiles(pixels.shape[:2], max(TILE_SIDE, HALOS_A_SIDE * halo))
    units = coarse = None
    if missing.any():
        units = measure_units(pixels, missing, regions)
        coarse = fill_coarsely(pixels, missing, units, regions)
    parts = (
        cut_part(pixels, missing, coarse, None, region, halo) for region in regions
    )
    is_single, is_settled = len(regions) == 1, True
    with map_chunks(
        partial(_deblur_part, psf, sigmas, units, verbose if is_single else 0),
        parts,
        len(regions),
        n_jobs=n_jobs,
        verbose=0 if is_single else verbose,
        label="Restoring",
    ) as tiles:
        for region, (tile, has_settled) in zip(regions, tiles, strict=True):
            result[region], is_settled = tile, is_settled and has_settled
    return result, is_settled


def _deblur_part(
    psf: Floats, sigmas: Floats | None, units: Units | None, verbose: int, part: Part
) -> tuple[Image, bool]:
    values = np.moveaxis(part.pixels, -1, 0).astype(np.float64, order="C")
    known = np.moveaxis(~part.missing, -1, 0)
    if units is not None and not known.all():
        filled = as_tile(part, units).values
        filled = units.black[:, None, None] + units.contrast[:, None, None] * filled
        values = np.where(known, values, filled)
    blur, count = Blur(psf, values.shape[1:]), len(values)
    margins = [(0, 0)] + [
        (span.start, side - span.stop)
        for span, side in zip(blur.seen, blur.sides, strict=True)
    ]

    def as_readings(planes: Any) -> Any:
        return np.pad(planes, margins).reshape(count, -1)

    darks, contrasts = np.transpose([dark_and_contrast(p.ravel()) for p in values])
    rows, are_known = values.reshape(count, -1), known.reshape(count, -1)
    noisy, sides = unclipped(rows, are_known), bounds_among(rows, are_known)
    with np.errstate(over="ignore"):
        scaled = in_units(rows - darks[:, None], contrasts)
    rounding = rounding_noise(scaled, are_known)
    scaled = scaled.reshape(values.shape).astype(np.float64)
    guess = [
        rank_filter(plane, np.ones((5, 5), bool), 12, "reflect") for plane in scaled
    ]
    problem = Problem(
        blur,
        as_readings(known * scaled / blur.gain),
        as_readings(known),
        as_readings(noisy.reshape(values.shape)),
        np.pad(guess, margins, "edge"),
        np.ones(count),
        None if sigmas is None else sigmas / contrasts / blur.gain,
        rounding / blur.gain,
        None if sides is None else as_readings(sides.reshape(values.shape)),
    )
    whole = (slice(0, blur.sides[0]), slice(0, blur.sides[1]))
    scene, is_settled = restore(problem, [whole], verbose=verbose)
    tile = np.moveaxis(scene[(..., *blur.seen)], 0, -1)[part.core]
    with np.errstate(over="ignore"):
        return cast(darks + contrasts * tile, part.pixels.dtype), is_settled
