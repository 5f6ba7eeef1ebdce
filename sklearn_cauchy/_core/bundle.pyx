"""The batch engine: sparse robust fits of several targets at once, one in each vector lane.

A fit of a short target is mostly medians, small factorisations and decisions, which leave a
vector unit idle. Across targets they are the same arithmetic, so here the median is a sorting
network and the Cholesky factor is scalar code on vectors, and a scan is a matrix product. A
bundle holds the state and makes the steps. Its users decide, lane by lane, which steps to make.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memset

from .._kernels.lanes cimport lane_kernels
from .._kernels.vector cimport axpy
from .._objective.loss cimport fill_single_weights, fill_weights, is_robust
from .._objective.scale cimport MAD_TO_SIGMA, free_share
from .irls cimport MAX_OVERRELAXATION, MIN_CONTRACTION

from .._design.tiles import sorting_network
from .._kernels.memory import aligned_empty
from .._objective.penalty import AUTOMATIC_GAMMA, AUTOMATIC_LOG

# An atom depends on the others if under this share of its squares lies outside their span.
cdef double SINGLE_DEPENDENCE = 1e-4, DOUBLE_DEPENDENCE = 1e-8
# A median can cycle between rows, so after so many passes the scale stands still.
cdef Py_ssize_t LAST_RESCALING = 40
# The square of gamma over lam, in the Cauchy penalty at its automatic gamma
cdef double GAMMA_SQUARED = AUTOMATIC_GAMMA ** 2 * AUTOMATIC_LOG


cdef const void* address(array) except? NULL:
    return NULL if array is None else <void*><size_t>array.ctypes.data


@cython.final
cdef class Bundle:
    """One thread's workspace, for fits of at most `room` atoms. Unless it `is_single`, it can
    only scan tiles of doubles."""

    def __init__(self, tiles, Py_ssize_t room, Loss loss, bint is_single):
        self.kernels, self.is_single = lane_kernels(not is_single), is_single
        self.lanes, self.loss, self.interrupt = self.kernels.lanes, loss, Interrupt()
        self.vector_size = self.lanes * self.kernels.item_size
        self.columns, (self.p, self.n) = tiles.columns, tiles.columns.shape
        self.padded_p = tiles.entries.size // self.n
        self.entries, self.squares = address(tiles.entries), address(tiles.squares)
        network = sorting_network(self.n)
        self.memory = [tiles, network]
        cdef LaneArrays* a = &self.arrays
        a.n, a.room = self.n, room
        a.network, a.n_pairs = <const int32_t*>address(network), len(network)
        a.atoms, a.factor = self.allocate(room * self.n), self.allocate(room * room)
        a.direction, a.residual = self.allocate(room), self.allocate(self.n)
        a.weight, a.slope = self.allocate(self.n), self.allocate(self.n)
        a.psi, a.work = self.allocate(self.n), self.allocate(self.n)
        a.standardised = a.work
        self.masks[0], self.masks[1] = self.allocate(self.n), self.allocate(self.n)
        self.products, self.cover = self.allocate(self.padded_p), self.allocate(self.padded_p)
        self.row, self.ones = np.empty(self.n), np.ones(self.n)
        self.members = np.empty((room, MOST_LANES), np.intp)
        self.coef, self.ridge, self.worth = np.zeros((3, room, MOST_LANES))

    cdef void* allocate(self, Py_ssize_t n_vectors) except NULL:
        """Zeros, with the few more that the kernels may touch."""
        array = aligned_empty((n_vectors + 4) * self.vector_size, dtype=np.uint8)
        array[:] = 0
        self.memory.append(array)
        return <void*>address(array)

    cdef void clear(self) noexcept nogil:
        """Empty all lanes, and turn them off."""
        cdef int lane
        self.arrays.k, self.arrays.known, self.arrays.counted = 0, NULL, NULL
        memset(self.arrays.residual, 0, self.n * self.vector_size)
        for lane in range(self.lanes):
            self.on[lane] = self.size[lane] = self.hole_weight[lane] = self.lam[lane] = 0
            self.scale[lane] = self.median[lane] = self.floor[lane] = 1
            self.n_known[lane] = self.n_counted[lane] = self.n

    cdef void take(
        self, int lane, const double* y, const double* known, const double* counted
    ) noexcept nogil:
        """Turn a lane on, with an empty fit. The masks, of zeros and ones, may be NULL."""
        cdef Py_ssize_t i
        cdef int other, kind
        cdef const double* mask
        cdef double* counts
        cdef void** place
        self.kernels.put(self.arrays.residual, lane, y, self.n)
        self.on[lane] = 1
        for kind in range(2):
            mask = counted if kind else known
            if mask == NULL:
                continue
            place = &self.arrays.counted if kind else &self.arrays.known
            counts = &self.n_counted[0] if kind else &self.n_known[0]
            for other in range(self.lanes if place[0] == NULL else 0):
                self.kernels.put(self.masks[kind], other, &self.ones[0], self.n)
            place[0], counts[lane] = self.masks[kind], 0
            self.kernels.put(place[0], lane, mask, self.n)
            for i in range(self.n):
                counts[lane] += mask[i]

    cdef void take_fit(self, int lane, Bundle other, int other_lane, double* y) noexcept nogil:
        """After take(), go on from a fit in another bundle. y becomes its residual."""
        cdef Py_ssize_t slot, j
        for slot in range(other.arrays.k):
            j = other.members[slot, other_lane]
            if j >= 0:
                self.coef[self.add(lane, j), lane] = other.coef[slot, other_lane]
                axpy(-other.coef[slot, other_lane], self.column(j), y, self.n)
        self.kernels.put(self.arrays.residual, lane, y, self.n)
        self.median[lane], self.lam[lane] = other.median[other_lane], other.lam[other_lane]

    cdef const double* column(self, Py_ssize_t j) noexcept nogil:
        return &self.ones[0] if j == self.p else &self.columns[j, 0]

    cdef Py_ssize_t add(self, int lane, Py_ssize_t j) noexcept nogil:
        """Put a column, at zero, into the first free slot, which is returned."""
        cdef Py_ssize_t slot = 0
        cdef int other
        while slot < self.arrays.k and self.members[slot, lane] >= 0:
            slot += 1
        cdef char* atom = <char*>self.arrays.atoms + slot * self.n * self.vector_size
        if slot == self.arrays.k:
            self.arrays.k += 1
            memset(atom, 0, self.n * self.vector_size)
            for other in range(self.lanes):
                self.members[slot, other] = -1
                self.coef[slot, other] = self.ridge[slot, other] = 0
        self.kernels.put(atom, lane, self.column(j), self.n)
        self.members[slot, lane] = j
        self.size[lane] += 1
        return slot

    cdef void drop(self, int lane, Py_ssize_t slot) noexcept nogil:
        self.kernels.drop(&self.arrays, slot, lane, self.coef[slot, lane])
        self.members[slot, lane] = -1
        self.coef[slot, lane] = self.ridge[slot, lane] = 0
        self.size[lane] -= 1

    cdef bint is_any_on(self) noexcept nogil:
        cdef int lane
        for lane in range(self.lanes):
            if self.on[lane]:
                return True
        return False

    cdef void rescale(self) noexcept nogil:
        """By the median absolute residual, as Scale.estimate does."""
        cdef double below[MOST_LANES]
        cdef int lane
        for lane in range(self.lanes):
            below[lane] = 0
            if self.on[lane] and self.n_counted[lane] > self.size[lane]:
                below[lane] = (self.n_counted[lane] + self.skips_fitted * self.size[lane]) / 2
            elif self.on[lane]:
                self.median[lane] = 0
        if self.is_rough:
            self.kernels.rough_sizes(&self.arrays, below, self.median)
        else:
            self.kernels.ranked_sizes(&self.arrays, below, self.median)
        for lane in range(self.lanes):
            if self.on[lane]:
                self.scale[lane] = MAD_TO_SIGMA * self.median[lane]
                if not self.skips_fitted:
                    self.scale[lane] /= free_share(self.size[lane] / self.n_known[lane])

    cdef void weigh(self) noexcept nogil:
        """Set the weights, slopes and psi from the residuals and the scales."""
        cdef double factors[MOST_LANES]
        cdef LaneArrays* a = &self.arrays
        cdef int lane
        for lane in range(self.lanes):
            factors[lane] = 1 / max(self.scale[lane], self.floor[lane])
        self.kernels.standardise(a, factors)
        if self.is_single:
            fill_single_weights(
                self.loss, <float*>a.standardised, self.n * self.lanes, <float*>a.weight,
                <float*>a.slope,
            )
        else:
            fill_weights(
                self.loss, <double*>a.standardised, self.n * self.lanes, 1, <double*>a.weight,
                <double*>a.slope,
            )
        self.kernels.pulls(a, self.hole_weight)

    cdef void factorise(self) noexcept nogil:
        self.kernels.factorise(
            &self.arrays, &self.ridge[0, 0],
            SINGLE_DEPENDENCE if self.is_single else DOUBLE_DEPENDENCE,
        )

    cdef void least_squares(self) noexcept nogil:
        """Move to the fit under the present weights."""
        cdef double changes[MOST_LANES]
        self.factorise()
        self.kernels.step(
            &self.arrays, &self.ridge[0, 0], self.on, 1, &self.coef[0, 0], changes
        )

    cdef int refit(self, double tol, Py_ssize_t max_passes) except -1 nogil:
        """As IRLS.refit, from the present weights. Each lane stops once it has `converged`.
        The weights are left up to date."""
        cdef double was_on[MOST_LANES]
        cdef double changes[MOST_LANES]
        cdef double before[MOST_LANES]
        cdef double goal, lam
        cdef Py_ssize_t n_passes, slot
        cdef int lane
        for lane in range(self.lanes):
            was_on[lane], before[lane] = self.on[lane], INFINITY
        for n_passes in range(max_passes):
            self.interrupt.spend(4.0 * self.n * (self.arrays.k + 8) * self.lanes)
            for lane in range(self.lanes):
                lam = self.lam[lane]
                for slot in range(self.arrays.k if lam > 0 and self.on[lane] else 0):
                    if self.members[slot, lane] >= 0:
                        self.ridge[slot, lane] = lam / (
                            GAMMA_SQUARED * lam + self.coef[slot, lane] ** 2
                        )
            if n_passes % 6 == 0:
                self.factorise()
            # New atoms explain most of the residual, and Newton's length would overshoot.
            self.kernels.step(
                &self.arrays, &self.ridge[0, 0], self.on,
                MAX_OVERRELAXATION if n_passes or not self.is_rough else 1, &self.coef[0, 0],
                changes,
            )
            if is_robust(self.loss) and n_passes < LAST_RESCALING:
                self.rescale()
            self.weigh()
            for lane in range(self.lanes):
                if self.on[lane]:
                    goal = tol * max(self.scale[lane], self.floor[lane])
                    goal *= max(1 - changes[lane] / before[lane], MIN_CONTRACTION)
                    self.converged[lane] = changes[lane] <= goal
                    self.on[lane], before[lane] = not self.converged[lane], changes[lane]
            if not self.is_any_on():
                break
        for lane in range(self.lanes):
            self.on[lane] = was_on[lane]
        return 0

    cdef void find_worth(self) noexcept nogil:
        """What each atom takes off the weighted squares, given the others."""
        cdef Py_ssize_t slot
        cdef int lane
        self.kernels.variances(&self.arrays, &self.worth[0, 0])
        for slot in range(self.arrays.k):
            for lane in range(self.lanes):
                self.worth[slot, lane] = self.coef[slot, lane] ** 2 / (
                    self.worth[slot, lane] + 1e-300
                )

    cdef Py_ssize_t weakest(self, int lane) noexcept nogil:
        """The slot of the least worth, but not an intercept's; -1 if there is none."""
        cdef Py_ssize_t slot, found = -1
        for slot in range(self.arrays.k):
            if 0 <= self.members[slot, lane] < self.p and (
                found < 0 or self.worth[slot, lane] < self.worth[found, lane]
            ):
                found = slot
        return found

    cdef int scan(self) except -1 nogil:
        """The products of psi with the columns that are not in the fit. If the tiles have
        squares, also each column's squares under the weights, which are its `cover`."""
        cdef Py_ssize_t slot
        cdef int lane
        self.interrupt.spend(2.0 * self.n * self.p * self.lanes)
        self.kernels.products(self.entries, self.n, self.p, self.arrays.psi, self.products)
        if self.squares != NULL:
            self.kernels.products(self.squares, self.n, self.p, self.arrays.weight, self.cover)
        for slot in range(self.arrays.k):
            for lane in range(self.lanes):
                self.rule_out(lane, self.members[slot, lane])
        return 0

    cdef void rule_out(self, int lane, Py_ssize_t j) noexcept nogil:
        cdef double zero = 0
        if 0 <= j < self.p:
            self.kernels.put(<char*>self.products + j * self.vector_size, lane, &zero, 1)

    cdef void find_best(self, const void* outside, const double* least) noexcept nogil:
        """After scan(): set `best_column` and `best_gain`. `outside` and `least`, which may be
        NULL, are as in the kernel."""
        cdef double zeros[MOST_LANES]
        memset(zeros, 0, sizeof(zeros))
        self.kernels.best(
            self.products, NULL if self.squares == NULL else self.cover, outside,
            &zeros[0] if least == NULL else least, self.p, self.best_column, self.best_gain,
        )
