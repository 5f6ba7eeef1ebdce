"""Compressive sampling matching pursuit with M-estimates."""

import numpy as np

from ..._core.irls cimport FULL_ITERATIONS, INFLATION_DECAY, ROUGH_ITERATIONS, ROUGH_TOL
from ..._core.model cimport Snapshot
from ..._kernels.pairs cimport share_moduli
from ..._kernels.selection cimport top_indices
from ..._kernels.vector cimport axpy, dot, multiply
from .fixed_size cimport FixedSizeSolver

# After an iteration that finds no better fit, the next one starts without the weakest
# quarter of the atoms, the one after without half, and so on until none is left.
cdef Py_ssize_t N_RESTARTS = 4
# However large K is, one new atom is merged in for this many rows that K leaves free.
cdef Py_ssize_t SPARE_ROWS = 3
# The paper's ridge start, with the penalty in units of a typical eigenvalue of X'X.
cdef double START_RIDGE = 5.5
# The paper reweights five times, and two gradient steps come close to each solution.
cdef Py_ssize_t START_REWEIGHTS = 5, START_GRADIENT_STEPS = 2


cdef class CoSaMP(FixedSizeSolver):
    cdef bint ridge_start
    cdef Py_ssize_t max_merged
    cdef Snapshot best
    cdef double[::1] move

    def __init__(self, design, settings):
        super().__init__(design, settings)
        self.ridge_start = settings.ridge_start
        self.best = Snapshot(self.model)
        self.move = np.empty(self.n)

    cdef int pursue(self) except -1 nogil:
        cdef Py_ssize_t n_failures = 0
        cdef double gain, least_gain, common_scale
        # An M-estimate on as many atoms as half the rows could not tell outliers apart.
        cdef Py_ssize_t spare = max((self.n - self.max_size) // SPARE_ROWS, 1)
        self.max_merged = min(3 * self.max_size, max(self.n // 2, self.max_size + spare))
        self.max_merged += self.max_merged % self.n_parts
        self.curvature[:] = 1
        if self.ridge_start and not self.is_warm:
            self.start_from_ridge()
        self.prune(self.max_size)
        self.best.take(self.model)
        common_scale = self.model.scale
        self.converged = False
        while self.n_iter < self.max_iter and not self.converged:
            self.n_iter += 1
            self.model.weigh()
            if not self.model.inflate_scale(INFLATION_DECAY):
                self.best.take(self.model)
                self.converged = True
                break
            if n_failures > 0:
                self.prune(self.max_size * (N_RESTARTS - n_failures) // N_RESTARTS)
                self.model.inflate_scale(INFLATION_DECAY)
            self.merge()
            self.irls.refit(ROUGH_TOL, ROUGH_ITERATIONS)
            if self.model.size > 2 * self.max_size:
                self.prune(2 * self.max_size)
            self.prune(self.max_size)
            self.record(self.model.scale)
            # Fits are compared at a scale that never rises. Otherwise each of two fits
            # could beat the other at its own scale, and the search would cycle.
            common_scale = min(common_scale, self.model.scale)
            gain = -self.best.loss_change(self.model, common_scale)
            least_gain = (ROUGH_TOL * self.model.scale) ** 2
            n_failures += 1
            if gain > least_gain * self.model.size and not self.is_best_support():
                n_failures = 0
            if gain > 0:
                self.best.take(self.model)
            self.converged = n_failures > N_RESTARTS
        self.best.restore(self.model)
        self.converged &= self.refit(self.tol)
        return 0

    cdef int merge(self) except -1 nogil:
        cdef Py_ssize_t place, count = self.max_merged - self.model.size
        self.scan(self.weighted, &self.score[0], &self.curvature[0])
        for place in range(self.model.size):
            self.score[self.model.index[place]] = 0
        share_moduli(&self.score[0], self.p, self.n_parts)
        count = top_indices(
            &self.score[0], self.p, min(2 * self.max_size, count), False, &self.chosen[0]
        )
        for place in range(count):
            self.model.append(self.chosen[place], 0)
        return 0

    cdef int prune(self, Py_ssize_t size) except -1 nogil:
        self.keep_largest(size)
        self.model.update_residual()
        self.irls.refit(ROUGH_TOL, FULL_ITERATIONS)
        return 0

    cdef bint is_best_support(self) noexcept nogil:
        cdef Py_ssize_t slot, shared = 0
        for slot in range(self.best.size):
            self.is_chosen[self.best.index[slot]] = True
        for slot in range(self.model.size):
            shared += self.is_chosen[self.model.index[slot]]
        for slot in range(self.best.size):
            self.is_chosen[self.best.index[slot]] = False
        return shared == self.best.size == self.model.size

    cdef int start_from_ridge(self) except -1 nogil:
        """Choose a support by robust ridge regression.

        So strong a penalty leaves the problem well conditioned, and a few exact
        gradient steps stand in for each solve. No matrix is formed.
        """
        cdef double* coef = &self.values[0]
        cdef double* gradient = &self.score[0]
        cdef double* residual = &self.model.residual[0]
        cdef double ridge = START_RIDGE * max(<double>self.p / self.n, 1.0), length, level
        cdef Py_ssize_t i, step
        self.values[:] = 0
        for step in range(START_REWEIGHTS * START_GRADIENT_STEPS):
            if step % START_GRADIENT_STEPS == 0:
                self.model.reweight()
            level = self.model.n_intercepts * self.model.weighted_mean(residual)
            for i in range(self.n):
                residual[i] -= level
            multiply(&self.model.weight[0], residual, &self.model.psi[0], self.n)
            self.scan(False, gradient, NULL)
            axpy(-ridge, coef, gradient, self.p)
            self.design.forward(gradient, &self.move[0])
            multiply(&self.model.weight[0], &self.move[0], &self.model.psi[0], self.n)
            length = dot(gradient, gradient, self.p)
            length /= ridge * length + dot(&self.model.psi[0], &self.move[0], self.n) + 1e-300
            axpy(length, gradient, coef, self.p)
            axpy(-length, &self.move[0], residual, self.n)
        self.score[:] = self.values
        self.set_support(&self.score[0], coef, self.max_size)
        # Only the support is wanted: zeros let the refit find dependent atoms.
        self.model.coef[:] = 0
        self.model.update_residual()
        self.irls.refit(ROUGH_TOL, FULL_ITERATIONS)
        return 0
