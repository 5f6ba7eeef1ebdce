from libc.math cimport log


cdef inline double extended_bic(
    double deviance, double variance_ratio, Py_ssize_t k, double n, Py_ssize_t p
) noexcept nogil:
    """Compares supports of different sizes; smaller is better.

    `deviance` is -2 log-likelihood, at a scale corrected for the k fitted coefficients,
    and `variance_ratio` is the squared scale of the empty model over that one. A
    coefficient pays for its place among p columns, and for its value at the precision
    that the noise allows (as in minimum description length with a g-prior).
    """
    if k == 0:
        return deviance
    return deviance + k * (2 * log(p) + log(max(n * variance_ratio / k, 8.0)))
