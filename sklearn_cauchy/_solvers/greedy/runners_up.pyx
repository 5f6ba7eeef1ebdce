"""The best columns of the last scan, among which the next few atoms can be found."""

import numpy as np

cimport cython
from libc.math cimport fabs, hypot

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
        size = COUNT * model.n_parts
        self.index, self.scanned = np.empty(size, np.intp), np.empty(COUNT)
        self.columns = np.empty((size, model.n))

    cdef int take(self, const double* score) except -1 nogil:
        """Keep the best columns of a scan, in which the parts of a complex one score alike."""
        cdef Py_ssize_t place, j, n_parts = self.model.n_parts
        cdef Py_ssize_t* index = &self.index[0]
        cdef Py_ssize_t found = top_indices(
            score, self.model.design.p, COUNT * n_parts, False, index
        )
        self.count = 0
        for place in range(found):
            if index[place] % n_parts == 0 and self.count < COUNT:
                index[self.count], self.scanned[self.count] = index[place], score[index[place]]
                self.count += 1
        for j in range(n_parts * self.count - 1, -1, -1):
            index[j] = index[j // n_parts] + j % n_parts
        return self.model.design.columns(index, n_parts * self.count, &self.columns[0, 0])

    cdef Py_ssize_t clear_winner(self) noexcept nogil:
        """The best of them under the model's present weights, or -1 if a column outside
        could have overtaken it. The weaker half shows how far those may have moved."""
        cdef Py_ssize_t place, slot, j, best = -1, n_parts = self.model.n_parts
        cdef double totals[2]
        cdef double sums[3]
        cdef double score, part, curvature, best_score = 0, drift = 0
        cdef const double* weight = &self.model.weight[0]
        cdef const double* psi = &self.model.psi[0]
        if self.count < COUNT:
            return -1
        self.model.design.weight_totals(weight, psi, totals)
        for place in range(COUNT):
            for slot in range(self.model.size):
                if self.model.index[slot] == self.index[n_parts * place]:
                    break
            else:
                score = 0
                for j in range(n_parts * place, n_parts * (place + 1)):
                    moments(&self.columns[j, 0], weight, psi, self.model.n, sums)
                    part = self.model.design.score_of(sums, totals, &curvature)
                    score = part if n_parts == 1 else hypot(score, part)
                if place >= COUNT // 2:
                    drift = max(drift, fabs(score - self.scanned[place]))
                if fabs(score) > best_score:
                    best, best_score = self.index[n_parts * place], fabs(score)
        return best if best_score > fabs(self.scanned[COUNT - 1]) + DRIFT_MARGIN * drift else -1
