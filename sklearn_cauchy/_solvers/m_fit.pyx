"""M-regression on all the columns (MFIT)."""

import numpy as np

from libc.math cimport fabs, sqrt

from .._kernels.loss cimport Loss, named_loss
from .._kernels.model cimport Snapshot
from .solver cimport Solver
from .trimmed_squares cimport TrimmedSquares

# Least squares only supplies a start, so it need not follow a row farther than this.
cdef double MAX_START_TARGET = 1e6


cdef class MFit(Solver):
    """IRLS from least squares, or from least trimmed squares if `high_breakdown`."""

    cdef TrimmedSquares trimmed
    cdef Loss biweight
    cdef Snapshot majority_fit
    cdef double[::1] start, admitted

    def __init__(self, design, *, high_breakdown, **settings):
        super().__init__(design, **settings)
        self.records_each_refit = True
        self.start = np.empty(self.p)
        n_unknowns = np.count_nonzero(self.design.inverse_norm) + self.model.lead
        if high_breakdown and self.model.robust and 0 < n_unknowns < self.n - 1:
            self.trimmed = TrimmedSquares(self.model, n_unknowns)
            self.biweight = named_loss("biweight", None)
            self.majority_fit = Snapshot(self.model)
            self.admitted = np.empty(self.n)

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
        pull the fit away from a good start. If they do, those rows are barred."""
        cdef Py_ssize_t i
        cdef Loss loss = self.model.loss
        cdef double fixed_scale = self.model.fixed_scale
        cdef bint captured = False
        self.trimmed.fit()
        self.model.loss, self.model.fixed_scale = self.biweight, 0
        self.irls.refit(0.01, 100)
        self.model.loss, self.model.fixed_scale = loss, fixed_scale
        self.majority_fit.take(self.model)
        for i in range(self.n):
            self.admitted[i] = self.model.weight[i] > 0
        self.refit()
        for i in range(self.n):
            captured |= not self.admitted[i] and (
                fabs(self.model.residual[i]) < fabs(self.majority_fit.residual[i]) / 2
            )
        captured |= self.model.distance_from(&self.majority_fit.residual[0]) > (
            0.5 * self.majority_fit.scale * sqrt(self.design.total_weight)
        )
        if captured and fixed_scale == 0:
            self.majority_fit.restore(self.model)
            self.model.admitted = &self.admitted[0]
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
            self.model.pull[i] = self.design.frequency[i] * min(
                max(self.model.y[i], -MAX_START_TARGET), MAX_START_TARGET
            )
        return self.irls.least_squares()
