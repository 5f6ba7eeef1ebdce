"""Iterative hard thresholding under a robust loss, with the paper's step size."""

import numpy as np

from libc.math cimport INFINITY, sqrt

from ..._core.falling_scale cimport FallingScale
from ..._core.irls cimport ROUGH_ITERATIONS, ROUGH_TOL
from ..._core.model cimport Snapshot
from ..._kernels.pairs cimport modulus, share_moduli
from ..._kernels.selection cimport top_indices
from ..._kernels.vector cimport dot, largest_magnitude, multiply
from .fixed_size cimport FixedSizeSolver

# A step that fails at a billionth of its length means that there is no descent.
cdef Py_ssize_t MAX_HALVINGS = 30
# An inflated scale falls slowly, since one gradient step gains less than a refit does.
# The search goes on until it is below this share of the estimated scale.
cdef double SLOW_DECAY = 0.8, RELEASED = 0.5
# Once a support has stood this many iterations, IRLS finishes it faster.
cdef Py_ssize_t PATIENCE = 15
# While the support grows, the threshold falls by this factor after each few steps.
cdef double THRESHOLD_DECAY = 0.7
cdef Py_ssize_t STEPS_A_THRESHOLD = 4
# A well-conditioned support takes steps of about 1. A far longer one would fit an outlier
# along a direction that the other rows hardly see.
cdef double MAX_STEP = 4


cdef class IHT(FixedSizeSolver):
    cdef Snapshot last
    cdef FallingScale falling
    cdef double threshold  # below which no atom is kept
    cdef double[::1] direction, move

    def __init__(self, design, settings):
        super().__init__(design, settings)
        self.last = Snapshot(self.model)
        if settings.falling_scale and self.model.robust:
            self.falling = FallingScale(self.model, False)
            self.looks_for_signal = self.adapts = False
        self.direction = np.empty(self.p)
        self.move = np.empty(self.n)

    cdef int pursue(self) except -1 nogil:
        cdef Py_ssize_t _, n_new, unchanged = 0
        cdef double gain
        self.curvature[:] = 1
        self.keep_largest(self.max_size)
        self.model.update_residual()
        if self.falling is not None and not self.is_warm:
            self.grow_support()
        self.model.reweight()
        self.converged = not self.model.inflate_scale(SLOW_DECAY)
        while self.n_iter < self.max_iter and not self.converged:
            n_new = self.iterate(&gain)
            unchanged = 0 if n_new else unchanged + 1
            self.converged = unchanged >= PATIENCE or gain <= (
                self.tol * self.design.total_weight * self.model.scale ** 2
            ) and self.model.schedule.lower_bound < self.model.scale * RELEASED
        # A picture's support is ill conditioned, and an exact fit on it would amplify noise.
        if self.falling is not None:
            return 0
        self.drop_dependent()
        for _ in range(self.max_size if self.converged and self.model.atoms.are_dense else 0):
            if not self.exchange():
                break
        self.converged &= self.refit(self.tol)
        return 0

    cdef Py_ssize_t iterate(self, double* gain) except -1 nogil:
        """One step; returns the number of new atoms."""
        cdef Py_ssize_t j
        self.n_iter += 1
        self.model.reweight()
        self.record(self.model.scale)
        self.centre_residual()
        self.scan(self.weighted, &self.direction[0], &self.curvature[0])
        for j in range(self.p):
            self.direction[j] /= sqrt(self.curvature[j])
        return self.descend(
            min(self.step_size(), INFINITY if self.falling is None else MAX_STEP), gain
        )

    cdef int grow_support(self) except -1 nogil:
        """Let the atoms in from the largest down, under a scale that falls with them."""
        cdef Py_ssize_t _
        cdef double gain, threshold
        self.threshold = self.falling.begin()
        while (
            self.model.size < self.max_size and self.threshold > self.model.rounding()
            and self.n_iter + STEPS_A_THRESHOLD < self.max_iter
        ):
            self.threshold *= THRESHOLD_DECAY
            self.falling.follow(self.threshold, NULL, 0)
            for _ in range(STEPS_A_THRESHOLD):
                self.iterate(&gain)
            self.falling.watch_support()
        self.falling.keep_coherent(self.threshold)
        # The support is full, and the scale goes on down to that of the residuals.
        self.threshold, threshold = 0, self.threshold
        while self.n_iter + 1 < self.max_iter and threshold > 0:
            threshold = THRESHOLD_DECAY * threshold * (threshold > self.model.scale)
            self.falling.follow(threshold, NULL, 0)
            self.iterate(&gain)
        self.model.schedule.fixed = self.falling.given
        self.threshold = 0
        return 0

    cdef bint exchange(self) except -1 nogil:
        """Add the best column and drop the least useful; False if that gains nothing.

        A gradient step cannot trade a column for a highly correlated one, since the step that
        suits the support is far too short for that. Nor can it fill a twin's place.
        """
        cdef Py_ssize_t slot, entering, weakest = self.model.size
        cdef double cost, least = INFINITY
        self.irls.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.model.weigh()
        self.scan(self.weighted, &self.score[0], NULL)
        for slot in range(self.model.size):
            self.score[self.model.index[slot]] = 0
        share_moduli(&self.score[0], self.p, self.n_parts)
        if self.model.is_collapsed() or not top_indices(
            &self.score[0], self.p, 1, False, &entering
        ):
            return False
        self.last.take(self.model)
        self.model.append_parts(entering)
        self.irls.least_squares()
        if self.model.size > self.max_size and self.model.atoms.are_dense:
            self.irls.equations.invert_diagonal(&self.irls.gradient[0])
            for slot in range(self.model.n_known, self.model.size):
                cost = modulus(&self.model.coef[0], slot, self.n_parts) ** 2 / (
                    self.irls.gradient[self.model.n_intercepts + slot] + 1e-300
                )
                if cost < least:
                    weakest, least = slot, cost
            if weakest < self.model.size - self.n_parts:
                self.model.remove(weakest)
                self.model.update_residual()
        if self.model.size <= self.max_size:
            self.irls.refit(ROUGH_TOL, ROUGH_ITERATIONS)
            cost = min(self.last.scale, self.model.scale)
            if self.last.loss_change(self.model, cost) < -(ROUGH_TOL * cost) ** 2:
                return True
        self.last.restore(self.model)
        return False

    cdef void centre_residual(self) noexcept nogil:
        """Give the intercept its best value under the current weights."""
        cdef Py_ssize_t i
        cdef double level
        if self.design.centred:
            level = self.model.weighted_mean(&self.model.residual[0])
            self.model.intercept += level
            for i in range(self.n):
                self.model.residual[i] -= level
                self.model.psi[i] = self.model.weight[i] * self.model.residual[i]

    cdef double step_size(self) except -1 nogil:
        """The step that minimises the weighted squares on the support (equation 9)."""
        cdef Py_ssize_t i, j, slot
        cdef double descent = 0, level
        if largest_magnitude(&self.model.coef[0], self.model.size) == 0:
            for j in range(self.p):
                self.score[j] = self.direction[j] * sqrt(self.curvature[j])
            self.values[:] = 0
            self.drop_below_threshold()
            self.set_support(&self.score[0], &self.values[0], self.max_size)
        self.model.load_atoms()
        for slot in range(self.model.size):
            j = self.model.index[slot]
            self.values[slot] = self.direction[j]
            descent += self.direction[j] ** 2 * self.curvature[j]
        self.model.predict(&self.values[0], 0, &self.move[0])
        level = self.model.n_intercepts * self.model.weighted_mean(&self.move[0])
        for i in range(self.n):
            self.move[i] = (self.move[i] - level) ** 2
        return descent / (dot(&self.model.weight[0], &self.move[0], self.n) + 1e-300)

    cdef Py_ssize_t descend(self, double step, double* gain) except -1 nogil:
        """Halve the step until the loss falls; returns the number of new atoms.

        Both losses are taken at the present scale, or they could not be compared.
        """
        cdef Py_ssize_t _, j, slot, n_new
        self.last.take(self.model)
        for _ in range(MAX_HALVINGS):
            for j in range(self.p):
                self.values[j] = step * self.direction[j]
            for slot in range(self.model.size):
                self.values[self.model.index[slot]] += self.model.coef[slot]
            for j in range(self.p):
                self.score[j] = self.values[j] * sqrt(self.curvature[j])
            self.drop_below_threshold()
            n_new = self.set_support(&self.score[0], &self.values[0], self.max_size)
            self.model.update_residual()
            self.centre_residual()
            gain[0] = -self.last.loss_change(self.model, self.model.scale)
            # A bounded loss does not notice a step that has overflowed.
            if gain[0] > 0 and self.model.squared_norm(&self.model.residual[0]) < 1e250:
                return n_new
            self.last.restore(self.model)
            step /= 2
        gain[0] = 0
        return 0

    cdef void drop_below_threshold(self) noexcept nogil:
        cdef Py_ssize_t j
        if self.threshold > 0:
            for j in range(self.p):
                if modulus(&self.score[0], j, self.n_parts) < self.threshold:
                    self.score[j] = 0

    cdef int drop_dependent(self) except -1 nogil:
        """Thresholding takes copies of a column together; one of them is enough."""
        cdef Py_ssize_t slot
        cdef bint found = False
        self.model.weigh()
        self.irls.least_squares()
        for slot in range(self.model.size if self.model.atoms.are_dense else 0):
            if self.irls.equations.inverse_pivot[self.model.n_intercepts + slot] == 0:
                self.model.coef[slot] = 0
                found = True
        if found:
            self.model.remove_zeros(0)
            self.model.include_known()
            self.model.update_residual()
            multiply(
                &self.model.weight[0], &self.model.residual[0], &self.model.psi[0], self.n
            )
            self.irls.least_squares()
        return 0
