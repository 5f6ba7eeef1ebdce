"""Buffers laid out for the vector kernels. They are compiled since a small fit makes many."""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer

cdef object empty = np.empty, ndarray = np.ndarray, BYTE = np.dtype(np.uint8)
cdef object DOUBLE = np.dtype(np.float64)


def padded(Py_ssize_t length):
    """The length rounded up to whole vectors."""
    return (length + 7) // 8 * 8


def aligned_empty(*shape, dtype=None):
    """An array that starts on a cache line, so that no vector load straddles two."""
    cdef Py_buffer view
    dtype = DOUBLE if dtype is None else np.dtype(dtype)
    n_bytes = dtype.itemsize
    for length in shape:
        n_bytes *= int(length)
    memory = empty(n_bytes + 64, BYTE)
    PyObject_GetBuffer(memory, &view, PyBUF_SIMPLE)
    skip = (-<size_t>view.buf) % 64
    PyBuffer_Release(&view)
    return ndarray(shape, dtype, memory, skip)


def aligned_copy(array):
    copy = aligned_empty(*array.shape)
    copy[...] = array
    return copy
