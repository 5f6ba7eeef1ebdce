"""Sums up a fit's left-out errors in a few numbers, from which intervals can be read.

The spread of the errors is a line in the prediction. Their quotients by it are counted in
bins, which keeps their skew, and takes the same room for any number of rows.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from .outliers cimport GROSS

cpdef enum:
    # The places in a calibration. The spread is LEVEL * max(1 + SLOPE * (prediction - CENTRE),
    # LEAST_SPREAD). COUNT is the effective number of rows, and the quotients lie between
    # LOWEST and HIGHEST. The bins' shares follow.
    CENTRE, LEVEL, SLOPE, COUNT, LOWEST, HIGHEST, FIRST_BIN
cpdef enum:
    N_BINS = 64
    # Bins are even in quotient / (abs(quotient) + BIN_KNEE), which is finest near this size.
    BIN_KNEE = 3
# No row's spread is less than this share of the mean, where the line would cross zero.
LEAST_SPREAD = 0.25
cdef double LEAST = LEAST_SPREAD
# A long tail is admitted over this many passes, each of which widens the limit for the next.
cdef Py_ssize_t N_PASSES = 3


def calibrate(
    const double[:, ::1] fitted, const double[:, ::1] errors, const double[::1] frequency,
    const double[::1] scales,
):
    """One calibration for each target, in rows. An error that is NaN does not count. Nor does
    a gross one, beginning from the target's robust scale unless that is infinite."""
    cdef Py_ssize_t target, n = errors.shape[1]
    cdef double[:, ::1] out = np.zeros((errors.shape[0], FIRST_BIN + N_BINS))
    cdef double[::1] weights = np.empty(n), quotients = np.empty(n)
    with nogil:
        for target in range(errors.shape[0]):
            calibrate_one(
                &fitted[target, 0], &errors[target, 0], &frequency[0], n, scales[target],
                &weights[0], &quotients[0], &out[target, 0],
            )
    return out.base


cdef void calibrate_one(
    const double* fitted, const double* errors, const double* frequency, Py_ssize_t n,
    double scale, double* weights, double* quotients, double* out,
) noexcept nogil:
    cdef Py_ssize_t i, _
    cdef double limit = GROSS * scale, total, squares, place, centre, level, slope
    cdef bint is_same
    for i in range(n):
        weights[i] = frequency[i] if fabs(errors[i]) <= limit and isfinite(errors[i]) else 0
    for _ in range(N_PASSES):
        if not fit_spread(fitted, errors, weights, n, out):
            return
        centre, level, slope = out[<int>CENTRE], out[<int>LEVEL], out[<int>SLOPE]
        total = squares = 0
        for i in range(n):
            quotients[i] = errors[i] / (level * max(1 + slope * (fitted[i] - centre), LEAST))
            if weights[i] > 0:
                total += weights[i]
                squares += weights[i] * quotients[i] * quotients[i]
        limit, is_same = GROSS * sqrt(squares / total), True
        for i in range(n if scale < INFINITY else 0):
            if weights[i] == 0 and fabs(quotients[i]) <= limit:
                weights[i], is_same = frequency[i], False
        if is_same:
            break
    total = squares = 0
    for i in range(n):
        if weights[i] > 0:
            place = quotients[i] / (fabs(quotients[i]) + BIN_KNEE)
            place = min(max((place + 1) * (N_BINS / 2.0), 0.0), N_BINS - 1.0)
            out[FIRST_BIN + <Py_ssize_t>place] += weights[i]
            out[<int>LOWEST] = min(out[<int>LOWEST], quotients[i])
            out[<int>HIGHEST] = max(out[<int>HIGHEST], quotients[i])
            total += weights[i]
            squares += weights[i] * weights[i]
    out[<int>COUNT] = total * total / squares


cdef bint fit_spread(
    const double* fitted, const double* errors, const double* weights, Py_ssize_t n, double* out
) noexcept nogil:
    """Least squares of the errors' sizes on the predictions, with a slope that is shrunk by as
    much as chance could give. False if no row counts."""
    cdef Py_ssize_t i
    cdef double total = 0, centre = 0, level = 0, reach = 0, along, pull
    cdef double squares = 0, pulls = 0, doubt = 0
    for i in range(n):
        if weights[i] > 0:
            total += weights[i]
            centre += weights[i] * fitted[i]
            level += weights[i] * fabs(errors[i])
            reach = max(reach, fabs(fitted[i]))
    if not (total > 0 and isfinite(centre) and isfinite(level)):
        return False
    centre, level, reach = centre / total, level / total + 1e-300, reach + 1e-300
    for i in range(n):
        if weights[i] > 0:
            along = (fitted[i] - centre) / reach
            pull = weights[i] * along * (fabs(errors[i]) / level - 1)
            squares += weights[i] * along * along
            pulls += pull
            doubt += pull * pull
    out[<int>CENTRE], out[<int>LEVEL], out[<int>SLOPE] = centre, level, 0
    if pulls * pulls > doubt and squares > 1e-24 * total:
        out[<int>SLOPE] = (pulls - doubt / pulls) / squares / reach
    return True
