"""Gathers patches that look alike, and shrinks each group towards a low rank.

With a group's patches as the rows of Y, less their mean, and the same rows of an earlier
estimate (the pilot) in P, the group becomes

    Y - gain * noise * solve(P @ P.T + ridge * noise * I, Y)

where `noise` is the expected energy of a patch's noise. At `gain == ridge` this is the
reweighted ridge step for the Cauchy penalty on the singular values,
sum(log(ridge * noise + s**2)), and it needs no singular value decomposition.
"""

import numpy as np

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t

from ..._kernels.interrupt cimport Interrupt


cdef extern from "patch_groups.h" nogil:
    enum: MOST_SIDE, MOST_PATCHES, MOST_FLANES, SEARCH_SPAN

    ctypedef struct shrinking_job:
        const float *values
        const float *pilot
        const float *variance
        ptrdiff_t width
        int side, size
        float ridge, gain
        float *sums
        float *corner_weights

    void nearest_patches "SIMD(nearest_patches)"(
        const float* plane, ptrdiff_t width, int side, ptrdiff_t reference, ptrdiff_t first,
        int n_rows, int n_columns, const float* penalties, int size, int32_t* group)
    void shrink_group "SIMD(shrink_group)"(const shrinking_job* job, const int32_t* group)


def find_groups(plane, tops, lefts, int side, int size, int reach, double penalty):
    """For each patch at `tops` x `lefts`, the flat indices of its `size` nearest ones.

    They lie within `reach` pixels of it along each axis, and `penalty` times their
    distance in the image is added to the squared difference. The patch itself is always
    among them. In a small image the last indices may be -1.
    """
    check_shapes(side, size)
    if not 0 <= 2 * reach < SEARCH_SPAN:
        raise ValueError(f"A reach of {reach} is beyond the search.")
    distances = np.hypot(*np.ogrid[-reach : reach + 1, -reach : 2 * SEARCH_SPAN - reach])
    # The least float sets the patch apart from its exact copies.
    cdef const float[:, ::1] penalties = np.float32((penalty + 1e-30) * distances)
    cdef const float[::1] pixels = with_room(plane)
    cdef const Py_ssize_t[::1] rows = tops, columns = lefts
    result = np.empty((len(tops), len(lefts), size), np.int32)
    cdef int32_t[:, :, ::1] groups = result
    cdef Py_ssize_t height = plane.shape[0], width = plane.shape[1], i, j, up, back
    cdef Interrupt interrupt = Interrupt()
    with nogil:
        for i in range(rows.shape[0]):
            up = min(rows[i], reach)
            for j in range(columns.shape[0]):
                back = min(columns[j], reach)
                nearest_patches(
                    &pixels[0], width, side, rows[i] * width + columns[j],
                    (rows[i] - up) * width + columns[j] - back,
                    up + 1 + min(height - side - rows[i], reach),
                    back + 1 + min(width - side - columns[j], reach),
                    &penalties[reach - up, reach - back], size, &groups[i, j, 0],
                )
                interrupt.spend(SEARCH_SPAN * reach * side * side)
    return result.reshape(-1, size)


def shrink_groups(
    values, pilot, variance, const int32_t[:, ::1] groups, int side, double ridge,
    double gain,
):
    """The weighted mean, at each pixel, of the shrunken patches that hold it.

    `variance` is that of the noise about each pixel. A `pilot` of None means `values`.
    """
    check_shapes(side, groups.shape[1])
    cdef const float[::1] noisy = with_room(values), noise = with_room(variance)
    cdef const float[::1] guess = noisy if pilot is None else with_room(pilot)
    totals = np.zeros((2, noisy.shape[0]), np.float32)
    cdef float[:, ::1] sums = totals
    cdef Py_ssize_t width = values.shape[1], i
    cdef shrinking_job job = shrinking_job(
        &noisy[0], &guess[0], &noise[side // 2 * (width + 1)], width, side,
        groups.shape[1], ridge, gain, &sums[0, 0], &sums[1, 0],
    )
    cdef Interrupt interrupt = Interrupt()
    with nogil:
        for i in range(groups.shape[0]):
            shrink_group(&job, &groups[i, 0])
            interrupt.spend(job.size * job.size * side * side)
    weighted, weights = totals[:, : values.size].reshape(2, *values.shape)
    for lines in (weights, weights.T):
        corners = lines.copy("K")
        for shift in range(1, side):
            lines[shift:] += corners[:-shift]
    return weighted / weights


cdef check_shapes(int side, int size):
    if side > MOST_SIDE or size > MOST_PATCHES or size % MOST_FLANES:
        raise ValueError(f"The kernel cannot hold {size} patches of side {side}.")


cdef object with_room(plane):
    """Flat, with zeros behind it for the vectors that run past the last row."""
    flat = np.zeros(plane.size + SEARCH_SPAN, np.float32)
    flat[: plane.size].reshape(plane.shape)[...] = plane
    return flat
