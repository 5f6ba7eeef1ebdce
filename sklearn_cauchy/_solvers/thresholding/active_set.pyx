"""Descent on the Gram matrix of a few columns, or of all under the squared loss."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from ..._design.design cimport DesignGram
from ..._kernels.basis cimport Gram
from ..._kernels.normal_equations cimport NormalEquations
from ..._kernels.pairs cimport share_moduli
from ..._kernels.selection cimport top_indices
from ..._kernels.vector cimport dot, largest_magnitude, multiply
from .descent cimport MIN_CANDIDATES, Descent
from .penalised_gram cimport PenalisedGram

from ..._kernels.memory import aligned_empty

# Under a convex penalty, a column below this share of the threshold stays out of the
# working set. A later scan finds it if that was wrong.
cdef double SCREENING = 0.8
# The inner problem is solved to this share of the outer tolerance, so that its error
# cannot pass for progress.
cdef double INNER_TOL = 0.1
# At a looser tolerance than this, the least-squares fit of the search is close enough.
cdef double POLISH_TOL = 0.01


cdef class WorkingSet(Descent):
    """Each iteration reweights the rows, joins the most promising columns to the support,
    and solves the weighted least-squares problem on those, which majorises the loss."""

    cdef PenalisedGram problem
    cdef NormalEquations products
    cdef double[::1] gram, mean, norm, last_residual
    cdef Py_ssize_t[::1] candidates

    def __init__(self, model, penalty, strengths):
        super().__init__(model, penalty, strengths)
        self.problem = PenalisedGram(
            Gram(), penalty, strengths, self.design.dependence, self.model.interrupt
        )
        self.products = NormalEquations(0, 0, self.model.interrupt)
        self.gram = np.empty(0)
        self.mean, self.norm = np.empty((2, self.design.p + 1))
        self.last_residual = np.empty(self.design.n)
        self.candidates = np.empty(self.design.p, np.intp)

    cdef int begin(self) except -1 nogil:
        self.problem.n_unfinished = 0
        return 0

    cdef bint iterate(self, double tol) except -1 nogil:
        cdef double goal
        cdef bint polished
        self.model.reweight()
        goal = tol * self.model.scale + 0.1 * self.model.negligible_coef()
        self.add_candidates()
        self.set_up()
        if self.problem.can_search():
            self.problem.search()
        polished = self.problem.polish(INNER_TOL * goal)
        self.last_residual[:] = self.model.residual
        self.update_model()
        return polished and self.model.distance_from(&self.last_residual[0]) <= goal

    cdef int add_candidates(self) except -1 nogil:
        cdef Py_ssize_t j, place, count = max(MIN_CANDIDATES, self.model.size // 2)
        cdef bint is_convex = self.penalty.is_convex
        cdef double dead_zone = self.penalty.dead_zone(1)
        self.model.interrupt.spend(self.design.product_cost)
        self.design.scan(
            &self.model.weight[0] if self.model.robust else NULL, &self.model.psi[0],
            &self.score[0], &self.curvature[0],
        )
        share_moduli(&self.score[0], self.design.p, self.design.n_parts)
        for j in range(self.design.p if is_convex or self.problem.has_strengths else 0):
            self.score[j] /= self.penalty.threshold_ratio(
                self.factors[j], self.strengths[j]
            ) + 1e-100
            if is_convex:
                self.score[j] *= sqrt(self.curvature[j])
                if fabs(self.score[j]) < SCREENING * dead_zone:
                    self.score[j] = 0
        for j in range(self.model.size):
            self.score[self.model.index[j]] = 0
        count = top_indices(
            &self.score[0], self.design.p, count, self.penalty.positive, &self.candidates[0]
        )
        for place in range(count):
            if self.candidates[place] % self.design.n_parts == 0:
                self.model.append_parts(self.candidates[place])
        return 0

    cdef int set_up(self) except -1 nogil:
        """Centre and normalise the columns under the weights, which removes the intercept."""
        cdef Py_ssize_t i, j, n_intercepts = self.model.n_intercepts, k = self.model.size
        cdef Py_ssize_t m = max((k + 7) // 8 * 8, 8)
        cdef double total, energy, entry
        cdef double* gram
        self.problem.reserve(m + 8)
        if m * m > self.gram.shape[0]:
            with gil:
                self.gram = aligned_empty(2 * m * m)
        gram = &self.gram[0]
        self.model.load_atoms()
        self.products.reserve(n_intercepts + k)
        self.products.accumulate(
            &self.model.atoms.values[0, 0], n_intercepts + k, self.design.n,
            &self.model.weight[0], 0
        )
        total = self.products.lower[0, 0] + 1e-300 if n_intercepts else 0
        self.gram[:m * m] = 0
        for j in range(k):
            self.mean[j] = self.products.lower[1 + j, 0] / total if n_intercepts else 0
            energy = self.products.lower[n_intercepts + j, n_intercepts + j]
            entry = energy - total * self.mean[j] ** 2
            self.norm[j] = sqrt(entry) if entry > 1e-12 * energy + 1e-200 else 0
            for i in range(j + 1 if self.norm[j] > 0 else 0):
                if self.norm[i] > 0:
                    entry = self.products.lower[n_intercepts + j, n_intercepts + i]
                    entry -= total * self.mean[i] * self.mean[j]
                    gram[j * m + i] = gram[i * m + j] = entry / (self.norm[i] * self.norm[j])

        self.problem.gram.values, self.problem.gram.m = gram, m
        self.problem.set_up()
        self.problem.least_factor = 1e300
        self.model.correlate(&self.model.psi[0], &self.problem.step[0])
        for j in range(m):
            self.problem.diagonal[j] = gram[j * m + j]
            self.problem.factors[j] = self.problem.strengths[j] = 1
            self.problem.corr[j] = 0
            if j < k and self.norm[j] > 0:
                self.problem.factors[j] = self.factors[self.model.index[j]] / self.norm[j]
                self.problem.strengths[j] = self.strengths[self.model.index[j]]
                self.problem.least_factor = min(
                    self.problem.least_factor, self.problem.factors[j]
                )
                self.problem.corr[j] = (
                    self.problem.step[n_intercepts + j] - self.mean[j] * self.problem.step[0]
                ) / self.norm[j]
                self.problem.place(j, self.model.coef[j] * self.norm[j])
        for j in range(m):
            self.problem.target_corr[j] = self.problem.corr[j] + dot(
                gram + j * m, &self.problem.w[0], m
            )
        self.problem.corr_is_stale = False
        return 0

    cdef int update_model(self) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double level
        for j in range(self.model.size):
            self.model.coef[j] = self.problem.w[j] / self.norm[j] if self.norm[j] > 0 else 0
        self.model.update_residual()
        self.model.remove_zeros(0)
        if self.design.centred:
            level = self.model.weighted_mean(&self.model.residual[0])
            self.model.intercept += level
            for i in range(self.design.n):
                self.model.residual[i] -= level
        return 0


cdef class SharedGram(Descent):
    """For the squared loss. The model's residual is not kept up to date."""

    cdef PenalisedGram problem
    cdef double energy

    def __init__(self, model, penalty, strengths):
        super().__init__(model, penalty, strengths)
        cdef DesignGram gram = DesignGram(self.design)
        self.problem = PenalisedGram(
            gram, penalty, strengths, self.design.dependence, self.model.interrupt
        )
        self.problem.reserve(gram.m + 8)
        self.problem.diagonal[:gram.m] = gram.diagonal
        self.problem.factors[:] = 1
        self.problem.strengths[:] = 1
        self.problem.strengths[:self.design.p] = self.strengths

    cdef void use_factors(self, const double[::1] factors) noexcept nogil:
        Descent.use_factors(self, factors)
        self.problem.factors[:self.design.p] = factors
        self.problem.least_factor = self.least_factor

    cdef int begin(self) except -1 nogil:
        multiply(
            &self.design.frequency[0], &self.model.y[0], &self.model.psi[0], self.design.n
        )
        self.energy = dot(&self.model.psi[0], &self.model.y[0], self.design.n)
        self.design.adjoint(&self.model.psi[0], &self.problem.target_corr[0])
        self.problem.set_up()
        self.problem.n_unfinished = 0
        self.model.intercept = 0
        return self.resume()

    cdef int resume(self) except -1 nogil:
        cdef Py_ssize_t slot
        self.problem.clear()
        for slot in range(self.model.size):
            self.problem.place(self.model.index[slot], self.model.coef[slot])
        return 0

    cdef double first_threshold(self) except -1 nogil:
        cdef double largest = largest_magnitude(&self.problem.target_corr[0], self.design.p)
        if self.problem.has_strengths or self.design.n_parts == 2:
            self.problem.update_corr()
            return self.highest_threshold(&self.problem.corr[0])
        return largest / self.least_factor if self.penalty.is_convex else largest

    cdef double next_entry(self) noexcept nogil:
        return self.problem.next_threshold if self.problem.can_search() else INFINITY

    cdef bint iterate(self, double tol) except -1 nogil:
        cdef Py_ssize_t slot, j
        cdef bint converged = True
        if self.problem.can_search():
            self.problem.search()
        if tol < POLISH_TOL or not self.problem.can_search():
            converged = self.problem.polish(
                INNER_TOL * tol * sqrt(self.residual_energy() / self.design.total_weight)
                + 0.01 * self.model.negligible_coef()
            )
        self.model.size = 0
        for slot in range(self.problem.size):
            j = self.problem.support[slot]
            self.model.append(j, self.problem.w[j])
        return converged

    cdef double residual_energy(self) noexcept nogil:
        # A difference of energies is only good to some 14 digits.
        return max(self.energy - self.problem.explained(), 1e-14 * self.energy)
