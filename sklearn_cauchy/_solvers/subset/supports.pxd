cimport cython
from libc.stdint cimport uint64_t

from ..._core.model cimport Model


@cython.final
cdef class Supports:
    cdef Py_ssize_t count
    cdef Py_ssize_t[::1] size
    cdef Py_ssize_t[:, ::1] index
    cdef double[:, ::1] coef
    cdef double[::1] intercept, scale, deviance, df
    cdef uint64_t[::1] key

    cdef int store(
        self, Py_ssize_t place, Model model, double deviance, double df) except -1 nogil
    cdef int widen(self, Py_ssize_t length) except -1
    cdef int fetch(self, Py_ssize_t place, Model model) except -1 nogil
    cdef Py_ssize_t place_for(self, double deviance, Py_ssize_t width) noexcept nogil
    cdef Py_ssize_t best(self) noexcept nogil


cdef inline uint64_t column_key(Py_ssize_t column) noexcept nogil:
    """The key of a support is the exclusive or of those of its columns."""
    cdef uint64_t bits = (column + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    return bits ^ (bits >> 27)
