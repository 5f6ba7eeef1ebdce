"""Student's t likelihood. Its loss is the Cauchy loss with the tuning sqrt(df)."""

import numpy as np

from libc.math cimport fabs, lgamma, log, sqrt

from .loss cimport Loss, fill_weights, named_loss, total_rho
from .vector cimport dot

cdef Loss CAUCHY = named_loss("cauchy", 1.0)


cdef class StudentScale(Scale):
    """The scale that maximises the likelihood, once the rows that the fitted
    coefficients could match exactly are discounted. It cannot collapse onto those rows.

    `penalty` is a ridge term, which counts as further squared residuals.
    """

    def __init__(self, frequency):
        super().__init__(frequency)
        self.is_iterative = True
        self.df = 1
        self.slopes = np.empty(self.n)

    cdef double estimate(
        self, const double* residual, double n_fitted, double previous
    ) noexcept nogil:
        return self.improve(residual, n_fitted, 0, previous)

    cdef double improve(
        self, const double* residual, double n_fitted, double penalty, double scale
    ) noexcept nogil:
        """A step towards sum(1 - weight) = (n - n_fitted) / (df + 1)."""
        cdef double width = scale * sqrt(self.df), kept, lost
        cdef double goal = self.total * max(1 - n_fitted / self.n, 0.02) / (self.df + 1)
        fill_weights(CAUCHY, residual, self.n, width, &self.values[0], &self.slopes[0])
        kept = dot(&self.values[0], &self.frequency[0], self.n)
        lost = max(self.total - kept, 1e-12 * self.total) + penalty / width / width
        kept = max(kept, 1e-12 * self.total)
        return min(scale * sqrt(lost / goal * (self.total - goal) / kept), 1e110)

    cdef double solve(
        self, const double* residual, double n_fitted, double penalty, double scale,
        double floor,
    ) noexcept nogil:
        cdef int _
        cdef double last
        for _ in range(100):
            last = scale
            scale = max(self.improve(residual, n_fitted, penalty, scale), floor)
            if fabs(scale - last) * sqrt(self.total) <= 0.02 * scale:
                break
        return scale

    cdef double deviance(
        self, const double* residual, double n_fitted, double penalty, double scale
    ) noexcept nogil:
        """-2 log-likelihood, up to a constant, plus what fitting is expected to save."""
        cdef double width = scale * sqrt(self.df)
        cdef double loss = total_rho(CAUCHY, residual, self.counts, self.n, width) + penalty
        return (
            (self.df + 1) * loss / width / width + self.total * n_fitted / self.n
            + 2 * self.total * (log(width) + lgamma(self.df / 2) - lgamma(self.df / 2 + 0.5))
        )
