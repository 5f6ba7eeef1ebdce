"""A look at the foot of the lasso's path, where nearly exact measurements are decoded.

With few rows, the columns that have not entered yet act as noise, and a search stops at that
level. Basis pursuit, the lasso as lam goes to 0, gets past it. The path is followed for as long
as the error on a new row would fall. Its largest coefficients are then fitted by least squares,
and taken if so few of the columns could not come that close by chance.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log, sqrt

from ..._core.irls cimport ROUGH_ITERATIONS, ROUGH_TOL
from ..._kernels.pairs cimport part_size
from ..._kernels.vector cimport dot, multiply
from ..._objective.criterion cimport chance_gain, log_choices
from ..._objective.loss cimport named_loss
from ..._objective.outliers cimport GROSS

from ..._objective import lam_grid
from ..._objective.penalty import PENALTIES
from .cheapest_descent import CheapestDescent

cdef double STAGE_RATIO = lam_grid.STAGE_RATIO
# Near the limit of recovery the error first rises, by up to this factor. A fit
# must take the second factor off it.
cdef double MAX_RISE = 2.5, CLEAR_FALL = 1.5
# Once the error has fallen to this share, even the smallest coefficients stand out.
cdef double COLLAPSE = 0.001
# It has begun to fall within SEARCH_STAGES. If not, close columns only slow the path.
cdef Py_ssize_t SEARCH_STAGES = 14, MAX_STAGES = 26, STAGE_ITERATIONS = 10
# Sums of squares that are taken from one another keep this share of the whole.
cdef double RESOLUTION = 1e-13


@cython.final
cdef class BasisPursuit:
    """A second opinion on the fit in `searched`, whose residuals must be up to date."""

    def __init__(self, Model searched, bint positive, strengths):
        self.searched, self.positive, self.strengths = searched, positive, strengths

    cdef bint finds_closer_fit(self, double threshold) except -1 nogil:
        """The search has stopped at about that threshold."""
        cdef double variance
        if self.model is None:
            with gil:
                self.allocate()
        self.begin()
        variance = dot(&self.model.psi[0], &self.model.residual[0], self.model.n) / (
            max(self.n_rows - self.model.size, 1.0)
        )
        return self.walk_down(threshold) and self.keep_largest(variance)

    cdef int allocate(self) except -1:
        cdef Model squared = Model(self.searched.design)
        squared.use_loss(named_loss("squared_error", None), self.searched.scale_rule)
        self.model, self.irls = squared, IRLS(squared)
        self.lasso = PENALTIES["soft"](self.positive, True, squared.n_parts == 2)
        self.descent = CheapestDescent(
            squared, self.lasso, self.strengths, squared.n_parts == 1
        )
        self.descent.use_factors(np.ones(squared.design.p))
        return 0

    cdef int begin(self) except -1 nogil:
        """From the searched fit, without its gross rows."""
        cdef Py_ssize_t i
        cdef double limit = GROSS * self.searched.scale if self.searched.robust else INFINITY
        # A large support leaves its own rows too little of the scale.
        limit /= max(1 - <double>self.searched.size / self.model.n, 0.1)
        self.n_rows = -self.model.n_intercepts
        for i in range(self.model.n):
            self.model.weight[i] = self.model.design.frequency[i] * (
                part_size(&self.searched.residual[0], i, self.model.n_parts) <= limit
            )
            self.model.y[i] = self.searched.y[i] if self.model.weight[i] > 0 else 0
            self.n_rows += self.model.weight[i] > 0
        self.model.slope[:] = self.model.weight
        self.model.floor = self.searched.floor
        self.model.copy_fit(self.searched)
        self.model.weigh()
        return self.descent.begin()

    cdef bint walk_down(self, double threshold) except -1 nogil:
        """True if the error has fallen well below where it began."""
        cdef Py_ssize_t stage, _iteration
        cdef double first = 0, error, least = INFINITY
        for stage in range(MAX_STAGES):
            if stage == SEARCH_STAGES and not CLEAR_FALL * least < first:
                break
            if not threshold > self.model.negligible_coef():
                break
            threshold *= STAGE_RATIO
            self.lasso.set_threshold(threshold, False)
            for _iteration in range(STAGE_ITERATIONS):
                if self.descent.iterate(0.1 * threshold / self.model.scale):
                    break
            error = self.new_row_error()
            first, least = first or error, min(least, error)
            if error > MAX_RISE * least or error < COLLAPSE * first:
                break
        return CLEAR_FALL * least < first

    cdef double new_row_error(self) noexcept nogil:
        """By generalised cross-validation, up to a factor."""
        cdef double used = self.model.size * (1 + 1.0 / self.model.n_parts) / 2
        self.model.weigh()
        return sqrt(dot(&self.model.psi[0], &self.model.residual[0], self.model.n)) / (
            max(self.n_rows - used, 1.0)
        )

    cdef bint keep_largest(self, double variance) except -1 nogil:
        """As many coefficients as beat a fit with that variance most clearly, if any do."""
        cdef Py_ssize_t k, best = 0, n = self.model.n, first = self.model.n_intercepts
        cdef Py_ssize_t n_parts = self.model.n_parts, p = self.model.design.p
        cdef double left, total, free, noise, evidence, most = chance_gain(p)
        cdef double* gains
        with gil:
            self.sort_by_size()
        self.model.size = min(self.model.size, <Py_ssize_t>self.n_rows // n_parts * n_parts)
        self.irls.prepare()
        if not self.model.atoms.are_dense or self.model.size == 0:
            return False
        self.irls.update_factor(True)
        gains = &self.irls.step[0]
        multiply(&self.model.weight[0], &self.model.y[0], &self.model.psi[0], n)
        self.model.correlate(&self.model.psi[0], gains)
        self.irls.equations.forward(gains)
        total = dot(&self.model.psi[0], &self.model.y[0], n)
        left = total - first * gains[0] ** 2
        for k in range(1, self.model.size + 1):
            left -= gains[first + k - 1] ** 2
            free = self.n_rows - k
            if k % n_parts or free < 1:
                continue
            noise = max(left, RESOLUTION * total) / free
            evidence = free * log(variance / noise)
            # Past half of the columns the choices grow fewer, but the fit is no sparser.
            evidence -= 2 * log_choices(p // n_parts, min(k, p // 2) // n_parts)
            if evidence > most:
                best, most = k, evidence
        if best == 0:
            return False
        self.model.size = best
        self.model.update_residual()
        self.irls.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.model.weigh()
        left = dot(&self.model.psi[0], &self.model.residual[0], n)
        self.variance = left / (self.n_rows - best)
        return CLEAR_FALL ** 2 * self.variance < variance

    cdef int sort_by_size(self) except -1:
        index, coef = self.model.index.base[:self.model.size], self.model.coef.base
        sizes = self.model.design.sample.part_sizes(coef[:len(index)])
        order = np.argsort(-sizes, kind="stable")
        index[:], coef[:len(index)] = index[order], coef[order]
        return 0

    cdef int hand_over(self) except -1 nogil:
        self.searched.copy_fit(self.model)
        self.searched.scale = max(sqrt(self.variance), self.model.floor)
        return 0
