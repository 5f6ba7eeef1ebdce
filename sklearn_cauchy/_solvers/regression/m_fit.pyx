"""M-regression on all the columns (MFIT)."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from ..._core.irls cimport FULL_ITERATIONS, ROUGH_ITERATIONS, ROUGH_TOL
from ..._core.leverage cimport studentiser, unit_leverages
from ..._core.model cimport Snapshot
from ..._core.solver cimport Solver
from ..._kernels.pairs cimport modulus
from ..._kernels.vector cimport dot
from ..._objective.loss cimport Loss, named_loss
from ..._objective.m_scale cimport m_scale, s_loss
from ..._objective.scale cimport correction_strength
from ..._objective.ties cimport tie_bound
from .standard_errors cimport StandardErrors
from .trimmed_squares cimport TrimmedSquares

# Least squares only supplies a start, so it need not follow a row farther than this.
cdef double MAX_START_TARGET = 1e6
# The biweight fit decides which rows count, so it is taken further than a rough fit.
cdef double MAJORITY_TOL = 0.01
# Fitted values that move from the majority's by this many scales, in root mean square,
# have moved by far more than a change of loss explains.
cdef double MAX_DEPARTURE = 0.5
# On clean data with two or three rows a column, the scale from a trimmed start is seldom
# this many times below that from least squares.
cdef double CHANCE_CLOSENESS = 2


cdef class MFit(Solver):
    """IRLS from least squares, or from least trimmed squares if the settings ask. Under
    the scale "s_estimate" it starts from an S-estimate and keeps its scale: an MM-estimate.

    For real data and with `wants_rows` it reports "std_errors", a row of them for each target.
    """

    cdef TrimmedSquares trimmed
    cdef Loss biweight
    cdef Snapshot majority_fit
    cdef double[::1] start, majority, studentiser, other_start
    cdef StandardErrors standard_errors
    cdef double[:, ::1] error_rows
    cdef double correction  # how far residuals are studentised, from 0 to 1

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.records_each_refit = True
        # Those are the tasks of a high-breakdown start, where the user has the choice of one.
        self.looks_for_cluster, self.looks_for_signal = self.adapts, False
        self.majority = np.empty(self.n)
        self.start = np.empty(self.p)
        n_unknowns = np.count_nonzero(self.design.inverse_norm) + self.model.n_intercepts
        self.studentiser = np.empty(0)
        if self.model.robust and n_unknowns < self.n:
            self.correction = correction_strength(n_unknowns / self.design.n_observations)
            self.studentiser = np.empty(self.n if self.correction else 0)
        is_trimmed = settings.distances is not None and self.model.robust
        if is_trimmed and 0 < n_unknowns < self.n - 1:
            self.trimmed = TrimmedSquares(self.model, n_unknowns, settings)
            self.majority_fit = Snapshot(self.model)
            self.other_start = np.empty(2 * self.studentiser.shape[0])
        self.biweight = named_loss("biweight", None, self.n_parts == 2)

    def run(self, targets, start=None, *, wants_rows=False, **wanted):
        self.standard_errors = None
        if wants_rows and self.n_parts == 1:
            self.standard_errors = StandardErrors(self.model)
        self.error_rows = np.full((len(targets) * wants_rows, self.p + 1), np.nan)
        result = Solver.run(self, targets, start, wants_rows=wants_rows, **wanted)
        if self.standard_errors is not None:
            result.statistics["std_errors"] = self.error_rows.base
        return result

    cdef int emit(self) except -1 nogil:
        cdef Py_ssize_t row = self.output.n_written
        Solver.emit(self)
        if self.standard_errors is not None and not self.is_constant:
            self.standard_errors.write(self.unit, &self.error_rows[row, 0])
        return 0

    cdef int solve(self) except -1 nogil:
        self.fill_support()
        if self.trimmed is not None and self.trimmed.is_smooth:
            self.refit_from_s_estimate()
        elif self.trimmed is not None and not self.is_warm:
            self.refit_from_trimmed_squares()
        else:
            if self.model.robust and not self.is_warm:
                self.start_from_least_squares()
            if self.is_studentised():
                self.start_from_few_rows()
                self.find_majority()
                self.model.restrict_to(&self.majority[0])
            self.refit()
        return 0

    cdef int polish(self) except -1 nogil:
        self.converged = self.irls.refit(self.tol, self.max_iter)
        return 0

    cdef bint explains_tie(self) noexcept nogil:
        return self.follows_untied_rows(&self.model.residual[0], self.model.size)

    cdef bint is_studentised(self) noexcept nogil:
        return self.correction > 0 and self.model.schedule.fixed == 0

    cdef int start_from_few_rows(self) except -1 nogil:
        """Let the scale collapse, which comes close to least absolute deviations.

        With few rows a column, outliers spoil every row's left-out error, and so hide
        in the scale of those. This fit is inefficient, but they stand out from it.
        """
        self.model.scale_rule.max_fitted = 0
        self.irls.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.model.scale_rule.max_fitted = self.n
        return 0

    cdef int try_efficient_start(self) except -1 nogil:
        """With few rows a column, trimmed squares find a close fit to some of any rows.
        So the majority found from least squares is taken, unless it is far looser."""
        self.other_start[:self.n] = self.majority
        self.other_start[self.n:] = self.studentiser
        self.model.studentiser = NULL
        self.model.coef[:] = 0
        self.model.intercept = 0
        self.model.update_residual()
        self.start_from_least_squares()
        self.start_from_few_rows()
        self.find_majority()
        if self.model.scale < CHANCE_CLOSENESS * self.majority_fit.scale:
            return self.majority_fit.take(self.model)
        self.majority[:] = self.other_start[:self.n]
        self.studentiser[:] = self.other_start[self.n:]
        return self.majority_fit.restore(self.model)

    cdef int find_majority(self) except -1 nogil:
        """Go on to the biweight fit, and mark in `majority` the rows that it gives weight."""
        cdef Py_ssize_t i
        cdef Loss loss = self.model.loss
        cdef double fixed_scale = self.model.schedule.fixed
        self.model.loss, self.model.schedule.fixed = self.biweight, 0
        self.studentise()
        self.irls.refit(MAJORITY_TOL, FULL_ITERATIONS)
        self.model.loss, self.model.schedule.fixed = loss, fixed_scale
        for i in range(self.n):
            self.majority[i] = self.model.weight[i] > 0
        return 0

    cdef int studentise(self) except -1 nogil:
        """With few rows a column, judge each row by the fit without it.

        The leverages depend on the weights, so the two are updated in turns. They then
        stay as they are, which leaves an ordinary M-estimate with a scale for each row.
        """
        cdef Py_ssize_t _, i
        cdef double* factor = &self.irls.row_scratch[0]
        cdef double moved = INFINITY
        if not self.is_studentised():
            return 0
        self.model.schedule.restart()
        for _ in range(ROUGH_ITERATIONS):
            self.model.reweight()
            self.model.atoms.n_unchanged = 0
            self.irls.least_squares()
            moved = dot(&self.model.psi[0], &self.irls.move[0], self.n)
            unit_leverages(self.model.atoms, self.irls.equations, factor)
            for i in range(self.n):
                self.studentiser[i] = studentiser(
                    1 - self.model.weight[i] * factor[i], self.design.frequency[i] * factor[i]
                ) ** self.correction
            if self.model.studentiser != NULL and moved <= (ROUGH_TOL * self.model.scale) ** 2:
                break
            self.model.studentiser = &self.studentiser[0]
        return 0

    cdef int refit(self) except -1 nogil:
        self.studentise()
        self.converged = self.irls.refit(self.tol, self.max_iter)
        self.n_iter = self.irls.n_iter
        return 0

    cdef int refit_from_trimmed_squares(self) except -1 nogil:
        """Huber's and Cauchy's weights never reach zero, so rows far out in X can still
        draw the fit away from a good start. If they do, those rows get no weight."""
        cdef Py_ssize_t i
        cdef bint is_attracted = self.is_studentised()
        self.trimmed.fit()
        self.find_majority()
        self.majority_fit.take(self.model)
        if self.is_studentised():
            self.try_efficient_start()
        if self.model.schedule.fixed > 0:
            self.model.studentiser = NULL
        self.refit()
        for i in range(self.n):
            is_attracted |= not self.majority[i] and (
                modulus(&self.model.residual[0], i, self.n_parts)
                < modulus(&self.majority_fit.residual[0], i, self.n_parts) / 2
            )
        is_attracted |= self.model.distance_from(&self.majority_fit.residual[0]) > (
            MAX_DEPARTURE * self.majority_fit.scale * sqrt(self.design.total_weight)
        )
        if is_attracted and self.model.schedule.fixed == 0:
            self.majority_fit.restore(self.model)
            self.model.restrict_to(&self.majority[0])
            self.refit()
        return 0

    cdef int refit_from_s_estimate(self) except -1 nogil:
        """The search may have seen only some rows, so it is finished on all of them."""
        cdef Py_ssize_t _
        cdef Loss loss = self.model.loss
        cdef double last, scale
        self.trimmed.fit()
        self.model.loss, scale = s_loss(self.n_parts), self.model.estimate_scale()
        for _ in range(FULL_ITERATIONS):
            last = scale
            scale = m_scale(
                &self.model.residual[0], self.model.counts, self.n, self.n_parts,
                self.trimmed.q, scale, self.model.floor, 1e-10,
            )
            scale = max(scale, tie_bound(&self.model.scale_rule.tie, &self.model.residual[0]))
            self.model.schedule.fixed = scale
            self.irls.refit(self.tol, ROUGH_ITERATIONS)
            if fabs(scale - last) <= self.tol * scale:
                break
        self.model.loss = loss
        self.refit()
        self.model.schedule.fixed = 0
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
            self.model.weight[i] = 1 if self.model.counts == NULL else self.model.counts[i]
            self.model.psi[i] = self.model.weight[i] * min(
                max(self.model.y[i], -MAX_START_TARGET), MAX_START_TARGET
            )
        return self.irls.least_squares()
