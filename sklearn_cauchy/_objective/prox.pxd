cdef extern from "cubic.h" nogil:
    enum: SERIES_TERMS

    ctypedef struct Cubic "cauchy_cubic":
        double unit, to_unit, lam, gamma_squared, split, small_limit, large_limit
        double series_limit
        double series[SERIES_TERMS]

cdef void cauchy_roots(
    const Cubic* cubic, const double* x, double* out, Py_ssize_t n) noexcept nogil
cdef Cubic largest_root_rule(double lam, double gamma) noexcept nogil
cdef Cubic rule_for_many(double lam, double gamma, bint largest) noexcept nogil
cdef double small_root(Cubic cubic, double x) noexcept nogil
cdef double log_penalty(double z, double gamma) noexcept nogil
