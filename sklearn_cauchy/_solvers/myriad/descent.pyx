"""Coordinate descent by weighted myriads (Ramirez, Arce and Sadler).

The objective is sum(log(gamma**2 + r**2)) plus a penalty of strength tau.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cos, exp, fabs, isnan, log, sqrt

from ..._core.growth cimport is_far_behind
from ..._core.irls cimport IRLS, ROUGH_ITERATIONS, ROUGH_TOL
from ..._core.leverage cimport scan_off_support
from ..._core.model cimport Model, Snapshot
from ..._core.solver cimport Solver
from ..._kernels.selection cimport top_indices
from ..._objective.criterion cimport chance_gain, extended_bic, joint_discount
from ..._objective.loss cimport Loss, named_loss, total_rho
from ..._objective.scale cimport Scale, correction_strength
from ..._objective.student cimport StudentScale
from ..._objective.ties cimport tie_bound
from ..subset.beam cimport Beam
from .search cimport MyriadSearch

from ..._design.sample import largest_useful_support

cdef Loss LORENTZIAN = named_loss("cauchy", 1.0)
# A myriad's cost is found to within this; the joint refit that follows does the rest.
cdef double SEARCH_TOL = 1e-3
# Reweightings in the last fit. The Cauchy loss at a tuning of 1 converges slowly.
cdef Py_ssize_t FINAL_ITERATIONS = 1000
# Rounds of the ridge that majorises the Lorentzian penalty; a few usually settle it.
cdef Py_ssize_t MAX_RIDGE_ROUNDS = 30
# tau="auto" starts at this much for each sample, as in the paper's experiments.
cdef double FIRST_TAU = 0.25
# tau goes down to this share of its final value, unless the search falls far behind.
cdef double LOWEST_TAU = 0.25
# It then rises again, by this factor a sweep. Atoms leave more readily than they enter.
cdef double RETURN_RATE = 1.25
# In the dispersion, one exact zero would zero the geometric mean and one absurd outlier
# would blow it up. So each size is held above PAD times the MAD, and below SPAN times that.
cdef double PAD = 0.01, SPAN = 1e5
# The criterion tries df = 1, 4 and 16. Under df = 1 alone, Gaussian noise would seem to
# need more atoms.
cdef int N_DFS = 3
# The zero sample's weight is at most exp of this; the rest of tau is charged as in l0.
cdef double MAX_LOG_WEIGHT = 60


cdef class Dispersion(Scale):
    """The bias-corrected geometric mean of the residuals' sizes."""

    cdef double estimate(
        self, const double* residual, double n_fitted, double previous
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double sigma = Scale.estimate(self, residual, n_fitted, 0), pad = PAD * sigma
        cdef double dispersion
        cdef double k = max(self.total, 2.0)
        if pad < 1e-40:
            return 0
        for i in range(self.n):
            self.values[i] = min(fabs(residual[i]), SPAN * pad)
        dispersion = pad * exp(
            total_rho(LORENTZIAN, &self.values[0], self.counts, self.n, pad) / pad / pad
            / (2 * self.total) + k * log(cos(M_PI / (2 * k)))
        )
        # Rows that are fitted exactly, because they are tied or the coefficients are many,
        # drag a geometric mean down far sooner than a median.
        return max(
            dispersion, tie_bound(&self.tie, residual),
            correction_strength(self.fitted_share(n_fitted)) * sigma,
        )


cdef class MyriadDescent(Solver):
    """Reports the final "tau"."""

    cdef bint is_lorentzian, selects, searches_path, allows_entry, has_low_tau
    cdef bint holds_support
    cdef double first_tau, last_tau, tau, final_tau, rho, lam, residual_tol
    cdef double null_scale, best_criterion
    cdef Py_ssize_t n_candidates, max_size, beam_width, n_changes
    cdef MyriadSearch myriad
    cdef Scale mad
    cdef StudentScale student
    cdef Snapshot best
    cdef Beam beam
    cdef double[::1] w, score, values, medians, ridge
    cdef Py_ssize_t[::1] rows, visits

    def __init__(self, design, settings):
        super().__init__(design, settings.fit._replace(loss="cauchy"))
        self.seeks_mean = settings.fit.loss == "squared_error"
        self.holds_support = settings.holds_support
        self.looks_for_cluster = not self.seeks_mean
        frequency, tau, tau_min = design.sample.frequency, settings.tau, settings.tau_min
        self.model.use_loss(LORENTZIAN, Dispersion(frequency, settings.gamma or "mad"))
        self.output.mad = self.mad = Scale(frequency)
        self.output.report("tau", &self.final_tau)
        self.is_lorentzian = settings.penalty == "lorentzian"
        self.rho, self.lam = settings.rho, settings.lam
        self.residual_tol = -1 if settings.residual_tol is None else settings.residual_tol
        noise_level = chance_gain(self.p)
        self.first_tau = (
            FIRST_TAU * design.total_weight if tau is None else tau / self.weight_unit
        )
        self.last_tau = noise_level if tau_min is None else tau_min / self.weight_unit
        if tau is not None:
            self.last_tau = min(self.first_tau, INFINITY if self.rho == 1 else self.last_tau)
        self.searches_path = tau_min is None and (tau is None or self.rho < 1)
        self.has_low_tau = self.last_tau < noise_level
        self.selects = settings.n_candidates is not None
        self.n_candidates = min(settings.n_candidates or 0, self.p)
        self.max_size = largest_useful_support(design.sample)

        self.myriad = MyriadSearch(self.n + 1, self.interrupt)
        self.myriad.has_counts = self.model.scale_rule.counts != NULL
        self.student = StudentScale(frequency)
        self.best = Snapshot(self.model)
        self.beam_width = settings.beam_width
        self.w, self.score, self.ridge = np.zeros((3, self.p))
        self.values = np.empty(self.n)
        self.medians = np.full(self.p, np.nan)
        self.rows = np.empty(self.n, np.intp)
        self.visits = np.empty(self.p + 1, np.intp)
        if self.is_lorentzian:
            self.irls.column_ridge = &self.ridge[0]

    cdef int solve(self) except -1 nogil:
        self.tau = self.first_tau
        self.student.tie = self.model.scale_rule.tie
        if self.holds_support and self.is_warm:
            self.final_tau = self.weight_unit * self.tau
            return self.polish()
        self.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.null_scale = self.spread()
        self.allows_entry = True
        if self.searches_path:
            self.search_path()
            # No column joins the criterion's choice, unless the user asks for a denser fit.
            self.allows_entry = self.has_low_tau
            self.tau = self.last_tau
        self.converged = self.is_done()
        while not self.converged and self.n_iter < self.max_iter:
            self.tau = max(self.tau, self.last_tau)
            self.iterate()
            self.converged = self.is_done() or self.n_changes == 0 and (
                self.tau == self.last_tau or self.rho == 1
            )
            self.tau *= self.rho
        self.final_tau = self.weight_unit * max(self.tau, self.last_tau)
        self.tau = max(self.tau, self.last_tau)
        if not self.meets_residual_tol() or self.model.is_collapsed():
            self.converged &= self.refit(self.tol, FINAL_ITERATIONS)
        return 0

    cdef int settle(self) except -1 nogil:
        self.final_tau, self.converged = self.weight_unit * self.last_tau, True
        return self.polish()

    cdef int polish(self) except -1 nogil:
        self.converged &= self.refit(self.tol, FINAL_ITERATIONS)
        return 0

    cdef int fit_target(self, const double* coef, double intercept) except -1 nogil:
        """The descent needs its own loss, so least squares can only follow it."""
        Solver.fit_target(self, coef, intercept)
        if self.seeks_mean and not (self.is_exact or self.is_constant):
            self.end_by_least_squares()
        return 0

    cdef int search_path(self) except -1 nogil:
        """Lower tau past the noise level and raise it again; keep the best fit met."""
        cdef double lowest = min(LOWEST_TAU * self.last_tau, self.first_tau)
        self.best_criterion = INFINITY
        self.keep_if_best()
        while self.n_iter < self.max_iter and not self.is_done():
            self.iterate()
            if is_far_behind(self.keep_if_best(), self.p) and self.tau <= self.last_tau:
                break
            if self.model.size >= self.max_size and self.tau <= self.last_tau:
                break
            if (self.tau <= lowest or self.rho == 1) and self.n_changes == 0:
                break
            self.tau = max(self.tau * self.rho, lowest)
        while self.n_iter < self.max_iter and not self.is_done() and self.tau < self.last_tau:
            self.tau = min(self.tau * RETURN_RATE, self.last_tau)
            self.iterate()
            self.keep_if_best()
        self.best.restore(self.model)
        if self.beam_width > 0 and not (self.model.is_collapsed() or self.is_done()):
            self.search_by_beam()
        return 0

    cdef double keep_if_best(self) except? -1 nogil:
        """Keep the fit if it is the best so far; returns how far it is behind."""
        cdef double criterion = self.criterion()
        cdef double discount
        discount = joint_discount(self.best.size, self.model.size, self.n, self.p, 1)
        discount -= joint_discount(self.model.size, self.best.size, self.n, self.p, 1)
        if criterion < self.best_criterion + discount or self.meets_residual_tol():
            self.best_criterion = criterion
            self.best.take(self.model)
        return criterion - self.best_criterion

    cdef int search_by_beam(self) except -1 nogil:
        """With few measurements, single moves get stuck; a beam of supports does less."""
        if self.beam is None:
            with gil:
                self.beam = Beam(IRLS(Model(self.design)), self.beam_width, self.max_size, None)
            self.beam.narrows = True
        self.beam.model.y[:] = self.model.y
        self.beam.model.floor = self.model.floor
        self.beam.student.tie = self.model.scale_rule.tie
        self.beam.model.restrict_to(self.model.included)
        self.beam.begin()
        self.beam.best_fits.fetch(self.beam.search_all_sizes(), self.model)
        self.model.update_residual()
        self.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.keep_if_best()
        return self.best.restore(self.model)

    cdef double criterion(self) noexcept nogil:
        cdef const double* residual = &self.model.residual[0]
        cdef double n_fitted = self.model.n_intercepts + self.model.size
        cdef double scale = self.spread(), deviance = INFINITY
        cdef int power
        for power in range(N_DFS):
            self.student.df = 1 << 2 * power
            scale = self.student.solve(residual, n_fitted, 0, scale, self.model.floor)
            deviance = min(deviance, self.student.deviance(residual, n_fitted, 0, scale))
        return extended_bic(
            deviance, (self.null_scale / self.spread()) ** 2, self.model.size,
            self.design.total_weight, self.p, 1,
        )

    cdef double spread(self) noexcept nogil:
        """The scale of the residuals, even if gamma is given."""
        if self.model.schedule.fixed == 0:
            return self.model.scale
        return max(self.mad.estimate(&self.model.residual[0], 0, 0), self.model.floor)

    cdef bint meets_residual_tol(self) noexcept nogil:
        return self.residual_tol >= 0 and self.residual_norm() <= self.residual_tol / self.unit

    cdef bint is_done(self) noexcept nogil:
        return self.meets_residual_tol() or (
            self.model.exact_weight() >= self.design.total_weight * (1 - 1e-12)
        )

    cdef int iterate(self) except -1 nogil:
        """One sweep over the coordinates, then a joint refit of those in use."""
        cdef Py_ssize_t slot, j, count
        cdef double exact_weight = -1
        if self.model.is_collapsed():
            exact_weight = self.model.exact_weight()
        self.n_iter += 1
        self.n_changes = 0
        self.model.weigh()
        count = self.plan_visits()
        for slot in range(self.model.size):
            self.w[self.model.index[slot]] = self.model.coef[slot]
        for slot in range(count):
            self.update(self.visits[slot])
        for slot in range(self.model.size):
            j = self.model.index[slot]
            self.model.coef[slot] = self.w[j]
            self.w[j] = 0
        self.model.remove_zeros(0)
        self.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.model.remove_zeros(self.model.negligible_coef())
        if self.model.exact_weight() == exact_weight:
            self.n_changes = 0  # an exact fit that reaches no further rows
        return self.record(self.model.scale)

    cdef Py_ssize_t plan_visits(self) except -1 nogil:
        """All coordinates, or the steepest of those at zero followed by those in use."""
        cdef Py_ssize_t j, slot, place, count, kept = 0
        cdef double step, gain, gamma = self.model.scale
        if not self.allows_entry:
            for slot in range(self.model.size):
                self.visits[slot] = self.model.index[slot]
            return self.model.size
        if not self.selects:
            for j in range(self.p):
                self.visits[j] = j
            return self.p
        scan_off_support(self.irls, &self.score[0])
        count = top_indices(&self.score[0], self.p, self.n_candidates, False, &self.visits[0])
        # A first step must descend under the penalty smoothed by lam (equation 7). The
        # step is measured by the root mean square of what it adds to the fit, over gamma.
        for place in range(count):
            j = self.visits[place]
            gain = (self.score[j] / gamma) ** 2
            step = sqrt(gain / self.design.total_weight)
            self.visits[kept] = j
            kept += gain > self.tau * step / (self.lam + step)
        for slot in range(self.model.size):
            self.visits[kept + slot] = self.model.index[slot]
        return kept + self.model.size

    cdef int update(self, Py_ssize_t j) except -1 nogil:
        """Set coordinate j to its myriad, or to zero if that gains too little."""
        cdef Py_ssize_t i, count, n_samples = 0
        cdef double offset, x, change, value, entry_cost = self.tau
        cdef double current = self.w[j], gamma = self.model.scale
        cdef bint is_full = self.model.size >= self.n - self.model.n_intercepts
        if self.design.inverse_norm[j] == 0 or current == 0 and is_full:
            return 0
        count = self.design.entries(j, &self.rows[0], &self.values[0], &offset)
        if self.design.centred and count == self.n:
            # About its mean, a heavy-tailed column would mostly shift the intercept.
            if isnan(self.medians[j]):
                self.medians[j] = self.mad.median(&self.values[0])
            offset -= self.medians[j]
            for i in range(count):
                self.values[i] -= self.medians[j]
        for i in range(count):
            x = self.values[i]
            self.myriad.z[n_samples] = current + self.model.residual[self.rows[i]] / x
            self.myriad.slope[n_samples] = fabs(x) / gamma
            self.myriad.count[n_samples] = self.design.frequency[self.rows[i]]
            n_samples += fabs(x) > 1e-14 and (
                self.model.included == NULL or self.model.included[self.rows[i]] > 0
            )
        if self.is_lorentzian:
            self.myriad.z[n_samples] = 0
            self.myriad.slope[n_samples] = 1 / self.zero_width()
            self.myriad.count[n_samples] = 1
            n_samples += 1
            # The zero sample alone leaves a tiny coefficient, whose gain is below 1.
            entry_cost = min(self.tau, 1.0) + max(self.tau - MAX_LOG_WEIGHT, 0.0)
        if n_samples == 0:
            return 0
        self.myriad.load(n_samples, 0)
        # As the cost to beat, this ends the search for a useless column in a few passes.
        self.myriad.best, self.myriad.best_cost = 0, self.myriad.cost(0) - entry_cost - 1e-9
        if current != 0 and self.myriad.cost(current) < self.myriad.best_cost:
            self.myriad.best, self.myriad.best_cost = current, self.myriad.cost(current)
        self.myriad.search(0, SEARCH_TOL)
        value = self.myriad.best

        change = value - current
        if change != 0:
            for i in range(count):
                self.model.residual[self.rows[i]] -= change * self.values[i]
            self.model.intercept += change * offset
            self.n_changes += (value == 0) != (current == 0)
            if current == 0:
                self.model.append(j, value)
            self.w[j] = value
        return 0

    cdef double zero_width(self) noexcept nogil:
        """gamma_0, from tau = log(1 / gamma_0**2) in units where the column's root mean
        square is gamma (equation 11)."""
        return self.model.scale * sqrt(self.design.total_weight) * exp(
            -min(self.tau, MAX_LOG_WEIGHT) / 2
        )

    cdef bint refit(self, double tol, Py_ssize_t max_iter) except -1 nogil:
        """IRLS on the support. The zero sample is majorised by a ridge, in rounds."""
        cdef Py_ssize_t _, slot
        cdef double last_scale
        cdef bint converged = False
        for _ in range(MAX_RIDGE_ROUNDS):
            last_scale = self.model.scale
            for slot in range(self.model.size):
                self.ridge[self.model.index[slot]] = last_scale ** 2 / (
                    self.zero_width() ** 2 + self.model.coef[slot] ** 2
                )
            converged = self.irls.refit(tol, max_iter)
            if not self.is_lorentzian or fabs(self.model.scale / last_scale - 1) <= tol:
                break
        return converged
