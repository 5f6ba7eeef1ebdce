"""What a tie in y is, and what follows from one.

A tie is a value v that over a fifth of the rows T have: zeros, a ceiling, a class, a stuck
sensor. A constant fits those rows exactly, so they are no evidence of low noise. The scale of
the residuals r is therefore at least

    1.4826 max(median of |r_i| outside T, median over T of how far the fit runs past v),

and, if y has only a few values a step d apart, at least sqrt(mean of min(|r_i|, d)^2).

If T is the majority, a fit of k of the p columns must also explain the other rows. With R the
correlation of y and the fitted values, both clipped at FLAGGED scales from v, it needs

    -n log(1 - R^2) > k + 3 sqrt(2 k) + 2 log(p choose k) + CHANCE_MARGIN.

Otherwise the other rows are outliers, and the answer is v.
"""

from libc.math cimport INFINITY, fabs, hypot, log, sqrt

from .._kernels.pairs cimport part_size
from .._kernels.selection cimport split_value
from .._kernels.vector cimport any_near
from .criterion cimport CHANCE_MARGIN
from .outliers cimport CERTAIN, FLAGGED

# The scale covers half of the untied rows. If the fit then explains nothing, outliers may be
# hiding the signal among them, so a quarter is tried. Or most of them lie just off the tie
# and make the rest look like outliers, so nearly all are.
cdef double[3] COVERED = [0.5, 0.25, 0.85]
# That last scale takes in outliers too, so its fit must explain this much.
cdef double WIDE_R_SQUARED = 0.3
# Any fit must gain this many standard deviations more than irrelevant columns would, which
# those do about once in a thousand tables.
cdef double CHANCE_DEVIATIONS = 3


cdef inline double distance(const double* x, const double* other, int n_parts) noexcept nogil:
    return fabs(x[0] - other[0]) if n_parts == 1 else hypot(x[0] - other[0], x[1] - other[1])


cdef inline double count_of(const Tie* tie, Py_ssize_t i) noexcept nogil:
    return 1 if tie.counts == NULL else tie.counts[i]


cdef bint may_tie(const Tie* tie, const double* y, double tolerance) noexcept nogil:
    """On a ring of rows that count alike, two of a tie's lie within SLOTS of each other."""
    cdef Py_ssize_t gap, n = tie.n
    cdef double near = 2.5 * tolerance + 1e-300
    if tie.counts != NULL or tie.n_parts == 2 or n <= SLOTS:
        return True
    for gap in range(1, SLOTS + 1):
        if any_near(y, y + gap, near, n - gap) or any_near(y, y + n - gap, near, gap):
            return True
    return False


cdef void find_tie(Tie* tie, const double* y, double tolerance) noexcept nogil:
    """The candidates come from one pass of Misra and Gries's count of frequent items."""
    cdef const double* candidates[SLOTS]
    cdef double counts[SLOTS]
    cdef const double* best = y
    cdef double count, least, shared = 0
    cdef Py_ssize_t row, slot, emptiest
    cdef int n_parts = tie.n_parts
    for slot in range(SLOTS):
        candidates[slot], counts[slot] = y, 0
    for row in range(tie.n // n_parts if may_tie(tie, y, tolerance) else 0):
        count, emptiest = count_of(tie, n_parts * row), 0
        for slot in range(SLOTS):
            if distance(y + n_parts * row, candidates[slot], n_parts) <= tolerance:
                counts[slot] += count
                break
            if counts[slot] < counts[emptiest]:
                emptiest = slot
        else:
            least = min(counts[emptiest], count)
            for slot in range(SLOTS):
                counts[slot] -= least
            if count > least:
                candidates[emptiest], counts[emptiest] = y + n_parts * row, count - least
    tie.y, tie.tolerance, tie.weight, tie.attempt = y, tolerance, 0, 0
    # Among very few rows, a single one would have the share of a tie.
    least = max(tie.total / (SLOTS + 1), 1.5 * n_parts) * (1 + 1e-9)
    for slot in range(SLOTS):
        count = 0
        for row in range(tie.n // n_parts if counts[slot] > 0 else 0):
            if distance(y + n_parts * row, candidates[slot], n_parts) <= tolerance:
                count += n_parts * count_of(tie, n_parts * row)
        shared += count if count > 1.5 * n_parts else 0
        # Of two groups as large as each other, the lower wins in any order of rows.
        if count > least and count > tie.weight * (
            1 - 1e-9 if candidates[slot][0] < best[0] else 1 + 1e-9
        ):
            best, tie.weight = candidates[slot], count
    tie.value[0], tie.value[1] = best[0], best[n_parts - 1]
    if tie.weight >= tie.total * (1 - 1e-12):
        tie.weight = 0  # a constant target, which is an exact fit
    tie.step = 0
    if tie.weight > 0:
        find_side(tie)
        if shared - tie.weight > (tie.total - tie.weight) / 2:
            tie.step = untied_distance(tie, 0.5)


cdef double untied_distance(const Tie* tie, double share) noexcept nogil:
    """A quantile of how far the other values of y lie from the tie."""
    cdef Py_ssize_t i
    for i in range(tie.n):
        tie.values[i] = distance(tie.y + (i & -tie.n_parts), tie.value, tie.n_parts)
    return quantile_among(tie, False, share)


cdef void find_side(Tie* tie) noexcept nogil:
    """By a vote of the untied rows."""
    cdef Py_ssize_t i
    cdef int n_parts = tie.n_parts
    cdef double length
    tie.side[0] = tie.side[1] = 0
    for i in range(tie.n):
        if not is_tied(tie, i):
            tie.side[i % n_parts] += count_of(tie, i) * (
                tie.value[i % n_parts] - tie.y[i]
            ) / distance(tie.y + i - i % n_parts, tie.value, n_parts)
    length = hypot(tie.side[0], tie.side[1])
    if length > 1e-9 * tie.total:
        tie.side[0], tie.side[1] = tie.side[0] / length, tie.side[1] / length
    else:
        tie.side[0], tie.side[1] = 1, 0


cdef bint is_tied(const Tie* tie, Py_ssize_t i) noexcept nogil:
    return distance(tie.y + (i & -tie.n_parts), tie.value, tie.n_parts) <= tie.tolerance


cdef bint is_majority(const Tie* tie) noexcept nogil:
    return tie.weight > tie.total / 2


cdef double tie_bound(const Tie* tie, const double* residual) noexcept nogil:
    """That of the untied rows' residuals; 0 if there is no tie.

    Where the fit runs on past the tie, as it does at a floor or a ceiling, the tied rows are
    no outliers either, and the scale also covers how far it runs. A stuck sensor's rows lie
    on both sides of the fit or short of the tie, and may be rejected.

    If y has only a few values, a fit can pass through most rows of each by chance. To miss by
    one step is then ordinary noise, and the scale covers its root mean square.
    """
    cdef Py_ssize_t i
    cdef double untied, squares = 0
    if tie.weight == 0:
        return 0
    for i in range(tie.n):
        tie.values[i] = part_size(residual, i, tie.n_parts)
        if tie.step > 0:
            squares += count_of(tie, i) * min(tie.values[i] / tie.step, 1.0) ** 2
    untied = quantile_among(tie, False, COVERED[tie.attempt])
    for i in range(tie.n):
        tie.values[i] = -tie.side[0] * residual[i] if tie.n_parts == 1 else -sqrt(0.5) * (
            tie.side[0] * residual[i & ~1] + tie.side[1] * residual[i | 1]
        )
    return max(
        tie.to_sigma * max(untied, quantile_among(tie, True, 0.5)),
        tie.step * sqrt(squares / tie.total),
    )


cdef double quantile_among(const Tie* tie, bint tied, double share) noexcept nogil:
    """A low quantile of tie.values, over the tied or the other rows."""
    cdef Py_ssize_t i, count = 0
    cdef double total = 0
    for i in range(tie.n):
        if is_tied(tie, i) == tied:
            tie.values[count] = tie.values[i]
            if tie.counts != NULL:
                tie.value_counts[count] = tie.counts[i]
            total += count_of(tie, i)
            count += 1
    return split_value(
        tie.values, NULL if tie.counts == NULL else tie.value_counts, count,
        total * (share - 1e-7),
    )


cdef bint next_attempt(Tie* tie) noexcept nogil:
    """Go on to the next share of COVERED; False, and no tie, after the last."""
    tie.attempt += 1
    if tie.attempt == 3:
        tie.weight = 0
    return tie.weight > 0


cdef bint explains_untied_rows(
    const Tie* tie, const double* residual, double n_fitted, double log_choices
) noexcept nogil:
    """Whether a fit, which was picked from exp(log_choices), goes with y by more than chance.

    That is judged by their correlation, which a fit that is shrunk or off-centre keeps.
    Values far from the tie may be outliers or strong effects, so it is taken once without
    them, and once with them clipped.
    """
    cdef double scale = tie.to_sigma * untied_distance(tie, COVERED[tie.attempt])
    cdef double r_squared = max(
        squared_correlation(tie, residual, scale, CERTAIN * scale),
        squared_correlation(tie, residual, scale, INFINITY),
    )
    if tie.attempt == 2 and r_squared < WIDE_R_SQUARED:
        return False
    # The parts of a complex y need not be independent, and may be no more than one number.
    return -tie.total * log(max(1 - r_squared, 1e-300)) > n_fitted + tie.n_parts * (
        CHANCE_DEVIATIONS * sqrt(2 * n_fitted / tie.n_parts) + CHANCE_MARGIN + 2 * log_choices
    )


cdef double squared_correlation(
    const Tie* tie, const double* residual, double scale, double limit
) noexcept nogil:
    """Of y and the fitted values, both clipped at FLAGGED scales from the tie, over the rows
    whose y is within `limit` of it. 0 if it is negative."""
    cdef Py_ssize_t i
    cdef int part
    cdef double y, fitted, count, bound = FLAGGED * scale
    cdef double total = 0, y_mean, fitted_mean, yy = 0, ff = 0, yf = 0, dy, df
    for part in range(tie.n_parts):
        total = y_mean = fitted_mean = 0
        for i in range(tie.n // tie.n_parts):
            i = tie.n_parts * i + part
            if distance(tie.y + i - part, tie.value, tie.n_parts) > limit:
                continue
            y = tie.y[i] - tie.value[part]
            fitted = min(max(y - residual[i], -bound), bound) / scale
            y = min(max(y, -bound), bound) / scale
            # Welford's updates
            count = count_of(tie, i)
            total += count
            dy, df = y - y_mean, fitted - fitted_mean
            y_mean += dy * count / total
            fitted_mean += df * count / total
            yy += count * dy * (y - y_mean)
            ff += count * df * (fitted - fitted_mean)
            yf += count * dy * (fitted - fitted_mean)
    # Fitted values that differ by rounding alone can still follow y.
    return yf * yf / (yy * ff) if yf > 0 and ff > 1e-18 * total else 0
