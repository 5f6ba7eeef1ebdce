"""Tells peaks from outliers: rows that a few columns explain are signal.

When a few rows carry most of the signal, as peaks on a flat baseline do, the first scale is
the baseline's, and a robust fit may reject them all. Let R be the rows whose residual r_i
exceeds GROSS scales. The sign of a lost peak is a unit-norm column x with

    |sum over R of sign(r_i) x_i |x_i|| > HIDDEN_SHARE.

A second sparse fit is then made under the Cauchy loss, by graduated non-convexity: its scale
starts at the largest |y| and is halved until it meets that of the residuals. At each scale, a
column whose part z is orthogonal to the support enters if

    |z . psi| - max_i |z_i psi_i| > sqrt(chance_gain(p) mean(psi^2) z'Wz),

that is, only if it lowers the residuals of at least two rows by more than chance. Both fits
are then scored at a common scale s by

    sum_i min((r_i / (GROSS s))^2, 1) + number of columns,

in which an outlier costs as much as a column. If the second wins, the solver goes on from it.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from .._design.design cimport Design
from .._kernels.pairs cimport modulus, part_size, share_moduli
from .._kernels.selection cimport top_indices
from .._kernels.vector cimport axpy, dot, largest_magnitude, multiply
from .._objective.criterion cimport chance_gain
from .._objective.loss cimport named_loss
from .._objective.outliers cimport GROSS
from .._objective.scale cimport Scale
from .irls cimport ROUGH_ITERATIONS, ROUGH_TOL

cdef enum:
    SUSPECTS = 4  # the columns that are read, of those that go best with the rejected rows
    CANDIDATES = 16  # the same, for a place in the fit
    SWAP_ROUNDS = 2
# A column is hidden if the rejected rows hold this share of its squares, and pull one way. The
# first row of a decay over five rows has a third, and a random column's rows next to none.
cdef double HIDDEN_SHARE = 0.3


cdef bint find_hidden(
    Design design, double* signs, double* score, double* column
) except -1 nogil:
    """`signs` are those of the rejected rows' errors, and else 0. All three are overwritten."""
    cdef Py_ssize_t i, place
    cdef Py_ssize_t suspects[SUSPECTS]
    cdef double pull
    multiply(&design.frequency[0], signs, signs, design.n)
    design.scan(NULL, signs, score, NULL)
    for place in range(top_indices(score, design.p, SUSPECTS, False, suspects)):
        design.columns(&suspects[place], 1, column)
        pull = 0
        for i in range(design.n):
            pull += signs[i] * column[i] * part_size(column, i, design.n_parts)
        if fabs(pull) > HIDDEN_SHARE:
            return True
    return False


def hides_a_column(Design design, signs):
    """Whether a column lies largely in the rows whose errors have these signs, not 0."""
    cdef double[::1] pulls = np.array(signs, float)
    cdef double[::1] score = np.empty(design.p), column = np.empty(design.n)
    return find_hidden(design, &pulls[0], &score[0], &column[0])


@cython.final
cdef class WideFit:
    """A second opinion on the fit in `searched`, with at most `max_size` columns."""

    def __init__(self, Model searched):
        self.searched = searched
        self.max_size, self.rows = searched.n // 2, None

    cdef bint finds_signal(self) except -1 nogil:
        """Whether the wide fit is the better one. An outlier costs as much as a column."""
        cdef Py_ssize_t extra
        if self.rows is None:
            with gil:
                self.rows = np.empty(self.searched.n)
                self.score = np.empty(self.searched.design.p + 2)
        if not self.has_suspects():
            return False
        if self.model is None:
            with gil:
                self.allocate()
        self.first.take(self.searched)
        self.fit()
        self.scale = self.model.residual_spread()
        extra = 0
        if 2 * self.searched.size < self.searched.n:  # or its size and residuals say little
            extra = self.model.size - self.searched.size
            self.scale = min(self.scale, self.searched.residual_spread())
        self.scale = max(self.scale, self.model.rounding())
        return self.misfit(&self.model.residual[0]) + extra + 0.5 < (
            self.misfit(self.judged_errors())
        )

    cdef const double* judged_errors(self) noexcept nogil:
        """Those by which the searched fit weighs its rows: of a ridge, the left-out ones."""
        if self.searched.studentiser == NULL:
            return &self.searched.residual[0]
        multiply(
            &self.searched.residual[0], self.searched.studentiser, &self.rows[0], self.model.n
        )
        return &self.rows[0]

    cdef bint has_suspects(self) except -1 nogil:
        cdef Py_ssize_t i, count = 0
        cdef double size, limit = GROSS * max(self.searched.scale, self.searched.rounding())
        for i in range(self.searched.n):
            size = part_size(&self.searched.residual[0], i, self.searched.n_parts)
            self.rows[i] = self.searched.residual[i] / size if size > limit else 0
            count += size > limit
        if count == 0:
            return False
        self.searched.interrupt.spend(self.searched.design.product_cost)
        return find_hidden(
            self.searched.design, &self.rows[0], &self.score[0], &self.searched.scratch[0, 0]
        )

    cdef int allocate(self) except -1:
        cdef int n_parts = self.searched.n_parts
        self.model = Model(self.searched.design)
        self.model.use_loss(
            named_loss("cauchy", None, n_parts == 2),
            Scale(self.model.design.sample.frequency, n_parts=n_parts),
        )
        self.irls, self.first = IRLS(self.model), Snapshot(self.model)
        return 0

    cdef int fit(self) except -1 nogil:
        cdef Py_ssize_t _, i, n_before, n = self.model.n
        cdef double width, threshold, size, below
        self.model.y[:] = self.searched.y
        self.model.floor = self.searched.floor
        self.model.clear()
        width = largest_magnitude(&self.model.y[0], n)
        while True:
            self.model.schedule.lower_bound, self.model.schedule.decay = width, 1
            self.irls.refit(ROUGH_TOL, ROUGH_ITERATIONS)
            n_before = self.model.size
            for _ in range(self.max_size):
                self.model.weigh()
                size = 0
                for i in range(n):
                    size += self.model.psi[i] ** 2 / self.model.design.frequency[i]
                size *= chance_gain(self.model.design.p) / self.model.design.total_weight
                threshold = max(sqrt(size), self.model.negligible_coef())
                if not self.add_best(threshold):
                    break
            if self.model.size > max(n_before, self.model.n_parts):
                self.swap_each(threshold)
            while self.drop_weakest(threshold):
                pass
            if not width > max(self.model.estimate_scale(), self.model.rounding()):
                break
            below = 0
            for i in range(n):
                size = part_size(&self.model.residual[0], i, self.model.n_parts)
                below = max(below, size if size < 2 * width else 0)
            width = min(width / 2, below)
        self.model.schedule.lower_bound = 0
        return 0

    cdef bint add_best(self, double threshold) except -1 nogil:
        cdef Py_ssize_t slot, count, best = -1, size = self.model.size, p = self.model.design.p
        cdef Py_ssize_t candidates[CANDIDATES]
        cdef double support, most = 0
        if size >= self.model.n // 2:
            return False
        self.model.interrupt.spend(self.model.design.product_cost)
        self.model.design.scan(NULL, &self.model.psi[0], &self.score[0], NULL)
        for slot in range(size):
            self.score[self.model.index[slot]] = 0
        share_moduli(&self.score[0], p, self.model.n_parts)
        count = top_indices(&self.score[0], p, CANDIDATES, self.positive, candidates)
        self.irls.prepare()
        if self.model.atoms.are_dense:
            self.irls.update_factor(True)
        for slot in range(count):
            if candidates[slot] % self.model.n_parts == 0:
                support = self.support_of(candidates[slot], threshold)
                if support > most:
                    best, most = candidates[slot], support
        if best < 0:
            return False
        self.model.append_parts(best)
        self.irls.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.model.remove_zeros(0)
        return self.model.size > size

    cdef int swap_each(self, double threshold) except -1 nogil:
        """Between two close peaks, the first column lands beside both."""
        cdef Py_ssize_t _, slot, n_parts = self.model.n_parts
        for _ in range(SWAP_ROUNDS):
            for slot in range(self.model.size // n_parts - 1, -1, -1):
                if slot * n_parts >= self.model.size:
                    continue
                self.model.remove(slot * n_parts)
                self.model.update_residual()
                self.irls.refit(ROUGH_TOL, 1)
                self.model.weigh()
                self.add_best(threshold)
        return 0

    cdef double support_of(self, Py_ssize_t j, double threshold) except -1 nogil:
        """The product with psi of what column j adds to the fit, scaled to norm 1. It is
        0 unless it reaches the threshold without the row that gives most."""
        cdef Py_ssize_t i, n = self.model.n, first = self.model.n_intercepts
        cdef double real = 0, imaginary = 0, product, term, largest = 0, whole, energy
        cdef double* column = &self.rows[0]
        cdef double* other = &self.irls.row_scratch[0]
        cdef double* shares = &self.irls.step[0]
        cdef const double* psi = &self.model.psi[0]
        self.model.design.columns(&j, 1, column)
        multiply(column, &self.model.weight[0], other, n)
        whole = energy = dot(column, other, n)
        if self.model.atoms.are_dense:
            self.model.correlate(other, shares)
            self.irls.equations.solve(shares)
            self.model.predict(shares + first, first * shares[0], other)
            axpy(-1, other, column, n)
            multiply(column, &self.model.weight[0], other, n)
            energy = dot(column, other, n)
        if not energy > self.model.design.dependence * whole + 1e-290:
            return 0
        real = dot(column, psi, n)
        for i in range(0, n if self.model.n_parts == 2 else 0, 2):
            imaginary += column[i] * psi[i + 1] - column[i + 1] * psi[i]
        product = sqrt(real * real + imaginary * imaginary)
        for i in range(n):
            term = modulus(column, i, self.model.n_parts) * modulus(psi, i, self.model.n_parts)
            largest = max(largest, term)
        return product / sqrt(energy) if product - largest > threshold * sqrt(energy) else 0

    cdef bint drop_weakest(self, double threshold) except -1 nogil:
        """Drop the column that the fit would miss least, if it would not enter again or
        there are too many."""
        cdef Py_ssize_t slot, weakest = -1, first = self.model.n_intercepts
        cdef double saving, least = INFINITY
        self.model.weigh()
        self.irls.prepare()
        self.irls.gradient[:] = 1
        if self.model.atoms.are_dense and self.model.size > 0:
            self.irls.update_factor(True)
            self.irls.equations.invert_diagonal(&self.irls.gradient[0])
        for slot in range(self.model.size):
            saving = modulus(&self.model.coef[0], slot, self.model.n_parts) ** 2 / (
                self.irls.gradient[first + slot] + 1e-300
            )
            if self.positive and self.model.coef[slot] < 0:
                saving = -saving
            if saving < least:
                weakest, least = slot, saving
        if weakest < 0 or least > threshold * threshold and self.model.size <= self.max_size:
            return False
        self.model.remove(weakest)
        self.model.update_residual()
        self.irls.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        return True

    cdef double misfit(self, const double* residual) noexcept nogil:
        """The sum of squares, in which a gross residual counts as 1."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.model.n):
            total += self.model.design.frequency[i] * min(
                (part_size(residual, i, self.model.n_parts) / (GROSS * self.scale)) ** 2, 1.0
            )
        return total

    cdef int hand_over(self) except -1 nogil:
        """Make the wide fit the searched one."""
        self.searched.restrict_to(NULL)
        return self.searched.copy_fit(self.model)

    cdef bint explains(self, Py_ssize_t row) noexcept nogil:
        return part_size(&self.model.residual[0], row, self.model.n_parts) <= GROSS * self.scale

    cdef bint has_helped(self) noexcept nogil:
        """Whether the searched fit has come closer to the rows that the wide one explains."""
        cdef Py_ssize_t i
        cdef double change = 0
        for i in range(self.model.n):
            if self.explains(i):
                change += self.model.design.frequency[i] * (
                    self.searched.residual[i] ** 2 - self.first.residual[i] ** 2
                )
        return change < 0
