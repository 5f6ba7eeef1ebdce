"""Loops over the pixels of one plane: ranks, likelihoods and neighbourhoods."""

import numpy as np

from libc.stddef cimport ptrdiff_t


cdef extern from "pixels.h" nogil:
    enum: MOST_FLANES, MOST_RANK

    void ranked "SIMD(ranked)"(
        const float* plane, const ptrdiff_t* offsets, ptrdiff_t n_offsets, int rank,
        float* out, ptrdiff_t n)
    void add_normal "SIMD(add_normal)"(
        const float* error, const float* variance, const float* outward,
        const float* beyond, float multiple, float noise, float probability,
        float* likelihood, float* kept, ptrdiff_t n)


def rank_filter(plane, footprint, int rank, mode):
    """As scipy.ndimage's, in float32. `mode` is one of numpy.pad's."""
    if not 0 <= rank <= MOST_RANK:
        raise ValueError(f"The rank {rank} is beyond the kernel.")
    padded = np.pad(np.float32(plane), [(side // 2,) for side in footprint.shape], mode)
    height, width = plane.shape
    rows, columns = np.nonzero(footprint)
    cdef const Py_ssize_t[::1] offsets = rows * padded.shape[1] + columns
    cdef Py_ssize_t count = (height - 1) * padded.shape[1] + width
    cdef const float[::1] pixels = np.append(padded, np.zeros(MOST_FLANES, np.float32))
    result = np.empty(pixels.shape[0], np.float32)
    cdef float[::1] out = result
    with nogil:
        ranked(
            &pixels[0], <const ptrdiff_t*> &offsets[0], offsets.shape[0], rank, &out[0], count
        )
    return result[: padded.size].reshape(padded.shape)[:height, :width]


def normal_likelihoods(error, variance, outward, beyond, noises, error_widths):
    """For each variance in `noises`, each error's likelihood, and that times its gain.

    `error_widths` lists multiples of `variance` with their probabilities. add_normal in
    pixels.h explains the rest.
    """
    cdef Py_ssize_t count = error.size, length = count + MOST_FLANES, k
    stacked = np.ones((4, length), np.float32)
    for row, plane in zip(stacked, (error, variance, outward, beyond)):
        row[:count] = plane.ravel()
    result = np.zeros((2, len(noises), length), np.float32)
    cdef const float[:, ::1] planes = stacked
    cdef float[:, :, ::1] sums = result
    cdef float noise, multiple, probability
    for k, noise in enumerate(noises):
        for multiple, probability in error_widths:
            with nogil:
                add_normal(
                    &planes[0, 0], &planes[1, 0], &planes[2, 0], &planes[3, 0], multiple,
                    noise, probability, &sums[0, k, 0], &sums[1, k, 0], count,
                )
    return result[:, :, :count].reshape(2, len(noises), *error.shape)


def neighbours_above(values, bounds):
    """A byte for each pixel, with a bit for each neighbour whose value exceeds its bound.

    The bits go clockwise from the top left. Also returns the greatest neighbour.
    """
    # np.pad would take longer than the rest, on the small tiles that the noise is learnt on.
    framed = np.full((values.shape[0] + 2, values.shape[1] + 2), -np.inf, np.float32)
    framed[1:len(framed) - 1, 1:framed.shape[1] - 1] = values
    cdef const float[:, ::1] padded = framed
    cdef const float[:, ::1] limits = np.ascontiguousarray(bounds, np.float32)
    patterns, greatest = np.empty(values.shape, np.int32), np.empty(values.shape, "f")
    cdef int[:, ::1] bits = patterns
    cdef float[:, ::1] most = greatest
    cdef Py_ssize_t i, j, k, pitch = padded.shape[1], width = limits.shape[1]
    cdef Py_ssize_t[8] ring = [
        0, 1, 2, pitch + 2, 2 * pitch + 2, 2 * pitch + 1, 2 * pitch, pitch
    ]
    cdef const float* row
    cdef const float* limit
    cdef int* pattern
    cdef float* top
    with nogil:
        for i in range(limits.shape[0]):
            limit, pattern, top = &limits[i, 0], &bits[i, 0], &most[i, 0]
            for j in range(width):
                pattern[j], top[j] = 0, padded[i, j]
            for k in range(8):
                row = &padded[i, 0] + ring[k]
                for j in range(width):
                    pattern[j] |= <int> (row[j] > limit[j]) << <int> k
                    top[j] = max(top[j], row[j])
    return patterns, greatest
