cimport cython


@cython.final
cdef class ScaleSchedule:
    cdef double fixed  # a scale that is not estimated; 0 for none
    cdef double lower_bound  # the scale is kept above this
    cdef double decay  # and the bound is multiplied by this at each update
    cdef double damping, last_drift
    cdef Py_ssize_t n_updates

    cdef void restart(self) noexcept nogil
    cdef double update(self, double scale, double estimate) noexcept nogil
    cdef bint is_settled(self, double scale) noexcept nogil
