"""Judges and fills the cells of one row at a time, under a given precision matrix.

A cell's score is its error when predicted from the row's other sound cells, over the standard
deviation of that error. That is widened as far as those cells are spread out themselves, as
under Student's t. A cell is flagged while its score is beyond its column's limit.
"""

import numpy as np

cimport cython
from libc.math cimport isnan, log1p, sqrt
from libc.string cimport memcpy, memset

from ..._kernels.interrupt cimport Interrupt
from ..._kernels.vector cimport axpy, combine_rows, dot, rescale, row_dots
from ..._objective.outliers cimport GROSS

# A row's spread is estimated as if it had this many more cells of the usual size.
cdef double ROW_DF = 20
# It widens the scores by at most this factor, or wrong cells would excuse each other.
cdef double MOST_SPREAD = 2


cdef inline double allowance(double count, double squares) noexcept nogil:
    """What a score is multiplied by, in a row whose other cells have those squared scores."""
    return max(sqrt(min(count / squares, 1)), 1 / MOST_SPREAD)


@cython.final
cdef class RowCleaner:
    """``limits`` are the lowest and the highest score of each column, in two rows, and
    ``usual`` the same for the values themselves. Those beyond it start out flagged, since
    several wrong cells could hide each other. ``slopes`` say by what share a column's errors
    grow with its prediction, and ``extrapolation`` by what share for a prediction that is far
    out. The greater the table's ``cleanliness``, the less likely are several errors in one
    row."""

    cdef const double[:, ::1] precision, limits, usual
    cdef const double[::1] slopes
    cdef const double* row
    cdef Py_ssize_t p, n_out
    cdef double distance, lenience, extrapolation, excuse
    cdef unsigned char[::1] is_out, rival
    cdef Py_ssize_t[::1] out
    cdef double[::1] own, values, pull, curvature, whitened, predictions, scores, scratch
    cdef double[:, ::1] factor, inverse
    cdef Interrupt interrupt

    def __init__(self, precision, limits, usual, slopes, extrapolation, cleanliness):
        self.extrapolation, self.excuse = extrapolation, min(cleanliness, 2)
        self.precision, self.limits, self.usual = precision, limits, usual
        self.p, self.slopes = len(precision), slopes
        self.is_out, self.rival = np.zeros((2, self.p), np.uint8)
        self.out = np.empty(self.p, np.intp)
        self.own, self.values, self.pull, self.curvature = np.zeros((4, self.p))
        self.whitened, self.predictions, self.scores, self.scratch = np.zeros((4, self.p))
        self.factor, self.inverse = np.empty((2, self.p, self.p))
        self.interrupt = Interrupt()

    def flag(
        self, const double[:, ::1] rows, const double[::1] lenience,
        const double[:, ::1] own=None, double[:, ::1] scores=None,
        double[:, ::1] predictions=None,
    ):
        """The wrong cells of centred ``rows``, whose scores are divided by their ``lenience``.

        Row i is judged under ``precision + outer(own[i], own[i])``, which can take its own part
        out of the model.
        """
        cdef Py_ssize_t i, j
        cdef unsigned char[:, ::1] flags = np.empty((len(rows), self.p), np.uint8)
        with nogil:
            for i in range(rows.shape[0]):
                self.load(&rows[i, 0], own, i)
                self.lenience = lenience[i]
                self.judge()
                for j in range(self.p):
                    flags[i, j] = self.is_flagged(j)
                if scores is not None:
                    memcpy(&scores[i, 0], &self.scores[0], self.p * sizeof(double))
                    memcpy(&predictions[i, 0], &self.predictions[0], self.p * sizeof(double))
        return np.asarray(flags).view(bool)

    def fill(
        self, double[:, ::1] rows, const double[:, ::1] own=None, double[:, :, ::1] doubts=None,
        const Py_ssize_t[::1] given=None,
    ):
        """Replaces the NaNs of centred ``rows`` by their conditional means.

        Their conditional covariances are added to ``doubts[k]`` in the rows where the column
        ``given[k]`` is known, and to the last of the ``doubts`` in all rows.
        """
        cdef Py_ssize_t i, j, k, a, b, m
        cdef bint is_whole
        with nogil:
            for i in range(rows.shape[0]):
                is_whole = True
                for j in range(self.p):
                    self.is_out[j] = isnan(rows[i, j])
                    is_whole &= not self.is_out[j]
                if is_whole:
                    continue
                self.load(&rows[i, 0], own, i)
                self.eliminate()
                m = self.n_out
                for a in range(m):
                    rows[i, self.out[a]] = self.predictions[self.out[a]]
                if doubts is None:
                    continue
                for a in range(m):
                    for b in range(a + 1):
                        self.factor[a, b] = self.factor[b, a] = dot(
                            &self.inverse[a, a], &self.inverse[b, a], m - a
                        )
                for k in range(doubts.shape[0]):
                    if k == given.shape[0] or not self.is_out[given[k]]:
                        for a in range(m):
                            for b in range(m):
                                doubts[k, self.out[a], self.out[b]] += self.factor[a, b]

    cdef void load(
        self, const double* row, const double[:, ::1] own, Py_ssize_t i
    ) noexcept nogil:
        self.row = row
        if own is not None:
            memcpy(&self.own[0], &own[i, 0], self.p * sizeof(double))

    cdef inline bint is_flagged(self, Py_ssize_t j) noexcept nogil:
        return self.is_out[j] != 0 and not isnan(self.row[j])

    cdef int judge(self) except -1 nogil:
        cdef Py_ssize_t j, n_flagged = 0
        cdef double cost
        for j in range(self.p):
            self.is_out[j] = not self.usual[0, j] <= self.row[j] <= self.usual[1, j]
        cost = self.descend()
        for j in range(self.p):
            n_flagged += self.is_flagged(j)
        if n_flagged < 2:
            return 0
        # Cells that are far out together may explain each other.
        self.rival[:] = self.is_out
        for j in range(self.p):
            self.is_out[j] = isnan(self.row[j])
        self.condition()
        for j in range(self.p):
            if self.scores[j] / self.limits[<int>(self.scores[j] > 0), j] > 1:
                break
        else:
            cost *= self.excuse
        if self.cost() < cost:
            self.descend()
            return 0
        self.is_out[:] = self.rival
        return self.condition()

    cdef double descend(self) except -1 nogil:
        """Sets the flag that is most deserved, or else clears the one that is least, until
        neither is called for. Returns the cost."""
        cdef Py_ssize_t _, j, lowest, highest
        cdef double ratio, low, high
        self.condition()
        for _ in range(2 * self.p):
            lowest, highest, low, high = -1, -1, 1, 1
            for j in range(self.p):
                ratio = self.scores[j] / self.limits[<int>(self.scores[j] > 0), j]
                if self.is_out[j] and ratio < low:
                    lowest, low = j, ratio
                elif not self.is_out[j] and ratio > high:
                    highest, high = j, ratio
            if lowest < 0 and highest < 0:
                break
            self.is_out[highest if highest >= 0 else lowest] = highest >= 0
            self.condition()
        return self.cost()

    cdef double cost(self) noexcept nogil:
        """The row's deviance, in which a flagged cell counts as one at its limit."""
        cdef Py_ssize_t j
        cdef double df = ROW_DF + self.p, total
        for j in range(self.p):
            df -= isnan(self.row[j])
        total = log1p(self.distance / ROW_DF)
        for j in range(self.p):
            if self.is_flagged(j):
                total += log1p(self.limits[<int>(self.scores[j] > 0), j] ** 2 / df)
        return df * total

    cdef int eliminate(self) except -1 nogil:
        """The fills and the squared distance, from the cells that are not out."""
        cdef Py_ssize_t j, a, b, p = self.p, m = 0
        cdef double* column
        cdef double root
        for j in range(p):
            self.values[j] = 0 if self.is_out[j] else self.row[j]
            self.curvature[j] = self.precision[j, j] + self.own[j] * self.own[j]
            if self.is_out[j]:
                self.out[m] = j
                m += 1
        self.n_out = m
        self.interrupt.spend(<double>p * (p + m * m))
        row_dots(&self.precision[0, 0], p, p, p, &self.values[0], &self.pull[0])
        axpy(dot(&self.own[0], &self.values[0], p), &self.own[0], &self.pull[0], p)
        self.distance = dot(&self.pull[0], &self.values[0], p)
        # Cholesky's elimination of the cells that are out
        for a in range(m):
            j, column = self.out[a], &self.factor[a, 0]
            for b in range(a):
                self.scratch[b] = self.factor[b, j]
            combine_rows(
                &self.factor[0, 0], a, p, p, &self.scratch[0], -1, &self.precision[j, 0], column
            )
            axpy(self.own[j], &self.own[0], column, p)
            root = sqrt(max(column[j], 1e-12 * self.precision[j, j]))
            rescale(1 / root, column, column, p)
            column[j], self.whitened[a] = root, self.pull[j] / root
            axpy(-self.whitened[a], column, &self.pull[0], p)
            self.distance -= self.whitened[a] * self.whitened[a]
            for j in range(p):
                self.curvature[j] -= column[j] * column[j]
        self.distance = max(self.distance, 0)
        self.invert()
        for a in range(m):
            self.predictions[self.out[a]] = -dot(&self.inverse[a, a], &self.whitened[a], m - a)
        return 0

    cdef int condition(self) except -1 nogil:
        """The same, and every cell's prediction and score."""
        self.eliminate()
        cdef Py_ssize_t j, a, p = self.p, m = self.n_out
        cdef double* column
        cdef double root, error, others, n_others = ROW_DF + p - m - 1
        for j in range(p):
            if self.is_out[j]:
                continue
            root = sqrt(max(self.curvature[j], 1e-12 * self.precision[j, j]))
            error = self.pull[j] / root
            others = ROW_DF + max(self.distance - error * error, 0)
            self.predictions[j] = self.values[j] - error / root
            self.scores[j] = error * allowance(n_others, others) / self.growth(j)
        root = allowance(n_others + 1, ROW_DF + self.distance)
        for a in range(m):
            column, j = &self.inverse[a, a], self.out[a]
            error = (self.row[j] - self.predictions[j]) / self.growth(j)
            self.scores[j] = error * root / sqrt(dot(column, column, m - a))
        return 0

    cdef inline double growth(self, Py_ssize_t j) noexcept nogil:
        cdef double expected = 1 + max(self.slopes[j] * self.predictions[j], 0)
        if self.predictions[j] * self.row[j] > 0:
            expected *= 1 + self.extrapolation * min((self.predictions[j] / GROSS) ** 2, 1)
        return self.lenience * expected

    cdef void invert(self) noexcept nogil:
        """Of the factor's part among the cells that are out, which is upper triangular."""
        cdef Py_ssize_t a, b, m = self.n_out
        cdef double* row
        for a in range(m - 1, -1, -1):
            row = &self.inverse[a, 0]
            memset(row + a, 0, (m - a) * sizeof(double))
            row[a] = 1
            for b in range(a + 1, m):
                axpy(-self.factor[a, self.out[b]], &self.inverse[b, b], row + b, m - b)
            rescale(1 / self.factor[a, self.out[a]], row + a, row + a, m - a)
