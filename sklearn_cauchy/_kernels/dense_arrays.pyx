"""Passes over the user's dense X, as it lies: float32 or float64, with any strides."""

import numpy as np

from cython cimport floating
from libc.stdlib cimport llabs

from .memory import aligned_empty

cdef enum:
    TILE = 64


cdef inline bint is_row_major(const floating[:, :] X) noexcept nogil:
    return llabs(X.strides[1]) <= llabs(X.strides[0])


def column_sums(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[::1] frequency,
    const double[::1] origin,
):
    """``frequency @ D`` and ``frequency @ D**2`` for ``D = X[rows] - origin``."""
    cdef Py_ssize_t i, j, n = rows.shape[0], p = X.shape[1]
    cdef Py_ssize_t step = X.strides[1] // <Py_ssize_t>sizeof(floating)
    cdef double[::1] first = np.zeros(p), second = np.zeros(p)
    cdef double value, count, total, squares
    cdef const floating* row
    with nogil:
        if is_row_major(X):
            for i in range(n):
                row = &X[rows[i], 0]
                count = frequency[i]
                for j in range(p):
                    value = row[j * step] - origin[j]
                    first[j] += count * value
                    second[j] += count * value * value
        else:
            for j in range(p):
                total = squares = 0
                for i in range(n):
                    value = X[rows[i], j] - origin[j]
                    total += frequency[i] * value
                    squares += frequency[i] * value * value
                first[j] = total
                second[j] = squares
    return first.base, second.base


cdef void gather_columns(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[::1] shift,
    const double[::1] factor, const Py_ssize_t* index, Py_ssize_t k, double* out,
) noexcept nogil:
    # out = ((X[rows] - shift) * factor)[:, index].T, in tiles that stay in cache
    cdef Py_ssize_t i, j, slot, top = 0, n = rows.shape[0]
    cdef Py_ssize_t height = TILE if is_row_major(X) else n
    cdef double column_shift, column_factor
    while top < n:
        for slot in range(k):
            j = index[slot]
            column_shift = shift[j]
            column_factor = factor[j]
            for i in range(top, min(top + height, n)):
                out[slot * n + i] = (X[rows[i], j] - column_shift) * column_factor
        top += height


def pack_panels(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[::1] shift,
    const double[::1] factor,
):
    """``(X[rows] - shift) * factor`` as float32 panels, padded with zero columns."""
    cdef Py_ssize_t n = rows.shape[0], p = X.shape[1], n_panels = (p - 1) // PANEL + 1
    cdef Py_ssize_t step = X.strides[1] // <Py_ssize_t>sizeof(floating)
    cdef Py_ssize_t i, j, panel, left, width, top = 0
    cdef Py_ssize_t height = 8 if is_row_major(X) else n
    cdef const floating* row
    cdef float* out
    packed = aligned_empty(n_panels, n, PANEL, dtype=np.float32)
    cdef float[:, :, ::1] panels = packed
    with nogil:
        while top < n:
            for panel in range(n_panels):
                left = panel * PANEL
                width = min(<Py_ssize_t>PANEL, p - left)
                for i in range(top, min(top + height, n)):
                    row = &X[rows[i], left]
                    out = &panels[panel, i, 0]
                    for j in range(width):
                        out[j] = (row[j * step] - shift[left + j]) * factor[left + j]
                    for j in range(width, PANEL):
                        out[j] = 0
            top += height
    return packed
