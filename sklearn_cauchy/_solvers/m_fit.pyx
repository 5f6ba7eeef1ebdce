"""M-regression on all the columns (MFIT)."""

import numpy as np

from .solver cimport Solver
from .trimmed_squares cimport TrimmedSquares

# Least squares only supplies a start, so it need not follow a row farther than this.
cdef double MAX_START_TARGET = 1e6


cdef class MFit(Solver):
    """IRLS from least squares, or from least trimmed squares if `high_breakdown`."""

    cdef TrimmedSquares trimmed
    cdef double[::1] start

    def __init__(self, design, *, high_breakdown, **settings):
        super().__init__(design, **settings)
        self.records_each_refit = True
        self.start = np.empty(self.p)
        n_unknowns = np.count_nonzero(self.design.inverse_norm) + self.model.lead
        if high_breakdown and self.model.robust and 0 < n_unknowns < self.n - 1:
            self.trimmed = TrimmedSquares(self.model, n_unknowns)

    cdef int solve(self) except -1 nogil:
        self.fill_support()
        if self.model.robust and not self.is_warm:
            if self.trimmed is not None:
                self.trimmed.fit()
            else:
                self.start_from_least_squares()
        self.converged = self.irls.refit(self.tol, self.max_iter)
        self.n_iter = self.irls.n_iter
        return self.prefer_majority_tie()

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
