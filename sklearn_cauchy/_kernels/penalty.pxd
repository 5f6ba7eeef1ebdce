cdef enum:
    CAUCHY_PENALTY
    HARD_PENALTY
    SOFT_PENALTY

# A coefficient w with the factor f costs lam * phi(f * w).
ctypedef struct Penalty:
    int kind
    double lam, gamma
    bint positive, prune

cdef double penalty_of(const Penalty* penalty, double w, double factor) noexcept nogil
cdef double penalty_change(
    const Penalty* penalty, double before, double after, double factor) noexcept nogil
cdef double total_penalty(
    const Penalty* penalty, const double* w, const Py_ssize_t* index,
    const double* factors, Py_ssize_t k) noexcept nogil
cdef void half_derivatives(
    const Penalty* penalty, double w, double factor, double* first, double* second
) noexcept nogil
cdef bint is_dense(const Penalty* penalty, double least_factor) noexcept nogil
cdef bint would_be_pruned(const Penalty* penalty, double w, double factor) noexcept nogil
cdef double dead_zone(const Penalty* penalty, double least_factor) noexcept nogil
cdef double best_value(
    const Penalty* penalty, double x, double factor, double current) noexcept nogil
