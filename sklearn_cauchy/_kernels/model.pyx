"""The state of one target's fit: support, coefficients, residuals, scale and weights.

Everything is in working units, where columns have unit norm and a typical |y| is 1.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from . cimport blas
from .loss cimport fill_weights, is_robust, rho_change, total_rho
from .vector cimport dot, largest_magnitude, multiply

from .memory import aligned_empty, padded

# A sparse X or an operator has its support copied out only up to this many entries.
cdef Py_ssize_t MAX_IMPLICIT_ENTRIES = 1 << 22
# A thawed scale stays below this, so that an absurd outlier is never let in.
cdef double MAX_THAW = 1e3


@cython.final
cdef class Model:
    def __init__(self, Design design):
        self.design = design
        self.interrupt = Interrupt()
        self.n = design.n
        self.lead = design.centred
        self.y, self.residual, self.pull = aligned_empty(3, padded(self.n))[:, :self.n]
        self.weight = design.sample.frequency.copy()
        self.slope = design.sample.frequency.copy()
        self.index = np.empty(32, np.intp)
        self.coef = np.empty(32)
        self.atom_index = np.empty(0, np.intp)
        self.has_atoms = True

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        if size >= self.index.shape[0]:
            with gil:
                self.grow(max(size + 1, 2 * self.index.shape[0]))
        return 0

    cdef int grow(self, Py_ssize_t size) except -1:
        self.index = np.resize(self.index, size)
        self.coef = np.resize(self.coef, size)
        return 0

    cdef void clear(self) noexcept nogil:
        """Become the model that predicts 0."""
        self.size = 0
        self.intercept = 0
        self.scale = 1
        self.held_scale = 0
        self.n_unchanged = 0
        self.admitted = NULL
        self.restart_scale()
        memcpy(&self.residual[0], &self.y[0], self.n * sizeof(double))

    cdef int append(self, Py_ssize_t column, double coef) except -1 nogil:
        self.reserve(self.size + 1)
        self.index[self.size] = column
        self.coef[self.size] = coef
        self.size += 1
        return 0

    cdef void remove(self, Py_ssize_t slot) noexcept nogil:
        self.size -= 1
        self.index[slot] = self.index[self.size]
        self.coef[slot] = self.coef[self.size]

    cdef void remove_zeros(self, double limit) noexcept nogil:
        cdef Py_ssize_t slot, kept = 0
        for slot in range(self.size):
            self.index[kept] = self.index[slot]
            self.coef[kept] = self.coef[slot]
            kept += not fabs(self.coef[slot]) <= limit
        self.size = kept

    cdef int load_atoms(self) except -1 nogil:
        """Fetch the columns that are not in their slots yet."""
        cdef Py_ssize_t stop, slot = 0
        self.has_atoms = (
            not self.design.is_implicit or self.size * self.n <= MAX_IMPLICIT_ENTRIES
        )
        if not self.has_atoms:
            return 0
        if max(self.size, 1) > self.atom_index.shape[0]:
            with gil:
                self.grow_atoms(self.size)
        while slot < self.size:
            stop = slot
            while stop < self.size and self.atom_index[stop] != self.index[stop]:
                self.atom_index[stop] = self.index[stop]
                stop += 1
            if stop > slot:
                self.n_unchanged = min(self.n_unchanged, self.lead + slot)
                self.design.columns(
                    &self.index[slot], stop - slot, &self.atoms[self.lead + slot, 0]
                )
            slot = stop + 1
        return 0

    cdef int grow_atoms(self, Py_ssize_t size) except -1:
        size = min(max(size, 2 * self.atom_index.shape[0], 16), self.design.p)
        self.atoms = None  # the old buffer goes before the new one comes
        atoms = aligned_empty(self.lead + size, self.n)
        atoms[:self.lead] = 1
        self.atoms = atoms
        self.atom_index = np.full(size, -1, np.intp)
        return 0

    cdef int predict(
        self, const double* coef, double intercept, double* out
    ) except -1 nogil:
        """out = X[:, index] @ coef + intercept, after load_atoms()."""
        cdef Py_ssize_t i
        if self.has_atoms:
            self.interrupt.spend((self.size + 4.0) * self.n)
            blas.vecmat(&self.atoms[self.lead, 0], self.size, self.n, self.n, coef, out)
        else:
            self.interrupt.spend(self.design.product_cost)
            self.design.combine(&self.index[0], coef, self.size, out)
        for i in range(self.n if intercept != 0 else 0):
            out[i] += intercept
        return 0

    cdef int correlate(self, const double* v, double* out) except -1 nogil:
        """out = [v.sum()] * lead + list(v @ X[:, index]), after load_atoms()."""
        cdef Py_ssize_t i
        if self.has_atoms:
            blas.matvec(&self.atoms[0, 0], self.lead + self.size, self.n, self.n, v, out)
            return 0
        out[0] = 0
        for i in range(self.n):
            out[0] += v[i]
        return self.design.correlate(&self.index[0], self.size, v, out + self.lead)

    cdef int update_residual(self) except -1 nogil:
        cdef Py_ssize_t i
        self.load_atoms()
        self.predict(&self.coef[0], self.intercept, &self.residual[0])
        for i in range(self.n):
            self.residual[i] = self.y[i] - self.residual[i]
        return 0

    cdef void restart_scale(self) noexcept nogil:
        self.n_reweights = 0
        self.damping = 1
        self.last_drift = 0

    cdef double estimate_scale(self) noexcept nogil:
        if not self.robust:
            return max(
                sqrt(self.squared_norm(&self.residual[0]) / self.design.total_weight),
                self.floor,
            )
        if self.fixed_scale > 0:
            return self.fixed_scale
        return max(
            self.scale_rule.estimate(&self.residual[0], self.lead + self.size, self.scale),
            self.floor,
        )

    cdef void reweight(self) noexcept nogil:
        """Update the scale from the residuals, and the weights from both."""
        cdef double target = max(self.estimate_scale(), self.held_scale)
        cdef double drift = target - self.scale
        self.held_scale *= self.release_rate
        self.n_reweights += 1
        # A median jumps, so scale and fit can chase each other for ever. Each turn
        # of the scale therefore shortens its later steps.
        if self.n_reweights > 12 and drift * self.last_drift < 0:
            self.damping *= 0.6
        elif self.n_reweights < 60:
            self.damping = min(1.15 * self.damping, 1.0)
        self.last_drift = drift
        self.scale = target - (1 - self.damping) * drift
        self.weigh()

    cdef void weigh(self) noexcept nogil:
        """Set weight, slope and pull (psi), each times the row's frequency."""
        cdef const double* counts = self.scale_rule.counts
        if self.robust:
            fill_weights(
                self.loss, &self.residual[0], self.n, self.scale,
                &self.weight[0], &self.slope[0],
            )
            if counts != NULL:
                multiply(counts, &self.weight[0], &self.weight[0], self.n)
                multiply(counts, &self.slope[0], &self.slope[0], self.n)
            if self.admitted != NULL:
                multiply(self.admitted, &self.weight[0], &self.weight[0], self.n)
                multiply(self.admitted, &self.slope[0], &self.slope[0], self.n)
        multiply(&self.weight[0], &self.residual[0], &self.pull[0], self.n)

    cdef double weighted_mean(self, const double* values) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 1e-300
        for i in range(self.n):
            total += self.weight[i]
        return dot(&self.weight[0], values, self.n) / total

    cdef double squared_norm(self, const double* values) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        if self.scale_rule.counts == NULL:
            return dot(values, values, self.n)
        for i in range(self.n):
            total += self.scale_rule.counts[i] * values[i] * values[i]
        return total

    cdef double distance_from(self, const double* residual) noexcept nogil:
        """How far the fit has moved since it had that residual, under the weights."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += self.weight[i] * (self.residual[i] - residual[i]) ** 2
        return sqrt(total)

    cdef double rounding(self) noexcept nogil:
        """A residual this small counts as an exact fit."""
        return 16 * self.floor

    cdef double negligible_coef(self) noexcept nogil:
        return 2 * self.floor * sqrt(self.design.total_weight)

    cdef bint is_collapsed(self) noexcept nogil:
        """Whether most rows are fitted exactly."""
        return self.fixed_scale == 0 and self.scale <= self.rounding()

    cdef bint thaw(self, double release_rate) noexcept nogil:
        """Lift a collapsed scale to the rows that are not fitted yet; False if none is.

        Under a scale of zero those rows have no say, yet with a sparse X they are the
        only ones that carry the signal. Each reweight() lowers the scale again.
        """
        if largest_magnitude(&self.residual[0], self.n) <= self.rounding():
            return False
        if self.robust and self.is_collapsed():
            self.scale = self.held_scale = min(
                self.scale_rule.typical_beyond(&self.residual[0], 0, self.rounding()),
                MAX_THAW,
            )
            self.release_rate = release_rate
            self.weigh()
        return True

    cdef double exact_weight(self) noexcept nogil:
        """Total frequency of the rows that are fitted exactly."""
        return self.scale_rule.weight_within(&self.residual[0], 0, self.rounding())

    cdef double loss_value(self) noexcept nogil:
        return total_rho(
            self.loss, &self.residual[0], self.scale_rule.counts, self.n, self.scale
        )

    def use_loss(self, Loss loss, Scale scale_rule):
        self.loss = loss
        self.robust = is_robust(loss)
        self.scale_rule = scale_rule


@cython.final
cdef class Snapshot:
    """A fit to come back to."""

    def __init__(self, Model model):
        self.residual = np.empty(model.n)
        self.grow(32)

    cdef int take(self, Model model) except -1 nogil:
        if model.size > self.index.shape[0]:
            with gil:
                self.grow(2 * model.size)
        self.size = model.size
        self.intercept = model.intercept
        self.scale = model.scale
        self.held_scale = model.held_scale
        memcpy(&self.index[0], &model.index[0], model.size * sizeof(Py_ssize_t))
        memcpy(&self.coef[0], &model.coef[0], model.size * sizeof(double))
        memcpy(&self.residual[0], &model.residual[0], model.n * sizeof(double))
        return 0

    cdef int grow(self, Py_ssize_t size) except -1:
        self.index = np.empty(size, np.intp)
        self.coef = np.empty(size)
        return 0

    cdef int restore(self, Model model) except -1 nogil:
        """Put everything back but the weights."""
        model.reserve(self.size)
        model.size = self.size
        model.intercept = self.intercept
        model.scale = self.scale
        model.held_scale = self.held_scale
        memcpy(&model.index[0], &self.index[0], self.size * sizeof(Py_ssize_t))
        memcpy(&model.coef[0], &self.coef[0], self.size * sizeof(double))
        memcpy(&model.residual[0], &self.residual[0], model.n * sizeof(double))
        return 0

    cdef double loss_change(self, Model model, double scale) noexcept nogil:
        """The model's loss less this fit's, both at that scale."""
        return rho_change(
            model.loss, &self.residual[0], &model.residual[0], model.scale_rule.counts,
            model.n, scale,
        )
