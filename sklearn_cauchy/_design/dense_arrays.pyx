"""Passes over the user's dense X, as it lies: float32 or float64, with any strides."""

import numpy as np

from cython cimport floating
from libc.stdlib cimport llabs
from libc.string cimport memset

from .._kernels.memory import aligned_empty

cdef extern from "panel.h" nogil:
    void add_deviations "SIMD(add_deviations)"(
        const double** band, const double* origin, const double* counts, double* first,
        double* second, Py_ssize_t p)
    void add_shifted "SIMD(add_shifted)"(
        const double** band, const double* origin, const double* v, double* out, Py_ssize_t p)
    void dot_shifted "SIMD(dot_shifted)"(
        const double** band, const double* origin, const double* w, double* out, Py_ssize_t p)
    void widen "SIMD(widen)"(const float* x, Py_ssize_t n, double* out)
    void pack_row "SIMD(pack_row)"(
        const double* row, const double* shift, const double* factor, Py_ssize_t width,
        float* out)

cdef enum:
    TILE = 64
    STRETCH = 512


cdef inline bint is_row_major(const floating[:, :] X) noexcept nogil:
    return llabs(X.strides[1]) <= llabs(X.strides[0])


cdef inline const double* as_doubles(
    const floating* entries, Py_ssize_t step, Py_ssize_t count, double* buffer
) noexcept nogil:
    """The entries side by side in float64: where they lie if they are, else in `buffer`."""
    cdef Py_ssize_t j
    if step != 1:
        for j in range(count):
            buffer[j] = entries[j * step]
    elif floating is double:
        return <const double*>entries
    else:
        widen(entries, count, buffer)
    return buffer


cdef inline void read_band(
    const floating[:, :] X, const Py_ssize_t[::1] rows, Py_ssize_t top, Py_ssize_t left,
    Py_ssize_t width, const double* origin, double* buffer, const double** band,
) noexcept nogil:
    """Point `band` at that part of X[rows]. Past the last row, `origin` stands in."""
    cdef Py_ssize_t i, step = X.strides[1] // <Py_ssize_t>sizeof(floating)
    for i in range(BAND):
        band[i] = origin
        if top + i < rows.shape[0]:
            band[i] = as_doubles(&X[rows[top + i], left], step, width, buffer + i * STRETCH)


cdef inline void copy_band(
    const double* values, Py_ssize_t top, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(BAND):
        out[i] = values[top + i] if top + i < n else 0


def column_sums(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[::1] frequency,
    const double[::1] origin,
):
    """``frequency @ D`` and ``frequency @ D**2`` for ``D = X[rows] - origin``."""
    cdef Py_ssize_t i, j, number, width, n = rows.shape[0], p = X.shape[1]
    cdef double[::1] first = np.zeros(p), second = np.zeros(p)
    cdef double value, total, squares
    cdef double buffer[BAND * STRETCH]
    cdef double counts[BAND]
    cdef const double* band[BAND]
    with nogil:
        if is_row_major(X):
            for number in range((n - 1) // BAND + 1):
                i = BAND * number
                copy_band(&frequency[0], i, n, counts)
                j = 0
                while j < p:
                    width = min(<Py_ssize_t>STRETCH, p - j)
                    read_band(X, rows, i, j, width, &origin[j], buffer, band)
                    add_deviations(band, &origin[j], counts, &first[j], &second[j], width)
                    j += width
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


cdef void shifted_product(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[::1] shift,
    const double* v, bint transposed, double* out,
) noexcept nogil:
    # out = v @ (X[rows] - shift) if transposed, else (X[rows] - shift) @ v
    cdef Py_ssize_t i, j, number, width, n = rows.shape[0], p = X.shape[1]
    cdef double total
    cdef double buffer[BAND * STRETCH]
    cdef double of_band[BAND]
    cdef const double* band[BAND]
    memset(out, 0, (p if transposed else n) * sizeof(double))
    if is_row_major(X):
        for number in range((n - 1) // BAND + 1):
            i = BAND * number
            copy_band(v if transposed else out, i, n, of_band)
            j = 0
            while j < p:
                width = min(<Py_ssize_t>STRETCH, p - j)
                read_band(X, rows, i, j, width, &shift[j], buffer, band)
                if transposed:
                    add_shifted(band, &shift[j], of_band, out + j, width)
                else:
                    dot_shifted(band, &shift[j], v + j, of_band, width)
                j += width
            for j in range(0 if transposed else min(<Py_ssize_t>BAND, n - i)):
                out[i + j] = of_band[j]
        return
    for j in range(p):
        if transposed:
            total = 0
            for i in range(n):
                total += v[i] * (X[rows[i], j] - shift[j])
            out[j] = total
        elif v[j] != 0:
            for i in range(n):
                out[i] += v[j] * (X[rows[i], j] - shift[j])


cdef void paired_products(
    const double[:, :] X, const Py_ssize_t[::1] rows, const double[::1] shift,
    const double* weight, const double* v, double* out, Py_ssize_t stride,
) noexcept nogil:
    # Three rows of out, `stride` apart, in one pass over D = X[rows] - shift:
    # v[::2] @ D, v[1::2] @ D, and weight[::2] @ D**2 unless weight is NULL
    cdef Py_ssize_t i, j, k, number, width, n = rows.shape[0], p = X.shape[1]
    cdef double buffer[BAND * STRETCH]
    cdef double unused[STRETCH]
    cdef double of_band[3][BAND]
    cdef const double* band[BAND]
    memset(unused, 0, sizeof(unused))
    for k in range(3):
        memset(out + k * stride, 0, p * sizeof(double))
    for number in range((n - 1) // BAND + 1):
        for k in range(BAND):
            i = BAND * number + k
            of_band[0][k] = v[2 * i] if i < n else 0
            of_band[1][k] = v[2 * i + 1] if i < n else 0
            of_band[2][k] = weight[2 * i] if i < n and weight != NULL else 0
        j = 0
        while j < p:
            width = min(<Py_ssize_t>STRETCH, p - j)
            read_band(X, rows, BAND * number, j, width, &shift[j], buffer, band)
            for k in range(2):
                add_shifted(band, &shift[j], of_band[k], out + k * stride + j, width)
            if weight != NULL:
                add_deviations(band, &shift[j], of_band[2], unused, out + 2 * stride + j, width)
            j += width


def pack_panels(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[::1] shift,
    const double[::1] factor,
):
    """``(X[rows] - shift) * factor`` as float32 panels, padded with zero columns."""
    cdef Py_ssize_t n = rows.shape[0], p = X.shape[1], n_panels = (p - 1) // PANEL + 1
    cdef Py_ssize_t step = X.strides[1] // <Py_ssize_t>sizeof(floating)
    cdef Py_ssize_t i, panel, left, width, top = 0
    cdef Py_ssize_t height = 8 if is_row_major(X) else n
    cdef double buffer[PANEL]
    packed = aligned_empty(n_panels, n, PANEL, dtype=np.float32)
    cdef float[:, :, ::1] panels = packed
    with nogil:
        while top < n:
            for panel in range(n_panels):
                left = panel * PANEL
                width = min(<Py_ssize_t>PANEL, p - left)
                for i in range(top, min(top + height, n)):
                    pack_row(
                        as_doubles(&X[rows[i], left], step, width, buffer),
                        &shift[left], &factor[left], width, &panels[panel, i, 0],
                    )
            top += height
    return packed


def shifted_rows(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const double[:, ::1] shift,
    const double[::1] factor, const double[::1] gains, double limit, double[:, ::1] out,
):
    """``out[:, :p] = gains[:, None] * clip((X[rows] - shift) * factor, -limit, limit)``, where
    the rows of `shift` take turns and a NaN becomes the limit."""
    cdef Py_ssize_t i, j, p = X.shape[1], step = X.strides[1] // <Py_ssize_t>sizeof(floating)
    cdef const double* row
    cdef const double* origin
    cdef double* target
    cdef double value, gain
    with nogil:
        for i in range(rows.shape[0] if p else 0):
            target, origin, gain = &out[i, 0], &shift[i % shift.shape[0], 0], gains[i]
            row = as_doubles(&X[rows[i], 0], step, p, target)
            for j in range(p):
                value = (row[j] - origin[j]) * factor[j]
                value = value if value < limit else limit
                target[j] = gain * (value if value > -limit else -limit)
