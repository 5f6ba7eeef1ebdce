"""What the greedy solvers share: a support of a given size, or the choice of that size."""

import numpy as np

from libc.math cimport INFINITY, fabs

from ..._core.growth cimport is_far_behind
from ..._core.information cimport (
    bounded_energy,
    information_criterion,
    noise_variance,
    student_criterion,
)
from ..._core.irls cimport ROUGH_TOL
from ..._kernels.pairs cimport modulus
from ..._kernels.selection cimport top_indices
from ..._objective.criterion cimport chance_gain, joint_discount

# Reweightings in a fit. max_iter counts the steps of the search, so this takes the value
# that it has in MRegressor.
cdef Py_ssize_t FIT_ITERATIONS = 500
# Each size that is tried is this many times the last, and two more. A pursuit finds a
# support most easily at a little above its size.
cdef double GROWTH = 1.3
# Of a large support, one atom in this many may be dropped between two fits.
cdef Py_ssize_t ATOMS_A_DROP = 16


cdef class Pursuit(Solver):
    """A subclass writes pursue(), which finds a support of at most `max_size`."""

    def __init__(self, design, settings):
        super().__init__(design, settings.fit)
        self.max_size = self.largest_size = settings.max_size
        self.is_m_fit, self.chooses_size = True, settings.chooses_size
        self.wide_fit.max_size = min(self.max_size - self.model.n_known, self.n // 2)
        if self.chooses_size:
            self.chosen_fit, self.whole_fit = Snapshot(self.model), Snapshot(self.model)
            self.full_fit = FullFit(self.model)
            self.student = StudentScale(design.sample.frequency, self.n_parts)
            self.saving = np.empty(self.max_size + 2)
            self.weakest = np.empty(self.max_size + 2, np.intp)

    cdef int solve(self) except -1 nogil:
        if self.chooses_size:
            return self.choose_size()
        self.model.include_known()
        return self.pursue()

    cdef int resume(self) except -1 nogil:
        self.model.include_known()
        if not self.chooses_size:
            return self.pursue()
        self.refit(ROUGH_TOL)
        self.best_criterion = INFINITY
        self.shrink_while_promising()
        self.chosen_fit.restore(self.model)
        self.converged = self.refit(self.tol)
        return 0

    cdef int settle(self) except -1 nogil:
        """The engine's scale lacks the bounds that keep ours from collapsing."""
        cdef double scale = self.model.scale
        if not (self.converged and fabs(self.model.estimate_scale() - scale) <= 1e-9 * scale):
            self.converged = self.refit(self.tol)
        return 0

    cdef int polish(self) except -1 nogil:
        self.converged &= self.refit(self.tol)
        return 0

    cdef int pursue(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef bint refit(self, double tol) except -1 nogil:
        return self.irls.refit(tol, FIT_ITERATIONS)

    cdef int restart(self) except -1 nogil:
        """Prepare the model for the pursuit of a larger size."""
        self.model.clear()
        self.n_iter, self.is_warm = 0, False
        return self.model.include_known()

    cdef int choose_size(self) except -1 nogil:
        """Pursue ever larger sizes, drop the weakest atoms of each, and keep the fit with
        the best information criterion."""
        cdef bint is_poor, converged = True, goes_on = False
        cdef double final_tol = self.tol
        cdef Py_ssize_t n_sought = 0
        Pursuit.restart(self)
        self.refit(ROUGH_TOL)
        self.best_criterion = self.criterion()
        self.chosen_fit.take(self.model)
        self.max_size, self.tol = self.model.n_known, ROUGH_TOL
        while self.max_size < self.largest_size:
            n_sought = <Py_ssize_t>(GROWTH * n_sought) + 2
            self.max_size = min(self.model.n_known + self.n_parts * n_sought, self.largest_size)
            self.restart()
            self.pursue()
            self.whole_fit.take(self.model)
            if self.shrink_while_promising():
                converged, goes_on = self.converged, False
            self.whole_fit.restore(self.model)
            if self.model.squared_norm(&self.model.residual[0]) <= (
                self.design.total_weight * self.model.rounding() ** 2
            ):
                break
            is_poor = is_far_behind(self.criterion() - self.best_criterion, self.p)
            if (is_poor or 2 * self.model.size < self.max_size) and not goes_on:
                goes_on = self.full_fit.beats(self.chosen_fit)
                if not goes_on:
                    break
        self.chosen_fit.restore(self.model)
        self.tol = final_tol
        self.converged = self.refit(self.tol) and converged
        return 0

    cdef double criterion(self) noexcept nogil:
        if self.model.robust:
            return student_criterion(self.model, self.student)
        return information_criterion(
            self.model, noise_variance(self.model, bounded_energy(self.model))
        )

    cdef bint shrink_while_promising(self) except -1 nogil:
        """True if a fit on the way down is the best so far."""
        cdef double criterion, lowest = INFINITY
        cdef Py_ssize_t size, best_size
        cdef bint has_improved = False
        while True:
            criterion, size, best_size = self.criterion(), self.model.size, self.chosen_fit.size
            if criterion < self.best_criterion + (
                joint_discount(best_size, size, self.n, self.p, self.n_parts)
                - joint_discount(size, best_size, self.n, self.p, self.n_parts)
            ):
                self.best_criterion, has_improved = criterion, True
                self.chosen_fit.take(self.model)
            lowest = min(lowest, criterion)
            if is_far_behind(criterion - lowest, self.p) or not self.drop_weakest():
                return has_improved

    cdef bint drop_weakest(self) except -1 nogil:
        """Drop the atom that the fit would miss least, and of a large support a few more
        that noise could explain. False if only known columns are left."""
        cdef Py_ssize_t slot, place, n_intercepts = self.model.n_intercepts
        cdef Py_ssize_t n_atoms = self.model.size // self.n_parts
        cdef Py_ssize_t count = self.n_parts * (1 + n_atoms // ATOMS_A_DROP)
        cdef double limit = chance_gain(self.p) * self.model.scale ** 2
        self.model.weigh()
        self.irls.prepare()
        self.saving[:] = 1
        if self.model.atoms.are_dense and self.model.size > 0:
            self.irls.update_factor(True)
            self.irls.equations.invert_diagonal(&self.saving[0])
        for slot in range(self.model.size):
            # The inverse of what dropping the atom would cost
            self.saving[slot] = (not self.model.is_known(self.model.index[slot])) * (
                self.saving[n_intercepts + slot] + 1e-100
            ) / (modulus(&self.model.coef[0], slot, self.n_parts) ** 2 + 1e-100)
            self.saving[slot] = self.saving[slot - slot % self.n_parts]
        count = top_indices(&self.saving[0], self.model.size, count, True, &self.weakest[0])
        if count == 0:
            return False
        for place in range(count):
            if place < self.n_parts or self.saving[self.weakest[place]] * limit > 1:
                self.model.coef[self.weakest[place]] = 0
        self.model.remove_zeros(0)
        self.model.update_residual()
        self.refit(ROUGH_TOL)
        return True
