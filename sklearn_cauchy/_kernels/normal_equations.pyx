"""Weighted Gram matrices, and a Cholesky factor that skips dependent unknowns."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from . cimport blas
from .vector cimport axpy, dot, multiply, row_dots, three_row_dots

from .memory import aligned_empty

cdef enum:
    BLOCK = 512  # samples of each atom that are worked on at a time, to stay in cache
    BLAS_SIZE = 40  # from this many unknowns on, BLAS beats our own loops
    SHORT = 12  # a shorter loop is not worth the call to a vector kernel
    LAPACK_SIZE = 64
    # LAPACK cannot be interrupted, so a large matrix goes to it this many rows at a time.
    PANEL = 256


@cython.final
cdef class NormalEquations:
    """An unknown is skipped when less than the share `dependence` of its atom's energy
    lies outside the span of those before it, or when `max_rank` is reached."""

    def __init__(self, Py_ssize_t max_rank, double dependence, Interrupt interrupt):
        self.max_rank = max_rank
        self.dependence = dependence
        self.interrupt = interrupt
        self.grow(16)

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        """Enlarge the buffers. That forgets the factor, which leaves `size` at 0."""
        if size > self.lower.shape[0]:
            with gil:
                self.grow(max(size, 3 * self.lower.shape[0] // 2))
        return 0

    cdef int grow(self, Py_ssize_t size) except -1:
        self.lower = np.empty((size, size))
        self.inverse_pivot = np.empty(size)
        self.diagonal = np.empty(size)
        self.scratch = aligned_empty(BLOCK * (size + 1 if size >= BLAS_SIZE else 3))
        self.size = 0
        return 0

    cdef int accumulate(
        self, const double* atoms, Py_ssize_t size, Py_ssize_t n, const double* weight,
        Py_ssize_t start,
    ) except -1 nogil:
        """lower[start:size] = tril((atoms * weight) @ atoms.T)[start:]"""
        cdef Py_ssize_t i, j, length, first = 0
        cdef double* scaled = &self.scratch[0]
        cdef double* sums = &self.diagonal[0]
        for j in range(start, size):
            # Three rows at a time reach two places past the diagonal.
            memset(&self.lower[j, 0], 0, min(j + 3, size) * sizeof(double))
        while first < n:
            length = min(<Py_ssize_t>BLOCK, n - first)
            self.interrupt.spend(0.25 * length * size * (size - start))
            if start == 0 and size >= BLAS_SIZE:
                for i in range(length):
                    scaled[i] = sqrt(weight[first + i])
                for j in range(size):
                    multiply(
                        scaled, atoms + j * n + first, scaled + (j + 1) * BLOCK, length
                    )
                blas.add_row_products(
                    scaled + BLOCK, size, length, BLOCK,
                    &self.lower[0, 0], self.lower.shape[1],
                )
            else:
                for j in range(size - 3, start - 1, -3):
                    for i in range(3):
                        multiply(
                            weight + first, atoms + (j + i) * n + first, scaled + i * BLOCK,
                            length,
                        )
                    three_row_dots(
                        atoms + first, j + 3, length, n, scaled, BLOCK, &self.lower[j, 0],
                        self.lower.shape[1],
                    )
                for j in range(start, start + (size - start) % 3):
                    multiply(weight + first, atoms + j * n + first, scaled, length)
                    row_dots(atoms + first, j + 1, length, n, scaled, sums)
                    for i in range(j + 1):
                        self.lower[j, i] += sums[i]
            first += length
        return 0

    cdef int factorise(self, Py_ssize_t size, Py_ssize_t start) except -1 nogil:
        """Factorise rows `start` to `size`, given that those before them are done."""
        cdef Py_ssize_t i, j
        cdef double pivot, energy
        cdef double* row
        if start == 0 and LAPACK_SIZE <= size <= self.max_rank:
            if self.factorise_by_lapack(size):
                return 0
        self.rank = 0
        for j in range(start):
            self.rank += self.inverse_pivot[j] > 0
        for j in range(start, size):
            self.interrupt.spend(0.5 * j * j)
            row = &self.lower[j, 0]
            energy = row[j]
            self.size = j
            self.forward(row)
            pivot = energy - dot(row, row, j)
            if pivot > self.dependence * energy + 1e-290 and self.rank < self.max_rank:
                row[j] = sqrt(pivot)
                self.inverse_pivot[j] = 1 / row[j]
                self.rank += 1
            else:
                for i in range(j):
                    row[i] = 0
                row[j] = 1
                self.inverse_pivot[j] = 0
        self.size = size
        return 0

    cdef bint factorise_by_lapack(self, Py_ssize_t size) except -1 nogil:
        """False, with the matrix put back, if an unknown has to be skipped."""
        cdef Py_ssize_t i, j
        cdef bint sound
        for j in range(size):
            self.diagonal[j] = self.lower[j, j]
            for i in range(j):
                self.lower[i, j] = self.lower[j, i]
        sound = self.factorise_panels(size)
        for j in range(size):
            sound &= self.lower[j, j] ** 2 > self.dependence * self.diagonal[j] + 1e-290
        for j in range(size):
            if sound:
                self.inverse_pivot[j] = 1 / self.lower[j, j]
            else:
                self.lower[j, j] = self.diagonal[j]
                for i in range(j):
                    self.lower[j, i] = self.lower[i, j]
        self.size = self.rank = size
        return sound

    cdef bint factorise_panels(self, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t width, rest, first = 0, stride = self.lower.shape[1]
        cdef double* corner
        while first < size:
            width = min(<Py_ssize_t>PANEL, size - first)
            rest, corner = size - first - width, &self.lower[first, first]
            self.interrupt.spend(0.25 * width * (width + rest) * (width + rest))
            if not blas.cholesky(corner, width, stride):
                return False
            if rest > 0:
                blas.solve_rows(corner, width, stride, corner + width * stride, rest, stride)
                blas.subtract_row_products(
                    corner + width * stride, rest, width, stride,
                    corner + width * stride + width, stride,
                )
            first += width
        return True

    cdef void remove(self, Py_ssize_t unknown) noexcept nogil:
        """Take an unknown out of a factor of full rank. Without its row, each later one
        has an entry too many, which Givens's rotations of the columns remove."""
        cdef Py_ssize_t i, j
        cdef double* cosine = &self.diagonal[0]
        cdef double* sine = &self.inverse_pivot[0]
        cdef double* row
        cdef const double* old
        cdef double carried
        self.size = self.rank = self.size - 1
        for j in range(unknown, self.size):
            row, old = &self.lower[j, 0], &self.lower[j + 1, 0]
            memcpy(row, old, unknown * sizeof(double))
            carried = old[unknown]
            for i in range(unknown, j):
                row[i] = cosine[i] * carried + sine[i] * old[i + 1]
                carried = cosine[i] * old[i + 1] - sine[i] * carried
            row[j] = sqrt(carried * carried + old[j + 1] * old[j + 1])
            cosine[j], sine[j] = carried / row[j], old[j + 1] / row[j]
        for j in range(unknown, self.size):
            self.inverse_pivot[j] = 1 / self.lower[j, j]

    cdef void forward(self, double* x) noexcept nogil:
        """x = inv(L) @ x"""
        cdef Py_ssize_t i, j
        cdef double value
        for j in range(self.size):
            value = x[j]
            if j < SHORT:
                for i in range(j):
                    value -= self.lower[j, i] * x[i]
            else:
                value -= dot(&self.lower[j, 0], x, j)
            x[j] = value * self.inverse_pivot[j]

    cdef void solve(self, double* x) noexcept nogil:
        """x = inv(L @ L.T) @ x, with 0 for the skipped unknowns."""
        cdef Py_ssize_t i, j
        self.forward(x)
        for j in range(self.size - 1, -1, -1):
            x[j] *= self.inverse_pivot[j]
            if j < SHORT:
                for i in range(j):
                    x[i] -= x[j] * self.lower[j, i]
            else:
                axpy(-x[j], &self.lower[j, 0], x, j)

    cdef int invert_diagonal(self, double* out) except -1 nogil:
        """out = diag(inv(L @ L.T)). This uses up the factor."""
        cdef Py_ssize_t i, j
        if self.size > 4 * PANEL:
            return self.invert_diagonal_by_panels(out)
        blas.invert_lower(&self.lower[0, 0], self.size, self.lower.shape[1])
        for j in range(self.size):
            out[j] = 0
            if self.inverse_pivot[j] > 0:
                for i in range(j + 1):
                    out[i] += self.lower[j, i] ** 2
        self.size = 0
        return 0

    cdef int invert_diagonal_by_panels(self, double* out) except -1 nogil:
        """Each entry is the squared norm of a column of inv(L)."""
        cdef Py_ssize_t i, j, width, rest, first = 0
        cdef double* columns = &self.scratch[0]
        while first < self.size:
            rest = self.size - first
            width = min(<Py_ssize_t>PANEL, rest)
            self.interrupt.spend(0.25 * width * rest * rest)
            memset(columns, 0, width * rest * sizeof(double))
            for j in range(width):
                columns[j * rest + j] = 1
            blas.solve_rows(
                &self.lower[first, first], rest, self.lower.shape[1], columns, width, rest
            )
            for j in range(width):
                out[first + j] = 0
                for i in range(j, rest):
                    if self.inverse_pivot[first + i] > 0:
                        out[first + j] += columns[j * rest + i] ** 2
            first += width
        self.size = 0
        return 0
