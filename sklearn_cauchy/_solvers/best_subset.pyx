"""The best support by beam search: of one size, of every size, or of the best size."""

import numpy as np

from .._kernels.scale cimport Scale
from .beam cimport Beam
from .solver cimport Solver


cdef class BestSubset(Solver):
    """`sizes` is "one" (max_size), "best" or "all" (an answer for each of 0 to max_size).

    `lam` is in the user's units, or on unit-norm columns if `standardise`. extra[0] is df.
    """

    cdef Beam beam
    cdef bint chooses_size
    cdef double[::1] ridge

    def __init__(
        self, design, *, sizes, max_size, width, df, lam, standardise=False, **settings
    ):
        super().__init__(design, loss="cauchy", **settings)
        self.mad = Scale(design.sample.frequency)
        self.beam = Beam(self.irls, width, max_size, df)
        self.chooses_size = sizes == "best"
        self.n_answers = max_size + 1 if sizes == "all" else 1
        if lam > 0:
            factors = np.ones(self.p) if standardise else design.inverse_norm.base
            self.ridge = np.minimum(factors, 1e50) ** 2 * min(lam / self.weight_unit, 1e100)
            self.irls.column_ridge = &self.ridge[0]

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t size = self.beam.max_size
        self.beam.begin()
        if self.n_answers > 1:
            self.beam.climb(size)
            while self.beam.size > 1 and self.beam.step(-1):
                pass
            for size in range(self.n_answers):
                self.finish(size)
                self.emit()
            return 0
        if self.chooses_size:
            size = self.beam.search_all_sizes()
        else:
            self.beam.search_size(size)
        if self.history is not None:
            self.record_scales(size)
        return self.finish(size)

    cdef int finish(self, Py_ssize_t size) except -1 nogil:
        self.beam.adopt(size)
        self.converged = self.irls.refit(self.tol, self.max_iter)
        self.n_iter = self.irls.n_iter
        self.extra[0] = self.beam.student.df
        return self.prefer_majority_tie()

    cdef int record_scales(self, Py_ssize_t last) except -1 nogil:
        cdef Py_ssize_t size
        for size in range(min(last + 1, self.beam.champions.count)):
            self.record(self.beam.champions.scale[size])
        return 0
