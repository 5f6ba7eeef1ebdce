"""The exact minimum of weighted squares plus an elastic net, by an active-set method.

With the signs of the coefficients known, the minimum solves a linear system. Columns
enter and leave that system through updates of its Cholesky factor, so the work does not
grow with the correlation of the columns, as that of coordinate descent does.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, sqrt

from ..._core.atoms cimport Atoms
from ..._kernels.normal_equations cimport NormalEquations
from ..._kernels.selection cimport top_indices
from ..._kernels.vector cimport axpy, dot
from .descent cimport MIN_CANDIDATES, Descent

# A tall X of up to this many columns gets its whole Gram matrix at once, which BLAS makes
# faster than a few rows at a time.
cdef Py_ssize_t MAX_WHOLE = 400
# The working set starts afresh once it is this much larger than the support needs.
cdef Py_ssize_t MAX_IDLE = 128
# An unknown enters and leaves a few times at most, unless rounding makes it cycle.
cdef Py_ssize_t PIVOTS_AN_UNKNOWN = 20
# A threshold has to be passed by more than the rounding in a product of this size.
cdef double ROUNDING = 1e-13


cdef class Pivoting(Descent):
    """The unknowns are the intercept, if any, and then the columns of a working set.
    Those in `active` are solved for, and the others are zero."""

    cdef Atoms atoms
    cdef NormalEquations gram, factor
    cdef Py_ssize_t n_columns, n_unknowns, n_multiplied, n_active
    cdef Py_ssize_t[::1] columns, unknown_of, active, entering
    # By unknown. `corr` is the product with the residual that `w_of_corr` leaves. A sign
    # of 0 lets an active unknown cross zero.
    cdef double[::1] w, w_of_corr, corr, threshold, ridge, sign, excess
    cdef unsigned char[::1] may_enter
    cdef double[::1] gradient, step  # by place in `active`
    cdef double[::1] last_residual
    cdef bint is_loaded, is_scanned, is_factored
    cdef double slack, gain

    def __init__(self, model, penalty, strengths):
        super().__init__(model, penalty, strengths)
        size = self.design.p + 2
        self.atoms = Atoms(self.design)
        self.gram = NormalEquations(0, 0, self.model.interrupt)
        self.factor = NormalEquations(size, self.design.dependence, self.model.interrupt)
        self.columns, self.unknown_of, self.active, self.entering = np.full(
            (4, size), -1, np.intp
        )
        vectors = np.zeros((9, size))
        self.w, self.w_of_corr, self.corr, self.threshold, self.ridge = vectors[:5]
        self.sign, self.excess, self.gradient, self.step = vectors[5:]
        self.may_enter = np.zeros(size, np.uint8)
        self.last_residual = np.empty(self.design.n)

    cdef int resume(self) except -1 nogil:
        self.is_loaded = self.is_scanned = False
        return 0

    cdef double first_threshold(self) except -1 nogil:
        self.model.weigh()
        self.scan()
        return self.highest_threshold(&self.score[0])

    cdef bint iterate(self, double tol) except -1 nogil:
        cdef bint finished
        cdef double negligible = 0.1 * self.model.negligible_coef()
        self.model.reweight()
        self.scan()
        if self.model.robust or not self.is_loaded or self.is_crowded():
            self.load()
        self.add_candidates()
        if not self.multiply_columns():
            return False
        self.set_up()
        finished = self.pivot()
        if self.gain <= negligible * negligible:
            return finished
        self.last_residual[:] = self.model.residual
        self.update_model()
        return finished and self.model.distance_from(&self.last_residual[0]) <= (
            tol * self.model.scale + negligible
        )

    cdef int scan(self) except -1 nogil:
        if self.model.robust or not self.is_scanned:
            self.model.interrupt.spend(self.design.product_cost)
            self.design.adjoint(&self.model.psi[0], &self.score[0])
            self.is_scanned = True
        return 0

    cdef bint takes_all(self) noexcept nogil:
        return self.penalty.is_dense(1) and not self.penalty.positive or (
            self.design.p <= min(self.design.n, MAX_WHOLE)
            and not (self.model.robust or self.design.is_implicit)
        )

    cdef bint is_crowded(self) noexcept nogil:
        cdef Py_ssize_t idle = self.n_columns - self.model.size
        return not self.takes_all() and (
            idle > self.model.size + MAX_IDLE or not self.atoms.are_dense
        )

    cdef void load(self) noexcept nogil:
        """Take the unknowns from the model."""
        cdef Py_ssize_t slot, j
        if self.model.robust or self.n_columns < self.design.p or not self.takes_all():
            for slot in range(self.n_columns):
                self.unknown_of[self.columns[slot]] = -1
            self.n_columns = self.n_multiplied = 0
            self.n_unknowns = self.model.n_intercepts
            for j in range(self.design.p if self.takes_all() else 0):
                self.join(j)
        self.w[:self.n_unknowns] = 0
        self.w[0] = self.model.intercept
        for slot in range(self.model.size):
            j = self.model.index[slot]
            self.join(j)
            self.w[self.unknown_of[j]] = self.model.coef[slot]
        self.is_loaded, self.is_factored = True, False

    cdef void join(self, Py_ssize_t j) noexcept nogil:
        if self.unknown_of[j] < 0:
            self.columns[self.n_columns], self.unknown_of[j] = j, self.n_unknowns
            self.w[self.n_unknowns] = 0
            self.n_columns += 1
            self.n_unknowns += 1

    cdef void add_candidates(self) noexcept nogil:
        """Join the columns that are farthest beyond their thresholds."""
        cdef Py_ssize_t j, place, count = max(MIN_CANDIDATES, self.model.size // 2)
        cdef double size, unit_threshold = self.penalty.dead_zone(1)
        if self.n_columns == self.design.p:
            return
        for j in range(self.design.p):
            size = self.score[j] if self.penalty.positive else fabs(self.score[j])
            self.excess[j] = (self.unknown_of[j] < 0) * (
                size - unit_threshold * self.factors[j] * self.strengths[j]
            )
        count = top_indices(&self.excess[0], self.design.p, count, True, &self.entering[0])
        for place in range(count):
            self.join(self.entering[place])

    cdef bint multiply_columns(self) except -1 nogil:
        """Bring the Gram matrix up to date; False if the columns are too many to copy."""
        cdef Py_ssize_t u, other, size = self.n_unknowns
        self.atoms.load(&self.columns[0], self.n_columns)
        if not self.atoms.are_dense:
            return False
        if size > self.gram.lower.shape[0]:
            self.gram.reserve(size)
            self.n_multiplied = 0
        if self.n_multiplied < size:
            self.gram.accumulate(
                &self.atoms.values[0, 0], size, self.design.n, &self.model.weight[0],
                self.n_multiplied,
            )
        for u in range(self.n_multiplied, size):
            for other in range(u):
                self.gram.lower[other, u] = self.gram.lower[u, other]
        self.n_multiplied = size
        return True

    cdef int set_up(self) except -1 nogil:
        cdef Py_ssize_t i, j, u, first = self.model.n_intercepts
        cdef double unused, ridge
        self.corr[0] = self.gain = 0
        self.slack = ROUNDING * sqrt(self.design.total_weight)
        for i in range(self.design.n if first else 0):
            self.corr[0] += self.model.psi[i]
        for u in range(first, self.n_unknowns):
            j = self.columns[u - first]
            self.penalty.half_derivatives(1, self.factors[j], &unused, &ridge)
            ridge *= self.strengths[j]
            self.is_factored &= ridge == self.ridge[u] or self.w[u] == 0
            self.ridge[u], self.corr[u] = ridge, self.score[j]
            self.threshold[u] = self.penalty.dead_zone(self.factors[j]) * self.strengths[j]
        self.w_of_corr[:self.n_unknowns] = self.w[:self.n_unknowns]
        if not self.is_factored:
            self.factorise(0)
        self.mark_inactive()
        return 0

    cdef void mark_inactive(self) noexcept nogil:
        cdef Py_ssize_t place
        self.may_enter[:self.n_unknowns] = True
        for place in range(self.n_active):
            self.may_enter[self.active[place]] = False

    cdef bint has_corner(self, Py_ssize_t u) noexcept nogil:
        return u >= self.model.n_intercepts and (
            self.penalty.positive or self.threshold[u] > 0
        )

    cdef int factorise(self, Py_ssize_t spare) except -1 nogil:
        """Of the unknowns that are not zero or have no corner there, but for dependent ones.
        Leaves room for `spare` more."""
        cdef Py_ssize_t u, place, count = 0
        for u in range(self.n_unknowns):
            spare += self.w[u] != 0 or not self.has_corner(u)
        self.factor.reserve(spare)
        for u in range(self.n_unknowns):
            if self.w[u] != 0 or not self.has_corner(u):
                self.sign[u] = copysign(self.has_corner(u), self.w[u])
                self.write_row(count, u)
                count += 1
        self.factor.factorise(count, 0)
        self.n_active = count
        if self.factor.rank < count:
            self.n_active = 0
            for place in range(count):
                if not self.activate(self.active[place]):
                    self.w[self.active[self.n_active]] = 0
                    self.gain = INFINITY
            self.update_corr()
        self.is_factored = True
        return 0

    cdef void write_row(self, Py_ssize_t place, Py_ssize_t u) noexcept nogil:
        cdef Py_ssize_t other
        cdef const double* products = &self.gram.lower[u, 0]
        cdef double* row = &self.factor.lower[place, 0]
        self.active[place] = u
        for other in range(place + 1):
            row[other] = products[self.active[other]]
        row[place] += self.ridge[u]

    cdef bint activate(self, Py_ssize_t u) except -1 nogil:
        """False, and nothing changes, if the unknown depends on the active ones."""
        self.write_row(self.n_active, u)
        self.factor.factorise(self.n_active + 1, self.n_active)
        if self.factor.inverse_pivot[self.n_active] == 0:
            self.factor.size = self.n_active
            return False
        self.n_active += 1
        return True

    cdef void deactivate(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t later
        self.w[self.active[place]], self.may_enter[self.active[place]] = 0, True
        self.factor.remove(place)
        self.n_active -= 1
        for later in range(place, self.n_active):
            self.active[later] = self.active[later + 1]
            self.gradient[later] = self.gradient[later + 1]

    cdef void update_corr(self) noexcept nogil:
        cdef Py_ssize_t u
        for u in range(self.n_unknowns):
            if self.w[u] != self.w_of_corr[u]:
                axpy(
                    self.w_of_corr[u] - self.w[u], &self.gram.lower[u, 0], &self.corr[0],
                    self.n_unknowns,
                )
                self.w_of_corr[u] = self.w[u]

    cdef bint pivot(self) except -1 nogil:
        """Solve on the working set; False if the pivots run out first."""
        cdef Py_ssize_t _, u, place, count, n_left, batch = 1
        cdef double size
        self.solve_for_active()
        for _ in range(PIVOTS_AN_UNKNOWN * self.n_unknowns + 1):
            for u in range(self.n_unknowns):
                size = self.corr[u] if self.penalty.positive else fabs(self.corr[u])
                self.excess[u] = self.may_enter[u] * (size - self.threshold[u] - self.slack)
            count = top_indices(
                &self.excess[0], self.n_unknowns, batch, True, &self.entering[0]
            )
            if count == 0:
                return True
            if self.n_active + count > self.factor.lower.shape[0]:
                self.factorise(count)
                self.mark_inactive()
                continue
            for place in range(count):
                u = self.entering[place]
                self.sign[u] = copysign(self.has_corner(u), self.corr[u])
                if self.activate(u):
                    self.may_enter[u] = False
                elif place == 0:
                    self.exchange(u)
                    break
            n_left = self.solve_for_active()
            # Alone, a column that was right to enter cannot be the one to leave at once.
            if count == 1:
                self.may_enter[self.entering[0]] = False
            # Independent columns can enter many at a time, and close ones cannot.
            batch = min(2 * batch, self.n_unknowns) if 4 * n_left < count else (batch + 1) // 2
        return False

    cdef Py_ssize_t solve_for_active(self) except -1 nogil:
        """Newton's step. An unknown that reaches zero on the way leaves; returns how many."""
        cdef Py_ssize_t place, u, blocking, n_before = self.n_active
        cdef double length
        for place in range(self.n_active):
            u = self.active[place]
            self.gradient[place] = (
                self.corr[u] - self.ridge[u] * self.w[u] - self.sign[u] * self.threshold[u]
            )
        while self.n_active > 0:
            self.model.interrupt.spend(2.0 * self.n_active * self.n_unknowns)
            self.step[:self.n_active] = self.gradient[:self.n_active]
            self.factor.solve(&self.step[0])
            length = 1
            blocking = self.take_step(&length)
            self.gain += length * fabs(dot(&self.step[0], &self.gradient[0], self.n_active))
            if blocking < 0:
                break
            if self.w_of_corr[self.active[blocking]] != 0:
                self.gain = INFINITY
            for place in range(self.n_active):
                self.gradient[place] *= 1 - length
            self.deactivate(blocking)
        self.update_corr()
        return n_before - self.n_active

    cdef Py_ssize_t take_step(self, double* length) noexcept nogil:
        """Go along `step` by that length, or until an unknown is zero; returns its place."""
        cdef Py_ssize_t place, u, blocking = -1
        for place in range(self.n_active):
            u = self.active[place]
            if self.sign[u] * self.step[place] < 0 and (
                -self.w[u] / self.step[place] <= length[0]
            ):
                blocking, length[0] = place, max(-self.w[u] / self.step[place], 0.0)
        for place in range(self.n_active if length[0] < INFINITY else 0):
            self.w[self.active[place]] += length[0] * self.step[place]
        return blocking

    cdef int exchange(self, Py_ssize_t u) except -1 nogil:
        """Let a dependent unknown take over from the active ones, which leaves the fit as
        it is and lowers the penalty, until one of them is zero."""
        cdef Py_ssize_t place, blocking
        cdef double length = INFINITY, direction = copysign(1, self.corr[u])
        self.may_enter[u] = False
        for place in range(self.n_active):
            self.step[place] = -direction * self.gram.lower[u, self.active[place]]
        self.factor.solve(&self.step[0])
        for place in range(self.n_active):
            if self.step[place] ** 2 < self.design.dependence:
                self.step[place] = 0
        blocking = self.take_step(&length)
        if blocking >= 0:
            self.deactivate(blocking)
            if self.activate(u):
                self.w[u] = direction * length
            self.gain = INFINITY
            self.update_corr()
        return 0

    cdef int update_model(self) except -1 nogil:
        cdef Py_ssize_t j, u
        self.model.size = 0
        self.model.intercept = self.w[0] if self.model.n_intercepts else 0
        for j in range(self.design.p):
            u = self.unknown_of[j]
            if u >= 0 and self.w[u] != 0:
                self.model.append(j, self.w[u])
        self.model.residual[:] = self.model.y
        for u in range(self.n_unknowns):
            if self.w[u] != 0:
                axpy(
                    -self.w[u], &self.atoms.values[u, 0], &self.model.residual[0],
                    self.design.n,
                )
        self.is_scanned = False
        return 0
