from .ties cimport Tie

cdef double MAD_TO_SIGMA

cdef double correction_strength(double fitted_share) noexcept nogil
cdef double free_share(double fitted_share) noexcept nogil


cdef class Scale:
    cdef Py_ssize_t n
    cdef const double[::1] frequency
    cdef const double* counts  # the frequencies, or NULL when every row counts once
    cdef double total
    cdef double n_observations  # as in Design
    cdef bint centred_mad
    cdef int n_parts  # 2 for complex residuals, whose scale is that of each part
    cdef double[::1] centred
    cdef double max_fitted  # a cap on n_fitted, for fits whose penalty restrains them
    cdef bint is_iterative  # estimate() only improves on the previous scale
    cdef double given  # in the user's units; 0 when the scale is estimated
    cdef double[::1] values, value_counts
    cdef double last_mad
    cdef Tie tie

    cdef double estimate(
        self, const double* residual, double n_fitted, double previous) noexcept nogil
    cdef double median_deviation(self, const double* x, double centre) noexcept nogil
    cdef double bounded_mad(self, const double* residual, double n_fitted) noexcept nogil
    cdef const double* less_medians(self, const double* x) noexcept nogil
    cdef double weighting_bias(self, double n_fitted) noexcept nogil
    cdef double fitted_share(self, double n_fitted) noexcept nogil
    cdef double median(self, const double* x) noexcept nogil
    cdef double quantile(self, const double* x, double share) noexcept nogil
    cdef double deviation(
        self, const double* x, double centre, double below) noexcept nogil
    cdef double typical_beyond(
        self, const double* x, double centre, double limit) noexcept nogil
    cdef double weight_within(
        self, const double* x, double centre, double limit) noexcept nogil
    cdef double split(self, double below) noexcept nogil
