"""Block coordinate descent for the group lasso, with Anderson's extrapolation.

Each group is held in the eigenbasis of its Gram matrix, where its own problem is solved
exactly. So correlated columns within a group cost no iterations.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt

from ..._design.design cimport Design
from ..._kernels.interrupt cimport Interrupt
from ..._kernels.normal_equations cimport NormalEquations
from ..._kernels.vector cimport add_scaled, axpy, combine_rows, dot, multiply, row_dots

# An extrapolation combines this many passes.
cdef Py_ssize_t MEMORY = 5
# Newton's method for a group's norm rises to it from below, and takes three or four steps.
cdef Py_ssize_t MAX_NEWTON_STEPS = 50


@cython.final
cdef class BlockDescent:
    """For a working set of ``columns``, whose group g is ``starts[g]:starts[g + 1]``.

    The coefficients are ``u @ basis``, with each group's square basis flat in ``bases``, and
    ``curvatures`` are the sums of squares along those. ``state`` follows the coefficients:

    - with ``gradient`` given, which is ``X.T @ y``, ``rows`` are the Gram matrix's, and the
      state is ``X.T @ residual``;
    - else ``rows`` are the columns themselves, and it is the residual, both times the root
      of the frequency;
    - without ``rows``, the design is asked for each product, and it is the residual.
    """

    cdef Design design
    cdef const Py_ssize_t[::1] columns, starts
    cdef const double[::1] bases, curvatures, gradient, thresholds, ridges
    cdef const double[:, ::1] rows
    cdef double[::1] u, state, pull, target, step, ones, vector, mix
    cdef double[:, ::1] past, past_states, differences
    cdef Py_ssize_t m, n, n_groups
    cdef NormalEquations equations
    cdef Interrupt interrupt

    def __init__(self, design, columns, starts, bases, curvatures, rows, gradient):
        self.design, self.columns, self.starts = design, columns, starts
        self.bases, self.curvatures = bases, curvatures
        self.rows, self.gradient = rows, gradient
        self.m, self.n_groups = len(columns), len(starts) - 1
        self.n = design.n if gradient is None else self.m
        self.pull, self.target, self.step = np.empty((3, self.m))
        self.ones = np.ones(self.m)
        self.vector, self.mix = np.empty(self.n), np.empty(MEMORY)
        self.past, self.differences = np.empty((2, MEMORY + 1, self.m))
        self.past_states = np.empty((MEMORY + 1, self.n))
        self.interrupt = Interrupt()
        self.equations = NormalEquations(MEMORY, 1e-14, self.interrupt)

    def descend(self, u, state, thresholds, ridges, double least_move, Py_ssize_t max_passes):
        """Lowers the sum of squares plus ``2 * threshold * norm(u) + ridge * norm(u)**2`` for
        each group, in place. True once a pass moves the fit by less than ``least_move``."""
        cdef Py_ssize_t k
        cdef double move = 0
        self.u, self.state, self.thresholds, self.ridges = u, state, thresholds, ridges
        with nogil:
            for k in range(max_passes):
                self.interrupt.spend(4.0 * self.m * self.n)
                move = self.sweep()
                if not move > least_move * least_move:
                    break
                self.past[k % (MEMORY + 1), :] = self.u
                self.past_states[k % (MEMORY + 1), :] = self.state
                if k % (MEMORY + 1) == MEMORY:
                    self.extrapolate()
        return not move > least_move * least_move

    cdef double sweep(self) except -1 nogil:
        """Returns the sum of the squared moves of the fit."""
        cdef Py_ssize_t g, i, first, size
        cdef const double* basis = &self.bases[0]
        cdef double total = 0, move
        for g in range(self.n_groups):
            first, size = self.starts[g], self.starts[g + 1] - self.starts[g]
            self.correlate(first, size)
            row_dots(basis, size, size, size, &self.pull[0], &self.target[0])
            for i in range(size):
                self.target[i] += self.curvatures[first + i] * self.u[first + i]
            shrink(
                &self.target[0], &self.curvatures[first], size, self.thresholds[g],
                self.ridges[g],
            )
            move = 0
            for i in range(size):
                self.pull[i] = self.target[i] - self.u[first + i]
                self.u[first + i] = self.target[i]
                move += self.curvatures[first + i] * self.pull[i] * self.pull[i]
            if move > 0:
                combine_rows(basis, size, size, size, &self.pull[0], 1, NULL, &self.step[0])
                self.take_step(first, size)
            total += move
            basis += size * size
        return total

    cdef int correlate(self, Py_ssize_t first, Py_ssize_t size) except -1 nogil:
        """pull = X[:, group].T @ (frequency * residual)"""
        cdef Py_ssize_t i
        if self.gradient is not None:
            for i in range(size):
                self.pull[i] = self.state[first + i]
        elif self.rows is not None:
            row_dots(&self.rows[first, 0], size, self.n, self.n, &self.state[0], &self.pull[0])
        else:
            multiply(&self.design.frequency[0], &self.state[0], &self.vector[0], self.n)
            self.design.correlate(&self.columns[first], size, &self.vector[0], &self.pull[0])
        return 0

    cdef int take_step(self, Py_ssize_t first, Py_ssize_t size) except -1 nogil:
        if self.rows is None:
            self.design.combine(&self.columns[first], &self.step[0], size, &self.vector[0])
            axpy(-1, &self.vector[0], &self.state[0], self.n)
        else:
            combine_rows(
                &self.rows[first, 0], size, self.n, self.n, &self.step[0], -1, &self.state[0],
                &self.state[0],
            )
        return 0

    cdef int extrapolate(self) except -1 nogil:
        """The mix of the last passes whose steps cancel best, if it lowers the objective."""
        cdef Py_ssize_t k
        cdef double total = 0, before = self.objective(&self.u[0], &self.state[0])
        cdef double* u = &self.past[0, 0]
        cdef double* state = &self.past_states[0, 0]
        for k in range(MEMORY):
            add_scaled(
                &self.past[k + 1, 0], -1, &self.past[k, 0], &self.differences[k, 0], self.m
            )
        self.equations.accumulate(&self.differences[0, 0], MEMORY, self.m, &self.ones[0], 0)
        self.equations.factorise(MEMORY, 0)
        self.mix[:] = 1
        self.equations.solve(&self.mix[0])
        for k in range(MEMORY):
            total += self.mix[k]
        # The state is a mix too, and a wild one would lose its digits.
        for k in range(MEMORY):
            if not fabs(self.mix[k]) < 1e5 * fabs(total):
                return 0
        combine_rows(&self.past[1, 0], MEMORY, self.m, self.m, &self.mix[0], 1 / total, NULL, u)
        combine_rows(
            &self.past_states[1, 0], MEMORY, self.n, self.n, &self.mix[0], 1 / total, NULL,
            state,
        )
        if self.objective(u, state) < before:
            self.u[:] = self.past[0]
            self.state[:] = self.past_states[0]
        return 0

    cdef double objective(self, const double* u, const double* state) noexcept nogil:
        """Up to a constant."""
        cdef Py_ssize_t g, i, first, size
        cdef const double* basis = &self.bases[0]
        cdef double total = 0, square
        if self.rows is None:
            multiply(&self.design.frequency[0], state, &self.vector[0], self.n)
            total = dot(&self.vector[0], state, self.n)
        elif self.gradient is None:
            total = dot(state, state, self.n)
        for g in range(self.n_groups):
            first, size = self.starts[g], self.starts[g + 1] - self.starts[g]
            square = dot(u + first, u + first, size)
            total += 2 * self.thresholds[g] * sqrt(square) + self.ridges[g] * square
            if self.gradient is not None and square > 0:
                combine_rows(basis, size, size, size, u + first, 1, NULL, &self.step[0])
                for i in range(size):
                    total -= self.step[i] * (self.gradient[first + i] + state[first + i])
            basis += size * size
        return total


cdef void shrink(
    double* z, const double* curvature, Py_ssize_t size, double threshold, double ridge
) noexcept nogil:
    """z = argmin sum((curvature + ridge) * u**2 - 2 * z * u) + 2 * threshold * norm(u)"""
    cdef Py_ssize_t _, i
    cdef double norm = 0, value, slope, term, inverse, step
    if not threshold > 1e-100 * sqrt(dot(z, z, size)):
        for i in range(size):
            z[i] /= curvature[i] + ridge
        return
    # The norm makes `value` 1, and value ** -0.5 is nearly linear in it.
    for _ in range(MAX_NEWTON_STEPS if dot(z, z, size) > threshold * threshold else 0):
        value = slope = 0
        for i in range(size):
            inverse = 1 / ((curvature[i] + ridge) * norm + threshold)
            term = (z[i] * inverse) ** 2
            value += term
            slope += term * inverse * (curvature[i] + ridge)
        step = value * (sqrt(value) - 1) / slope
        norm += step
        if not step > 1e-9 * norm:
            break
    for i in range(size):
        z[i] *= norm / ((curvature[i] + ridge) * norm + threshold)
