cdef void describe_tails(
    const double* residual, const double* frequency, Py_ssize_t n, double scale, bint paired,
    bint is_shrunk, double* weights, double* slopes, double* skew, double* is_heavy,
) noexcept nogil
