"""Predicts each pixel from the other pixels of the patches that hold it.

A patch is coded by weighted ridge regression. Each atom's penalty is the inverse of its
power in the current estimate of the image, which is the reweighting step for a log
penalty. With `prior` the sum of `power * outer(atom, atom)` over the atoms,

    K = prior + diag(noise)
    prediction = y - solve(K, y) / diag(inv(K))
    variance = 1 / diag(inv(K)) - noise

are the leave-one-out predictions of all the patch's pixels, from one factorisation.
"""

import numpy as np
from scipy.fft import dct

cimport cython
from libc.math cimport fmax, sqrt
from libc.string cimport memcpy, memset

from .._kernels.interrupt cimport Interrupt
from .._kernels.vector cimport (
    axpy,
    combine_rows,
    cross_product,
    dot,
    multiply,
    rescale,
    row_dots,
)

from .._kernels.memory import aligned_copy

cdef enum:
    SIDE = 8
    PIXELS = SIDE * SIDE
    # The plane waves are measured on the patch and a rim around it.
    RIM = 3
    WINDOW = SIDE + 2 * RIM
    # Zeros between the window's rows keep a shifted copy from wrapping round.
    PITCH = WINDOW + SIDE
    LAGS = 2 * SIDE - 1
    # The triangular factors are worked in halves, which keeps the vector loops full.
    HALF = PIXELS // 2

PATCH_SIDE = SIDE
# The share of a cosine's power that also goes to each neighbouring frequency.
cdef double SPILL = 0.15
# The least power of an atom, for an image whose contrast is about 1.
cdef double LEAST_POWER = 1e-6


def predict_pixels(values, noise, estimate, doubt, guides, tops, lefts):
    """The mean and variance of each pixel given the others, and the patches' scatter.

    `values` are observed with the variances `noise`. `estimate`, whose errors have the
    variances `doubt`, sets the penalties. Each image in `guides` adds its own patch as
    an atom. The patches start at `tops` x `lefts` and must cover the image.
    """
    sums = np.zeros((4, *values.shape))
    PatchCoder(estimate, doubt, guides).add_predictions(
        values, noise, tops, lefts, sums
    )
    mean, variance, square = sums[1:] / sums[0]
    return mean, variance, np.maximum(square - mean**2, 0)


@cython.final
cdef class PatchCoder:
    cdef const double[:, ::1] padded, doubt
    cdef const double[:, :, ::1] guides
    cdef const double[:, ::1] cosines_t, pairs, spill, window, taper
    cdef const double[:, :, ::1] pairs_by_row
    cdef const double[::1] decay
    cdef double[:, ::1] K, inverse
    cdef double[PIXELS] prediction, variance

    def __init__(self, estimate, doubt, guides):
        self.padded = np.pad(estimate, RIM, mode="reflect")
        self.doubt, self.guides = doubt, guides
        cosines = np.ascontiguousarray(dct(np.eye(SIDE), norm="ortho", axis=0))
        pairs = np.einsum("ui,uk->uik", cosines, cosines)
        self.cosines_t = cosines.T.copy()
        self.pairs = pairs.reshape(SIDE, PIXELS)
        self.pairs_by_row = pairs.swapaxes(0, 1).copy()
        spill = np.eye(SIDE) + SPILL * (np.eye(SIDE, k=1) + np.eye(SIDE, k=-1))
        spill /= spill.sum(axis=1, keepdims=True)
        self.spill = np.kron(spill, spill)
        # What the estimate has missed is given the falling spectrum of a photograph.
        decay = 1 / (1 + np.square(np.indices((SIDE, SIDE))).sum(axis=0).ravel())
        self.decay = decay / np.exp(np.log(decay).mean())
        self.window, self.taper = sine_window(WINDOW), sine_window(SIDE)
        self.K, self.inverse = aligned_copy(np.zeros((2, PIXELS, PIXELS)))

    def add_predictions(
        self,
        const double[:, ::1] values,
        const double[:, ::1] noise,
        const Py_ssize_t[::1] tops,
        const Py_ssize_t[::1] lefts,
        double[:, :, ::1] sums,
    ):
        cdef Interrupt interrupt = Interrupt()
        cdef Py_ssize_t row, column, top, left, width = values.shape[1]
        cdef double[PIXELS] y, patch_noise
        cdef double level
        with nogil:
            for row in range(tops.shape[0]):
                for column in range(lefts.shape[0]):
                    top, left = tops[row], lefts[column]
                    level = self.set_cosine_prior(top, left)
                    self.add_plane_waves(top, left)
                    self.add_guides(top, left)
                    gather(&values[top, left], width, y)
                    gather(&noise[top, left], width, patch_noise)
                    self.leave_one_out(y, patch_noise, level)
                    self.accumulate(sums, top, left)
                    interrupt.spend(PIXELS * PIXELS * PIXELS)

    cdef double set_cosine_prior(self, Py_ssize_t top, Py_ssize_t left) noexcept nogil:
        """Set K from the DCT atoms, and return the estimate's mean on the patch."""
        cdef double[PIXELS] patch, work, power
        cdef double[SIDE * PIXELS] half_done, band
        cdef double level, energy, missed
        cdef Py_ssize_t i, j, k
        gather(&self.doubt[top, left], self.doubt.shape[1], work)
        missed = centre(work)
        gather(&self.padded[top + RIM, left + RIM], self.padded.shape[1], patch)
        level = centre(patch)
        energy = dot(patch, patch, PIXELS)
        # power = spill @ (cosines @ patch.T @ cosines.T).ravel() ** 2
        cross_product(patch, &self.cosines_t[0, 0], work, SIDE, SIDE, SIDE)
        cross_product(&self.cosines_t[0, 0], work, patch, SIDE, SIDE, SIDE)
        multiply(patch, patch, work, PIXELS)
        row_dots(&self.spill[0, 0], PIXELS, PIXELS, PIXELS, work, power)
        # Cosines and plane waves each account for half of the patch. The floor grows
        # with the energy so that K stays well conditioned at any contrast.
        rescale(0.5, power, power, PIXELS)
        axpy(missed + LEAST_POWER + 1e-9 * energy, &self.decay[0], power, PIXELS)
        power[0] += energy + 100 * LEAST_POWER
        # The atoms are separable: K[ij, km] = (pairs.T @ power.T @ pairs)[ik, jm]
        cross_product(power, &self.pairs[0, 0], half_done, SIDE, SIDE, PIXELS)
        for i in range(SIDE):
            cross_product(
                &self.pairs_by_row[i, 0, 0], half_done, band, SIDE, SIDE, PIXELS
            )
            for j in range(SIDE):
                for k in range(SIDE):
                    memcpy(
                        &self.K[i * SIDE + j, k * SIDE],
                        &band[k * PIXELS + j * SIDE],
                        SIDE * sizeof(double),
                    )
        return level

    cdef void add_plane_waves(self, Py_ssize_t top, Py_ssize_t left) noexcept nogil:
        """Add waves of every direction, which follow the slanted edges a DCT cannot.

        Their sum, weighted by the periodogram, is the window's autocorrelation.
        """
        cdef double[(WINDOW + 1) * PITCH] padded_rows
        cdef double[LAGS * LAGS] correlation
        cdef double* rows = &padded_rows[SIDE]
        cdef const double* window = &self.window[0, 0]
        cdef double level = 0, total = 0, value
        cdef double share = 0.5 / dot(window, window, WINDOW * WINDOW)
        cdef Py_ssize_t i, j, k, m, origin = LAGS * LAGS // 2
        for i in range(WINDOW):
            for j in range(WINDOW):
                level += self.window[i, j] * self.padded[top + i, left + j]
                total += self.window[i, j]
        level /= total
        memset(padded_rows, 0, sizeof(padded_rows))
        for i in range(WINDOW):
            for j in range(WINDOW):
                value = self.padded[top + i, left + j] - level
                rows[i * PITCH + j] = self.window[i, j] * value
        for i in range(SIDE):
            for j in range(1 - SIDE, SIDE):
                value = share * dot(rows, rows + i * PITCH + j, (WINDOW - i) * PITCH)
                correlation[origin + i * LAGS + j] = value
                correlation[origin - i * LAGS - j] = value
        cdef double* K = &self.K[0, 0]
        for i in range(SIDE):
            for j in range(SIDE):
                for k in range(SIDE):
                    for m in range(SIDE):
                        K[m] += correlation[origin + (k - i) * LAGS + m - j]
                    K += SIDE

    cdef void add_guides(self, Py_ssize_t top, Py_ssize_t left) noexcept nogil:
        cdef double[PIXELS] atom
        cdef Py_ssize_t guide, i
        for guide in range(self.guides.shape[0]):
            gather(&self.guides[guide, top, left], self.guides.shape[2], atom)
            centre(atom)
            for i in range(PIXELS):
                axpy(atom[i], atom, &self.K[i, 0], PIXELS)

    cdef void leave_one_out(
        self, double* y, const double* noise, double level
    ) noexcept nogil:
        cdef double* inverse = &self.inverse[0, 0]
        cdef double* squares = &self.K[0, 0]
        cdef double[PIXELS] work, solution, diagonal
        cdef Py_ssize_t i
        for i in range(PIXELS):
            y[i] -= level
            self.K[i, i] += noise[i]
        invert_cholesky(&self.K[0, 0], inverse)
        # solution = inverse.T @ inverse @ y
        row_dots(inverse, PIXELS, PIXELS, PIXELS, y, work)
        combine_rows(inverse, PIXELS, PIXELS, PIXELS, work, 1, NULL, solution)
        # diagonal = (inverse**2).sum(axis=0), worked in the spent K
        multiply(inverse, inverse, squares, PIXELS * PIXELS)
        for i in range(PIXELS):
            work[i] = 1
        combine_rows(squares, PIXELS, PIXELS, PIXELS, work, 1, NULL, diagonal)
        for i in range(PIXELS):
            self.prediction[i] = level + y[i] - solution[i] / diagonal[i]
            self.variance[i] = fmax(1 / diagonal[i] - noise[i], 1e-3 * LEAST_POWER)

    cdef void accumulate(
        self, double[:, :, ::1] sums, Py_ssize_t top, Py_ssize_t left
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double weight, prediction
        for i in range(SIDE):
            for j in range(SIDE):
                weight = self.taper[i, j] / self.variance[i * SIDE + j]
                prediction = self.prediction[i * SIDE + j]
                sums[0, top + i, left + j] += weight
                sums[1, top + i, left + j] += weight * prediction
                sums[2, top + i, left + j] += self.taper[i, j]
                sums[3, top + i, left + j] += weight * prediction * prediction


cdef object sine_window(Py_ssize_t side):
    arch = np.sin(np.pi * (np.arange(side) + 0.5) / side)
    return np.outer(arch, arch)


cdef inline void gather(
    const double* corner, Py_ssize_t width, double* patch
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(SIDE):
        for j in range(SIDE):
            patch[i * SIDE + j] = corner[i * width + j]


cdef inline double centre(double* patch) noexcept nogil:
    """Subtract the mean and return it."""
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(PIXELS):
        total += patch[i]
    for i in range(PIXELS):
        patch[i] -= total / PIXELS
    return total / PIXELS


cdef void invert_cholesky(double* K, double* inverse) noexcept nogil:
    """inverse = inv(cholesky(K)), whose upper triangle must come in as zeros.

    The upper triangle of K becomes the transposed factor.
    """
    cdef double[PIXELS] above
    cdef double* row
    cdef double pivot
    cdef Py_ssize_t j, k, start
    for j in range(PIXELS):
        for k in range(j):
            above[k] = K[k * PIXELS + j]
        start = HALF if j >= HALF else 0
        row = K + j * PIXELS + start
        combine_rows(K + start, j, PIXELS - start, PIXELS, above, -1, row, row)
        pivot = 1 / sqrt(K[j * PIXELS + j])
        rescale(pivot, row, row, PIXELS - start)
        row = inverse + j * PIXELS
        combine_rows(inverse, j, HALF, PIXELS, above, -pivot, NULL, row)
        if start:
            combine_rows(
                inverse + HALF * PIXELS + HALF, j - HALF, HALF, PIXELS,
                &above[HALF], -pivot, NULL, row + HALF,
            )
        row[j] = pivot
