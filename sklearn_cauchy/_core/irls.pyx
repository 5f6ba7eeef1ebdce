"""Iteratively reweighted least squares on a model's support.

The fixed point is that of plain IRLS, reached in fewer and cheaper steps: the factor is
kept while the weights barely move, each step has Newton's length as far as IRLS's
majoriser still vouches for descent, and a steady geometric drift is summed up at once.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from .._kernels.vector cimport any_apart, axpy, dot, multiply, quadratic_terms

from .._kernels.memory import aligned_empty, padded

# A fit that only serves to choose columns is taken to this many standard errors, which
# is too little to change the choice. It gets ROUGH_ITERATIONS from a good start, and
# FULL_ITERATIONS from a poor one. Both are several times what a fit usually takes.
ROUGH_TOL = 0.1
ROUGH_ITERATIONS, FULL_ITERATIONS = 30, 100
# An inflated scale falls by this factor at each reweighting: slowly enough for the fit
# to follow, and to the level of rounding within ROUGH_ITERATIONS.
INFLATION_DECAY = 0.2

# The factor is made anew when a weight has moved by more than this, or when a step is
# over this share of the last one. Until then, old weights cost less than they lose.
cdef double STALE_WEIGHT = 0.3, SLOW_RATE = 0.3
# A factor that skipped an unknown is made anew this often, in case the weights did it.
cdef Py_ssize_t RANK_CHECK_EVERY = 4
# Steps count as a geometric series when their rate is above MIN_RATE, has changed by
# less than RATE_DRIFT of its distance from 1, and their cosine is above ALIGNMENT. Below
# MIN_RATE there is little to gain. The sum is at most MAX_EXTRAPOLATION steps long,
# which also bounds the distance that the stopping rule assumes is remainder.
cdef double MIN_RATE = 0.5, RATE_DRIFT = 0.1, ALIGNMENT = 0.99
cdef double MAX_EXTRAPOLATION = 30
MIN_CONTRACTION = 0.05
# An iterative scale may still move this many times the tolerance, since the coefficients
# hardly depend on it.
cdef double SCALE_SLACK = 4
# Any step short of twice the majoriser's own lowers the loss; this leaves a margin.
MAX_OVERRELAXATION = 1.7
# One step solves least squares to this tolerance; more only refine it.
cdef double ONE_STEP_TOL = 1e-3
# IRLS corrects an inexact step at the next one, so conjugate gradients need only take
# the squared gradient down by this factor.
cdef double CONJUGATE_TOL = 1e-2
cdef Py_ssize_t MAX_CONJUGATE_STEPS = 30


@cython.final
cdef class IRLS:
    def __init__(self, Model model):
        self.model = model
        self.equations = NormalEquations(
            model.n, model.design.dependence, model.interrupt
        )
        vectors = aligned_empty(4, padded(model.n))[:, :model.n]
        self.factor_weight, self.move, self.last_move, self.row_scratch = vectors
        self.last_move[:] = 0
        self.grow(32)

    cdef bint refit(self, double tol, Py_ssize_t max_iter) except -1 nogil:
        """Fit coefficients, intercept and scale, from where they and the residual stand.

        True once the fit is within `tol` standard errors of the fixed point.
        """
        cdef double root_n = sqrt(self.model.design.total_weight)
        cdef double curvature, length, change, last_scale, goal
        cdef double last_change = INFINITY, last_curvature = 0, travelled = 0
        cdef double rate = 0, last_rate = 0
        cdef bint settled
        self.prepare()
        self.model.schedule.restart()
        self.n_iter = 0
        while self.n_iter < max_iter:
            self.n_iter += 1
            last_scale = self.model.scale
            self.model.reweight()
            self.record()
            self.find_step(rate > SLOW_RATE)
            length = self.step_length(&curvature)
            change = length * sqrt(curvature)
            rate = change / last_change
            goal = tol * self.model.scale + 0.1 * self.model.floor * root_n
            settled = self.model.schedule.is_settled(self.model.scale)
            if self.model.scale_rule.is_iterative:
                settled &= fabs(self.model.scale - last_scale) * root_n <= SCALE_SLACK * goal
            if settled and change <= goal * max(1 - rate, MIN_CONTRACTION):
                self.take_step(length)
                return True

            last_change = change + 1e-300
            if (
                settled and MIN_RATE < rate < 1
                and fabs(rate - last_rate) < RATE_DRIFT * (1 - rate)
                and dot(&self.row_scratch[0], &self.last_move[0], self.model.n)
                > ALIGNMENT * sqrt(curvature * last_curvature)
            ):
                length *= min(1 / (1 - rate), MAX_EXTRAPOLATION)
                last_change = INFINITY
            last_rate = rate
            last_curvature = curvature
            memcpy(&self.last_move[0], &self.move[0], self.model.n * sizeof(double))
            self.take_step(length)
            # Updates leave rounding in the residual, in proportion to their size.
            travelled += change
            if 1e-13 * travelled > goal:
                self.model.update_residual()
                travelled = 0
            if not self.model.robust and self.model.atoms.are_dense and tol >= ONE_STEP_TOL:
                return True
        return False

    cdef int least_squares(self) except -1 nogil:
        """Move to the least-squares fit under the model's weights and psi."""
        self.prepare()
        self.find_step(True)
        self.take_step(1)
        return 0

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t slot, n_intercepts = self.model.n_intercepts
        self.model.load_atoms()
        if n_intercepts + self.model.size > self.step.shape[0]:
            with gil:
                self.grow(2 * (n_intercepts + self.model.size))
        self.ridge[0] = 0
        for slot in range(self.model.size):
            self.ridge[n_intercepts + slot] = (
                0 if self.column_ridge == NULL
                else self.column_ridge[self.model.index[slot]]
            )
        return 0

    cdef int grow(self, Py_ssize_t size) except -1:
        self.gradient = np.zeros(size + 1)
        self.step = np.zeros(size + 1)
        self.ridge = np.zeros(size + 1)
        if self.model.design.is_implicit:
            self.conjugate = np.zeros(size + 1)
            self.product = np.zeros(size + 1)
            self.conditioner = np.zeros(size + 1)
        return 0

    cdef int find_step(self, bint refresh) except -1 nogil:
        """step = solve(A.T @ W @ A + ridge, gradient), move = A @ step"""
        cdef Py_ssize_t slot, n_intercepts = self.model.n_intercepts
        self.model.correlate(&self.model.psi[0], &self.gradient[0])
        for slot in range(self.model.size):
            self.gradient[n_intercepts + slot] -= (
                self.ridge[n_intercepts + slot] * self.model.coef[slot]
            )
        if self.model.atoms.are_dense:
            self.update_factor(refresh)
            memcpy(
                &self.step[0], &self.gradient[0],
                (n_intercepts + self.model.size) * sizeof(double),
            )
            self.equations.solve(&self.step[0])
        else:
            self.conjugate_gradient()
        return self.model.predict(
            &self.step[n_intercepts], n_intercepts * self.step[0], &self.move[0]
        )

    cdef int update_factor(self, bint refresh) except -1 nogil:
        cdef Py_ssize_t j, start, size = self.model.n_intercepts + self.model.size
        self.equations.reserve(size)
        start = min(self.model.atoms.n_unchanged, self.equations.size, size)
        if start > 0 and self.model.robust and (refresh or self.weights_moved()):
            start = 0
        if start == 0:
            memcpy(
                &self.factor_weight[0], &self.model.weight[0], self.model.n * sizeof(double)
            )
        if start < size:
            self.equations.accumulate(
                &self.model.atoms.values[0, 0], size, self.model.n,
                &self.factor_weight[0], start,
            )
            for j in range(start, size):
                self.equations.lower[j, j] += self.ridge[j]
            self.equations.factorise(size, start)
        self.equations.size = self.model.atoms.n_unchanged = size
        return 0

    cdef bint weights_moved(self) noexcept nogil:
        if self.equations.rank < self.equations.size and self.n_iter % RANK_CHECK_EVERY == 1:
            return True
        return any_apart(
            &self.model.weight[0], &self.factor_weight[0], STALE_WEIGHT,
            &self.model.design.frequency[0], self.model.n,
        )

    cdef int conjugate_gradient(self) except -1 nogil:
        """Find the step from products alone, where the support is too large to copy."""
        cdef Py_ssize_t j, _, n_intercepts = self.model.n_intercepts
        cdef Py_ssize_t size = n_intercepts + self.model.size
        cdef double totals[2]
        cdef double sums[3]
        cdef double* remainder = &self.gradient[0]
        cdef double energy = 0, first_energy = 0, last_energy, length
        self.model.design.weight_totals(&self.model.weight[0], &self.model.psi[0], totals)
        for j in range(size):
            self.conditioner[j] = totals[0] if j < n_intercepts else 1
            if j >= n_intercepts and self.model.design.has_curvature:
                self.model.design.moments(
                    self.model.index[j - n_intercepts], &self.model.weight[0],
                    &self.model.psi[0], totals, sums,
                )
                self.conditioner[j] = sums[1] + 1e-30
            self.conditioner[j] += self.ridge[j]
            self.step[j] = self.conjugate[j] = 0
        for _ in range(MAX_CONJUGATE_STEPS):
            last_energy, energy = energy, 0
            for j in range(size):
                energy += remainder[j] * remainder[j] / self.conditioner[j]
            first_energy = max(first_energy, energy)
            if energy <= CONJUGATE_TOL * first_energy:
                break
            for j in range(size):
                self.conjugate[j] *= energy / last_energy if last_energy > 0 else 0
                self.conjugate[j] += remainder[j] / self.conditioner[j]
            self.model.predict(
                &self.conjugate[n_intercepts], n_intercepts * self.conjugate[0], &self.move[0]
            )
            multiply(&self.model.weight[0], &self.move[0], &self.move[0], self.model.n)
            self.model.correlate(&self.move[0], &self.product[0])
            for j in range(size):
                self.product[j] += self.ridge[j] * self.conjugate[j]
            length = dot(&self.conjugate[0], &self.product[0], size)
            if not length > 0:
                break
            axpy(energy / length, &self.conjugate[0], &self.step[0], size)
            axpy(-energy / length, &self.product[0], remainder, size)
        return 0

    cdef double step_length(self, double* curvature) noexcept nogil:
        """Newton's length along `move`. Leaves weight * move in `row_scratch`."""
        cdef Py_ssize_t slot, n = self.model.n, n_intercepts = self.model.n_intercepts
        cdef double descent, ridge_step, true_curvature, ridge_curvature = 0
        cdef double sums[3]
        quadratic_terms(
            &self.move[0], &self.model.psi[0], &self.model.weight[0], &self.model.slope[0], n,
            &self.row_scratch[0], sums,
        )
        descent = sums[0]
        for slot in range(self.model.size):
            ridge_step = self.ridge[n_intercepts + slot] * self.step[n_intercepts + slot]
            descent -= ridge_step * self.model.coef[slot]
            ridge_curvature += ridge_step * self.step[n_intercepts + slot]
        curvature[0], true_curvature = sums[1] + ridge_curvature, sums[2] + ridge_curvature
        if not (descent > 0 and curvature[0] > 0):
            return 0
        return descent / max(true_curvature, curvature[0] / MAX_OVERRELAXATION)

    cdef void take_step(self, double length) noexcept nogil:
        axpy(length, &self.step[self.model.n_intercepts], &self.model.coef[0], self.model.size)
        self.model.intercept += self.model.n_intercepts * length * self.step[0]
        axpy(-length, &self.move[0], &self.model.residual[0], self.model.n)

    cdef int record(self) except -1 nogil:
        if self.history is not None:
            append_float(self.history, self.model.scale)
        return 0


cdef int append_float(list values, double value) except -1 with gil:
    values.append(value)
    return 0
