"""The default thresholding solver: it lowers lam step by step, and can choose it.

The steps are taken in the penalty's threshold, the least product of a unit-norm column
with the residual at which that column enters the fit.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, log, sqrt

from ..._core.growth cimport FullFit, is_far_behind
from ..._core.information cimport bounded_energy, information_criterion, noise_variance
from ..._core.model cimport MAX_INFLATED_SCALE, Snapshot
from ..._core.recovery cimport strong_coefficient
from ..._core.solver cimport Solver
from ..._objective.criterion cimport chance_gain, joint_discount
from ..._objective.penalty cimport Penalty
from .basis_pursuit cimport BasisPursuit
from .descent cimport Descent

from ..._core import growth
from ..._objective import lam_grid
from ..._objective.penalty import PENALTIES
from .active_set import SharedGram
from .cheapest_descent import CheapestDescent

cdef double STAGE_RATIO = lam_grid.STAGE_RATIO, WELL_EXPLAINED = growth.WELL_EXPLAINED
# This many stages span six decades, after which the last solve must do the rest.
cdef Py_ssize_t MAX_STAGES = 40
# A stage only supplies the next one's start, so it is solved roughly.
cdef double STAGE_TOL = 0.3
cdef Py_ssize_t STAGE_ITERATIONS = 3, INTERCEPT_ITERATIONS = 20
# During a stage the scale is at least this share of the threshold. A column that is
# non-zero in a few rows can then still reach the threshold through those rows.
cdef double SCALE_A_THRESHOLD = 0.2
# Fits of one size that differ by less than this in the criterion count as the same.
cdef double CRITERION_TOL = 1e-3
# An empty answer gets a threshold this many times the first, so that it stays empty.
cdef double EMPTY_MARGIN = 1.5
# A shared Gram matrix gives sums of squares to 14 digits, and so thresholds to 7.
cdef double GRAM_RESOLUTION = 1e-7
# With these shares of the rows as atoms, a fit could match anything. A convex penalty
# shrinks its atoms, and so affords more of them.
cdef double SATURATION = 0.5, CONVEX_SATURATION = 0.7
# Basis pursuit needs about log(p) rows a column of the fit. With this many more, and half of
# y explained, what is left is noise.
cdef double SPARE_ROWS = 100
# A clear support is held by a threshold this many times that of chance.
cdef double CLEAR_MARGIN = 1.4
# A round takes the error of the ridge that stands for the penalty down some thirty times.
cdef Py_ssize_t RIDGE_ROUNDS = 6
cdef double PROHIBITIVE_THRESHOLD = 1e30


cdef class Continuation(Solver):
    """Reports "lam" and "gamma", for a column of median norm."""

    cdef Penalty penalty
    cdef Descent descent
    cdef bint shares_gram, has_user_factors, saturates, settles
    cdef const double[::1] lams, ones, user_factors
    cdef double gamma, column_unit, final_lam, final_gamma
    cdef double[::1] ridge
    cdef Snapshot best
    cdef FullFit full_fit
    cdef BasisPursuit pursuit

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        penalty, standardise = settings.penalty, settings.standardise
        self.penalty = PENALTIES[penalty.name](
            penalty.positive, penalty.prune, self.n_parts == 2
        )
        self.lams = np.atleast_1d([] if penalty.lam is None else penalty.lam) / self.weight_unit
        self.n_answers = max(len(self.lams), 1)
        self.shrinks = penalty.lam is not None and not standardise
        self.gamma = penalty.gamma or 0
        self.history_power = 2
        self.wide_fit.positive = penalty.positive
        self.output.snaps_zeros = penalty.prune
        self.output.report("lam", &self.final_lam)
        self.output.report("gamma", &self.final_gamma)
        self.column_unit = 1 if standardise else design.typical_inverse_norm
        self.ones = self.user_factors = np.ones(self.p)
        if not standardise:
            factors = design.inverse_norm.base / self.column_unit
            if settings.column_scales is not None:
                self.column_unit, factors = 1, design.inverse_norm.base * settings.column_scales
            self.user_factors = np.where(factors > 0, factors, 1)
        self.best = Snapshot(self.model)
        self.full_fit = FullFit(self.model)
        self.shares_gram = settings.shares_gram
        self.settles, self.ridge = settings.settles, np.zeros(self.p * settings.settles)
        self.saturates = not settings.exact
        strengths = self.ones.base if penalty.strengths is None else penalty.strengths
        if self.shares_gram:
            self.descent = SharedGram(self.model, self.penalty, strengths)
        else:
            self.descent = CheapestDescent(self.model, self.penalty, strengths, settings.exact)
        self.descent.use_factors(self.ones)
        if settings.pursues and self.p >= self.n:
            self.pursuit = BasisPursuit(self.model, penalty.positive, strengths)

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t answer
        cdef double threshold
        cdef bint is_automatic = self.lams.shape[0] == 0
        self.begin()
        if is_automatic:
            self.use_factors(False)
            threshold = self.choose_threshold()
            if self.is_clear():
                return self.settle()
            if self.gamma > 0:
                self.set_gamma()
                self.penalty.set_threshold(threshold, True)
            self.finish()
            return 0
        for answer in range(self.n_answers):
            threshold = self.set_lam(self.lams[answer])
            if answer > 0 and self.ends_path():
                self.emit()
                continue
            if answer > 0 or not self.is_warm:
                self.walk_down(threshold)
            self.finish()
            if self.n_answers > 1:
                self.emit()
        return 0

    cdef int resume(self) except -1 nogil:
        cdef double threshold
        if self.penalty.is_convex and self.lams.shape[0] == 0:
            return self.solve_on_explained_rows()
        self.model.reweight()
        self.descent.begin()
        if self.lams.shape[0] > 0:
            self.set_lam(self.lams[0])
            return self.finish()
        self.use_factors(False)
        threshold = sqrt(chance_gain(self.p) * self.psi_variance())
        if self.gamma > 0:
            self.set_gamma()
        self.penalty.set_threshold(max(threshold, self.model.negligible_coef()), self.gamma > 0)
        return self.finish()

    cdef bint is_clear(self) noexcept nogil:
        """Whether the choice has ended at a support that the batch engine could have found."""
        cdef Py_ssize_t slot
        cdef double least = strong_coefficient(self.p) * self.model.scale
        for slot in range(self.model.size):
            if fabs(self.model.coef[slot]) < least:
                return False
        return self.settles and self.model.size > 0 and self.model.scale < WELL_EXPLAINED

    cdef int settle(self) except -1 nogil:
        """Any threshold between the noise and the weakest coefficient keeps a clear support.
        This one does not depend on how it was found."""
        cdef Py_ssize_t slot, _
        cdef double slope, curvature
        self.use_factors(False)
        self.model.schedule.lower_bound = 0
        self.converged = self.irls.refit(self.tol, self.max_iter)
        self.penalty.set_threshold(
            max(
                CLEAR_MARGIN * sqrt(chance_gain(self.p) * self.psi_variance()),
                self.model.negligible_coef(),
            ),
            False,
        )
        # So far from the threshold, the penalty is a ridge that hardly depends on the fit.
        self.irls.column_ridge = &self.ridge[0]
        for _ in range(RIDGE_ROUNDS):
            for slot in range(self.model.size):
                self.penalty.half_derivatives(self.model.coef[slot], 1, &slope, &curvature)
                self.ridge[self.model.index[slot]] = slope / self.model.coef[slot]
            self.model.atoms.n_unchanged = 0
            self.converged &= self.irls.refit(self.tol, self.max_iter)
            if self.irls.n_iter == 1:
                break
        self.irls.column_ridge, self.model.atoms.n_unchanged, self.n_iter = NULL, 0, 1
        if self.history is None:
            return self.report_penalty()
        self.descent.begin()
        return self.finish()

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t slot
        if self.lams.shape[0] == 0 and self.is_warm:
            self.model.clear()
        for slot in range(self.model.size if self.penalty.positive else 0):
            if self.model.coef[slot] < 0:
                self.model.clear()
                self.is_warm = False
        self.model.scale_rule.max_fitted = SATURATION * self.n
        if self.model.robust:
            if self.model.size == 0:
                self.irls.refit(STAGE_TOL, INTERCEPT_ITERATIONS)
            else:
                self.model.reweight()
        self.descent.begin()
        if self.descent.n_free > 0 and self.model.size == 0:
            self.fit_free_columns()
        return 0

    cdef int fit_free_columns(self) except -1 nogil:
        """Under so high a threshold, only the columns without a penalty enter."""
        cdef bint prune = self.penalty.prune
        self.penalty.prune = True
        self.penalty.set_threshold(PROHIBITIVE_THRESHOLD, False)
        self.descend(STAGE_TOL, INTERCEPT_ITERATIONS, False)
        self.penalty.prune = prune
        return 0

    cdef void use_factors(self, bint of_user) noexcept nogil:
        """Penalise the coefficients as the user sees them, or the standardised ones."""
        if of_user != self.has_user_factors:
            self.has_user_factors = of_user
            if of_user:
                self.descent.use_factors(self.user_factors)
            else:
                self.descent.use_factors(self.ones)

    cdef void set_gamma(self) noexcept nogil:
        self.use_factors(True)
        self.penalty.gamma = min(max(self.gamma / self.unit / self.column_unit, 1e-150), 1e75)

    cdef double set_lam(self, double lam) noexcept nogil:
        """Take lam from the user's units; returns roughly its threshold."""
        self.penalty.lam = min(
            self.penalty.to_working_units(lam, self.unit, self.column_unit), 1e200
        )
        if self.penalty.depends_on_units:
            self.use_factors(True)
        if self.gamma > 0:
            self.set_gamma()
        return self.penalty.threshold(self.gamma > 0)

    cdef int walk_down(self, double threshold) except -1 nogil:
        """Approach the penalty from above, so that the clearest atoms enter first."""
        cdef Py_ssize_t _
        cdef double lam = self.penalty.lam
        cdef bint prune = self.penalty.prune
        cdef double ratio = STAGE_RATIO if self.model.robust else STAGE_RATIO ** 2, above
        self.penalty.prune = True
        # A search over all columns already takes the atoms in that order.
        if not (self.shares_gram and not self.penalty.is_convex or self.is_dense()):
            above = ratio * self.descent.first_threshold() / threshold
            for _ in range(MAX_STAGES):
                if not 1 / sqrt(ratio) < above < 1e30 or self.ends_path():
                    break
                self.penalty.lam = self.penalty.lam_times(lam, above)
                self.solve_stage(above * threshold)
                self.cap_scale_bound(above * threshold)
                above *= ratio
        self.penalty.lam = lam
        if not self.is_dense() and (
            self.model.robust and SCALE_A_THRESHOLD * threshold > self.model.scale
            or not prune
        ):
            self.solve_stage(threshold)
        self.penalty.prune = prune
        return 0

    cdef void cap_scale_bound(self, double threshold) noexcept nogil:
        self.model.schedule.lower_bound = min(self.model.schedule.lower_bound, threshold)

    cdef bint is_dense(self) noexcept nogil:
        return self.penalty.is_dense(self.descent.least_factor)

    cdef int solve_stage(self, double threshold) except -1 nogil:
        """A rough solve, with the scale held up in step with the threshold.

        Under the true scale, the few rows of a rare dummy would look like outliers, and
        have too little weight to bring it in.
        """
        cdef double lower_bound = self.model.schedule.lower_bound
        self.model.schedule.decay = 1
        self.model.schedule.lower_bound = max(
            lower_bound, min(SCALE_A_THRESHOLD * threshold, MAX_INFLATED_SCALE)
        )
        self.descend(STAGE_TOL, STAGE_ITERATIONS, False)
        self.model.schedule.lower_bound = lower_bound
        return 0

    cdef double choose_threshold(self) except -1 nogil:
        """Walk down from the empty model, and go back to the best fit on the way.

        Best is by the information criterion. A convex penalty shrinks too much for
        that, and stops where the threshold meets the noise, as the scaled lasso does.
        """
        cdef bint prune = self.penalty.prune
        cdef double atom_cost = chance_gain(self.p)
        cdef double null_variance = self.variance_of_noise(), variance, criterion
        cdef double best_criterion = information_criterion(self.model, null_variance)
        cdef double threshold, best_threshold, lowest
        cdef double next_entry = INFINITY
        cdef bint goes_on = False
        self.penalty.prune = True
        threshold = self.descent.first_threshold()
        lowest = max(
            self.model.negligible_coef(), GRAM_RESOLUTION * threshold * self.shares_gram
        )
        best_threshold = max(EMPTY_MARGIN * threshold, sqrt(atom_cost * null_variance), lowest)
        self.best.take(self.model)
        while threshold > lowest:
            threshold *= STAGE_RATIO
            # Of the stages that would change nothing, only the last one counts.
            while STAGE_RATIO * threshold > max(next_entry, lowest):
                threshold *= STAGE_RATIO
            self.penalty.set_threshold(threshold, False)
            self.solve_stage(threshold)
            next_entry = self.descent.next_entry()
            self.cap_scale_bound(threshold)
            if self.is_saturated():
                break
            variance = self.variance_of_noise()
            if self.penalty.is_convex:
                variance = self.psi_variance() if self.model.robust else variance
                if threshold ** 2 < self.n_parts * variance * max(log(self.p), 1.0):
                    if not self.full_fit.beats(self.best):
                        break
            else:
                criterion = information_criterion(self.model, variance)
                if is_far_behind(criterion - best_criterion, self.p) and not goes_on:
                    goes_on = self.full_fit.beats(self.best)
                    if not goes_on:
                        break
                # The lowest threshold that keeps the best support shrinks it least.
                if criterion > best_criterion + (
                    CRITERION_TOL if self.model.size == self.best.size
                    else joint_discount(
                        self.best.size, self.model.size, self.n, self.p, self.n_parts
                    )
                ):
                    continue
                if self.model.size == self.best.size:
                    best_criterion = min(criterion, best_criterion)
                else:
                    best_criterion, goes_on = criterion, False
                if self.model.size == self.best.size <= self.descent.n_free:
                    continue
            best_threshold = threshold
            self.best.take(self.model)
        self.best.restore(self.model)
        self.descent.resume()
        if self.pursuit is not None and best_threshold > lowest:
            best_threshold = max(self.pursue(best_threshold, null_variance), lowest)
        self.penalty.prune = prune
        self.penalty.set_threshold(best_threshold, False)
        return best_threshold

    cdef double pursue(self, double threshold, double null_variance) except -1 nogil:
        """The threshold, or a lower one if basis pursuit finds a far closer fit."""
        cdef double factor = max(log(self.p), 1.0) * self.n_parts
        # The lasso's own shrinkage passes for noise, unless it has rows to spare.
        if self.penalty.is_convex and (
            SPARE_ROWS < self.n - self.model.size * log(self.p)
            and self.variance_of_noise() < null_variance / 2
        ):
            return threshold
        if not self.penalty.is_convex:
            if self.variance_of_noise() < WELL_EXPLAINED ** 2 * null_variance:
                return threshold
            factor = chance_gain(self.p)
        self.model.update_residual()
        if not self.pursuit.finds_closer_fit(threshold):
            return threshold
        self.pursuit.hand_over()
        self.descent.resume()
        return sqrt(factor * self.pursuit.variance)

    cdef double variance_of_noise(self) noexcept nogil:
        return noise_variance(
            self.model,
            bounded_energy(self.model) if self.model.robust else self.descent.residual_energy(),
        )

    cdef double psi_variance(self) noexcept nogil:
        """The variance of a column's product with psi, if the column is irrelevant."""
        cdef Py_ssize_t i
        cdef double total = 0
        self.model.weigh()
        for i in range(self.n):
            total += self.model.psi[i] ** 2 / self.design.frequency[i]
        return total / self.design.total_weight

    cdef bint is_saturated(self) noexcept nogil:
        """Whether a sparse fit has so many atoms that it could fit anything."""
        cdef Py_ssize_t rows = self.n - self.model.n_intercepts
        if self.p < rows - 1 or self.is_dense():
            return False
        return self.model.size > rows * (
            CONVEX_SATURATION if self.penalty.is_convex else SATURATION
        )

    cdef bint ends_path(self) noexcept nogil:
        return self.saturates and self.n_answers > 1 and self.is_saturated()

    cdef int finish(self) except -1 nogil:
        self.n_iter = 0
        if self.n_answers > 1 and self.history is not None:
            with gil:
                self.history = []
        self.converged = self.descend(self.tol, self.max_iter, True)
        return self.report_penalty()

    cdef int report_penalty(self) except -1 nogil:
        self.final_lam = self.penalty.to_user_units(
            self.penalty.lam * self.weight_unit, self.unit, self.column_unit
        )
        self.final_gamma = self.penalty.gamma * self.unit * self.column_unit
        return 0

    cdef bint descend(self, double tol, Py_ssize_t max_iter, bint counts) except -1 nogil:
        cdef Py_ssize_t _
        cdef bint dense = self.is_dense(), converged
        self.model.scale_rule.max_fitted = 0 if dense else SATURATION * self.n
        self.model.schedule.restart()
        for _ in range(max_iter):
            converged = self.descent.iterate(tol)
            self.n_iter += counts
            if counts and self.history is not None:
                self.record(self.weight_unit * self.descent.objective())
            if converged or self.ends_path():
                return True
        return False
