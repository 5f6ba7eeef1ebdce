"""The ridge M-estimate (RRM), solved in the smaller of the two dimensions."""

import numpy as np

from libc.math cimport fabs, log, sqrt

from .._kernels.dual_ridge cimport DualRidge
from .._kernels.normal_equations cimport NormalEquations
from .._kernels.vector cimport dot, multiply
from .solver cimport Solver

cdef Py_ssize_t MAX_TUNING_STEPS = 40
# A fit with more degrees of freedom than this share of the rows swallows outliers.
cdef double MAX_FREEDOM = 0.75


cdef class RidgeM(Solver):
    """Repeats weighted ridge regression with the penalty lam * scale**2 * |coef|**2.

    With ``lam=None`` the penalty comes from the data. extra[0] is the lam that was used,
    for a column of typical norm.
    """

    cdef NormalEquations equations
    cdef bint is_dual, is_automatic
    cdef double lam, column_unit, freedom, ridge
    cdef DualRidge dual
    cdef double[::1] solution, last_residual, inverse_diagonal

    def __init__(self, design, *, lam, **settings):
        super().__init__(design, **settings)
        self.is_automatic = lam is None
        self.lam = 0 if lam is None else lam / self.weight_unit
        self.column_unit = design.typical_inverse_norm
        self.snaps_zeros = self.is_automatic
        self.model.scale_rule.max_fitted = 0
        self.is_dual = self.p + self.model.lead > self.n
        size = self.n if self.is_dual else self.p + self.model.lead
        self.solution, self.inverse_diagonal = np.empty((2, size))
        self.last_residual = np.empty(self.n)
        if self.is_dual:
            self.dual = DualRidge(self.model)
            self.equations = self.dual.equations
            with nogil:
                self.dual.make_kernel(NULL)
        else:
            self.equations = NormalEquations(size, 1e-13, self.interrupt)
            self.equations.reserve(size)

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t j
        if not self.is_dual:
            self.model.size = 0
            for j in range(self.p):
                self.model.append(j, 0)
            self.model.load_atoms()
        if self.is_automatic:
            self.choose_ridge()
        self.converged = False
        self.model.restart_scale()
        while self.n_iter < self.max_iter and not self.converged:
            self.n_iter += 1
            self.reweight()
            self.record(self.model.scale)
            if not self.is_automatic:
                self.ridge = min(self.lam * self.penalty_scale() ** 2, 1e100)
            self.last_residual[:] = self.model.residual
            self.fit_weighted()
            self.converged = self.model.distance_from(&self.last_residual[0]) <= (
                self.tol * self.model.scale
                + 4 * self.model.floor * sqrt(self.design.total_weight)
            ) or not self.model.robust and (
                self.is_automatic or self.model.fixed_scale > 0
            )
        if self.is_dual:
            self.dual.write_coefs(NULL)
        self.extra[0] = self.weight_unit * (
            self.ridge / self.penalty_scale() / self.penalty_scale()
            if self.is_automatic else self.lam
        )
        return self.prefer_majority_tie() if self.is_automatic else 0

    cdef double penalty_scale(self) noexcept nogil:
        """The scale in the user's units, as it acts on standardised coefficients."""
        return self.model.scale * self.unit * self.column_unit

    cdef void reweight(self) noexcept nogil:
        # The penalty needs the MAD under any loss.
        if self.model.robust:
            self.model.reweight()
        else:
            self.model.scale = self.model.fixed_scale or max(
                self.model.scale_rule.estimate(&self.model.residual[0], 0, 0),
                self.model.floor,
            )

    cdef int choose_ridge(self) except -1 nogil:
        """Maximise the evidence by MacKay's iteration, weighing left-out residuals."""
        cdef Py_ssize_t i, _
        cdef double total, noise, signal, proposal, room, last_scale, change
        cdef double rows = self.design.total_weight - self.model.lead
        cdef double distinct = max(self.n - self.model.lead, 1)
        cdef double typical = max(self.p / distinct, 1.0)  # eigenvalue of the Gram matrix
        self.ridge = typical
        self.model.residual[:] = self.model.y
        self.reweight()
        for _ in range(MAX_TUNING_STEPS):
            self.fit_weighted()
            signal = self.measure_freedom()
            total = noise = 0
            for i in range(self.n):
                total += self.model.weight[i]
                # psi and not the residual, so that Huber's outliers stay bounded too
                noise += (self.model.weight[i] * self.model.residual[i]) ** 2 / (
                    self.design.frequency[i]
                )
            noise /= max(total - self.model.lead - self.freedom, 0.05 * rows, 1e-3)
            proposal = noise * self.freedom / (signal + 1e-300)
            if self.is_dual:
                room = max(1 - self.freedom / distinct, 1e-3)
                proposal = max(proposal, self.ridge * (1 - MAX_FREEDOM) / room)
            proposal = min(max(proposal, 1e-30), 1e8 * typical)

            for i in range(self.n):
                self.model.residual[i] /= max(self.left_out_share(i), 1e-3)
            last_scale = self.model.scale
            self.reweight()
            change = fabs(log(proposal / self.ridge)) + fabs(log(self.model.scale / last_scale))
            self.ridge = proposal
            if change < 0.01:
                break
        if self.model.fixed_scale == 0 and self.freedom > distinct / 4:
            # In-sample residuals of so free a fit say little about the noise.
            self.model.fixed_scale = self.model.scale
        return 0

    cdef double left_out_share(self, Py_ssize_t i) noexcept nogil:
        """A residual over what it would be with its row left out: 1 - leverage."""
        if self.is_dual:
            return self.ridge * self.inverse_diagonal[i]
        return 1 - self.freedom / self.n * self.model.weight[i] / self.design.frequency[i]

    cdef double measure_freedom(self) noexcept nogil:
        """Set the effective degrees of freedom; returns the squared norm of coef."""
        cdef Py_ssize_t i, first = 0 if self.is_dual else self.model.lead
        self.equations.invert_diagonal(&self.inverse_diagonal[0])
        self.freedom = -self.model.lead if self.is_dual else 0
        for i in range(first, self.solution.shape[0]):
            if self.equations.inverse_pivot[i] > 0:
                self.freedom += 1 - self.ridge * self.inverse_diagonal[i]
        self.freedom = max(self.freedom, 1e-9)
        if not self.is_dual:
            return dot(&self.model.coef[0], &self.model.coef[0], self.p)
        return max(dot(&self.dual.dual[0], &self.dual.fitted[0], self.n), 0.0)

    cdef int fit_weighted(self) except -1 nogil:
        if self.is_dual:
            return self.dual.solve(self.ridge)
        cdef Py_ssize_t _, j, lead = self.model.lead, size = self.p + lead
        self.equations.accumulate(
            &self.model.atoms[0, 0], size, self.n, &self.model.weight[0], 0
        )
        for j in range(lead, size):
            self.equations.lower[j, j] += self.ridge
        self.equations.factorise(size, 0)
        # The second round removes the error that the normal equations leave.
        self.model.residual[:] = self.model.y
        self.model.coef[:] = 0
        self.model.intercept = 0
        for _ in range(2):
            multiply(
                &self.model.weight[0], &self.model.residual[0], &self.model.pull[0], self.n
            )
            self.model.correlate(&self.model.pull[0], &self.solution[0])
            for j in range(self.p):
                self.solution[lead + j] -= self.ridge * self.model.coef[j]
            self.equations.solve(&self.solution[0])
            self.model.intercept += lead * self.solution[0]
            for j in range(self.p):
                self.model.coef[j] += self.solution[lead + j]
            self.model.update_residual()
        return 0
