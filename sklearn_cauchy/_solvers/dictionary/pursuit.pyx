"""Orthogonal least squares on many signals, with a weight for each entry of each.

A known entry has the loss's weight at the signal's own scale, which is taken anew after each
atom and is never below a floor that all signals share. A missing one is held weakly to the
first atom's fit, or later atoms could cancel on the known entries and run wild in the holes.
That weight vanishes as the fit becomes far closer than the first atom's.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, isnan
from libc.string cimport memcpy

from ..._kernels.basis cimport Basis, Gram
from ..._kernels.interrupt cimport Interrupt
from ..._kernels.normal_equations cimport NormalEquations
from ..._kernels.selection cimport split_value
from ..._kernels.vector cimport combine_rows, dot, multiply, row_dots
from ..._objective.loss cimport Loss, fill_weights, is_robust, named_loss

from ..._kernels.memory import aligned_copy, padded
from ..._objective.scale import GAUSSIAN_MAD

cdef double TO_SIGMA = 1 / GAUSSIAN_MAD
# An atom with less than this share of its energy outside the others' span is not taken.
cdef double DEPENDENCE = 1e-8
# A first atom with under this share of the usual energy on the entries that count gets no
# credit for that. It would need a huge coefficient, and fill the holes with it.
cdef double LEAST_COVER = 0.8
# The weight of a hole, while the fit is no closer than the first atom's
cdef double HOLE_WEIGHT = 0.2
# A gain under this share of the signal's energy is rounding.
cdef double NEGLIGIBLE = 1e-24


@cython.final
cdef class Atoms(Gram):
    """Rows of unit norm, in the layouts that a pursuit reads. Threads may share them."""

    cdef const double[:, ::1] rows, columns, squares, gram
    cdef const double[::1] ones

    def __init__(self, rows):
        self.m = padded(len(rows))
        columns = np.zeros((rows.shape[1], self.m))
        columns[:, : len(rows)] = rows.T
        self.rows, self.columns = aligned_copy(rows), aligned_copy(columns)
        self.squares, self.gram = aligned_copy(columns ** 2), columns.T @ columns
        self.ones = 1.0 * (np.arange(self.m) < len(rows))
        self.values = &self.gram[0, 0]

    def __reduce__(self):
        return Atoms, (np.asarray(self.rows),)


@cython.final
cdef class Pursuit:
    """One thread's workspace."""

    cdef Atoms atoms
    cdef Loss loss
    cdef Basis basis
    cdef NormalEquations equations
    cdef Interrupt interrupt
    cdef Py_ssize_t n, max_size, n_refits, count
    cdef double floor, scale, first_scale
    cdef double[::1] y, known, work, slopes, corr, cover, coef
    cdef double[:, ::1] chosen
    cdef double* residual
    cdef double* weight

    def __init__(self, Atoms atoms, loss, tuning, max_size, floor, n_refits):
        """The last fit is reweighted `n_refits` more times."""
        self.atoms, self.loss, self.floor = atoms, named_loss(loss, tuning), floor
        self.n, self.max_size = atoms.rows.shape[1], max_size
        self.n_refits = n_refits
        self.interrupt, self.basis = Interrupt(), Basis(atoms, DEPENDENCE)
        self.equations = NormalEquations(max_size, DEPENDENCE, self.interrupt)
        self.equations.reserve(max_size)
        self.y, self.known, self.work, self.slopes = np.empty((4, self.n))
        self.corr, self.cover = np.zeros((2, atoms.m))
        self.coef, self.chosen = np.empty(max_size), np.empty((max_size, self.n))

    def run(self, const double[:, ::1] signals):
        """The fields of Codes, for signals with NaN in their holes."""
        cdef Py_ssize_t row, slot, n_rows = signals.shape[0]
        cdef Py_ssize_t[:, ::1] members = np.full((n_rows, self.max_size), -1, np.intp)
        cdef double[:, ::1] coefs = np.zeros((n_rows, self.max_size))
        cdef double[:, ::1] residuals = np.empty((n_rows, self.n))
        cdef double[:, ::1] weights = np.empty((n_rows, self.n))
        cdef double[::1] scales = np.empty(n_rows)
        with nogil:
            for row in range(n_rows):
                self.residual, self.weight = &residuals[row, 0], &weights[row, 0]
                self.pursue(&signals[row, 0])
                scales[row] = self.scale
                for slot in range(self.basis.size):
                    members[row, slot] = self.basis.member[slot]
                    coefs[row, slot] = self.coef[slot]
        return members.base, coefs.base, residuals.base, weights.base, scales.base

    cdef int pursue(self, const double* signal) except -1 nogil:
        cdef Py_ssize_t i, atom, _
        self.count = 0
        for i in range(self.n):
            self.known[i] = not isnan(signal[i])
            self.residual[i] = self.y[i] = 0 if isnan(signal[i]) else signal[i]
            self.count += not isnan(signal[i])
        self.basis.reset(&self.atoms.ones[0], &self.corr[0])
        self.reweigh()
        while self.basis.size < min(self.max_size, self.count):
            self.interrupt.spend(2 * self.n * self.atoms.m)
            atom = self.best_atom()
            if atom < 0:
                break
            memcpy(
                &self.chosen[self.basis.size, 0], &self.atoms.rows[atom, 0],
                self.n * sizeof(double),
            )
            self.basis.add(atom)
            self.refit()
        if self.basis.size > 0 and (is_robust(self.loss) or self.count < self.n):
            for _ in range(self.n_refits):
                self.refit()
        multiply(&self.known[0], self.residual, self.residual, self.n)
        multiply(&self.known[0], self.weight, self.weight, self.n)
        return 0

    cdef Py_ssize_t best_atom(self) noexcept nogil:
        """The one that would explain most; -1 if none would explain anything.

        Its energy outside the members' span is taken to be the same share of its weighted
        energy as of its whole.
        """
        cdef Py_ssize_t j, best = -1, m = self.atoms.m
        cdef const double* outside = &self.basis.unexplained[0]
        cdef double most, energy, least = 0
        if self.basis.size == 0:
            least = LEAST_COVER * dot(self.weight, &self.known[0], self.n) / self.n
        multiply(self.weight, &self.y[0], &self.work[0], self.n)
        most = NEGLIGIBLE * dot(&self.work[0], &self.y[0], self.n)
        multiply(self.weight, self.residual, &self.work[0], self.n)
        combine_rows(
            &self.atoms.columns[0, 0], self.n, m, m, &self.work[0], 1, NULL, &self.corr[0]
        )
        combine_rows(
            &self.atoms.squares[0, 0], self.n, m, m, self.weight, 1, NULL, &self.cover[0]
        )
        for j in range(m):
            energy = max(self.cover[j], least) * outside[j]
            if (
                self.corr[j] * self.corr[j] > most * energy
                and outside[j] > self.basis.min_unexplained
            ):
                best, most = j, self.corr[j] * self.corr[j] / energy
        return best

    cdef int refit(self) except -1 nogil:
        cdef Py_ssize_t i, size = self.basis.size
        cdef double* chosen = &self.chosen[0, 0]
        self.equations.accumulate(chosen, size, self.n, self.weight, 0)
        self.equations.factorise(size, 0)
        multiply(self.weight, &self.y[0], &self.work[0], self.n)
        row_dots(chosen, size, self.n, self.n, &self.work[0], &self.coef[0])
        self.equations.solve(&self.coef[0])
        combine_rows(chosen, size, self.n, self.n, &self.coef[0], -1, &self.y[0], self.residual)
        for i in range(self.n if size == 1 else 0):
            if not self.known[i]:
                self.y[i], self.residual[i] = self.y[i] - self.residual[i], 0
        self.reweigh()
        return 0

    cdef void reweigh(self) noexcept nogil:
        """The scale is the median size of the residuals, beyond as many as the atoms can fit
        exactly. Zeros of the signal do not count, or a sparse one would be all outliers."""
        cdef Py_ssize_t i, count = 0, size = self.basis.size
        cdef double hole_weight = size == 1
        for i in range(self.n):
            self.work[count] = fabs(self.residual[i])
            count += self.known[i] * self.y[i] != 0
        self.scale = 0
        if count > size:
            self.scale = split_value(&self.work[0], NULL, count, (count + size) / 2.0)
            self.scale *= TO_SIGMA
        fill_weights(
            self.loss, self.residual, self.n, max(self.scale, self.floor), self.weight,
            &self.slopes[0],
        )
        if size == 1:
            self.first_scale = max(self.scale, self.floor)
        elif size > 1:
            hole_weight = min(self.scale / self.first_scale, 1.0) ** 2
        for i in range(self.n if self.count < self.n else 0):
            if not self.known[i]:
                self.weight[i] = HOLE_WEIGHT * hole_weight
