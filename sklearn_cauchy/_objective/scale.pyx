"""Robust scales of residuals whose rows may count more than once."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY, fabs, hypot, log, sqrt

from .._kernels.pairs cimport part_size
from .._kernels.selection cimport count_within, median_size_near, split_value
from .outliers cimport FLAGGED
from .ties cimport SLOTS, find_tie, is_majority, is_tied, tie_bound

TIE_SHARE = 1.0 / (SLOTS + 1)
# The MAD of a standard normal variable
GAUSSIAN_MAD = 0.6744897501960817
MAD_TO_SIGMA = 1 / GAUSSIAN_MAD
# Takes the median size of a circular variable's parts to the MAD of each part
cdef double CIRCULAR_TO_MAD = GAUSSIAN_MAD / sqrt(log(2))
# The MAD may fall this many times below the median of the rows that a fit cannot match
# exactly. That is loose enough to leave the published M-estimates as they are.
cdef double MAX_SHORTFALL = 3
# A fit draws the residuals towards zero. Up to the first share of coefficients a row
# that is harmless, and is ignored as in R and statsmodels. From the second on, the scale
# would collapse, and it is allowed for in full.
cdef double UNCORRECTED_SHARE = 0.2, CORRECTED_SHARE = 0.3
# Beyond this share the residuals say so little that a larger correction would be a guess.
cdef double MAX_FITTED_SHARE = 0.75


cdef double correction_strength(double fitted_share) noexcept nogil:
    """How far, from 0 to 1, to allow for the degrees of freedom that a fit has used."""
    cdef double excess = fitted_share - UNCORRECTED_SHARE
    return min(max(excess / (CORRECTED_SHARE - UNCORRECTED_SHARE), 0.0), 1.0)


cdef double free_share(double fitted_share) noexcept nogil:
    return 1 - correction_strength(fitted_share) * min(fitted_share, MAX_FITTED_SHARE)


cdef class Scale:
    """The median absolute deviation. `rule` is "mad", "centered_mad" or a number."""

    def __init__(self, frequency, rule="mad", n_parts=1):
        self.n_parts = n_parts
        self.frequency = frequency
        self.n = self.frequency.shape[0]
        cdef Py_ssize_t i
        self.values = np.empty(self.n)
        for i in range(self.n):
            self.total += self.frequency[i]
            if self.frequency[i] != 1:
                self.counts = &self.frequency[0]
        if self.counts != NULL:
            self.value_counts = np.empty(self.n)
            self.tie.value_counts = &self.value_counts[0]
        self.tie.n, self.tie.n_parts, self.tie.total = self.n, n_parts, self.total
        self.tie.counts, self.tie.values = self.counts, &self.values[0]
        self.tie.to_sigma = MAD_TO_SIGMA * (CIRCULAR_TO_MAD if n_parts == 2 else 1)
        self.n_observations = max(self.n, self.total)
        self.centred_mad = rule == "centered_mad"
        self.max_fitted = self.n
        self.given = 0 if isinstance(rule, str) else rule / sqrt(n_parts)
        self.centred = np.empty(self.n if self.centred_mad and n_parts == 2 else 0)

    cdef double estimate(
        self, const double* residual, double n_fitted, double previous
    ) noexcept nogil:
        """The scale of the error that a row would have if the fit left it out."""
        return MAD_TO_SIGMA * self.bounded_mad(residual, n_fitted) / free_share(
            self.fitted_share(n_fitted)
        )

    cdef double weighting_bias(self, double n_fitted) noexcept nogil:
        """How many times too small studentised residuals still are. Each row has helped
        to choose the others' weights, so the fit without it leans its way all the same.
        The power is what makes the scale right on Gaussian data."""
        return free_share(self.fitted_share(n_fitted)) ** -0.2

    cdef double fitted_share(self, double n_fitted) noexcept nogil:
        return min(n_fitted, self.max_fitted) / self.n_observations

    cdef double bounded_mad(self, const double* residual, double n_fitted) noexcept nogil:
        """The MAD, kept from collapsing onto the fitted rows or onto a tie."""
        cdef double centre = 0
        if self.centred_mad and self.n_parts == 2:
            residual = self.less_medians(residual)
        elif self.centred_mad:
            centre = self.median(residual)
        cdef double mad = self.median_deviation(residual, centre)
        # Any n_fitted rows can be fitted exactly, which lets a plain MAD spiral to zero.
        # It is therefore bounded by the median over the other rows.
        cdef double guard = self.total * (1 + min(n_fitted, self.max_fitted) / self.n) / 2
        if self.weight_within(residual, centre, MAX_SHORTFALL * mad) < guard:
            mad = max(
                mad, self.deviation(residual, centre, guard * (1 - 1e-9)) / MAX_SHORTFALL
            )
        return max(mad, tie_bound(&self.tie, residual) / MAD_TO_SIGMA)

    cdef double median_deviation(self, const double* x, double centre) noexcept nogil:
        """The MAD moves little between reweightings, so look near the last one first."""
        cdef double mad = -1
        if self.counts == NULL and self.n_parts == 1:
            mad = median_size_near(x, centre, self.n, self.last_mad)
        self.last_mad = mad if mad >= 0 else self.deviation(x, centre, self.total / 2)
        return self.last_mad

    cdef const double* less_medians(self, const double* x) noexcept nogil:
        """Complex numbers, less the medians of their real and of their imaginary parts."""
        cdef Py_ssize_t i, part
        cdef double median
        for part in range(2):
            for i in range(self.n):
                self.values[i] = x[i - i % 2 + part]
            median = self.split(self.total / 2)
            for i in range(part, self.n, 2):
                self.centred[i] = x[i] - median
        return &self.centred[0]

    cdef double median(self, const double* x) noexcept nogil:
        return self.quantile(x, 0.5)

    cdef double quantile(self, const double* x, double share) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.values[i] = x[i]
        return self.split(share * self.total)

    cdef double deviation(
        self, const double* x, double centre, double below
    ) noexcept nogil:
        """The quantile of |x - centre| that has a total frequency `below` under it.
        Here and below, the centre of complex numbers is 0."""
        cdef Py_ssize_t i
        if self.n_parts == 2:
            for i in range(self.n):
                self.values[i] = CIRCULAR_TO_MAD * part_size(x, i, 2)
        else:
            for i in range(self.n):
                self.values[i] = fabs(x[i] - centre)
        return self.split(below)

    cdef double typical_beyond(
        self, const double* x, double centre, double limit
    ) noexcept nogil:
        """The low median of those |x - centre| that exceed `limit`; 0 if none does."""
        cdef Py_ssize_t i
        cdef double within = 0
        for i in range(self.n):
            if self.n_parts == 2:
                # In the user's units, the squares in part_size may overflow or vanish.
                self.values[i] = CIRCULAR_TO_MAD / sqrt(2) * hypot(x[i & ~1], x[i | 1])
            else:
                self.values[i] = fabs(x[i] - centre)
            within += self.frequency[i] * (self.values[i] <= limit)
        if within >= self.total * (1 - 1e-12):
            return 0
        return self.split(within + (self.total - within) * (0.5 - 1e-7))

    cdef double weight_within(
        self, const double* x, double centre, double limit
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        if self.n_parts == 2:
            for i in range(self.n):
                total += self.frequency[i] * (CIRCULAR_TO_MAD * part_size(x, i, 2) <= limit)
            return total
        if self.counts == NULL:
            return count_within(x, centre, limit, self.n)
        for i in range(self.n):
            total += self.frequency[i] * (fabs(x[i] - centre) <= limit)
        return total

    cdef double split(self, double below) noexcept nogil:
        cdef Py_ssize_t i
        if self.counts == NULL:
            return split_value(&self.values[0], NULL, self.n, below)
        for i in range(self.n):
            self.value_counts[i] = self.frequency[i]
        return split_value(&self.values[0], &self.value_counts[0], self.n, below)


def mad_given_ties(const double[::1] errors, frequency, const double[::1] y):
    """The scale of the errors of predictions of y, by their MAD and the rule for ties."""
    cdef Scale scale = Scale(frequency)
    find_tie(&scale.tie, &y[0], 0)
    return max(
        MAD_TO_SIGMA * scale.deviation(&errors[0], 0, scale.total / 2),
        tie_bound(&scale.tie, &errors[0]),
    )


def majority_tie(const double[::1] y, frequency):
    """The mask of the rows that share a value, if they are over half of all."""
    cdef Scale scale = Scale(frequency)
    cdef Py_ssize_t i
    cdef unsigned char[::1] tied = np.zeros(scale.n, np.uint8)
    find_tie(&scale.tie, &y[0], 0)
    for i in range(scale.n if is_majority(&scale.tie) else 0):
        tied[i] = is_tied(&scale.tie, i)
    return tied.base.view(bool)


def weighted_median(const double[::1] x, frequency):
    """Median of the sample in which x[i] stands frequency[i] > 0 times."""
    return Scale(frequency).median(&x[0])


def farthest_in_columns(
    const floating[:, :] X, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
    const Py_ssize_t[::1] drawn,
):
    """For each column, the most standard deviations that an entry is from its median. Both are
    those of the `drawn` rows, less their outliers. Without a MAD, the answer is infinite unless
    the column has only two values, as an indicator has."""
    cdef Py_ssize_t i, j, p = columns.shape[0], m = drawn.shape[0]
    cdef double[::1] some = np.empty(m), centre = np.empty(p), to_units = np.empty(p)
    cdef double[::1] farthest = np.zeros(p)
    cdef double mad, squares, count, other, entry
    with nogil:
        for j in range(p):
            for i in range(m):
                some[i] = X[drawn[i], columns[j]] / 2
            centre[j] = split_value(&some[0], NULL, m, m / 2.0)
            for i in range(m):
                some[i] = fabs(some[i] - centre[j])
            mad = MAD_TO_SIGMA * split_value(&some[0], NULL, m, m / 2.0)
            squares = count = 0
            for i in range(m if mad > 0 else 0):
                if some[i] <= FLAGGED * mad:
                    squares, count = squares + (some[i] / mad) ** 2, count + 1
            to_units[j] = sqrt(count / squares) / mad if mad > 0 else 0
        for i in range(rows.shape[0]):
            for j in range(p):
                farthest[j] = max(
                    farthest[j], fabs(X[rows[i], columns[j]] / 2 - centre[j]) * to_units[j]
                )
        for j in range(p):
            other = centre[j]
            for i in range(rows.shape[0] if to_units[j] == 0 else 0):
                entry = X[rows[i], columns[j]] / 2
                if other == centre[j]:
                    other = entry
                elif entry != centre[j] and entry != other:
                    farthest[j] = INFINITY
                    break
    return farthest.base


def with_tight_clusters(const floating[:, :] ordered, scales, double ratio, double share):
    """The rows of sorted values in which the share of a tie lies within twice the row's
    scale, and `ratio` times closer together than all but `share` at either end do."""
    cdef Py_ssize_t row, i, n = ordered.shape[1]
    cdef Py_ssize_t step = n // (SLOTS + 1), end = <Py_ssize_t>(share * n)
    cdef double width
    found = []
    for row in range(ordered.shape[0]):
        width = INFINITY
        for i in range(n - step):
            width = min(width, ordered[row, i + step] - ordered[row, i])
        if ordered[row, n - 1 - end] - ordered[row, end] > ratio * width:
            found += [row] if width < 2 * scales[row] else []
    return found
