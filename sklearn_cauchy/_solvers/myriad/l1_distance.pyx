"""The scale of Cauchy samples, which for projected points is their l1 distance."""

import numpy as np

from cython cimport floating
from libc.math cimport M_PI, cos, exp, fabs, log

from ..._kernels.interrupt cimport Interrupt
from ..._kernels.vector cimport dot, largest_magnitude, sum_log1p_squares
from ..._objective.loss cimport Loss, fill_weights, named_loss

cdef Loss CAUCHY = named_loss("cauchy", 1.0)
# Blown up by this, every difference is so far above 1 that log1p is log.
cdef double MAGNIFICATION = 1e100
# Newton's steps in log(scale) are capped, and the cap shrinks so that they cannot cycle.
# The tolerance is far below the estimate's own error.
cdef double FIRST_MAX_STEP = 2, STEP_DECAY = 0.97, TOL = 1e-6
cdef Py_ssize_t MAX_STEPS = 100


def pairwise_scales(const floating[:, ::1] A, const floating[:, ::1] B, bint by_likelihood):
    cdef Py_ssize_t a, b, i, n_nonzero, k = A.shape[1]
    cdef double[:, ::1] out = np.zeros((A.shape[0], B.shape[0]))
    cdef double[::1] gap = np.empty(k), weights = np.empty(k), slopes = np.empty(k)
    cdef const double[::1] ones = np.ones(k)
    cdef double unit, scale, geometric_bias = cos(M_PI / (2 * k)) ** k
    cdef Interrupt interrupt = Interrupt()
    with nogil:
        for a in range(A.shape[0]):
            for b in range(B.shape[0]):
                interrupt.spend(30.0 * k)
                n_nonzero = 0
                for i in range(k):
                    gap[i] = 0.5 * A[a, i] - 0.5 * B[b, i]
                    n_nonzero += gap[i] != 0
                unit = largest_magnitude(&gap[0], k)
                if unit < 1e-305:
                    continue
                for i in range(k):
                    gap[i] *= 1 / unit
                # A gap that rounded to zero is left out, or it would zero the mean.
                scale = exp(
                    sum_log1p_squares(MAGNIFICATION, &gap[0], k) / (2 * n_nonzero)
                    - log(MAGNIFICATION)
                )
                if by_likelihood and 2 * n_nonzero > k:
                    scale = most_likely_scale(gap, scale, weights, slopes, ones)
                    scale *= 1 - 1.0 / k
                else:
                    scale *= geometric_bias
                out[a, b] = 2 * scale * unit
    return out.base


cdef double most_likely_scale(
    const double[::1] gap, double scale, double[::1] weights, double[::1] slopes,
    const double[::1] ones,
) noexcept nogil:
    """Newton's method in log(scale) on sum(weights) = k / 2."""
    cdef Py_ssize_t _, k = gap.shape[0]
    cdef double total, step, max_step = FIRST_MAX_STEP
    for _ in range(MAX_STEPS):
        fill_weights(CAUCHY, &gap[0], k, scale, &weights[0], &slopes[0])
        total = dot(&weights[0], &ones[0], k)
        step = (0.5 * k - total) / (total - dot(&slopes[0], &ones[0], k) + 1e-300)
        scale *= exp(min(max(step, -max_step), max_step))
        max_step *= STEP_DECAY
        if fabs(step) < TOL:
            break
    return scale
