"""Picks the method of descent that the size of the support makes cheapest."""

from .descent cimport MIN_CANDIDATES, Descent

from .accelerated import Accelerated
from .active_set import WorkingSet
from .reweighted_ridge import ReweightedRidge

# Beyond this many columns, a Gram matrix costs more than gradient steps do.
cdef Py_ssize_t MAX_SET = 1500
# Up to this many, it is worth having even where its columns are costly or dependent.
cdef Py_ssize_t SMALL_SET = 200
# Half of what Atoms will copy out of a sparse X, so that the working set can grow.
cdef Py_ssize_t MAX_IMPLICIT_ENTRIES = 1 << 21


cdef class CheapestDescent(Descent):
    cdef Descent by_gram, by_products, by_kernel
    cdef bint uses_products
    cdef double last_lam

    def __init__(self, model, penalty):
        super().__init__(model, penalty)
        self.by_gram = WorkingSet(model, penalty)
        self.by_products = Accelerated(model, penalty)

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
                    self.by_kernel = ReweightedRidge(self.model, self.penalty)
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
            self.penalty.is_ridge_like(self.greatest_factor) and not self.penalty.positive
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
