"""Rebuilds an image from its coded patches, a tile at a time."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._estimator.validation import check_integer, check_workers
from .._estimator.wrappers import steps_of
from .._parallel.pool import map_chunks, split_range
from .._typing import Indices
from .._warnings import warn
from ..coding import DCTSparseCoder, DictionaryCoder, RobustDictionaryLearning
from .arrays import (
    Image,
    Region,
    allocate,
    as_array,
    cast,
    channels_last,
    check_dtype,
    check_finite,
    check_size,
    restore_channels,
    tile_regions,
)
from .patches import (
    BATCH_VALUES,
    DEFAULT_PATCH_SIDE,
    check_coder,
    declared_pixels,
    patch_dtype,
    patch_starts,
    square_side,
)

# Patches that cross a tile's border are coded twice, so tiles are many patches wide.
LEAST_TILE_SIDE = 256
LEAST_PATCHES_A_SIDE = 16


def reconstruct_image(
    image: Any,
    coder: Any = None,
    *,
    stride: int = 1,
    channel_axis: int | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Any:
    """Code the overlapping patches of an image, decode them, and average them.

    The work goes tile by tile, so its memory does not grow with the image.

    Parameters
    ----------
    image : array-like or Dask array of shape (height, width), or 3-D
        Integers or floats. The patches reach the coder in these units, unscaled. A
        :class:`RobustDictionaryLearning` takes NaN for a missing pixel, and fills it unless all
        its patches are blank.
    coder : transformer, default=None
        A :class:`DCTSparseCoder` or :class:`DictionaryCoder`, fitted or not, or any
        fitted transformer of flattened square patches that has ``inverse_transform``.
        It sets the size of the patches (8 x 8 if it leaves that open) and is not
        modified. None means ``DCTSparseCoder()``.
    stride : int, default=1
        The step between patches. A last row and column of patches are added where the
        steps do not end at the border. A stride longer than a patch would skip pixels,
        and is cut to the patch's side with a warning.
    channel_axis : int, default=None
        The axis of the colours, which are coded apart. None means a grey image.
    n_jobs : int, default=None
        The number of workers that share the tiles. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar if positive.

    Returns
    -------
    ndarray or Dask array
        With the image's shape, dtype and units. Integers are rounded and held within
        their type's range; floats are not clipped. A Dask array gives a lazy one with
        the same chunks, which Dask schedules: ``n_jobs`` and ``verbose`` do not apply.

    See Also
    --------
    denoise_image : The better choice for removing noise.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import RobustOMP
    >>> from sklearn_cauchy.coding import DCTSparseCoder
    >>> from sklearn_cauchy.image import reconstruct_image
    >>> image = np.add.outer(np.arange(30), 4 * np.arange(45)).astype(np.uint8)
    >>> coder = DCTSparseCoder(RobustOMP(n_nonzero_coefs=8, loss="squared_error"))
    >>> rebuilt = reconstruct_image(image, coder, stride=4)
    >>> rebuilt.shape, rebuilt.dtype
    ((30, 45), dtype('uint8'))
    >>> bool(np.abs(rebuilt - image.astype(int)).max() <= 1)
    True
    """
    check_integer("stride", stride, 1)
    check_workers(n_jobs, verbose)
    # A Dask array cannot exist unless Dask has been imported already.
    is_lazy = isinstance(image, getattr(sys.modules.get("dask.array"), "Array", ()))
    pixels = channels_last(
        _check_lazy(image) if is_lazy else as_array(image), channel_axis
    )
    coder, side = _ready_coder(coder, pixels.shape)
    if stride > side:
        warn(
            f"stride={stride} would skip pixels between patches of side {side}; "
            f"using {side}."
        )
    coding = Coding(coder, side, min(int(stride), side), pixels.shape[:2])
    if is_lazy:
        return restore_channels(_reconstruct_lazily(coding, pixels), channel_axis)
    whole = slice(0, pixels.shape[0]), slice(0, pixels.shape[1])
    result = _reconstruct(coding, pixels, (0, 0), whole, n_jobs, verbose)
    return restore_channels(result, channel_axis)


class Coding(NamedTuple):
    """A fitted coder, and the grid of patches on the whole image."""

    coder: Any
    side: int
    stride: int
    image_shape: tuple[int, int]


class Span(NamedTuple):
    """Along one axis of a tile: where its patches start, and the pixels wanted."""

    starts: Indices
    core: slice


def _ready_coder(coder: Any, shape: tuple[int, ...]) -> tuple[Any, int]:
    """A fitted coder that is safe to use, and the side of its patches."""
    coder = DCTSparseCoder() if coder is None else coder
    check_coder(coder, "transform", "inverse_transform")
    has_own_atoms = isinstance(coder, DCTSparseCoder | DictionaryCoder)
    if not has_own_atoms and hasattr(coder, "fit"):
        check_is_fitted(
            coder, msg="Fit this %(name)s on patches before using it as coder."
        )
    n_pixels = declared_pixels(coder) or getattr(coder, "n_features_in_", None)
    side = square_side(n_pixels or DEFAULT_PATCH_SIDE**2)
    check_size(shape, side, side)
    if has_own_atoms:
        coder = clone(coder).fit(np.zeros((1, side**2)))
    return coder, side


def _reconstruct(
    coding: Coding,
    pixels: Image,
    origin: tuple[int, int],
    wanted: Region,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Image:
    """Rebuild the region ``wanted`` of the image.

    ``pixels`` starts at ``origin``, and holds every patch that touches the region.
    """
    height, width = (span.stop - span.start for span in wanted)
    advice = "Pass a Dask array, which is rebuilt chunk by chunk."
    result = allocate((height, width, pixels.shape[2]), pixels.dtype, advice)
    # The other coders fit each pattern of holes apart, which would take hours on an image.
    fills_holes = isinstance(steps_of(coding.coder)[0], RobustDictionaryLearning)
    check_finite(pixels, np.isnan(pixels) if fills_holes else None)
    grids = [patch_starts(n, coding.side, coding.stride) for n in coding.image_shape]

    def cut(region: Region) -> tuple[Image, list[Span]]:
        reach, spans = [], []
        for part, whole, grid, offset in zip(
            region, wanted, grids, origin, strict=True
        ):
            start, stop = whole.start + part.start, whole.start + part.stop
            starts = grid[(grid > start - coding.side) & (grid < stop)]
            first = starts[0]
            reach.append(slice(first - offset, starts[-1] + coding.side - offset))
            spans.append(Span(starts - first, slice(start - first, stop - first)))
        return pixels[tuple(reach)], spans

    tile_side = max(LEAST_TILE_SIDE, LEAST_PATCHES_A_SIDE * coding.side)
    regions = tile_regions(height, width, tile_side - tile_side % coding.stride)
    with map_chunks(
        partial(_reconstruct_tile, coding.coder, coding.side),
        map(cut, regions),
        len(regions),
        n_jobs=n_jobs,
        verbose=verbose,
        label="Reconstructing",
    ) as tiles:
        for region, tile in zip(regions, tiles, strict=True):
            result[region] = tile
    return result


def _reconstruct_tile(coder: Any, side: int, tile: tuple[Image, list[Span]]) -> Image:
    pixels, (rows, columns) = tile
    planes = np.moveaxis(pixels, -1, 0).astype(patch_dtype(pixels.dtype), order="C")
    n_channels, height, width = planes.shape
    corners = _sums(
        np.arange(n_channels) * height * width, rows.starts * width, columns.starts
    )
    offsets = _sums(np.arange(side) * width, np.arange(side))
    totals, shortfalls = np.zeros((2, planes.size))
    has_holes = np.isnan(planes).any()
    for batch in split_range(len(corners), BATCH_VALUES // side**2 + 1):
        places = corners[batch, None] + offsets
        patches = planes.take(places)
        decoded = np.asarray(
            coder.inverse_transform(coder.transform(patches)), np.float64
        )
        if has_holes:
            # The less of a patch is known, the less it counts.
            weights = np.mean(~np.isnan(patches), axis=1, keepdims=True) ** 2
            decoded = decoded * weights
            np.add.at(shortfalls, places.ravel(), np.repeat(1 - weights, side**2))
        # A pixel's patches are added in the image's order, however it was cut up.
        np.add.at(totals, places.ravel(), decoded.ravel())
    down, across = (
        np.bincount(_sums(s.starts, np.arange(side))) for s in (rows, columns)
    )
    counts = np.outer(down, across) - shortfalls.reshape(planes.shape)
    with np.errstate(invalid="ignore"):  # a hole that no known patch reaches stays NaN
        means = totals.reshape(planes.shape) / counts
    return cast(np.moveaxis(means, 0, -1)[rows.core, columns.core], pixels.dtype)


def _sums(*terms: Indices) -> Indices:
    """Every sum of one number from each term, the last term changing fastest."""
    return np.ravel(sum(np.ix_(*terms)))


def _check_lazy(image: Any) -> Any:
    check_dtype(image.dtype)
    if np.isnan(image.shape).any():
        raise ValueError(
            "The image's chunks are of unknown size: call its compute_chunk_sizes()."
        )
    return image


def _reconstruct_lazily(coding: Coding, pixels: Any) -> Any:
    from dask.array.overlap import overlap

    halo = coding.side - 1
    filled = tuple(tuple(filter(None, sizes)) for sizes in pixels.chunks)
    blocks = overlap(
        pixels.rechunk(filled), depth={0: halo, 1: halo, 2: 0}, boundary="none"
    )
    # Dask has merged the chunks that were thinner than the halo, so the borders between
    # the blocks are read back from their sizes.
    borders = []
    for sizes, length in zip(blocks.chunks[:2], coding.image_shape, strict=True):
        inner = np.cumsum(sizes[:-1], dtype=int) - halo * np.arange(
            1, 2 * len(sizes) - 1, 2
        )
        borders.append([0, *inner.tolist(), length])
    rebuilt = blocks.map_blocks(
        partial(_reconstruct_block, coding, borders),
        chunks=(*(tuple(np.diff(axis).tolist()) for axis in borders), blocks.chunks[2]),
        meta=np.empty((0, 0, 0), pixels.dtype),
    )
    return rebuilt.rechunk(pixels.chunks)


def _reconstruct_block(
    coding: Coding, borders: list[list[int]], block: Image, block_id: Any = None
) -> Image:
    rows, columns = (
        slice(axis[index], axis[index + 1])
        for axis, index in zip(borders, block_id[:2], strict=True)
    )
    top, left = (max(span.start - coding.side + 1, 0) for span in (rows, columns))
    return _reconstruct(coding, as_array(block), (top, left), (rows, columns))
