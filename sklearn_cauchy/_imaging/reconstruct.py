"""Rebuilds an image from its coded patches, a tile at a time."""

from __future__ import annotations

import math
import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.base import BaseEstimator, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._estimator.validation import check_integer, check_workers
from .._estimator.wrappers import steps_of
from .._parallel.pool import map_chunks, split_range
from .._typing import Indices
from .._warnings import warn
from ..coding import DCTSparseCoder, DictionaryCoder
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
    declared_shape,
    patch_dtype,
    patch_starts,
    square_side,
)

# Patches that cross a tile's border are coded twice, so tiles are many patches wide.
LEAST_TILE_SIDE = 256
LEAST_PATCHES_A_SIDE = 16
# A coder learns the noise from so many windows along each axis, each so many patches long.
N_WINDOWS, WINDOW_SIDES = 4, 6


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
        Integers or floats. The patches reach the coder in these units, unscaled. If the coder
        takes NaN, as this library's do, that is a missing pixel, and is filled unless all its
        patches are blank.
    coder : transformer, default=None
        A :class:`DCTSparseCoder` or :class:`DictionaryCoder`, fitted or not, or any
        fitted transformer of flattened patches that has ``inverse_transform``.
        It sets the size of the patches (8 x 8 if it leaves that open) and is not
        modified. One that is not fitted learns the noise from this image. None means
        ``DCTSparseCoder()``.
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
    coder, shape = _ready_coder(coder, pixels, is_lazy)
    if stride > min(shape):
        warn(
            f"stride={stride} would skip pixels between patches of side {min(shape)}; "
            f"using {min(shape)}."
        )
    coding = Coding(coder, shape, min(int(stride), *shape), pixels.shape[:2])
    if is_lazy:
        return restore_channels(_reconstruct_lazily(coding, pixels), channel_axis)
    whole = slice(0, pixels.shape[0]), slice(0, pixels.shape[1])
    result = _reconstruct(coding, pixels, (0, 0), whole, n_jobs, verbose)
    return restore_channels(result, channel_axis)


class Coding(NamedTuple):
    """A fitted coder, and the grid of patches on the whole image."""

    coder: Any
    shape: tuple[int, int]
    stride: int
    image_shape: tuple[int, int]


class Span(NamedTuple):
    """Along one axis of a tile: where its patches start, and the pixels wanted."""

    starts: Indices
    core: slice


def _ready_coder(coder: Any, pixels: Any, is_lazy: bool) -> tuple[Any, tuple[int, int]]:
    """A fitted coder, which may be a delayed one, and the shape of its patches."""
    coder = DCTSparseCoder() if coder is None else coder
    check_coder(coder, "transform", "inverse_transform")
    needs_fit = isinstance(coder, DCTSparseCoder | DictionaryCoder)
    if not needs_fit and hasattr(coder, "fit"):
        check_is_fitted(
            coder, msg="Fit this %(name)s on patches before using it as coder."
        )
    if (shape := declared_shape(coder)) is None:
        n_pixels = getattr(coder, "n_features_in_", None) or declared_pixels(coder)
        shape = (square_side(n_pixels or DEFAULT_PATCH_SIDE**2),) * 2
    check_size(pixels.shape, *shape)
    if not needs_fit or hasattr(coder, "components_"):
        return coder, shape
    down, across = map(_windows, pixels.shape[:2], shape)
    windows = [pixels[rows, columns] for rows in down for columns in across]
    if not is_lazy:
        return _fitted(coder, shape, windows), shape
    from dask import delayed

    clone(coder).fit(np.zeros((1, math.prod(shape))))  # a wrong parameter shows now
    return delayed(_fitted)(coder, shape, windows), shape


def _windows(length: int, side: int) -> list[slice]:
    """A few stretches, evenly spread, so that a large picture is not read whole."""
    size = min(WINDOW_SIDES * side, length)
    count = min(-(-length // size), N_WINDOWS)
    return [
        slice(i, i + size)
        for i in np.linspace(0, length - size, count).astype(int).tolist()
    ]


def _fitted(coder: Any, shape: tuple[int, int], windows: list[Image]) -> Any:
    views = [
        sliding_window_view(as_array(w), shape, axis=(0, 1))[::3, ::3] for w in windows
    ]
    patches = np.concatenate([view.reshape(-1, math.prod(shape)) for view in views])
    check_finite(patches, np.isnan(patches))
    return clone(coder).fit(patches.astype(patch_dtype(patches.dtype)))


def _fills_holes(coder: Any) -> bool:
    first = steps_of(coder)[0]
    return isinstance(first, BaseEstimator) and get_tags(first).input_tags.allow_nan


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
    check_finite(pixels, np.isnan(pixels) if _fills_holes(coding.coder) else None)
    grids = list(
        map(
            partial(patch_starts, stride=coding.stride),
            coding.image_shape,
            coding.shape,
        )
    )

    def cut(region: Region) -> tuple[Image, list[Span]]:
        reach, spans = [], []
        for part, whole, grid, offset, side in zip(
            region, wanted, grids, origin, coding.shape, strict=True
        ):
            start, stop = whole.start + part.start, whole.start + part.stop
            starts = grid[(grid > start - side) & (grid < stop)]
            first = starts[0]
            reach.append(slice(first - offset, starts[-1] + side - offset))
            spans.append(Span(starts - first, slice(start - first, stop - first)))
        return pixels[tuple(reach)], spans

    tile_side = max(LEAST_TILE_SIDE, LEAST_PATCHES_A_SIDE * max(coding.shape))
    regions = tile_regions(height, width, tile_side - tile_side % coding.stride)
    with map_chunks(
        partial(_reconstruct_tile, coding.coder, coding.shape),
        map(cut, regions),
        len(regions),
        n_jobs=n_jobs,
        verbose=verbose,
        label="Reconstructing",
    ) as tiles:
        for region, tile in zip(regions, tiles, strict=True):
            result[region] = tile
    return result


def _reconstruct_tile(
    coder: Any, shape: tuple[int, int], tile: tuple[Image, list[Span]]
) -> Image:
    pixels, (rows, columns) = tile
    planes = np.moveaxis(pixels, -1, 0).astype(patch_dtype(pixels.dtype), order="C")
    n_channels, height, width = planes.shape
    corners = _sums(
        np.arange(n_channels) * height * width, rows.starts * width, columns.starts
    )
    offsets = _sums(np.arange(shape[0]) * width, np.arange(shape[1]))
    totals, shortfalls = np.zeros((2, planes.size))
    has_holes = np.isnan(planes).any()
    for batch in split_range(len(corners), BATCH_VALUES // len(offsets) + 1):
        places = corners[batch, None] + offsets
        patches = planes.take(places)
        decoded = np.asarray(
            coder.inverse_transform(coder.transform(patches)), np.float64
        )
        if has_holes:
            # The less of a patch is known, the less it counts.
            weights = np.mean(~np.isnan(patches), axis=1, keepdims=True) ** 2
            decoded = decoded * weights
            np.add.at(shortfalls, places.ravel(), np.repeat(1 - weights, len(offsets)))
        # A pixel's patches are added in the image's order, however it was cut up.
        np.add.at(totals, places.ravel(), decoded.ravel())
    down, across = (
        np.bincount(_sums(s.starts, np.arange(side)))
        for s, side in zip((rows, columns), shape, strict=True)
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

    halos = [side - 1 for side in coding.shape]
    filled = tuple(tuple(filter(None, sizes)) for sizes in pixels.chunks)
    blocks = overlap(
        pixels.rechunk(filled), depth=dict(enumerate([*halos, 0])), boundary="none"
    )
    # Dask has merged the chunks that were thinner than the halo, so the borders between
    # the blocks are read back from their sizes.
    borders = []
    for sizes, length, halo in zip(
        blocks.chunks[:2], coding.image_shape, halos, strict=True
    ):
        inner = np.cumsum(sizes[:-1], dtype=int) - halo * np.arange(
            1, 2 * len(sizes) - 1, 2
        )
        borders.append([0, *inner.tolist(), length])
    rebuilt = blocks.map_blocks(
        partial(_reconstruct_block, coding._replace(coder=None), borders),
        coder=coding.coder,
        chunks=(*(tuple(np.diff(axis).tolist()) for axis in borders), blocks.chunks[2]),
        meta=np.empty((0, 0, 0), pixels.dtype),
    )
    return rebuilt.rechunk(pixels.chunks)


def _reconstruct_block(
    coding: Coding,
    borders: list[list[int]],
    block: Image,
    coder: Any,
    block_id: Any = None,
) -> Image:
    rows, columns = (
        slice(axis[index], axis[index + 1])
        for axis, index in zip(borders, block_id[:2], strict=True)
    )
    top, left = (
        max(span.start - side + 1, 0)
        for span, side in zip((rows, columns), coding.shape, strict=True)
    )
    return _reconstruct(
        coding._replace(coder=coder), as_array(block), (top, left), (rows, columns)
    )
