# Information criteria, in units of deviance (-2 log-likelihood).

from libc.math cimport lgamma, log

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
    double deviance, double variance_ratio, Py_ssize_t k, double n, Py_ssize_t p, int n_parts
) noexcept nogil:
    """Compares supports of different sizes; smaller is better.

    `deviance` is taken at a scale corrected for the k fitted coefficients, and
    `variance_ratio` is the squared scale of the empty model over that one. A
    coefficient pays for its place among p columns, and for its value at the precision
    that the noise allows (as in minimum description length with a g-prior).
    The parts of a complex one share a place.
    """
    if k == 0:
        return deviance
    return deviance + k * (
        2 * log(p // n_parts) / n_parts
        + log(max(n * variance_ratio / k, <double>MIN_VALUE_PRECISION))
    )


cdef inline double log_choices(double p, double k) noexcept nogil:
    """The logarithm of the number of ways to choose k of p columns."""
    return lgamma(p + 1) - lgamma(k + 1) - lgamma(p - k + 1)


cdef inline double joint_discount(
    Py_ssize_t smaller, Py_ssize_t larger, Py_ssize_t n_rows, Py_ssize_t p, int n_parts
) noexcept nogil:
    """What extended_bic() overcharges a support for the columns it has beyond another's.

    That criterion prices columns one by one, which keeps a stray one out. Several are
    named at once, by their number and which they are, and all the columns cost next to nothing.
    With more columns than rows, large sets fit by chance, and get no discount.
    """
    cdef Py_ssize_t added = (larger - smaller) // n_parts
    if added < 2 or p >= n_rows - 1:
        return 0
    smaller, p = smaller // n_parts, p // n_parts
    return 2 * (
        (added - 1) * log(p) + log(p - smaller) - log(added) - log_choices(p - smaller, added)
    )
