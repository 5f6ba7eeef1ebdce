"""Picks the method of descent that the size of the support makes cheapest."""

import numpy as np

from libc.math cimport sqrt

from .descent cimport MIN_CANDIDATES, Descent

from .accelerated import Accelerated
from .active_set import WorkingSet
from .dual_newton import DualNewton
from .pivoting import Pivoting
from .reweighted_ridge import ReweightedRidge

# Beyond this many columns, a Gram matrix costs more than gradient steps do.
cdef Py_ssize_t MAX_SET = 1500
# A factor that is only updated pays up to this size.
cdef Py_ssize_t MAX_EXACT = 2500
# Up to this many, it is worth having even where its columns are costly or dependent.
cdef Py_ssize_t SMALL_SET = 200
# Half of what Atoms will copy out of a sparse X, so that the working set can grow.
cdef Py_ssize_t MAX_IMPLICIT_ENTRIES = 1 << 21


cdef enum Method:
    BY_COLUMNS, BY_KERNEL, BY_PRODUCTS


cdef class CheapestDescent(Descent):
    """Works on a set of columns, on the rows' kernel, or by products with X alone. With
    `exact`, for the elastic net, the first two are methods that close columns do not slow."""

    cdef Descent by_columns, by_kernel, by_products, current
    cdef Method method
    cdef bint exact, avoids_kernel
    cdef double last_lam

    def __init__(self, model, penalty, strengths, exact):
        super().__init__(model, penalty, strengths)
        self.exact = exact
        self.by_columns = (Pivoting if exact else WorkingSet)(model, penalty, strengths)
        self.by_products = Accelerated(model, penalty, strengths)
        self.current = self.by_columns

    cdef int begin(self) except -1 nogil:
        self.by_columns.begin()
        self.by_products.begin()
        self.avoids_kernel = False
        return self.resume()

    cdef int resume(self) except -1 nogil:
        self.last_lam = -1
        return self.current.resume()

    cdef void use_factors(self, const double[::1] factors) noexcept nogil:
        Descent.use_factors(self, factors)
        self.current.use_factors(factors)

    cdef double first_threshold(self) except -1 nogil:
        if self.method == BY_COLUMNS:
            return self.current.first_threshold()
        # Exact fits leave the columns only where a walk from above would gain nothing.
        return 0 if self.exact else Descent.first_threshold(self)

    cdef bint iterate(self, double tol) except -1 nogil:
        # Under one penalty there is no way back to the columns, or it could go on for ever.
        if self.method == BY_COLUMNS or self.penalty.lam != self.last_lam:
            self.last_lam = self.penalty.lam
            self.switch_to(self.cheapest())
        if self.current.iterate(tol):
            return True
        if self.current.has_stalled:
            self.avoids_kernel, self.last_lam = True, -1
        return False

    cdef int switch_to(self, Method method) except -1 nogil:
        if method == self.method:
            return 0
        with gil:
            if method == BY_KERNEL and self.by_kernel is None:
                self.by_kernel = (DualNewton if self.exact else ReweightedRidge)(
                    self.model, self.penalty, np.asarray(self.strengths)
                )
            self.current = (self.by_columns, self.by_kernel, self.by_products)[method]
        self.method = method
        self.current.use_factors(self.factors)
        return self.current.resume()

    cdef Method cheapest(self) noexcept nogil:
        cdef Py_ssize_t n = self.design.n, p = self.design.p
        cdef bint dense = self.penalty.is_dense(1 if self.exact else self.least_factor)
        # Held to a sign, even a ridge may use few of the columns.
        cdef bint uses_all = dense and not (self.exact and self.penalty.positive)
        cdef Py_ssize_t size = p if uses_all else self.model.size
        cdef Py_ssize_t n_columns = min(size * 3 // 2 + MIN_CANDIDATES, p), max_columns = p
        if self.design.is_implicit:
            # Pivots keep about as many idle columns as they use.
            max_columns = MAX_IMPLICIT_ENTRIES // (1 + self.exact) // n
        if n <= max_columns and not self.avoids_kernel and self.suits_kernel(size):
            return BY_KERNEL
        if self.exact:
            max_columns *= size <= MAX_EXACT
        elif not self.design.has_curvature:
            max_columns = min(max_columns, SMALL_SET)  # an operator pays a product for each
        else:
            max_columns = min(max_columns, max(SMALL_SET, n) if dense else p, MAX_SET)
        return BY_COLUMNS if n_columns <= max_columns else BY_PRODUCTS

    cdef bint suits_kernel(self, Py_ssize_t size) noexcept nogil:
        cdef double unused, ridge
        if not self.exact:
            return (
                self.penalty.is_ridge_like(self.greatest_factor * sqrt(self.greatest_strength))
                and not self.penalty.positive and self.n_free == 0
                and not self.design.is_implicit and self.design.n <= MAX_SET
            )
        self.penalty.half_derivatives(1, 1, &unused, &ridge)
        return (
            ridge > 0 and self.design.n < size and self.design.n <= MAX_EXACT
            and self.n_free < (1 if self.penalty.positive else self.design.n)
        )
