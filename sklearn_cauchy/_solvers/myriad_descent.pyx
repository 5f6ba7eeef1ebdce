"""Coordinate descent by weighted myriads (Ramirez, Arce and Sadler).

The objective is sum(log(gamma**2 + r**2)) plus a penalty of strength tau.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cos, exp, fabs, isnan, log, sqrt

from .._kernels.criterion cimport extended_bic
from .._kernels.irls cimport IRLS
from .._kernels.leverage cimport scan_off_support
from .._kernels.loss cimport Loss, named_loss, total_rho
from .._kernels.model cimport Model, Snapshot
from .._kernels.myriad cimport MyriadSearch
from .._kernels.scale cimport Scale
from .._kernels.selection cimport top_indices
from .._kernels.student cimport StudentScale
from .beam cimport Beam
from .solver cimport Solver

cdef Loss LORENTZIAN = named_loss("cauchy", 1.0)
cdef double SEARCH_TOL = 1e-3
cdef double ROUGH_TOL = 0.1
cdef Py_ssize_t ROUGH_ITERATIONS = 30, FINAL_ITERATIONS = 1000
# tau goes down to this share of the noise level, or until the criterion is PATIENCE
# atoms' worth off its best. Weak atoms can be the way to a far better fit.
cdef double DEEPEST = 0.25
cdef double PATIENCE = 6
cdef double RETURN_RATE = 1.25
# The zero sample's weight is at most exp of this; the rest of tau is charged as in l0.
cdef double MAX_LOG_WEIGHT = 60


cdef class Dispersion(Scale):
    """The bias-corrected geometric mean of the residuals' sizes."""

    cdef double estimate(
        self, const double* residual, double n_fitted, double previous
    ) noexcept nogil:
        # One exact zero would zero the mean, and one absurd outlier blow it up. So
        # each size is held between a hundredth and a thousand times the MAD.
        cdef Py_ssize_t i
        cdef double pad = 0.01 * Scale.estimate(self, residual, n_fitted, 0)
        cdef double k = max(self.total, 2.0)
        if pad < 1e-40:
            return 0
        for i in range(self.n):
            self.values[i] = min(fabs(residual[i]), 1e5 * pad)
        return pad * exp(
            total_rho(LORENTZIAN, &self.values[0], self.counts, self.n, pad) / pad / pad
            / (2 * self.total) + k * log(cos(M_PI / (2 * k)))
        )


cdef class MyriadDescent(Solver):
    """With n_candidates=None each sweep visits every coordinate. None for tau, tau_min or
    gamma means automatic. extra[0] is the final tau."""

    cdef bint is_lorentzian, selects, explores, admits, has_low_tau
    cdef double first_tau, last_tau, tau, rho, lam, residual_tol
    cdef double null_scale, best_criterion
    cdef Py_ssize_t n_candidates, max_size, beam_width, n_changes
    cdef MyriadSearch myriad
    cdef StudentScale student
    cdef Snapshot best
    cdef Beam beam
    cdef double[::1] w, score, values, medians, ridge
    cdef Py_ssize_t[::1] rows, visits

    def __init__(
        self, design, *, penalty, tau, tau_min, rho, lam, gamma, n_candidates,
        residual_tol, beam_width, **settings,
    ):
        frequency = design.sample.frequency
        dispersion = Dispersion(frequency, "mad" if gamma is None else gamma)
        super().__init__(design, loss="cauchy", tuning=1, scale=dispersion, **settings)
        self.is_lorentzian = penalty == "lorentzian"
        self.rho, self.lam = rho, lam
        self.residual_tol = -1 if residual_tol is None else residual_tol
        # The most that one of p irrelevant columns is likely to gain
        noise_level = 2 * log(self.p) + 4
        self.first_tau = design.total_weight / 4 if tau is None else tau / self.weight_unit
        self.last_tau = noise_level if tau_min is None else tau_min / self.weight_unit
        if tau is not None:
            self.last_tau = self.first_tau if rho == 1 else min(self.first_tau, self.last_tau)
        self.explores = tau_min is None and (tau is None or rho < 1)
        self.has_low_tau = self.last_tau < noise_level
        self.selects = n_candidates is not None
        self.n_candidates = min(n_candidates or 0, self.p)
        rows = self.n - self.model.lead
        self.max_size = self.p if self.p < rows - 1 else min(max(rows // 2, 1), self.p)

        self.myriad = MyriadSearch(self.n + 1, self.interrupt)
        self.myriad.has_counts = self.model.scale_rule.counts != NULL
        self.student = StudentScale(frequency)
        self.best = Snapshot(self.model)
        self.beam_width = beam_width
        self.w, self.score, self.ridge = np.zeros((3, self.p))
        self.values = np.empty(self.n)
        self.medians = np.full(self.p, np.nan)
        self.rows = np.empty(self.n, np.intp)
        self.visits = np.empty(self.p + 1, np.intp)
        if self.is_lorentzian:
            self.irls.column_ridge = &self.ridge[0]

    cdef int solve(self) except -1 nogil:
        self.tau = self.first_tau
        self.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.null_scale = self.spread()
        self.admits = True
        if self.explores:
            self.explore()
            # The criterion has the last word, unless the user asks for a denser fit.
            self.admits = self.has_low_tau
            self.tau = self.last_tau
        self.converged = self.is_done()
        while not self.converged and self.n_iter < self.max_iter:
            self.tau = max(self.tau, self.last_tau)
            self.iterate()
            self.converged = self.is_done() or self.n_changes == 0 and (
                self.tau == self.last_tau or self.rho == 1
            )
            self.tau *= self.rho
        self.extra[0] = self.weight_unit * max(self.tau, self.last_tau)
        self.tau = max(self.tau, self.last_tau)
        if not self.meets_residual_tol() or self.model.is_collapsed():
            self.converged &= self.refit(self.tol, FINAL_ITERATIONS)
        return self.prefer_majority_tie()

    cdef int explore(self) except -1 nogil:
        """Lower tau past the noise level and raise it again; keep the best fit met."""
        cdef double lowest = min(DEEPEST * self.last_tau, self.first_tau)
        self.best_criterion = INFINITY
        self.judge()
        while self.n_iter < self.max_iter and not self.is_done():
            self.iterate()
            if self.judge() > PATIENCE * self.last_tau and self.tau <= self.last_tau:
                break
            if self.model.size >= self.max_size and self.tau <= self.last_tau:
                break
            if (self.tau <= lowest or self.rho == 1) and self.n_changes == 0:
                break
            self.tau = max(self.tau * self.rho, lowest)
        while self.n_iter < self.max_iter and not self.is_done() and self.tau < self.last_tau:
            self.tau = min(self.tau * RETURN_RATE, self.last_tau)
            self.iterate()
            self.judge()
        self.best.restore(self.model)
        if self.beam_width > 0 and not (self.model.is_collapsed() or self.is_done()):
            self.search_by_beam()
        return 0

    cdef double judge(self) except? -1 nogil:
        """Keep the fit if it is the best so far; returns how far it is behind."""
        cdef double criterion = self.criterion()
        if criterion < self.best_criterion or self.meets_residual_tol():
            self.best_criterion = criterion
            self.best.take(self.model)
        return criterion - self.best_criterion

    cdef int search_by_beam(self) except -1 nogil:
        """With few measurements, single moves get stuck; a beam of supports does less."""
        if self.beam is None:
            with gil:
                self.beam = Beam(IRLS(Model(self.design)), self.beam_width, self.max_size, None)
        self.beam.model.y[:] = self.model.y
        self.beam.model.floor = self.model.floor
        self.beam.begin()
        self.beam.champions.fetch(self.beam.search_all_sizes(), self.model)
        self.model.update_residual()
        self.refit(ROUGH_TOL, ROUGH_ITERATIONS)
        self.judge()
        return self.best.restore(self.model)

    cdef double criterion(self) noexcept nogil:
        cdef const double* residual = &self.model.residual[0]
        cdef double n_fitted = self.model.lead + self.model.size
        cdef double scale = self.spread(), deviance = INFINITY
        cdef int power
        # Judged as Cauchy noise alone, Gaussian noise would seem to need more atoms.
        for power in range(3):
            self.student.df = 1 << 2 * power
            scale = self.student.solve(residual, n_fitted, 0, scale, self.model.floor)
            deviance = min(deviance, self.student.deviance(residual, n_fitted, 0, scale))
        return extended_bic(
            deviance, (self.null_scale / self.spread()) ** 2, self.model.size,
            self.design.total_weight, self.p,
        )

    cdef double spread(self) noexcept nogil:
        """The scale of the residuals, even if gamma is given."""
        if self.model.fixed_scale == 0:
            return self.model.scale
        return max(self.mad.estimate(&self.model.residual[0], 0, 0), self.model.floor)

    cdef bint meets_residual_tol(self) noexcept nogil:
        return self.residual_tol >= 0 and (
            sqrt(self.weight_unit * self.model.squared_norm(&self.model.residual[0]))
            <= self.residual_tol / self.unit
        )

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
        if not self.admits:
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
        cdef double offset, x, change, value, price = self.tau
        cdef double current = self.w[j], gamma = self.model.scale
        cdef bint is_full = self.model.size >= self.n - self.model.lead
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
            n_samples += fabs(x) > 1e-14
        if self.is_lorentzian:
            self.myriad.z[n_samples] = 0
            self.myriad.slope[n_samples] = 1 / self.zero_width()
            self.myriad.count[n_samples] = 1
            n_samples += 1
            # The zero sample alone leaves a tiny coefficient, whose gain is below 1.
            price = min(self.tau, 1.0) + max(self.tau - MAX_LOG_WEIGHT, 0.0)
        if n_samples == 0:
            return 0
        self.myriad.load(n_samples, 0)
        # As the cost to beat, this ends the search for a useless column in a few passes.
        self.myriad.best, self.myriad.best_cost = 0, self.myriad.cost(0) - price - 1e-9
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
        cdef bint converged
        for _ in range(30):
            last_scale = self.model.scale
            for slot in range(self.model.size):
                self.ridge[self.model.index[slot]] = last_scale ** 2 / (
                    self.zero_width() ** 2 + self.model.coef[slot] ** 2
                )
            converged = self.irls.refit(tol, max_iter)
            if not self.is_lorentzian or fabs(self.model.scale / last_scale - 1) <= tol:
                break
        return converged
