"""Sums up a fit's left-out errors in a few numbers, from which intervals can be read.

The spread of the errors is a line in the prediction. Their quotients by it are counted in
bins, which keeps their skew, and takes the same room for any number of rows.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from .outliers cimport FLAGGED, GROSS

cpdef enum:
    # The places in a calibration. The spread is LEVEL * max(1 + SLOPE * (prediction - CENTRE),
    # LEAST_SPREAD). COUNT is the effective number of rows, and the quotients lie between
    # LOWEST and HIGHEST. The bins' shares follow, and then the range of the predictions.
    CENTRE, LEVEL, SLOPE, COUNT, LOWEST, HIGHEST, FIRST_BIN
cpdef enum:
    N_BINS = 64
    # Bins are even in quotient / (abs(quotient) + BIN_KNEE), which is finest near this size.
    BIN_KNEE = 3
# No row's spread is less than this share of the mean, where the line would cross zero.
LEAST_SPREAD = 0.25
cdef double LEAST = LEAST_SPREAD
# Residuals with less than this share of their errors say nothing, and y itself stands in.
cdef double LEAST_FREE_SHARE = 1e-6
# A long tail is admitted over this many passes, each of which widens the limit for the next.
cdef Py_ssize_t N_PASSES = 5
# Errors up to this many times the last limit count in the quantiles, though not in the limit.
# They are the end of a real tail far more often than the beginning of gross errors.
cdef double TAIL_END = 1.5
# A floor or a ceiling holds at least this share of the sound rows, and so many.
cdef double TIED_SHARE = 0.1, FEWEST_TIED = 5


def left_out_errors(
    const double[:, :] fitted, const double[:, :] targets, const double[:] freedom,
    double share, const double[:, :] weights, const double[:, :] left_out,
):
    """For each target, in rows, on that `share` of the rows of fits with so many degrees of
    `freedom`. They are a fit's `left_out` errors if it has any, and else its residuals,
    enlarged as in generalised cross-validation. The last two arguments may be None."""
    cdef Py_ssize_t t, i, n = targets.shape[1], n_used
    cdef double[:, ::1] errors = np.empty((targets.shape[0], n))
    cdef double free, mean
    cdef bint is_held_out
    with nogil:
        for t in range(targets.shape[0]):
            n_used, is_held_out, mean = n, False, 0
            for i in range(0 if weights is None else n):
                n_used -= weights[t, i] == 0
            for i in range(0 if left_out is None else n):
                is_held_out |= isfinite(left_out[t, i])
            free = 1 - share * freedom[t] / max(n_used, 1)
            for i in range(0 if free > LEAST_FREE_SHARE else n):
                mean += targets[t, i] / n_used if weights is None or weights[t, i] > 0 else 0
            for i in range(n):
                if is_held_out and isfinite(left_out[t, i]):
                    errors[t, i] = left_out[t, i]
                elif is_held_out:
                    errors[t, i] = NAN
                    if weights is not None and weights[t, i] == 0:
                        errors[t, i] = targets[t, i] - fitted[t, i]
                elif free > LEAST_FREE_SHARE:
                    errors[t, i] = (targets[t, i] - fitted[t, i]) * (1 / free)
                else:
                    errors[t, i] = sqrt(2) * (targets[t, i] - mean)
    return errors.base


def calibrate(
    const double[:, :] predictions, const double[:, :] left_out, const double[::1] frequency,
    const double[:, :] weights, const unsigned char[:, :] outliers, const double[::1] gains,
):
    """One calibration for each target, in rows. The last three arguments may be None."""
    cdef Py_ssize_t t, i, n = left_out.shape[1]
    cdef double[:, ::1] out = np.zeros((left_out.shape[0], FIRST_BIN + N_BINS + 2))
    cdef double[:, ::1] work = np.empty((4, n))
    cdef double* fitted = &work[0, 0]
    cdef double* errors = &work[1, 0]
    cdef double limit, least, most
    cdef bint is_weighted
    with nogil:
        for t in range(left_out.shape[0]):
            is_weighted, limit, least, most = False, 0, INFINITY, -INFINITY
            for i in range(0 if weights is None else n):
                is_weighted |= (weights[t, i] > 0) & (weights[t, i] < 1)
            for i in range(n):
                fitted[i], errors[i] = predictions[t, i], left_out[t, i]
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
            for i in range(n):
                if work[2, i] > 0:
                    least, most = min(least, fitted[i]), max(most, fitted[i])
            out[t, FIRST_BIN + N_BINS], out[t, FIRST_BIN + N_BINS + 1] = least, most
    return out.base


def plain_limits(
    const floating[:, :] targets, const double[:] frequency, const unsigned char[:, :] outliers
):
    """Each target's floor and ceiling, or infinities. One is a value at which many sound rows
    end, or else zero, if they all have one sign and come within a standard deviation of it.
    The last two arguments may be None."""
    cdef double[:, ::1] limits = np.empty((targets.shape[0], 2))
    cdef Py_ssize_t t, i, side
    cdef double value, weight, total, mean, squares, sign
    cdef double ends[2]
    cdef double tied[2]
    with nogil:
        for t in range(targets.shape[0]):
            ends[0], ends[1] = INFINITY, -INFINITY
            total = mean = squares = tied[0] = tied[1] = 0
            for i in range(targets.shape[1]):
                value, weight = targets[t, i], 1 if frequency is None else frequency[i]
                if weight == 0 or (outliers is not None and outliers[t, i]):
                    continue
                total += weight
                mean += weight * value
                squares += weight * value * value
                if value <= ends[0]:
                    ends[0], tied[0] = value, (value == ends[0]) * tied[0] + weight
                if value >= ends[1]:
                    ends[1], tied[1] = value, (value == ends[1]) * tied[1] + weight
            for side in range(2):
                sign = 1 - 2 * side
                limits[t, side] = -sign * INFINITY
                if tied[side] >= total * max(TIED_SHARE, FEWEST_TIED / targets.shape[1]):
                    limits[t, side] = ends[side]
                elif 0 <= sign * ends[side] < sqrt(squares / total - (mean / total) ** 2):
                    limits[t, side] = 0
    return limits.base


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
