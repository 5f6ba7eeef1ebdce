"""The best columns of the last scan, among which the next few atoms can be found."""

import numpy as np

cimport cython
from libc.math cimport fabs

from ..._kernels.selection cimport top_indices
from ..._kernels.vector cimport moments

# Enough to show how far scores have drifted, and few enough to stay in cache
cdef Py_ssize_t COUNT = 96
# The other columns are many more, so some will have drifted this many times as far.
cdef double DRIFT_MARGIN = 1.5


@cython.final
cdef class RunnersUp:
    def __init__(self, Model model):
        self.model = model
        self.index, self.scanned = np.empty(COUNT, np.intp), np.empty(COUNT)
        self.columns = np.empty((COUNT, model.n))

    cdef int take(self, const double* score) except -1 nogil:
        """Keep the best columns of a scan."""
        cdef Py_ssize_t place
        self.count = top_indices(score, self.model.design.p, COUNT, False, &self.index[0])
        for place in range(self.count):
            self.scanned[place] = score[self.index[place]]
        return self.model.design.columns(&self.index[0], self.count, &self.columns[0, 0])

    cdef Py_ssize_t clear_winner(self) noexcept nogil:
        """The best of them under the model's present weights, or -1 if a column outside
        could have overtaken it. The weaker half shows how far those may have moved."""
        cdef Py_ssize_t place, slot, best = -1
        cdef double totals[2]
        cdef double sums[3]
        cdef double score, curvature, best_score = 0, drift = 0
        cdef const double* weight = &self.model.weight[0]
        cdef const double* psi = &self.model.psi[0]
        if self.count < COUNT:
            return -1
        self.model.design.weight_totals(weight, psi, totals)
        for place in range(COUNT):
            for slot in range(self.model.size):
                if self.model.index[slot] == self.index[place]:
                    break
            else:
                moments(&self.columns[place, 0], weight, psi, self.model.n, sums)
                score = self.model.design.score_of(sums, totals, &curvature)
                if place >= COUNT // 2:
                    drift = max(drift, fabs(score - self.scanned[place]))
                if fabs(score) > best_score:
                    best, best_score = self.index[place], fabs(score)
        return best if best_score > fabs(self.scanned[COUNT - 1]) + DRIFT_MARGIN * drift else -1
