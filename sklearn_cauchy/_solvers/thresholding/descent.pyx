"""The interface of the methods that lower a penalised objective."""

import numpy as np

from libc.math cimport INFINITY

from ..._kernels.pairs cimport modulus


cdef class Descent:
    """Works on `model`, under a `penalty` that the caller may change between calls."""

    def __init__(self, Model model, Penalty penalty, strengths):
        self.model, self.penalty = model, penalty
        self.design = model.design
        self.strengths = strengths
        penalised = strengths[strengths > 0]
        self.n_free = len(strengths) - len(penalised)
        self.least_strength = penalised.min(initial=1)
        self.greatest_strength = penalised.max(initial=1)
        self.score, self.curvature = np.empty((2, self.design.p))

    cdef int begin(self) except -1 nogil:
        """The model has a new target."""
        return self.resume()

    cdef int resume(self) except -1 nogil:
        """Someone else has changed the model or the penalty."""
        return 0

    cdef double first_threshold(self) except -1 nogil:
        """The largest threshold at which a column would join the free ones."""
        cdef bint is_convex = self.penalty.is_convex
        self.model.weigh()
        self.design.scan(
            &self.model.weight[0] if self.model.robust and not is_convex else NULL,
            &self.model.psi[0], &self.score[0], NULL,
        )
        return self.highest_threshold(&self.score[0])

    cdef double highest_threshold(self, const double* products) noexcept nogil:
        """The same, from the columns' products with the residual."""
        cdef Py_ssize_t j
        cdef double ratio, largest = 0
        for j in range(self.design.p):
            if self.strengths[j] > 0:
                ratio = self.penalty.threshold_ratio(self.factors[j], self.strengths[j])
                largest = max(largest, modulus(products, j, self.design.n_parts) / ratio)
        return largest

    cdef double next_entry(self) noexcept nogil:
        """A threshold above which no column would join the last iteration's support."""
        return INFINITY

    cdef bint iterate(self, double tol) except -1 nogil:
        """Lower the objective; True if the fit moved by less than `tol` times the scale."""
        with gil:
            raise NotImplementedError

    cdef double residual_energy(self) noexcept nogil:
        """The loss, in units of squared residuals."""
        return self.model.loss_value()

    cdef double objective(self) noexcept nogil:
        return self.residual_energy() + self.penalty.total(
            &self.model.coef[0], &self.model.index[0], &self.factors[0], &self.strengths[0],
            self.model.size,
        )

    cdef void use_factors(self, const double[::1] factors) noexcept nogil:
        cdef Py_ssize_t j
        self.factors = factors
        self.least_factor, self.greatest_factor = INFINITY, 0
        for j in range(self.design.p):
            self.least_factor = min(self.least_factor, factors[j])
            self.greatest_factor = max(self.greatest_factor, factors[j])
