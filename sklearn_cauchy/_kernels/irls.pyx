"""Iteratively reweighted least squares on a model's support.

The fixed point is that of plain IRLS, reached in fewer and cheaper steps: the factor is
kept while the weights barely move, each step has Newton's length as far as IRLS's
majoriser still vouches for descent, and a steady geometric drift is summed up at once.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from .vector cimport axpy, dot, multiply

cdef Py_ssize_t MAX_CONJUGATE_STEPS = 30


@cython.final
cdef class IRLS:
    def __init__(self, Model model):
        self.model = model
        self.equations = NormalEquations(
            model.n, model.design.dependence, model.interrupt
        )
        self.factor_weight = np.empty(model.n)
        self.move = np.empty(model.n)
        self.last_move = np.zeros(model.n)
        self.row_scratch = np.empty(model.n)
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
        self.model.restart_scale()
        self.n_iter = 0
        while self.n_iter < max_iter:
            self.n_iter += 1
            last_scale = self.model.scale
            self.model.reweight()
            self.record()
            self.find_step(rate > 0.3)
            length = self.step_length(&curvature)
            change = length * sqrt(curvature)
            rate = change / last_change
            goal = tol * self.model.scale + 0.1 * self.model.floor * root_n
            settled = self.model.held_scale < self.model.scale * self.model.release_rate
            settled |= self.model.held_scale == 0 or self.model.release_rate == 1
            if self.model.scale_rule.is_iterative:
                settled &= fabs(self.model.scale - last_scale) * root_n <= 4 * goal
            if settled and change <= goal * max(1 - rate, 0.05):
                self.take_step(length)
                return True

            last_change = change + 1e-300
            if (
                settled and 0.5 < rate < 1 and fabs(rate - last_rate) < 0.1 * (1 - rate)
                and dot(&self.row_scratch[0], &self.last_move[0], self.model.n)
                > 0.99 * sqrt(curvature * last_curvature)
            ):
                length *= min(1 / (1 - rate), 30.0)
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
            if not self.model.robust and self.model.has_atoms and tol >= 1e-3:
                return True  # one step solves least squares; more only refine it
        return False

    cdef int least_squares(self) except -1 nogil:
        """Move to the least-squares fit under the model's weights and pull."""
        self.prepare()
        self.find_step(True)
        self.take_step(1)
        return 0

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t slot, lead = self.model.lead
        self.model.load_atoms()
        if lead + self.model.size > self.step.shape[0]:
            with gil:
                self.grow(2 * (lead + self.model.size))
        self.ridge[0] = 0
        for slot in range(self.model.size):
            self.ridge[lead + slot] = (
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
        cdef Py_ssize_t slot, lead = self.model.lead
        self.model.correlate(&self.model.pull[0], &self.gradient[0])
        for slot in range(self.model.size):
            self.gradient[lead + slot] -= self.ridge[lead + slot] * self.model.coef[slot]
        if self.model.has_atoms:
            self.update_factor(refresh)
            memcpy(
                &self.step[0], &self.gradient[0], (lead + self.model.size) * sizeof(double)
            )
            self.equations.solve(&self.step[0])
        else:
            self.conjugate_gradient()
        return self.model.predict(&self.step[lead], lead * self.step[0], &self.move[0])

    cdef int update_factor(self, bint refresh) except -1 nogil:
        cdef Py_ssize_t j, start, size = self.model.lead + self.model.size
        self.equations.reserve(size)
        start = min(self.model.n_unchanged, self.equations.size, size)
        if start > 0 and self.model.robust and (refresh or self.weights_moved()):
            start = 0
        if start == 0:
            memcpy(
                &self.factor_weight[0], &self.model.weight[0], self.model.n * sizeof(double)
            )
        if start < size:
            self.equations.accumulate(
                &self.model.atoms[0, 0], size, self.model.n, &self.factor_weight[0], start
            )
            for j in range(start, size):
                self.equations.lower[j, j] += self.ridge[j]
            self.equations.factorise(size, start)
        self.equations.size = self.model.n_unchanged = size
        return 0

    cdef bint weights_moved(self) noexcept nogil:
        cdef Py_ssize_t i
        if self.equations.rank < self.equations.size and self.n_iter % 4 == 1:
            return True  # what was dependent under other weights need not be now
        for i in range(self.model.n):
            if (
                fabs(self.model.weight[i] - self.factor_weight[i])
                > 0.3 * self.model.design.frequency[i]
            ):
                return True
        return False

    cdef int conjugate_gradient(self) except -1 nogil:
        """Find the step from products alone, where the support is too large to copy."""
        cdef Py_ssize_t j, _, lead = self.model.lead, size = lead + self.model.size
        cdef double totals[2]
        cdef double sums[3]
        cdef double* left = &self.gradient[0]
        cdef double energy = 0, first_energy = 0, last_energy, length
        self.model.design.weight_totals(&self.model.weight[0], &self.model.pull[0], totals)
        for j in range(size):
            self.conditioner[j] = totals[0] if j < lead else 1
            if j >= lead and self.model.design.has_curvature:
                self.model.design.moments(
                    self.model.index[j - lead], &self.model.weight[0],
                    &self.model.pull[0], totals, sums,
                )
                self.conditioner[j] = sums[1] + 1e-30
            self.conditioner[j] += self.ridge[j]
            self.step[j] = self.conjugate[j] = 0
        for _ in range(MAX_CONJUGATE_STEPS):
            last_energy, energy = energy, 0
            for j in range(size):
                energy += left[j] * left[j] / self.conditioner[j]
            first_energy = max(first_energy, energy)
            if energy <= 1e-2 * first_energy:
                break
            for j in range(size):
                self.conjugate[j] *= energy / last_energy if last_energy > 0 else 0
                self.conjugate[j] += left[j] / self.conditioner[j]
            self.model.predict(
                &self.conjugate[lead], lead * self.conjugate[0], &self.move[0]
            )
            multiply(&self.model.weight[0], &self.move[0], &self.move[0], self.model.n)
            self.model.correlate(&self.move[0], &self.product[0])
            for j in range(size):
                self.product[j] += self.ridge[j] * self.conjugate[j]
            length = dot(&self.conjugate[0], &self.product[0], size)
            if not length > 0:
                break
            axpy(energy / length, &self.conjugate[0], &self.step[0], size)
            axpy(-energy / length, &self.product[0], left, size)
        return 0

    cdef double step_length(self, double* curvature) noexcept nogil:
        """Newton's length along `move`. Leaves weight * move in `row_scratch`."""
        cdef Py_ssize_t slot, n = self.model.n, lead = self.model.lead
        cdef double descent = dot(&self.model.pull[0], &self.move[0], n), stiffness = 0
        cdef double pressure, true_curvature
        for slot in range(self.model.size):
            pressure = self.ridge[lead + slot] * self.step[lead + slot]
            descent -= pressure * self.model.coef[slot]
            stiffness += pressure * self.step[lead + slot]
        multiply(&self.model.slope[0], &self.move[0], &self.row_scratch[0], n)
        true_curvature = dot(&self.row_scratch[0], &self.move[0], n) + stiffness
        multiply(&self.model.weight[0], &self.move[0], &self.row_scratch[0], n)
        curvature[0] = dot(&self.row_scratch[0], &self.move[0], n) + stiffness
        if not (descent > 0 and curvature[0] > 0):
            return 0
        # Anything short of twice the majoriser's own step lowers the loss.
        return descent / max(true_curvature, curvature[0] / 1.7)

    cdef void take_step(self, double length) noexcept nogil:
        axpy(length, &self.step[self.model.lead], &self.model.coef[0], self.model.size)
        self.model.intercept += self.model.lead * length * self.step[0]
        axpy(-length, &self.move[0], &self.model.residual[0], self.model.n)

    cdef int record(self) except -1 nogil:
        if self.history is not None:
            append_float(self.history, self.model.scale)
        return 0


cdef int append_float(list values, double value) except -1 with gil:
    values.append(value)
    return 0
