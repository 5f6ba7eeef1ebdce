"""Codes signals that have outliers or holes, in the batch engine.

Atoms enter one at a time, by their products with psi over their norms under the weights, and
the fit is reweighted after each. They stop at a given size, or when the best falls below a
threshold. Atoms that were taken under too large a scale are dropped in the end. That much runs
in single precision, and the last fit in double.
"""

import numpy as np

cimport cython
from cython cimport floating
from libc.math cimport fabs, isnan, sqrt

from ..._core.bundle cimport Bundle
from ..._kernels.lanes cimport MOST_LANES
from ..._kernels.selection cimport count_within
from ..._kernels.vector cimport largest_magnitude, multiply, rescale
from ..._objective.loss cimport is_robust, named_loss
from ..._objective.scale cimport Scale
from ..._objective.ties cimport SLOTS

from ..._objective.penalty import AUTOMATIC_LOG

cdef double LOG_AT_THRESHOLD = AUTOMATIC_LOG
# A robust code of a given size takes so many more atoms, and drops the weakest.
cdef Py_ssize_t SPARE_ATOMS = 1
# A fit that only serves the next scan is taken to so many standard errors, in so many passes.
cdef double SEARCH_TOL = 1
cdef Py_ssize_t SEARCH_PASSES = 2, FINAL_PASSES = 300
# In single precision, for a typical entry of 1: the largest entry, the least scale and product,
# and the tolerance that a fit can reach
cdef double FARTHEST = 1e9, LEAST_SCALE = 1e-5, SINGLE_TOL = 1e-2
# A residual of up to this size is rounding.
cdef double ROUNDING = 1e-11
# If this share of a signal is tied, the general solver says whether the rest are outliers,
# unless the scale has a floor.
cdef double MOSTLY_TIED = 0.75
# A tie is looked for at so many entries. One that is missed is too small to matter.
cdef Py_ssize_t N_TRIED = 7


@cython.final
cdef class Encoder:
    """One thread's workspace, for EncoderSettings and tiles of singles with their squares."""

    cdef Bundle rough, fine
    cdef Scale sizes
    cdef Py_ssize_t n, size, room
    cdef double threshold, floor, tol
    cdef bint shrinks, robust
    cdef double[:, ::1] y, known, counted
    cdef double[::1] row
    cdef double units[MOST_LANES]
    cdef bint has_holes[MOST_LANES]
    cdef bint skips_some[MOST_LANES]
    cdef bint is_done[MOST_LANES]

    def __init__(self, tiles, settings):
        loss = named_loss(settings.fit.loss, settings.fit.tuning)
        self.robust, self.tol = is_robust(loss), settings.fit.tol
        self.n = tiles.columns.shape[1]
        self.size, self.shrinks = settings.size or 0, settings.shrinks
        self.threshold, self.floor = settings.threshold, settings.floor
        self.room = self.size + SPARE_ATOMS * self.robust if self.size else min(self.n // 2, 64)
        self.rough = Bundle(tiles, self.room, loss, True)
        self.fine = Bundle(tiles, self.room, loss, False)
        self.y, self.known, self.counted = np.empty((3, self.rough.lanes, self.n))
        self.sizes, self.row = Scale(np.ones(self.n)), np.empty(self.n)

    def run(self, const floating[:, :] signals):
        """For each signal: its atoms, their coefficients, which are 0 in a free slot, and
        whether that is its code. The others are left to the general solver."""
        cdef Py_ssize_t first = 0, i, n_rows = signals.shape[0]
        cdef int[:, ::1] members = np.zeros((n_rows, self.room), np.intc)
        cdef double[:, ::1] coefs = np.zeros((n_rows, self.room))
        cdef unsigned char[::1] are_done = np.empty(n_rows, np.uint8)
        cdef int lane, count
        with nogil:
            while first < n_rows:
                count = min(<Py_ssize_t>self.rough.lanes, n_rows - first)
                self.rough.clear()
                for lane in range(self.rough.lanes):
                    self.is_done[lane] = False
                for lane in range(count):
                    for i in range(self.n):
                        self.y[lane, i] = signals[first + lane, i]
                    self.take(lane)
                self.pursue()
                for lane in range(count):
                    if lane % self.fine.lanes == 0:
                        self.finish(lane)
                    are_done[first + lane] = self.is_done[lane] and self.write(
                        lane, &members[first + lane, 0], &coefs[first + lane, 0]
                    )
                first += count
        return members.base, coefs.base, are_done.base.view(bool)

    cdef void take(self, int lane) noexcept nogil:
        """In units of a typical entry. Tied entries do not count in the scale."""
        cdef Py_ssize_t i, count, n_known = 0, n_tied = 0
        cdef double* y = &self.y[lane, 0]
        cdef double unit, tried, tied = 0
        for i in range(self.n):
            self.counted[lane, i] = self.known[lane, i] = not isnan(y[i])
            n_known += not isnan(y[i])
            y[i] = 0 if isnan(y[i]) else y[i]
        self.has_holes[lane] = self.skips_some[lane] = n_known < self.n
        unit = largest_magnitude(y, self.n)
        if n_known < 2 * self.room * (self.size > 0) or not 1e-100 < unit < 1e100:
            return
        if self.robust:
            unit = self.sizes.typical_beyond(y, 0, 0)
        for i in range(N_TRIED if self.robust and n_known == self.n else 0):
            tried = y[i * (self.n - 1) // (N_TRIED - 1)]
            count = count_within(y, tried, 0, self.n)
            if count > n_tied:
                n_tied, tied = count, tried
        if n_tied > MOSTLY_TIED * self.n and self.floor == 0:
            return
        if self.n < (SLOTS + 1) * n_tied and n_tied <= MOSTLY_TIED * self.n:
            self.skips_some[lane] = True
            for i in range(self.n):
                self.counted[lane, i] = y[i] != tied
        rescale(1 / unit, y, y, self.n)
        for i in range(self.n):
            self.row[i] = min(max(y[i], -FARTHEST), FARTHEST)
        self.units[lane], self.is_done[lane] = unit, True
        self.load(self.rough, lane, lane)

    cdef void load(self, Bundle bundle, int own, int lane) noexcept nogil:
        bundle.take(
            own, &self.row[0], &self.known[lane, 0] if self.has_holes[lane] else NULL,
            &self.counted[lane, 0] if self.skips_some[lane] and self.robust else NULL,
        )
        bundle.floor[own] = max(self.floor / self.units[lane], LEAST_SCALE)

    cdef double lam_of(self, int lane) noexcept nogil:
        return (self.threshold / self.units[lane]) ** 2 / LOG_AT_THRESHOLD

    cdef int refit(self) except -1 nogil:
        if self.robust:
            return self.rough.refit(SEARCH_TOL, SEARCH_PASSES)
        self.rough.least_squares()
        self.rough.weigh()
        return 0

    cdef int pursue(self) except -1 nogil:
        cdef Py_ssize_t size
        cdef double product
        cdef int lane
        self.rough.is_rough = True
        if self.robust:
            self.rough.rescale()
        self.rough.weigh()
        for size in range(self.room):
            self.rough.scan()
            self.rough.find_best(NULL, NULL)
            for lane in range(self.rough.lanes):
                if not self.rough.on[lane]:
                    continue
                product = sqrt(self.rough.best_gain[lane])
                if product > max(self.threshold / self.units[lane], LEAST_SCALE):
                    self.rough.add(lane, <Py_ssize_t>self.rough.best_column[lane])
                    self.is_done[lane] = self.size > 0 or (
                        2 * (size + 1) < min(self.rough.n_known[lane], 2.0 * self.room)
                    )
                    self.rough.on[lane] = self.is_done[lane]
                else:
                    self.rough.on[lane] = 0
            if not self.rough.is_any_on():
                break
            self.refit()
        for lane in range(self.rough.lanes):
            self.rough.on[lane] = self.is_done[lane]
        if self.robust or self.size == 0:
            self.prune()
        if self.robust:
            for lane in range(self.rough.lanes):
                self.rough.on[lane] = self.is_done[lane]
                if self.is_done[lane] and self.shrinks:
                    self.rough.lam[lane] = self.lam_of(lane)
            self.rough.is_rough = False
            self.rough.refit(SINGLE_TOL, 12)
        return 0

    cdef int prune(self) except -1 nogil:
        """Drop the weakest atom, while there are too many or it is under the threshold."""
        cdef Py_ssize_t slot
        cdef int lane
        self.rough.weigh()
        while self.rough.is_any_on():
            self.refit()
            self.rough.find_worth()
            for lane in range(self.rough.lanes):
                slot = self.rough.weakest(lane) if self.rough.on[lane] else -1
                self.rough.on[lane] = slot >= 0 and (
                    self.rough.size[lane] > self.size > 0
                    or self.rough.worth[slot, lane] < (self.threshold / self.units[lane]) ** 2
                )
                if self.rough.on[lane]:
                    self.rough.drop(lane, slot)
            self.rough.weigh()
        return 0

    cdef int finish(self, int first) except -1 nogil:
        cdef Py_ssize_t i
        cdef int own, lane
        self.fine.clear()
        for own in range(self.fine.lanes):
            lane = first + own
            if not self.is_done[lane]:
                continue
            for i in range(self.n):
                self.row[i] = self.y[lane, i]
            self.load(self.fine, own, lane)
            self.fine.take_fit(own, self.rough, lane, &self.row[0])
            self.fine.floor[own] = max(self.floor / self.units[lane], ROUNDING)
            if self.shrinks:
                self.fine.lam[own] = self.lam_of(lane)
        if self.robust:
            self.fine.rescale()
        self.fine.weigh()
        if self.robust or self.shrinks:
            return self.fine.refit(self.tol if self.robust else self.tol / 100, FINAL_PASSES)
        self.fine.least_squares()
        return 0

    cdef bint write(self, int lane, int* members, double* coefs) noexcept nogil:
        """In the order of the atoms. False if the fit has not converged, or is so close that it
        may lack atoms which single precision cannot see."""
        cdef int own = lane % self.fine.lanes
        cdef Py_ssize_t slot, place, count = 0
        cdef double coef, left, least = 100 * ROUNDING
        self.fine.kernels.get(self.fine.arrays.residual, own, &self.row[0], self.n)
        multiply(&self.known[lane, 0], &self.row[0], &self.row[0], self.n)
        left = largest_magnitude(&self.row[0], self.n)
        if left > ROUNDING and self.threshold / self.units[lane] < 10 * LEAST_SCALE:
            if (self.fine.scale[own] if self.robust else left) < 10 * LEAST_SCALE:
                return False
        if (self.robust or self.shrinks) and left > ROUNDING and not self.fine.converged[own]:
            return False
        # The penalty's other minimum is next to zero.
        least = max(least, sqrt(self.fine.lam[own]) / 10)
        for slot in range(self.fine.size[own]):
            coef = self.fine.coef[slot, own]
            if fabs(coef) > least:
                place = count
                while place > 0 and members[place - 1] > self.fine.members[slot, own]:
                    members[place], coefs[place] = members[place - 1], coefs[place - 1]
                    place -= 1
                members[place] = self.fine.members[slot, own]
                coefs[place], count = coef * self.units[lane], count + 1
        return True
