"""M-regression on all the columns (MFIT)."""

import numpy as np

from libc.math cimport fabs, sqrt

from ..._objective.loss cimport Loss, named_loss
from ..._core.irls cimport FULL_ITERATIONS
from ..._core.model cimport Snapshot
from ..._core.solver cimport Solver
from .trimmed_squares cimport TrimmedSquares

# Least squares only supplies a start, so it need not follow a row farther than this.
cdef double MAX_START_TARGET = 1e6
# The biweight fit decides which rows count, so it is taken further than a rough fit.
cdef double MAJORITY_TOL = 0.01
# Fitted values that move from the majority's by this many scales, in root mean square,
# have moved by far more than a change of loss explains.
cdef double MAX_DEPARTURE = 0.5


cdef class MFit(Solver):
    """IRLS from least squares, or from least trimmed squares if `high_breakdown`."""

    cdef TrimmedSquares trimmed
    cdef Loss biweight
    cdef Snapshot majority_fit
    cdef double[::1] start, included

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.records_each_refit = True
        self.start = np.empty(self.p)
        n_unknowns = np.count_nonzero(self.design.inverse_norm) + self.model.n_intercepts
        if settings.high_breakdown and self.model.robust and 0 < n_unknowns < self.n - 1:
            self.trimmed = TrimmedSquares(self.model, n_unknowns)
            self.biweight = named_loss("biweight", None)
            self.majority_fit = Snapshot(self.model)
            self.included = np.empty(self.n)

    cdef int solve(self) except -1 nogil:
        self.fill_support()
        if self.trimmed is not None and not self.is_warm:
            self.refit_from_trimmed_squares()
        else:
            if self.model.robust and not self.is_warm:
                self.start_from_least_squares()
            self.refit()
        return self.prefer_majority_tie()

    cdef int refit(self) except -1 nogil:
        self.converged = self.irls.refit(self.tol, self.max_iter)
        self.n_iter = self.irls.n_iter
        return 0

    cdef int refit_from_trimmed_squares(self) except -1 nogil:
        """Huber's and Cauchy's weights never reach zero, so rows far out in X can still
        draw the fit away from a good start. If they do, those rows get no weight."""
        cdef Py_ssize_t i
        cdef Loss loss = self.model.loss
        cdef double fixed_scale = self.model.schedule.fixed
        cdef bint is_attracted = False
        self.trimmed.fit()
        self.model.loss, self.model.schedule.fixed = self.biweight, 0
        self.irls.refit(MAJORITY_TOL, FULL_ITERATIONS)
        self.model.loss, self.model.schedule.fixed = loss, fixed_scale
        self.majority_fit.take(self.model)
        for i in range(self.n):
            self.included[i] = self.model.weight[i] > 0
        self.refit()
        for i in range(self.n):
            is_attracted |= not self.included[i] and (
                fabs(self.model.residual[i]) < fabs(self.majority_fit.residual[i]) / 2
            )
        is_attracted |= self.model.distance_from(&self.majority_fit.residual[0]) > (
            MAX_DEPARTURE * self.majority_fit.scale * sqrt(self.design.total_weight)
        )
        if is_attracted and fixed_scale == 0:
            self.majority_fit.restore(self.model)
            self.model.included = &self.included[0]
            self.refit()
        return 0

    cdef int fill_support(self) except -1 nogil:
        cdef Py_ssize_t j
        self.start[:] = 0
        for j in range(self.model.size):
            self.start[self.model.index[j]] = self.model.coef[j]
        self.model.size = 0
        for j in range(self.p):
            if self.design.inverse_norm[j] > 0:
                self.model.append(j, self.start[j])
        return self.model.load_atoms()

    cdef int start_from_least_squares(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.model.weight[i] = self.design.frequency[i]
            self.model.psi[i] = self.design.frequency[i] * min(
                max(self.model.y[i], -MAX_START_TARGET), MAX_START_TARGET
            )
        return self.irls.least_squares()
