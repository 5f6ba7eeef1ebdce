"""A table of fitted supports."""

import numpy as np

cimport cython


@cython.final
cdef class Supports:
    def __init__(self, Py_ssize_t capacity):
        self.size = np.zeros(capacity, np.intp)
        self.key = np.zeros(capacity, np.uint64)
        self.intercept, self.scale, self.deviance, self.df = np.zeros((4, capacity))
        self.index = np.zeros((capacity, 8), np.intp)
        self.coef = np.zeros((capacity, 8))

    cdef int store(
        self, Py_ssize_t place, Model model, double deviance, double df
    ) except -1 nogil:
        cdef Py_ssize_t slot
        if model.size > self.index.shape[1]:
            with gil:
                self.widen(2 * model.size)
        self.key[place] = 0
        for slot in range(model.size):
            self.index[place, slot] = model.index[slot]
            self.coef[place, slot] = model.coef[slot]
            self.key[place] ^= column_key(model.index[slot])
        self.size[place] = model.size
        self.intercept[place], self.scale[place] = model.intercept, model.scale
        self.deviance[place], self.df[place] = deviance, df
        self.count = max(self.count, place + 1)
        return 0

    cdef int widen(self, Py_ssize_t length) except -1:
        padding = [(0, 0), (0, length - self.index.shape[1])]
        self.index = np.pad(self.index, padding)
        self.coef = np.pad(self.coef, padding)
        return 0

    cdef int fetch(self, Py_ssize_t place, Model model) except -1 nogil:
        """Load a fit into the model, but for its residual."""
        cdef Py_ssize_t slot
        model.size = 0
        for slot in range(self.size[place]):
            model.append(self.index[place, slot], self.coef[place, slot])
        model.intercept, model.scale = self.intercept[place], self.scale[place]
        model.schedule.lower_bound = 0
        return 0

    cdef Py_ssize_t place_for(self, double deviance, Py_ssize_t width) noexcept nogil:
        """Where a fit belongs if the best `width` are kept; -1 if it is not among them."""
        cdef Py_ssize_t place, worst = 0
        if self.count < width:
            return self.count
        for place in range(self.count):
            if self.deviance[place] > self.deviance[worst]:
                worst = place
        return worst if deviance < self.deviance[worst] else -1

    cdef Py_ssize_t best(self) noexcept nogil:
        cdef Py_ssize_t place, best = 0
        for place in range(self.count):
            if self.deviance[place] < self.deviance[best]:
                best = place
        return best
