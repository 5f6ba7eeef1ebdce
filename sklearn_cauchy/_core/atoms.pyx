"""A dense copy of the columns in a support, which are called its atoms."""

import numpy as np

cimport cython

from .._kernels.memory import aligned_empty

# A sparse X or an operator has its support copied out only up to this many entries
# (32 MB), so that a fit takes little more memory than X does.
cdef Py_ssize_t MAX_IMPLICIT_ENTRIES = 1 << 22


@cython.final
cdef class Atoms:
    def __init__(self, Design design):
        self.design = design
        self.index = np.empty(0, np.intp)
        self.are_dense = True

    cdef int load(self, const Py_ssize_t* index, Py_ssize_t size) except -1 nogil:
        """Fetch the columns that are not in their slots yet."""
        cdef Py_ssize_t stop, slot = 0, first_row = self.design.centred
        self.are_dense = (
            not self.design.is_implicit or size * self.design.n <= MAX_IMPLICIT_ENTRIES
        )
        if not self.are_dense:
            return 0
        if max(size, 1) > self.index.shape[0]:
            with gil:
                self.grow(size)
        while slot < size:
            stop = slot
            while stop < size and self.index[stop] != index[stop]:
                self.index[stop] = index[stop]
                stop += 1
            if stop > slot:
                self.n_unchanged = min(self.n_unchanged, first_row + slot)
                self.design.columns(
                    index + slot, stop - slot, &self.values[first_row + slot, 0]
                )
            slot = stop + 1
        return 0

    cdef int grow(self, Py_ssize_t size) except -1:
        cdef Py_ssize_t first_row = self.design.centred
        size = min(max(size, 2 * self.index.shape[0], 16), self.design.p)
        self.values = None  # the old buffer goes before the new one comes
        values = aligned_empty(first_row + size, self.design.n)
        values[:first_row] = 1
        self.values = values
        self.index = np.full(size, -1, np.intp)
        return 0
