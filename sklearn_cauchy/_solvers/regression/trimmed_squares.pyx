"""Least trimmed squares: a start that withstands outliers in X.

Many starts get two concentration steps each (refit on the half that fits best), and the
best few are concentrated to the end. Large samples are thinned first. With smooth weights
in place of the half, the same search finds an S-estimate.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log, log1p, sqrt

from ..._kernels.pairs cimport part_size
from ..._kernels.selection cimport split_value
from ..._kernels.vector cimport axpy, combine_rows, dot, multiply, row_dots
from ..._objective.loss cimport fill_weights
from ..._objective.m_scale cimport m_scale, s_loss

# The sizes are close to those of Rousseeuw and Van Driessen's FAST-LTS: at most 500
# starts of two steps each, on 600 rows or ten for each unknown, and a few finalists.
cdef Py_ssize_t MAX_STARTS = 500, FIRST_STEPS = 2, N_FINALISTS = 8, MAX_STEPS = 50
cdef Py_ssize_t MIN_ROWS = 600, ROWS_AN_UNKNOWN = 10
# The starts suffice to draw q clean rows, but for this chance, when half are bad.
cdef double MISS_CHANCE = 1e-4
# With many unknowns no feasible number does, and MIN_STARTS are joined by as many as
# take this many operations (a fraction of a second).
cdef double SEARCH_WORK = 2e8
cdef Py_ssize_t MIN_STARTS = 10


@cython.final
cdef class TrimmedSquares:
    """For a model whose `q` atoms, the intercept's included, are loaded."""

    def __init__(self, Model model, Py_ssize_t q, settings):
        self.model, self.settings = model, settings
        self.is_smooth = settings.fit.scale == "s_estimate"
        self.q = q
        self.m = m = min(model.n, max(MIN_ROWS, ROWS_AN_UNKNOWN * q))
        self.equations = NormalEquations(m, model.design.dependence, model.interrupt)
        self.equations.reserve(q)
        needed = log(MISS_CHANCE) / log1p(-0.5 ** min(q, 20))
        self.n_random_starts = int(
            min(needed, MAX_STARTS, MIN_STARTS + SEARCH_WORK / m / q / q)
        )
        self.elemental = np.empty((q, q))
        self.finalists = np.empty((N_FINALISTS, q))
        self.finalist_loss = np.empty(N_FINALISTS)
        self.weight, self.residual, self.values, self.counts = np.empty((4, m))
        self.coef, self.step = np.empty((2, q))

    cdef int fit(self) except -1 nogil:
        cdef Py_ssize_t _, j, finalist, best = 0
        cdef double loss, last_loss
        with gil:
            self.draw_rows()
        self.random_state = 0
        self.finalist_loss[:] = INFINITY

        # Starts that need no luck: the central y, all rows, and the central rows of X.
        self.coef[:] = 0
        self.try_start()
        self.weight[:] = self.frequency
        self.fit_weighted()
        self.try_start()
        self.coef[:] = 0
        self.trim()
        self.keep_smallest(&self.outlyingness[0])
        self.fit_weighted()
        self.try_start()
        for _ in range(self.n_random_starts):
            self.fit_random_rows()
            self.try_start()

        for finalist in range(N_FINALISTS):
            if self.finalist_loss[finalist] == INFINITY:
                continue
            self.coef[:] = self.finalists[finalist]
            loss = self.trim()
            for _ in range(MAX_STEPS):
                self.fit_weighted()
                last_loss, loss = loss, self.trim()
                if loss >= last_loss * (1 - 1e-9):
                    break
            loss *= self.handicap()
            self.finalists[finalist, :] = self.coef
            self.finalist_loss[finalist] = loss
            if loss < self.finalist_loss[best] * (1 - 1e-9):
                best = finalist

        self.coef[:] = self.finalists[best]
        self.trim()
        self.model.intercept = self.model.n_intercepts * self.coef[0]
        for j in range(self.model.size):
            self.model.coef[j] = self.coef[self.model.n_intercepts + j]
        self.model.update_residual()
        with gil:
            self.fit_unseen_columns()
        return 0

    cdef int draw_rows(self) except -1:
        # Spread evenly over the order of y, so the order of the rows does not matter.
        atoms, y = np.asarray(self.model.atoms.values)[:self.q], self.model.y.base
        order = np.lexsort((np.sqrt(np.arange(2.0, self.q + 2)) @ atoms, y))
        n_parts = self.model.n_parts
        order = order[order % n_parts == 0]
        rows = order[np.arange(self.m // n_parts) * len(order) // (self.m // n_parts)]
        rows = (rows[:, None] + np.arange(n_parts)).ravel()
        self.atoms = np.ascontiguousarray(atoms[:, rows])
        self.y = y[rows]
        self.frequency = frequency = self.model.design.sample.frequency[rows]
        self.kept_weight = frequency.mean() * ((self.m + self.q + 1) // 2)
        self.outlyingness = self.settings.distances[rows]
        self.is_far = 1.0 * ~self.settings.central[rows]
        return 0

    cdef int fit_random_rows(self) except -1 nogil:
        """Pass the fit through q rows."""
        cdef Py_ssize_t i, j, row = 0
        self.counts[:] = 1
        for i in range(self.q):
            row += 1  # the other part of a complex row
            while i % self.model.n_parts == 0:
                self.random_state = self.random_state * 6364136223846793005ULL + 1
                row = (self.random_state >> 33) % self.m
                row -= row % self.model.n_parts
                if self.counts[row] > 0:
                    break
            self.counts[row] = 0
            self.values[i] = self.y[row]
            self.weight[i] = 1
            for j in range(self.q):
                self.elemental[j, i] = self.atoms[j, row]
        self.equations.accumulate(&self.elemental[0, 0], self.q, self.q, &self.weight[0], 0)
        self.equations.factorise(self.q, 0)
        row_dots(
            &self.elemental[0, 0], self.q, self.q, self.q, &self.values[0], &self.coef[0]
        )
        self.equations.solve(&self.coef[0])
        return 0

    cdef int fit_weighted(self) except -1 nogil:
        self.equations.accumulate(&self.atoms[0, 0], self.q, self.m, &self.weight[0], 0)
        self.equations.factorise(self.q, 0)
        multiply(&self.weight[0], &self.residual[0], &self.values[0], self.m)
        row_dots(&self.atoms[0, 0], self.q, self.m, self.m, &self.values[0], &self.step[0])
        self.equations.solve(&self.step[0])
        axpy(1, &self.step[0], &self.coef[0], self.q)
        return 0

    cdef double keep_smallest(self, const double* distances) noexcept nogil:
        """Give weight to the nearest rows; returns their sum of squared distances."""
        cdef Py_ssize_t i
        cdef double limit, total = 0, kept = 0
        for i in range(self.m):
            self.values[i] = part_size(distances, i, self.model.n_parts)
            self.counts[i] = self.frequency[i]
        limit = split_value(
            &self.values[0], &self.counts[0], self.m, self.kept_weight * (1 - 1e-9)
        )
        for i in range(self.m):
            self.weight[i] = self.frequency[i] * (
                part_size(distances, i, self.model.n_parts) <= limit + self.model.floor
            )
            kept += self.weight[i]
            total += self.weight[i] * distances[i] * distances[i]
        # Among exact fits, the one through most rows wins.
        return (
            max(total - (kept - self.kept_weight) * limit * limit, 0.0)
            + self.model.rounding() ** 2 * self.kept_weight ** 2 / (kept + 1e-300)
        )

    cdef double weigh_smoothly(self) noexcept nogil:
        """Give each row its weight in an S-estimate; returns the square of the M-scale."""
        cdef int n_parts = self.model.n_parts
        cdef double scale = m_scale(
            &self.residual[0], &self.frequency[0], self.m, n_parts, self.q,
            2 * sqrt(self.keep_smallest(&self.residual[0]) / self.kept_weight),
            self.model.floor, 1e-4,
        )
        fill_weights(
            s_loss(n_parts), &self.residual[0], self.m, scale, &self.weight[0],
            &self.values[0],
        )
        multiply(&self.weight[0], &self.frequency[0], &self.weight[0], self.m)
        return scale * scale

    cdef double handicap(self) noexcept nogil:
        """On few rows, a fit through a far cluster and some of the others can be closer than
        the true one. So a loss counts for more by the share of weight that far rows have."""
        cdef Py_ssize_t i
        cdef double total = 1e-300
        for i in range(self.m):
            total += self.weight[i]
        return 1 + dot(&self.weight[0], &self.is_far[0], self.m) / total

    cdef double trim(self) noexcept nogil:
        combine_rows(
            &self.atoms[0, 0], self.q, self.m, self.m, &self.coef[0], -1, &self.y[0],
            &self.residual[0],
        )
        if self.is_smooth:
            return self.weigh_smoothly()
        return self.keep_smallest(&self.residual[0])

    cdef int try_start(self) except -1 nogil:
        """Concentrate twice, and displace the worst finalist if the result is better."""
        cdef Py_ssize_t _, finalist, worst = 0
        cdef double loss = self.trim()
        for _ in range(FIRST_STEPS):
            self.fit_weighted()
            loss = self.trim()
        loss *= self.handicap()
        for finalist in range(N_FINALISTS):
            if fabs(loss - self.finalist_loss[finalist]) <= 1e-9 * loss:
                return 0
            if self.finalist_loss[finalist] > self.finalist_loss[worst]:
                worst = finalist
        if loss < self.finalist_loss[worst]:
            self.finalist_loss[worst] = loss
            self.finalists[worst, :] = self.coef
        return 0

    cdef int fit_unseen_columns(self) except -1:
        # Trimming can drop every row of a rare dummy, and they would stay outliers.
        cdef Py_ssize_t j
        residual = self.model.residual.base
        seen = (np.asarray(self.atoms) != 0) @ np.asarray(self.weight) > 0
        atoms = np.asarray(self.model.atoms.values)[self.model.n_intercepts:]
        counts = self.model.design.sample.frequency
        if self.model.included != NULL:
            counts = self.model.included_counts.base
        for j in range(self.model.size):
            if seen[self.model.n_intercepts + j] and self.model.included == NULL:
                continue
            atom = atoms[j]
            rows = (atom != 0) & (counts > 0)
            if not rows.any():
                change = -self.model.coef[j]  # it has excluded rows only
            elif seen[self.model.n_intercepts + j]:
                continue
            else:
                ratios = np.sort(residual[rows] / atom[rows])
                middle = ratios[(len(ratios) - 1) // 2:len(ratios) // 2 + 1]
                change = middle[np.abs(middle).argmin()]
            self.model.coef[j] += change
            residual -= change * atom
        return 0
