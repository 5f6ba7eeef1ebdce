"""Orthogonal matching pursuit with an M-estimate at each step."""

import numpy as np

from libc.math cimport INFINITY, fabs, hypot, log, sqrt

from ..._core.irls cimport ROUGH_TOL
from ..._core.model cimport Snapshot
from ..._design.sketched cimport SketchedDesign
from ..._kernels.pairs cimport modulus, share_moduli
from ..._kernels.selection cimport top_indices
from ..._kernels.vector cimport dot, moments
from .contenders cimport Contenders
from .pursuit cimport Pursuit
from .runners_up cimport RunnersUp

cdef enum:
    SHORTLIST = 16  # the most columns whose scores are worked out again exactly
# The relative error of a float32 scan, and of one that ignores the rows' weights
cdef double SCAN_ERROR = 2e-6, UNWEIGHTED_SCAN_ERROR = 0.2
# Under residual_tol each fit may be the last, so it is taken further than ROUGH_TOL.
cdef double RESIDUAL_FIT_TOL = 1e-3
# Until the last atom, the scale is mostly that of the missing ones. A fit within this many
# standard errors then finds supports as often as an exact one.
cdef double EARLY_FIT_TOL = 2
# An inflated scale falls by this factor in the last fit, which has iterations to spare.
cdef double FINAL_DECAY = 0.3
# With positive=True atoms can leave again, so the steps need a bound of their own.
# Lawson and Hanson allow three for each atom.
cdef Py_ssize_t STEPS_AN_ATOM = 4, SPARE_STEPS = 16
# From this size on, X has left the cache, and one scan should serve for several atoms.
cdef Py_ssize_t MANY_COLUMNS = 2000
cdef double MANY_ENTRIES = 1e6


cdef class OMP(Pursuit):
    """Reports "met_residual_tol", which is 1 also if none is given."""

    cdef Py_ssize_t max_swaps
    cdef double residual_tol, met_residual_tol
    cdef bint positive, weighted
    cdef double[::1] score, column, before
    cdef unsigned char[::1] excluded
    cdef Snapshot saved, exact_fit
    cdef RunnersUp runners_up
    cdef Contenders contenders

    def __init__(self, design, settings):
        super().__init__(design, settings)
        self.max_swaps = settings.max_swaps
        self.residual_tol = -1 if settings.residual_tol is None else settings.residual_tol
        self.positive, self.weighted = settings.positive, settings.selection == "weighted"
        self.wide_fit.positive = self.positive
        self.met_residual_tol = 1
        self.output.report("met_residual_tol", &self.met_residual_tol)
        self.score = np.empty(self.p)
        self.column = np.empty(self.n)
        self.before = np.empty(self.max_size + 1)
        self.excluded = np.empty(self.p, np.uint8)
        self.saved, self.exact_fit = Snapshot(self.model), Snapshot(self.model)
        if not self.weighted or self.positive:
            return
        if isinstance(design, SketchedDesign) and self.n_parts == 1:
            self.contenders = Contenders(self.model)
        elif (
            self.model.robust and not design.is_implicit and self.p >= MANY_COLUMNS
            and <double>self.n * self.p >= MANY_ENTRIES
        ):
            self.runners_up = RunnersUp(self.model)

    cdef int solve(self) except -1 nogil:
        Pursuit.solve(self)
        self.met_residual_tol = self.residual_tol < 0 or self.meets_residual_tol()
        return 0

    cdef int resume(self) except -1 nogil:
        Pursuit.resume(self)
        self.met_residual_tol = self.residual_tol < 0 or self.meets_residual_tol()
        return 0

    cdef int restart(self) except -1 nogil:
        """The larger support goes on from this one."""
        return 0

    cdef int pursue(self) except -1 nogil:
        cdef Py_ssize_t _, atom
        cdef double exact_weight = -1
        self.excluded[:] = False
        self.forget_scan()
        self.n_iter = max(self.n_iter, self.model.size // self.n_parts)
        self.refit(ROUGH_TOL)
        while self.model.size < self.max_size and not self.meets_residual_tol():
            if self.n_iter >= STEPS_AN_ATOM * self.max_size + SPARE_STEPS:
                break
            if self.model.is_collapsed():
                self.exact_fit.take(self.model)
                exact_weight = self.model.exact_weight()
            self.model.weigh()
            atom = self.best_atom() if self.model.inflate_scale(1) else -1
            if atom < 0:
                break
            self.n_iter += 1
            self.add(atom)
            self.record(self.model.scale)
        for _ in range(self.max_swaps * (self.model.size == self.max_size > self.n_parts)):
            if self.meets_residual_tol() or not self.swap_weakest():
                break
        self.model.schedule.decay = FINAL_DECAY
        self.converged = self.refit(self.tol)
        if self.model.exact_weight() <= exact_weight:
            # The later atoms fitted no further row exactly, so those rows are outliers.
            self.exact_fit.restore(self.model)
            self.converged = self.refit(self.tol)
        return 0

    cdef bint swap_weakest(self) except -1 nogil:
        """Replace an atom that noise could explain, if that lowers the loss."""
        cdef Py_ssize_t slot, atom, leaving, weakest = -1
        cdef double size, least = INFINITY
        for slot in range(self.model.size):
            size = modulus(&self.model.coef[0], slot, self.n_parts)
            if size < least and not self.model.is_known(self.model.index[slot]):
                weakest, least = slot, size
        # The universal threshold, and one standard error more
        if not least <= (1 + sqrt(2 * log(self.p))) * self.model.scale:
            return False
        self.saved.take(self.model)
        leaving = self.model.index[weakest]
        self.model.remove(weakest)
        self.model.update_residual()
        self.refit(ROUGH_TOL)
        self.model.weigh()
        self.forget_scan()
        atom = self.best_atom()
        if atom >= 0 and atom != leaving:
            self.add(atom)
            if self.saved.loss_change(self.model, min(self.saved.scale, self.model.scale)) < 0:
                self.n_iter += 1
                self.record(self.model.scale)
                return True
        self.saved.restore(self.model)
        return False

    cdef void forget_scan(self) noexcept nogil:
        if self.runners_up is not None:
            self.runners_up.count = 0

    cdef bint meets_residual_tol(self) noexcept nogil:
        return self.residual_tol >= 0 and self.residual_norm() <= max(
            self.residual_tol / self.unit, self.model.negligible_coef()
        )

    cdef Py_ssize_t best_atom(self) except -2 nogil:
        """The column with the highest score; -1 if none has a score to speak of."""
        cdef Py_ssize_t shortlist[SHORTLIST]
        cdef Py_ssize_t j, place, count, best = -1
        cdef double score, best_score, top_score, error
        j = -1
        if self.contenders is not None:
            self.interrupt.spend(self.design.product_cost)
            j = self.contenders.clear_winner()
        elif self.runners_up is not None:
            j = self.runners_up.clear_winner()
        if j >= 0 and not self.excluded[j]:
            return j
        self.scan(self.weighted, &self.score[0], NULL)
        for j in range(self.model.size):
            self.score[self.model.index[j]] = 0
        for j in range(self.p if self.n_parts * self.n_iter > self.model.size else 0):
            if self.excluded[j]:
                self.score[j] = 0
        share_moduli(&self.score[0], self.p, self.n_parts)
        if self.runners_up is not None:
            self.runners_up.take(&self.score[0])
        count = top_indices(&self.score[0], self.p, self.n_parts + 1, self.positive, shortlist)
        if count == 0:
            return -1

        # The scan is only approximate: it runs in float32, and on an operator it ignores
        # the weights. Columns within its error of the top score are scored again exactly.
        top_score = fabs(self.score[shortlist[0]])
        error = SCAN_ERROR * (
            top_score + sqrt(dot(&self.model.psi[0], &self.model.psi[0], self.n))
        )
        if self.weighted and self.model.robust and not self.design.has_curvature:
            error += UNWEIGHTED_SCAN_ERROR * top_score
        if top_score > error and (
            count <= self.n_parts
            or fabs(self.score[shortlist[self.n_parts]]) < top_score - error
        ):
            return shortlist[0]
        count = top_indices(&self.score[0], self.p, SHORTLIST, self.positive, shortlist)
        best_score = 1e-7 * error
        for place in range(count):
            if fabs(self.score[shortlist[place]]) < top_score - error:
                break
            if shortlist[place] % self.n_parts:
                continue
            score = self.exact_score(shortlist[place])
            if self.n_parts == 2:
                score = hypot(score, self.exact_score(shortlist[place] + 1))
            # Among equals the first column wins, whatever the rounding.
            if score > best_score * (1 + (-1e-12 if shortlist[place] < best else 1e-12)):
                best, best_score = shortlist[place], score
        return best

    cdef double exact_score(self, Py_ssize_t j) except -1e300 nogil:
        cdef double totals[2]
        cdef double sums[3]
        cdef double score, curvature
        self.design.columns(&j, 1, &self.column[0])
        moments(&self.column[0], &self.model.weight[0], &self.model.psi[0], self.n, sums)
        score = sums[2]
        if self.weighted:
            self.design.weight_totals(&self.model.weight[0], &self.model.psi[0], totals)
            score = self.design.score_of(sums, totals, &curvature)
        return score if self.positive else fabs(score)

    cdef int add(self, Py_ssize_t atom) except -1 nogil:
        cdef Py_ssize_t slot
        self.model.append_parts(atom)
        if self.residual_tol >= 0:
            self.refit(RESIDUAL_FIT_TOL)
        else:
            self.refit(EARLY_FIT_TOL if self.model.size < self.max_size else ROUGH_TOL)
        # An atom that depends on the others has stayed at zero, and is not tried again.
        self.model.remove_zeros(0)
        self.excluded[atom] = self.excluded[atom + self.n_parts - 1] = True
        for slot in range(self.model.size):
            self.excluded[self.model.index[slot]] = False
        return 0

    cdef bint refit(self, double tol) except -1 nogil:
        """IRLS, and for positive=True Lawson and Hanson's retreat to the boundary."""
        cdef Py_ssize_t slot, blocking
        cdef double share, reach
        cdef bint converged
        while True:
            for slot in range(self.model.size if self.positive else 0):
                self.before[slot] = self.model.coef[slot]
            converged = self.irls.refit(tol, self.max_iter)
            blocking, share = -1, 2
            for slot in range(self.model.size if self.positive else 0):
                if self.model.coef[slot] < 0:
                    reach = self.before[slot] / (self.before[slot] - self.model.coef[slot])
                    if reach < share:
                        blocking, share = slot, reach
            if blocking < 0:
                return converged
            for slot in range(self.model.size):
                self.model.coef[slot] = max(
                    share * self.model.coef[slot] + (1 - share) * self.before[slot], 0.0
                )
            self.model.remove(blocking)
            self.model.update_residual()
