"""The design of a large complex X, read where it lies. Its real embedding would take twice
X's memory, and longer to write than a short pursuit takes."""

import numpy as np

from libc.math cimport sqrt
from libc.stdlib cimport free

from .dense_arrays cimport paired_products, shifted_product
from .design cimport Design, allocate

from .dense_arrays import column_sums


cdef class PairedDesign(Design):
    """For a sample of a PairedArray. `parts` has the two parts of each entry side by side,
    and lacks the `first` columns, which are the intercept's."""

    cdef const double[:, :] parts
    cdef const double[::1] origin
    cdef const Py_ssize_t[::1] rows
    cdef Py_ssize_t first
    cdef double entry

    def __init__(self, sample, equalise=True):
        super().__init__(sample, equalise)
        X, frequency = sample.X, sample.frequency[::2].copy()
        self.parts, self.origin, self.rows = X.parts, X.origin, sample.rows[::2] // 2
        self.first, self.entry = sample.n_intercept_columns, X.entry or 0
        squares = column_sums(X.parts, self.rows, frequency, X.origin)[1]
        squares = np.r_[[self.entry ** 2 * frequency.sum(), 0][:self.first], squares]
        self._standardise(np.zeros(self.p), np.sqrt(squares[::2] + squares[1::2]).repeat(2))

    cdef int columns(
        self, const Py_ssize_t* index, Py_ssize_t k, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i, j, slot, left
        cdef double real, imaginary, factor
        for slot in range(k):
            j = index[slot]
            left, factor = j - j % 2 - self.first, self.inverse_norm[j]
            real, imaginary = self.entry, 0
            for i in range(self.rows.shape[0]):
                if left >= 0:
                    real = self.parts[self.rows[i], left] - self.origin[left]
                    imaginary = self.parts[self.rows[i], left + 1] - self.origin[left + 1]
                out[slot * self.n + 2 * i] = factor * (-imaginary if j % 2 else real)
                out[slot * self.n + 2 * i + 1] = factor * (real if j % 2 else imaginary)
        return 0

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        cdef Py_ssize_t i, j, part
        cdef double* turned = <double*>allocate((self.p + self.n) * sizeof(double))
        cdef double* product = turned + self.p
        for part in range(2):
            for j in range(self.p):
                turned[j] = self.inverse_norm[j] * coef[j ^ part] * (-1 if j % 2 > part else 1)
            shifted_product[double](
                self.parts, self.rows, self.origin, turned + self.first, False, product
            )
            for i in range(self.rows.shape[0]):
                out[2 * i + part] = product[i] + (self.entry * turned[0] if self.first else 0)
        free(turned)
        return 0

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        return self.scan(NULL, v, out, NULL)

    cdef int scan(
        self, const double* weight, const double* psi, double* score, double* curvature
    ) except -1 nogil:
        cdef Py_ssize_t i, j, p = self.p
        cdef double energy, factor
        cdef double* sums = <double*>allocate(3 * p * sizeof(double))
        paired_products(self.parts, self.rows, self.origin, weight, psi, sums + self.first, p)
        for j in range(self.first):
            sums[j] = sums[p + j] = sums[2 * p + j] = 0
        for i in range(self.rows.shape[0] if self.first else 0):
            sums[0] += self.entry * psi[2 * i]
            sums[p] += self.entry * psi[2 * i + 1]
            sums[2 * p] += 0 if weight == NULL else self.entry ** 2 * weight[2 * i]
        for j in range(0, p, 2):
            factor, energy = self.inverse_norm[j], 1
            if weight != NULL:
                energy = (sums[2 * p + j] + sums[2 * p + j + 1]) * factor * factor + 1e-300
            factor /= sqrt(energy)
            score[j] = factor * (sums[j] + sums[p + j + 1])
            score[j + 1] = factor * (sums[p + j] - sums[j + 1])
            if curvature != NULL:
                curvature[j] = curvature[j + 1] = energy
        free(sums)
        return 0
