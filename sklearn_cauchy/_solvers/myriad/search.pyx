"""The global minimum of Q(b) = sum(count * log(1 + (slope * (z - b))**2)).

Q has a local minimum near almost every sample. The search keeps intervals in the order
of a lower bound on Q, splits the most promising one, and ends when none can beat the
best point found. The vector kernels cover the usual case. The "careful" loops do the
same with one logarithm a sample, for counts and for ranges whose squares overflow.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, hypot, log, sqrt
from libc.stdlib cimport free, realloc

cdef extern from "myriad.h" nogil:
    double myriad_cost "SIMD(myriad_cost)"(
        const double* z, const double* slope, Py_ssize_t n, double b)
    void myriad_parabola "SIMD(myriad_parabola)"(
        const double* z, const double* slope, Py_ssize_t n, double middle, double half,
        double* out)
    void myriad_derivatives "SIMD(myriad_derivatives)"(
        const double* z, const double* slope, Py_ssize_t n, double b, double* out)

# Any step short of twice the majoriser's own is a descent; this leaves a margin.
cdef double MAX_OVERRELAXATION = 1.9
# Within this many widths of the narrowest sample, Q is a parabola and Newton's step safe.
cdef double NEWTON_RANGE = 1e-3
# Newton's method ends in a handful of steps; this only bounds the walk up to its range.
cdef int MAX_POLISH_STEPS = 200
# An interval whose ends lie over this ratio apart, seen from the origin, is split at
# their geometric mean.
cdef double GEOMETRIC_RATIO = 4
# Up to this curvature over its interval, a bound's lowest point is worth evaluating Q at.
cdef double FLAT = 4, FLAT_A_SAMPLE = 0.125


@cython.final
cdef class MyriadSearch:
    """Fill z, slope and (if has_counts) count; then load(), set best_cost, and search()."""

    def __init__(self, Py_ssize_t capacity, Interrupt interrupt):
        self.z, self.slope, self.count = np.ones((3, capacity + 8))
        self.interrupt = interrupt

    def __dealloc__(self):
        free(self.heap)

    cdef void load(self, Py_ssize_t n, double also) noexcept nogil:
        """Take the first n samples. Q will be wanted among them, and at `also`."""
        cdef Py_ssize_t i
        cdef double lowest = also, highest = also, steepest = 0
        self.n = n
        self.total = 0 if self.has_counts else n
        for i in range(n):
            lowest = min(lowest, self.z[i])
            highest = max(highest, self.z[i])
            steepest = max(steepest, self.slope[i])
        for i in range(n if self.has_counts else 0):
            self.total += self.count[i]
        for i in range(n, n + 8):
            self.z[i], self.slope[i] = also, 0
        self.lowest, self.highest, self.steepest = lowest, highest, steepest
        self.is_careful = self.has_counts or not (
            steepest * (highest - lowest) < 1e70 and 1e-70 < steepest < 1e70
        )

    cdef double cost(self, double b) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        if not self.is_careful:
            return myriad_cost(&self.z[0], &self.slope[0], self.n, b)
        for i in range(self.n):
            total += self.count[i] * log_term(self.slope[i], self.z[i] - b)
        return total

    cdef void parabola(self, double middle, double half, double* out) noexcept nogil:
        """See myriad_parabola in simd/myriad.h."""
        cdef Py_ssize_t i
        cdef double gap, closer, near, width, unit, chord
        if not self.is_careful:
            myriad_parabola(&self.z[0], &self.slope[0], self.n, middle, half, out)
            return
        out[0] = out[1] = out[2] = 0
        for i in range(self.n):
            gap = self.z[i] - middle
            closer = min(fabs(gap), half)
            near = fabs(gap) - closer
            width = min(1 / self.slope[i], 1e307)
            unit = max(fabs(gap) + half, width)
            chord = 2 * self.count[i] / (
                2 * (width / unit) ** 2 + (near / unit) ** 2 + ((fabs(gap) + half) / unit) ** 2
            )
            out[0] += self.count[i] * log_term(self.slope[i], near)
            out[0] += chord * (closer / unit) * ((fabs(gap) + near) / unit)
            out[1] += chord * (half / unit) ** 2
            out[2] += chord * (half / unit) * (gap / unit)

    cdef void derivatives(self, double b, double* out) noexcept nogil:
        """See myriad_derivatives in simd/myriad.h; here up to a common factor."""
        cdef Py_ssize_t i
        cdef double nearest = INFINITY, width, distance, precision
        if not self.is_careful:
            myriad_derivatives(&self.z[0], &self.slope[0], self.n, b, out)
            return
        out[0] = out[1] = out[2] = 0
        for i in range(self.n):
            nearest = min(nearest, max(1 / self.slope[i], fabs(self.z[i] - b)))
        for i in range(self.n):
            width = min(1 / self.slope[i], 1e307)
            distance = hypot(width, self.z[i] - b)
            precision = self.count[i] * (min(nearest, 1e307) / distance) ** 2 / self.total
            out[0] += precision * (self.z[i] - b)
            out[1] += precision
            out[2] += precision * (2 * (width / distance) ** 2 - 1)

    cdef double polish(self, double b, double tol) noexcept nogil:
        """Descend from b to a local minimum, until a step gains about `tol`."""
        cdef int _
        cdef double sums[3]
        cdef double step, last_step = INFINITY
        for _ in range(MAX_POLISH_STEPS):
            self.derivatives(b, sums)
            step = sums[0] / max(sums[2], sums[1] / MAX_OVERRELAXATION, 1e-300)
            if sums[2] > 0 and fabs(sums[0] / sums[2]) * self.steepest < NEWTON_RANGE:
                step = sums[0] / sums[2]
                if fabs(step) >= last_step:
                    break  # rounding
                last_step = fabs(step)
            if b + step == b:
                break
            b = min(max(b + step, self.lowest), self.highest)
            if tol > 0 and (step * self.steepest) ** 2 * self.total < tol:
                break
        return b

    cdef int search(self, double origin, double tol) except -1 nogil:
        """Lower (best, best_cost) to within `tol` of the minimum, if that is lower.

        Intervals are split geometrically about `origin`, which suits heavy tails.
        """
        cdef Interval interval
        cdef double near, far, middle, unit = 1 / self.steepest
        self.n_open = 0
        self.examine(self.lowest, origin, tol)
        self.examine(origin, self.highest, tol)
        while self.n_open > 0 and self.heap[0].bound < self.best_cost - tol:
            interval = self.pop()
            near = min(fabs(interval.low - origin), fabs(interval.high - origin)) + unit
            far = max(fabs(interval.low - origin), fabs(interval.high - origin))
            middle = sqrt(near) * sqrt(far)
            middle = origin + (middle if interval.high > origin else -middle)
            if not (far > GEOMETRIC_RATIO * near and interval.low < middle < interval.high):
                middle = interval.low / 2 + interval.high / 2
            if interval.low < middle < interval.high:
                self.examine(interval.low, middle, tol)
                self.examine(middle, interval.high, tol)
            else:  # neighbouring floats
                consider(self, interval.low, tol)
                consider(self, interval.high, tol)
        return 0

    cdef int examine(self, double low, double high, double tol) except -1 nogil:
        cdef double terms[3]
        cdef double middle = low / 2 + high / 2, half = max(high - middle, middle - low)
        cdef double x, bound
        self.interrupt.spend((200.0 if self.is_careful else 8.0) * self.n)
        self.parabola(middle, half, terms)
        x = min(max(terms[2] / (terms[1] + 1e-300), -1.0), 1.0)
        bound = terms[0] + x * (terms[1] * x - 2 * terms[2])
        if bound < self.best_cost - tol:
            if terms[1] < FLAT + FLAT_A_SAMPLE * self.total:
                consider(self, min(max(middle + x * half, low), high), tol)
            self.push(Interval(bound, low, high))
        return 0

    cdef int push(self, Interval interval) except -1 nogil:
        cdef Py_ssize_t place = self.n_open
        cdef void* memory
        if self.n_open == self.capacity:
            memory = realloc(self.heap, (2 * self.capacity + 64) * sizeof(Interval))
            if memory == NULL:
                with gil:
                    raise MemoryError
            self.heap, self.capacity = <Interval*>memory, 2 * self.capacity + 64
        while place > 0 and interval.bound < self.heap[(place - 1) // 2].bound:
            self.heap[place] = self.heap[(place - 1) // 2]
            place = (place - 1) // 2
        self.heap[place] = interval
        self.n_open += 1
        return 0

    cdef Interval pop(self) noexcept nogil:
        cdef Interval top = self.heap[0], last = self.heap[self.n_open - 1]
        cdef Py_ssize_t place = 0, child = 1
        self.n_open -= 1
        while child < self.n_open:
            if child + 1 < self.n_open:
                child += self.heap[child + 1].bound < self.heap[child].bound
            if last.bound <= self.heap[child].bound:
                break
            self.heap[place] = self.heap[child]
            place, child = child, 2 * child + 1
        self.heap[place] = last
        return top


cdef void consider(MyriadSearch search, double b, double tol) noexcept nogil:
    cdef double cost = search.cost(b), polished, polished_cost
    if cost < search.best_cost:
        polished = search.polish(b, tol)
        polished_cost = search.cost(polished)
        search.best = polished if polished_cost <= cost else b
        search.best_cost = min(cost, polished_cost)


cdef inline double log_term(double slope, double gap) noexcept nogil:
    cdef double u = slope * fabs(gap)
    return log(1 + u * u) if u < 1e100 else 2 * (log(slope) + log(fabs(gap)))
