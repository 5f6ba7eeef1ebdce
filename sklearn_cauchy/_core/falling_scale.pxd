cimport cython

from .model cimport Model

cdef Py_ssize_t CLEAR_ROWS


@cython.final
cdef class FallingScale:
    cdef Model model
    cdef double given, thresholds, spreads
    cdef double[::1] coherence, least_scales, factors, signs, image, products
    cdef Py_ssize_t[::1] top

    cdef double begin(self) except -1 nogil
    cdef double probe(self, double limit) except -1 nogil
    cdef int watch_support(self) except -1 nogil
    cdef int measure_signs(self) except -1 nogil
    cdef void follow(
        self, double threshold, const double* included, double newcomers) noexcept nogil
    cdef Py_ssize_t trust(self, double low, double high, const double* included) noexcept nogil
    cdef void keep_coherent(self, double threshold) noexcept nogil
