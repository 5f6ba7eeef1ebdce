"""The default thresholding solver: it lowers lam step by step, and can choose it.

The three penalties are compared through their threshold, the least product of a
unit-norm column with the residual at which that column enters the fit.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log, log1p, sqrt

from .._kernels.criterion cimport extended_bic
from .._kernels.loss cimport Loss, named_loss, total_rho
from .._kernels.model cimport Snapshot
from .._kernels.penalty cimport (
    CAUCHY_PENALTY,
    HARD_PENALTY,
    SOFT_PENALTY,
    Penalty,
    is_dense,
)
from .descent cimport Descent
from .solver cimport Solver

from .._kernels.penalty import PENALTIES
from .active_set import SharedGram
from .cheapest_descent import CheapestDescent

# gamma="auto" is this share of the threshold. So narrow a penalty barely shrinks what
# it keeps: lam is then threshold**2 / AUTO_LOG.
cdef double AUTO_GAMMA = 1e-3
cdef double AUTO_LOG = log1p(AUTO_GAMMA ** -2)
cdef double STAGE_RATIO = 0.7
cdef Py_ssize_t MAX_STAGES = 40
cdef double LENIENCE = 0.2
cdef double ROUGH_TOL = 0.3
cdef Py_ssize_t ROUGH_ITERATIONS = 3
# The walk for lam="auto" ends when the criterion is this many atoms' worth off its best.
cdef double PATIENCE = 2.5


def automatic_gamma(lam):
    """What gamma="auto" comes to on unit-norm columns."""
    return AUTO_GAMMA * np.sqrt(lam * AUTO_LOG)


cdef class Continuation(Solver):
    """`lam` and `gamma` are in the user's units; None means automatic. A sequence of lam
    gives one answer for each. extra is [lam, gamma], for a column of median norm. With
    `standardise`, all of these refer to unit-norm columns."""

    cdef Penalty penalty
    cdef Descent descent
    cdef bint shares_gram, has_user_factors
    cdef const double[::1] lams, ones, user_factors
    cdef double gamma, column_unit, thawed_scale
    cdef Snapshot best
    cdef Loss biweight

    def __init__(
        self, design, *, penalty, lam, gamma, positive, prune, shares_gram,
        standardise=False, **settings,
    ):
        super().__init__(design, **settings)
        self.penalty = Penalty(PENALTIES[penalty], 0, 1, positive, prune)
        self.lams = np.atleast_1d([] if lam is None else lam) / self.weight_unit
        self.n_answers = max(len(self.lams), 1)
        self.gamma = gamma or 0
        self.history_power = 2
        self.snaps_zeros = prune
        self.column_unit = 1 if standardise else design.typical_inverse_norm
        self.ones = self.user_factors = np.ones(self.p)
        if not standardise:
            factors = design.inverse_norm.base / self.column_unit
            self.user_factors = np.where(factors > 0, factors, 1)
        self.best = Snapshot(self.model)
        self.biweight = named_loss("biweight", None)
        self.shares_gram = shares_gram
        self.descent = (SharedGram if shares_gram else CheapestDescent)(self.model)
        self.descent.use_factors(self.ones)

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t answer
        cdef double threshold
        cdef bint is_automatic = self.lams.shape[0] == 0
        self.begin()
        if is_automatic:
            self.use_factors(False)
            threshold = self.choose_threshold()
            if self.gamma > 0:
                self.set_gamma()
                self.penalty.lam = threshold ** 2 / log1p((threshold / self.penalty.gamma) ** 2)
                self.penalty.lam = min(self.penalty.lam, 1e200)
            self.finish()
            return 0
        for answer in range(self.n_answers):
            threshold = self.set_lam(self.lams[answer])
            if answer > 0 and self.is_saturated():
                self.emit()
                continue
            if not self.is_warm:
                self.walk_down(threshold)
            self.finish()
            if self.n_answers > 1:
                self.emit()
        return 0

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t slot
        if self.lams.shape[0] == 0 and self.is_warm:
            self.model.clear()
        for slot in range(self.model.size if self.penalty.positive else 0):
            if self.model.coef[slot] < 0:
                self.model.clear()
                self.is_warm = False
        self.model.scale_rule.max_fitted = self.n / 2.0
        self.thawed_scale = 0
        if self.model.robust:
            if self.is_warm and self.has_majority_tie():
                self.model.clear()
                self.is_warm = False
            if self.model.size == 0:
                self.irls.refit(ROUGH_TOL, 20)
                self.model.thaw(1)
                self.thawed_scale = self.model.held_scale
            else:
                self.model.reweight()
        return self.descent.begin()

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
        if self.penalty.kind == SOFT_PENALTY:
            self.use_factors(True)
            self.penalty.lam = min(lam / self.unit * self.column_unit, 1e200)
            return self.penalty.lam / 2
        self.penalty.lam = lam = min(lam / self.unit / self.unit, 1e200)
        if self.penalty.kind == HARD_PENALTY:
            return sqrt(lam)
        if self.gamma == 0:
            self.penalty.gamma = max(AUTO_GAMMA * sqrt(lam * AUTO_LOG), 1e-150)
            return sqrt(lam * AUTO_LOG)
        self.set_gamma()
        return sqrt(lam * log1p(min(10 * lam / self.penalty.gamma ** 2, 1e300)))

    cdef void set_threshold(self, double threshold) noexcept nogil:
        self.penalty.lam = threshold * threshold
        if self.penalty.kind == SOFT_PENALTY:
            self.penalty.lam = 2 * threshold
        elif self.penalty.kind == CAUCHY_PENALTY:
            self.penalty.lam /= AUTO_LOG
            self.penalty.gamma = AUTO_GAMMA * threshold

    cdef int walk_down(self, double threshold) except -1 nogil:
        """Approach the penalty from above, so that the clearest atoms enter first."""
        cdef Penalty goal = self.penalty
        cdef Py_ssize_t _
        cdef double ratio = STAGE_RATIO if self.model.robust else STAGE_RATIO ** 2, above
        self.penalty.prune = True
        # A search over all columns already takes the atoms in that order.
        if not (
            self.shares_gram and goal.kind != SOFT_PENALTY
            or is_dense(&self.penalty, self.descent.least_factor)
        ):
            self.descent.penalty = self.penalty
            above = ratio * self.descent.strongest_pull() / threshold
            for _ in range(MAX_STAGES):
                if not 1 / sqrt(ratio) < above < 1e30 or self.ends_path():
                    break
                self.penalty.lam = goal.lam * above
                if goal.kind != SOFT_PENALTY:
                    self.penalty.lam *= above
                self.approach(above * threshold)
                self.model.held_scale = min(self.model.held_scale, above * threshold)
                above *= ratio
        self.penalty.lam = goal.lam
        if not is_dense(&self.penalty, self.descent.least_factor) and (
            self.model.robust and LENIENCE * threshold > self.model.scale or not goal.prune
        ):
            self.approach(threshold)
        self.penalty = goal
        return 0

    cdef int approach(self, double threshold) except -1 nogil:
        """A rough solve, with the scale held up in step with the threshold.

        Under the true scale, the few rows of a rare dummy would look like outliers, and
        could never pull hard enough to bring it in.
        """
        cdef double held_scale = self.model.held_scale
        self.model.release_rate = 1
        self.model.held_scale = max(held_scale, min(LENIENCE * threshold, 1e3))
        self.descend(ROUGH_TOL, ROUGH_ITERATIONS, False)
        self.model.held_scale = held_scale
        return 0

    cdef double choose_threshold(self) except -1 nogil:
        """Walk down from the empty model, and go back to the best fit on the way.

        Best is by the information criterion. Soft thresholding shrinks too much for
        that, and stops where the threshold meets the noise, as the scaled lasso does.
        """
        cdef bint prune = self.penalty.prune
        cdef double n = self.design.total_weight, atom_cost = 2 * log(self.p) + 4
        cdef double null_variance = self.noise_variance(), variance, criterion
        cdef double best_criterion = n * log(null_variance), threshold, best_threshold, lowest
        cdef double next_entry = INFINITY
        self.penalty.prune = True
        self.descent.penalty = self.penalty
        threshold = self.descent.strongest_pull()
        lowest = max(self.model.negligible_coef(), 1e-7 * threshold * self.shares_gram)
        best_threshold = max(1.5 * threshold, sqrt(atom_cost * null_variance), lowest)
        self.best.take(self.model)
        while threshold > lowest:
            threshold *= STAGE_RATIO
            # Of the stages that would change nothing, only the last one counts.
            while STAGE_RATIO * threshold > max(next_entry, lowest):
                threshold *= STAGE_RATIO
            self.set_threshold(threshold)
            self.approach(threshold)
            next_entry = self.descent.next_entry()
            self.model.held_scale = min(self.model.held_scale, threshold)
            if self.is_saturated():
                break
            variance = self.noise_variance()
            if self.thawed_scale > 0:
                pass  # most of y is tied: there is no noise to stop at
            elif self.penalty.kind == SOFT_PENALTY:
                variance = self.pull_variance() if self.model.robust else variance
                if threshold ** 2 < variance * max(log(self.p), 1.0):
                    break
            else:
                criterion = extended_bic(
                    n * log(variance), self.typical_signal() / variance, self.model.size,
                    n, self.p,
                )
                if criterion > best_criterion + PATIENCE * atom_cost:
                    break
                # The lowest threshold that keeps the best support shrinks it least.
                if criterion > best_criterion + 1e-3 * (self.model.size == self.best.size):
                    continue
                best_criterion = min(criterion, best_criterion)
                if self.model.size == self.best.size == 0:
                    continue
            best_threshold = threshold
            self.best.take(self.model)
        self.best.restore(self.model)
        self.descent.resume()
        self.penalty.prune = prune
        self.set_threshold(best_threshold)
        return best_threshold

    cdef double noise_variance(self) noexcept nogil:
        cdef double n = self.design.total_weight, energy, scale
        cdef double n_fitted = self.model.lead + self.model.size
        cdef double freedom = n * max(1 - n_fitted / self.n, 1e-3)
        if not self.model.robust:
            energy = self.descent.residual_energy()
        else:
            # The tau-scale: as bounded as the MAD, but far less noisy
            scale = self.model.estimate_scale()
            energy = total_rho(
                self.biweight, &self.model.residual[0], self.model.scale_rule.counts,
                self.n, scale,
            ) / 0.8737
        return max(energy / freedom, self.model.floor ** 2)

    cdef double typical_signal(self) noexcept nogil:
        """The variance that the atoms would explain if each were of the typical size.

        The true one would let a single strong atom, such as a patch's mean, raise the
        price of all the others.
        """
        cdef Py_ssize_t slot, size = self.model.size
        cdef double logs = 0, product = 1
        for slot in range(size):
            product *= self.model.coef[slot] ** 2
            if not 1e-100 < product < 1e100:
                logs += log(product + 1e-300)
                product = 1
        return exp((logs + log(product)) / max(size, 1) + 1) * size / self.design.total_weight

    cdef double pull_variance(self) noexcept nogil:
        """The variance of a column's product with psi, if the column is irrelevant."""
        cdef Py_ssize_t i
        cdef double total = 0
        self.model.weigh()
        for i in range(self.n):
            total += self.model.pull[i] ** 2 / self.design.frequency[i]
        return total / self.design.total_weight

    cdef bint is_saturated(self) noexcept nogil:
        """Whether a sparse fit has so many atoms that it could fit anything."""
        cdef Py_ssize_t rows = self.n - self.model.lead
        if self.p < rows - 1 or is_dense(&self.penalty, self.descent.least_factor):
            return False
        return self.model.size > rows * (0.7 if self.penalty.kind == SOFT_PENALTY else 0.5)

    cdef bint ends_path(self) noexcept nogil:
        return self.n_answers > 1 and self.is_saturated()

    cdef int finish(self) except -1 nogil:
        cdef double held_scale
        self.n_iter = 0
        self.converged = self.descend(self.tol, self.max_iter, True)
        if self.thawed_scale > 0 and not self.explains_untied_rows():
            held_scale = self.model.held_scale
            self.model.clear()
            self.model.scale, self.model.held_scale = self.model.floor, held_scale
            self.descent.resume()
            self.converged = True
        self.extra[0] = self.penalty.lam * self.weight_unit * self.unit * (
            1 / self.column_unit if self.penalty.kind == SOFT_PENALTY else self.unit
        )
        self.extra[1] = self.penalty.gamma * self.unit * self.column_unit
        return 0

    cdef bint explains_untied_rows(self) noexcept nogil:
        """Most of y is one value. The other rows are outliers, unless the fit reaches
        most of them, as it does when they are the few that a sparse X ties to a signal."""
        cdef double limit = self.thawed_scale / 4, total = self.design.total_weight
        return 2 * (
            total - self.model.scale_rule.weight_within(&self.model.residual[0], 0, limit)
        ) < total - self.model.scale_rule.weight_within(&self.model.y[0], 0, limit)

    cdef bint descend(self, double tol, Py_ssize_t max_iter, bint counts) except -1 nogil:
        cdef Py_ssize_t _
        cdef bint dense = is_dense(&self.penalty, self.descent.least_factor), converged
        self.model.scale_rule.max_fitted = 0 if dense else self.n / 2.0
        self.model.restart_scale()
        self.descent.penalty = self.penalty
        for _ in range(max_iter):
            converged = self.descent.iterate(tol)
            self.n_iter += counts
            if counts and self.history is not None:
                self.record(self.weight_unit * self.descent.objective())
            if converged or self.ends_path():
                return True
        return False
