"""Designs over a dense X. Each holds at most one working copy of it."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .._kernels cimport blas, vector
from .dense_arrays cimport BAND, PANEL, gather_columns, shifted_product
from .design cimport Design, allocate

from .._kernels.memory import aligned_copy, aligned_empty
from .dense_arrays import column_sums, pack_panels

cdef extern from "panel.h" nogil:
    void scan_panel "SIMD(scan_panel)"(
        const float* panel, Py_ssize_t n, const float* weight, const float* psi, float* sums)
    void scan_band "SIMD(scan_band)"(
        const float** band, const float* shift, const float* factor, const float* weight,
        const float* psi, Py_ssize_t p, float* sums, Py_ssize_t stride)
    void score_sums "SIMD(score_sums)"(
        const float* sums, Py_ssize_t stride, bint is_weighted, const float* centring,
        float* score, float* curvature)

cdef enum:
    MAX_SEPARABLE = 2048  # entries of the intermediate product, which is on the stack
# With rows this long and this many entries, X has left the cache, and streams through memory
# as fast as a copy in panels would.
cdef Py_ssize_t LONG_ROW = 1024
cdef double LARGE_SINGLES = 2 ** 22
# A mean of over this many standard deviations would lose digits in float32.
cdef double MAX_SHIFT = 10
# Up to one column in this many, picking them out is faster than a product with all.
cdef Py_ssize_t FEW_COLUMNS = 32


cdef class DenseDesign(Design):
    """Works straight from the user's array, and keeps no copy."""

    cdef const double[:, :] doubles
    cdef const float[:, :] singles
    cdef bint is_single
    cdef const Py_ssize_t[::1] rows

    def __init__(self, sample, equalise=True):
        super().__init__(sample, equalise)
        self.rows = sample.rows
        self.is_single = sample.X.dtype == np.float32
        if self.is_single:
            self.singles = sample.X
        else:
            self.doubles = sample.X
        self._standardise(*self._shift_and_norm())

    def _origin(self):
        # The heaviest row is near enough to the mean to keep one pass accurate.
        heaviest = self.sample.rows[self.sample.frequency.argmax()]
        return self.sample.X[heaviest].astype(np.float64)

    def _shift_and_norm(self):
        X, rows, frequency = self.sample.X, self.sample.rows, self.sample.frequency
        origin = self._origin() if self.centred else np.zeros(self.p)
        first, second = column_sums(X, rows, frequency, origin)
        unit = 1
        if not 1e-250 < second.min() <= second.max() < 1e250:
            # Squares have left the range of a double, or a column is constant.
            unit = np.ones(self.p)
            for j in np.flatnonzero(~((second > 1e-250) & (second < 1e250))):
                column = X[rows, j] / 2 - origin[j] / 2
                largest = np.abs(column).max()
                column = column / (largest or 1)
                first[j] = 2 * (frequency @ column)
                second[j] = 4 * (frequency @ column ** 2)
                unit[j] = largest
        return self._centre(origin, first, second, unit)

    def _centre(self, origin, first, second, unit):
        if not self.centred:
            return origin, np.sqrt(second) * unit
        mean = first / self.total_weight
        return origin + mean * unit, np.sqrt(np.maximum(second - mean * first, 0)) * unit

    cdef int columns(
        self, const Py_ssize_t* index, Py_ssize_t k, double* out
    ) except -1 nogil:
        if self.is_single:
            gather_columns[float](
                self.singles, self.rows, self.shift, self.inverse_norm, index, k, out
            )
        else:
            gather_columns[double](
                self.doubles, self.rows, self.shift, self.inverse_norm, index, k, out
            )
        return 0

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        cdef double* scaled = <double*>allocate(self.p * sizeof(double))
        vector.multiply(&self.inverse_norm[0], coef, scaled, self.p)
        self.product(scaled, False, out)
        free(scaled)
        return 0

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        self.product(v, True, out)
        vector.multiply(&self.inverse_norm[0], out, out, self.p)
        return 0

    cdef int combine(
        self, const Py_ssize_t* index, const double* coef, Py_ssize_t k, double* out
    ) except -1 nogil:
        cdef Py_ssize_t slot
        if FEW_COLUMNS * k > self.p:
            return Design.combine(self, index, coef, k, out)
        cdef double* column = <double*>allocate(self.n * sizeof(double))
        memset(out, 0, self.n * sizeof(double))
        for slot in range(k):
            self.columns(index + slot, 1, column)
            vector.axpy(coef[slot], column, out, self.n)
        free(column)
        return 0

    cdef void product(self, const double* v, bint transposed, double* out) noexcept nogil:
        if self.is_single:
            shifted_product[float](self.singles, self.rows, self.shift, v, transposed, out)
        else:
            shifted_product[double](self.doubles, self.rows, self.shift, v, transposed, out)


cdef class MedianCentredDesign(DenseDesign):
    """Shifts each column by a median. One wild entry moves the mean so far that the
    other rows could no longer be told from the intercept."""

    def _origin(self):
        rows = self.sample.rows
        some = self.sample.X[rows[::1 + len(rows) // 256]]
        return np.sort(some, axis=0)[len(some) // 2].astype(np.float64)

    def _centre(self, origin, first, second, unit):
        return origin, np.sqrt(second) * unit


cdef class PanelDesign(DenseDesign):
    """Scans a float32 copy, which halves the memory traffic. Columns stay exact.

    A large float32 X is scanned where it lies, if its rows are contiguous.
    """

    cdef const float[:, :, ::1] panels
    cdef const float[::1] single_shift, single_factor
    cdef bint has_panels

    def __init__(self, sample, equalise=True):
        super().__init__(sample, equalise)
        shift, factor = self.shift.base, self.inverse_norm.base
        used = factor > 0
        self.has_panels = not (
            self.is_single and self.singles.strides[1] == sizeof(float)
            and self.p >= LONG_ROW and self.product_cost >= LARGE_SINGLES
            and np.all((factor[used] > 1e-15) & (factor[used] < 1e15))
            and np.max(np.abs(shift) * factor) * sqrt(self.total_weight) <= MAX_SHIFT
        )
        if self.has_panels:
            self.panels = pack_panels(sample.X, sample.rows, shift, factor)
        else:
            self.single_shift, self.single_factor = np.float32([shift * used, factor])

    cdef int scan(
        self, const double* weight, const double* psi, double* score, double* curvature
    ) except -1 nogil:
        cdef Py_ssize_t panel, j, left, width, n_panels = (self.p - 1) // PANEL + 1
        cdef Py_ssize_t stride = PANEL if self.has_panels else PANEL * n_panels
        cdef float* psis = <float*>allocate((2 * self.n + 3 * stride) * sizeof(float))
        cdef float* sums = psis + 2 * self.n
        cdef float* weights = NULL
        cdef double psi_unit = to_singles(psi, self.n, psis), weight_unit = 1
        cdef double totals[2]
        cdef float centring[2]
        cdef float scores[PANEL]
        cdef float curvatures[PANEL]
        centring[0] = centring[1] = 0
        if weight != NULL:
            weights = psis + self.n
            weight_unit = to_singles(weight, self.n, weights)
            if self.centred:
                self.weight_totals(weight, psi, totals)
                centring[0] = weight_unit / totals[0]
                centring[1] = totals[1] / psi_unit
        psi_unit /= sqrt(weight_unit)
        if not self.has_panels:
            self.scan_rows(weights, psis, sums, stride)
        for panel in range(n_panels):
            left = panel * PANEL
            if self.has_panels:
                scan_panel(&self.panels[panel, 0, 0], self.n, weights, psis, sums)
            score_sums(
                sums if self.has_panels else sums + left, stride, weights != NULL, centring,
                scores, curvatures,
            )
            width = min(<Py_ssize_t>PANEL, self.p - left)
            for j in range(width):
                score[left + j] = psi_unit * scores[j]
            for j in range(0 if curvature == NULL else width):
                curvature[left + j] = weight_unit * curvatures[j]
        free(psis)
        return 0

    cdef void scan_rows(
        self, const float* weights, const float* psis, float* sums, Py_ssize_t stride
    ) noexcept nogil:
        cdef Py_ssize_t number, i, row
        cdef const float* band[BAND]
        cdef float band_weights[BAND]
        cdef float band_psis[BAND]
        memset(sums, 0, 3 * stride * sizeof(float))
        for number in range((self.n - 1) // BAND + 1):
            for i in range(BAND):
                row = BAND * number + i
                band[i] = &self.singles[self.rows[min(row, self.n - 1)], 0]
                band_weights[i] = weights[row] if row < self.n and weights != NULL else 0
                band_psis[i] = psis[row] if row < self.n else 0
            scan_band(
                band, &self.single_shift[0], &self.single_factor[0], band_weights, band_psis,
                self.p, sums, stride,
            )


cdef double to_singles(const double* x, Py_ssize_t n, float* out) noexcept nogil:
    """out = x / unit, without subnormal numbers, which are slow. Returns the unit."""
    cdef double unit = vector.largest_magnitude(x, n) + 1e-300, factor = 1 / unit, value
    cdef Py_ssize_t i
    for i in range(n):
        value = x[i] * factor
        out[i] = value if fabs(value) > 1e-24 else 0.0
    return unit


cdef class CopiedDesign(DenseDesign):
    """Keeps the standardised columns in float64, for exact products with all of them."""

    cdef const double[:, ::1] atoms

    def __init__(self, sample, equalise=True):
        super().__init__(sample, equalise)
        cdef const Py_ssize_t[::1] index = np.arange(self.p, dtype=np.intp)
        cdef double[:, ::1] atoms = aligned_empty(self.p, self.n)
        with nogil:
            DenseDesign.columns(self, &index[0], self.p, &atoms[0, 0])
        self.atoms = atoms

    def matrix(self, columns=None):
        atoms = np.asarray(self.atoms)
        return atoms if columns is None else atoms[columns]

    cdef int columns(
        self, const Py_ssize_t* index, Py_ssize_t k, double* out
    ) except -1 nogil:
        cdef Py_ssize_t slot
        for slot in range(k):
            memcpy(
                out + slot * self.n, &self.atoms[index[slot], 0], self.n * sizeof(double)
            )
        return 0

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        blas.vecmat(&self.atoms[0, 0], self.p, self.n, self.n, coef, out)
        return 0

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        blas.matvec(&self.atoms[0, 0], self.p, self.n, self.n, v, out)
        return 0

    cdef int combine(
        self, const Py_ssize_t* index, const double* coef, Py_ssize_t k, double* out
    ) except -1 nogil:
        cdef Py_ssize_t slot
        memset(out, 0, self.n * sizeof(double))
        for slot in range(k):
            vector.axpy(coef[slot], &self.atoms[index[slot], 0], out, self.n)
        return 0

    cdef void moments(
        self, Py_ssize_t j, const double* weight, const double* psi,
        const double* totals, double* sums,
    ) noexcept nogil:
        vector.moments(&self.atoms[j, 0], weight, psi, self.n, sums)


cdef inline double* on_cache_line(double* buffer) noexcept nogil:
    return buffer + (-<size_t>buffer) % 64 // sizeof(double)


cdef class SeparableDesign(CopiedDesign):
    """Multiplies by the factors of X = kron(A, B), if X is such a product of two equal
    shapes, as dictionaries for square patches are. X @ w is then A @ W @ B.T."""

    cdef const double[:, ::1] A, A_transposed, B, B_transposed
    cdef readonly bint is_separable

    def __init__(self, sample, equalise=True):
        super().__init__(sample, equalise)
        side, n_atoms = round(sqrt(self.n)), round(sqrt(self.p))
        if (side ** 2, n_atoms ** 2) != (self.n, self.p):
            return
        if not 16 <= side * n_atoms <= MAX_SEPARABLE:
            return
        # Rearranged so, a Kronecker product is the outer product of its factors.
        outer = self.matrix().reshape(n_atoms, n_atoms, side, side).transpose(2, 0, 3, 1)
        outer = outer.reshape(side * n_atoms, side * n_atoms)
        row, column = divmod(np.abs(outer).argmax(), len(outer))
        largest = outer[row, column]
        A, B = outer[:, column] / (largest or 1), outer[row]
        if np.abs(np.outer(A, B) - outer).max() > 1e-14 * abs(largest):
            return
        A, B = A.reshape(side, n_atoms), B.reshape(side, n_atoms)
        self.A, self.A_transposed = aligned_copy(A), aligned_copy(A.T)
        self.B, self.B_transposed = aligned_copy(B), aligned_copy(B.T)
        self.is_separable = True

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        if not self.is_separable:
            return CopiedDesign.forward(self, coef, out)
        cdef double buffer[MAX_SEPARABLE + 8]
        vector.two_sided_product(
            &self.A_transposed[0, 0], coef, &self.B_transposed[0, 0], on_cache_line(buffer),
            out, self.A.shape[1], self.A.shape[0],
        )
        return 0

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        if not self.is_separable:
            return CopiedDesign.adjoint(self, v, out)
        cdef double buffer[MAX_SEPARABLE + 8]
        vector.two_sided_product(
            &self.A[0, 0], v, &self.B[0, 0], on_cache_line(buffer), out,
            self.A.shape[0], self.A.shape[1],
        )
        return 0
