"""Sums up a fit's left-out errors in a few numbers, from which intervals can be read.

The spread of the errors is a line in the prediction. Their quotients by it are counted in
bins, which keeps their skew, and takes the same room for any number of rows.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from .outliers cimport FLAGGED, GROSS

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
# However much a fit has absorbed, this share of a row's error counts as left in its residual.
cdef double LEAST_FREE_SHARE = 1e-6
# A long tail is admitted over this many passes, each of which widens the limit for the next.
cdef Py_ssize_t N_PASSES = 5
# Errors up to this many times the last limit count in the quantiles, though not in the limit.
# They are the end of a real tail far more often than the beginning of gross errors.
cdef double TAIL_END = 1.5


def calibrate(
    const double[:, :] products, const double[:] intercepts, const double[:, :] targets,
    const double[:] freedom, const double[::1] frequency, double share,
    const double[:, :] weights, const unsigned char[:, :] outliers,
    const double[:, :] left_out, const double[::1] gains,
):
    """One calibration for each target, in rows, from that `share` of the fits' rows.

    The fits are products + intercepts, with so many degrees of `freedom`. The last four
    arguments may be None. A fit's `left_out` errors, if any, take the place of its residuals.
    """
    cdef Py_ssize_t t, i, n = targets.shape[1], n_used
    cdef double[:, ::1] out = np.zeros((targets.shape[0], FIRST_BIN + N_BINS))
    cdef double[:, ::1] work = np.empty((4, n))
    cdef double* fitted = &work[0, 0]
    cdef double* errors = &work[1, 0]
    cdef double factor, limit
    cdef bint is_weighted, is_held_out
    with nogil:
        for t in range(targets.shape[0]):
            n_used, is_weighted, is_held_out, limit = n, False, False, 0
            for i in range(0 if weights is None else n):
                n_used -= weights[t, i] == 0
                is_weighted |= (weights[t, i] > 0) & (weights[t, i] < 1)
            for i in range(0 if left_out is None else n):
                is_held_out |= isfinite(left_out[t, i])
            # As in generalised cross-validation
            factor = 1 / max(1 - share * freedom[t] / max(n_used, 1), LEAST_FREE_SHARE)
            for i in range(n):
                fitted[i] = products[t, i] + intercepts[t]
                errors[i] = factor * (targets[t, i] - fitted[i])
                if is_held_out:
                    errors[i] = left_out[t, i]
                if weights is not None and weights[t, i] == 0:
                    errors[i] = NAN
                elif is_weighted and not outliers[t, i] and fabs(errors[i]) > limit:
                    limit = fabs(errors[i])
            # Least squares on the rows that a screen has kept has no gross ones left.
            limit = limit * GROSS / FLAGGED if is_weighted else INFINITY
            if gains is not None:
                for i in range(n):
                    fitted[i] /= gains[i]
                    errors[i] = errors[i] / gains[i] if fabs(errors[i]) <= limit else NAN
                limit = INFINITY
            calibrate_one(
                fitted, errors, &frequency[0], n, limit, &work[2, 0], &work[3, 0], &out[t, 0]
            )
    return out.base


cdef void calibrate_one(
    const double* fitted, const double* errors, const double* frequency, Py_ssize_t n,
    double first_limit, double* weights, double* quotients, double* out,
) noexcept nogil:
    """An error that is NaN does not count. Nor does a gross one, under a finite limit."""
    cdef Py_ssize_t i, _
    cdef double limit = min(first_limit, 1e300), total, squares, place, lowest = 0, highest = 0
    cdef double centre, level, slope
    cdef bint is_same
    for i in range(n):
        weights[i] = frequency[i] if fabs(errors[i]) <= limit else 0
    if not fit_spread(fitted, errors, weights, n, out):
        return
    centre, level, slope = out[<int>CENTRE], out[<int>LEVEL], out[<int>SLOPE]
    for i in range(n):
        quotients[i] = errors[i] / (level * max(1 + slope * (fitted[i] - centre), LEAST))
    total = squares = 0
    for i in range(n):
        if weights[i] > 0:
            total += weights[i]
            squares += weights[i] * quotients[i] * quotients[i]
    for _ in range(N_PASSES if first_limit < INFINITY else 0):
        limit, is_same = GROSS * sqrt(squares / total), True
        for i in range(n):
            if weights[i] == 0 and fabs(quotients[i]) <= limit:
                weights[i], is_same = frequency[i], False
                total += weights[i]
                squares += weights[i] * quotients[i] * quotients[i]
        if is_same:
            break
    total = squares = 0
    for i in range(n):
        if weights[i] > 0 or fabs(quotients[i]) <= TAIL_END * limit:
            place = quotients[i] / (fabs(quotients[i]) + BIN_KNEE)
            place = min(max((place + 1) * (N_BINS / 2.0), 0.0), N_BINS - 1.0)
            out[FIRST_BIN + <Py_ssize_t>place] += frequency[i]
            lowest, highest = min(lowest, quotients[i]), max(highest, quotients[i])
            total += frequency[i]
            squares += frequency[i] * frequency[i]
    out[<int>LOWEST], out[<int>HIGHEST] = lowest, highest
    out[<int>COUNT] = total * total / squares


cdef bint fit_spread(
    const double* fitted, const double* errors, const double* weights, Py_ssize_t n, double* out
) noexcept nogil:
    """Least squares of the errors' sizes on the predictions, with a slope that is shrunk by as
    much as chance could give. False if no row counts."""
    cdef Py_ssize_t i
    cdef double total = 0, centre = 0, level = 0, reach = 0, along, pull, to_reach, to_level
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
    to_reach, to_level = 1 / reach, 1 / level
    for i in range(n):
        if weights[i] > 0:
            along = (fitted[i] - centre) * to_reach
            pull = weights[i] * along * (fabs(errors[i]) * to_level - 1)
            squares += weights[i] * along * along
            pulls += pull
            doubt += pull * pull
    out[<int>CENTRE], out[<int>LEVEL], out[<int>SLOPE] = centre, level, 0
    if pulls * pulls > doubt and squares > 1e-24 * total:
        out[<int>SLOPE] = (pulls - doubt / pulls) / squares / reach
    return True
