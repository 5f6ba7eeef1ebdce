"""The M-scale that an S-estimate minimises (Rousseeuw and Yohai, 1984)."""

from libc.math cimport fabs, sqrt

from .._kernels.pairs cimport part_size
from .loss cimport named_loss

# At these tunings the biweight loss of Gaussian errors averages half its maximum, so that
# half of the rows may be wrong.
cdef Loss REAL = named_loss("biweight", 1.54764)
cdef Loss CIRCULAR = named_loss("biweight", 1.8815, True)
# Each step takes about half off the error. Under an exact fit it falls for ever.
cdef Py_ssize_t MAX_STEPS = 200


cdef Loss s_loss(int n_parts) noexcept nogil:
    return REAL if n_parts == 1 else CIRCULAR


cdef double m_scale(
    const double* residual, const double* counts, Py_ssize_t n, int n_parts, double n_fitted,
    double scale, double floor, double tol,
) noexcept nogil:
    """The scale at which the rows' losses add up to half the degrees of freedom, from that
    guess. `counts` may be NULL."""
    cdef Py_ssize_t _, i
    cdef double to_t, total, lost, count, left, factor
    for _ in range(MAX_STEPS):
        scale = max(scale, floor)
        to_t, total, lost = 1 / (s_loss(n_parts).tuning * scale), 0, 0
        for i in range(n):
            count = 1 if counts == NULL else counts[i]
            left = max(1 - (part_size(residual, i, n_parts) * to_t) ** 2, 0.0)
            total += count
            lost += count * (1 - left * left * left)
        factor = sqrt(2 * lost / max(total - n_fitted, 0.5))
        scale *= factor
        if fabs(factor - 1) < tol or scale < floor:
            break
    return max(scale, floor)
