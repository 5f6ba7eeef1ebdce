"""Buffers laid out for the vector kernels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._typing import Floats


def padded(length: int) -> int:
    """The length rounded up to whole vectors."""
    return (length + 7) // 8 * 8


def aligned_empty(*shape: int, dtype: Any = np.float64) -> Floats:
    """An array that starts on a cache line, so that no vector load straddles two."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + 64, np.uint8)
    skip = -memory.__array_interface__["data"][0] % 64
    return memory[skip : skip + n_bytes].view(dtype).reshape(shape)


def aligned_copy(array: Floats) -> Floats:
    copy = aligned_empty(*array.shape)
    copy[...] = array
    return copy
