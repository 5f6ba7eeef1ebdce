"""Chooses lam for a large operator, by the error on measurements that are held out.

A picture has no clear set of large coefficients, so an information criterion would take
most of it for noise. Here one run of accelerated gradient steps lowers the threshold for as
long as a tenth of the rows, which it does not see, are predicted better. That run is the
lasso's. A non-convex penalty starts from its answer, and then follows a short path of its own.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from ..._core.falling_scale cimport CLEAR_ROWS, FallingScale
from ..._core.model cimport MAX_INFLATED_SCALE, Snapshot
from ..._core.solver cimport Solver
from ..._kernels.vector cimport largest_magnitude
from ..._objective.loss cimport Loss, named_loss, total_rho
from ..._objective.outliers cimport FLAGGED
from ..._objective.penalty cimport Penalty
from ..._objective.scale cimport Scale
from .descent cimport Descent

from ..._core.growth import WELL_EXPLAINED
from ..._core.result import join
from ..._design.design import ProportionalDesign
from ..._design.sample import amplifies_noise, differ_in_norm
from ..._objective import lam_grid
from ..._objective.penalty import PENALTIES
from .accelerated import Accelerated

# The rows with the largest |y| are never held out. The others could not stand in for them,
# and most outliers are among them.
HELD_SHARE, LARGEST_SHARE = 0.1, 0.1
cdef double STAGE_RATIO = lam_grid.STAGE_RATIO
# A stage takes one iteration of ten steps, and two once the threshold is within CLOSE held-out
# scales, where the fit is slower to follow, unless the last stage took STEEP off the held-out
# loss, so that the end is not near.
cdef double CLOSE = 3, STEEP = 0.25
# The path ends after IDLE_STAGES well below the held-out scale without a gain of PLATEAU.
# While the support is small, a few wrong atoms may come first, and only HARM counts.
cdef double PLATEAU = 0.002, HARM = 0.1
cdef Py_ssize_t IDLE_STAGES = 3
# Iterations that the paths of one target may take together, and the first of them alone
cdef Py_ssize_t BUDGET = 62, FIRST_BUDGET = 46
# The held-out rows then join the fit, under a scale that starts at this multiple of their
# errors' and falls with each of these iterations.
cdef double NEWCOMER_SCALES = 2
cdef Py_ssize_t JOINING_ITERATIONS = 10
# A non-convex threshold starts at this many held-out scales, which noise does not reach.
# A lower one has to take SPARSITY_PRICE off the held-out loss.
cdef double HIGHEST_SCALES = 6, SPARSITY_PRICE = 0.02
# Rejected rows are tried in rings of this ratio of residuals, and stay if the held-out
# loss rises by less than RING_HARM.
cdef double RING_RATIO = 5, RING_HARM = 0.01
cdef Py_ssize_t MAX_RINGS = 5
# If much is rejected, the path is walked again with every row trusted. It is given up once its
# held-out loss is SPOILT above its own best, and may not end that far above the robust one's.
cdef double SPOILT = 0.6
# lam is known to within a stage, so the last fit stops at this share of the threshold.
cdef double THRESHOLD_TOL = 0.1
# A stage is cut short only when it has all but converged.
cdef double STAGE_TOL = 0.01
# No threshold below this share of the held-out scale changes the predictions much.
cdef double LOWEST_THRESHOLD = 0.003
# Standardised columns must lower the held-out scale to this share, to be preferred. If they
# explain y with under one column in SPARSE_ROWS rows, they need only not raise it by as much.
cdef double CLEAR_GAIN = 0.9, EXPLAINED = WELL_EXPLAINED
cdef Py_ssize_t SPARSE_ROWS = 3
# They are not even tried if they overlap this many times more than random ones.
cdef double HOPELESS_OVERLAP = 2


class HeldOutChoice:
    """Penalises the coefficients as the user sees them. A blur leaves next to nothing of the
    finest columns, and to standardise those would amplify the noise. But columns may also
    differ by their units alone, so where it is safe, that is tried too."""

    def __init__(self, design, settings):
        self.as_given = HeldOutPath(ProportionalDesign(design), settings)
        self.standardised = None
        if differ_in_norm(design) and not amplifies_noise(design, HOPELESS_OVERLAP):
            self.standardised = HeldOutPath(design, settings)

    def run(self, targets, start=None, **wanted):
        return join([self._fit(y[None], wanted) for y in targets])

    def _fit(self, y, wanted):
        cdef HeldOutPath first = self.as_given, second = self.standardised
        first.budget, first.rival = FIRST_BUDGET, INFINITY
        fit = first.run(y, **wanted)
        if second is None:
            return fit
        second.budget = BUDGET - FIRST_BUDGET + first.budget
        second.rival = first.best_scale
        other = second.run(y, **wanted)
        return other if second.wins else fit


cdef class HeldOutPath(Solver):
    """Reports "lam" and "gamma", for a column of median norm, and "is_empty" if no column
    helps. The answer is left unfinished unless it wins against `rival`, another path's
    held-out scale."""

    cdef Penalty penalty, lasso
    cdef Descent descent, lasso_descent
    cdef FallingScale falling
    cdef Snapshot best, chosen, robust_fit
    cdef Loss cauchy
    cdef double[::1] is_fitted, held_counts, trusted
    cdef object held
    cdef Py_ssize_t budget
    cdef bint wins
    cdef double rival, best_scale, column_unit, final_lam, final_gamma, is_empty

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        penalty, ones = settings.penalty, np.ones(self.p)
        self.penalty = PENALTIES[penalty.name](penalty.positive, True, self.n_parts == 2)
        strengths = ones if penalty.strengths is None else penalty.strengths
        self.descent = Accelerated(self.model, self.penalty, strengths)
        self.lasso, self.lasso_descent = self.penalty, self.descent
        if not self.penalty.is_convex:
            self.lasso = PENALTIES["soft"](penalty.positive, True, self.n_parts == 2)
            self.lasso_descent = Accelerated(self.model, self.lasso, strengths)
        self.descent.use_factors(ones)
        self.lasso_descent.use_factors(ones)
        self.falling = FallingScale(self.model, True)
        self.best, self.chosen = Snapshot(self.model), Snapshot(self.model)
        self.robust_fit = Snapshot(self.model)
        self.trusted = np.empty(self.n)
        self.cauchy = named_loss("cauchy", None, self.n_parts == 2)
        self.column_unit = design.typical_inverse_norm
        self.history_power = 2
        self.looks_for_cluster = self.looks_for_absorbed = self.looks_for_signal = False
        self.adapts = False  # a second path would double the time
        self.output.report("is_empty", &self.is_empty)
        self.output.report("lam", &self.final_lam)
        self.output.report("gamma", &self.final_gamma)

    cdef int solve(self) except -1 nogil:
        cdef double threshold, own_threshold, first_scale
        cdef bint is_sparse
        with gil:
            self.hold_out()
        self.use_rows(&self.is_fitted[0])
        first_scale = self.held_scale()
        threshold = self.follow_path(0)
        is_sparse = SPARSE_ROWS * self.model.size < self.n and (
            self.best_scale < EXPLAINED * first_scale
        )
        self.wins = self.best_scale < self.rival * (1 / CLEAR_GAIN if is_sparse else CLEAR_GAIN)
        if self.wins and self.model.robust and self.falling.given == 0:
            threshold = self.trust_rows(threshold)
        own_threshold = threshold
        if self.wins and not self.penalty.is_convex:
            own_threshold = self.follow_own_path(threshold)
        self.use_rows(NULL)
        if self.wins:
            self.finish(threshold, own_threshold)
        self.model.schedule.fixed = self.falling.given
        return 0

    cdef int hold_out(self) except -1:
        sample = self.design.sample
        sizes = sample.part_sizes(self.model.y.base)
        draws = np.random.default_rng(0).random(self.n // self.n_parts).repeat(self.n_parts)
        self.held = (draws < HELD_SHARE) & (sizes <= np.quantile(sizes, 1 - LARGEST_SHARE))
        self.held[sizes.argmin() // self.n_parts * self.n_parts:][:self.n_parts] = True
        self.is_fitted, self.held_counts = 1.0 * ~self.held, sample.frequency * self.held
        return 0

    cdef void use_rows(self, const double* included) noexcept nogil:
        cdef Py_ssize_t i
        self.model.restrict_to(included)
        for i in range(0 if self.model.robust else self.n):
            self.model.weight[i] = self.design.frequency[i] * (
                1 if included == NULL else included[i]
            )

    cdef double held_scale(self) except -1 with gil:
        cdef const double[::1] errors = self.model.residual.base[self.held]
        cdef Scale scale = Scale(self.design.sample.frequency[self.held], n_parts=self.n_parts)
        return max(scale.estimate(&errors[0], 0, 0), self.model.floor)

    cdef double held_loss(self, const double* residual, double scale) noexcept nogil:
        return total_rho(self.cauchy, residual, &self.held_counts[0], self.n, scale) + 1e-300

    cdef double follow_path(self, double least_scale) except -1 nogil:
        """Leave the best fit in the model, and return its threshold. No row gets a scale
        below `least_scale`."""
        cdef Py_ssize_t _, n_idle = 0
        cdef double threshold = self.falling.begin(), chosen_threshold = threshold
        cdef double scale = self.held_scale(), common, change = 0
        # An outlier can have any size, and the threshold is to start at the signal's.
        threshold = min(threshold, MAX_INFLATED_SCALE * sqrt(self.design.total_weight))
        self.falling.least_scales[:] = least_scale
        self.best_scale = scale
        self.best.take(self.model)
        self.chosen.take(self.model)
        self.lasso_descent.begin()
        while n_idle < IDLE_STAGES and self.budget > 0 and threshold > max(
            LOWEST_THRESHOLD * scale, self.model.rounding()
        ):
            threshold *= STAGE_RATIO
            self.lasso.set_threshold(threshold, False)
            self.falling.follow(threshold, NULL, 0)
            for _ in range(2 if threshold < CLOSE * scale and change > -STEEP else 1):
                self.lasso_descent.iterate(STAGE_TOL * threshold / self.model.scale)
                self.budget -= self.model.size > self.descent.n_free
            self.falling.watch_support()
            scale = self.held_scale()
            common = min(scale, self.best_scale)
            change = self.held_loss(&self.model.residual[0], common) / (
                self.held_loss(&self.best.residual[0], common)
            ) - 1
            if least_scale > 0 and not change < SPOILT:
                break
            if change < 0:
                self.best_scale = scale
                self.best.take(self.model)
            if change < PLATEAU:  # of fits that predict alike, the least shrunk
                chosen_threshold = threshold
                self.chosen.take(self.model)
            if change < -PLATEAU:
                n_idle = 0
            elif CLOSE * threshold < scale and (
                change > HARM or self.model.size > self.n // CLEAR_ROWS
            ):
                n_idle += 1
        self.chosen.restore(self.model)
        self.is_empty = self.model.size <= self.descent.n_free and scale > self.model.rounding()
        return chosen_threshold

    cdef double trust_rows(self, double threshold) except -1 nogil:
        """The strong frequencies of a texture stand out as spikes do. But the held-out rows
        go on gaining while they are fitted, down to a threshold near the noise. Returns the
        threshold of the fit."""
        cdef Py_ssize_t budget = self.budget
        cdef double scale = self.best_scale, is_empty = self.is_empty, other
        cdef double loss = self.held_loss(&self.model.residual[0], scale)
        if self.rejects_much():
            self.robust_fit.take(self.model)
            self.model.clear()
            self.budget, self.model.schedule.fixed = FIRST_BUDGET, 0
            other = self.follow_path(largest_magnitude(&self.model.y[0], self.n))
            self.budget = budget
            if other < CLOSE * scale and (
                self.held_loss(&self.model.residual[0], scale) < (1 + SPOILT) * loss
            ):
                return other
            self.robust_fit.restore(self.model)
            self.chosen.take(self.model)
            self.best_scale, self.is_empty = scale, is_empty
            self.falling.least_scales[:] = 0
        self.readmit(threshold)
        return threshold

    cdef bint rejects_much(self) except -1 with gil:
        """Whether the flagged rows hold more than the held-out error of all the rows."""
        sizes = self.design.sample.part_sizes(self.model.residual.base)[:self.n:self.n_parts]
        rejected = sizes[sizes > FLAGGED * self.model.scale]
        return rejected @ rejected > len(sizes) * self.best_scale ** 2

    cdef int readmit(self, double threshold) except -1 nogil:
        """A row can lose its weight only because its signal came too late. So the rejected
        rows are fitted again, from the nearest out, for as long as that does no harm."""
        cdef Py_ssize_t _, n_rings = 0, size = self.model.size
        cdef bint is_harmless = False
        cdef double largest = largest_magnitude(&self.model.residual[0], self.n)
        cdef double loss, limit = FLAGGED * self.model.scale
        cdef double least = self.held_loss(&self.model.residual[0], self.best_scale)
        self.trusted[:] = self.falling.least_scales
        self.lasso.set_threshold(threshold, False)
        self.lasso_descent.resume()
        while n_rings < MAX_RINGS and limit < largest:
            limit *= RING_RATIO
            if self.falling.trust(limit / RING_RATIO, limit, &self.is_fitted[0]) == 0:
                continue
            n_rings, is_harmless = n_rings + 1, False
            self.falling.follow(threshold, NULL, 0)
            for _ in range(2):
                self.lasso_descent.iterate(0)
            loss = self.held_loss(&self.model.residual[0], self.best_scale)
            # Held-out rows are slow to show a fitted outlier, but it takes many atoms at once.
            if loss > least * (1 + HARM) or self.model.size > size * (1 + HARM):
                break
            if loss <= least * (1 + RING_HARM):
                least, is_harmless = min(least, loss), True
                self.chosen.take(self.model)
                self.trusted[:] = self.falling.least_scales
        if limit >= largest and is_harmless:
            self.trusted[:] = limit  # there are no outliers, and no row is to become one
        self.falling.least_scales[:] = self.trusted
        return self.chosen.restore(self.model)

    cdef double follow_own_path(self, double lasso_threshold) except -1 nogil:
        """Leave in the model the sparsest fit that predicts about as well as any, and
        return its threshold."""
        cdef Py_ssize_t n_idle = 0
        cdef double loss, least = INFINITY
        cdef double threshold = HIGHEST_SCALES * self.best_scale, chosen_threshold = threshold
        self.descent.begin()
        while n_idle < IDLE_STAGES and threshold > LOWEST_THRESHOLD * self.best_scale:
            self.penalty.set_threshold(threshold, False)
            self.falling.follow(max(lasso_threshold, threshold / HIGHEST_SCALES), NULL, 0)
            self.descent.iterate(STAGE_TOL * threshold / self.model.scale)
            loss = self.held_loss(&self.model.residual[0], self.best_scale)
            n_idle += 1
            if loss < least * (1 - SPARSITY_PRICE):
                least, chosen_threshold, n_idle = loss, threshold, 0
                self.chosen.take(self.model)
            threshold *= STAGE_RATIO
        self.chosen.restore(self.model)
        return chosen_threshold

    cdef int finish(self, double threshold, double own_threshold) except -1 nogil:
        """`threshold` is the lasso's, by which the scale goes."""
        cdef double newcomers = NEWCOMER_SCALES * self.best_scale, tol
        self.penalty.set_threshold(own_threshold, False)
        self.descent.resume()
        self.converged = False
        while self.n_iter < self.max_iter and not self.converged:
            if self.n_iter < JOINING_ITERATIONS:
                self.falling.follow(threshold, &self.is_fitted[0], newcomers)
                newcomers *= STAGE_RATIO
            self.n_iter += 1
            tol = max(self.tol, THRESHOLD_TOL * own_threshold / self.model.scale)
            self.converged = self.descent.iterate(tol) and self.n_iter >= JOINING_ITERATIONS
            if self.history is not None:
                self.record(self.weight_unit * self.descent.objective())
        self.final_lam = self.penalty.to_user_units(
            self.penalty.lam * self.weight_unit, self.unit, self.column_unit
        )
        self.final_gamma = self.penalty.gamma * self.unit * self.column_unit
        return 0
