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

from libc.stddef cimport ptrdiff_t

from ..._kernels.interrupt cimport Interrupt

from ..._kernels.memory import aligned_empty


cdef extern from "patch_prediction.h" nogil:
    enum: SIDE, PIXELS, RIM, WINDOW, COVARIANCE_FLOATS

    ctypedef struct prediction_job:
        const float *values
        const float *noise
        const float *estimate
        const float *doubt
        const float *guides
        ptrdiff_t n_guides, width, size
        const float *cosines
        const float *decay
        const float *window
        const float *taper
        float *covariance
        float *sums

    void predict_patches "SIMD(predict_patches)"(
        const prediction_job* job, const ptrdiff_t* starts, ptrdiff_t count)

cdef enum:
    # Patches between two looks for Ctrl-C
    BATCH = 256


cdef object sine_window(Py_ssize_t side):
    arch = np.sin(np.pi * (np.arange(side) + 0.5) / side)
    return np.outer(arch, arch).ravel().astype(np.float32)


cdef object falling_spectrum():
    """What the estimate has missed is given the spectrum of a photograph."""
    decay = 1 / (1 + np.square(np.indices((SIDE, SIDE))).sum(axis=0).ravel())
    return (decay / np.exp(np.log(decay).mean())).astype(np.float32)


PATCH_SIDE = SIDE
cdef const float[::1] COSINES = dct(np.eye(SIDE, dtype="f"), norm="ortho", axis=0).ravel()
cdef const float[::1] DECAY = falling_spectrum()
cdef const float[::1] WIDE_WINDOW = sine_window(WINDOW), TAPER = sine_window(SIDE)


def predict_pixels(values, noise, estimate, doubt, guides, tops, lefts):
    """The mean and variance of each pixel given the others, and the patches' scatter.

    `values` are observed with the variances `noise`. `estimate`, whose errors have the
    variances `doubt`, sets the penalties. Each image in `guides` adds its own patch as
    an atom. The patches start at `zip(tops, lefts)`. A pixel in none has variance 0.
    """
    stacked = np.array([values, noise, estimate, doubt, *guides], np.float32)
    padded = np.pad(stacked, ((0, 0), (RIM, RIM), (RIM, RIM)), mode="reflect")
    totals = np.zeros((4, *padded.shape[1:]), np.float32)
    cdef const float[:, :, ::1] planes = padded
    cdef float[:, :, ::1] sums = totals
    cdef float[::1] covariance = aligned_empty(COVARIANCE_FLOATS, dtype=np.float32)
    cdef Py_ssize_t width = planes.shape[2], size = planes.shape[1] * width, batch = 0
    cdef const Py_ssize_t[::1] starts = (tops + RIM) * width + lefts + RIM
    cdef const float* first = &planes[0, 0, 0]
    cdef prediction_job job = prediction_job(
        first, first + size, first + 2 * size, first + 3 * size, first + 4 * size,
        len(guides), width, size, &COSINES[0], &DECAY[0], &WIDE_WINDOW[0], &TAPER[0],
        &covariance[0], &sums[0, 0, 0],
    )
    cdef Interrupt interrupt = Interrupt()
    with nogil:
        while batch < starts.shape[0]:
            predict_patches(
                &job, <const ptrdiff_t*> &starts[batch], min(BATCH, starts.shape[0] - batch)
            )
            batch += BATCH
            interrupt.spend(BATCH * PIXELS * PIXELS * SIDE)
    totals = totals[:, RIM:-RIM, RIM:-RIM]
    departure, variance, square = totals[1:] / np.maximum(totals[0], 1e-30)
    return stacked[2] + departure, variance, np.maximum(square - departure**2, 0)
