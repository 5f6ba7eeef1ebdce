"""Finds the supports of a batch's targets in the batch engine, where they are beyond doubt.

Each round adds the few columns that agree best with psi, refits, and drops those that turn out
to be weak. A support is *clear* once all its coefficients stand far above what noise gives any
column, and either it has the size that was asked for or no other column stands out. Any sparse
solver should end at such a support, so it only has to finish the fit. The other targets get
the solver's own search.
"""

import numpy as np

cimport cython
from libc.math cimport log, sqrt
from libc.string cimport memcpy

from .._objective.criterion cimport chance_gain
from .._objective.loss cimport named_loss

from . import growth

cdef double WELL_EXPLAINED = growth.WELL_EXPLAINED
# A scan costs several refits, and so serves for this many columns.
cdef Py_ssize_t N_AT_ONCE = 3
# The rounds in which wrong columns may give way to right ones
cdef Py_ssize_t SPARE_ROUNDS = 4
# A fit that only serves the next scan is taken to so many standard errors, in so many passes.
cdef double SEARCH_TOL = 3
cdef Py_ssize_t SEARCH_PASSES = 4, FINAL_PASSES = 60
# While the scale is that of the missing columns, an atom stays if it has this share of the
# best one's worth.
cdef double EARLY_SHARE = 0.1
# Beside strong columns, the information criteria charge this many times what chance gains.
cdef double PRICE = 1.35
# In single precision: the largest y and the least scale, for a typical |y| of 1, and the
# tolerance that a fit can reach
cdef double FARTHEST = 1e9, LEAST_SCALE = 1e-5, SINGLE_TOL = 1e-3


cdef double strong_coefficient(Py_ssize_t p) noexcept nogil:
    """In scales: well above the universal threshold and one standard error more."""
    return 1.4 * (1 + sqrt(2 * log(p)))


@cython.final
cdef class Recovery:
    """For the `Lanes` of a plan. Fits are finished to `tol`, unless that is 0."""

    def __init__(self, lanes, fit, bint centred, double tol):
        loss, self.n_intercepts = named_loss(fit.loss, fit.tuning), centred
        self.size, self.tol = lanes.size or 0, tol
        self.n_at_once = min(N_AT_ONCE, (lanes.largest_size + 1) // 2)
        room = lanes.largest_size + self.n_at_once + centred
        self.rough = Bundle(lanes.tiles, room, loss, True)
        self.fine = Bundle(lanes.tiles, room, loss, False)
        self.n, self.p, self.lanes = self.rough.n, self.rough.p, self.rough.lanes
        self.chance, self.strong = chance_gain(self.p), strong_coefficient(self.p) ** 2
        self.y, self.residuals = np.empty((2, self.lanes, self.n))

    cdef void begin(self) noexcept nogil:
        cdef int lane
        self.rough.clear()
        for lane in range(self.lanes):
            self.is_clear[lane] = False

    cdef void take(self, int lane, Model model) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* clipped = &self.residuals[lane, 0]
        memcpy(&self.y[lane, 0], &model.y[0], self.n * sizeof(double))
        for i in range(self.n):
            clipped[i] = min(max(model.y[i], -FARTHEST), FARTHEST)
        self.rough.take(lane, clipped, NULL, NULL)
        self.rough.floor[lane], self.floor[lane] = max(model.floor, LEAST_SCALE), model.floor
        if self.n_intercepts:
            self.rough.add(lane, self.p)

    cdef int run(self) except -1 nogil:
        cdef int lane
        self.rough.is_rough = True
        self.search()
        self.rough.is_rough = False
        for lane in range(self.lanes):
            # So close a fit may lack columns that single precision cannot see.
            self.is_clear[lane] &= self.tol > 0 or self.rough.scale[lane] > 10 * LEAST_SCALE
            # What a poor fit leaves may be many columns, none of which stands out alone.
            self.is_clear[lane] &= self.size > 0 or self.rough.scale[lane] < WELL_EXPLAINED
            self.rough.on[lane] = self.is_clear[lane]
        if not self.rough.is_any_on():
            return 0
        self.rough.rescale()
        self.rough.weigh()
        self.rough.refit(SINGLE_TOL, SEARCH_PASSES * 3)
        for lane in range(self.lanes // self.fine.lanes if self.tol > 0 else 0):
            self.finish(lane * self.fine.lanes)
        return 0

    cdef int search(self) except -1 nogil:
        cdef Py_ssize_t _, added, room = self.rough.arrays.room
        cdef Py_ssize_t largest = room - self.n_at_once - self.n_intercepts
        cdef double energies[MOST_LANES]
        cdef bint is_strong[MOST_LANES]
        cdef int n_idle[MOST_LANES]
        cdef bint is_idle
        cdef int lane
        for lane in range(self.lanes):
            is_strong[lane], n_idle[lane] = False, 0
        self.rough.rescale()
        self.rough.weigh()
        for _ in range(largest // self.n_at_once + SPARE_ROUNDS + 1):
            if not self.rough.is_any_on():
                break
            self.rough.scan()
            self.rough.kernels.dots(
                self.rough.arrays.psi, self.rough.arrays.psi, self.n, energies
            )
            for added in range(self.n_at_once):
                self.rough.find_best(NULL, NULL)
                for lane in range(self.lanes):
                    if self.rough.on[lane] and added == 0:
                        is_idle = self.rough.best_gain[lane] <= self.chance * (
                            PRICE if is_strong[lane] else 1
                        ) * max(
                            energies[lane] / self.n, self.rough.floor[lane] ** 2
                        )
                        n_idle[lane] += is_idle
                        self.is_clear[lane] = is_idle and is_strong[lane] and (
                            self.size == 0
                            or self.rough.size[lane] == self.size + self.n_intercepts
                        )
                        if is_idle and (is_strong[lane] or n_idle[lane] > SPARE_ROUNDS):
                            self.rough.on[lane] = 0
                    if self.rough.on[lane] and self.rough.best_column[lane] >= 0:
                        self.rough.add(lane, <Py_ssize_t>self.rough.best_column[lane])
                        self.rough.rule_out(lane, <Py_ssize_t>self.rough.best_column[lane])
                if not self.rough.is_any_on():
                    return 0
            self.rough.refit(SEARCH_TOL, SEARCH_PASSES)
            self.rough.find_worth()
            for lane in range(self.lanes):
                if self.rough.on[lane]:
                    is_strong[lane] = self.prune(lane) and self.rough.converged[lane]
                    # A solver that does not look beyond its size needs no further scan.
                    if is_strong[lane] and self.tol > 0 < self.size == (
                        self.rough.size[lane] - self.n_intercepts
                    ):
                        self.is_clear[lane], self.rough.on[lane] = True, 0
            self.rough.weigh()
        return 0

    cdef bint prune(self, int lane) noexcept nogil:
        """Drop the weak atoms, and those beyond the size. True if the rest are strong, and
        none that went was."""
        cdef Py_ssize_t slot, largest = self.rough.arrays.room - self.n_at_once
        cdef double variance = max(self.rough.scale[lane], self.rough.floor[lane]) ** 2
        cdef double most = 0
        cdef bint is_strong = True
        for slot in range(self.n_intercepts, self.rough.arrays.k):
            most = max(most, self.rough.worth[slot, lane])
        while True:
            slot = self.rough.weakest(lane)
            if slot < 0:
                return False
            if self.rough.size[lane] <= largest and self.rough.worth[slot, lane] > min(
                1.5 * self.chance * variance, EARLY_SHARE * most
            ):
                return is_strong and self.rough.worth[slot, lane] > self.strong * variance
            is_strong &= self.rough.worth[slot, lane] < self.strong * variance
            self.rough.drop(lane, slot)

    cdef int finish(self, int first) except -1 nogil:
        """In double precision, for as many lanes as that has. The fits go back to `rough`."""
        cdef Py_ssize_t slot, place
        cdef int lane, own
        self.fine.clear()
        for own in range(self.fine.lanes):
            lane = first + own
            if self.is_clear[lane]:
                memcpy(&self.residuals[lane, 0], &self.y[lane, 0], self.n * sizeof(double))
                self.fine.on[own], self.fine.floor[own] = 1, self.floor[lane]
                self.fine.take_fit(own, self.rough, lane, &self.residuals[lane, 0])
        if not self.fine.is_any_on():
            return 0
        self.fine.rescale()
        self.fine.weigh()
        self.fine.refit(self.tol, FINAL_PASSES)
        for own in range(self.fine.lanes):
            lane, place = first + own, 0
            if not self.is_clear[lane]:
                continue
            self.is_clear[lane] = self.fine.scale[own] > 10 * LEAST_SCALE or (
                self.fine.scale[own] <= 16 * self.floor[lane]
            )
            self.rough.scale[lane] = self.fine.scale[own]
            self.rough.converged[lane] = self.fine.converged[own]
            self.fine.kernels.get(
                self.fine.arrays.residual, own, &self.residuals[lane, 0], self.n
            )
            for slot in range(self.rough.arrays.k):
                if self.rough.members[slot, lane] >= 0:
                    self.rough.coef[slot, lane] = self.fine.coef[place, own]
                    place += 1
        return 0

    cdef int hand_over(self, int lane, Model model) except -1 nogil:
        """Make a clear fit, and its y, the model's."""
        cdef Py_ssize_t slot
        memcpy(&model.y[0], &self.y[lane, 0], self.n * sizeof(double))
        model.clear()
        for slot in range(self.n_intercepts, self.rough.arrays.k):
            if self.rough.members[slot, lane] >= 0:
                model.append(self.rough.members[slot, lane], self.rough.coef[slot, lane])
        model.intercept = self.n_intercepts * self.rough.coef[0, lane]
        model.floor, model.scale_rule.last_mad = self.floor[lane], self.rough.median[lane]
        model.scale = max(self.rough.scale[lane], model.floor)
        if self.tol == 0:
            return model.update_residual()
        memcpy(&model.residual[0], &self.residuals[lane, 0], self.n * sizeof(double))
        return 0
