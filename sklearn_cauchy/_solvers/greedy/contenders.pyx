"""The column with the best score, from exact scores of the few that a bound leaves in."""

import numpy as np

cimport cython

from ..._kernels.selection cimport count_within, next_beyond
from ..._kernels.vector cimport dot, largest_magnitude

from ..._kernels.memory import aligned_empty

# Scoring more than one column in this many takes longer than a scan of all.
cdef Py_ssize_t COLUMNS_A_CONTENDER = 5
# A lead below this share may be rounding, and is left to the rule for ties.
cdef double LEAST_LEAD = 1e-6
# So may a gain below this share of the whole.
cdef double LEAST_GAIN = 1e-12


@cython.final
cdef class Contenders:
    def __init__(self, Model model):
        self.model, self.design = model, model.design
        self.bounds = aligned_empty(self.design.spread.shape[0])
        self.scratch = np.empty(model.n, np.float32)

    cdef Py_ssize_t clear_winner(self) noexcept nogil:
        """The best column outside the support, or -1 if it takes a scan to tell."""
        cdef Py_ssize_t slot, best, j, p = self.design.p
        cdef double* bounds = &self.bounds[0]
        cdef const double* weight = &self.model.weight[0]
        cdef const double* psi = &self.model.psi[0]
        cdef double totals[2]
        cdef double gain, best_gain, second_gain = 0
        self.design.weight_totals(weight, psi, totals)
        if not self.design.bound_gains(weight, psi, totals, &self.scratch[0], bounds):
            return -1
        for slot in range(self.model.size):
            bounds[self.model.index[slot]] = 0
        best = next_beyond(bounds, (1 - LEAST_LEAD) * largest_magnitude(bounds, p), 0, p)
        if best == p:
            return -1
        best_gain, bounds[best] = self.gain(best, totals), 0
        if COLUMNS_A_CONTENDER * (p - count_within(bounds, 0, best_gain, p)) > p:
            return -1
        j = next_beyond(bounds, (1 - LEAST_LEAD) * best_gain, 0, p)
        while j < p:
            gain = self.gain(j, totals)
            second_gain = max(second_gain, min(gain, best_gain))
            if gain > best_gain:
                best, best_gain = j, gain
            j = next_beyond(bounds, (1 - LEAST_LEAD) * best_gain, j + 1, p)
        if not best_gain > LEAST_GAIN * dot(psi, psi, self.model.n):
            return -1
        return best if second_gain < (1 - LEAST_LEAD) * best_gain else -1

    cdef double gain(self, Py_ssize_t j, const double* totals) noexcept nogil:
        cdef double sums[3]
        cdef double curvature
        self.design.moments(j, &self.model.weight[0], &self.model.psi[0], totals, sums)
        return self.design.score_of(sums, totals, &curvature) ** 2
