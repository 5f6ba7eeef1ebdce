"""Whether residuals call for the Cauchy loss or for least squares.

For residuals u in scales, the mean has the influence function u, here winsorised at CERTAIN,
and the Cauchy estimate of location has psi(u) / mean(psi'). Their difference

    d = u - psi(u) / mean(psi')

has the mean 0 under symmetric noise. Otherwise its mean is the bias of a Cauchy fit, and the
*skew* is that mean in standard errors. The tails are *heavy* if the Cauchy estimate has clearly
the smaller variance, or if some residual is certainly an outlier.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from .loss cimport Loss, fill_weights, named_loss
from .outliers cimport CERTAIN

cdef Loss REAL = named_loss("cauchy", None), PAIRED = named_loss("cauchy", None, True)
# The mean has 0.95 times the Cauchy estimate's variance under Gaussian noise, and 1.2 times
# under Student's t with five degrees of freedom.
cdef double HEAVY_RATIO = 1.1
# However many rows show it, a small bias costs no accuracy. So its standard error counts as at
# least this many scales.
cdef double LEAST_ERROR = 0.01


cdef void describe_tails(
    const double* residual, const double* frequency, Py_ssize_t n, double scale, bint paired,
    bint is_shrunk, double* weights, double* slopes, double* skew, double* is_heavy,
) noexcept nogil:
    """`weights` and `slopes` are scratch space. Complex residuals have no skew. Those of a fit
    that `is_shrunk` hold much of the signal, so only a certain outlier tells of the noise."""
    cdef Py_ssize_t i
    cdef double u, d, count, to_scales = 1 / scale, largest = 0
    cdef double total = 0, slope = 0, bias = 0, doubt = 0, plain = 0, robust = 0
    fill_weights(PAIRED if paired else REAL, residual, n, scale, weights, slopes)
    for i in range(n):
        total += frequency[i]
        slope += frequency[i] * slopes[i]
    slope = total / max(slope, 0.1 * total)
    for i in range(n):
        u, count = residual[i] * to_scales, frequency[i]
        largest, d = max(largest, fabs(u)), u * weights[i] * slope
        u = min(max(u, -<double>CERTAIN), <double>CERTAIN)
        plain += count * u * u
        robust += count * d * d
        bias += count * (u - d)
        doubt += count * (u - d) * (u - d)
    is_heavy[0] = not ((is_shrunk or plain <= HEAVY_RATIO * robust) and largest <= CERTAIN)
    doubt = max(doubt - bias * bias / total, (LEAST_ERROR * total) ** 2)
    skew[0] = 0 if paired else fabs(bias) / sqrt(doubt)


def tails_of(const double[::1] errors, const double[::1] frequency, double scale, bint paired):
    """The skew, and whether the tails are heavy."""
    cdef double[:, ::1] work = np.empty((2, errors.shape[0]))
    cdef double skew, is_heavy
    describe_tails(
        &errors[0], &frequency[0], errors.shape[0], scale, paired, False, &work[0, 0],
        &work[1, 0], &skew, &is_heavy,
    )
    return skew, bool(is_heavy)
