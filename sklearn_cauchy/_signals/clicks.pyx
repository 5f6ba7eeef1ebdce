"""Decides which samples are clicks, a span at a time.

A click frees its samples, at a price: the log odds against its start and its length, and the
Occam factor of each height. With Gaussian innovations, backward elimination from the whole span
gives a path of ever smaller sets (Couvreur and Bresler, 2000).

True events make the innovations large too. So a set is judged by the Gaussian likelihood of the
innovations that it leaves, at their own local variance. A click leaves them calm, whereas a
heartbeat, a step or an onset can only be smeared. What a set removes must also look like a
click.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log
from libc.string cimport memcpy, memset

import numpy as np

from .._kernels.interrupt cimport Interrupt
from .._kernels.vector cimport axpy, combine_rows, dot, multiply, rescale, row_dots
from .autoregression cimport Autoregression

cdef enum:
    SPAN = 32
    # The local variance is taken over so many innovations on each side.
    REACH = 12
    # From this many samples on, a run could be a true peak.
    NARROWEST_PEAK = 4

# The slow variance's share of the local one
cdef double CALM = 1 / 3.
# The log odds against each further sample of a click, and what those beyond NARROWEST_PEAK add
cdef double SAMPLE_PRICE = 1, LONG_PRICE = 6
# The heights' prior variance is at least this many times the signal's.
cdef double HEIGHT_VARIANCE = 4
# The squares of a click's jumps add up to this share of its height's square. Those of a
# Gaussian peak that is 3 samples wide at half its height do not.
cdef double SHARP = 0.72
# Its removal lowers the total variation by its height, less so many of the signal's usual
# slopes. That of a step does not. The test is waived if the click is DISTINCT times the
# innovations left.
cdef double N_SLOPES = 4, DISTINCT = 7


def local_precision(const double[::1] e, const double[::1] w):
    """Of each innovation, given its neighbours and the slow precision w."""
    cdef double[:, ::1] work = np.empty((2, len(e) + 2 * REACH))
    with nogil:
        _inflations(&e[0], &w[0], len(e), &work[0, 0], &work[1, 0])
    return np.divide(w, work[1, :len(e)])


cdef void _inflations(
    const double* e, const double* w, Py_ssize_t n, double* squares, double* out
) noexcept nogil:
    """The local variance over the slow one. `squares` gets e**2 * w, with REACH ones at each
    end. A running sum would lose the small terms after a huge one."""
    cdef Py_ssize_t t
    cdef double weights[2 * REACH + 1]
    for t in range(2 * REACH + 1):
        weights[t] = (1 - CALM) / (2 * REACH + 1)
    for t in range(REACH):
        squares[t] = squares[n + REACH + t] = 1
    for t in range(n):
        squares[REACH + t], out[t] = e[t] * e[t] * w[t], CALM
    combine_rows(squares, 2 * REACH + 1, n, 1, weights, 1, out, out)


@cython.final
cdef class ClickSearch:
    """Revises the estimate x of the samples y, its innovations e and the mask of the `clicks`,
    in place. w is the innovations' slow precision, and the signal has about unit variance."""

    cdef Autoregression model
    cdef const double[::1] y, w
    cdef double[::1] x, e, trial, work, squares
    cdef double[:, ::1] columns
    cdef unsigned char[::1] clicks
    cdef double start_price
    # The span, and the innovations that it reaches
    cdef Py_ssize_t first, n_columns, origin, n_rows
    cdef Py_ssize_t lengths[SPAN]
    cdef double covariance[SPAN][SPAN]
    # Row k is for the set of k samples on the path.
    cdef double heights[SPAN + 1][SPAN]
    cdef double prices[SPAN + 1]
    cdef double evidence[SPAN + 1]

    def __init__(self, Autoregression model, y, x, e, w, clicks, double rate):
        self.model, self.start_price = model, -log(rate)
        self.y, self.x, self.e, self.w, self.clicks = y, x, e, w, clicks.view(np.uint8)
        self.trial, self.work, self.squares = np.empty((3, SPAN + model.order + 4 * REACH))
        self.columns = np.empty((SPAN, model.order + 1))

    def revise(self, const Py_ssize_t[::1] suspects):
        """Decide anew the span around each of these samples, in their order."""
        cdef Interrupt interrupt = Interrupt()
        cdef Py_ssize_t i, j, size, n = len(self.x)
        cdef unsigned char[::1] is_done = np.zeros(n, np.uint8)
        with nogil:
            for i in range(len(suspects)):
                if is_done[suspects[i]]:
                    continue
                self._open(suspects[i])
                self._trace_path(self._invert())
                size = self._choose()
                self._spare_events(size)
                self._take(size)
                for j in range(SPAN // 4, self.n_columns - SPAN // 4):
                    is_done[self.first + j] = True
                interrupt.spend(SPAN * SPAN * (SPAN + self.model.order))

    cdef void _open(self, Py_ssize_t centre) noexcept nogil:
        """Put the span's samples back as they were given."""
        cdef Py_ssize_t j, t, n = len(self.x), stop = 0
        self.first = max(centre - SPAN // 2, 0)
        self.n_columns = min(centre + SPAN // 2, n) - self.first
        for j in range(self.n_columns):
            t = self.first + j
            self.lengths[j] = self.model.column(t, n, &self.columns[j, 0])
            stop = max(stop, t + self.lengths[j])
            if self.clicks[t]:
                axpy(self.y[t] - self.x[t], &self.columns[j, 0], &self.e[t], self.lengths[j])
                self.x[t], self.clicks[t] = self.y[t], False
        self.origin = max(self.first - REACH, 0)
        self.n_rows = min(stop + REACH, n) - self.origin

    cdef double _invert(self) noexcept nogil:
        """The posterior of the heights if the whole span is a click. Returns their prior
        variance."""
        cdef Py_ssize_t i, j, t, m = self.n_columns
        cdef double pulls[SPAN]
        cdef double prior = HEIGHT_VARIANCE
        for i in range(m):
            prior = max(prior, (self.x[self.first + i] - self.x[self.first]) ** 2 / 10)
        for i in range(m):
            t = self.first + i
            multiply(&self.columns[i, 0], &self.w[t], &self.work[0], self.lengths[i])
            pulls[i] = dot(&self.work[0], &self.e[t], self.lengths[i])
            for j in range(i + 1):
                self.covariance[i][j] = self.covariance[j][i] = dot(
                    &self.work[0], &self.columns[j, 0] + i - j,
                    max(min(self.lengths[j] - i + j, self.lengths[i]), 0),
                )
            self.covariance[i][i] = self.covariance[i][i] * (1 + 1e-12) + 1 / prior
        for i in range(m):
            _sweep(&self.covariance[0][0], m, i)
        row_dots(&self.covariance[0][0], m, m, SPAN, pulls, self.heights[m])
        return prior

    cdef void _trace_path(self, double prior) noexcept nogil:
        """Backward elimination: give back the sample that leaves the most evidence."""
        cdef Py_ssize_t size, j, n_starts, chosen = 0, m = self.n_columns
        cdef double variance, saving, gain, best
        cdef double* heights
        cdef bint is_free[SPAN + 2]
        for j in range(m + 2):
            is_free[j] = 0 < j <= m
        self.prices[m] = self.evidence[m] = 0
        for size in range(m, 0, -1):
            heights, best = self.heights[size], -INFINITY
            for j in range(m):
                if is_free[j + 1]:
                    variance = max(self.covariance[j][j], 1e-300)
                    saving = SAMPLE_PRICE + log(prior / variance) / 2
                    n_starts = 1 - is_free[j] - is_free[j + 2]
                    saving += n_starts * (self.start_price - SAMPLE_PRICE)
                    gain = saving - heights[j] * heights[j] / variance / 2
                    if gain > best:
                        best, chosen = gain, j
                        self.prices[size - 1] = self.prices[size] - saving
            self.evidence[size - 1], is_free[chosen + 1] = self.evidence[size] + best, False
            gain = heights[chosen] / self.covariance[chosen][chosen]
            for j in range(m):
                self.heights[size - 1][j] = is_free[j + 1] * (
                    heights[j] - gain * self.covariance[chosen][j]
                )
                if is_free[j + 1]:
                    axpy(-self.covariance[j][chosen] / self.covariance[chosen][chosen],
                         self.covariance[chosen], self.covariance[j], m)

    cdef Py_ssize_t _choose(self) noexcept nogil:
        """The size of the best set on the path, when true events may raise the variance."""
        cdef Py_ssize_t size, best = 0
        cdef double least = INFINITY, evidence = -INFINITY, cost
        for size in range(self.n_columns + 1):
            if self.evidence[size] <= evidence:
                continue
            evidence = self.evidence[size]
            self._remove(size)
            cost = self._cost() + self.prices[size] + self._surcharge(self.heights[size])
            if cost < least and (not size or self._is_click(
                self.heights[size], self.heights[best], size - best < NARROWEST_PEAK
            )):
                least, best = cost, size
        return best

    cdef void _spare_events(self, Py_ssize_t size) noexcept nogil:
        """Give back each run that does not look like a click on its own."""
        cdef double* heights = self.heights[size]
        cdef double others[SPAN]
        cdef Py_ssize_t start = 0, stop
        self._remove(size)
        for stop in range(self.n_columns + 1):
            if stop < self.n_columns and heights[stop]:
                continue
            if stop > start:
                memcpy(others, heights, sizeof(others))
                memset(others + start, 0, (stop - start) * sizeof(double))
                if not self._is_click(heights, others, False):
                    memcpy(heights, others, sizeof(others))
            start = stop + 1

    cdef bint _is_click(
        self, const double* more, const double* fewer, bint may_be_smooth
    ) noexcept nogil:
        """Whether what one set of heights removes beyond another could be a click. `trial` has
        the innovations that the first leaves."""
        cdef double last = 0, jumps = 0, height = 0, before = 0, after = 0, left = 0
        cdef double beyond, slope
        cdef Py_ssize_t j, t
        for j in range(self.n_columns + 1):
            t, beyond = self.first + j, self._at(more, j) - self._at(fewer, j)
            jumps += (beyond - last) ** 2
            height, last = max(height, fabs(beyond)), beyond
            if 0 < t < len(self.x):
                if beyond or self._at(more, j - 1) != self._at(fewer, j - 1):
                    left = max(left, fabs(self.trial[t - self.origin]))
                slope = self.x[t] - self.x[t - 1]
                before += fabs(slope - self._at(fewer, j) + self._at(fewer, j - 1))
                after += fabs(slope - self._at(more, j) + self._at(more, j - 1))
        if jumps < SHARP * height * height and not may_be_smooth:
            return False
        slope = after / self.n_columns
        return height > DISTINCT * left or before - after > height - N_SLOPES * slope

    cdef inline double _at(self, const double* heights, Py_ssize_t j) noexcept nogil:
        return heights[j] if 0 <= j < self.n_columns else 0

    cdef double _surcharge(self, const double* heights) noexcept nogil:
        cdef Py_ssize_t j, length = 0, beyond = 0
        for j in range(self.n_columns):
            length = length + 1 if heights[j] else 0
            beyond += length > NARROWEST_PEAK
        return LONG_PRICE * beyond

    cdef void _remove(self, Py_ssize_t size) noexcept nogil:
        """Put in `trial` the innovations that a set leaves."""
        cdef Py_ssize_t j
        memcpy(&self.trial[0], &self.e[self.origin], self.n_rows * sizeof(double))
        for j in range(self.n_columns):
            if self.heights[size][j]:
                axpy(-self.heights[size][j], &self.columns[j, 0],
                     &self.trial[self.first + j - self.origin], self.lengths[j])

    cdef void _take(self, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t j
        self._remove(size)
        memcpy(&self.e[self.origin], &self.trial[0], self.n_rows * sizeof(double))
        for j in range(self.n_columns):
            self.x[self.first + j] -= self.heights[size][j]
            self.clicks[self.first + j] = self.heights[size][j] != 0

    cdef double _cost(self) noexcept nogil:
        """The negative log likelihood of `trial`."""
        cdef Py_ssize_t t
        cdef double total = 0, product = 1
        _inflations(
            &self.trial[0], &self.w[self.origin], self.n_rows, &self.squares[0], &self.work[0]
        )
        for t in range(self.n_rows):
            product *= self.work[t]
            total += self.squares[REACH + t] / self.work[t]
            if not 1e-100 < product < 1e100:
                total, product = total + log(product), 1
        return (total + log(product)) / 2


cdef void _sweep(double* A, Py_ssize_t m, Py_ssize_t k) noexcept nogil:
    """A step of Gauss-Jordan elimination. One for each k inverts A in place."""
    cdef double* row = A + k * SPAN
    cdef double pivot = 1 / row[k], factor
    cdef Py_ssize_t i
    row[k] = 1
    rescale(pivot, row, row, m)
    for i in range(m):
        if i != k:
            factor, A[i * SPAN + k] = A[i * SPAN + k], 0
            axpy(-factor, row, A + i * SPAN, m)
