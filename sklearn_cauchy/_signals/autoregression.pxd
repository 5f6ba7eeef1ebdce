cimport cython


@cython.final
cdef class Autoregression:
    cdef readonly Py_ssize_t frame, hop, order
    cdef readonly double criterion
    cdef double[:, ::1] taps
    cdef double[::1] offsets
    cdef Py_ssize_t[::1] orders

    cdef double _choose_taps(
        self, Py_ssize_t block, const double* lags, double count, double* work
    ) noexcept nogil
    cdef Py_ssize_t column(self, Py_ssize_t j, Py_ssize_t n, double* out) noexcept nogil
