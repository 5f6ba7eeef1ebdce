"""Descent for a smooth penalty so wide that no column has a threshold."""

import numpy as np

from ..._core.dual_ridge cimport DualRidge
from ..._kernels.pairs cimport modulus
from .descent cimport Descent


cdef class ReweightedRidge(Descent):
    """Such a penalty lies under its tangent in w**2, which makes each step a ridge
    regression. With more columns than rows, that is cheapest through the kernel."""

    cdef DualRidge dual
    cdef double[::1] variances, last_residual

    def __init__(self, model, penalty, strengths):
        super().__init__(model, penalty, strengths)
        self.dual = DualRidge(self.model)
        self.variances = np.empty(self.design.p)
        self.last_residual = np.empty(self.design.n)

    cdef bint iterate(self, double tol) except -1 nogil:
        cdef Py_ssize_t j, slot
        self.model.reweight()
        for j in range(self.design.p):
            self.variances[j] = self.penalty.prior_variance(0, self.factors[j])
        for slot in range(self.model.size):
            j = self.model.index[slot]
            self.variances[j] = self.penalty.prior_variance(
                modulus(&self.model.coef[0], slot, self.design.n_parts), self.factors[j]
            )
        for j in range(self.design.p):
            self.variances[j] /= self.strengths[j]
        self.last_residual[:] = self.model.residual
        self.dual.make_kernel(&self.variances[0])
        self.dual.solve(self.penalty.lam, &self.model.y[0])
        self.dual.write_coefs(&self.variances[0])
        return self.model.distance_from(&self.last_residual[0]) <= (
            tol * self.model.scale + self.model.negligible_coef()
        )
