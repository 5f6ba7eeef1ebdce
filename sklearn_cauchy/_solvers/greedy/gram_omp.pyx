"""OMP under the squared loss, where a Gram matrix can stand in for the refits."""

import numpy as np

from libc.math cimport sqrt

from ..._core.solver cimport Solver
from ..._design.design cimport DesignGram
from ..._kernels.basis cimport Basis
from ..._kernels.vector cimport multiply


cdef class GramOMP(Solver):
    """Reports "met_residual_tol", which is 1 also if none is given."""

    cdef Py_ssize_t max_size
    cdef double residual_tol, met_residual_tol
    cdef bint orthogonal
    cdef DesignGram gram
    cdef double[::1] corr
    cdef Basis basis

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.max_size, self.orthogonal = settings.max_size, settings.selection == "orthogonal"
        self.residual_tol = -1 if settings.residual_tol is None else settings.residual_tol
        self.output.report("met_residual_tol", &self.met_residual_tol)
        self.gram = DesignGram(design)
        self.corr = np.zeros(self.gram.m)
        self.basis = Basis(self.gram, self.design.dependence)

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t j, slot
        cdef double* y = &self.model.y[0]
        cdef double energy = self.model.squared_norm(y), goal = -1
        cdef double negligible = self.model.negligible_coef()
        if self.residual_tol >= 0:
            # Energies are differences here, and only good to some 14 digits.
            goal = (self.residual_tol / self.unit) ** 2 / self.weight_unit + 1e-14 * energy
        if self.model.scale_rule.counts != NULL:
            multiply(self.model.scale_rule.counts, y, &self.model.psi[0], self.n)
            y = &self.model.psi[0]
        self.design.adjoint(y, &self.corr[0])
        self.basis.reset(&self.gram.diagonal[0], &self.corr[0])
        while self.basis.size < self.max_size and energy - self.basis.explained > goal:
            j = self.basis.best(self.orthogonal, False)
            if j < 0 or self.basis.corr[j] ** 2 <= negligible ** 2 * self.basis.unexplained[j]:
                break
            self.interrupt.spend(self.basis.size * self.p)
            self.basis.add(j)
            if self.history is not None:
                self.record(
                    sqrt(max(energy - self.basis.explained, 0.0) / self.design.total_weight)
                )
        for slot in range(self.basis.size):
            self.model.append(self.basis.member[slot], self.basis.coef[slot])
        self.n_iter = self.basis.size
        self.met_residual_tol = (
            self.residual_tol < 0 or energy - self.basis.explained <= goal
        )
        return 0
