"""OMP under the squared loss, where a Gram matrix can stand in for the refits."""

import numpy as np

from libc.math cimport sqrt

from ..._core.information cimport information_criterion, noise_variance
from ..._core.solver cimport Solver
from ..._design.design cimport DesignGram
from ..._kernels.basis cimport Basis
from ..._kernels.pairs cimport modulus
from ..._kernels.vector cimport multiply
from ..._objective.criterion cimport joint_discount


cdef class GramOMP(Solver):
    """Reports "met_residual_tol", which is 1 also if none is given."""

    cdef Py_ssize_t max_size
    cdef double residual_tol, met_residual_tol
    cdef bint orthogonal, chooses_size
    cdef DesignGram gram
    cdef double[::1] corr
    cdef Basis basis

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.max_size, self.orthogonal = settings.max_size, settings.selection == "orthogonal"
        self.residual_tol = -1 if settings.residual_tol is None else settings.residual_tol
        self.output.report("met_residual_tol", &self.met_residual_tol)
        self.chooses_size = settings.chooses_size
        self.gram = DesignGram(design)
        self.corr = np.zeros(self.gram.m)
        self.basis = Basis(self.gram, self.design.dependence)

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t j, slot, best_size = 0
        cdef double criterion, best_criterion = 0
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
        for slot in range(self.model.n_known):
            self.basis.add(self.model.known[slot])
        if self.chooses_size:
            best_criterion, best_size = self.criterion(energy), self.basis.size
        while self.basis.size < self.max_size and energy - self.basis.explained > goal:
            j = self.basis.best_priced(NULL, self.orthogonal, False, self.n_parts)
            if j < 0 or modulus(&self.basis.corr[0], j, self.n_parts) <= (
                negligible * sqrt(self.basis.unexplained[j])
            ):
                break
            self.interrupt.spend(self.basis.size * self.p)
            self.basis.add_parts(j, self.n_parts)
            if self.history is not None:
                self.record(
                    sqrt(max(energy - self.basis.explained, 0.0) / self.design.total_weight)
                )
            if self.chooses_size:
                criterion = self.criterion(energy)
                if criterion < best_criterion + joint_discount(
                    best_size, self.basis.size, self.n, self.p, self.n_parts
                ):
                    best_criterion, best_size = criterion, self.basis.size
        while self.chooses_size and self.basis.size > best_size:
            self.basis.pop()
        self.copy_basis()
        self.n_iter = self.basis.size
        self.met_residual_tol = (
            self.residual_tol < 0 or energy - self.basis.explained <= goal
        )
        return 0

    cdef int copy_basis(self) except -1 nogil:
        cdef Py_ssize_t slot
        self.model.size = 0
        for slot in range(self.basis.size):
            self.model.append(self.basis.member[slot], self.basis.coef[slot])
        return 0

    cdef double criterion(self, double energy) except? -1 nogil:
        self.copy_basis()
        energy = max(energy - self.basis.explained, 1e-14 * energy)
        return information_criterion(self.model, noise_variance(self.model, energy))
