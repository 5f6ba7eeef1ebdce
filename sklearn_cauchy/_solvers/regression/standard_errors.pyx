"""The standard errors of an M-estimate, by Huber's formula (Robust Statistics, 7.6).

The covariance is that of least squares, with mean(psi**2) / mean(psi')**2 for the noise's
variance and a correction for few rows. That takes outliers to lie in X where other rows
do. If they lie farther out, their share of X.T @ X is precision that the fit does not have.
"""

import numpy as np

cimport cython
from libc.math cimport NAN, fabs, sqrt

from ..._kernels.vector cimport axpy, dot
from ..._objective.outliers cimport FLAGGED

# The outliers are left out of X.T @ X if that raises some variance by this factor, after
# allowing for their number. Chance seldom does so on more than a hundred rows.
cdef double MAX_OUTLIER_LEVERAGE = 1.25


@cython.final
cdef class StandardErrors:
    def __init__(self, Model model):
        self.model = model
        self.sound = NormalEquations(model.n, model.design.dependence, model.interrupt)
        self.whole = NormalEquations(model.n, model.design.dependence, model.interrupt)
        self.variances, self.sound_variances = np.empty((2, model.design.p + 1))

    cdef int write(self, double unit, double* out) except -1 nogil:
        """Those of the intercept and of each column, in the user's units; NaN where the
        data do not say. Overwrites the model's weights."""
        cdef Py_ssize_t slot, j, n_intercepts = self.model.n_intercepts
        cdef Py_ssize_t size = n_intercepts + self.model.size
        cdef double factor, sound_share
        cdef const double* variances = &self.variances[0]
        for j in range(self.model.design.p + 1):
            out[j] = NAN
        if size == 0 or size >= self.model.design.n_observations:
            return 0
        factor = self.noise_factor()
        sound_share = self.multiply_columns()
        self.invert(self.whole, &self.variances[0])
        if sound_share < 1:
            self.invert(self.sound, &self.sound_variances[0])
            for slot in range(size):
                self.sound_variances[slot] *= sound_share
                if self.sound_variances[slot] > MAX_OUTLIER_LEVERAGE * self.variances[slot]:
                    variances = &self.sound_variances[0]
        for slot in range(size):
            if not variances[slot] > 0:
                continue
            if slot < n_intercepts:
                out[0] = sqrt(factor * variances[slot]) * unit
            else:
                j = self.model.index[slot - n_intercepts]
                out[1 + j] = (
                    sqrt(factor * variances[slot]) * self.model.design.inverse_norm[j] * unit
                )
        return 0

    cdef double noise_factor(self) noexcept nogil:
        cdef Py_ssize_t i, slot
        cdef const double* frequency = &self.model.design.frequency[0]
        cdef double total = self.model.design.total_weight, fitted = self.model.n_intercepts
        cdef double squares = 0, slope = 0, slope_squares = 0, correction
        for slot in range(self.model.size):
            fitted += self.model.coef[slot] != 0
        fitted /= self.model.design.n_observations
        if not self.model.robust:
            return self.model.squared_norm(&self.model.residual[0]) / total / (1 - fitted)
        self.model.weigh()
        for i in range(self.model.n):
            squares += self.model.psi[i] ** 2 / frequency[i] / total
            slope += self.model.slope[i] / total
            slope_squares += self.model.slope[i] ** 2 / frequency[i] / total
        if not slope > 0:
            return NAN
        correction = 1 + fitted * (slope_squares / slope ** 2 - 1)
        return (correction / slope) ** 2 * squares / (1 - fitted)

    cdef double multiply_columns(self) except -1 nogil:
        """X.T @ X of all rows and of the sound ones; returns the sound rows' share."""
        cdef Py_ssize_t i, j, other, size = self.model.n_intercepts + self.model.size
        cdef Py_ssize_t n = self.model.n
        cdef const double* frequency = &self.model.design.frequency[0]
        cdef const double* residual = self.model.judged_residual()
        cdef double* weight = &self.model.weight[0]
        cdef double limit = FLAGGED * max(self.model.scale, self.model.rounding())
        cdef double lost = 0
        cdef double* row = &self.variances[0]
        cdef const double* atoms
        for i in range(n if self.model.robust else 0):
            weight[i] = frequency[i] * (weight[i] > 0 and fabs(residual[i]) <= limit)
        self.model.load_atoms()
        atoms = &self.model.atoms.values[0, 0]
        self.sound.reserve(size)
        self.whole.reserve(size)
        self.sound.accumulate(atoms, size, n, weight, 0)
        for j in range(size):
            for other in range(j + 1):
                self.whole.lower[j, other] = self.sound.lower[j, other]
        for i in range(n):
            if weight[i] == 0:
                lost += frequency[i]
                for j in range(size):
                    row[j] = atoms[j * n + i]
                    axpy(frequency[i] * row[j], row, &self.whole.lower[j, 0], j + 1)
        return 1 - lost / self.model.design.total_weight

    cdef int invert(self, NormalEquations equations, double* out) except -1 nogil:
        """The inverse's diagonal, with the intercept moved to the origin of the user's X."""
        cdef Py_ssize_t slot, j, size = self.model.n_intercepts + self.model.size
        cdef double intercept = 0
        equations.factorise(size, 0)
        if self.model.n_intercepts:
            out[0] = 1
            for slot in range(self.model.size):
                j = self.model.index[slot]
                out[1 + slot] = -self.model.design.shift[j] * self.model.design.inverse_norm[j]
            equations.forward(out)
            intercept = dot(out, out, size)
        equations.invert_diagonal(out)
        if self.model.n_intercepts:
            out[0] = intercept
        return 0
