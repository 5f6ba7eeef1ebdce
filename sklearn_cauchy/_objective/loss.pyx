# cython: optimize.use_switch=False
"""The losses, each defined once.

A loss is a function of t = |residual| / (tuning * scale). Its ``rho`` is t**2 near zero,
``weight`` is psi(t) / t with psi = rho' / 2, and ``slope`` is psi'. They are chains of
``if`` and not a C switch, because compilers lift only those out of a loop.
"""

import numpy as np

from cython cimport floating
from libc.math cimport fabs, log1p

from .._kernels.pairs cimport part_size
from .._kernels.vector cimport sum_log1p_squares

cdef extern from "recompile.h" nogil:
    """
    RECOMPILE(weigh_rows, (int kind, const double *r, Py_ssize_t n, double to_t, double *w,
                           double *s), (kind, r, n, to_t, w, s))
    RECOMPILE(weigh_singles, (int kind, const float *r, Py_ssize_t n, float to_t, float *w,
                              float *s), (kind, r, n, to_t, w, s))
    """
    void vector_weigh_singles "SIMD(weigh_singles)"(
        int kind, const float* residual, Py_ssize_t n, float to_t, float* weights,
        float* slopes)
    void vector_weigh_rows "SIMD(weigh_rows)"(
        int kind, const double* residual, Py_ssize_t n, double to_t, double* weights,
        double* slopes)

cdef enum:
    SQUARED_ERROR
    CAUCHY
    HUBER
    BIWEIGHT

# name: (kind, tuning for 95% efficiency under Gaussian noise, whether psi redescends,
# that tuning for circular complex noise)
LOSSES = {
    "cauchy": (CAUCHY, 2.385, True, 1.802),
    "huber": (HUBER, 1.345, False, 1.061),
    "biweight": (BIWEIGHT, 4.685, True, 3.622),
    "squared_error": (SQUARED_ERROR, 1.0, False, 1.0),
}
# The mean biweight loss of a standard normal variable
GAUSSIAN_BIWEIGHT = 0.873699
# The same for the parts of a circular one, at the tuning for real data
CIRCULAR_BIWEIGHT = 0.913032


cdef inline double rho(int kind, double t) noexcept nogil:
    cdef double square = t * t
    if kind == CAUCHY:
        return log1p(square)
    if kind == HUBER:
        return square if t < 1 else 2 * t - 1
    if kind == BIWEIGHT:
        square = min(square, 1.0)
        return square * (1 - square + square * square / 3)
    return square


# The constants are typed, or single precision would be widened.
cdef inline floating weight(int kind, floating t) noexcept nogil:
    cdef floating zero = 0, one = 1, complement
    if kind == CAUCHY:
        return one / (one + t * t)
    if kind == HUBER:
        return one / max(t, one)
    if kind == BIWEIGHT:
        complement = max(one - t * t, zero)
        return complement * complement
    return one


cdef inline floating slope(int kind, floating t, floating w) noexcept nogil:
    cdef floating zero = 0, one = 1, four = 4
    if kind == CAUCHY:
        return w * (w + w - one)
    if kind == HUBER:
        return one if t < one else zero
    if kind == BIWEIGHT:
        return w + four * (w - max(one - t * t, zero))
    return one


cdef Loss named_loss(str name, object tuning, bint paired=False) except *:
    kind, real_tuning, _, complex_tuning = LOSSES[name]
    if tuning is None:
        tuning = complex_tuning if paired else real_tuning
    return Loss(kind, tuning, paired)


cdef bint is_robust(Loss loss) noexcept nogil:
    return loss.kind != SQUARED_ERROR


cdef void fill_weights(
    Loss loss, const double* residual, Py_ssize_t n, double scale,
    double* weights, double* slopes,
) noexcept nogil:
    cdef double to_t = 1 / (loss.tuning * scale), t, w
    cdef Py_ssize_t i
    if loss.paired:
        for i in range(0, n, 2):
            t = part_size(residual, i, 2) * to_t
            weights[i] = weights[i + 1] = w = weight(loss.kind, t)
            # The mean of the curvatures along the residual and across it
            slopes[i] = slopes[i + 1] = (slope(loss.kind, t, w) + w) / 2
    else:
        vector_weigh_rows(loss.kind, residual, n, to_t, weights, slopes)


cdef void weigh_rows "weigh_rows"(
    int kind, const double* residual, Py_ssize_t n, double to_t, double* weights,
    double* slopes,
) noexcept nogil:
    weigh_each(kind, residual, n, to_t, weights, slopes)


cdef void fill_single_weights(
    Loss loss, const float* residual, Py_ssize_t n, float* weights, float* slopes
) noexcept nogil:
    """For real residuals in scales."""
    vector_weigh_singles(loss.kind, residual, n, 1 / loss.tuning, weights, slopes)


cdef void weigh_singles "weigh_singles"(
    int kind, const float* residual, Py_ssize_t n, float to_t, float* weights, float* slopes
) noexcept nogil:
    weigh_each(kind, residual, n, to_t, weights, slopes)


cdef inline void weigh_each(
    int kind, const floating* residual, Py_ssize_t n, floating to_t, floating* weights,
    floating* slopes,
) noexcept nogil:
    cdef floating t, w
    cdef Py_ssize_t i
    for i in range(n):
        t = abs(residual[i]) * to_t
        weights[i] = w = weight(kind, t)
        slopes[i] = slope(kind, t, w)


cdef double total_rho(
    Loss loss, const double* residual, const double* frequency, Py_ssize_t n,
    double scale,
) noexcept nogil:
    """The loss in units of squared residuals. A NULL frequency counts each row once."""
    cdef double width = loss.tuning * scale, to_t = 1 / width, total = 0, term
    cdef Py_ssize_t i
    if loss.paired:
        for i in range(0, n, 2):
            term = 2 * rho(loss.kind, part_size(residual, i, 2) * to_t)
            total += term if frequency == NULL else frequency[i] * term
        return width * width * total
    if loss.kind == CAUCHY and frequency == NULL:
        total = sum_log1p_squares(to_t, residual, n)
        # A product of terms so near to 1 has lost their digits.
        if total > 1e-4 * n:
            return width * width * total
        total = 0
    for i in range(n):
        term = rho(loss.kind, fabs(residual[i]) * to_t)
        total += term if frequency == NULL else frequency[i] * term
    return width * width * total


cdef double rho_change(
    Loss loss, const double* before, const double* after, const double* frequency,
    Py_ssize_t n, double scale,
) noexcept nogil:
    """total_rho(after) - total_rho(before), which one huge residual cannot drown."""
    cdef double width = loss.tuning * scale, to_t = 1 / width, total = 0, term
    cdef Py_ssize_t i
    if loss.kind == CAUCHY:
        return (
            total_rho(loss, after, frequency, n, scale)
            - total_rho(loss, before, frequency, n, scale)
        )
    for i in range(n):
        term = rho(loss.kind, part_size(after, i, 1 + loss.paired) * to_t)
        term -= rho(loss.kind, part_size(before, i, 1 + loss.paired) * to_t)
        total += term if frequency == NULL else frequency[i] * term
    return width * width * total


def row_losses(const double[::1] residual, str name):
    """The named loss of each residual at scale 1, in units of their squares."""
    cdef Loss loss = named_loss(name, None)
    cdef double[::1] out = np.empty(residual.shape[0])
    cdef Py_ssize_t i
    for i in range(residual.shape[0]):
        out[i] = loss.tuning ** 2 * rho(loss.kind, fabs(residual[i]) / loss.tuning)
    return out.base


def weights_and_slopes(residual, str name, tuning=None):
    """The named loss's weight and psi' at each residual, real or complex, at scale 1."""
    cdef Loss loss = named_loss(name, tuning, np.iscomplexobj(residual))
    flat = np.ascontiguousarray(residual, complex if loss.paired else float).ravel()
    cdef const double[::1] parts = flat.view(float)
    cdef double[:, ::1] out = np.empty((2, parts.shape[0]))
    with nogil:
        fill_weights(loss, &parts[0], parts.shape[0], 1, &out[0, 0], &out[1, 0])
    return tuple(out.base[:, :: 1 + loss.paired].reshape(2, *residual.shape))
