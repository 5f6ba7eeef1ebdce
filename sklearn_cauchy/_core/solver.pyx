"""What all solvers share: the loop over targets, and their units."""

import numpy as np

from cython cimport floating
from libc.math cimport fabs, pow, sqrt

from .._kernels.lanes cimport MOST_LANES
from .._kernels.pairs cimport modulus, part_size
from .._objective.criterion cimport log_choices
from .._objective.loss cimport named_loss
from .._objective.outliers cimport FLAGGED
from .._objective.scale cimport Scale
from .._objective.tails cimport describe_tails
from .._objective.ties cimport Tie, explains_untied_rows, find_tie, is_majority, next_attempt
from .diagnostics cimport exclude_absorbed_outliers, exclude_cluster
from .irls cimport append_float

from .._kernels.vector cimport largest_magnitude, rescale

# Farther out than this many typical values, where a row lies makes no difference to a
# robust fit, and its square still fits in a double.
cdef double MAX_TARGET = 1e100
# A warm start with larger coefficients than this was fitted to data in other units.
cdef double MAX_START = 1e9
# The rounding that a fit's own arithmetic leaves in a residual, for a typical |y| of 1
cdef double ARITHMETIC_ERROR = 4e-12
# The fit without a cluster wins if it leaves this many times smaller residuals. Leaving
# out the worst third of ordinary noise gains less than half of that.
cdef double CLUSTER_GAIN = 2
# Each new search may hand other outliers to rare columns, but they soon run out.
cdef Py_ssize_t MAX_SEARCHES = 20
# Under this tuning constant every loss is the squared one.
cdef double AS_GOOD_AS_SQUARES = 1e30


cdef class Solver:
    """One thread's workspace. A subclass writes solve(), which fits `model` to its y."""

    def __init__(self, Design design, fit):
        """`fit` is a FitSettings."""
        self.design = design
        self.n, self.p = design.n, design.p
        self.n_parts = design.n_parts
        self.max_iter, self.tol = fit.max_iter, fit.tol
        self.weight_unit = design.sample.weight_unit
        self.target_precision = design.sample.target_precision
        self.model = Model(design)
        self.model.use_loss(
            named_loss(fit.loss, fit.tuning, self.n_parts == 2),
            Scale(design.sample.frequency, fit.scale, self.n_parts),
        )
        self.model.n_known = len(fit.known)
        if fit.known:
            self.model.known = np.array(fit.known, np.intp)
        self.interrupt = self.model.interrupt
        self.irls = IRLS(self.model)
        self.output = Output(self.model)
        self.n_answers = 1
        self.history_power = 1
        self.included = np.empty(self.n)
        self.looks_for_cluster, self.looks_for_absorbed = fit.redescends, True
        self.looks_for_signal, self.wide_fit = True, WideFit(self.model)
        self.output.report("is_constant", &self.is_constant)
        self.output.report("n_excluded", &self.n_excluded)
        self.adapts = fit.adapts
        self.output.report("skew", &self.skew)
        self.output.report("unexplained", &self.model.scale)  # a typical |y| being 1
        self.output.report("is_exact", &self.is_exact)
        self.output.report("is_least_squares", &self.is_least_squares)

    def run(
        self, targets, start=None, *, wants_rows=False, wants_history=False, excluded=None,
        lanes=None,
    ):
        """Fit each row of `targets`, from the (coef, intercept) in `start` if given.

        A path gives no weight to the rows of X that the mask `excluded` marks. With `lanes`,
        the batch engine looks for the supports first.
        """
        self.has_exclusions = excluded is not None
        if self.has_exclusions:
            self.included.base[:] = ~excluded[self.design.sample.rows]
        self.output.begin(len(targets) * self.n_answers, wants_rows)
        self.history = [] if wants_history else None
        self.irls.history = self.history if self.records_each_refit else None
        recovery = None
        if lanes is not None and start is None:
            recovery = Recovery(lanes, lanes.fit, self.design.centred, self.tol * self.is_m_fit)
        if targets.dtype == np.float32:
            solve_each[float](self, targets, start, recovery)
        else:
            solve_each[double](self, targets, start, recovery)
        if not wants_history:
            return self.output.result(None)
        cdef double factor = pow(self.unit, self.history_power)
        return self.output.result(np.array([factor * value for value in self.final_history]))

    cdef int solve(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int resume(self) except -1 nogil:
        """Go on from the sparse, unpenalised fit that is in the model."""
        return self.solve()

    cdef int settle(self) except -1 nogil:
        """Finish the fit on the clear support that is in the model."""
        with gil:
            raise NotImplementedError

    cdef int polish(self) except -1 nogil:
        """Go on from the answer, under a loss that has changed a little."""
        self.forget_progress()
        self.is_warm = True
        return self.solve()

    cdef void normalise_target(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* y = &self.model.y[0]
        cdef double largest = largest_magnitude(y, self.n), level = 0, spread, to_unit
        # Divided by this, even the largest doubles can be subtracted and summed.
        cdef double divisor = 2.0 ** 40 if largest > 1e290 else 1
        if divisor > 1:
            rescale(1 / divisor, y, y, self.n)
        if self.model.robust:
            if self.design.centred:
                level = self.model.scale_rule.median(y)
            spread = self.model.scale_rule.typical_beyond(
                y, level, 4 * self.target_precision * fabs(level)
            )
        else:
            if self.design.centred:
                level = self.model.weighted_mean(y)
            spread = 0 if self.design.centred else largest / divisor
            for i in range(self.n if self.design.centred else 0):
                spread = max(spread, fabs(y[i] - level))
        if not spread > 1e-300:
            spread = fabs(level) if fabs(level) > 1e-300 else 1
        to_unit = 1 / spread
        if self.model.robust or self.design.centred:
            for i in range(self.n):
                y[i] = min(max((y[i] - level) * to_unit, -MAX_TARGET), MAX_TARGET)
        else:
            rescale(to_unit, y, y, self.n)
        self.centre = level * divisor
        self.unit = min(spread * divisor, 1.7e308)
        self.model.floor = ARITHMETIC_ERROR + (
            self.design.precision + self.target_precision * fabs(level) * to_unit
        )
        self.model.schedule.fixed = 0
        if self.model.scale_rule.given > 0:
            self.model.schedule.fixed = min(
                max(self.model.scale_rule.given / self.unit, 1e-40), 1e120
            )

    cdef int start_from(self, const double* coef, double intercept) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.p):
            if modulus(coef, j, self.n_parts) != 0 and self.design.inverse_norm[j] > 0:
                self.model.append(j, coef[j] / self.design.inverse_norm[j] / self.unit)
                intercept += coef[j] * self.design.shift[j]
        if self.design.centred:
            self.model.intercept = (intercept - self.centre) / self.unit
        self.is_warm = (
            largest_magnitude(&self.model.coef[0], self.model.size) < MAX_START
            and fabs(self.model.intercept) < MAX_START
        )
        if not self.is_warm:
            self.model.clear()
        return self.model.update_residual()

    cdef int scan(self, bint weighted, double* score, double* curvature) except -1 nogil:
        """Score all columns against the model's psi; see Design.scan."""
        self.interrupt.spend(self.design.product_cost)
        return self.design.scan(
            &self.model.weight[0] if weighted and self.model.robust else NULL,
            &self.model.psi[0], score, curvature,
        )

    cdef double residual_norm(self) noexcept nogil:
        """The Euclidean norm under the user's weights, in working units."""
        return sqrt(self.weight_unit * self.model.squared_norm(&self.model.residual[0]))

    cdef int record(self, double value) except -1 nogil:
        if self.history is not None:
            append_float(self.history, value)
        return 0

    cdef bint explains_tie(self) noexcept nogil:
        # A fit with more coefficients than half the rows is shrunk, and has less freedom.
        return self.follows_untied_rows(
            &self.model.residual[0], min(self.model.size, self.n / 2.0)
        )

    cdef bint follows_untied_rows(self, const double* errors, double n_fitted) noexcept nogil:
        return self.model.size > 0 and explains_untied_rows(
            &self.model.scale_rule.tie, errors, n_fitted,
            log_choices(self.p // self.n_parts, self.model.size // self.n_parts),
        )

    cdef void begin_target(self) noexcept nogil:
        self.normalise_target()
        self.model.scale_rule.tie.weight = 0
        if self.model.robust and self.model.schedule.fixed == 0:
            find_tie(&self.model.scale_rule.tie, &self.model.y[0], self.model.rounding())

    cdef int fit_target(self, const double* coef, double intercept) except -1 nogil:
        """Solve for model.y, from that start unless it is NULL, and write the answer."""
        self.begin_target()
        self.model.restrict_to(&self.included[0] if self.has_exclusions else NULL)
        self.model.clear()
        self.n_iter, self.converged, self.is_warm = 0, True, False
        self.is_constant, self.n_excluded, self.skew, self.is_heavy = 0, 0, 0, True
        if coef != NULL:
            self.start_from(coef, intercept)
        self.solve()
        if self.n_answers > 1:
            return 0
        if not self.model.robust:
            return self.emit()
        self.included[:] = 1
        self.retry_without_absorbed()
        if is_majority(&self.model.scale_rule.tie) and not self.seeks_mean:
            self.settle_tie()
        self.emit()
        if self.model.schedule.fixed > 0:
            return 0
        return self.review_tails(self.looks_for_signal and self.retry_from_wide_fit())

    cdef int fit_recovered(self, Recovery recovery, int lane) except -1 nogil:
        """Write the answer for a clear support, which rests on no tie or rare column."""
        self.model.restrict_to(NULL)
        recovery.hand_over(lane, self.model)
        self.model.scale_rule.tie.weight = self.is_constant = self.skew = 0
        self.is_heavy = True
        self.n_iter, self.converged = self.model.size, recovery.rough.converged[lane]
        self.is_recovered = True
        self.settle()
        self.included[:] = 1
        self.emit()
        self.review_tails(False)
        self.is_recovered = False
        return 0

    cdef int review_tails(self, bint is_retried) except -1 nogil:
        """Replace the answer if it has settled beside a cluster, or the tails are light."""
        if self.model.is_collapsed():
            return 0
        if self.looks_for_cluster and not is_retried:
            if exclude_cluster(self.model, &self.included[0]):
                if self.retry_without_cluster() or self.is_heavy or not self.adapts:
                    return 0
                self.included[:] = 1
                self.solve_afresh()
        if self.adapts and not self.is_heavy:
            self.end_by_least_squares()
        return 0

    cdef int end_by_least_squares(self) except -1 nogil:
        """Replace the answer. The loss is only widened, so the scale stays robust."""
        cdef double tuning = self.model.loss.tuning
        self.model.loss.tuning, self.is_least_squares = AS_GOOD_AS_SQUARES, True
        self.model.restrict_to(NULL)
        self.polish()
        self.output.n_written -= 1
        self.emit()
        self.model.loss.tuning, self.is_least_squares = tuning, False
        return 0

    cdef int forget_progress(self) except -1 nogil:
        self.n_iter, self.converged, self.is_warm = 0, True, False
        if self.history is not None:
            with gil:
                self.history = []
                self.irls.history = self.history if self.records_each_refit else None
        return 0

    cdef int solve_afresh(self) except -1 nogil:
        """Solve again from nothing, on the rows of `included`."""
        cdef bint has_all = self.model.scale_rule.weight_within(&self.included[0], 0, 0) == 0
        self.model.restrict_to(NULL if has_all else &self.included[0])
        if self.is_recovered:  # no choice of rows puts that support in doubt
            self.converged = False
            return self.settle()
        self.model.clear()
        self.forget_progress()
        return self.solve()

    cdef int solve_on_explained_rows(self) except -1 nogil:
        """Least squares on the rows that the wide fit explains. A penalty that shrinks leaves
        residuals on a peak, for which a robust loss would reject its rows again."""
        cdef Py_ssize_t i
        cdef double tuning = self.model.loss.tuning
        for i in range(self.n):
            self.included[i] = self.wide_fit.explains(i)
        self.model.loss.tuning, self.trusts_rows = AS_GOOD_AS_SQUARES, True
        self.solve_afresh()
        self.model.loss.tuning, self.model.studentiser = tuning, NULL
        return 0

    cdef int retry_without_absorbed(self) except -1 nogil:
        """Solve again without the outliers that rare columns have fitted, until none is."""
        cdef Py_ssize_t _
        for _ in range(MAX_SEARCHES if self.looks_for_absorbed else 0):
            if largest_magnitude(&self.model.residual[0], self.n) <= self.model.rounding():
                break
            if not exclude_absorbed_outliers(self.model, &self.included[0]):
                break
            self.solve_afresh()
        return 0

    cdef int settle_tie(self) except -1 nogil:
        """Over half of y has one value. Unless the columns explain the other rows, those
        are outliers, and the answer is that value."""
        cdef Py_ssize_t i
        cdef Tie* tie = &self.model.scale_rule.tie
        while not self.explains_tie() and next_attempt(tie):
            self.solve_afresh()
            self.retry_without_absorbed()
        if tie.weight > 0:
            return 0
        if self.design.centred or tie.value[0] == tie.value[1] == 0:
            self.model.clear()
            self.model.intercept, self.model.scale = tie.value[0], self.model.floor
            for i in range(self.n):
                self.model.residual[i] -= tie.value[0]
            self.converged = self.is_constant = True
            return 0
        # Without an intercept, only columns can make up a constant.
        self.solve_afresh()
        self.is_constant = self.model.is_collapsed()
        return 0

    cdef bint retry_from_wide_fit(self) except -1 nogil:
        """Replace the answer if it has taken signal for outliers; True if it had."""
        if not self.wide_fit.finds_signal():
            return False
        self.wide_fit.hand_over()
        self.forget_progress()
        self.is_warm, self.is_constant = True, False
        self.resume()
        if not self.trusts_rows:  # or a new search under the robust loss would lose the peaks
            self.retry_without_absorbed()
        self.trusts_rows = False
        if not self.wide_fit.has_helped():
            self.wide_fit.first.restore(self.model)
            return False
        self.output.n_written -= 1
        self.emit()
        return True

    cdef bint retry_without_cluster(self) except -1 nogil:
        """Replace the answer if a fit that leaves out a cluster of rows is far closer; True
        if it is."""
        cdef Py_ssize_t i
        cdef double spread
        cdef bint belongs, has_changed = False
        spread = self.model.residual_spread()
        self.solve_afresh()
        if not CLUSTER_GAIN * self.model.residual_spread() < spread:
            return False
        spread = FLAGGED * max(self.model.residual_spread(), self.model.rounding())
        for i in range(self.n):
            belongs = part_size(&self.model.residual[0], i, self.n_parts) <= spread
            has_changed |= belongs != self.included[i]
            self.included[i] = belongs
        if has_changed:
            self.solve_afresh()
        self.output.n_written -= 1
        self.emit()
        return True

    cdef int emit(self) except -1 nogil:
        """Write the model out in the user's units."""
        cdef Py_ssize_t i
        self.n_excluded = 0
        for i in range(0 if self.model.included == NULL else self.n):
            self.n_excluded += self.model.included[i] == 0
        self.is_exact = self.model.is_collapsed() and not self.is_constant
        if self.model.robust and self.output.wants_rows and not self.is_least_squares:
            describe_tails(
                self.model.judged_residual(), &self.design.frequency[0], self.n,
                self.model.scale if self.output.mad is None else self.model.residual_spread(),
                self.n_parts == 2, self.shrinks, &self.model.scratch[0, 0],
                &self.model.scratch[1, 0], &self.skew, &self.is_heavy,
            )
        if self.history is not None:
            with gil:
                self.final_history = self.history
        return self.output.write(self.centre, self.unit, self.n_iter, self.converged)


cdef int solve_each(
    Solver solver, const floating[:, :] targets, start, Recovery recovery
) except -1:
    cdef const Py_ssize_t[::1] rows = solver.design.sample.rows
    cdef const double[:, ::1] start_coef
    cdef const double[::1] start_intercept
    cdef bint has_start = start is not None
    cdef Model model = solver.model
    cdef Py_ssize_t first = 0, target, i
    cdef int lane, count, n_lanes = 1 if recovery is None else recovery.lanes
    cdef double centres[MOST_LANES]
    cdef double units[MOST_LANES]
    if has_start:
        start_coef = np.ascontiguousarray(start[0], np.float64)
        start_intercept = np.ascontiguousarray(start[1], np.float64)
    with nogil:
        while first < targets.shape[0]:
            count = min(<Py_ssize_t>n_lanes, targets.shape[0] - first)
            if recovery is not None:
                recovery.begin()
                for lane in range(count):
                    for i in range(solver.n):
                        model.y[i] = targets[first + lane, rows[i]]
                    solver.begin_target()
                    centres[lane], units[lane] = solver.centre, solver.unit
                    if model.scale_rule.tie.weight == 0:
                        recovery.take(lane, model)
                recovery.run()
            for lane in range(count):
                solver.interrupt.spend(20.0 * (solver.n + solver.p))
                if recovery is not None and recovery.is_clear[lane]:
                    solver.centre, solver.unit = centres[lane], units[lane]
                    solver.fit_recovered(recovery, lane)
                    continue
                target = first + lane
                for i in range(solver.n):
                    model.y[i] = targets[target, rows[i]]
                if has_start:
                    solver.fit_target(&start_coef[target, 0], start_intercept[target])
                else:
                    solver.fit_target(NULL, 0)
            first += count
    return 0
