cimport cython

from .._kernels.lanes cimport MOST_LANES
from .bundle cimport Bundle
from .model cimport Model


@cython.final
cdef class Recovery:
    cdef Bundle rough, fine
    cdef Py_ssize_t n, p, size, n_intercepts, n_at_once
    cdef double chance, strong, tol
    cdef int lanes
    cdef double[:, ::1] y, residuals
    cdef double floor[MOST_LANES]
    cdef bint is_clear[MOST_LANES]

    cdef void begin(self) noexcept nogil
    cdef void take(self, int lane, Model model) noexcept nogil
    cdef int run(self) except -1 nogil
    cdef int search(self) except -1 nogil
    cdef bint prune(self, int lane) noexcept nogil
    cdef int finish(self, int first) except -1 nogil
    cdef int hand_over(self, int lane, Model model) except -1 nogil


cdef double strong_coefficient(Py_ssize_t p) noexcept nogil
