"""Weighted ridge regression through the n x n kernel, for more columns than rows."""

import numpy as np

cimport cython
from libc.math cimport exp, log, sqrt

from .._kernels cimport blas
from .._kernels.vector cimport axpy, dot, multiply, rescale

# Columns that go to BLAS at a time: enough for its speed, few enough to stay in cache
cdef enum:
    BLOCK = 128
# Below this weight a row's leverage is lost to rounding, and a typical row's stands in.
cdef double MIN_WEIGHT = 1e-8
# Variances closer than this differ by rounding. A kernel is made anew once its trace has
# fallen by the second factor, since subtractions leave the rounding of what was there.
cdef double SAME_VARIANCE = 1e-12, MAX_CANCELLATION = 100
# The ridge keeps the equations regular, so only a pivot lost to rounding is skipped.
RIDGE_DEPENDENCE = 1e-13


@cython.final
cdef class DualRidge:
    """Minimises weight @ r**2 + ridge * sum(coef**2 / variances).

    NULL variances are ones.
    """

    def __init__(self, Model model):
        self.model = model
        self.equations = NormalEquations(model.n, RIDGE_DEPENDENCE, model.interrupt)
        self.equations.reserve(model.n)
        self.kernel = np.empty((model.n, model.n))
        self.block = np.empty((BLOCK, model.n))
        self.in_kernel = np.zeros(model.design.p)
        self.root, self.ones, self.dual, self.fitted = np.empty((4, model.n))

    cdef int make_kernel(self, const double* variances) except -1 nogil:
        """kernel = tril((X * variances) @ X.T)"""
        cdef Py_ssize_t j, n = self.model.n, p = self.model.design.p
        cdef double trace = 0
        for j in range(p):
            trace += 1 if variances == NULL else variances[j]
        # With an intercept, adding a constant changes no answer and restores the rank
        # that centring took.
        self.kernel[:, :] = self.model.n_intercepts * trace / self.model.design.total_weight / n
        self.in_kernel[:] = 0
        self.largest_trace = trace
        return self.add_to_kernel(variances, 1)

    cdef int update_kernel(self, const double* variances) except -1 nogil:
        """make_kernel(), at the cost of the columns whose variance has changed."""
        cdef Py_ssize_t j
        cdef double trace = 0
        for j in range(self.model.design.p):
            trace += variances[j]
        if not self.largest_trace > 0 or trace * MAX_CANCELLATION < self.largest_trace:
            return self.make_kernel(variances)
        self.largest_trace = max(self.largest_trace, trace)
        self.add_to_kernel(variances, 1)
        return self.add_to_kernel(variances, -1)

    cdef int add_to_kernel(self, const double* variances, double sign) except -1 nogil:
        """Apply those changes of variance that have this sign."""
        cdef Py_ssize_t j, count = 0, n = self.model.n, p = self.model.design.p
        cdef Py_ssize_t place
        cdef Py_ssize_t listed[BLOCK]
        cdef double roots[BLOCK]
        cdef double variance, change
        for j in range(p):
            variance = 1 if variances == NULL else variances[j]
            change = sign * (variance - self.in_kernel[j])
            if change > SAME_VARIANCE * variance:
                listed[count], roots[count] = j, sqrt(change)
                self.in_kernel[j] = variance
                count += 1
            if count == BLOCK or j == p - 1 and count > 0:
                self.model.interrupt.spend(0.25 * count * n * n)
                self.model.design.columns(listed, count, &self.block[0, 0])
                for place in range(count):
                    rescale(roots[place], &self.block[place, 0], &self.block[place, 0], n)
                blas.add_column_products(
                    sign, &self.block[0, 0], count, n, n, &self.kernel[0, 0], n
                )
                count = 0
        return 0

    cdef int solve(self, double ridge, const double* y) except -1 nogil:
        """Solve (kernel + ridge / weight) @ dual + intercept = y, with dual.sum() = 0.

        Sets the model's intercept and residual.
        """
        cdef Py_ssize_t i, n = self.model.n
        self.factorise(ridge)
        self.find_dual(y)
        # fitted = kernel @ dual, from the lower triangle
        for i in range(n):
            self.fitted[i] = dot(&self.kernel[i, 0], &self.dual[0], i + 1)
            axpy(self.dual[i], &self.kernel[i, 0], &self.fitted[0], i)
        for i in range(n):
            self.model.residual[i] = y[i] - self.model.intercept - self.fitted[i]
        return 0

    cdef int factorise(self, double ridge) except -1 nogil:
        cdef Py_ssize_t i, n = self.model.n
        cdef double* row
        self.model.interrupt.spend(4.0 * n * n)
        for i in range(n):
            self.ones[i] = self.root[i] = sqrt(self.model.weight[i])
            row = &self.equations.lower[i, 0]
            multiply(&self.kernel[i, 0], &self.root[0], row, i + 1)
            rescale(self.root[i], row, row, i + 1)
            row[i] += ridge
        self.equations.factorise(n, 0)
        if self.model.n_intercepts:
            self.equations.solve(&self.ones[0])
        return 0

    cdef void find_dual(self, const double* y) noexcept nogil:
        """After factorise(), for any y. Sets the model's intercept."""
        cdef Py_ssize_t n = self.model.n
        multiply(&self.root[0], y, &self.dual[0], n)
        self.equations.solve(&self.dual[0])
        self.model.intercept = 0
        if self.model.n_intercepts:
            self.model.intercept = dot(&self.root[0], &self.dual[0], n) / (
                dot(&self.root[0], &self.ones[0], n) + 1e-300
            )
            axpy(-self.model.intercept, &self.ones[0], &self.dual[0], n)
        multiply(&self.root[0], &self.dual[0], &self.dual[0], n)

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
