"""Where patches lie, and how a coder is asked about them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._estimator.validation import check_integer
from .._estimator.wrappers import steps_of
from .._typing import Indices

DEFAULT_PATCH_SIDE = 8
# About how many pixel values go to the coder in one call.
BATCH_VALUES = 2**19


def patch_starts(length: int, side: int, stride: int) -> Indices:
    """Every ``stride``-th position, and the last one if the stride steps over it."""
    return np.append(np.arange(0, length - side, stride), length - side)


def shifted_starts(
    shape: Sequence[int], side: int, stride: int, offsets: Sequence[int]
) -> list[Indices]:
    """For each axis, a grid through its offset, and the positions at both borders."""
    return [
        np.union1d(patch_starts(length - offset, side, stride) + offset, [0])
        for length, offset in zip(shape, offsets, strict=True)
    ]


def check_coder(coder: Any, *methods: str) -> None:
    if isinstance(coder, type) or not all(hasattr(coder, name) for name in methods):
        raise TypeError(
            f"coder must be an object with {' and '.join(methods)} methods, such as "
            f"DCTSparseCoder(estimator), got {coder!r}."
        )


def patch_shape(patch_size: Any) -> tuple[int, ...]:
    """From a side or a shape."""
    shape = (
        tuple(patch_size) if isinstance(patch_size, tuple | list) else (patch_size,) * 2
    )
    for length in shape or [shape]:
        check_integer("patch_size", length, 1)
    return shape


def declared_shape(coder: Any) -> tuple[int, int] | None:
    """A patch's height and width, if the coder's ``patch_size`` is a shape."""
    size = getattr(steps_of(coder)[0], "patch_size", None)
    if not isinstance(size, tuple | list):
        return None
    if len(shape := patch_shape(size)) > 2:
        raise ValueError(f"An image has no patches of the shape {shape}.")
    return (1, *shape)[-2], shape[-1]


def declared_pixels(coder: Any) -> int | None:
    """The number of pixels in a patch, if the coder's parameters settle it."""
    if getattr(coder, "dictionary", None) is not None:
        shape = np.shape(coder.dictionary)
        if len(shape) != 2:
            raise ValueError(
                f"The coder's dictionary must be 2-D, got the shape {shape}."
            )
        return shape[1]
    if getattr(coder, "patch_size", None) is not None:
        return math.prod(patch_shape(coder.patch_size))
    return None


def square_side(n_pixels: int) -> int:
    side = math.isqrt(n_pixels)
    if side == 0 or side**2 != n_pixels:
        raise ValueError(
            f"The coder's atoms have {n_pixels} entries, which is not a square patch."
        )
    return side


def patch_dtype(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    return np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64
