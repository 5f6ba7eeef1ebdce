# Information criteria, in units of deviance (-2 log-likelihood).

from libc.math cimport log

cdef enum:
    # Stating a coefficient's value costs at least the logarithm of this, about what
    # Akaike's criterion charges.
    MIN_VALUE_PRECISION = 8
    # The best of p irrelevant columns gains about 2 log(p), and seldom this much more.
    CHANCE_MARGIN = 4


cdef inline double chance_gain(Py_ssize_t p) noexcept nogil:
    """The most that one of p irrelevant columns is likely to lower the deviance."""
    return 2 * log(p) + CHANCE_MARGIN


cdef inline double extended_bic(
    double deviance, double variance_ratio, Py_ssize_t k, double n, Py_ssize_t p
) noexcept nogil:
    """Compares supports of different sizes; smaller is better.

    `deviance` is taken at a scale corrected for the k fitted coefficients, and
    `variance_ratio` is the squared scale of the empty model over that one. A
    coefficient pays for its place among p columns, and for its value at the precision
    that the noise allows (as in minimum description length with a g-prior).
    """
    if k == 0:
        return deviance
    return deviance + k * (
        2 * log(p) + log(max(n * variance_ratio / k, <double>MIN_VALUE_PRECISION))
    )
