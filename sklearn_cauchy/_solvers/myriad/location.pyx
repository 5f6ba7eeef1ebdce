"""The weighted myriad of each row of a matrix."""

import numpy as np

from cython cimport floating
from libc.math cimport fabs, sqrt

from ..._kernels.interrupt cimport Interrupt
from .search cimport MyriadSearch

# Minima are told apart to this much cost a sample, which is just above its rounding.
cdef double SEARCH_TOL = 1e-11
# The first local minimum only gives the search a cost to beat.
cdef double FIRST_TOL = 1e-3


def row_myriads(const floating[:, :] samples, const double[:, :] weights, double gamma):
    """Every row has a positive weight, and gamma may be 0 or infinite."""
    cdef MyriadSearch search = MyriadSearch(samples.shape[1], Interrupt())
    cdef double[::1] out = np.empty(samples.shape[0])
    cdef Py_ssize_t row, i, n
    cdef double unit, heaviest, width
    with nogil:
        for row in range(samples.shape[0]):
            n, unit, heaviest = 0, 1, 0
            for i in range(samples.shape[1]):
                if weights[row, i] > 0:
                    search.z[n], search.slope[n] = samples[row, i], sqrt(weights[row, i])
                    heaviest = max(heaviest, search.slope[n])
                    if fabs(search.z[n]) > 1e306:
                        unit = 64  # so that differences cannot overflow
                    n += 1
            for i in range(n):
                search.z[i] /= unit
                search.slope[i] /= heaviest
            search.load(n, search.z[0])
            width = gamma / unit / heaviest
            search.interrupt.spend(20.0 * n)
            if search.lowest == search.highest:
                search.best = search.lowest
            elif gamma == 0:
                with gil:
                    find_mode(search)
            else:
                find_minimum(search, width)
            out[row] = unit * search.best
    return out.base


cdef int set_width(MyriadSearch search, double width) except -1 nogil:
    cdef Py_ssize_t i
    # Wider than this, the minimum is the weighted mean to the last digit.
    width = max(min(width, 1e9 * (search.highest - search.lowest), 1e307), 1e-307)
    for i in range(search.n):
        search.slope[i] /= width
    search.load(search.n, search.z[0])
    return 0


cdef int find_minimum(MyriadSearch search, double width) except -1 nogil:
    set_width(search, width)
    search.best = search.z[0]
    # If no sample is as far as its own width from another, the cost is convex.
    if search.steepest * (search.highest - search.lowest) >= 0.5:
        search.best = search.polish(search.best, FIRST_TOL)
        search.best_cost = search.cost(search.best)
        search.search(search.best, SEARCH_TOL * search.n)
    search.best = search.polish(search.best, 0)
    return 0


cdef int find_mode(MyriadSearch search) except -1:
    """The limit at gamma = 0: among the most repeated samples, the one nearest the rest."""
    values, counts = np.unique(search.z[:search.n], return_counts=True)
    cdef double[::1] modes = values[counts == counts.max()]
    cdef double width = 1e-12 * np.diff(values).min() * np.min(search.slope[:search.n])
    cdef double mode, cost
    if len(modes) == search.n:
        find_minimum(search, width)
        search.best = values[np.abs(values - search.best).argmin()]
        return 0
    set_width(search, width)
    search.best_cost = np.inf
    for mode in modes:
        search.interrupt.spend(8.0 * search.n)
        cost = search.cost(mode)
        if cost < search.best_cost:
            search.best, search.best_cost = mode, cost
    return 0
