"""A design over a linear operator, which is only ever asked for products."""

import numpy as np

from libc.string cimport memcpy

from .design cimport Design

from .products import operator_product

# Column norms are exact if this many products suffice, and else estimated from as many.
N_PROBES = 256
# So few give each norm to an eighth, which will do for a solver that hardly relies on them.
cdef Py_ssize_t N_ROUGH_PROBES = 32


cdef class OperatorDesign(Design):
    cdef Py_ssize_t n_probes

    def __init__(self, sample, equalise=True, rough=False):
        super().__init__(sample, equalise)
        self.options = equalise, rough
        self.n_probes = N_ROUGH_PROBES if rough else N_PROBES
        self.is_implicit = True
        self.has_curvature = False
        self.product_cost = 3e4 + 100.0 * (self.n + self.p)
        shift = np.zeros(self.p)
        if self.centred:
            shift = self._transposed_times(sample.frequency / self.total_weight)
        self._standardise(shift, self._norms(shift))

    def _norms(self, shift):
        root = np.sqrt(self.sample.frequency)
        norms = np.zeros(self.p)
        if self.p <= min(self.n, self.n_probes):
            for j in range(self.p):
                column = self._times(np.eye(1, self.p, j)[0]) - shift[j]
                norms[j] = np.hypot.reduce(root * column, initial=0)
        else:
            exact = self.n <= self.n_probes
            rng = np.random.default_rng(0)
            for i in range(min(self.n, self.n_probes)):
                probe = np.eye(1, self.n, i)[0] if exact else rng.choice([-1, 1], self.n)
                probe = probe * root
                image = self._transposed_times(probe) - shift * probe.sum()
                norms = np.hypot(norms, image)
            if not exact:
                norms = _pool_within_noise(norms / self.n_probes ** 0.5, self.n_probes)
        # Inside the operator, a constant column is rounded more than once.
        return np.where(norms > 1e-14 * np.abs(shift) * self.total_weight, norms, 0)

    def _times(self, coef):
        product = operator_product(self.sample.X, coef)
        return product[self.sample.rows].astype(np.float64, copy=False)

    def _transposed_times(self, v):
        full = np.zeros(self.sample.X.shape[0])
        full[self.sample.rows] = v
        product = operator_product(self.sample.X, full, adjoint=True)
        return product.astype(np.float64, copy=False)

    cdef int forward(self, const double* coef, double* out) except -1 nogil:
        with gil:
            scaled = np.asarray(<double[:self.p]><double*>coef) * self.inverse_norm.base
            product = self._times(scaled)
            if self.centred:
                product -= (scaled * self.shift.base).sum()
            copy_out(product, out)
        return 0

    cdef int adjoint(self, const double* v, double* out) except -1 nogil:
        with gil:
            values = np.asarray(<double[:self.n]><double*>v)
            product = self._transposed_times(values)
            if self.centred:
                product -= self.shift.base * values.sum()
            copy_out(product * self.inverse_norm.base, out)
        return 0


def _pool_within_noise(norms, n_probes):
    """Give one norm to the columns whose estimates differ by no more than their error."""
    typical = np.median(norms)
    error = typical / (2 * n_probes) ** 0.5
    return np.where(np.abs(norms - typical) < 5 * error, typical, norms)


cdef void copy_out(const double[::1] values, double* out) noexcept:
    memcpy(out, &values[0], values.shape[0] * sizeof(double))
