"""Minimises w @ G @ w - 2 * target_corr @ w + penalty(w), for unit-norm columns.

Nothing here ever raises that objective. search() moves between supports, which
coordinate descent cannot do well under a non-convex penalty, and polish() ends at a
point that no single coordinate can improve.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from ..._kernels.pairs cimport modulus
from ..._kernels.selection cimport next_beyond
from ..._kernels.vector cimport axpy

from ..._kernels.memory import aligned_empty

# Bounds on the work of one polish. A well-posed problem needs under a tenth of each.
cdef Py_ssize_t MAX_SWEEPS = 1000
cdef Py_ssize_t NEWTON_STEPS_A_SWEEP = 12, MAX_NEWTON_STEPS = 100
# A Newton step on k atoms costs about k**2 / (NEWTON_SPEED * m) sweeps, since its
# factorisation runs so much faster than the prox. Even a hopeless polish gets MIN_SWEEPS.
cdef Py_ssize_t NEWTON_SPEED = 8, MIN_SWEEPS = 8
# Progress is checked every few sweeps, since the objective costs about as much as one.
cdef Py_ssize_t CHECK_EVERY = 4
# A Newton step is cut by this factor until it descends. After MAX_CUTS it would gain
# less than a sweep does.
cdef double STEP_CUT = 3
cdef Py_ssize_t MAX_CUTS = 6
# Newton steps that each drop an atom may run this far ahead of their share of the time.
cdef double MAX_DEBT = 8
# Solves under the penalty's tangent close in at a steady rate, about a tenth as a rule.
# At a slower one than this, Newton's steps are cheaper.
cdef double SLOWEST_RATE = 0.5
cdef Py_ssize_t MAX_TANGENTS = 40
# Stands in for a part that is zero, of a complex coefficient that is not
cdef double TINY = 1e-200
# Atoms that the search adds at a loss, in the hope that they make others superfluous.
cdef Py_ssize_t LOOK_AHEAD = 1


@cython.final
cdef class PenalisedGram:
    """Call reserve(), fill diagonal, target_corr, factors and strengths, and call set_up()."""

    def __init__(
        self, Gram gram, Penalty penalty, all_strengths, double dependence, Interrupt interrupt
    ):
        self.n_parts = 1 + penalty.paired
        self.has_strengths = (all_strengths != 1).any()
        self.least_strength = all_strengths[all_strengths > 0].min(initial=1)
        self.gram, self.penalty, self.interrupt = gram, penalty, interrupt
        self.basis = Basis(gram, dependence)
        self.equations = NormalEquations(1 << 40, dependence, interrupt)
        self.grow(64)

    cdef int reserve(self, Py_ssize_t m) except -1 nogil:
        if m > self.w.shape[0]:
            with gil:
                self.grow(2 * m)
        return 0

    cdef int grow(self, Py_ssize_t m) except -1:
        vectors = aligned_empty(9, m)
        vectors[:] = 0
        self.diagonal, self.target_corr, self.factors, self.strengths = vectors[:4]
        self.w, self.corr, self.step, self.trial, self.slopes = vectors[4:]
        self.support, self.kept = np.zeros((2, m), np.intp)
        self.size = 0
        return 0

    cdef void set_up(self) noexcept nogil:
        """Start a new problem at w = 0, on the Gram matrix as it now is."""
        self.m = self.gram.m
        self.basis_is_reset = False
        self.clear()

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.size):
            self.w[self.support[slot]] = 0
        self.size = 0
        self.corr_is_stale, self.is_basis_fit = True, False

    cdef int place(self, Py_ssize_t j, double value) except -1 nogil:
        """Give a value to a coefficient that is zero, and to a real part first."""
        if self.n_parts == 2 and j % 2 == 1:
            if self.w[j - 1] != 0:
                value = value or TINY
            elif value != 0:
                self.place(j - 1, TINY)
        if value != 0:
            self.gram.row(j)  # from here on, the rows of the support can be read directly
            self.w[j] = value
            self.support[self.size] = j
            self.size += 1
            self.corr_is_stale = True
        return 0

    cdef void update_corr(self) noexcept nogil:
        """corr = target_corr - G @ w"""
        cdef Py_ssize_t slot, j
        if self.corr_is_stale:
            memcpy(&self.corr[0], &self.target_corr[0], self.m * sizeof(double))
            for slot in range(self.size):
                j = self.support[slot]
                axpy(-self.w[j], self.gram.values + j * self.m, &self.corr[0], self.m)
            self.corr_is_stale = False

    cdef double explained(self) noexcept nogil:
        """By how much w lowers the sum of squares."""
        cdef Py_ssize_t slot, j
        cdef double total = 0
        self.update_corr()
        for slot in range(self.size):
            j = self.support[slot]
            total += self.w[j] * (self.target_corr[j] + self.corr[j])
        return total

    cdef double objective(self) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.size):
            self.trial[slot] = self.w[self.support[slot]]
        return self.penalty.total(
            &self.trial[0], &self.support[0], &self.factors[0], &self.strengths[0], self.size
        ) - self.explained()

    cdef bint can_search(self) noexcept nogil:
        """Whether least squares on a support comes close to the penalised optimum."""
        return not self.penalty.is_convex and not self.penalty.is_dense(
            self.least_factor
        )

    cdef int search(self) except -1 nogil:
        """Add, drop and swap atoms, judging each support by its least-squares fit."""
        cdef Py_ssize_t j, slot, n_kept = 0, n_tries = 0
        cdef double start = self.objective() if self.size else 0, best, objective
        cdef const double* prices = &self.strengths[0] if self.has_strengths else NULL
        cdef double slack = 1e-9 * self.penalty.lam
        self.is_basis_fit = False
        if not self.basis_is_reset:
            self.basis.reset(&self.diagonal[0], &self.target_corr[0])
            self.basis_is_reset = True
        self.basis.assign(&self.support[0], self.size)
        objective = self.basis_objective()
        self.drop_unprofitable(&objective)
        best = INFINITY
        while True:
            if objective < best - slack - 1e-14 * self.basis.explained or best == INFINITY:
                best, n_kept, n_tries = min(objective, 1e300), self.basis.size, 0
                memcpy(&self.kept[0], &self.basis.member[0], n_kept * sizeof(Py_ssize_t))
            elif n_tries >= LOOK_AHEAD:
                break
            j = self.basis.best_priced(prices, True, self.penalty.positive, self.n_parts)
            if n_tries == 0:
                self.next_threshold = 0 if j < 0 else (
                    modulus(&self.basis.corr[0], j, self.n_parts)
                    / sqrt(self.basis.unexplained[j] * (self.strengths[j] + 1e-100))
                )
            if j < 0:
                break
            self.interrupt.spend((self.basis.size + 4.0) * self.m)
            self.basis.add_parts(j, self.n_parts)
            n_tries += 1
            objective = self.basis_objective()
            self.drop_unprofitable(&objective)
        self.basis.assign(&self.kept[0], n_kept)
        if best < start - slack:
            self.clear()
            for slot in range(self.basis.size):
                self.place(self.basis.member[slot], self.basis.coef[slot])
            memcpy(&self.corr[0], &self.basis.corr[0], self.m * sizeof(double))
            self.corr_is_stale, self.is_basis_fit = False, self.size == self.basis.size
        return 0

    cdef double basis_objective(self) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.basis.size if self.penalty.positive else 0):
            if self.basis.coef[slot] < 0:
                return INFINITY
        return self.penalty.total(
            &self.basis.coef[0], &self.basis.member[0], &self.factors[0],
            &self.strengths[0], self.basis.size,
        ) - self.basis.explained

    cdef int drop_unprofitable(self, double* objective) except -1 nogil:
        """Drop atoms, other than the newest, that explain less than they cost."""
        cdef Py_ssize_t slot, weakest
        cdef double gain, least
        while self.basis.size > self.n_parts:
            weakest, least = 0, INFINITY
            for slot in range(self.basis.size - self.n_parts):
                gain = modulus(&self.basis.coef[0], slot, self.n_parts) ** 2
                if self.penalty.positive and self.basis.coef[slot] < 0:
                    gain = -gain
                if self.has_strengths:
                    gain /= self.strengths[self.basis.member[slot]] + 1e-100
                if gain < least * self.basis.inflation[slot]:
                    weakest, least = slot, gain / self.basis.inflation[slot]
            if least >= self.penalty.value(
                modulus(&self.basis.coef[0], weakest, self.n_parts),
                self.factors[self.basis.member[weakest]],
            ):
                break
            self.interrupt.spend(<double>self.basis.size * self.basis.size * self.m)
            if self.n_parts == 2:
                self.basis.drop(weakest | 1)
            self.basis.drop(weakest - weakest % self.n_parts)
            objective[0] = self.basis_objective()
        return 0

    cdef bint polish(self, double tol) except -1 nogil:
        """True once a sweep over all coordinates moves none by more than `tol`, or the
        moves are only rounding. False if it runs out of steps first."""
        # Each failure halves the sweeps, down to what a few Newton steps cost. A hopeless
        # problem would otherwise take MAX_SWEEPS in every one of the caller's iterations.
        cdef Py_ssize_t fewest = min(
            MIN_SWEEPS + 2 * self.size * self.size // (NEWTON_SPEED * self.m), MAX_SWEEPS
        )
        cdef bint finished = self.settle(tol) and self.is_settled() or self.polish_within(
            tol, max(MAX_SWEEPS >> min(self.n_unfinished, 10), fewest)
        )
        self.n_unfinished = 0 if finished else self.n_unfinished + 1
        self.is_basis_fit = False
        return finished

    cdef bint settle(self, double tol) noexcept nogil:
        """Go from the search's fit to the stationary point beside it, with the basis's factor.

        Where the penalty is concave, its tangent lies above it, so each solve under the last
        slopes descends. False, and nothing changes, if that fails or is slow.
        """
        cdef Py_ssize_t _, slot, j, k = self.size
        cdef double value, bend, move, last_move = INFINITY
        if not self.is_basis_fit or self.n_parts == 2 or self.has_strengths:
            return False
        for slot in range(k):
            self.trial[slot] = self.basis.coef[slot]
        for _ in range(MAX_TANGENTS):
            for slot in range(k):
                self.penalty.half_derivatives(
                    self.trial[slot], self.factors[self.support[slot]], &value, &bend
                )
                if bend > 0 or not self.trial[slot] * self.basis.coef[slot] > 0:
                    return False
                self.slopes[slot] = -value
            self.basis.solve(&self.slopes[0], &self.step[0])
            move = 0
            for slot in range(k):
                value = self.basis.coef[slot] + self.step[slot]
                move = max(move, fabs(value - self.trial[slot]))
                self.trial[slot] = value
            if move <= tol:
                break
            if move > SLOWEST_RATE * last_move:
                return False
            # At this rate, all the moves to come add up to less than tol.
            if move * move <= tol * (last_move - move) < INFINITY:
                break
            last_move = move
        else:
            return False
        self.basis.corr_after(&self.step[0], &self.corr[0])
        for slot in range(k):
            j = self.support[slot]
            self.w[j] = self.trial[slot]
        return True

    cdef bint is_settled(self) noexcept nogil:
        """After settle(), whether no coefficient would gain by a jump to or from zero."""
        cdef Py_ssize_t slot, j
        cdef double dead_zone = self.penalty.dead_zone(self.least_factor)
        for slot in range(self.size):
            j = self.support[slot]
            if not self.penalty.holds(self.w[j], self.w[j] + self.corr[j], self.factors[j]):
                return False
        j = next_beyond(&self.corr[0], dead_zone, 0, self.m)
        while j < self.m:
            if self.w[j] == 0 and self.diagonal[j] != 0 and self.penalty.best_value(
                self.corr[j], self.factors[j], 1, 0
            ) != 0:
                return False
            j = next_beyond(&self.corr[0], dead_zone, j + 1, self.m)
        return True

    cdef bint polish_within(self, double tol, Py_ssize_t max_sweeps) except -1 nogil:
        cdef Py_ssize_t n_sweeps, _, size, n_newton_steps = 0
        cdef double credit = 0, cost, move, last_move, objective, last_objective = INFINITY
        cdef bint support_changed = False
        self.update_corr()
        for n_sweeps in range(1, max_sweeps + 1):
            # Newton's steps get as much time as the sweeps. Credit and cost are in sweeps.
            credit, move = credit + 1, 0
            cost = <double>self.size * self.size / (NEWTON_SPEED * self.m)
            for _ in range(NEWTON_STEPS_A_SWEEP if credit >= cost - 2 else 0):
                n_newton_steps += 1
                size = self.size
                credit -= cost
                last_move, move = move, self.newton_step()
                # The next move should shrink as this one did, and the sweep will check that.
                if move <= tol or move * move <= tol * last_move and self.size == size:
                    break
                if self.size < size and credit < -MAX_DEBT * cost:
                    break
            if self.sweep(&support_changed) <= tol and not support_changed:
                return True
            if n_sweeps % CHECK_EVERY == 0:
                objective = self.objective()
                if not objective < last_objective - 1e-15 * fabs(objective):
                    return True
                last_objective = objective
            if n_newton_steps > MAX_NEWTON_STEPS:
                break
        return False

    cdef double sweep(self, bint* support_changed) except -1 nogil:
        """Coordinate descent; returns the largest move."""
        cdef Py_ssize_t j
        cdef double dead_zone = self.penalty.dead_zone_at(
            self.least_factor, self.least_strength
        )
        cdef double value, change, largest = 0
        support_changed[0] = False
        self.interrupt.spend((self.size + 8.0) * self.m)
        for j in range(0, self.m if self.n_parts == 2 else 0, 2):
            value = self.w[j]
            largest = max(largest, self.update_pair(j, dead_zone))
            support_changed[0] |= (value == 0) != (self.w[j] == 0)
        for j in range(self.m if self.n_parts == 1 else 0):
            if self.w[j] == 0 and (
                fabs(self.corr[j]) <= dead_zone and self.strengths[j] > 0
                or self.diagonal[j] == 0
            ):
                continue
            value = self.penalty.best_value(
                self.w[j] + self.corr[j], self.factors[j], self.strengths[j], self.w[j]
            )
            change = value - self.w[j]
            if fabs(change) > 1e-14 * (1 + fabs(value)) or value == 0 != change:
                support_changed[0] |= (value == 0) != (self.w[j] == 0)
                axpy(-change, self.gram.row(j), &self.corr[0], self.m)
                self.w[j] = value
                largest = max(largest, fabs(change))
        if support_changed[0]:
            self.size = 0
            for j in range(self.m):
                self.support[self.size] = j
                self.size += self.w[j] != 0
        return largest

    cdef double update_pair(self, Py_ssize_t j, double dead_zone) except -1 nogil:
        """The best value for a complex coefficient; returns how far it moved. The columns
        of its two parts are orthogonal, so the prox acts on the modulus alone."""
        cdef Py_ssize_t part
        cdef double x[2]
        cdef double size, share, moved = 0
        x[0], x[1] = self.w[j] + self.corr[j], self.w[j + 1] + self.corr[j + 1]
        size = modulus(x, 0, 2)
        if self.w[j] == 0 and (
            size <= dead_zone and self.strengths[j] > 0 or self.diagonal[j] == 0
        ):
            return 0
        share = self.penalty.best_value(
            size, self.factors[j], self.strengths[j], modulus(&self.w[0], j, 2)
        ) / (size + 1e-300)
        for part in range(2):
            x[part] = 0 if share == 0 else share * x[part] or TINY
            axpy(self.w[j + part] - x[part], self.gram.row(j + part), &self.corr[0], self.m)
            moved = max(moved, fabs(self.w[j + part] - x[part]))
            self.w[j + part] = x[part]
        return moved

    cdef double newton_step(self) except -1 nogil:
        """A safeguarded Newton step on the support; returns the largest move."""
        cdef Py_ssize_t _, slot, other, j, blocking = -1
        cdef double length = 1, descent = 0, curvature = 0, largest = 0, value, change
        cdef double before, after
        cdef const double* row
        cdef bint has_corner = (
            self.penalty.is_convex and self.penalty.dead_zone(1) > 0 and self.n_parts == 1
        )
        if self.size == 0 or not self.newton_direction():
            return 0
        for slot in range(self.size):
            j = self.support[slot]
            descent += self.corr[j] * self.step[slot]
            value, row = 0, self.gram.row(j)
            for other in range(self.size):
                value += row[self.support[other]] * self.step[other]
            # The last term is above the rounding, which along dependent atoms could
            # otherwise pass for a descent without end.
            curvature += (value + 1e-13 * self.step[slot]) * self.step[slot]
            largest = max(largest, fabs(self.step[slot]))
            if -self.step[slot] / self.w[j] * length > 1 and (
                self.penalty.positive or has_corner and self.strengths[j] > 0
            ):
                blocking, length = slot, -self.w[j] / self.step[slot]

        for _ in range(MAX_CUTS):
            change = length * (length * curvature - 2 * descent)
            for slot in range(self.size):
                j = self.support[slot]
                self.trial[slot] = (self.w[j] + length * self.step[slot]) * (slot != blocking)
                if self.n_parts == 2 and self.trial[slot] == 0:
                    self.trial[slot] = TINY
                if self.strengths[j] == 0 or (slot + 1) % self.n_parts:
                    continue
                before = modulus(&self.w[0], j, self.n_parts)
                after = modulus(&self.trial[0], slot, self.n_parts)
                if self.penalty.would_prune(after, self.factors[j]) and not (
                    self.penalty.would_prune(before, self.factors[j])
                ):
                    change = INFINITY  # pruning it afterwards could raise the objective
                change += self.strengths[j] * self.penalty.change(
                    before, after, self.factors[j]
                )
            if change <= 0:
                break
            blocking, length = -1, length / STEP_CUT
        else:
            return 0
        other = 0
        for slot in range(self.size):
            j = self.support[slot]
            axpy(self.w[j] - self.trial[slot], self.gram.row(j), &self.corr[0], self.m)
            self.w[j] = self.trial[slot]
            self.support[other] = j
            other += self.w[j] != 0
        self.size = other
        return largest if blocking >= 0 else length * largest

    cdef bint newton_direction(self) except -1 nogil:
        """Where the penalty bends down too much, the parabola above it takes its place."""
        cdef Py_ssize_t attempt, slot, other, j
        cdef double first, second, size, unit, bend
        cdef const double* row
        self.equations.reserve(self.size)
        for attempt in range(2):
            for slot in range(self.size):
                j = self.support[slot]
                size = modulus(&self.w[0], j, self.n_parts) + 1e-300
                self.penalty.half_derivatives(size, self.factors[j], &first, &second)
                first, second = first * self.strengths[j], second * self.strengths[j]
                unit = self.w[j] / size
                self.step[slot] = self.corr[j] - first * unit
                row = self.gram.row(j)
                for other in range(slot + 1):
                    self.equations.lower[slot, other] = row[self.support[other]]
                if attempt == 1:
                    # The small term lets dependent atoms trade weight until one is zero.
                    self.equations.lower[slot, slot] += 1e-9 + (
                        first / size if second != 0 or self.n_parts == 2 else 0
                    )
                elif self.n_parts == 1:
                    self.equations.lower[slot, slot] += second
                else:
                    # Across a complex coefficient, the curvature is first / size.
                    bend = (second - first / size) * unit
                    self.equations.lower[slot, slot] += first / size + bend * unit
                    if slot % 2:
                        self.equations.lower[slot, slot - 1] += bend * self.w[j - 1] / size
            self.equations.factorise(self.size, 0)
            if self.equations.rank == self.size:
                break
        self.equations.solve(&self.step[0])
        return self.equations.rank > 0
