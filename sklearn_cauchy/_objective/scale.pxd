cdef class Scale:
    cdef Py_ssize_t n
    cdef const double[::1] frequency
    cdef const double* counts  # the frequencies, or NULL when every row counts once
    cdef double total
    cdef bint centred_mad
    cdef double max_fitted  # a cap on n_fitted, for fits whose penalty restrains them
    cdef bint is_iterative  # estimate() only improves on the previous scale
    cdef double given  # in the user's units; 0 when the scale is estimated
    cdef double[::1] values, value_counts

    cdef double estimate(
        self, const double* residual, double n_fitted, double previous) noexcept nogil
    cdef double median(self, const double* x) noexcept nogil
    cdef double deviation(
        self, const double* x, double centre, double below) noexcept nogil
    cdef double typical_beyond(
        self, const double* x, double centre, double limit) noexcept nogil
    cdef double weight_within(
        self, const double* x, double centre, double limit) noexcept nogil
    cdef double split(self, double below) noexcept nogil
