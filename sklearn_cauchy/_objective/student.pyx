"""Student's t likelihood. Its loss is the Cauchy loss with the tuning sqrt(df)."""

import numpy as np

from libc.math cimport fabs, lgamma, log, sqrt

from .._kernels.vector cimport dot
from .loss cimport fill_weights, named_loss, total_rho
from .scale cimport MAD_TO_SIGMA
from .ties cimport tie_bound

# However many coefficients are fitted, this share of the rows counts as free.
cdef double MIN_FREE_SHARE = 0.02
# The scale is solved for to this many of its standard errors, which is all that a
# comparison of deviances needs. That takes a few steps, unless the fit is exact.
cdef double SCALE_TOL = 0.02
cdef int MAX_SCALE_STEPS = 100
# With a tie, the loss is at least this many median residuals wide: as wide as the Cauchy
# loss is at its default tuning.
cdef double TIE_WIDTH = named_loss("cauchy", None).tuning * MAD_TO_SIGMA


cdef class StudentScale(Scale):
    """The scale that maximises the likelihood, once the rows that the fitted
    coefficients could match exactly are discounted. It cannot collapse onto those rows.

    `penalty` is a ridge term, which counts as further squared residuals.
    """

    def __init__(self, frequency, n_parts=1):
        super().__init__(frequency, n_parts=n_parts)
        self.cauchy = named_loss("cauchy", 1.0, n_parts == 2)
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
        cdef double goal = self.total / (self.df + 1) * max(
            1 - n_fitted / self.n_observations, MIN_FREE_SHARE
        )
        fill_weights(self.cauchy, residual, self.n, width, &self.values[0], &self.slopes[0])
        kept = dot(&self.values[0], &self.frequency[0], self.n)
        lost = max(self.total - kept, 1e-12 * self.total) + penalty / width / width
        kept = max(kept, 1e-12 * self.total)
        scale *= sqrt(lost / goal * (self.total - goal) / kept)
        return min(max(scale, self.least_scale(residual)), 1e110)

    cdef double least_scale(self, const double* residual) noexcept nogil:
        """A tie has an unbounded likelihood under heavy tails. The bound is on the width
        of the loss, and so leaves light tails, which cannot collapse, alone."""
        return TIE_WIDTH * tie_bound(&self.tie, residual) / MAD_TO_SIGMA / sqrt(self.df)

    cdef double solve(
        self, const double* residual, double n_fitted, double penalty, double scale,
        double floor,
    ) noexcept nogil:
        cdef int _
        cdef double last
        for _ in range(MAX_SCALE_STEPS):
            last = scale
            scale = max(self.improve(residual, n_fitted, penalty, scale), floor)
            if fabs(scale - last) * sqrt(self.total) <= SCALE_TOL * scale:
                break
        return scale

    cdef double deviance(
        self, const double* residual, double n_fitted, double penalty, double scale
    ) noexcept nogil:
        """-2 log-likelihood, up to a constant, plus what fitting is expected to save."""
        cdef double width = scale * sqrt(self.df)
        cdef double loss = total_rho(self.cauchy, residual, self.counts, self.n, width)
        cdef double normaliser = log(width) + lgamma(self.df / 2) - lgamma(self.df / 2 + 0.5)
        if self.n_parts == 2:
            normaliser = log(sqrt(2) * scale)
        return (
            (self.df + 1) * (loss + penalty) / width / width
            + self.total * n_fitted / self.n_observations
            + 2 * self.total * normaliser
        )
