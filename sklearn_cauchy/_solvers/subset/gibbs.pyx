"""One Gibbs sweep over the support, with the coefficients and the noise's scale integrated out.

The support is a row of slots, each empty or holding a column. A step draws one slot's content
given the others, among all columns at once, so that a column can give way to its twin. Under
the weights W, the ridge d and a support S with M = X_S' W X_S + d I, column j has

    a_j = x_j' W x_j - x_j' W X_S T_j,    T = inv(M) X_S' W X,
    c_j = x_j' W r,                       r = y - X_S coef,

and to add it multiplies the marginal likelihood by

    (1 + a_j / d)^(-1/2) (1 - c_j^2 / ((a_j + d) R))^(-n/2),    R = r' W r + d |coef|^2.

To take a column out changes a, c and R by one row of T, so a step costs one pass over them.
"""

import numpy as np

cimport cython
from libc.math cimport exp

from ..._design.design cimport Design
from ..._kernels.interrupt cimport Interrupt
from ..._kernels.vector cimport axpy, dot, rescale

from ..._kernels.memory import padded

cdef extern from "gibbs.h" nogil:
    double column_gains "SIMD(column_gains)"(
        const double* a, const double* c, const double* t, const double* is_open,
        double share, double pull, double ridge, double* inverses, double* gains, Py_ssize_t p)
    double column_odds "SIMD(column_odds)"(
        double* gains, const double* inverses, double squares, double left, double least,
        double count, double ridge, Py_ssize_t p)

# A column is passed over if it is at most exp(-this) times as likely as the best choice.
cdef double NEGLIGIBLE = 18
# A sweep has room for twice the columns that it starts with, and this many more.
cdef Py_ssize_t SPARE_ROOM = 12


def sweep_slots(
    Design design, weights, y, Py_ssize_t[::1] slots, double ridge, double count,
    double least_squares, const double[::1] uniforms, double[::1] probabilities,
):
    """Draws each of the `slots` anew, where -1 is empty, and adds each column's chance at each
    draw to `probabilities`. `count` is n, and `least_squares` is added to R.

    Returns the support, its coefficients' mean, inv(M) and R.
    """
    cdef Regression fit = Regression(design, weights, y, slots.base, ridge, least_squares)
    cdef Py_ssize_t slot, place, chosen, n_waiting = 0
    cdef double[::1] chances, entering
    chances, entering = np.empty((2, padded(design.p)))
    cdef double empty, stays_empty = -1
    with nogil:
        for slot in range(slots.shape[0]):
            place = -1
            if slots[slot] >= 0:
                place = fit.place_of(slots[slot])
                empty = fit.chances(place, slots.shape[0], count, &chances[0])
                axpy(1, &chances[0], &probabilities[0], design.p)
                chosen = draw(&chances[0], design.p, uniforms[slot] - empty)
            else:  # all empty slots have the same chances, until the support changes
                if stays_empty < 0:
                    stays_empty = fit.chances(-1, slots.shape[0], count, &entering[0])
                n_waiting += 1
                chosen = draw(&entering[0], design.p, uniforms[slot] - stays_empty)
            if chosen == slots[slot] or (place < 0 and fit.size == fit.columns.shape[0]):
                continue
            if n_waiting:
                axpy(n_waiting, &entering[0], &probabilities[0], design.p)
            slots[slot], n_waiting, stays_empty = chosen, 0, -1
            if place >= 0:
                fit.remove(place)
            if chosen >= 0:
                fit.add(chosen)
        if n_waiting:
            axpy(n_waiting, &entering[0], &probabilities[0], design.p)
    cdef Py_ssize_t k = fit.size
    return fit.columns.base[:k], fit.coef.base[:k], fit.inverse.base[:k, :k], fit.squares


cdef Py_ssize_t draw(const double* chances, Py_ssize_t p, double uniform) noexcept nogil:
    """The column at which the chances add up to `uniform`; -1 if that is negative."""
    cdef Py_ssize_t j, last = -1
    for j in range(p if uniform >= 0 else 0):
        if chances[j] > 0:
            last, uniform = j, uniform - chances[j]
            if uniform < 0:
                break
    return last


@cython.final
cdef class Regression:
    """The terms above, for columns that are centred under the weights."""

    cdef Design design
    cdef Interrupt interrupt
    cdef Py_ssize_t size, p
    cdef Py_ssize_t[::1] columns
    cdef const double[::1] weights
    cdef double[::1] coef, unexplained, products, inverses, is_open, row
    cdef double[:, ::1] inverse, overlaps
    cdef double ridge, squares, least_squares, total_weight

    def __init__(self, Design design, weights, y, slots, double ridge, double least_squares):
        support = slots[slots >= 0]
        cdef Py_ssize_t k = len(support), room = min(2 * k + SPARE_ROOM, len(slots))
        self.design, self.interrupt, self.size, self.p = design, Interrupt(), k, design.p
        self.weights, self.total_weight = weights, weights.sum()
        self.ridge, self.least_squares = ridge, least_squares
        self.columns, self.coef = np.empty(room, np.intp), np.empty(room)
        self.inverse, self.overlaps = np.empty((room, room)), np.empty((room, padded(self.p)))
        self.overlaps.base[:, self.p:] = 0
        a, c, self.inverses, is_open = np.zeros((4, padded(self.p)))
        self.unexplained, self.products, self.is_open = a, c, is_open
        is_open[:self.p], is_open[support] = design.inverse_norm.base, 0
        self.row = np.empty(design.n)
        with nogil:
            design.scan(
                &self.weights[0], &self.weights[0], &self.inverses[0], &self.unexplained[0]
            )
        vectors = np.vstack([design.matrix(support), y])
        vectors -= (vectors @ weights / self.total_weight)[:, None]
        products = design.many_products(vectors * weights)
        inverse = np.linalg.inv(products[:k, support] + ridge * np.eye(k))
        overlaps = np.matmul(inverse, products[:k], out=self.overlaps.base[:k, :self.p])
        coef = inverse @ products[k, support]
        residual = vectors[k] - coef @ vectors[:k]
        self.columns.base[:k], self.coef.base[:k] = support, coef
        self.inverse.base[:k, :k] = inverse
        a[:self.p] -= np.einsum("ij,ij->j", products[:k], overlaps)
        c[:self.p] = products[k] - coef @ products[:k]
        self.squares = least_squares + weights @ residual**2 + ridge * (coef @ coef)

    cdef Py_ssize_t place_of(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t place = 0
        while self.columns[place] != column:
            place += 1
        return place

    cdef double chances(
        self, Py_ssize_t place, Py_ssize_t n_slots, double count, double* out
    ) except -1 nogil:
        """Each column's chance to fill the slot of that place, or an empty one for -1. Returns
        the chance that none does.

        The share of columns that matter has the prior Beta(1, p), under which each further one
        halves the prior of the size.
        """
        cdef Py_ssize_t p = self.p, k = self.size - (place >= 0)
        cdef double share = 1 / self.inverse[place, place] if place >= 0 else 0
        cdef double coef = self.coef[place] if place >= 0 else 0
        cdef double squares = self.squares + share * coef * coef, left, least, total, empty
        self.interrupt.spend(30.0 * p)
        if place >= 0:
            self.is_open[self.columns[place]] = 1
        left = squares - column_gains(
            &self.unexplained[0], &self.products[0],
            &self.overlaps[place, 0] if place >= 0 else &self.products[0], &self.is_open[0],
            share, share * coef, self.ridge, &self.inverses[0], out, p,
        )
        if place >= 0:
            self.is_open[self.columns[place]] = 0
        left = max(left, self.least_squares)
        least = max(squares - left * exp(2 * NEGLIGIBLE / count), -0.5)
        empty = (left / squares) ** (count / 2) * (n_slots - k) * (2 * p - k - 1) / (k + 1)
        total = empty + column_odds(
            out, &self.inverses[0], squares, left, least, count, self.ridge, p
        )
        rescale(1 / total, out, out, p)
        return empty / total

    cdef void remove(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t i, j, last = self.size - 1
        cdef double share = 1 / self.inverse[place, place], coef = self.coef[place], factor
        cdef double* overlap = &self.overlaps[place, 0]
        for j in range(self.p):
            self.unexplained[j] += share * overlap[j] * overlap[j]
        axpy(share * coef, overlap, &self.products[0], self.p)
        self.squares += share * coef * coef
        self.is_open[self.columns[place]] = 1
        for i in range(self.size):
            if i != place:
                factor = -share * self.inverse[i, place]
                axpy(factor, overlap, &self.overlaps[i, 0], self.p)
                axpy(factor, &self.inverse[place, 0], &self.inverse[i, 0], self.size)
                self.coef[i] += factor * coef
        rescale(1, &self.overlaps[last, 0], overlap, self.p)
        rescale(1, &self.inverse[last, 0], &self.inverse[place, 0], self.size)
        for i in range(last):
            self.inverse[i, place] = self.inverse[i, last]
        self.columns[place], self.coef[place] = self.columns[last], self.coef[last]
        self.size = last

    cdef int add(self, Py_ssize_t column) except -1 nogil:
        cdef Py_ssize_t i, j, k = self.size, n = self.design.n
        cdef double pivot = max(self.unexplained[column], 0.0) + self.ridge
        cdef double coef = self.products[column] / pivot, mean
        cdef double* overlap = &self.overlaps[k, 0]
        cdef double* along = &self.inverse[k, 0]
        self.interrupt.spend(self.design.product_cost + 4.0 * k * self.p)
        self.design.columns(&column, 1, &self.row[0])
        mean = dot(&self.row[0], &self.weights[0], n) / self.total_weight
        for i in range(n):
            self.row[i] = self.weights[i] * (self.row[i] - mean)
        self.design.adjoint(&self.row[0], overlap)
        for i in range(k):
            along[i] = overlap[self.columns[i]]
        for i in range(k):
            axpy(-along[i], &self.overlaps[i, 0], overlap, self.p)
            along[i] = -self.overlaps[i, column] / pivot
        for j in range(self.p):
            self.unexplained[j] -= overlap[j] * overlap[j] / pivot
        axpy(-coef, overlap, &self.products[0], self.p)
        for i in range(k):
            axpy(along[i], overlap, &self.overlaps[i, 0], self.p)
            axpy(along[i] * pivot, along, &self.inverse[i, 0], k)
            self.inverse[i, k] = along[i]
            self.coef[i] += along[i] * pivot * coef
        self.is_open[column] = 0
        rescale(1 / pivot, overlap, overlap, self.p)
        self.squares = max(self.squares - pivot * coef * coef, self.least_squares)
        self.columns[k], self.coef[k], along[k], self.size = column, coef, 1 / pivot, k + 1
        return 0
