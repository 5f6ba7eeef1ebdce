"""The ridge M-estimate (RRM), solved in the smaller of the two dimensions."""

import numpy as np

from libc.math cimport INFINITY, fabs, log, sqrt

from ..._core.dual_ridge cimport RIDGE_DEPENDENCE, DualRidge
from ..._core.leverage cimport studentiser, unit_leverages
from ..._core.solver cimport Solver
from ..._kernels.normal_equations cimport NormalEquations
from ..._kernels.pairs cimport part_size
from ..._kernels.vector cimport dot, multiply
from ..._objective.loss cimport Loss, named_loss, total_rho
from ..._objective.outliers cimport GROSS
from ..._objective.scale cimport correction_strength

from ..._objective import lam_grid

# The search for the penalty ends when it and the scale change by less than TUNING_TOL,
# which no prediction notices. That usually takes ten steps.
cdef double TUNING_TOL = 0.01
cdef Py_ssize_t MAX_TUNING_STEPS = 40
# Penalties within this factor of each other are on the same maximum of the evidence.
cdef double SAME_MAXIMUM = 3
# From this many rows a column on, leverages are too small to repay working them out.
cdef Py_ssize_t UNIFORM_ROWS = 50, TALL = lam_grid.TALL
cdef Loss BIWEIGHT = named_loss("biweight", None)
# The evidence can have a second maximum at a far smaller penalty, where the signal is a
# difference of close columns. The search for it starts at the first of these.
cdef double SMALL_RIDGE = lam_grid.SMALL_RIDGE, MAX_RIDGE = 1 / SMALL_RIDGE
# From there a wide fit can follow outliers that vouch for each other. So it is taken
# only if it leaves less than this share of the first one's left-out loss.
cdef double SECOND_GAIN = 0.25
# A fit with more degrees of freedom than this share of the rows swallows outliers that
# have any weight at all. Only once the gross ones have none may it go on.
cdef double MAX_FREEDOM = 0.75, MAX_CLEAN_FREEDOM = 0.98
# That is worth the risk only if it leaves less than this share of the left-out loss.
cdef double CLEAR_GAIN = 0.8
# In the dual, a column without a penalty has one this many times weaker. A larger number
# would lose more to rounding than it gains.
cdef double FREE_VARIANCE = 1e8


cdef class RidgeM(Solver):
    """Repeats weighted ridge regression with the penalty lam * scale**2 * |coef|**2.

    With ``lam=None`` the penalty comes from the data. Reports the "lam" that was used,
    for a column of typical norm, and the fit's degrees of "freedom".
    """

    cdef NormalEquations equations
    cdef bint is_dual, is_automatic, redescends
    cdef double lam, final_lam, column_unit, freedom, ridge, least_ridge, greatest_ridge
    cdef Py_ssize_t n_free  # the leading columns, which make up a complex intercept
    cdef DualRidge dual
    cdef double[::1] variances
    cdef double[::1] solution, last_residual, inverse_diagonal
    cdef double[::1] left_out_share, studentiser, not_rejected

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.is_automatic = settings.lam is None
        self.lam = 0 if self.is_automatic else settings.lam / self.weight_unit
        self.least_ridge = max(settings.least_ridge, 1e-30)
        self.greatest_ridge = settings.greatest_ridge
        self.output.report("lam", &self.final_lam)
        self.output.report("freedom", &self.freedom)
        self.column_unit = design.typical_inverse_norm
        self.output.snaps_zeros = self.is_automatic
        self.redescends = settings.fit.redescends
        self.looks_for_cluster &= self.is_automatic
        self.model.scale_rule.max_fitted = 0
        self.is_dual = self.p + self.model.n_intercepts > self.n
        # With more columns than rows, the penalty keeps each from fitting an outlier.
        self.looks_for_absorbed &= self.is_automatic and not self.is_dual
        size = self.n if self.is_dual else self.p + self.model.n_intercepts
        self.solution, self.inverse_diagonal = np.empty((2, size))
        vectors = np.empty((4, self.n))
        self.last_residual, self.left_out_share, self.studentiser, self.not_rejected = vectors
        self.n_free = design.sample.n_intercept_columns
        if self.is_dual:
            self.variances = np.where(np.arange(self.p) < self.n_free, FREE_VARIANCE, 1)
            self.dual = DualRidge(self.model)
            self.equations = self.dual.equations
            with nogil:
                self.dual.make_kernel(&self.variances[0])
        else:
            self.equations = NormalEquations(size, RIDGE_DEPENDENCE, self.interrupt)
            self.equations.reserve(size)

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef double given_scale = self.model.schedule.fixed
        if self.is_automatic or not self.is_dual:
            self.model.size = 0
            for j in range(self.p):
                self.model.append(j, 0)
        if not self.is_dual:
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
        self.model.schedule.fixed = given_scale
        if not self.is_automatic:
            self.count_freedom()
        if self.is_dual:
            self.dual.write_coefs(&self.variances[0])
        self.final_lam = self.weight_unit * (
            self.ridge / self.penalty_scale() / self.penalty_scale()
            if self.is_automatic else self.lam
        )
        return 0

    cdef int resume(self) except -1 nogil:
        return self.solve_on_explained_rows() if self.is_automatic else self.solve()

    cdef bint explains_tie(self) noexcept nogil:
        if not self.is_automatic:
            return Solver.explains_tie(self)
        return self.follows_untied_rows(self.left_out_errors(), self.n_parts)

    cdef const double* left_out_errors(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.last_residual[i] = self.model.residual[i] / max(self.left_out_share[i], 1e-9)
        return &self.last_residual[0]

    cdef double penalty_scale(self) noexcept nogil:
        """The scale in the user's units, as it acts on standardised coefficients."""
        return self.model.scale * self.unit * self.column_unit * sqrt(self.n_parts)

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
        """Maximise the evidence from a large and from a small penalty, and take the second
        if its fit predicts left-out rows better."""
        cdef double typical = max(self.p / max(self.n - self.model.n_intercepts, 1.0), 1.0)
        cdef double first, first_error, error
        self.start_weights()
        first_error = self.maximise_evidence(typical, typical, MAX_FREEDOM)
        first = self.ridge
        if self.freedom < MAX_FREEDOM * min(self.p, self.n - self.model.n_intercepts):
            self.start_weights()
            error = self.maximise_evidence(SMALL_RIDGE * typical, typical, MAX_FREEDOM, first)
            if not error < (SECOND_GAIN if self.is_dual else 1) * first_error:
                self.start_weights()
                self.maximise_evidence(first, typical, MAX_FREEDOM)
        if self.freedom > (MAX_FREEDOM - TUNING_TOL) * (self.n - self.model.n_intercepts) and (
            self.redescends or self.trusts_rows or not self.model.robust
        ):
            self.try_freer_fit(typical)
        if self.model.robust and correction_strength(self.freedom / self.n) > 0:
            # The leverages now stand still, and without them the scale would drift.
            self.model.schedule.fixed = self.model.schedule.fixed or self.model.scale
        return 0

    cdef int try_freer_fit(self, double typical) except -1 nogil:
        """Reject the outliers and lift the cap on the freedom, if that clearly pays."""
        cdef Py_ssize_t i
        cdef const double* included = self.model.included
        cdef double loss, capped = self.ridge, capped_loss = self.left_out_loss()
        if self.model.robust and not self.trusts_rows:
            for i in range(self.n):
                self.not_rejected[i] = (included == NULL or included[i] > 0) and (
                    self.studentiser[i] * part_size(&self.model.residual[0], i, self.n_parts)
                    <= GROSS * self.model.scale
                )
            self.model.restrict_to(&self.not_rejected[0])
            self.model.weigh()
        loss = self.maximise_evidence(capped, typical, MAX_CLEAN_FREEDOM)
        if loss > CLEAR_GAIN * capped_loss:
            self.model.restrict_to(included)
            self.start_weights()
            self.maximise_evidence(capped, typical, MAX_FREEDOM)
        return 0

    cdef void start_weights(self) noexcept nogil:
        self.model.studentiser = NULL
        self.model.scale_rule.max_fitted = 0
        self.model.schedule.restart()
        self.model.residual[:] = self.model.y
        self.reweight()

    cdef double maximise_evidence(
        self, double ridge, double typical, double max_freedom, double known=0
    ) except -1 nogil:
        """MacKay's iteration from that penalty, with each row weighed by its error under
        the fit without it. Returns left_out_loss().

        `typical` is an eigenvalue of the Gram matrix. The search is given up, as infinitely
        bad, when it comes near the `known` maximum.
        """
        cdef Py_ssize_t i, _
        cdef double total, noise, signal, proposal, free_share, last_scale, change
        cdef double distinct = max(self.n - self.model.n_intercepts, 1)
        self.ridge = ridge
        self.model.schedule.restart()
        for _ in range(MAX_TUNING_STEPS):
            self.fit_weighted()
            signal = self.measure_freedom()
            total = noise = 0
            for i in range(self.n):
                # psi and not the residual, so that Huber's outliers stay bounded too
                noise += (self.model.weight[i] * self.model.residual[i]) ** 2 / (
                    self.design.frequency[i]
                )
                total += self.model.weight[i] * self.left_out_share[i]
            proposal = noise / max(total, 1e-9) * self.freedom / (signal + 1e-300)
            proposal = min(proposal, self.greatest_ridge)
            free_share = max(1 - self.freedom / distinct, 1e-9)
            proposal = max(proposal, self.ridge * (1 - max_freedom) / free_share * self.is_dual)
            proposal = min(max(proposal, self.least_ridge), MAX_RIDGE * typical)
            if 0 < known < SAME_MAXIMUM * proposal:
                return INFINITY

            last_scale = self.model.scale
            self.model.scale_rule.max_fitted = 0 if self.is_dual else self.freedom
            self.model.studentiser = &self.studentiser[0] if self.model.robust else NULL
            self.reweight()
            ridge, self.ridge = self.ridge, proposal
            change = fabs(log(proposal / ridge)) + fabs(log(self.model.scale / last_scale))
            if change < TUNING_TOL:
                break
        return self.left_out_loss()

    cdef double left_out_loss(self) noexcept nogil:
        """The tau-scale's square, up to a factor, of the rows' errors when left out."""
        cdef const double* error = self.left_out_errors()
        cdef Loss biweight = BIWEIGHT
        biweight.paired = self.n_parts == 2
        return total_rho(
            biweight, error, self.model.scale_rule.counts, self.n,
            max(self.model.scale_rule.estimate(error, 0, 0), self.model.floor),
        )

    cdef int count_freedom(self) except -1 nogil:
        """The degrees of freedom alone. With many rows a column, the penalty saves too few to
        matter."""
        cdef Py_ssize_t i
        self.freedom = self.p
        if self.is_dual:
            self.measure_freedom()
        elif self.n < TALL * self.p:
            self.equations.invert_diagonal(&self.inverse_diagonal[0])
            for i in range(self.model.n_intercepts + self.n_free, self.solution.shape[0]):
                if self.equations.inverse_pivot[i] > 0:
                    self.freedom -= self.ridge * self.inverse_diagonal[i]
                else:
                    self.freedom -= 1
        return 0

    cdef double measure_freedom(self) except -1 nogil:
        """Set the degrees of freedom and the leverages; returns the squared norm of coef."""
        cdef Py_ssize_t i
        cdef double* unit_leverage = &self.studentiser[0]
        cdef double full_leverage
        if self.is_dual:
            self.dual.unit_leverages(self.ridge, unit_leverage, &self.left_out_share[0])
        elif self.n > UNIFORM_ROWS * self.p:
            self.equations.invert_diagonal(&self.inverse_diagonal[0])
            full_leverage = self.model.n_intercepts
            for i in range(self.model.n_intercepts + self.n_free, self.solution.shape[0]):
                if self.equations.inverse_pivot[i] > 0:
                    full_leverage += 1 - self.ridge * self.inverse_diagonal[i]
            self.freedom = max(full_leverage - self.model.n_intercepts, 1e-9)
            self.left_out_share[:] = 1 - full_leverage / self.n
            self.studentiser[:] = 1
            return self.penalised_squares()
        else:
            unit_leverages(self.model.atoms, self.equations, unit_leverage)
            for i in range(self.n):
                self.left_out_share[i] = 1 - self.model.weight[i] * unit_leverage[i]
        self.freedom = self.n - self.model.n_intercepts
        for i in range(self.n):
            self.freedom -= self.left_out_share[i]
            self.studentiser[i] = studentiser(
                self.left_out_share[i], self.design.frequency[i] * unit_leverage[i]
            )
        self.freedom = max(self.freedom, 1e-9)
        if not self.is_dual:
            return self.penalised_squares()
        # A wide fit follows a row of high leverage at almost any weight. So that row is
        # judged by its whole left-out error, and not excused for its spread.
        for i in range(self.n):
            self.studentiser[i] = 1 / max(self.left_out_share[i], 1e-9)
        return max(dot(&self.dual.dual[0], &self.dual.fitted[0], self.n), 0.0)

    cdef double penalised_squares(self) noexcept nogil:
        cdef const double* coef = &self.model.coef[self.n_free]
        return dot(coef, coef, self.p - self.n_free)

    cdef int fit_weighted(self) except -1 nogil:
        if self.is_dual:
            return self.dual.solve(self.ridge, &self.model.y[0])
        cdef Py_ssize_t _, j, n_intercepts = self.model.n_intercepts
        cdef Py_ssize_t size = self.p + n_intercepts
        self.equations.accumulate(
            &self.model.atoms.values[0, 0], size, self.n, &self.model.weight[0], 0
        )
        for j in range(n_intercepts + self.n_free, size):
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
            for j in range(self.n_free, self.p):
                self.solution[n_intercepts + j] -= self.ridge * self.model.coef[j]
            self.equations.solve(&self.solution[0])
            self.model.intercept += n_intercepts * self.solution[0]
            for j in range(self.p):
                self.model.coef[j] += self.solution[n_intercepts + j]
            self.model.update_residual()
        return 0
