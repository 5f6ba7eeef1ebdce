"""The state of one target's fit: support, coefficients, residuals, scale and weights.

Everything is in working units, where columns have unit norm and a typical |y| is 1.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from .._kernels cimport blas
from .._kernels.pairs cimport modulus
from .._kernels.vector cimport (
    add_constant,
    add_scaled,
    dot,
    largest_magnitude,
    multiply,
    squared_distance,
    total_of,
)
from .._objective.loss cimport fill_weights, is_robust, rho_change, total_rho
from .._objective.scale cimport MAD_TO_SIGMA

from .._kernels.memory import aligned_empty, padded

# An inflated scale stays below this many typical |y|, so that an absurd outlier never
# gets a weight.
MAX_INFLATED_SCALE = 1e3
# The rounding in the residuals of an exact fit reaches this many times that in y.
cdef double ROUNDING_GROWTH = 16


@cython.final
cdef class Model:
    def __init__(self, Design design):
        self.design = design
        self.interrupt = Interrupt()
        self.n, self.n_parts = design.n, design.n_parts
        self.n_intercepts = design.centred
        vectors = aligned_empty(6, padded(self.n))[:, :self.n]
        vectors[4:] = design.sample.frequency
        self.y, self.residual, self.psi, self.included_counts, self.weight, self.slope = vectors
        self.scratch = np.empty((3, self.n))
        self.index = np.empty(32, np.intp)
        self.coef = np.empty(32)
        self.atoms = Atoms(design)
        self.schedule = ScaleSchedule()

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
        self.schedule.lower_bound = 0
        self.atoms.n_unchanged = 0
        self.studentiser = NULL
        self.schedule.restart()
        memcpy(&self.residual[0], &self.y[0], self.n * sizeof(double))

    cdef int copy_fit(self, Model other) except -1 nogil:
        """Start afresh from the coefficients and the scale of another model on this design."""
        cdef Py_ssize_t slot
        self.clear()
        for slot in range(other.size):
            self.append(other.index[slot], other.coef[slot])
        self.intercept, self.scale = other.intercept, other.scale
        return self.update_residual()

    cdef void restrict_to(self, const double* included) noexcept nogil:
        """Give no weight to the rows that have a 0 here. They still count in the scale."""
        self.included, self.counts = included, self.scale_rule.counts
        if included != NULL:
            multiply(&self.design.frequency[0], included, &self.included_counts[0], self.n)
            self.counts = &self.included_counts[0]

    cdef int append(self, Py_ssize_t column, double coef) except -1 nogil:
        self.reserve(self.size + 1)
        self.index[self.size] = column
        self.coef[self.size] = coef
        self.size += 1
        return 0

    cdef int append_parts(self, Py_ssize_t column) except -1 nogil:
        """Add that column at zero, with its other part if it is complex."""
        cdef Py_ssize_t part
        for part in range(self.n_parts):
            self.append(column - column % self.n_parts + part, 0)
        return 0

    cdef int take_nonzeros(self, const double* coef) except -1 nogil:
        """Make the support that of a coefficient for each column."""
        cdef Py_ssize_t j
        self.size = 0
        for j in range(self.design.p):
            if coef[j] != 0 or self.n_parts == 2 and coef[j ^ 1] != 0:
                self.append(j, coef[j])
        return 0

    cdef int include_known(self) except -1 nogil:
        """Those that are not in the model join it at zero."""
        cdef Py_ssize_t place, slot
        for place in range(self.n_known):
            slot = place
            while slot < self.size and self.index[slot] != self.known[place]:
                slot += 1
            if slot == self.size:
                self.append(self.known[place], 0)
            self.index[place], self.index[slot] = self.index[slot], self.index[place]
            self.coef[place], self.coef[slot] = self.coef[slot], self.coef[place]
        return 0

    cdef bint is_known(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t place
        for place in range(self.n_known):
            if self.known[place] == column:
                return True
        return False

    cdef void remove(self, Py_ssize_t slot) noexcept nogil:
        """Of a complex coefficient, both parts go."""
        cdef Py_ssize_t part
        self.size -= self.n_parts
        slot -= slot % self.n_parts
        for part in range(self.n_parts):
            self.index[slot + part] = self.index[self.size + part]
            self.coef[slot + part] = self.coef[self.size + part]

    cdef void remove_zeros(self, double limit) noexcept nogil:
        cdef Py_ssize_t slot, kept = 0
        cdef bint stays = False
        for slot in range(self.size):
            if slot % self.n_parts == 0:
                stays = not modulus(&self.coef[0], slot, self.n_parts) <= limit
            self.index[kept] = self.index[slot]
            self.coef[kept] = self.coef[slot]
            kept += stays
        self.size = kept

    cdef int load_atoms(self) except -1 nogil:
        return self.atoms.load(&self.index[0], self.size)

    cdef int predict(
        self, const double* coef, double intercept, double* out
    ) except -1 nogil:
        """out = X[:, index] @ coef + intercept, after load_atoms()."""
        if self.atoms.are_dense:
            self.interrupt.spend((self.size + 4.0) * self.n)
            blas.vecmat(
                &self.atoms.values[self.n_intercepts, 0], self.size, self.n, self.n, coef, out
            )
        else:
            self.interrupt.spend(self.design.product_cost)
            self.design.combine(&self.index[0], coef, self.size, out)
        if intercept != 0:
            add_constant(intercept, out, self.n)
        return 0

    cdef int correlate(self, const double* v, double* out) except -1 nogil:
        """out = [v.sum()] * n_intercepts + list(v @ X[:, index]), after load_atoms()."""
        if self.atoms.are_dense:
            blas.matvec(
                &self.atoms.values[0, 0], self.n_intercepts + self.size, self.n, self.n, v, out
            )
            return 0
        out[0] = total_of(v, self.n)
        return self.design.correlate(&self.index[0], self.size, v, out + self.n_intercepts)

    cdef int update_residual(self) except -1 nogil:
        self.load_atoms()
        self.predict(&self.coef[0], self.intercept, &self.residual[0])
        add_scaled(&self.y[0], -1, &self.residual[0], &self.residual[0], self.n)
        return 0

    cdef const double* judged_residual(self) noexcept nogil:
        """The residuals as the loss sees them. May overwrite psi."""
        if self.studentiser == NULL:
            return &self.residual[0]
        multiply(self.studentiser, &self.residual[0], &self.psi[0], self.n)
        return &self.psi[0]

    cdef double estimate_scale(self) noexcept nogil:
        cdef double scale, n_fitted = self.n_intercepts + self.size
        if not self.robust:
            return max(
                sqrt(self.squared_norm(&self.residual[0]) / self.design.total_weight),
                self.floor,
            )
        if self.schedule.fixed > 0:
            return self.schedule.fixed
        if self.studentiser == NULL:
            scale = self.scale_rule.estimate(&self.residual[0], n_fitted, self.scale)
        else:
            scale = MAD_TO_SIGMA * self.scale_rule.bounded_mad(self.judged_residual(), n_fitted)
            scale *= self.scale_rule.weighting_bias(n_fitted)
        return max(scale, self.floor)

    cdef double residual_spread(self) noexcept nogil:
        """The scale by the MAD, which compares fits whatever their own rule is."""
        return Scale.estimate(
            self.scale_rule, &self.residual[0], self.n_intercepts + self.size, 0
        )

    cdef void reweight(self) noexcept nogil:
        """Update the scale from the residuals, and the weights from both."""
        self.scale = self.schedule.update(self.scale, self.estimate_scale())
        self.weigh()

    cdef void weigh(self) noexcept nogil:
        """Set weight, slope and psi from the residuals and the scale."""
        cdef const double* counts = self.counts
        if self.robust:
            fill_weights(
                self.loss, self.judged_residual(), self.n, self.scale,
                &self.weight[0], &self.slope[0],
            )
            if counts != NULL:
                multiply(counts, &self.weight[0], &self.weight[0], self.n)
                multiply(counts, &self.slope[0], &self.slope[0], self.n)
        multiply(&self.weight[0], &self.residual[0], &self.psi[0], self.n)

    cdef double weighted_mean(self, const double* values) noexcept nogil:
        cdef double total = total_of(&self.weight[0], self.n) + 1e-300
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
        return sqrt(squared_distance(&self.residual[0], residual, &self.weight[0], self.n))

    cdef double rounding(self) noexcept nogil:
        """A residual this small counts as an exact fit."""
        return ROUNDING_GROWTH * self.floor

    cdef double negligible_coef(self) noexcept nogil:
        return 2 * self.floor * sqrt(self.design.total_weight)

    cdef bint is_collapsed(self) noexcept nogil:
        """Whether most rows are fitted exactly."""
        return self.schedule.fixed == 0 and self.scale <= self.rounding()

    cdef bint inflate_scale(self, double decay) noexcept nogil:
        """Raise a collapsed scale to the size of the residuals that are not zero.

        Under a scale of zero those rows have no weight, yet with a sparse X they are the
        only ones that carry the signal. Each reweight() lowers the scale again by the
        factor `decay`. Returns False if all rows are fitted exactly.
        """
        if largest_magnitude(&self.residual[0], self.n) <= self.rounding():
            return False
        if self.robust and self.is_collapsed():
            self.scale = self.schedule.lower_bound = min(
                self.scale_rule.typical_beyond(&self.residual[0], 0, self.rounding()),
                MAX_INFLATED_SCALE,
            )
            self.schedule.decay = decay
            self.weigh()
        return True

    cdef double exact_weight(self) noexcept nogil:
        """Total frequency of the rows that are fitted exactly."""
        return self.scale_rule.weight_within(&self.residual[0], 0, self.rounding())

    cdef double loss_value(self) noexcept nogil:
        return total_rho(self.loss, &self.residual[0], self.counts, self.n, self.scale)

    cdef double loss_change_from(self, const double* residual, double scale) noexcept nogil:
        """The loss, less that of those residuals, both at that scale."""
        cdef Py_ssize_t i
        cdef double factor
        if self.studentiser == NULL:
            return rho_change(
                self.loss, residual, &self.residual[0], self.counts, self.n, scale
            )
        for i in range(self.n):
            factor = self.studentiser[i]
            self.scratch[0, i] = factor * residual[i]
            self.scratch[1, i] = factor * self.residual[i]
            self.scratch[2, i] = (1 if self.counts == NULL else self.counts[i]) / factor ** 2
        return rho_change(
            self.loss, &self.scratch[0, 0], &self.scratch[1, 0], &self.scratch[2, 0], self.n,
            scale,
        )

    def use_loss(self, Loss loss, Scale scale_rule):
        self.loss = loss
        self.robust = is_robust(loss)
        self.scale_rule = scale_rule
        self.restrict_to(NULL)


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
        self.lower_bound = model.schedule.lower_bound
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
        model.schedule.lower_bound = self.lower_bound
        memcpy(&model.index[0], &self.index[0], self.size * sizeof(Py_ssize_t))
        memcpy(&model.coef[0], &self.coef[0], self.size * sizeof(double))
        memcpy(&model.residual[0], &self.residual[0], model.n * sizeof(double))
        return 0

    cdef double loss_change(self, Model model, double scale) noexcept nogil:
        """The model's loss less this fit's, both at that scale."""
        return model.loss_change_from(&self.residual[0], scale)
