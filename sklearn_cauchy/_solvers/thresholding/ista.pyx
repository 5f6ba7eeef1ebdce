"""Iterative thresholding with a fixed step: Algorithm 1 of Mayo, Holmes and Achim."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy

from ..._core.solver cimport Solver
from ..._kernels.pairs cimport modulus
from ..._kernels.vector cimport add_scaled, axpy, largest_magnitude
from ..._objective.penalty cimport Penalty

from ..._kernels.memory import aligned_empty, padded
from ..._objective.penalty import PENALTIES

cdef enum:
    CHECK_EVERY = 10  # a check for convergence costs about as much as a step
# The ridge regressions that follow pruning end at this tolerance if tol is 0.
cdef double MIN_RESOLVE_TOL = 1e-9
cdef Py_ssize_t MAX_RESOLVE_STEPS = 500


cdef class ISTA(Solver):
    """The design must not be equalised. Needs a lam and a gamma for each target, and
    reports them as "lam" and "gamma"."""

    cdef Penalty penalty
    cdef bint largest_root
    cdef const double[::1] lams, gammas, ones, strengths
    cdef bint has_strengths
    cdef double step, column_unit, given_lam, given_gamma
    cdef double[::1] w, gradient, change, ridge, pruning_limits

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        penalty, step_size = settings.penalty, settings.step_size
        self.penalty = PENALTIES[penalty.name](
            penalty.positive, penalty.prune, self.n_parts == 2
        )
        self.largest_root = settings.largest_root
        self.lams, self.gammas = penalty.lam, penalty.gamma
        self.output.report("lam", &self.given_lam)
        self.output.report("gamma", &self.given_gamma)
        self.column_unit = design.typical_inverse_norm
        # The gradient of the squares is twice X.T @ psi.
        if step_size is None:
            self.step = 1 / (design.squared_norm() or 1)
        else:
            self.step = 2 * step_size * self.weight_unit / self.column_unit ** 2
        self.history_power = 2
        # The paper's steps, no more
        self.looks_for_cluster = self.looks_for_absorbed = self.looks_for_signal = False
        self.output.snaps_zeros = False
        self.ones = np.ones(self.p)
        self.has_strengths = penalty.strengths is not None
        self.strengths = penalty.strengths if self.has_strengths else self.ones
        vectors = aligned_empty(5, padded(self.p))[:, :self.p]
        self.w, self.gradient, self.change, self.ridge, self.pruning_limits = vectors

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t slot
        self.set_penalty()
        self.w[:] = 0
        for slot in range(self.model.size):
            self.w[self.model.index[slot]] = self.model.coef[slot]
        self.model.scale_rule.max_fitted = 0
        self.converged = False
        while self.n_iter < self.max_iter and not self.converged:
            self.n_iter += 1
            if self.n_iter % CHECK_EVERY == 2 or self.n_iter == self.max_iter:
                self.converged = self.iterate_and_check()
            else:
                self.iterate()
            if self.history is not None:
                self.record(self.weight_unit * (self.model.loss_value() + self.penalty.total(
                    &self.w[0], NULL, &self.ones[0], &self.strengths[0], self.p
                )))
        self.collect_support()
        return 0

    cdef void set_penalty(self) noexcept nogil:
        self.given_lam = self.lams[self.output.n_written]
        self.given_gamma = self.gammas[self.output.n_written]
        self.penalty.lam = min(
            self.penalty.to_working_units(
                self.given_lam / self.weight_unit, self.unit, self.column_unit
            ),
            1e200,
        )
        self.penalty.gamma = min(self.given_gamma / self.unit / self.column_unit, 1e100)
        self.penalty.prepare_step(self.step, self.largest_root)

    cdef int iterate(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* residual = &self.model.residual[0]
        cdef const double* psi = &self.model.psi[0]
        self.interrupt.spend(2 * self.design.product_cost + 20.0 * self.p)
        if self.model.robust:
            self.model.reweight()
        elif self.model.scale_rule.counts != NULL:
            self.model.weigh()
        else:
            psi = residual
        # w = prox(w + step * X.T @ psi)
        self.design.adjoint(psi, &self.gradient[0])
        axpy(self.step, &self.gradient[0], &self.w[0], self.p)
        if self.n_parts == 1:
            self.shrink(&self.w[0])
        else:
            self.shrink_moduli()

        self.design.forward(&self.w[0], residual)
        add_scaled(&self.model.y[0], -1, residual, residual, self.n)
        if self.design.centred:
            self.model.intercept = self.model.weighted_mean(residual)
            for i in range(self.n):
                residual[i] -= self.model.intercept
        return 0

    cdef bint iterate_and_check(self) except -1 nogil:
        """Iterate; True if that hardly moved the fit."""
        cdef double intercept = self.model.intercept, moved
        memcpy(&self.change[0], &self.w[0], self.p * sizeof(double))
        self.iterate()
        axpy(-1, &self.w[0], &self.change[0], self.p)
        if not self.model.squared_norm(&self.model.residual[0]) < 1e250:
            with gil:
                raise ValueError("The iteration diverged: step_size is too large.")
        if not self.model.robust:
            self.model.scale = self.model.estimate_scale()
        moved = largest_magnitude(&self.change[0], self.p) / self.step
        moved = max(moved, fabs(self.model.intercept - intercept))
        return self.tol > 0 and moved <= self.tol * self.model.scale + self.model.floor

    cdef void shrink_moduli(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double* moduli = &self.gradient[0]
        cdef double* shrunk = &self.ridge[0]
        for j in range(self.p):
            moduli[j] = shrunk[j] = modulus(&self.w[0], j, 2)
        self.shrink(shrunk)
        for j in range(self.p):
            self.w[j] *= shrunk[j] / (moduli[j] + 1e-300)

    cdef void shrink(self, double* x) noexcept nogil:
        cdef Py_ssize_t j, first = 0
        for j in range(self.p if self.penalty.positive else 0):
            x[j] = max(x[j], 0.0)
        if not self.has_strengths:
            self.penalty.apply_step(self.step, x, self.p)
            return
        # Each run of columns with one strength shares a step.
        for j in range(1, self.p + 1):
            if j == self.p or self.strengths[j] != self.strengths[first]:
                self.pruning_limits[first:j] = -1
                if self.strengths[first] > 0:
                    self.penalty.prepare_step(
                        self.step * self.strengths[first], self.largest_root
                    )
                    self.penalty.apply_step(
                        self.step * self.strengths[first], x + first, j - first
                    )
                    self.pruning_limits[first:j] = self.penalty.pruning_limit()
                first = j

    cdef int collect_support(self) except -1 nogil:
        cdef Py_ssize_t j
        self.model.take_nonzeros(&self.w[0])
        if not self.has_strengths:
            self.pruning_limits[:] = self.penalty.pruning_limit()
        for j in range(self.p):
            if self.pruning_limits[j] >= 0:
                return self.prune()
        return 0

    cdef int prune(self) except -1 nogil:
        """Zero the small branch, and solve for the rest by majorising the penalty."""
        cdef Py_ssize_t n_steps, slot, size, j
        cdef double coef
        self.irls.column_ridge = &self.ridge[0]
        for n_steps in range(MAX_RESOLVE_STEPS):
            size = self.model.size
            for slot in range(size):
                j = self.model.index[slot]
                coef = modulus(&self.model.coef[0], slot, self.n_parts)
                if coef <= self.pruning_limits[j] or (
                    self.penalty.positive and self.model.coef[slot] < 0
                ):
                    self.model.coef[slot] = 0
                self.ridge[j] = self.strengths[j] * self.penalty.lam / (
                    self.penalty.prior_variance(coef, 1) + 1e-300
                )
            self.model.remove_zeros(0)
            if n_steps > 0 and size == self.model.size and largest_magnitude(
                &self.irls.step[0], self.model.n_intercepts + size
            ) <= max(self.tol, MIN_RESOLVE_TOL) * self.model.scale:
                break
            self.model.update_residual()
            self.model.reweight()
            self.model.atoms.n_unchanged = 0
            self.irls.least_squares()
        return 0
