"""Least squares on a changing support, from the Gram matrix alone.

With L the Cholesky factor of the members' Gram matrix, Q = inv(L) @ gram[members] holds
every column's coordinates in an orthonormal basis of their span. For each column, `corr`
is its product with the residual and `unexplained` its sum of squares outside the span.
For each member, `inflation` is its variance inflation factor: dropping the member would
add coef**2 / inflation to the residual sum of squares.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from .pairs cimport modulus

from .memory import aligned_empty, padded

cdef extern from "basis.h" nogil:
    void extend_basis "SIMD(extend_basis)"(
        const double* gram_row, double* Q, Py_ssize_t k, Py_ssize_t m,
        const double* overlap, double to_unit, double z, double* corr, double* unexplained)
    void extend_inverse "SIMD(extend_inverse)"(
        double* inverse, Py_ssize_t k, Py_ssize_t stride, const double* overlap,
        double to_unit, double z, double* coef, double* inflation)
    void solve_by_inverse "SIMD(solve_by_inverse)"(
        const double* inverse, Py_ssize_t k, Py_ssize_t stride, const double* v,
        double* partial, double* out)
    void subtract_rows "SIMD(subtract_rows)"(
        const double* gram, Py_ssize_t m, const ptrdiff_t* members, const double* step,
        Py_ssize_t k, const double* corr, double* out)
    void retract_basis "SIMD(retract_basis)"(
        const double* q, Py_ssize_t m, double z, double* corr, double* unexplained)
    Py_ssize_t best_column "SIMD(best_column)"(
        const double* corr, const double* unexplained, Py_ssize_t m, double min_unexplained,
        int orthogonal, int positive)


cdef class Gram:
    """The products of some columns. A subclass may work out each row when it is wanted."""

    cdef int fill_row(self, Py_ssize_t j) except -1 nogil:
        return 0


@cython.final
cdef class Basis:
    def __init__(self, Gram gram, double dependence):
        self.gram = gram
        # Updates of `unexplained` leave more rounding than a fresh factorisation.
        self.min_unexplained = 100 * dependence
        self.grow(16, 8)

    cdef int reset(self, const double* diagonal, const double* corr) except -1 nogil:
        """Start empty, on the Gram matrix as it now is. Columns have unit or zero norm."""
        cdef Py_ssize_t m = self.gram.m
        self.size = 0
        self.explained = 0
        if m > self.corr.shape[0]:
            with gil:
                self.grow(self.member.shape[0], m)
        self.m = m
        memcpy(&self.unexplained[0], diagonal, m * sizeof(double))
        memcpy(&self.corr[0], corr, m * sizeof(double))
        return 0

    cdef int grow(self, Py_ssize_t size, Py_ssize_t m) except -1:
        cdef Py_ssize_t k = self.size
        size = padded(size)
        Q, inverse = aligned_empty(size * m), aligned_empty(size, size)
        if k == 0:
            self.corr, self.unexplained = aligned_empty(2, m)
            self.member, self.pending = np.zeros((2, size), np.intp)
            self.z, self.coef, self.inflation, self.overlap = np.zeros((4, size))
        else:
            Q[:k * self.m] = self.Q[:k * self.m]
            self.member = np.resize(self.member, size)
            self.pending = np.resize(self.pending, size)
            self.z = np.resize(self.z, size)
            self.coef = np.resize(self.coef, size)
            self.inflation = np.resize(self.inflation, size)
            self.overlap = np.empty(size)
            inverse[:k, :self.inverse.shape[1]] = self.inverse[:k]
        self.Q, self.inverse = Q, inverse
        return 0

    cdef Py_ssize_t best(self, bint orthogonal, bint positive) noexcept nogil:
        """The column most correlated with the residual, or if `orthogonal` the one that
        would explain most of it; -1 if there is none."""
        return best_column(
            &self.corr[0], &self.unexplained[0], self.m, self.min_unexplained,
            orthogonal, positive
        )

    cdef int add(self, Py_ssize_t j) except -1 nogil:
        """Make j a member, unless it depends on the members."""
        cdef Py_ssize_t slot, k = self.size
        cdef double to_unit, z
        if not self.unexplained[j] > self.min_unexplained:
            return 0
        if k + 1 >= self.member.shape[0]:
            with gil:
                self.grow(2 * (k + 1), self.corr.shape[0])
        to_unit = 1 / sqrt(self.unexplained[j])
        z = self.corr[j] * to_unit
        for slot in range(k):
            self.overlap[slot] = self.Q[slot * self.m + j]
        extend_basis(
            self.gram.row(j), &self.Q[0], k, self.m, &self.overlap[0], to_unit, z,
            &self.corr[0], &self.unexplained[0],
        )
        self.unexplained[j] = 0  # whatever the rounding, a member must not enter again
        extend_inverse(
            &self.inverse[0, 0], k, self.inverse.shape[1], &self.overlap[0], to_unit, z,
            &self.coef[0], &self.inflation[0],
        )
        self.member[k] = j
        self.z[k] = z
        self.explained += z * z
        self.size += 1
        return 0

    cdef int add_parts(self, Py_ssize_t j, int n_parts) except -1 nogil:
        """Add that many columns from j on, or none if one of them is dependent."""
        cdef Py_ssize_t part, size = self.size
        for part in range(n_parts):
            self.add(j + part)
        while size < self.size < size + n_parts:
            self.pop()
        return 0

    cdef Py_ssize_t best_priced(
        self, const double* prices, bint orthogonal, bint positive, int n_parts
    ) noexcept nogil:
        """best(), for the first of `n_parts` columns, by gain over price (1 if NULL)."""
        cdef Py_ssize_t j, best = -1
        cdef double gain, most = 0
        if prices == NULL and n_parts == 1:
            return self.best(orthogonal, positive)
        for j in range(self.m):
            if j % n_parts or (positive and self.corr[j] < 0) or not min(
                self.unexplained[j], self.unexplained[j + n_parts - 1]
            ) > n_parts * self.min_unexplained:
                continue
            gain = modulus(&self.corr[0], j, n_parts) ** 2
            gain /= self.unexplained[j] if orthogonal else 1
            gain /= 1 if prices == NULL else prices[j] + 1e-100
            if gain > most:
                best, most = j, gain
        return best

    cdef void solve(self, double* v, double* out) noexcept nogil:
        """out = solve(the members' Gram matrix, v). Both need 7 places to spare."""
        cdef Py_ssize_t slot
        for slot in range(self.size, self.size + 7):
            v[slot] = 0
        solve_by_inverse(
            &self.inverse[0, 0], self.size, self.inverse.shape[1], v, &self.overlap[0], out
        )

    cdef void corr_after(self, const double* step, double* out) noexcept nogil:
        """What `corr` would be if `step` were added to `coef`."""
        subtract_rows(
            self.gram.values, self.m, <ptrdiff_t*>&self.member[0], step, self.size,
            &self.corr[0], out,
        )

    cdef void pop(self) noexcept nogil:
        """Drop the newest member."""
        cdef Py_ssize_t i, k = self.size - 1
        cdef const double* row = &self.inverse[k, 0]
        retract_basis(
            &self.Q[k * self.m], self.m, self.z[k], &self.corr[0], &self.unexplained[0]
        )
        for i in range(k):
            self.coef[i] -= self.z[k] * row[i]
            self.inflation[i] -= row[i] * row[i]
        self.explained -= self.z[k] * self.z[k]
        self.size = k

    cdef int drop(self, Py_ssize_t slot) except -1 nogil:
        cdef Py_ssize_t later, k = self.size
        for later in range(slot + 1, k):
            self.pending[later] = self.member[later]
        while self.size > slot:
            self.pop()
        for later in range(slot + 1, k):
            self.add(self.pending[later])
        return 0

    cdef int assign(self, const Py_ssize_t* members, Py_ssize_t k) except -1 nogil:
        cdef Py_ssize_t slot, shared = 0
        while shared < min(k, self.size) and self.member[shared] == members[shared]:
            shared += 1
        while self.size > shared:
            self.pop()
        for slot in range(shared, k):
            self.add(members[slot])
        return 0
