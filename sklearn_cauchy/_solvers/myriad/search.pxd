cimport cython

from ..._kernels.interrupt cimport Interrupt

ctypedef struct Interval:
    double bound, low, high


@cython.final
cdef class MyriadSearch:
    cdef double[::1] z, slope, count
    cdef Py_ssize_t n
    cdef bint has_counts, is_careful
    cdef double lowest, highest, steepest, total
    cdef double best, best_cost
    cdef Interval* heap
    cdef Py_ssize_t n_open, capacity
    cdef Interrupt interrupt

    cdef void load(self, Py_ssize_t n, double also) noexcept nogil
    cdef double cost(self, double b) noexcept nogil
    cdef void parabola(self, double middle, double half, double* out) noexcept nogil
    cdef void derivatives(self, double b, double* out) noexcept nogil
    cdef double polish(self, double b, double tol) noexcept nogil
    cdef int search(self, double origin, double tol) except -1 nogil
    cdef int examine(self, double low, double high, double tol) except -1 nogil
    cdef int push(self, Interval interval) except -1 nogil
    cdef Interval pop(self) noexcept nogil
