"""A signal as an autoregression whose taps change from block to block.

The innovations are ``e[t] = sum(taps[block of t, k] * x[t - k]) - offset``, or ``e = A @ x -
offsets`` with a banded A. Given their precisions w, unknown samples minimise ``sum(w * e**2)``
(Janssen, Veldhuis and Vries, 1986).
"""

cimport cython
from libc.math cimport log, sqrt
from libc.string cimport memcpy

import numpy as np

from .._kernels.interrupt cimport Interrupt
from .._kernels.vector cimport add_constant, axpy, dot, multiply, row_dots

# A frame spans so many blocks, and has so many samples for each tap.
cdef Py_ssize_t BLOCKS_A_FRAME = 4, SAMPLES_A_TAP = 8


@cython.final
cdef class Autoregression:
    """Fitted by the Yule-Walker equations, in a Hann window of `frame` samples around each
    block. White noise of the variance `floor` is assumed at least. Each block's order, up to
    `order`, minimises Akaike's criterion, whose mean for a sample is `criterion`. The samples
    before `first` get taps, but do not count in any fit."""

    def __init__(
        self, const double[::1] x, Py_ssize_t frame, Py_ssize_t order, double floor,
        Py_ssize_t first,
    ):
        cdef Py_ssize_t n = len(x), b, start, k
        self.frame = frame = min(frame, n - first)
        self.hop, self.order = frame // BLOCKS_A_FRAME, min(frame // SAMPLES_A_TAP, order)
        cdef Py_ssize_t n_blocks = (n - 1) // self.hop + 1
        self.taps = np.zeros((n_blocks, self.order + 1))
        self.offsets, self.orders = np.zeros(n_blocks), np.zeros(n_blocks, np.intp)
        hann = np.hanning(frame + 2)[1:frame + 1]
        cdef double[::1] window = hann / np.linalg.norm(hann)
        cdef double[::1] part = np.zeros(frame + self.order)
        cdef double[:, ::1] work = np.empty((3, self.order + 1))
        cdef double total = np.sum(window), count = 1 / np.sum(np.power(window, 4)), mean
        with nogil:
            for b in range(n_blocks):
                start = min(max(b * self.hop + (self.hop - frame) // 2, first), n - frame)
                mean = dot(&x[start], &window[0], frame) / total
                memcpy(&part[0], &x[start], frame * sizeof(double))
                add_constant(-mean, &part[0], frame)
                multiply(&part[0], &window[0], &part[0], frame)
                row_dots(&part[0], self.order + 1, frame, 1, &part[0], &work[0, 0])
                work[0, 0] = work[0, 0] * (1 + 1e-10) + floor
                self.criterion += self._choose_taps(b, &work[0, 0], count, &work[1, 0])
                for k in range(self.orders[b] + 1):
                    self.offsets[b] += mean * self.taps[b, k]
        self.criterion /= n_blocks

    cdef double _choose_taps(
        self, Py_ssize_t block, const double* lags, double count, double* work
    ) noexcept nogil:
        """Levinson's recursion. `work` holds the taps, and then the same in reverse."""
        cdef double* taps = work
        cdef double* mirrored = work + 2 * self.order + 1
        cdef double variance = lags[0], best = log(variance), reflection, criterion, old
        cdef Py_ssize_t m, k
        taps[0] = mirrored[0] = self.taps[block, 0] = 1
        for m in range(1, self.order + 1):
            reflection = -dot(mirrored, lags + 1, m) / variance
            mirrored -= 1
            taps[m] = mirrored[0] = 0
            for k in range(m + 1):
                old = taps[k]
                taps[k] += reflection * mirrored[k]
                mirrored[k] += reflection * old
            variance *= 1 - reflection * reflection
            criterion = log(variance) + 2 * m / count
            if criterion < best:
                best, self.orders[block] = criterion, m
                memcpy(&self.taps[block, 0], taps, (m + 1) * sizeof(double))
        return best

    cdef Py_ssize_t column(self, Py_ssize_t j, Py_ssize_t n, double* out) noexcept nogil:
        """Column j of A, from its diagonal down: order + 1 numbers. Returns how many of them
        may be other than zero in a signal of n samples."""
        cdef Py_ssize_t k = 0, block = j // self.hop, stop, length = 1
        while k <= self.order and j + k < n:
            stop = min((block + 1) * self.hop - j, self.order + 1, n - j)
            memcpy(out + k, &self.taps[block, k], (stop - k) * sizeof(double))
            if self.orders[block] >= k:
                length = min(stop, self.orders[block] + 1)
            k, block = stop, block + 1
        return length

    def innovations(self, const double[::1] x):
        cdef const double[::1] padded = np.pad(x, (self.order, 0), "edge")
        cdef const double[:, ::1] mirrored = np.fliplr(self.taps).copy()
        cdef double[::1] e = np.empty(len(x))
        cdef Py_ssize_t b, start, length, unused
        with nogil:
            for b in range(len(self.orders)):
                start, unused = b * self.hop, self.order - self.orders[b]
                length = min(self.hop, len(x) - start)
                row_dots(&padded[start + unused], length, self.orders[b] + 1, 1,
                         &mirrored[b, unused], &e[start])
                add_constant(-self.offsets[b], &e[start], length)
        return np.asarray(e)

    def left_out_errors(self, const double[::1] e, const double[::1] w):
        """Each sample's error of interpolation from all the others, in standard errors."""
        cdef Py_ssize_t n = len(e), b, start, length, taps, t
        cdef const double[::1] pulls = np.pad(np.multiply(e, w), (0, self.order))
        cdef double[::1] z = np.empty(n)
        cdef double energy
        with nogil:
            for b in range(len(self.orders)):
                start, taps = b * self.hop, self.orders[b] + 1
                length = min(self.hop, n - start)
                row_dots(&pulls[start], length, taps, 1, &self.taps[b, 0], &z[start])
                energy = dot(&self.taps[b, 0], &self.taps[b, 0], taps)
                for t in range(start, start + length):
                    z[t] /= sqrt(energy * w[t])
        return np.asarray(z)

    def interpolate(
        self, double[::1] x, double[::1] e, const double[::1] w,
        const Py_ssize_t[::1] unknown, const double[::1] stiffness, const double[::1] rest,
    ):
        """Move the samples at the sorted positions `unknown`, and e with them, to the minimum
        of ``sum(w * e**2) + sum(stiffness * (x[unknown] - rest)**2)``."""
        cdef Py_ssize_t n = len(x), m = len(unknown), i, k, first = 0, lag, width
        cdef Py_ssize_t[::1] lengths = np.empty(m, np.intp), firsts = np.empty(m, np.intp)
        # Row i of the Cholesky factor starts at column firsts[i], and only the last `order`
        # columns of A are needed at a time.
        cdef Py_ssize_t ring = self.order + 1
        cdef double[:, ::1] factor = np.empty((m, ring)), columns = np.empty((ring, ring))
        cdef double[::1] weighted = np.empty(ring), step = np.empty(m)
        cdef double* own
        cdef double* row
        cdef double entry, diagonal
        cdef Interrupt interrupt = Interrupt()
        with nogil:
            for i in range(m):
                own, row = &columns[i % ring, 0], &factor[i, 0]
                lengths[i] = self.column(unknown[i], n, own)
                multiply(own, &w[unknown[i]], &weighted[0], lengths[i])
                while first < i and unknown[first] + lengths[first] <= unknown[i]:
                    first += 1
                firsts[i], width = first, i - first
                for k in range(first, i):
                    lag = unknown[i] - unknown[k]
                    entry = dot(&columns[k % ring, lag], &weighted[0],
                                max(min(lengths[k] - lag, lengths[i]), 0))
                    entry -= dot(row, &factor[k, first - firsts[k]], k - first)
                    row[k - first] = entry / factor[k, k - firsts[k]]
                diagonal = dot(own, &weighted[0], lengths[i]) + stiffness[i]
                row[width] = sqrt(max(diagonal - dot(row, row, width), 0) + 1e-12 * diagonal)
                entry = stiffness[i] * (rest[i] - x[unknown[i]])
                entry -= dot(&weighted[0], &e[unknown[i]], lengths[i])
                step[i] = (entry - dot(row, &step[first], width)) / row[width]
                interrupt.spend(width * ring)
            for i in range(m - 1, -1, -1):
                step[i] /= factor[i, i - firsts[i]]
                axpy(-step[i], &factor[i, 0], &step[firsts[i]], i - firsts[i])
                x[unknown[i]] += step[i]
                self.column(unknown[i], n, &weighted[0])
                axpy(step[i], &weighted[0], &e[unknown[i]], lengths[i])
