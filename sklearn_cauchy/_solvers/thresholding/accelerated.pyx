"""Accelerated proximal gradient descent, which needs only products with X."""

import numpy as np

from libc.math cimport fabs, sqrt

from ..._kernels.pairs cimport modulus
from ..._kernels.vector cimport add_scaled, dot, multiply
from .descent cimport Descent

# Steps between updates of the scale, each of which changes the objective.
cdef Py_ssize_t STEPS_PER_ITERATION = 10
# The step grows slowly and shrinks fast, so that only about one in five is wasted.
cdef double STEP_GROWTH = 1.1, STEP_CUT = 0.6


cdef class Accelerated(Descent):
    """FISTA, made monotone: a step that would raise the objective only resets the
    momentum. The step size adapts to the curvature along the moves, which for sparse
    ones is far below that of X. The intercept is the last entry of each vector."""

    cdef double[::1] w, previous, proposal, difference
    cdef double[::1] previous_residual, ahead_residual, move
    cdef double step, n_accelerated

    def __init__(self, model, penalty, strengths):
        super().__init__(model, penalty, strengths)
        vectors = np.empty((4, self.design.p + 1))
        self.w, self.previous, self.proposal, self.difference = vectors
        self.previous_residual, self.ahead_residual, self.move = np.empty((3, self.design.n))

    cdef int begin(self) except -1 nogil:
        self.step = 1
        return self.resume()

    cdef int resume(self) except -1 nogil:
        cdef Py_ssize_t slot
        self.w[:] = 0
        for slot in range(self.model.size):
            self.w[self.model.index[slot]] = self.model.coef[slot]
        self.w[self.design.p] = self.model.intercept
        self.previous[:] = self.w
        self.previous_residual[:] = self.model.residual
        self.n_accelerated = 0
        return 0

    cdef bint iterate(self, double tol) except -1 nogil:
        cdef Py_ssize_t _
        cdef double first_move = -1, move, goal
        self.model.reweight()
        goal = tol * self.model.scale * sqrt(1.0 + self.model.size)
        goal += 0.1 * self.model.negligible_coef()
        for _ in range(STEPS_PER_ITERATION):
            move = self.advance()
            if first_move < 0:
                first_move = move
            if move <= goal:
                break
        self.model.take_nonzeros(&self.w[0])
        self.model.intercept = self.w[self.design.p]
        return first_move <= goal

    cdef double advance(self) except -1 nogil:
        """One step; returns the length of the gradient mapping."""
        cdef Py_ssize_t i, j, n = self.design.n, p = self.design.p
        cdef double momentum = self.n_accelerated / (self.n_accelerated + 3)
        cdef int n_parts = self.design.n_parts
        cdef double length, curvature, change
        cdef double* residual = &self.model.residual[0]
        for j in range(p + 1):
            self.previous[j] = self.w[j] + momentum * (self.w[j] - self.previous[j])
        for i in range(n):
            self.ahead_residual[i] = residual[i]
            residual[i] += momentum * (residual[i] - self.previous_residual[i])
            self.previous_residual[i] = self.ahead_residual[i]
        self.model.weigh()
        self.design.adjoint(&self.model.psi[0], &self.score[0])

        self.step = min(STEP_GROWTH * self.step, 1.0)
        while True:
            length = self.propose()
            multiply(&self.model.weight[0], &self.move[0], &self.ahead_residual[0], n)
            curvature = dot(&self.ahead_residual[0], &self.move[0], n)
            if not self.step * curvature > length * (1 + 1e-9):
                break
            self.step *= STEP_CUT

        for i in range(n):
            residual[i] -= self.move[i]
        change = self.model.loss_change_from(&self.previous_residual[0], self.model.scale)
        for j in range(p):
            if self.proposal[j] != self.w[j] or n_parts == 2 and (
                self.proposal[j ^ 1] != self.w[j ^ 1]
            ):
                change += self.strengths[j] / n_parts * self.penalty.change(
                    modulus(&self.w[0], j, n_parts), modulus(&self.proposal[0], j, n_parts),
                    self.factors[j],
                )
        self.previous[:] = self.w
        # Without momentum the step is a descent by construction, whatever rounding says.
        if change <= 0 or momentum == 0:
            self.w[:] = self.proposal
            self.n_accelerated += 1
        else:
            self.model.residual[:] = self.previous_residual
            self.n_accelerated = 0
        return sqrt(length) / self.step

    cdef double propose(self) except -1 nogil:
        """The proximal step from `previous`, and in `move` what it adds to the fit.

        Returns its squared length.
        """
        cdef Py_ssize_t i, j, p = self.design.p
        cdef int n_parts = self.design.n_parts
        cdef double* x = &self.proposal[0]
        cdef double size, current, shrunk, dead_zone, length, level = 0, lam = self.penalty.lam
        self.penalty.lam *= self.step
        dead_zone = self.penalty.dead_zone_at(self.least_factor, self.least_strength)
        add_scaled(&self.previous[0], self.step, &self.score[0], x, p)
        for j in range(p):
            if n_parts == 1:
                size, current = x[j], self.previous[j]
            elif j % 2:
                continue
            else:
                size, current = modulus(x, j, 2), modulus(&self.previous[0], j, 2)
            shrunk = 0
            if fabs(size) > dead_zone or current != 0 or self.strengths[j] == 0:
                shrunk = self.penalty.best_value(
                    size, self.factors[j], self.strengths[j], current
                )
            if n_parts == 1:
                x[j] = shrunk
            else:
                shrunk /= size + 1e-300
                x[j], x[j + 1] = shrunk * x[j], shrunk * x[j + 1]
        add_scaled(x, -1, &self.previous[0], &self.difference[0], p)
        self.penalty.lam = lam
        self.model.interrupt.spend(2 * self.design.product_cost + 100.0 * p)
        self.design.forward(&self.difference[0], &self.move[0])
        length = dot(&self.difference[0], &self.difference[0], p)
        if self.design.centred:
            for i in range(self.design.n):
                level += self.model.psi[i]
            level *= self.step / self.design.total_weight
            for i in range(self.design.n):
                self.move[i] += level
        self.proposal[p] = self.previous[p] + level
        return length + level * level * self.design.total_weight
