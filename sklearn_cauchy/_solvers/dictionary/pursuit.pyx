"""Orthogonal least squares on many signals, with a weight for each entry of each.

A known entry has the loss's weight at the signal's own scale, which is taken anew after each
atom and is never below a floor that all signals share. A missing one is held weakly to the
first atom's fit, or later atoms could cancel on the known entries and run wild in the holes.
That weight vanishes as the fit becomes far closer than the first atom's.
"""

import numpy as np

cimport cython
from libc.math cimport isnan, sqrt

from ..._core.bundle cimport Bundle
from ..._kernels.lanes cimport MOST_LANES
from ..._kernels.vector cimport multiply, total_of
from ..._objective.loss cimport is_robust, named_loss

# A first atom with under this share of the usual energy on the entries that count gets no
# credit for that. It would need a huge coefficient, and fill the holes with it.
cdef double LEAST_COVER = 0.8
# The weight of a hole, while the fit is no closer than the first atom's
cdef double HOLE_WEIGHT = 0.2
# A gain under this share of the signal's energy is rounding.
cdef double NEGLIGIBLE = 1e-24


@cython.final
cdef class Pursuit:
    """One thread's workspace, for atoms of unit norm in `tiles` of doubles, and their `gram`.

    An atom's energy outside the members' span is taken to be the same share of its weighted
    energy as of its whole, which `basis` and `outside` keep track of.
    """

    cdef Bundle bundle
    cdef const double[:, ::1] gram
    cdef double[:, ::1] known, overlaps
    cdef double[::1] row, counted, ones
    cdef char* basis
    cdef char* outside
    cdef Py_ssize_t n, max_size, n_refits
    cdef double floor
    cdef double first_scale[MOST_LANES]

    def __init__(self, tiles, gram, loss, tuning, max_size, floor, n_refits):
        """The last fit is reweighted `n_refits` more times."""
        self.bundle = Bundle(tiles, max_size, named_loss(loss, tuning), False)
        self.bundle.skips_fitted, self.n, self.gram = True, self.bundle.n, gram
        self.max_size, self.floor, self.n_refits = max_size, floor, n_refits
        self.basis = <char*>self.bundle.allocate(max_size * self.bundle.p)
        self.outside = <char*>self.bundle.allocate(self.bundle.p)
        self.known = np.empty((self.bundle.lanes, self.n))
        self.row, self.counted = np.empty((2, self.n))
        self.overlaps, self.ones = np.zeros((max_size, MOST_LANES)), np.ones(self.bundle.p)

    def run(self, const double[:, ::1] signals):
        """The fields of Codes, for signals with NaN in their holes."""
        cdef Py_ssize_t first = 0, row, slot, n = self.n, n_rows = signals.shape[0]
        cdef Py_ssize_t[:, ::1] members = np.full((n_rows, self.max_size), -1, np.intp)
        cdef double[:, ::1] coefs = np.zeros((n_rows, self.max_size))
        cdef double[:, ::1] residuals = np.empty((n_rows, n)), weights = np.empty((n_rows, n))
        cdef double[::1] scales = np.empty(n_rows)
        cdef Bundle bundle = self.bundle
        cdef int lane, count
        with nogil:
            while first < n_rows:
                count = min(<Py_ssize_t>bundle.lanes, n_rows - first)
                bundle.clear()
                for lane in range(count):
                    self.take(lane, &signals[first + lane, 0])
                self.pursue()
                for lane in range(count):
                    row = first + lane
                    self.read(bundle.arrays.residual, lane, &residuals[row, 0])
                    self.read(bundle.arrays.weight, lane, &weights[row, 0])
                    scales[row] = bundle.scale[lane]
                    for slot in range(bundle.size[lane]):
                        members[row, slot] = bundle.members[slot, lane]
                        coefs[row, slot] = bundle.coef[slot, lane]
                first += count
        return members.base, coefs.base, residuals.base, weights.base, scales.base

    cdef void take(self, int lane, const double* signal) noexcept nogil:
        """Zeros do not count in the scale, or a sparse signal would be all outliers."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.known[lane, i] = not isnan(signal[i])
            self.row[i] = 0 if isnan(signal[i]) else signal[i]
            self.counted[i] = self.row[i] != 0
        self.bundle.take(
            lane, &self.row[0],
            &self.known[lane, 0] if total_of(&self.known[lane, 0], self.n) < self.n else NULL,
            &self.counted[0] if total_of(&self.counted[0], self.n) < self.n else NULL,
        )
        self.bundle.floor[lane] = self.floor
        self.bundle.kernels.put(self.outside, lane, &self.ones[0], self.bundle.p)

    cdef void read(self, const void* array, int lane, double* out) noexcept nogil:
        """With zeros in the holes."""
        self.bundle.kernels.get(array, lane, out, self.n)
        multiply(&self.known[lane, 0], out, out, self.n)

    cdef int pursue(self) except -1 nogil:
        cdef Py_ssize_t size, _
        cdef double energies[MOST_LANES]
        cdef double least[MOST_LANES]
        cdef int lane
        self.reweigh()
        self.bundle.kernels.dots(
            self.bundle.arrays.psi, self.bundle.arrays.residual, self.n, energies
        )
        for lane in range(self.bundle.lanes):
            self.bundle.kernels.get(self.bundle.arrays.weight, lane, &self.row[0], self.n)
            least[lane] = LEAST_COVER * total_of(&self.row[0], self.n) / self.n
        for size in range(self.max_size):
            self.bundle.scan()
            self.bundle.find_best(self.outside, NULL if size else &least[0])
            for lane in range(self.bundle.lanes):
                if size >= self.bundle.n_known[lane] or (
                    self.bundle.best_gain[lane] <= NEGLIGIBLE * energies[lane]
                ):
                    self.bundle.on[lane] = 0
            if not self.bundle.is_any_on():
                break
            self.add_best(size)
            self.refit()
        for lane in range(self.bundle.lanes):
            self.bundle.on[lane] = self.bundle.size[lane] > 0 and (
                is_robust(self.bundle.loss) or self.bundle.n_known[lane] < self.n
            )
        for _ in range(self.n_refits * self.bundle.is_any_on()):
            self.refit()
        return 0

    cdef void add_best(self, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t slot, j, p = self.bundle.p, step = self.bundle.vector_size
        cdef double factors[MOST_LANES]
        cdef int lane
        for lane in range(self.bundle.lanes):
            factors[lane] = 0
            if not self.bundle.on[lane]:
                continue
            j = <Py_ssize_t>self.bundle.best_column[lane]
            self.bundle.add(lane, j)
            self.bundle.kernels.put(self.basis + size * p * step, lane, &self.gram[j, 0], p)
            self.bundle.kernels.get(self.outside + j * step, lane, &factors[lane], 1)
            factors[lane] = 1 / sqrt(factors[lane])
            for slot in range(size):
                self.bundle.kernels.get(
                    self.basis + (slot * p + j) * step, lane, &self.overlaps[slot, lane], 1
                )
        self.bundle.kernels.orthogonalise(
            self.basis, size, p, &self.overlaps[0, 0], factors, self.outside
        )

    cdef void refit(self) noexcept nogil:
        cdef int lane
        self.bundle.least_squares()
        for lane in range(self.bundle.lanes):
            if self.bundle.on[lane] and self.bundle.size[lane] == 1 and (
                self.bundle.n_known[lane] < self.n
            ):
                self.read(self.bundle.arrays.residual, lane, &self.row[0])
                self.bundle.kernels.put(self.bundle.arrays.residual, lane, &self.row[0], self.n)
        self.reweigh()

    cdef void reweigh(self) noexcept nogil:
        cdef int lane
        self.bundle.rescale()
        for lane in range(self.bundle.lanes):
            if self.bundle.size[lane] == 1:
                self.first_scale[lane] = max(self.bundle.scale[lane], self.floor)
                self.bundle.hole_weight[lane] = HOLE_WEIGHT
            elif self.bundle.size[lane] > 1:
                self.bundle.hole_weight[lane] = (
                    HOLE_WEIGHT * min(self.bundle.scale[lane] / self.first_scale[lane], 1) ** 2
                )
        self.bundle.weigh()
