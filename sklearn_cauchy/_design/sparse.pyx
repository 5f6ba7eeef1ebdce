"""A design over a SciPy sparse X, centred without being filled in."""

import numpy as np

from libc.math cimport fabs, sqrt

from .design cimport Design


cdef class SparseDesign(Design):
    """Column j is its stored entries, less `offset[j]` in every row."""

    cdef double[::1] stored, offset
    cdef const Py_ssize_t[::1] starts
    cdef const int[::1] entry_rows

    def __init__(self, sample, equalise=True):
        super().__init__(sample, equalise)
        X = sample.X
        has_all = np.array_equal(sample.rows, np.arange(X.shape[0]))
        X = X.tocsc(copy=True) if has_all else X.tocsr()[sample.rows].tocsc()
        X.sum_duplicates()
        self.stored = X.data.astype(np.float64, copy=False)
        self.starts = X.indptr.astype(np.intp, copy=False)
        self.entry_rows = X.indices.astype(np.intc, copy=False)
        self.is_implicit = True
        self.product_cost = 4.0 * X.nnz + self.n + 10 * self.p

        cdef double[::1] shift = np.zeros(self.p), norm = np.zeros(self.p)
        cdef Py_ssize_t j, entry
        for j in range(self.p):
            self.measure(j, &shift[j], &norm[j])
        self._standardise(shift.base, norm.base)
        self.offset = np.zeros(self.p)
        for j in range(self.p):
            # Centring a full column here spares its products a cancellation.
            if self.starts[j + 1] - self.starts[j] == self.n:
                for entry in range(self.starts[j], self.starts[j + 1]):
                    self.stored[entry] -= shift[j]
            else:
                self.offset[j] = shift[j] * self.inverse_norm[j]
            for entry in range(self.starts[j], self.starts[j + 1]):
                self.stored[entry] *= self.inverse_norm[j]

    cdef void measure(self, Py_ssize_t j, double* shift, double* norm) noexcept:
        cdef Py_ssize_t entry, start = self.starts[j], stop = self.starts[j + 1]
        cdef double unit = 1e-300, mean = 0, covered = 0, squares = 0, origin = 0, count
        if self.centred and stop - start == self.n:
            origin = self.stored[start]
        for entry in range(start, stop):
            unit = max(unit, fabs(self.stored[entry] - origin))
        for entry in range(start, stop if self.centred else start):
            count = self.frequency[self.entry_rows[entry]]
            mean += count * ((self.stored[entry] - origin) / unit) / self.total_weight
            covered += count
        for entry in range(start, stop):
            count = self.frequency[self.entry_rows[entry]]
            squares += count * ((self.stored[entry] - origin) / unit - mean) ** 2
        shift[0] = origin + mean * unit
        norm[0] = unit * sqrt(squares + max(self.total_weight - covered, 0.0) * mean ** 2)

    cdef Py_ssize_t entries(
        self, Py_ssize_t j, Py_ssize_t* rows, double* values, double* offset
    ) except -1 nogil:
        cdef Py_ssize_t entry, count = 0
        if 2 * (self.starts[j + 1] - self.starts[j]) > self.n:
            return Design.entries(self, j, rows, values, offset)
        offset[0] = self.offset[j]
        for entry in range(self.starts[j], self.starts[j + 1]):
            rows[count] = self.entry_rows[entry]
            values[count] = self.stored[entry]
            count += values[count] != 0
        return count

    cdef int combine(
        self, const Py_ssize_t* index, const double* coef, Py_ssize_t k, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i, j, slot, entry
        cdef double level = 0
        for slot in range(k):
            level -= coef[slot] * self.offset[slot if index == NULL else index[slot]]
        for i in range(self.n):
            out[i] = level
        for slot in range(k):
            j = slot if index == NULL else index[slot]
            if coef[slot] != 0:
                for entry in range(self.starts[j], self.starts[j + 1]):
                    out[self.entry_rows[entry]] += coef[slot] * self.stored[entry]
        return 0

    cdef int correlate(
        self, const Py_ssize_t* index, Py_ssize_t k, const double* v, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i, j, slot, entry
        cdef double total = 0, product
        for i in range(self.n):
            total += v[i]
        for slot in range(k):
            j = slot if index == NULL else index[slot]
            product = -self.offset[j] * total
            for entry in range(self.starts[j], self.starts[j + 1]):
                product += self.stored[entry] * v[self.entry_rows[entry]]
            out[slot] = product
        return 0

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        return self.combine(NULL, coef, self.p, out)

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        return self.correlate(NULL, self.p, v, out)

    cdef void moments(
        self, Py_ssize_t j, const double* weight, const double* psi,
        const double* totals, double* sums,
    ) noexcept nogil:
        # The offset is left out, since a score centres the column anew.
        cdef Py_ssize_t entry, i
        cdef double x, first = 0, second = 0, cross = 0
        for entry in range(self.starts[j], self.starts[j + 1]):
            i = self.entry_rows[entry]
            x = self.stored[entry]
            first += weight[i] * x
            second += weight[i] * x * x
            cross += psi[i] * x
        sums[0] = first
        sums[1] = second
        sums[2] = cross
