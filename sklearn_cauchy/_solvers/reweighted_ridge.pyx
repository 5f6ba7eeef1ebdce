"""Descent for a Cauchy penalty so wide that no column has a threshold."""

import numpy as np

from .._kernels.dual_ridge cimport DualRidge
from .descent cimport Descent


cdef class ReweightedRidge(Descent):
    """log(gamma**2 + w**2) lies under its tangent in w**2, which makes each step a ridge
    regression. With more columns than rows, that is cheapest through the kernel."""

    cdef DualRidge dual
    cdef double[::1] variances, last_residual

    def __init__(self, model):
        super().__init__(model)
        self.dual = DualRidge(self.model)
        self.variances = np.empty(self.design.p)
        self.last_residual = np.empty(self.design.n)

    cdef bint iterate(self, double tol) except -1 nogil:
        cdef Py_ssize_t j
        self.model.reweight()
        for j in range(self.design.p):
            self.variances[j] = min((self.penalty.gamma / self.factors[j]) ** 2, 1e200)
        for j in range(self.model.size):
            self.variances[self.model.index[j]] += self.model.coef[j] ** 2
        self.last_residual[:] = self.model.residual
        self.dual.make_kernel(&self.variances[0])
        self.dual.solve(self.penalty.lam)
        self.dual.write_coefs(&self.variances[0])
        return self.model.distance_from(&self.last_residual[0]) <= (
            tol * self.model.scale + self.model.negligible_coef()
        )
