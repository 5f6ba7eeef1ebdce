"""Robust scales of residuals whose rows may count more than once."""

import numpy as np

from libc.math cimport fabs

from .._kernels.selection cimport split_value

# The MAD of a standard normal variable
GAUSSIAN_MAD = 0.6744897501960817
cdef double MAD_TO_SIGMA = 1 / GAUSSIAN_MAD
# The MAD may fall this many times below the median of the rows that a fit cannot match
# exactly. That is loose enough to leave the published M-estimates as they are.
cdef double MAX_SHORTFALL = 3


cdef class Scale:
    """The median absolute deviation. `rule` is "mad", "centered_mad" or a number."""

    def __init__(self, frequency, rule="mad"):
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
        self.centred_mad = rule == "centered_mad"
        self.max_fitted = self.n
        self.given = 0 if isinstance(rule, str) else rule

    cdef double estimate(
        self, const double* residual, double n_fitted, double previous
    ) noexcept nogil:
        cdef double centre = self.median(residual) if self.centred_mad else 0
        cdef double mad = self.deviation(residual, centre, self.total / 2)
        # Any n_fitted rows can be fitted exactly, which lets a plain MAD spiral to zero.
        # It is therefore bounded by the median over the other rows.
        cdef double guard = self.total * (1 + min(n_fitted, self.max_fitted) / self.n) / 2
        if self.weight_within(residual, centre, MAX_SHORTFALL * mad) < guard:
            mad = max(
                mad, self.deviation(residual, centre, guard * (1 - 1e-9)) / MAX_SHORTFALL
            )
        return MAD_TO_SIGMA * mad

    cdef double median(self, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.values[i] = x[i]
        return self.split(self.total / 2)

    cdef double deviation(
        self, const double* x, double centre, double below
    ) noexcept nogil:
        """The quantile of |x - centre| that has a total frequency `below` under it."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.values[i] = fabs(x[i] - centre)
        return self.split(below)

    cdef double typical_beyond(
        self, const double* x, double centre, double limit
    ) noexcept nogil:
        """The low median of those |x - centre| that exceed `limit`; 0 if none does."""
        cdef double within = self.weight_within(x, centre, limit)
        if within >= self.total * (1 - 1e-12):
            return 0
        return self.deviation(x, centre, within + (self.total - within) * (0.5 - 1e-7))

    cdef double weight_within(
        self, const double* x, double centre, double limit
    ) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        cdef double total = 0
        if self.counts == NULL:
            for i in range(self.n):
                count += fabs(x[i] - centre) <= limit
            return count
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


def weighted_median(const double[::1] x, frequency):
    """Median of the sample in which x[i] stands frequency[i] > 0 times."""
    return Scale(frequency).median(&x[0])
