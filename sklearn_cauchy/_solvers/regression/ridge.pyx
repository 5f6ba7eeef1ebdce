"""The ridge M-estimate (RRM), solved in the smaller of the two dimensions."""

import numpy as np

from libc.math cimport fabs, log, sqrt

from ..._core.dual_ridge cimport RIDGE_DEPENDENCE, DualRidge
from ..._kernels.normal_equations cimport NormalEquations
from ..._kernels.vector cimport dot, multiply
from ..._core.solver cimport Solver

# The search for the penalty ends when it and the scale change by less than TUNING_TOL,
# which no prediction notices. That usually takes ten steps.
cdef double TUNING_TOL = 0.01
cdef Py_ssize_t MAX_TUNING_STEPS = 40
# From this share on, in-sample residuals say too little about the noise to give its scale.
cdef double LEFT_OUT_FREEDOM = 0.25
# However free the fit, this share of the rows counts towards the noise's variance.
cdef double MIN_FREE_SHARE = 0.05
# A left-out residual is at most the in-sample one over this, which keeps it finite.
cdef double MIN_LEFT_OUT_SHARE = 1e-3
# A penalty of this many typical eigenvalues leaves nothing of the fit.
cdef double MAX_RIDGE = 1e8
# A fit with more degrees of freedom than this share of the rows swallows outliers.
cdef double MAX_FREEDOM = 0.75


cdef class RidgeM(Solver):
    """Repeats weighted ridge regression with the penalty lam * scale**2 * |coef|**2.

    With ``lam=None`` the penalty comes from the data. Reports the "lam" that was used,
    for a column of typical norm.
    """

    cdef NormalEquations equations
    cdef bint is_dual, is_automatic
    cdef double lam, final_lam, column_unit, freedom, ridge
    cdef DualRidge dual
    cdef double[::1] solution, last_residual, inverse_diagonal

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.is_automatic = settings.lam is None
        self.lam = 0 if self.is_automatic else settings.lam / self.weight_unit
        self.output.report("lam", &self.final_lam)
        self.column_unit = design.typical_inverse_norm
        self.output.snaps_zeros = self.is_automatic
        self.model.scale_rule.max_fitted = 0
        self.is_dual = self.p + self.model.n_intercepts > self.n
        size = self.n if self.is_dual else self.p + self.model.n_intercepts
        self.solution, self.inverse_diagonal = np.empty((2, size))
        self.last_residual = np.empty(self.n)
        if self.is_dual:
            self.dual = DualRidge(self.model)
            self.equations = self.dual.equations
            with nogil:
                self.dual.make_kernel(NULL)
        else:
            self.equations = NormalEquations(size, RIDGE_DEPENDENCE, self.interrupt)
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
        self.model.schedule.restart()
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
                self.is_automatic or self.model.schedule.fixed > 0
            )
        if self.is_dual:
            self.dual.write_coefs(NULL)
        self.final_lam = self.weight_unit * (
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
            self.model.scale = self.model.schedule.fixed or max(
                self.model.scale_rule.estimate(&self.model.residual[0], 0, 0),
                self.model.floor,
            )

    cdef int choose_ridge(self) except -1 nogil:
        """Maximise the evidence by MacKay's iteration, weighing left-out residuals."""
        cdef Py_ssize_t i, _
        cdef double total, noise, signal, proposal, free_share, last_scale, change
        cdef double rows = self.design.total_weight - self.model.n_intercepts
        cdef double distinct = max(self.n - self.model.n_intercepts, 1)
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
            noise /= max(
                total - self.model.n_intercepts - self.freedom, MIN_FREE_SHARE * rows, 1e-3
            )
            proposal = noise * self.freedom / (signal + 1e-300)
            if self.is_dual:
                free_share = max(1 - self.freedom / distinct, MIN_LEFT_OUT_SHARE)
                proposal = max(proposal, self.ridge * (1 - MAX_FREEDOM) / free_share)
            proposal = min(max(proposal, 1e-30), MAX_RIDGE * typical)

            for i in range(self.n):
                self.model.residual[i] /= max(self.left_out_share(i), MIN_LEFT_OUT_SHARE)
            last_scale = self.model.scale
            self.reweight()
            change = fabs(log(proposal / self.ridge)) + fabs(log(self.model.scale / last_scale))
            self.ridge = proposal
            if change < TUNING_TOL:
                break
        if self.model.schedule.fixed == 0 and self.freedom > LEFT_OUT_FREEDOM * distinct:
            self.model.schedule.fixed = self.model.scale
        return 0

    cdef double left_out_share(self, Py_ssize_t i) noexcept nogil:
        """A residual over what it would be with its row left out: 1 - leverage."""
        if self.is_dual:
            return self.ridge * self.inverse_diagonal[i]
        return 1 - self.freedom / self.n * self.model.weight[i] / self.design.frequency[i]

    cdef double measure_freedom(self) noexcept nogil:
        """Set the effective degrees of freedom; returns the squared norm of coef."""
        cdef Py_ssize_t i, first = 0 if self.is_dual else self.model.n_intercepts
        self.equations.invert_diagonal(&self.inverse_diagonal[0])
        self.freedom = -self.model.n_intercepts if self.is_dual else 0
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
        cdef Py_ssize_t _, j, n_intercepts = self.model.n_intercepts
        cdef Py_ssize_t size = self.p + n_intercepts
        self.equations.accumulate(
            &self.model.atoms.values[0, 0], size, self.n, &self.model.weight[0], 0
        )
        for j in range(n_intercepts, size):
            self.equations.lower[j, j] += self.ridge
        self.equations.factorise(size, 0)
        # The second round removes the error that the normal equations leave.
        self.model.residual[:] = self.model.y
        self.model.coef[:] = 0
        self.model.intercept = 0
        for _ in range(2):
            multiply(
                &self.model.weight[0], &self.model.residual[0], &self.model.psi[0], self.n
            )
            self.model.correlate(&self.model.psi[0], &self.solution[0])
            for j in range(self.p):
                self.solution[n_intercepts + j] -= self.ridge * self.model.coef[j]
            self.equations.solve(&self.solution[0])
            self.model.intercept += n_intercepts * self.solution[0]
            for j in range(self.p):
                self.model.coef[j] += self.solution[n_intercepts + j]
            self.model.update_residual()
        return 0
