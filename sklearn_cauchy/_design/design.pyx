"""What a solver may ask of X, whether it is dense, sparse or an operator."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from .._kernels.vector cimport cross_product, multiply, rescale, total_of

from .._kernels.memory import aligned_empty, padded

# Up to this many multiplications, our own loops are as fast as BLAS.
cdef double SMALL_PRODUCT = 2 ** 24
# A column depends on others if less than this share of its sum of squares lies outside
# their span. Normal equations in float64 cannot resolve less.
cdef double DEPENDENCE = 1e-12
# Lanczos's method needs a few dozen steps for the largest eigenvalue, and a few for its
# order of magnitude.
cdef Py_ssize_t MAX_LANCZOS_STEPS = 200, ROUGH_LANCZOS_STEPS = 8


cdef class Design:
    """The standardised columns ``(X[rows, j] - shift[j]) * inverse_norm[j]``.

    Columns have unit norm under the row frequencies, and a column that carries nothing
    is zero. With ``equalise=False`` all share one factor and so keep their proportions.
    With an array, each is divided by at least that much.
    A design never changes once it is made, so threads share it.
    """

    def __init__(self, sample, equalise=True):
        self.sample = sample
        self.options = (equalise,)
        self.n = sample.frequency.shape[0]
        self.p = sample.X.shape[1]
        self.centred, self.n_parts = sample.centred, sample.n_parts
        self.frequency = sample.frequency
        self.total_weight = sample.frequency.sum()
        self.n_observations = max(self.n, self.total_weight)
        self.precision = sample.precision
        self.dependence = max(DEPENDENCE, (100 * self.precision) ** 2)
        self.product_cost = <double>self.n * self.p
        self.has_curvature = True

    def __reduce__(self):
        return type(self), (self.sample, *self.options)

    def _standardise(self, shift, norm):
        if np.isinf(norm).any() or np.isinf(shift).any():
            raise ValueError("A column of X is too large to have a norm. Rescale X.")
        if self.n_parts == 2:
            norm = np.repeat(norm[::2] / 2 + norm[1::2] / 2, 2)
        cdef const double[::1] norms = norm
        equalise = self.options[0]
        if not isinstance(equalise, np.ndarray):
            equalise = 0 if equalise else norm.max()
        cdef const double[::1] divisors = np.maximum(norm, equalise)
        cdef double rounding = self.precision * sqrt(self.total_weight)
        cdef Py_ssize_t j
        self.shift = shift
        self.inverse_norm = np.zeros(self.p)
        for j in range(self.p):
            # What is left of a constant column after centring is rounding.
            if norms[j] > rounding * fabs(self.shift[j]) + 1e-300:
                self.inverse_norm[j] = 1 / divisors[j]

    @property
    def typical_inverse_norm(self):
        """The median over the columns that carry something; 1 if none does."""
        factors = self.inverse_norm.base
        factors = np.sort(factors[factors > 0])
        return factors[len(factors) // 2] if len(factors) else 1.0

    def matrix(self, columns=None):
        """Those standardised columns, or all of them, one a row."""
        cdef const Py_ssize_t[::1] index = np.ascontiguousarray(
            np.arange(self.p) if columns is None else columns, np.intp
        )
        cdef double[:, ::1] out = np.empty((index.shape[0], self.n))
        if index.shape[0]:
            with nogil:
                self.columns(&index[0], index.shape[0], &out[0, 0])
        return out.base

    def products(self, const double[::1] v):
        """v @ X, for the standardised columns."""
        cdef double[::1] out = np.empty(self.p)
        with nogil:
            self.adjoint(&v[0], &out[0])
        return out.base

    def many_products(self, vectors):
        """The products of each row of `vectors`."""
        if self.is_implicit:
            return np.array([self.products(v) for v in vectors])
        return vectors @ self.matrix().T

    def fitted(self, const double[::1] coef):
        """X @ coef, for the standardised columns."""
        cdef double[::1] out = np.empty(self.n)
        with nogil:
            self.forward(&coef[0], &out[0])
        return out.base

    def gram(self):
        """The columns' products with each other, padded with zeros; worked out once."""
        cdef Py_ssize_t j
        cdef double[::1] column
        cdef double[:, ::1] products
        if self.cached_gram is not None:
            return self.cached_gram
        products = gram = aligned_empty(padded(self.p), padded(self.p))
        gram[:] = 0
        if self.is_implicit:
            column = vector = np.empty(self.n)
            for j in range(self.p):
                self.columns(&j, 1, &column[0])
                vector *= self.sample.frequency
                self.adjoint(&column[0], &products[j, 0])
        else:
            atoms = self.matrix()
            if (self.sample.frequency != 1).any():
                atoms = atoms * np.sqrt(self.sample.frequency)
            gram[:self.p, :self.p] = row_products(atoms)
        # Threads share a design. Its caches are set once, so that none is freed while read.
        with cython.critical_section(self):
            if self.cached_gram is None:
                self.cached_gram = gram
        return self.cached_gram

    def squared_norm(self):
        """The largest eigenvalue of the Gram matrix; worked out once."""
        if self.cached_squared_norm is None:
            value = self._largest_eigenvalue(MAX_LANCZOS_STEPS)
            with cython.critical_section(self):
                if self.cached_squared_norm is None:
                    self.cached_squared_norm = value
        return self.cached_squared_norm

    def rough_squared_norm(self):
        return self._largest_eigenvalue(ROUGH_LANCZOS_STEPS)

    def _largest_eigenvalue(self, n_steps):
        # Lanczos's method. Its error is added, so as to err on the high side.
        cdef double[::1] vector, product = np.empty(self.p), image = np.empty(self.n)
        previous, link, diagonal, links = np.zeros(self.p), 0.0, [], []
        current = np.random.default_rng(0).standard_normal(self.p)
        current /= np.linalg.norm(current)
        for _ in range(min(self.p, n_steps)):
            vector = current
            self.forward(&vector[0], &image[0])
            np.multiply(image, self.frequency, out=image.base)
            self.adjoint(&image[0], &product[0])
            diagonal.append((product.base * current).sum())
            rest = product.base - diagonal[len(links)] * current - link * previous
            link = np.sqrt((rest * rest).sum())
            if not np.isfinite(link):
                raise ValueError("Products with X are not finite. Rescale X.")
            values, vectors = eigh_tridiagonal(diagonal, links)
            largest, error = values.max(), abs(link * vectors[len(links), len(links)])
            if error <= 1e-10 * largest:
                break
            links.append(link)
            previous, current = current, rest / link
        return largest + error

    cdef int columns(
        self, const Py_ssize_t* index, Py_ssize_t k, double* out
    ) except -1 nogil:
        """out = X[:, index].T"""
        cdef Py_ssize_t slot
        cdef double one = 1
        for slot in range(k):
            self.combine(index + slot, &one, 1, out + slot * self.n)
        return 0

    cdef Py_ssize_t entries(
        self, Py_ssize_t j, Py_ssize_t* rows, double* values, double* offset
    ) except -1 nogil:
        """The non-zeros of column j plus `offset`, and their rows; returns how many.

        The offset undoes the centring of a column that is mostly zeros.
        """
        cdef Py_ssize_t i, count = 0
        self.columns(&j, 1, values)
        offset[0] = self.shift[j] * self.inverse_norm[j]
        for i in range(self.n):
            count += values[i] != -offset[0]
        if 2 * count > self.n:
            offset[0] = 0
        count = 0
        for i in range(self.n):
            rows[count] = i
            values[count] = values[i] + offset[0]
            count += values[count] != 0
        return count

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        """out = X @ coef"""
        with gil:
            raise NotImplementedError

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        """out = v @ X"""
        with gil:
            raise NotImplementedError

    cdef int combine(
        self, const Py_ssize_t* index, const double* coef, Py_ssize_t k, double* out
    ) except -1 nogil:
        """out = X[:, index] @ coef"""
        cdef Py_ssize_t slot
        cdef double* full = <double*>allocate(self.p * sizeof(double))
        try:
            memset(full, 0, self.p * sizeof(double))
            for slot in range(k):
                full[index[slot]] = coef[slot]
            self.forward(full, out)
        finally:
            free(full)
        return 0

    cdef int correlate(
        self, const Py_ssize_t* index, Py_ssize_t k, const double* v, double* out
    ) except -1 nogil:
        """out = v @ X[:, index]"""
        cdef Py_ssize_t slot
        cdef double* full = <double*>allocate(self.p * sizeof(double))
        try:
            self.adjoint(v, full)
            for slot in range(k):
                out[slot] = full[index[slot]]
        finally:
            free(full)
        return 0

    cdef int scan(
        self, const double* weight, const double* psi, double* score, double* curvature
    ) except -1 nogil:
        """Score every column by (x @ psi) / sqrt(weight @ x**2), to float32 accuracy.

        The square of a score is what the column alone takes off the weighted sum of
        squares. With an intercept, x is first centred under the weights. `curvature`,
        unless NULL, gets the term under the root, which is 1 if `weight` is NULL.
        """
        cdef Py_ssize_t j
        cdef double totals[2]
        cdef double sums[3]
        cdef double unused
        if weight == NULL or not self.has_curvature:
            if curvature != NULL:
                for j in range(self.p):
                    curvature[j] = 1
            return self.adjoint(psi, score)
        self.weight_totals(weight, psi, totals)
        for j in range(self.p):
            self.moments(j, weight, psi, totals, sums)
            score[j] = self.score_of(
                sums, totals, &unused if curvature == NULL else curvature + j
            )
        return 0

    cdef void moments(
        self, Py_ssize_t j, const double* weight, const double* psi,
        const double* totals, double* sums,
    ) noexcept nogil:
        """sums = [weight @ x, weight @ x**2, psi @ x] for column j."""

    cdef void weight_totals(
        self, const double* weight, const double* psi, double* totals
    ) noexcept nogil:
        """totals = [weight.sum(), psi.sum()], which only centring needs."""
        cdef Py_ssize_t n = self.n if self.centred else 0
        totals[0] = total_of(weight, n) + 1e-300
        totals[1] = total_of(psi, n)

    cdef double score_of(
        self, const double* sums, const double* totals, double* curvature
    ) noexcept nogil:
        cdef double mean = sums[0] / totals[0] if self.centred else 0
        curvature[0] = max(sums[1] - mean * sums[0], 1e-10 * sums[1]) + 1e-300
        return (sums[2] - mean * totals[1]) / sqrt(curvature[0])


cdef class DesignGram(Gram):
    """One thread's view of an equalised design's Gram matrix. Unless the design has it
    whole already, only the rows of the columns that enter a fit are worked out."""

    def __init__(self, Design design):
        self.design, self.m = design, padded(design.p)
        if design.cached_gram is not None:
            self.products = design.cached_gram
            self.diagonal = design.cached_gram.diagonal().copy()
        else:
            self.products = aligned_empty(self.m, self.m)
            self.diagonal = np.pad(design.inverse_norm.base > 0, (0, self.m - design.p)) * 1.0
            self.column = np.empty(design.n)
            self.ready = np.zeros(self.m, np.uint8)
            self.is_ready = &self.ready[0]
        self.values = &self.products[0, 0]

    cdef int fill_row(self, Py_ssize_t j) except -1 nogil:
        cdef double* row = <double*>self.values + j * self.m
        memset(row, 0, self.m * sizeof(double))
        self.design.columns(&j, 1, &self.column[0])
        multiply(&self.design.frequency[0], &self.column[0], &self.column[0], self.design.n)
        self.design.adjoint(&self.column[0], row)
        self.ready[j] = True
        return 0


cdef class ProportionalDesign(Design):
    """What ``equalise=False`` would give, as a view of an equalised design's columns."""

    cdef Design base
    cdef double[::1] factors

    def __init__(self, Design base):
        super().__init__(base.sample, False)
        self.base, self.shift = base, base.shift
        self.is_implicit, self.product_cost = base.is_implicit, base.product_cost
        self.has_curvature = False
        inverse = base.inverse_norm.base
        carries = inverse > 0
        self.inverse_norm = carries * (inverse[carries].min() if carries.any() else 0.0)
        self.factors = self.inverse_norm.base / np.where(carries, inverse, 1)

    def __reduce__(self):
        return type(self), (self.base,)

    cdef int columns(
        self, const Py_ssize_t* index, Py_ssize_t k, double* out
    ) except -1 nogil:
        cdef Py_ssize_t slot
        self.base.columns(index, k, out)
        for slot in range(k):
            rescale(self.factors[index[slot]], out + slot * self.n, out + slot * self.n, self.n)
        return 0

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        cdef double* scaled = <double*>allocate(self.p * sizeof(double))
        try:
            multiply(&self.factors[0], coef, scaled, self.p)
            self.base.forward(scaled, out)
        finally:
            free(scaled)
        return 0

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        self.base.adjoint(v, out)
        multiply(&self.factors[0], out, out, self.p)
        return 0


cdef void* allocate(size_t n_bytes) except NULL nogil:
    cdef void* memory = malloc(n_bytes + 1)
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory


cdef row_products(A):
    """A @ A.T. A small one avoids BLAS, whose threads spin on long after a call, on the
    cores that the workers need next."""
    cdef Py_ssize_t m = A.shape[0], k = A.shape[1]
    if <double>m * m * k > SMALL_PRODUCT:
        return A @ A.T
    cdef const double[:, ::1] columns = np.ascontiguousarray(A.T)
    cdef double[:, ::1] out = np.empty((m, m))
    cross_product(&columns[0, 0], &columns[0, 0], &out[0, 0], k, m, m)
    return out.base
