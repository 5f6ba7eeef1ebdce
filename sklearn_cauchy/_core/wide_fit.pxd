cimport cython

from .irls cimport IRLS
from .model cimport Model, Snapshot


@cython.final
cdef class WideFit:
    cdef Model searched, model
    cdef IRLS irls
    cdef Snapshot first  # the searched fit, as it was doubted
    cdef bint positive
    cdef Py_ssize_t max_size
    cdef double scale  # at which fits are compared
    cdef double[::1] score, rows

    cdef bint finds_signal(self) except -1 nogil
    cdef const double* judged_errors(self) noexcept nogil
    cdef bint has_suspects(self) except -1 nogil
    cdef int allocate(self) except -1
    cdef int fit(self) except -1 nogil
    cdef bint add_best(self, double threshold) except -1 nogil
    cdef int swap_each(self, double threshold) except -1 nogil
    cdef double support_of(self, Py_ssize_t j, double threshold) except -1 nogil
    cdef bint drop_weakest(self, double threshold) except -1 nogil
    cdef double misfit(self, const double* residual) noexcept nogil
    cdef int hand_over(self) except -1 nogil
    cdef bint explains(self, Py_ssize_t row) noexcept nogil
    cdef bint has_helped(self) noexcept nogil
