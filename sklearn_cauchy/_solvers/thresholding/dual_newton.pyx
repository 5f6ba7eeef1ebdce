"""The elastic net through its dual, for supports with more columns than there are rows.

With z = X.T @ dual, a coefficient is variance * soft_threshold(z, threshold). While the
same columns pass their thresholds, that is a ridge regression in n unknowns. So each of
Newton's steps is one such regression, and an exact line search makes it a descent.
Free columns are fitted beside the intercept, so they cannot be held to a sign.
"""

import numpy as np

from libc.math cimport copysign, fabs

from ..._core.dual_ridge cimport DualRidge
from ..._kernels.normal_equations cimport NormalEquations
from ..._kernels.vector cimport add_scaled, axpy, dot, row_dots
from .descent cimport Descent

# From a neighbour on a path it takes about four steps, and from afar a few dozen. If these do
# not suffice, the kernel is singular to rounding, and no more would.
cdef Py_ssize_t MAX_STEPS = 100
cdef Py_ssize_t BISECTIONS = 40
# Offsets closer than this differ by rounding, and so many updates of their sum add little more.
cdef double SAME_OFFSET = 1e-14
cdef Py_ssize_t MAX_UPDATES = 32
# A free column depends on the others below this share, which the kernel's rounding sets.
cdef double FREE_DEPENDENCE = 1e-9
# The steps end when what they have not allowed for is this share of the tolerance.
cdef double INNER_TOL = 0.1


cdef class DualNewton(Descent):
    cdef DualRidge ridge
    # By column. `state` is the sign of a coefficient, or 1 if it has no corner at zero.
    cdef double[::1] variance, threshold, state, z, in_use
    cdef Py_ssize_t[::1] listed  # columns, for the step in hand
    cdef double[::1] dual, target, last_residual
    # What each coefficient would be at z = 0, and X times those
    cdef double[::1] offset, offsets_fit
    cdef Py_ssize_t n_updates  # of offsets_fit, since it was last made whole
    cdef double solved_lam
    cdef NormalEquations free_equations
    cdef double[:, ::1] free_atoms
    cdef double[::1] free_coef

    def __init__(self, model, penalty, strengths):
        super().__init__(model, penalty, strengths)
        self.ridge = DualRidge(self.model)
        vectors = np.zeros((6, self.design.p))
        self.variance, self.threshold, self.state, self.z, self.in_use, self.offset = vectors
        self.listed = np.empty(self.design.p, np.intp)
        self.dual, self.target, self.last_residual = np.empty((3, self.design.n))
        self.offsets_fit = np.zeros(self.design.n)
        self.free_equations = NormalEquations(
            self.design.n - self.model.n_intercepts, FREE_DEPENDENCE, self.model.interrupt
        )
        self.free_equations.reserve(self.n_free)
        self.free_atoms = np.empty((self.n_free, self.design.n))
        self.free_coef = np.empty(self.n_free)
        cdef Py_ssize_t place, j
        for place, j in enumerate(np.flatnonzero(strengths == 0)):
            self.design.columns(&j, 1, &self.free_atoms[place, 0])

    cdef int resume(self) except -1 nogil:
        self.solved_lam, self.n_updates = -1, MAX_UPDATES
        return 0

    cdef bint iterate(self, double tol) except -1 nogil:
        cdef Py_ssize_t n_steps
        cdef double goal
        cdef bint finished = False
        self.model.reweight()
        if self.solved_lam == self.penalty.lam:
            return True
        goal = tol * self.model.scale + self.model.negligible_coef()
        self.last_residual[:] = self.model.residual
        self.set_up()
        for n_steps in range(MAX_STEPS):
            self.solve_for_states()
            finished = self.advance(n_steps == 0, INNER_TOL * goal)
            if finished:
                break
        self.has_stalled = not finished
        self.update_model()
        self.update_residual(finished)
        if finished and not self.model.robust:
            self.solved_lam = self.penalty.lam
        return finished and self.model.distance_from(&self.last_residual[0]) <= goal

    cdef void set_up(self) noexcept nogil:
        cdef Py_ssize_t j, slot
        cdef double unused, ridge, lam = self.penalty.lam
        for j in range(self.design.p):
            self.state[j] = 1
            if self.strengths[j] > 0:
                self.penalty.half_derivatives(1, self.factors[j], &unused, &ridge)
                self.variance[j] = min(lam / (ridge * self.strengths[j] + 1e-300), 1e200)
                self.threshold[j] = (
                    self.penalty.dead_zone(self.factors[j]) * self.strengths[j] / lam
                )
                self.state[j] = not self.has_corner(j)
        for slot in range(self.model.size):
            j = self.model.index[slot]
            if self.has_corner(j):
                self.state[j] = copysign(1, self.model.coef[slot])

    cdef inline bint has_corner(self, Py_ssize_t j) noexcept nogil:
        return self.penalty.positive or self.threshold[j] > 0

    cdef inline double state_at(self, Py_ssize_t j, double z) noexcept nogil:
        if not self.has_corner(j) or z > self.threshold[j]:
            return 1
        return -1 if z < -self.threshold[j] and not self.penalty.positive else 0

    cdef inline double coef_at(self, Py_ssize_t j, double z, double state) noexcept nogil:
        return fabs(state) * self.variance[j] * (z - state * self.threshold[j])

    cdef inline double surprise(self, Py_ssize_t j, double z) noexcept nogil:
        """The coefficient at z, less what its present state would make it."""
        return self.coef_at(j, z, self.state_at(j, z)) - self.coef_at(j, z, self.state[j])

    cdef int solve_for_states(self) except -1 nogil:
        """Newton's point, in ridge.dual, and its z in `score`."""
        cdef Py_ssize_t j
        for j in range(self.design.p):
            self.in_use[j] = fabs(self.state[j]) * self.variance[j]
        self.update_offsets()
        add_scaled(&self.model.y[0], -1, &self.offsets_fit[0], &self.target[0], self.design.n)
        self.ridge.update_kernel(&self.in_use[0])
        self.ridge.factorise(self.penalty.lam)
        self.fit_free_columns()
        self.ridge.find_dual(&self.target[0])
        self.model.interrupt.spend(2 * self.design.product_cost)
        return self.design.adjoint(&self.ridge.dual[0], &self.score[0])

    cdef int update_offsets(self) except -1 nogil:
        """Along a path they change with the states alone, and so only a few at a time."""
        cdef Py_ssize_t j, count = 0
        cdef double offset
        if self.n_updates >= MAX_UPDATES:
            self.offset[:] = 0
            self.offsets_fit[:] = 0
            self.n_updates = 0
        for j in range(self.design.p):
            offset = self.coef_at(j, 0, self.state[j])
            if fabs(offset - self.offset[j]) > SAME_OFFSET * fabs(offset):
                self.listed[count], self.score[count] = j, offset - self.offset[j]
                self.offset[j] = offset
                count += 1
        if count > 0:
            self.design.combine(&self.listed[0], &self.score[0], count, &self.target[0])
            axpy(1, &self.target[0], &self.offsets_fit[0], self.design.n)
            self.n_updates += 1
        return 0

    cdef int fit_free_columns(self) except -1 nogil:
        """Take from the target what makes the dual orthogonal to each of them."""
        cdef Py_ssize_t place, n = self.design.n
        cdef double* dual = &self.ridge.dual[0]
        for place in range(self.n_free):
            self.model.interrupt.spend(<double>n * n)
            self.ridge.find_dual(&self.free_atoms[place, 0])
            self.free_coef[place] = dot(dual, &self.target[0], n)
            row_dots(
                &self.free_atoms[0, 0], place + 1, n, n, dual,
                &self.free_equations.lower[place, 0],
            )
        if self.n_free > 0:
            self.free_equations.factorise(self.n_free, 0)
            self.free_equations.solve(&self.free_coef[0])
        for place in range(self.n_free):
            axpy(-self.free_coef[place], &self.free_atoms[place, 0], &self.target[0], n)
        return 0

    cdef bint advance(self, bint is_first, double goal) noexcept nogil:
        """Move to Newton's point, or as far as pays. True if that point is the answer."""
        cdef Py_ssize_t i, j, count = 0
        cdef double length = 1, squares = 0
        for j in range(self.design.p):
            if self.state_at(j, self.score[j]) != self.state[j]:
                self.listed[count] = j
                count += 1
                squares += self.surprise(j, self.score[j]) ** 2
        if not is_first and squares > goal * goal:
            length = self.step_length(count)
        if length == 1:
            self.dual[:] = self.ridge.dual
            self.z[:] = self.score
        else:
            for i in range(self.design.n):
                self.dual[i] += length * (self.ridge.dual[i] - self.dual[i])
            for j in range(self.design.p):
                self.z[j] += length * (self.score[j] - self.z[j])
        for i in range(count):
            j = self.listed[i]
            self.state[j] = self.state_at(j, self.z[j])
        return squares <= goal * goal

    cdef double step_length(self, Py_ssize_t n_switching) noexcept nogil:
        """Where the slope of the dual objective is zero. But for the columns that switch
        on the way, that would be at 1."""
        cdef Py_ssize_t _, i, j
        cdef double curvature = 0, low = 0, high = 1, length, slope, move
        for i in range(self.design.n):
            move = self.ridge.dual[i] - self.dual[i]
            curvature += self.penalty.lam * move * (move / (self.model.weight[i] + 1e-300))
        for j in range(self.design.p):
            curvature += self.in_use[j] * (self.score[j] - self.z[j]) ** 2
        for _ in range(BISECTIONS):
            length = (low + high) / 2
            slope = (length - 1) * curvature
            for i in range(n_switching):
                j = self.listed[i]
                move = self.score[j] - self.z[j]
                slope += move * self.surprise(j, self.z[j] + length * move)
            if slope > 0:
                high = length
            else:
                low = length
        return high

    cdef int update_model(self) except -1 nogil:
        cdef Py_ssize_t j, place = 0
        cdef double coef
        self.model.size = 0
        for j in range(self.design.p):
            coef = self.coef_at(j, self.z[j], self.state[j])
            if self.strengths[j] == 0:
                coef = self.free_coef[place]
                place += 1
            if coef != 0:
                self.model.append(j, coef)
        return 0

    cdef int update_residual(self, bint is_solved) except -1 nogil:
        """Under the squared loss, it follows from the dual, without a product with X."""
        cdef Py_ssize_t i
        cdef double* residual = &self.model.residual[0]
        if is_solved and not self.model.robust and self.ridge.equations.rank == self.design.n:
            for i in range(self.design.n):
                residual[i] = self.penalty.lam * self.dual[i] / self.model.weight[i]
            return 0
        self.design.combine(
            &self.model.index[0], &self.model.coef[0], self.model.size, residual
        )
        for i in range(self.design.n):
            residual[i] = self.model.y[i] - residual[i] - self.model.intercept
        return 0
