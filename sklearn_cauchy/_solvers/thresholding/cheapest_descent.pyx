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


cdef class CheapestDescent(Descent):
    cdef Descent by_gram, by_products, by_kernel
    cdef bint uses_products
    cdef double last_lam

    def __init__(self, model, penalty, strengths):
        super().__init__(model, penalty, strengths)
        self.by_gram = WorkingSet(model, penalty, strengths)
        self.by_products = Accelerated(model, penalty, strengths)

    cdef int begin(self) except -1 nogil:
        self.by_gram.begin()
        self.by_products.begin()
        return self.resume()

    cdef int resume(self) except -1 nogil:
        self.uses_products = False
        return 0

    cdef void use_factors(self, const double[::1] factors) noexcept nogil:
        Descent.use_factors(self, factors)
        self.by_gram.use_factors(factors)
        self.by_products.use_factors(factors)

    cdef bint iterate(self, double tol) except -1 nogil:
        if self.suits_kernel():
            if self.by_kernel is None:
                with gil:
                    self.by_kernel = ReweightedRidge(
                        self.model, self.penalty, np.asarray(self.strengths)
                    )
            self.by_kernel.factors = self.factors
            return self.by_kernel.iterate(tol)
        # Under one penalty the switch goes one way only, or it could go on for ever.
        if self.penalty.lam != self.last_lam:
            self.last_lam = self.penalty.lam
            self.uses_products = False
        if not self.uses_products and not self.fits_gram():
            self.uses_products = True
            self.by_products.resume()
        if self.uses_products:
            return self.by_products.iterate(tol)
        return self.by_gram.iterate(tol)

    cdef bint suits_kernel(self) noexcept nogil:
        return (
            self.penalty.is_ridge_like(self.greatest_factor * sqrt(self.greatest_strength))
            and not self.penalty.positive and self.n_free == 0
            and not self.design.is_implicit
            and self.design.n <= min(self.design.p, MAX_SET)
        )

    cdef bint fits_gram(self) noexcept nogil:
        cdef bint dense = self.penalty.is_dense(self.least_factor)
        cdef Py_ssize_t size = self.design.p, limit = MAX_SET
        if not dense:
            size = min(self.model.size * 3 // 2 + MIN_CANDIDATES, size)
        if self.design.is_implicit and size * self.design.n > MAX_IMPLICIT_ENTRIES:
            return False
        if not self.design.has_curvature:
            limit = SMALL_SET  # an operator pays a product for each column
        elif dense:
            limit = min(max(SMALL_SET, self.design.n), MAX_SET)
        return size <= limit


cdef class CheapestExactDescent(Descent):
    """The same for the elastic net, with methods that close columns do not slow down."""

    cdef Descent by_pivots, by_products, by_kernel, method
    cdef double last_lam

    def __init__(self, model, penalty, strengths):
        super().__init__(model, penalty, strengths)
        self.method = self.by_pivots = Pivoting(model, penalty, strengths)
        self.by_products = Accelerated(model, penalty, strengths)

    cdef int begin(self) except -1 nogil:
        self.by_products.begin()
        return self.resume()

    cdef int resume(self) except -1 nogil:
        self.last_lam = -1
        return self.method.resume()

    cdef void use_factors(self, const double[::1] factors) noexcept nogil:
        Descent.use_factors(self, factors)
        self.method.use_factors(factors)

    cdef double first_threshold(self) except -1 nogil:
        # The other methods come into use only where a walk from above would gain nothing.
        return self.method.first_threshold() if self.method is self.by_pivots else 0

    cdef bint iterate(self, double tol) except -1 nogil:
        # Under one penalty there is no way back to pivots, or it could go on for ever.
        if self.method is self.by_pivots or self.penalty.lam != self.last_lam:
            self.last_lam = self.penalty.lam
            with gil:
                self.switch_to(self.cheapest())
        return self.method.iterate(tol)

    cdef int switch_to(self, Descent method) except -1:
        if method is not self.method:
            self.method = method
            method.use_factors(self.factors)
            method.resume()
        return 0

    cdef Descent cheapest(self):
        cdef Py_ssize_t n = self.design.n, p = self.design.p, size = self.model.size
        cdef Py_ssize_t max_columns = p
        cdef double unused, ridge
        if self.design.is_implicit:
            # Pivots keep about as many idle columns as they use.
            max_columns = MAX_IMPLICIT_ENTRIES // 2 // n
        self.penalty.half_derivatives(1, 1, &unused, &ridge)
        if self.penalty.is_dense(1):
            size = p
        if (
            ridge > 0 and n < size and n <= min(MAX_EXACT, max_columns)
            and self.n_free < (1 if self.penalty.positive else n)
        ):
            if self.by_kernel is None:
                strengths = np.asarray(self.strengths)
                self.by_kernel = DualNewton(self.model, self.penalty, strengths)
            return self.by_kernel
        if size <= MAX_EXACT and min(size * 3 // 2 + MIN_CANDIDATES, p) <= max_columns:
            return self.by_pivots
        return self.by_products
