"""The buffers in which a solver's fits gather, without the GIL, to become a Result."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, sqrt

from .._kernels.pairs cimport modulus, part_size
from .._objective.criterion cimport chance_gain, log_choices
from .._objective.loss cimport fill_weights
from .._objective.outliers cimport CERTAIN, FLAGGED

from .result import Result, SparseRows

# The first guess at the non-zeros of a fit; the buffers grow if it is too low.
cdef Py_ssize_t LIKELY_SIZE = 8
# The true variance has settled to a few percent after so many steps.
cdef Py_ssize_t OPTIMISM_STEPS = 3


@cython.final
cdef class Output:
    def __init__(self, Model model):
        self.model = model
        self.snaps_zeros = True
        self.names = []
        self.report("intercept", &self.intercept)
        self.report("scale", &self.scale)
        self.report("n_iter", &self.n_iter)
        self.report("converged", &self.converged)
        self.report("weakest", &self.weakest)
        self.report("optimism", &self.optimism)

    cdef int report(self, str name, const double* source) except -1:
        """Make each write() copy that variable to Result.statistics[name]."""
        if len(self.names) == MAX_STATISTICS:
            raise OverflowError("Raise MAX_STATISTICS to report more.")
        self.sources[len(self.names)] = source
        self.names.append(name)
        return 0

    cdef int begin(self, Py_ssize_t n_rows, bint wants_rows) except -1:
        self.n_written, self.wants_optimism = 0, wants_rows
        self.starts = np.zeros(n_rows + 1, np.intp)
        self.columns = np.empty(LIKELY_SIZE * n_rows, np.intc)
        self.coefs = np.empty(LIKELY_SIZE * n_rows)
        self.statistics = np.empty((len(self.names), n_rows))
        self.wants_rows = wants_rows and self.model.robust
        if self.wants_rows:
            self.weights = np.empty((n_rows, self.model.n))
            self.outliers = np.empty((n_rows, self.model.n), np.uint8)
        return 0

    cdef int write(
        self, double centre, double unit, Py_ssize_t n_iter, bint converged
    ) except -1 nogil:
        """Add the model as a row, for a target that was centre + unit * model.y."""
        cdef Py_ssize_t slot, j, place, row = self.n_written
        cdef Py_ssize_t first = self.starts[row], stop = first
        cdef double negligible = self.model.negligible_coef() if self.snaps_zeros else 0
        cdef double coef, scale = self.model.scale
        if self.mad is not None:
            scale = max(scale, self.model.residual_spread())
        self.intercept, self.weakest = centre, INFINITY
        if fabs(self.model.intercept) > self.model.floor:
            self.intercept += unit * self.model.intercept
        if first + self.model.size > self.coefs.shape[0]:
            with gil:
                # Enough for all that are left, if they turn out like those so far
                self.grow((first + self.model.size) * (2 + self.starts.shape[0] // (row + 1)))
        for slot in range(self.model.size):
            if fabs(self.model.coef[slot]) <= negligible:
                continue
            j = self.model.index[slot]
            if not self.model.is_known(j):
                coef = modulus(&self.model.coef[0], slot, self.model.n_parts)
                self.weakest = min(self.weakest, coef / scale)
            coef = self.model.coef[slot] * self.model.design.inverse_norm[j] * unit
            self.intercept -= coef * self.model.design.shift[j]
            place = stop
            while place > first and self.columns[place - 1] > j:
                self.columns[place] = self.columns[place - 1]
                self.coefs[place] = self.coefs[place - 1]
                place -= 1
            self.columns[place] = j
            self.coefs[place] = coef
            stop += 1
        self.starts[row + 1] = stop
        self.optimism = self.selection_optimism(scale) if self.wants_optimism else 1
        self.scale = self.model.scale_rule.given or self.model.scale * unit
        self.n_iter, self.converged = max(n_iter, 1), converged
        for place in range(self.statistics.shape[0]):
            self.statistics[place, row] = self.sources[place][0]
        if self.wants_rows:
            self.write_rows()
        self.n_written += 1
        return 0

    cdef double selection_optimism(self, double scale) noexcept nogil:
        """A column that chance has brought in takes its squared coefficient off the residuals'
        squares, and adds as much to those of new rows. It is likely to be one if that is under
        about 2 log(p) true variances. The true variance is found from above: the best k of p
        irrelevant columns, and the best m of n rows, hide at most a factor of
        (choose(p, k) choose(n, m))^(2 / (m - k))."""
        cdef Py_ssize_t slot, _
        cdef double k = self.model.size, p = self.model.design.p
        cdef double n = self.model.design.total_weight, gain, chance, squares = 0, count
        if not (0 < k < p and k < n - 1 and scale > 0):
            return 1
        cdef double m = n, hidden
        for slot in range(self.model.n if self.model.robust else 0):
            if fabs(self.model.residual[slot]) > FLAGGED * scale:
                m -= self.model.design.frequency[slot]
        m = max(m, k + 1)
        hidden = min(2 * (log_choices(p, k) + log_choices(n, m)) / (m - k), 50.0)
        cdef double variance = exp(hidden), threshold = chance_gain(self.model.design.p)
        for _ in range(OPTIMISM_STEPS):
            squares = count = 0
            for slot in range(self.model.n_known, self.model.size):
                gain = (self.model.coef[slot] / scale) ** 2
                chance = 1 / (1 + (gain / (threshold * variance)) ** 4)
                squares += chance * gain
                count += chance
            variance = min(exp(hidden * count / k), 1 + squares / n)
        return sqrt(1 + 2 * squares / n * (1 - k / n) * (1 - k / p))

    cdef int grow(self, Py_ssize_t size) except -1:
        cdef Py_ssize_t used = self.starts[self.n_written]
        columns, coefs = np.empty(size, np.intc), np.empty(size)
        columns[:used], coefs[:used] = self.columns.base[:used], self.coefs.base[:used]
        self.columns, self.coefs = columns, coefs
        return 0

    cdef void write_rows(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.model.n, row = self.n_written
        cdef double* residual = &self.model.psi[0]
        cdef double rounding = self.model.rounding() if self.model.is_collapsed() else 0
        cdef double scale = self.model.scale
        cdef const double* judged = self.model.judged_residual()
        if self.mad is not None:
            self.mad.tie = self.model.scale_rule.tie
            scale = max(scale, self.standard_deviation(judged))
        # The residuals of an exact fit are rounding errors, which grow with |y| and are
        # no outliers even where they exceed the limit.
        for i in range(n):
            residual[i] = judged[i]
            if fabs(residual[i]) <= rounding * (4 + 0.1 * fabs(self.model.y[i])):
                residual[i] = 0
        for i in range(n):
            self.outliers[row, i] = (
                part_size(residual, i, self.model.n_parts) > FLAGGED * scale
            )
        fill_weights(
            self.model.loss, residual, n, self.model.scale,
            &self.weights[row, 0], &self.model.slope[0],
        )
        for i in range(0 if self.model.included == NULL else n):
            self.weights[row, i] *= self.model.included[i]

    cdef double standard_deviation(self, const double* residual) noexcept nogil:
        """The MAD, or the root mean square without the far rows if that is more. A fit
        under very heavy tails passes close to many rows, which shrinks their median."""
        cdef Py_ssize_t i
        cdef double n_fitted = self.model.n_intercepts + self.model.size
        cdef double mad = self.mad.estimate(residual, n_fitted, 0), squares = 0, count = 0
        for i in range(self.model.n):
            if part_size(residual, i, self.model.n_parts) <= CERTAIN * mad:
                squares += self.mad.frequency[i] * residual[i] * residual[i]
                count += self.mad.frequency[i]
        count *= max(1 - n_fitted / self.mad.n_observations, 0.5)
        return max(mad, sqrt(squares / (count + 1e-300)))

    cdef object result(self, history):
        size = self.starts[self.n_written]
        return Result(
            SparseRows(self.coefs.base[:size], self.columns.base[:size], self.starts.base),
            dict(zip(self.names, self.statistics.base)),
            self.weights.base if self.wants_rows else None,
            self.outliers.base.view(bool) if self.wants_rows else None,
            history,
        )
