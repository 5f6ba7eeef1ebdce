cimport cython

from .._objective.scale cimport Scale
from .model cimport Model

cdef enum:
    MAX_STATISTICS = 20


@cython.final
cdef class Output:
    cdef Model model
    cdef bint snaps_zeros  # whether coefficients at the level of rounding become zeros
    cdef Scale mad  # flags outliers if the model's scale is not a standard deviation

    cdef list names
    cdef const double* sources[MAX_STATISTICS]
    cdef double intercept, scale, n_iter, converged
    cdef double weakest  # the least coefficient that was searched for, in scales
    cdef double optimism  # how many times too small the search has made the errors

    cdef Py_ssize_t n_written
    cdef Py_ssize_t[::1] starts
    cdef int[::1] columns
    cdef double[::1] coefs
    cdef double[:, ::1] statistics, weights
    cdef unsigned char[:, ::1] outliers
    cdef bint wants_rows, wants_optimism

    cdef int report(self, str name, const double* source) except -1
    cdef int begin(self, Py_ssize_t n_rows, bint wants_rows) except -1
    cdef int write(
        self, double centre, double unit, Py_ssize_t n_iter, bint converged
    ) except -1 nogil
    cdef double selection_optimism(self, double scale) noexcept nogil
    cdef int grow(self, Py_ssize_t size) except -1
    cdef void write_rows(self) noexcept nogil
    cdef double standard_deviation(self, const double* residual) noexcept nogil
    cdef object result(self, history)
