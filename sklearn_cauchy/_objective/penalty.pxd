from libc.math cimport sqrt


cdef class Penalty:
    cdef double lam, gamma
    cdef bint positive  # whether negative coefficients are ruled out
    cdef bint paired  # whether the coefficients are complex, and total() takes their moduli
    cdef bint prune  # whether coefficients below the threshold are set to zero
    cdef readonly bint is_convex
    cdef bint depends_on_units  # whether lam alone refers to the size of a coefficient

    cdef double value(self, double w, double factor) noexcept nogil
    cdef double change(self, double before, double after, double factor) noexcept nogil
    cdef double total(
        self, const double* w, const Py_ssize_t* index, const double* factors,
        const double* strengths, Py_ssize_t k) noexcept nogil
    cdef void half_derivatives(
        self, double w, double factor, double* first, double* second) noexcept nogil

    cdef double prox(self, double x, double factor, double current) noexcept nogil
    cdef bint holds(self, double w, double x, double factor) noexcept nogil
    cdef double dead_zone(self, double factor) noexcept nogil
    cdef void prepare_step(self, double step, bint largest_root) noexcept nogil
    cdef void apply_step(self, double step, double* x, Py_ssize_t n) noexcept nogil
    cdef double pruning_limit(self) noexcept nogil

    cdef bint is_dense(self, double factor) noexcept nogil
    cdef bint is_ridge_like(self, double factor) noexcept nogil
    cdef bint would_prune(self, double w, double factor) noexcept nogil
    cdef double prior_variance(self, double w, double factor) noexcept nogil

    cdef double to_working_units(
        self, double lam, double unit, double column_unit) noexcept nogil
    cdef double to_user_units(
        self, double lam, double unit, double column_unit) noexcept nogil
    cdef double threshold(self, bint has_gamma) noexcept nogil
    cdef void set_threshold(self, double threshold, bint has_gamma) noexcept nogil
    cdef double lam_times(self, double lam, double ratio) noexcept nogil

    cdef inline double best_value(
        self, double x, double factor, double strength, double current
    ) noexcept nogil:
        """prox() under strength * lam, within the constraint on the sign."""
        cdef double lam = self.lam
        if self.positive and x < 0:
            return 0
        if strength > 0:
            self.lam *= strength
            x = self.prox(x, factor, current)
            self.lam = lam
        return x

    cdef inline double dead_zone_at(self, double factor, double strength) noexcept nogil:
        """dead_zone() under strength * lam."""
        cdef double lam = self.lam, limit
        self.lam *= strength
        limit = self.dead_zone(factor)
        self.lam = lam
        return limit

    cdef inline double threshold_ratio(self, double factor, double strength) noexcept nogil:
        """The threshold of such a column, over that of one with a 1 for both."""
        return factor * strength if self.is_convex else sqrt(strength)
