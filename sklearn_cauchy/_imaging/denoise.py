"""Blind denoising and inpainting of a whole image, a tile at a time."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from .._pool import map_chunks
from .._typing import Floats, Mask
from .._validation import check_workers
from .arrays import (
    Image,
    Region,
    allocate,
    as_array,
    cast,
    channels_last,
    check_finite,
    check_size,
    restore_channels,
    tile_regions,
)
from .denoise_passes import Schedule, Tile, denoise, learn_schedule
from .hole_filling import fill_holes, halve
from .patch_prediction import PATCH_SIDE

# Holes are first filled on the whole image at a coarse scale. Every region starts on a
# multiple of BLOCK, so that it lines up with that image.
HALVINGS = 3
BLOCK = 2**HALVINGS
TILE_SIDE = 32 * BLOCK
HALO = 2 * BLOCK
# The noise is learnt on a grid of windows, and the units on a grid of pixels.
WINDOW_SIDE = 8 * BLOCK
WINDOWS_A_SIDE = 4
SURVEY_PIXELS = 2**18
# Values are held within this many times the contrast, so that squares cannot overflow.
BOUND = 1e3


def denoise_image(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Image:
    """Remove impulsive and heavy-tailed noise from an image, and fill missing pixels.

    The kind and the amount of noise are learnt from the image. Pixels that are found
    sound keep their values.

    Parameters
    ----------
    image : array-like of shape (height, width), or 3-D with ``channel_axis``
        Integers or floats in any units, at least 8 x 8.
    mask : array-like of bool, default=None
        True where a pixel is missing; the image may hold anything there, NaN included.
        Its shape is the image's, or ``(height, width)`` for all the channels.
    channel_axis : int, default=None
        The axis of the colours. None means a grey image.
    n_jobs : int, default=None
        The number of workers that share the tiles. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar if positive.

    Returns
    -------
    ndarray
        With the image's shape and dtype, and within the range of its known pixels.

    See Also
    --------
    reconstruct_image : Code the patches with an estimator of your choice.

    Notes
    -----
    Starting from a median filter, two steps alternate. Each pixel is weighed by
    comparing it with its prediction, under a noise mixture fitted by EM. Then 8 x 8
    patches are coded with those weights, which predicts each pixel from the others. The
    result is each pixel's posterior mean.

    The noise is taken to be independent between pixels, and of one law over each
    channel. Mark scratches, dead lines and blotches in ``mask``. The model suits
    photographs: in a two-level image it can take fine strokes for noise. Purely
    Gaussian noise mostly passes for texture, and stays.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy.image import denoise_image
    >>> rows, columns = np.indices((48, 48))
    >>> clean = 0.5 + 0.4 * np.sin(rows / 5) * np.cos(columns / 7)
    >>> rng = np.random.default_rng(0)
    >>> hit = rng.random(clean.shape) < 0.2
    >>> noisy = np.where(hit, rng.integers(2, size=clean.shape), clean)
    >>> bool(np.abs(denoise_image(noisy) - clean).mean() < 0.001)
    True
    """
    check_workers(n_jobs, verbose)
    array = as_array(image)
    pixels = channels_last(array, channel_axis)
    check_size(pixels.shape, PATCH_SIDE, PATCH_SIDE)
    result = allocate(pixels.shape, pixels.dtype, "Denoise the image in parts.")
    missing = _check_mask(mask, array.shape, pixels.shape, channel_axis)
    check_finite(pixels, None if mask is None else missing)

    height, width, _ = pixels.shape
    regions = tile_regions(height, width, TILE_SIDE)
    units = _measure_units(pixels, missing, regions)
    coarse = _fill_coarsely(pixels, missing, units, regions) if missing.any() else None
    cut = partial(_cut, pixels, missing, coarse)
    windows = [
        (rows, columns) for rows in _windows(height) for columns in _windows(width)
    ]
    samples = [_as_tile(cut(window), units) for window in windows]
    schedule = learn_schedule(samples)
    # A small image is its own sample, and has been through the passes already.
    worked = samples[0] if windows == regions and len(regions) == 1 else None
    with map_chunks(
        partial(_denoise_part, units, schedule, worked),
        (cut(region, HALO) for region in regions),
        len(regions),
        n_jobs=n_jobs,
        verbose=verbose,
        label="Denoising",
    ) as tiles:
        for region, tile in zip(regions, tiles, strict=True):
            result[region] = tile
    return restore_channels(result, channel_axis)


class Units(NamedTuple):
    """What each channel's values mean. Every field has an entry for each channel."""

    black: Floats
    contrast: Floats
    # The range of all but a few of the known values, and that of all of them.
    low: Floats
    high: Floats
    least: Floats
    most: Floats

    def normalise(self, values: Image) -> Floats:
        with np.errstate(over="ignore"):
            scaled = (values.astype(np.float64) - self.black) / self.contrast
        return scaled.clip(-BOUND, BOUND)


class Part(NamedTuple):
    """All that a worker needs of the image. ``core`` is the part without its halo."""

    pixels: Image
    missing: Mask
    coarse: Floats | None
    core: Region


def _check_mask(
    mask: ArrayLike | None,
    given_shape: tuple[int, ...],
    shape: tuple[int, ...],
    channel_axis: int | None,
) -> Mask:
    if mask is None:
        return np.broadcast_to(False, shape)
    marks = as_array(mask, "mask")
    if marks.shape not in (given_shape, shape[:2]):
        raise ValueError(
            f"mask has the shape {marks.shape}, but the image has {given_shape}."
        )
    if marks.dtype != bool:
        if not ((marks == 0) | (marks == marks.max())).all():
            raise ValueError(
                "mask must be boolean, or hold only zero and one other value."
            )
        marks = marks != 0
    marks = channels_last(marks, channel_axis if marks.ndim == 3 else None)
    if marks.all(axis=(0, 1)).any():
        raise ValueError(
            "mask covers every pixel of a channel: nothing is left to go on."
        )
    return np.broadcast_to(marks, shape)


def _measure_units(pixels: Image, missing: Mask, regions: list[Region]) -> Units:
    height, width, n_channels = pixels.shape
    step = math.ceil(math.sqrt(height * width / SURVEY_PIXELS))
    channels = []
    for channel in range(n_channels):
        plane, holes = pixels[:, :, channel], missing[:, :, channel]
        parts = (plane[region][~holes[region]] for region in regions)
        extremes = np.array([(p.min(), p.max()) for p in parts if p.size], np.float64)
        survey = plane[::step, ::step][~holes[::step, ::step]].astype(np.float64)
        if not survey.size or survey.min() == survey.max():
            survey = np.concatenate([survey, extremes.ravel()])
        low, high = np.quantile(survey, [0.001, 0.999], method="nearest")
        channels.append((*_contrast(survey), low, high, extremes.min(), extremes.max()))
    return Units(*np.array(channels).T)


def _contrast(survey: Floats) -> tuple[float, float]:
    """The dark level and the range of the picture under the noise."""
    smooth = median_filter(survey, 15)
    black, white = np.quantile(smooth, [0.005, 0.995], method="nearest")
    if white > black:
        return black, white - black
    marks = np.abs(survey[survey != black] - black)
    return black, np.quantile(marks, 0.5, method="lower") if marks.size else 1.0


def _planes(pixels: Image, missing: Mask, units: Units) -> tuple[Floats, Mask]:
    """The normalised values, with zeros in the holes, and which are known."""
    values = np.where(missing, 0, units.normalise(pixels))
    return np.moveaxis(values, -1, 0).copy(), np.moveaxis(~missing, -1, 0).copy()


def _tamed(values: Floats) -> Floats:
    """Keeps a wild pixel from spreading into the hole beside it."""
    return values.clip(-0.5, 1.5)


def _fill_coarsely(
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


def _windows(length: int) -> list[slice]:
    if length <= WINDOWS_A_SIDE * WINDOW_SIDE:
        return [slice(0, length)]
    centres = (np.arange(WINDOWS_A_SIDE) + 0.5) * length / WINDOWS_A_SIDE
    starts = (centres - WINDOW_SIDE / 2).astype(int) // BLOCK * BLOCK
    return [slice(start, start + WINDOW_SIDE) for start in starts]


def _cut(
    pixels: Image, missing: Mask, coarse: Floats | None, region: Region, halo: int = 0
) -> Part:
    rows, columns = (slice(max(s.start - halo, 0), s.stop + halo) for s in region)
    top, left = region[0].start - rows.start, region[1].start - columns.start
    core = (
        slice(top, region[0].stop - rows.start),
        slice(left, region[1].stop - columns.start),
    )
    blocks = None if coarse is None else coarse[_blocks((rows, columns))]
    return Part(pixels[rows, columns], missing[rows, columns], blocks, core)


def _as_tile(part: Part, units: Units) -> Tile:
    values, known = _planes(part.pixels, part.missing, units)
    if not known.all():
        guess = fill_holes(_tamed(values), known.astype(np.float64), part.coarse)
        values = np.where(known, values, guess)
    return Tile(values, known, units.normalise(np.array([units.low, units.high])).T)


def _denoise_part(
    units: Units, schedule: Schedule, worked: Tile | None, part: Part
) -> Image:
    planes = denoise(worked or _as_tile(part, units), schedule)
    prediction, trust = (np.moveaxis(plane, 0, -1)[part.core] for plane in planes)
    pixels = part.pixels[part.core]
    observed = np.where(trust > 0, pixels, 0).astype(np.float64)
    with np.errstate(over="ignore"):
        prediction = units.black + units.contrast * prediction
    prediction = prediction.clip(units.least, units.most)
    estimate = (trust * observed + (1 - trust) * prediction).clip(
        units.least, units.most
    )
    return np.where(trust == 1, pixels, cast(estimate, pixels.dtype))
