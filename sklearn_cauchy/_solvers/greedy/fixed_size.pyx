"""The hard-thresholding operator H_K, which CoSaMP and IHT share."""

import numpy as np

from libc.math cimport sqrt

from ..._kernels.pairs cimport share_moduli
from ..._kernels.selection cimport top_indices


cdef class FixedSizeSolver(Pursuit):
    """If `weighted`, columns are compared by their norms under the current weights."""

    def __init__(self, design, settings):
        super().__init__(design, settings)
        self.weighted = settings.selection == "weighted"
        self.score, self.values = np.empty((2, self.p))
        self.curvature = np.ones(self.p)
        self.chosen = np.empty(min(2 * self.max_size, self.p) + 1, np.intp)
        self.is_chosen = np.zeros(self.p, np.uint8)

    cdef int keep_largest(self, Py_ssize_t size) except -1 nogil:
        """Cut the model down to `size` atoms. The residual is left out of date."""
        cdef Py_ssize_t slot, j
        self.score[:] = 0
        for slot in range(self.model.size):
            j = self.model.index[slot]
            self.values[j] = self.model.coef[slot]
            self.score[j] = self.model.coef[slot] * sqrt(self.curvature[j])
        self.set_support(&self.score[0], &self.values[0], size)
        return 0

    cdef int set_support(
        self, double* importance, const double* values, Py_ssize_t size
    ) except -1 nogil:
        """Take the known columns and the most important others, `size` in all; returns how
        many of them are new. The known ones must be in the model."""
        cdef Py_ssize_t j, slot, place, n_new = 0
        cdef Py_ssize_t count, room = size - size % self.n_parts - self.model.n_known
        share_moduli(importance, self.p, self.n_parts)
        count = top_indices(importance, self.p, size, False, &self.chosen[0])
        for place in range(self.model.n_known):
            self.is_chosen[self.model.known[place]] = True
        for place in range(count):
            if room > 0 and not self.is_chosen[self.chosen[place]]:
                self.is_chosen[self.chosen[place]] = True
                room -= 1
        # Atoms that stay keep their slots, so that their columns need not be fetched again.
        slot = 0
        while slot < self.model.size:
            j = self.model.index[slot]
            if self.is_chosen[j]:
                self.is_chosen[j] = False
                self.model.coef[slot] = values[j]
                slot += 1
            else:
                self.model.remove(slot)
        for place in range(count):
            j = self.chosen[place]
            if self.is_chosen[j]:
                self.is_chosen[j] = False
                self.model.append(j, values[j])
                n_new += 1
        return n_new
