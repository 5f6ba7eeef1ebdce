"""What all solvers share: the loop over targets, their units, and the output."""

import numpy as np

from cython cimport floating
from libc.math cimport fabs, pow

from .._kernels.irls cimport append_float
from .._kernels.loss cimport fill_weights, named_loss
from .._kernels.vector cimport largest_magnitude, rescale

from .result import N_NUMBERS, Result

# Farther out than this many typical values, where a row lies makes no difference to a
# robust fit, and its square still fits in a double.
cdef double MAX_TARGET = 1e100
cdef double OUTLIER_SCALES = 3


cdef class Solver:
    """One thread's workspace. A subclass writes solve(), which fits `model` to its y."""

    def __init__(
        self, Design design, *, loss="squared_error", tuning=None, scale="mad",
        Py_ssize_t max_iter, double tol,
    ):
        self.design = design
        self.n, self.p = design.n, design.p
        self.max_iter, self.tol = max_iter, tol
        self.weight_unit = design.sample.weight_unit
        self.model = Model(design)
        if isinstance(scale, Scale):
            self.mad = Scale(design.sample.frequency)
        self.model.use_loss(
            named_loss(loss, tuning),
            scale if isinstance(scale, Scale) else Scale(design.sample.frequency, scale),
        )
        self.interrupt = self.model.interrupt
        self.irls = IRLS(self.model)
        self.n_answers = 1
        self.history_power = 1
        self.snaps_zeros = True

    def run(self, targets, start=None, *, wants_rows=False, wants_history=False):
        """Fit each row of `targets`, from the (coef, intercept) in `start` if given."""
        cdef Py_ssize_t n_out = len(targets) * self.n_answers
        self.n_emitted = 0
        self.out_starts = np.zeros(n_out + 1, np.intp)
        self.out_columns = np.empty(8 * n_out, np.intc)
        self.out_coefs = np.empty(8 * n_out)
        self.out_numbers = np.empty((n_out, N_NUMBERS))
        self.wants_rows = wants_rows and self.model.robust
        if self.wants_rows:
            self.out_weights = np.empty((n_out, self.n))
            self.out_outliers = np.empty((n_out, self.n), np.uint8)
        self.history = [] if wants_history else None
        self.irls.history = self.history if self.records_each_refit else None

        if targets.dtype == np.float32:
            solve_each[float](self, targets, start)
        else:
            solve_each[double](self, targets, start)

        size = self.out_starts[n_out]
        return Result(
            self.out_starts.base,
            self.out_columns.base[:size],
            self.out_coefs.base[:size],
            self.out_numbers.base,
            self.out_weights.base if self.wants_rows else None,
            self.out_outliers.base.view(bool) if self.wants_rows else None,
            self.history_in_user_units() if wants_history else None,
        )

    def history_in_user_units(self):
        cdef double factor = pow(self.unit, self.history_power)
        return np.array([factor * value for value in self.history])

    cdef int solve(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef void normalise_target(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* y = &self.model.y[0]
        cdef double largest = largest_magnitude(y, self.n), level = 0, spread, to_unit
        # With this much room, differences and sums cannot overflow.
        cdef double room = 2.0 ** 40 if largest > 1e290 else 1
        if room > 1:
            rescale(1 / room, y, y, self.n)
        if self.model.robust:
            if self.design.centred:
                level = self.model.scale_rule.median(y)
            spread = self.model.scale_rule.typical_beyond(
                y, level, 4 * self.design.precision * fabs(level)
            )
        else:
            if self.design.centred:
                level = self.model.weighted_mean(y)
            spread = 0 if self.design.centred else largest / room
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
        self.centre = level * room
        self.unit = min(spread * room, 1.7e308)
        self.model.floor = 4e-12 + self.design.precision * (1 + fabs(level) * to_unit)
        self.model.fixed_scale = 0
        if self.model.scale_rule.given > 0:
            self.model.fixed_scale = min(
                max(self.model.scale_rule.given / self.unit, 1e-40), 1e120
            )

    cdef int start_from(self, const double* coef, double intercept) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.p):
            if coef[j] != 0 and self.design.inverse_norm[j] > 0:
                self.model.append(j, coef[j] / self.design.inverse_norm[j] / self.unit)
                intercept += coef[j] * self.design.shift[j]
        if self.design.centred:
            self.model.intercept = (intercept - self.centre) / self.unit
        # A fit to data in other units is no start at all.
        self.is_warm = (
            largest_magnitude(&self.model.coef[0], self.model.size) < 1e9
            and fabs(self.model.intercept) < 1e9
        )
        if not self.is_warm:
            self.model.clear()
        return self.model.update_residual()

    cdef int scan(self, bint weighted, double* score, double* curvature) except -1 nogil:
        """Score all columns against the model's pull; see Design.scan."""
        self.interrupt.spend(self.design.product_cost)
        return self.design.scan(
            &self.model.weight[0] if weighted and self.model.robust else NULL,
            &self.model.pull[0], score, curvature,
        )

    cdef int record(self, double value) except -1 nogil:
        if self.history is not None:
            append_float(self.history, value)
        return 0

    cdef double tied_weight(self) noexcept nogil:
        return self.model.scale_rule.weight_within(
            &self.model.y[0], 0, self.model.rounding()
        )

    cdef bint has_majority_tie(self) noexcept nogil:
        """Whether the empty model would have a scale of zero."""
        return (
            self.model.robust and self.model.fixed_scale == 0
            and self.tied_weight() > self.design.total_weight / 2
        )

    cdef int prefer_majority_tie(self) except -1 nogil:
        """If most of y is one value, that is the fit, unless more rows are fitted now."""
        if self.has_majority_tie() and self.model.exact_weight() <= self.tied_weight():
            self.model.clear()
            self.model.scale = self.model.floor
            self.converged = True
        return 0

    cdef int emit(self) except -1 nogil:
        """Write the model out in the user's units."""
        cdef Py_ssize_t slot, j, place, row = self.n_emitted
        cdef Py_ssize_t first = self.out_starts[row], stop = first
        cdef double negligible = self.model.negligible_coef() if self.snaps_zeros else 0
        cdef double coef, intercept = self.centre
        if fabs(self.model.intercept) > self.model.floor:
            intercept += self.unit * self.model.intercept
        if first + self.model.size > self.out_coefs.shape[0]:
            with gil:
                # Enough for all that are left, if they turn out like those so far
                self.grow_output(
                    (first + self.model.size) * (2 + self.out_starts.shape[0] // (row + 1))
                )
        for slot in range(self.model.size):
            if fabs(self.model.coef[slot]) <= negligible:
                continue
            j = self.model.index[slot]
            coef = self.model.coef[slot] * self.design.inverse_norm[j] * self.unit
            intercept -= coef * self.design.shift[j]
            place = stop
            while place > first and self.out_columns[place - 1] > j:
                self.out_columns[place] = self.out_columns[place - 1]
                self.out_coefs[place] = self.out_coefs[place - 1]
                place -= 1
            self.out_columns[place] = j
            self.out_coefs[place] = coef
            stop += 1
        self.out_starts[row + 1] = stop
        # In the order of Result's properties.
        self.out_numbers[row, 0] = intercept
        self.out_numbers[row, 1] = self.model.scale_rule.given or (
            self.model.scale * self.unit
        )
        self.out_numbers[row, 2] = max(self.n_iter, 1)
        self.out_numbers[row, 3] = self.converged
        self.out_numbers[row, 4] = self.extra[0]
        self.out_numbers[row, 5] = self.extra[1]
        if self.wants_rows:
            self.emit_rows()
        self.n_emitted += 1
        return 0

    cdef int grow_output(self, Py_ssize_t size) except -1:
        cdef Py_ssize_t used = self.out_starts[self.n_emitted]
        columns, coefs = np.empty(size, np.intc), np.empty(size)
        columns[:used], coefs[:used] = self.out_columns[:used], self.out_coefs[:used]
        self.out_columns, self.out_coefs = columns, coefs
        return 0

    cdef void emit_rows(self) noexcept nogil:
        cdef Py_ssize_t i, row = self.n_emitted
        cdef double* residual = &self.model.pull[0]
        cdef double rounding = self.model.rounding() if self.model.is_collapsed() else 0
        cdef double scale = self.model.scale
        if self.mad is not None:
            scale = max(scale, self.mad.estimate(&self.model.residual[0], 0, 0))
        # The residuals of an exact fit are rounding, and some exceed three times theirs.
        for i in range(self.n):
            residual[i] = self.model.residual[i]
            if fabs(residual[i]) <= rounding * (4 + 0.1 * fabs(self.model.y[i])):
                residual[i] = 0
            self.out_outliers[row, i] = fabs(residual[i]) > OUTLIER_SCALES * scale
        fill_weights(
            self.model.loss, residual, self.n, self.model.scale,
            &self.out_weights[row, 0], &self.model.slope[0],
        )
        for i in range(0 if self.model.admitted == NULL else self.n):
            self.out_weights[row, i] *= self.model.admitted[i]


cdef int solve_each(Solver solver, const floating[:, :] targets, start) except -1:
    cdef const Py_ssize_t[::1] rows = solver.design.sample.rows
    cdef const double[:, ::1] start_coef
    cdef const double[::1] start_intercept
    cdef bint has_start = start is not None
    cdef Model model = solver.model
    cdef Py_ssize_t target, i
    if has_start:
        start_coef = np.ascontiguousarray(start[0], np.float64)
        start_intercept = np.ascontiguousarray(start[1], np.float64)
    with nogil:
        for target in range(targets.shape[0]):
            solver.interrupt.spend(20.0 * (solver.n + solver.p))
            for i in range(solver.n):
                model.y[i] = targets[target, rows[i]]
            solver.normalise_target()
            model.clear()
            solver.n_iter = 0
            solver.converged = True
            solver.is_warm = False
            if has_start:
                solver.start_from(&start_coef[target, 0], start_intercept[target])
            solver.solve()
            if solver.n_answers == 1:
                solver.emit()
    return 0
