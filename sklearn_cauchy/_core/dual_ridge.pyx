"""Weighted ridge regression through the n x n kernel, for more columns than rows."""

import numpy as np

cimport cython
from libc.math cimport exp, log, sqrt

from .._kernels cimport blas
from .._kernels.vector cimport axpy, dot, multiply, rescale

# Columns that go to BLAS at a time: enough for its speed, few enough to stay in cache
cdef Py_ssize_t BLOCK = 128
# Below this weight a row's leverage is lost to rounding, and a typical row's stands in.
cdef double MIN_WEIGHT = 1e-8
# The ridge keeps the equations regular, so only a pivot lost to rounding is skipped.
RIDGE_DEPENDENCE = 1e-13


@cython.final
cdef class DualRidge:
    """Minimises weight @ r**2 + ridge * sum(coef**2 / variances), for a dense design.

    NULL variances are ones.
    """

    def __init__(self, Model model):
        self.model = model
        self.equations = NormalEquations(model.n, RIDGE_DEPENDENCE, model.interrupt)
        self.equations.reserve(model.n)
        self.atoms = model.design.matrix()
        self.kernel = np.empty((model.n, model.n))
        self.block = np.empty((BLOCK, model.n))
        self.root, self.ones, self.dual, self.fitted = np.empty((4, model.n))

    cdef int make_kernel(self, const double* variances) except -1 nogil:
        """kernel = tril((X * variances) @ X.T)"""
        cdef Py_ssize_t j, count, first = 0, n = self.model.n, p = self.model.design.p
        cdef double trace = 0
        for j in range(p):
            trace += 1 if variances == NULL else variances[j]
        # With an intercept, adding a constant changes no answer and restores the rank
        # that centring took.
        self.kernel[:, :] = self.model.n_intercepts * trace / self.model.design.total_weight / n
        while first < p:
            count = min(BLOCK, p - first)
            self.model.interrupt.spend(0.25 * count * n * n)
            for j in range(count):
                rescale(
                    1 if variances == NULL else sqrt(variances[first + j]),
                    &self.atoms[first + j, 0], &self.block[j, 0], n,
                )
            blas.add_column_products(&self.block[0, 0], count, n, n, &self.kernel[0, 0], n)
            first += count
        return 0

    cdef int solve(self, double ridge) except -1 nogil:
        """Solve (kernel + ridge / weight) @ dual + intercept = y, with dual.sum() = 0.

        Sets the model's intercept and residual.
        """
        cdef Py_ssize_t i, n = self.model.n
        cdef double* row
        self.model.interrupt.spend(4.0 * n * n)
        for i in range(n):
            self.ones[i] = self.root[i] = sqrt(self.model.weight[i])
            self.dual[i] = self.root[i] * self.model.y[i]
            row = &self.equations.lower[i, 0]
            multiply(&self.kernel[i, 0], &self.root[0], row, i + 1)
            rescale(self.root[i], row, row, i + 1)
            row[i] += ridge
        self.equations.factorise(n, 0)
        self.equations.solve(&self.dual[0])
        self.model.intercept = 0
        if self.model.n_intercepts:
            self.equations.solve(&self.ones[0])
            self.model.intercept = dot(&self.root[0], &self.dual[0], n) / (
                dot(&self.root[0], &self.ones[0], n) + 1e-300
            )
            axpy(-self.model.intercept, &self.ones[0], &self.dual[0], n)
        multiply(&self.root[0], &self.dual[0], &self.dual[0], n)
        # fitted = kernel @ dual, from the lower triangle
        for i in range(n):
            self.fitted[i] = dot(&self.kernel[i, 0], &self.dual[0], i + 1)
            axpy(self.dual[i], &self.kernel[i, 0], &self.fitted[0], i)
        for i in range(n):
            self.model.residual[i] = self.model.y[i] - self.model.intercept - self.fitted[i]
        return 0

    cdef int unit_leverages(
        self, double ridge, double* out, double* left_out_share
    ) except -1 nogil:
        """Each row's leverage over its weight, and 1 - leverage. This uses up the factor."""
        cdef Py_ssize_t i, n = self.model.n
        cdef double total = 1e-300, typical = 0, n_weighted = 1e-300
        if self.model.n_intercepts:
            total += dot(&self.root[0], &self.ones[0], n)
        self.equations.invert_diagonal(left_out_share)
        for i in range(n):
            if self.model.n_intercepts:
                left_out_share[i] -= self.ones[i] ** 2 / total
            left_out_share[i] = min(max(ridge * left_out_share[i], 0.0), 1.0)
            out[i] = -1
            if self.model.weight[i] > MIN_WEIGHT * self.model.design.frequency[i]:
                out[i] = (1 - left_out_share[i]) / self.model.weight[i]
                typical += log(out[i] / max(left_out_share[i], 1e-9) + 1e-300)
                n_weighted += 1
        for i in range(n):
            if out[i] < 0:
                out[i] = exp(typical / n_weighted) * left_out_share[i]
        return 0

    cdef int write_coefs(self, const double* variances) except -1 nogil:
        """Give the model all the columns, in order."""
        cdef Py_ssize_t j
        self.model.size = 0
        for j in range(self.model.design.p):
            self.model.append(j, 0)
        self.model.design.adjoint(&self.dual[0], &self.model.coef[0])
        if variances != NULL:
            multiply(variances, &self.model.coef[0], &self.model.coef[0], self.model.size)
        return 0
