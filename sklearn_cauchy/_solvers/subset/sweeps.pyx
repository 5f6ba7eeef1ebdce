"""Least squares on a set of columns that changes one at a time (Goodnight's sweep)."""

import numpy as np

from libc.math cimport INFINITY

from ..._kernels.interrupt cimport Interrupt
from ..._kernels.vector cimport axpy

# A column with less than this share of its squares outside the support depends on it.
DEPENDENCE = 1e-9


cdef class Sweeps:
    """``table`` starts as the Gram matrix of the columns and, last, of y. Its last row then
    holds the coefficients of those that are in, and the others' products with the residual.
    """

    cdef double[:, ::1] table
    cdef double[::1] least_pivots
    cdef unsigned char[::1] is_in, is_known
    cdef Py_ssize_t p, n_parts
    cdef Interrupt interrupt

    def __init__(self, table, n_parts, known):
        cdef Py_ssize_t j
        self.table, self.n_parts, self.p = table, n_parts, len(table) - 1
        self.least_pivots = DEPENDENCE * table.diagonal()
        self.is_in, self.is_known = np.zeros((2, self.p), np.uint8)
        self.interrupt = Interrupt()
        for j in known:
            self.is_known[j] = True
            self.toggle(j)

    def best_of_each_size(self, Py_ssize_t n_steps):
        """Add that many columns and drop them again. Each row of the result has the
        coefficients of the better fit of its size, and then its sum of squares."""
        cdef double[:, ::1] fits = np.full((n_steps + 1, self.p + 1), np.inf)
        cdef Py_ssize_t size = 0, step
        with nogil:
            self.keep_if_better(fits[0])
            while size < n_steps and self.move(False):
                size += 1
                self.keep_if_better(fits[size])
            for step in range(size - 1, 0, -1):
                self.move(True)
                self.keep_if_better(fits[step])
        fits.base[size:] = fits.base[size]
        return fits.base

    cdef void keep_if_better(self, double[::1] fit) noexcept nogil:
        cdef Py_ssize_t j
        if not self.table[self.p, self.p] >= fit[self.p]:
            for j in range(self.p):
                fit[j] = self.table[self.p, j] if self.is_in[j] else 0
            fit[self.p] = self.table[self.p, self.p]

    cdef bint move(self, bint drops) except -1 nogil:
        """Add the best column, or drop the worst; False if there is none."""
        cdef Py_ssize_t group, j, best = -1
        cdef double gain, best_gain = -INFINITY
        cdef bint is_usable
        for group in range(self.p // self.n_parts):
            gain, is_usable = 0, True
            for j in range(self.n_parts * group, self.n_parts * (group + 1)):
                is_usable &= self.is_in[j] == drops and not self.is_known[j]
                is_usable &= drops or self.table[j, j] > self.least_pivots[j]
                # The pivot of a column that is in is negative.
                gain += self.table[self.p, j] ** 2 / self.table[j, j] if is_usable else 0
            if is_usable and gain > best_gain:
                best, best_gain = group, gain
        for j in range(self.n_parts * (best >= 0)):
            self.toggle(self.n_parts * best + j)
        return best >= 0

    cdef int toggle(self, Py_ssize_t j) except -1 nogil:
        cdef Py_ssize_t i
        cdef double pivot = self.table[j, j], sign = -1 if self.is_in[j] else 1
        cdef double* row = &self.table[j, 0]
        if not self.is_in[j] and not pivot > self.least_pivots[j]:
            return 0
        self.interrupt.spend(2.0 * self.p * self.p)
        for i in range(self.p + 1):
            if i != j:
                axpy(-row[i] / pivot, row, &self.table[i, 0], self.p + 1)
        for i in range(self.p + 1):
            row[i] *= sign / pivot
            self.table[i, j] = row[i]
        row[j] = -1 / pivot
        self.is_in[j] ^= True
        return 0
