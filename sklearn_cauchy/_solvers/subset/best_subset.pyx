"""The best support by beam search: of one size, of every size, or of the best size."""

import numpy as np

from ..._core.solver cimport Solver
from ..._objective.scale cimport Scale
from .beam cimport Beam


cdef class BestSubset(Solver):
    """Reports "df"."""

    cdef Beam beam
    cdef bint chooses_size
    cdef double df
    cdef double[::1] ridge

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.output.mad = Scale(design.sample.frequency, group=self.group)
        self.output.report("df", &self.df)
        max_size = max(settings.max_size - self.model.n_known, 0) // self.group
        self.beam = Beam(self.irls, settings.width, max_size, settings.df)
        self.beam.narrows = settings.narrows
        self.chooses_size = settings.sizes == "best"
        self.n_answers = max_size + 1 if settings.sizes == "all" else 1
        if settings.lam > 0:
            factors = np.ones(self.p) if settings.standardise else design.inverse_norm.base
            lam = min(settings.lam / self.weight_unit, 1e100)
            self.ridge = np.minimum(factors, 1e50) ** 2 * lam
            self.ridge.base[:design.sample.n_intercept_columns] = 0
            self.irls.column_ridge = &self.ridge[0]

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t size = self.beam.max_size
        self.beam.begin()
        if self.n_answers > 1:
            self.beam.grow_to(size)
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
        self.beam.load_best(size)
        self.converged = self.irls.refit(self.tol, self.max_iter)
        self.n_iter = self.irls.n_iter
        self.df = self.group * self.beam.student.df
        return 0

    cdef int record_scales(self, Py_ssize_t last) except -1 nogil:
        cdef Py_ssize_t size
        for size in range(min(last + 1, self.beam.best_fits.count)):
            self.record(self.beam.best_fits.scale[size])
        return 0
