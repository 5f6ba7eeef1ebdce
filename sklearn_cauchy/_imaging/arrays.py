"""The way in and out for images: checks, the place of the channels, and the dtype."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import issparse

from .._estimator.frames import as_numpy
from .._estimator.validation import check_memory
from .._parallel.pool import split_range
from .._typing import Floats, Mask

Image = NDArray[Any]
# The rows and columns of a part of an image.
Region = tuple[slice, slice]

SCAN_VALUES = 2**20


def as_array(image: Any, name: str = "image") -> Image:
    """An array of real numbers; the user's own whenever it is one."""
    if issparse(image):
        raise TypeError(f"{name} is sparse, but dense data is required: use toarray().")
    if np.ma.is_masked(image):
        raise ValueError(f"{name} has masked entries: fill them first.")
    array = np.asarray(as_numpy(image))
    if array.dtype == object:
        array = array.astype(np.float64)
    check_dtype(array.dtype, name)
    return array


def check_dtype(dtype: np.dtype[Any], name: str = "image") -> None:
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} has the dtype {dtype}.")
    if dtype.kind not in "buif":
        raise TypeError(f"{name} must hold numbers, got the dtype {dtype}.")


def channels_last(image: Any, channel_axis: int | None) -> Any:
    """A ``(height, width, n_channels)`` view of a NumPy or Dask array."""
    if image.ndim == 1:
        raise ValueError(
            f"An image must be 2-D or 3-D, got the shape {image.shape}. For a recording, use "
            "denoise_signal."
        )
    if channel_axis is None:
        if image.ndim != 2:
            raise ValueError(
                f"A grey image must be 2-D, got the shape {image.shape}. For a colour "
                "image, give channel_axis."
            )
        return image[:, :, None]
    if not isinstance(channel_axis, Integral) or isinstance(channel_axis, bool):
        raise TypeError(
            f"channel_axis must be an integer or None, got {channel_axis!r}."
        )
    if image.ndim != 3:
        raise ValueError(
            f"With channel_axis an image must be 3-D, got the shape {image.shape}."
        )
    if not -3 <= channel_axis < 3:
        raise ValueError(f"channel_axis must be from -3 to 2, got {channel_axis}.")
    return np.moveaxis(image, channel_axis, -1)


def restore_channels(image: Any, channel_axis: int | None) -> Any:
    """Undo :func:`channels_last`."""
    return (
        image[:, :, 0] if channel_axis is None else np.moveaxis(image, -1, channel_axis)
    )


def check_size(shape: tuple[int, ...], patch_height: int, patch_width: int) -> None:
    height, width, n_channels = shape
    if height < patch_height or width < patch_width:
        raise ValueError(
            f"The image, {height} x {width}, is smaller than a patch, "
            f"{patch_height} x {patch_width}."
        )
    if n_channels == 0:
        raise ValueError("The image has no channels.")


def check_finite(image: Image, missing: Mask | None = None) -> None:
    if image.dtype.kind != "f":
        return
    for rows in split_range(len(image), SCAN_VALUES // image[0].size + 1):
        sound = np.isfinite(image[rows])
        if missing is not None:
            sound |= missing[rows]
        if not sound.all():
            where = "" if missing is None else " outside the mask"
            raise ValueError(
                f"The image contains NaN or infinity{where}. denoise_image and "
                "restore_image fill such pixels when their mask marks them."
            )


def allocate(shape: tuple[int, ...], dtype: DTypeLike, advice: str) -> Image:
    """An empty array, unless the machine could not hold it."""
    check_memory(math.prod(shape) * np.dtype(dtype).itemsize, advice)
    return np.empty(shape, dtype)


def cast(values: Floats, dtype: np.dtype[Any]) -> Image:
    """The nearest values that ``dtype`` holds."""
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        largest = np.finfo(dtype).max
        return values.clip(-largest, largest).astype(dtype)
    limits = np.iinfo(dtype)
    # The largest 64-bit integers round up to a float that is out of range.
    return (
        np.rint(values)
        .clip(limits.min, np.nextafter(limits.max + 1.0, 0))
        .astype(dtype)
    )


def tile_regions(height: int, width: int, side: int) -> list[Region]:
    return [
        (rows, columns)
        for rows in split_range(height, side)
        for columns in split_range(width, side)
    ]


def with_halo(region: Region, halo: int) -> tuple[Region, Region]:
    """The region with a frame, and where it lies in that."""
    (rows, down), (columns, across) = (span_with_halo(span, halo) for span in region)
    return (rows, columns), (down, across)


def span_with_halo(span: slice, halo: int) -> tuple[slice, slice]:
    """The same along one axis."""
    start = max(span.start - halo, 0)
    return slice(start, span.stop + halo), slice(span.start - start, span.stop - start)
