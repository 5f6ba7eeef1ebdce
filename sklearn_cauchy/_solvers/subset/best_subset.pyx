"""The best support by beam search: of one size, of every size, or of the best size."""

import numpy as np

from .settings import GAUSSIAN_DF

from libc.math cimport INFINITY, fabs

from ..._core.model cimport Snapshot
from ..._core.recovery cimport strong_coefficient
from ..._core.solver cimport Solver
from ..._kernels.vector cimport largest_magnitude, multiply
from ..._objective.scale cimport Scale
from .beam cimport Beam

from ..._core.lanes import MOST_COHERENCE
from ..._core.propagation import MAX_PROPOSAL_WORK, propose
from ..._design.sample import largest_useful_support

# A search has not explained the data if it leaves this share of the empty model's scale, or
# needs a coefficient for so few rows that a wrong support could fit too.
cdef double UNEXPLAINED = 0.1, ROWS_A_COEF = 5, EXACT = 1e-6
# With fewer rows or non-zeros than this, the beam finds whatever can be found.
cdef Py_ssize_t MIN_PROPOSAL_ROWS = 80, MIN_PROPOSED_SIZE = 10
# A proposal is searched from if its criterion is within this much a column of the best.
cdef double PROMISE = 2
cdef double COHERENCE = MOST_COHERENCE
# A search for a given size may pass twice that size by this much, and then comes back.
cdef Py_ssize_t OVERSHOOT = 8


cdef class BestSubset(Solver):
    """Reports "df"."""

    cdef Beam beam
    cdef bint chooses_size, may_propose, starts_narrow
    cdef double df, margin
    cdef Snapshot start
    cdef Py_ssize_t max_size, largest_start
    cdef double[::1] ridge

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.output.mad = Scale(design.sample.frequency, n_parts=self.n_parts)
        self.output.report("df", &self.df)
        self.adapts = False  # it learns df
        self.seeks_mean = (settings.df or 0) >= GAUSSIAN_DF
        max_size = max(settings.max_size - self.model.n_known, 0) // self.n_parts
        self.max_size = reach = max_size
        if settings.sizes == "one" and max_size > 0:
            useful = largest_useful_support(design.sample) // self.n_parts
            reach = max(min(2 * max_size + OVERSHOOT, useful), max_size)
        self.beam = Beam(self.irls, settings.width, reach, settings.df)
        self.wide_fit.max_size = min(self.n_parts * max_size, self.n // 2)
        self.beam.narrows = settings.narrows
        self.starts_narrow = settings.narrows and settings.width > 2 and self.n_parts == 1
        self.starts_narrow &= settings.sizes != "all" and settings.lam == 0
        self.chooses_size, self.margin = settings.sizes == "best", settings.margin
        self.start, self.largest_start = Snapshot(self.model), self.n_parts * max_size
        self.may_propose = (
            settings.proposes and self.n >= MIN_PROPOSAL_ROWS and 2 * self.p > self.n
            and <double>self.n * self.n * self.p <= MAX_PROPOSAL_WORK
        )
        self.n_answers = max_size + 1 if settings.sizes == "all" else 1
        if settings.lam > 0:
            factors = np.ones(self.p) if settings.standardise else design.inverse_norm.base
            lam = min(settings.lam / self.weight_unit, 1e100)
            self.ridge = np.minimum(factors, 1e50) ** 2 * lam
            self.ridge.base[:design.sample.n_intercept_columns] = 0
            self.irls.column_ridge = &self.ridge[0]

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t size = self.max_size
        if self.is_warm and self.chooses_size:
            self.start.take(self.model)
        elif self.starts_narrow and self.max_size > 0 and self.is_narrow_enough():
            return 0
        self.beam.begin()
        if self.n_answers > 1:
            self.beam.grow_to(size)
            while self.beam.size > 1 and self.beam.step(-1):
                pass
            for size in range(self.n_answers):
                self.finish(size)
                self.emit()
            return 0
        size = self.search()
        if self.is_warm and self.chooses_size and self.start.size <= self.largest_start:
            self.beam.adopt(&self.start.index[0], &self.start.coef[0], self.start.size)
            size = self.search()
        if self.leaves_much(size) and self.try_proposal(size):
            size = self.search()
        if self.history is not None:
            self.record_scales(size)
        return self.finish(size)

    cdef int resume(self) except -1 nogil:
        cdef Py_ssize_t size = self.wide_fit.model.size
        self.beam.begin()
        self.beam.adopt(&self.wide_fit.model.index[0], &self.wide_fit.model.coef[0], size)
        size = self.search()
        if self.history is not None:
            self.record_scales(size)
        return self.finish(size)

    cdef bint is_narrow_enough(self) except -1 nogil:
        """Search with a beam of one. True if that ends at strong columns to which no other is
        close, which a wider beam would find too."""
        cdef Py_ssize_t slot, size, width = self.beam.width
        self.beam.width = 1
        self.beam.begin()
        size = self.search()
        self.beam.width = width
        self.beam.load_best(size)
        cdef double least = strong_coefficient(self.p) * self.model.residual_spread()
        if size == 0 or size != self.beam.best_size() or ROWS_A_COEF * size > self.n:
            return False
        for slot in range(self.model.n_known, self.model.size):
            if fabs(self.model.coef[slot]) < least:
                return False
        for slot in range(self.model.n_known, self.model.size):
            self.design.columns(&self.model.index[slot], 1, &self.beam.column[0])
            multiply(
                &self.design.frequency[0], &self.beam.column[0], &self.beam.column[0], self.n
            )
            self.design.scan(NULL, &self.beam.column[0], &self.beam.score[0], NULL)
            self.beam.score[self.model.index[slot]] = 0
            if largest_magnitude(&self.beam.score[0], self.p) > COHERENCE:
                return False
        if self.history is not None:
            self.record_scales(size)
        self.finish(size)
        return True

    cdef int settle(self) except -1 nogil:
        self.start.take(self.model)
        self.beam.begin()
        self.beam.adopt(&self.start.index[0], &self.start.coef[0], self.start.size)
        return self.finish(self.start.size)

    cdef Py_ssize_t search(self) except -1 nogil:
        """From the beam as it stands; returns the size of the answer."""
        cdef Py_ssize_t size = self.max_size
        if not self.chooses_size:
            self.beam.search_size(size)
            return size
        size = self.beam.search_all_sizes()
        while size > 0 and 0 <= self.gain_of_last(size) < self.margin:
            size -= 1
        return size

    cdef double gain_of_last(self, Py_ssize_t size) noexcept nogil:
        return self.beam.criterion[size - 1] - self.beam.criterion[size]

    cdef bint leaves_much(self, Py_ssize_t size) noexcept nogil:
        """Whether a support that the search has missed could explain far more."""
        if not self.may_propose or self.beam.criterion[size] == INFINITY:
            return False
        if not self.chooses_size and size < MIN_PROPOSED_SIZE:
            return False
        if self.beam.best_fits.scale[size] <= EXACT * self.beam.null_scale:
            return False
        return (
            self.beam.best_fits.scale[size] > UNEXPLAINED * self.beam.null_scale
            or ROWS_A_COEF * self.n_parts * size > self.n
        )

    cdef bint try_proposal(self, Py_ssize_t size) except -1 with gil:
        """Put a proposed support into the beam; True if it is worth searching from."""
        cdef const Py_ssize_t[::1] columns
        cdef const double[::1] coef
        cdef double best = self.beam.criterion[size]
        labels, y = np.arange(self.p) // self.n_parts, self.model.y.base
        proposal = propose(self.design.sample, self.design.matrix(), labels, y[None])
        if proposal is None:
            return False
        chance, means = proposal.chance, proposal.coef.reshape(-1, self.n_parts)
        sizes = np.linalg.norm(means, axis=1)
        for slot in range(self.model.n_known):
            chance[self.model.known[slot] // self.n_parts] = -1
        count = min(np.sum(chance > 0.5), self.beam.max_size) if self.chooses_size else size
        if count < MIN_PROPOSED_SIZE:
            return False
        taken = np.lexsort((-sizes, -chance))[:count]
        columns = (self.n_parts * taken[:, None] + np.arange(self.n_parts)).ravel()
        coef = means[taken].ravel()
        with nogil:
            self.beam.adopt(&columns[0], &coef[0], columns.shape[0])
        return self.beam.criterion[self.beam.size] < best + PROMISE * count * self.chooses_size

    cdef int finish(self, Py_ssize_t size) except -1 nogil:
        self.beam.load_best(size)
        self.converged = self.irls.refit(self.tol, self.max_iter)
        self.n_iter = self.irls.n_iter
        self.df = self.n_parts * self.beam.student.df
        return 0

    cdef int record_scales(self, Py_ssize_t last) except -1 nogil:
        cdef Py_ssize_t size
        for size in range(min(last + 1, self.beam.best_fits.count)):
            self.record(self.beam.best_fits.scale[size])
        return 0
