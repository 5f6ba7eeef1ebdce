"""Looks for the columns that all targets share, in the batch engine.

This is the search of ``_core/recovery.pyx`` with one choice for all lanes: a column's gain and
its worth are summed over the targets, each in units of its own scale.
"""

import numpy as np

from libc.math cimport log, sqrt

from ..._core.bundle cimport Bundle
from ..._kernels.lanes cimport MOST_LANES, lane_kernels
from ..._kernels.selection cimport top_indices
from ..._objective.loss cimport named_loss

cdef enum:  # as in recovery.pyx
    N_AT_ONCE = 3
    SPARE_ROUNDS = 4
    SEARCH_TOL = 3
    SEARCH_PASSES = 4
# A column is strong from this many times what noise gives the best of all.
cdef double STRONG = 3
# In single precision, for a typical |y| of 1
cdef double FARTHEST = 1e9, LEAST_SCALE = 1e-4


def clear_shared_support(tiles, values, Py_ssize_t size, bint centred):
    """So many columns and the rows' weights, if all are strong; else None. `values` has a
    target in each row."""
    cdef Py_ssize_t n_targets = len(values), p = len(tiles.columns), first, slot, j, _, place
    cdef int lane, lanes = lane_kernels(False).lanes
    cdef const double[:, ::1] y = np.clip(values, -FARTHEST, FARTHEST, order="C")
    cdef double[::1] merits = np.empty(p), row = np.empty(p)
    cdef double[::1] worth = np.empty(size + N_AT_ONCE + centred)
    cdef double energies[MOST_LANES]
    cdef Py_ssize_t best[N_AT_ONCE]
    cdef double chance = n_targets + 2 * sqrt(n_targets * log(p)) + 2 * log(p)
    cdef Bundle bundle, lead
    bundles = []
    for first in range(0, n_targets, lanes):
        bundle = Bundle(tiles, worth.shape[0], named_loss("cauchy", None), True)
        bundle.clear()
        bundle.is_rough = True
        for lane in range(min(lanes, n_targets - first)):
            bundle.take(lane, &y[first + lane, 0], NULL, NULL)
            bundle.floor[lane] = LEAST_SCALE
            if centred:
                bundle.add(lane, p)
        bundle.rescale()
        bundle.weigh()
        bundles.append(bundle)
    lead = bundles[0]
    for _ in range(size // N_AT_ONCE + SPARE_ROUNDS + 1):
        merits[:] = 0
        for bundle in bundles:
            bundle.scan()
            bundle.kernels.dots(bundle.arrays.psi, bundle.arrays.psi, bundle.n, energies)
            for lane in range(lanes):
                bundle.kernels.get(bundle.products, lane, &row[0], p)
                for j in range(p if bundle.on[lane] else 0):
                    merits[j] += row[j] * row[j] / (energies[lane] + LEAST_SCALE ** 2)
        count = top_indices(&merits[0], p, N_AT_ONCE, True, best)
        worth[:] = 0
        for bundle in bundles:
            for lane in range(lanes):
                for place in range(count if bundle.on[lane] else 0):
                    bundle.add(lane, best[place])
            bundle.refit(SEARCH_TOL, SEARCH_PASSES)
            bundle.find_worth()
            for slot in range(bundle.arrays.k):
                for lane in range(lanes):
                    worth[slot] += bundle.on[lane] * bundle.worth[slot, lane] / (
                        max(bundle.scale[lane], LEAST_SCALE) ** 2
                    )
        used = [slot for slot in range(centred, lead.arrays.k) if lead.members[slot, 0] >= 0]
        used.sort(key=worth.base.__getitem__, reverse=True)
        # The fit must hold still: all that was just added goes again.
        is_settled = len(used) > size and all([
            (lead.members[slot, 0] in [best[place] for place in range(count)])
            for slot in used[size:]
        ]) and len(used) - size == count
        for bundle in bundles:
            for slot in used[size:]:
                for lane in range(lanes):
                    if bundle.on[lane]:
                        bundle.drop(lane, slot)
            bundle.weigh()
        if is_settled:
            if worth[used[size - 1]] > STRONG * max(chance, worth[used[size]]):
                return [lead.members[slot, 0] for slot in used[:size]], weights_of(bundles)
            break
    return None


cdef weights_of(list bundles):
    cdef Bundle bundle
    cdef double[::1] row
    weights = []
    for bundle in bundles:
        for lane in range(bundle.lanes):
            if bundle.on[lane]:
                row = np.empty(bundle.n)
                bundle.kernels.get(bundle.arrays.weight, lane, &row[0], bundle.n)
                weights.append(row.base)
    return np.array(weights)
