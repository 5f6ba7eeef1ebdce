"""Beam search over supports, under Student's t likelihood.

The beam holds the best few supports of one size. A step up adds a column to each, a step
down takes one away, and a step down and up again is a round of swaps. All the moves are
first ranked by a quadratic approximation of the deviance, and only the most promising
are fitted.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log, sqrt

from ..._core.growth cimport is_far_behind
from ..._core.irls cimport FULL_ITERATIONS, INFLATION_DECAY, ROUGH_TOL
from ..._core.leverage cimport scan_off_support
from ..._kernels.pairs cimport modulus
from ..._kernels.selection cimport top_indices
from ..._kernels.vector cimport dot, multiply
from ..._objective.criterion cimport extended_bic, joint_discount
from ..._objective.loss cimport named_loss
from .contamination cimport contaminated_deviance
from .supports cimport column_key

# Ranking a move costs about a sixth of fitting it.
cdef Py_ssize_t MOVES_PER_FIT = 6
# However narrow the beam, a step ranks and fits this many more.
cdef Py_ssize_t SPARE_MOVES = 12, SPARE_FITS = 2
# A trial fit only ranks supports, and at this many standard errors from its optimum it
# is 0.16 off in deviance. One under an inflated scale must also wait for that to fall.
cdef double TRIAL_TOL = 0.4
cdef Py_ssize_t TRIAL_ITERATIONS = 8, INFLATED_ITERATIONS = 60
# Trial fits count as exact from this scale down, so that rounding cannot rank them.
cdef double SEARCH_FLOOR = 1e-8
# Another round of swaps, or of all sizes, follows if the last one lowered the criterion
# by more than the fits' own error. It is rare for more than three to do so.
cdef double MIN_SWAP_GAIN = 0.1, MIN_ROUND_GAIN = 1
cdef Py_ssize_t MAX_SWAP_ROUNDS = 10
# Until the signal is fitted it hides outliers, so the search assumes tails this heavy.
cdef double MAX_SEARCH_DF = 3
# The search ranks all supports under one df, but each is finally scored under the noise
# distribution that is likeliest for it. That can change the order, so up to N_FINALISTS
# within FINALIST_MARGIN of the lowest deviance are scored.
cdef double FINALIST_MARGIN = 7
cdef Py_ssize_t N_FINALISTS = 6
# Contaminated Gaussian noise has one parameter more than Student's t.
cdef double CONTAMINATION_CHARGE = 1
# Up to this size a narrowing beam keeps its width, and from there on its cost a step. With
# rows to spare, a column taken too early drops out again later.
cdef double FULL_WIDTH_SIZE = 15
# From Cauchy to as good as Gaussian, in steps that the likelihood can barely tell apart
LEARNT_DFS = (1, 1.5, 2, 3, 4, 6, 10, 30, 1000)


@cython.final
cdef class Beam:
    """Takes over the loss of `irls.model`. With df=None the tail weight is learnt.

    Sizes leave out the model's known columns, which are in every support, and count a
    complex column once.
    """

    def __init__(self, IRLS irls, Py_ssize_t width, Py_ssize_t max_size, df):
        self.irls, self.model = irls, irls.model
        self.n_parts = self.model.n_parts
        self.student = StudentScale(self.model.design.sample.frequency, self.n_parts)
        self.model.use_loss(named_loss("cauchy", 1, self.n_parts == 2), self.student)
        self.width, self.max_size = width, max_size
        self.dfs = np.array(LEARNT_DFS if df is None else [df], float) / self.n_parts
        self.even, self.odd = Supports(width), Supports(width)
        self.best_fits = Supports(max_size + 1)
        self.under_student = Snapshot(self.model)
        self.full_fit = FullFit(self.model)
        self.criterion = np.empty(max_size + 1)
        capacity = width * MOVES_PER_FIT + SPARE_MOVES + 1
        self.move_parent, self.move_column, self.order, self.shortlist = np.empty(
            (4, capacity), np.intp
        )
        self.move_deviance = np.empty(capacity)
        self.tried = np.empty(capacity + 1, np.uint64)
        self.score = np.empty(self.model.design.p + 1)
        self.column = np.empty(self.model.n)
        self.overlap = np.empty(self.model.n_known + self.n_parts * max_size + 2)

    cdef int begin(self) except -1 nogil:
        """Start from the empty support, for the model's y. With nothing to search for, the
        known columns keep the coefficients that they have."""
        if self.max_size > 0:
            self.model.clear()
        self.model.include_known()
        self.true_floor = self.model.floor
        self.model.floor = max(self.true_floor, SEARCH_FLOOR)
        self.criterion[:] = INFINITY
        self.ranks_by_squares = False
        self.use_df(self.dfs[0])
        self.irls.refit(TRIAL_TOL, FULL_ITERATIONS)
        self.null_scale = self.model.scale
        if self.student.tie.weight > 0:  # the tie has widened the loss, not the noise
            self.null_scale = max(
                self.student.bounded_mad(&self.model.residual[0], 0), self.model.floor
            )
        self.size = self.likely_size = self.even.count = 0
        self.even.store(0, self.model, self.deviance(), self.student.df)
        return self.record_best(self.even)

    cdef int search_size(self, Py_ssize_t size) except -1 nogil:
        """Find the best support of that size, or of the largest that the data allow."""
        cdef Py_ssize_t _
        cdef double before
        # Columns that matter only together show once the search has gone past the size.
        if size > 0 and self.size == 0:
            self.search_all_sizes()
        self.likely_size = size
        while self.size > size - 1 > -1 and self.step(-1):
            pass
        self.grow_to(size)
        size = self.size
        for _ in range(MAX_SWAP_ROUNDS if size > 1 else 0):
            before = self.criterion[size]
            if self.step(-1):
                self.step(1)
            if not self.criterion[size] < before - MIN_SWAP_GAIN or self.size < size:
                break
        return 0

    cdef Py_ssize_t present_width(self) noexcept nogil:
        cdef double share = min(FULL_WIDTH_SIZE / (self.size + 1), 1.0) ** 2
        if not self.narrows or self.model.design.p >= self.model.n - 1:
            return self.width
        return max(<Py_ssize_t>(self.width * share), 1)

    cdef int grow_to(self, Py_ssize_t size) except -1 nogil:
        while self.size < size and self.step(1):
            pass
        return 0

    cdef Py_ssize_t search_all_sizes(self) except -1 nogil:
        """Returns the size with the best criterion.

        Heavy tails hide a column that differs from a chosen one in a few rows, which then
        pass for mild outliers. So if the tails are a little heavy, least squares searches on.
        """
        self.ranks_by_squares = False
        self.search_rounds()
        if (
            MAX_SEARCH_DF / self.n_parts <= self.best_fits.df[self.best_size()]
            < self.dfs[self.dfs.shape[0] - 1]
        ):
            self.ranks_by_squares = True
            self.search_rounds()
        return self.best_size()

    cdef int search_rounds(self) except -1 nogil:
        """Up past the best size and down again, for as long as the criterion falls."""
        cdef Py_ssize_t _, best = 0, tested = -1
        cdef double before = self.criterion[self.best_size() if self.ranks_by_squares else 0]
        cdef bint goes_on = False
        for _ in range(MAX_SWAP_ROUNDS):
            while self.size < self.max_size and self.step(1):
                best = self.best_size()
                if self.size > best and is_far_behind(
                    self.criterion[self.size] - self.criterion[best], self.model.design.p
                ):
                    if best != tested:
                        tested, goes_on = best, self.misses_signal(best)
                    if not goes_on:
                        break
            self.likely_size = self.best_size()
            # On the way down, atoms that later ones made superfluous fall out.
            while self.size > 0 and self.goes_further_down() and self.step(-1):
                pass
            if not self.criterion[self.best_size()] < before - MIN_ROUND_GAIN:
                break
            before = self.criterion[self.best_size()]
        return 0

    cdef bint goes_further_down(self) noexcept nogil:
        """Just past the best size, or to the end among few columns. Several of those can stand
        in for one that is close to others in the fit."""
        return self.size >= self.best_size() or self.model.design.p <= self.width

    cdef int adopt(
        self, const Py_ssize_t* columns, const double* coef, Py_ssize_t k
    ) except -1 nogil:
        """Make the beam one support, from outside the search, that starts at `coef`."""
        cdef Py_ssize_t slot
        self.model.clear()
        for slot in range(k):
            self.model.append(columns[slot], coef[slot])
        self.model.include_known()
        self.model.update_residual()
        if self.model.n_intercepts:
            self.model.intercept = self.student.median(&self.model.residual[0])
            self.model.update_residual()
        self.use_df(self.dfs[0])
        self.irls.refit(TRIAL_TOL, FULL_ITERATIONS)
        self.size = self.likely_size = (self.model.size - self.model.n_known) // self.n_parts
        self.even.count = self.odd.count = 0
        if self.size % 2 == 0:
            self.even.store(0, self.model, self.deviance(), self.student.df)
            return self.record_best(self.even)
        self.odd.store(0, self.model, self.deviance(), self.student.df)
        return self.record_best(self.odd)

    cdef bint misses_signal(self, Py_ssize_t size) except -1 nogil:
        """Whether the fit on all columns beats the best fit of that size."""
        self.best_fits.fetch(size, self.model)
        self.use_df(self.best_fits.df[size])
        self.under_student.take(self.model)
        return self.full_fit.beats(self.under_student)

    cdef Py_ssize_t best_size(self) noexcept nogil:
        cdef Py_ssize_t size, best = 0
        for size in range(self.max_size + 1):
            if self.criterion[size] < INFINITY and self.criterion[size] < (
                self.criterion[best]
                + joint_discount(
                    self.n_parts * best, self.n_parts * size, self.model.n, self.model.design.p,
                    self.n_parts,
                )
            ):
                best = size
        return best

    cdef int load_best(self, Py_ssize_t size) except -1 nogil:
        """Put the best fit of at most that size into the model, with its df."""
        while self.criterion[size] == INFINITY and size > 0:
            size -= 1
        self.model.floor = self.true_floor
        self.best_fits.fetch(size, self.model)
        self.use_df(self.best_fits.df[size])
        return self.model.update_residual()

    cdef bint step(self, int direction) except -1 nogil:
        if self.size % 2 == 0:
            return self.step_between(self.even, self.odd, direction)
        return self.step_between(self.odd, self.even, direction)

    cdef bint step_between(
        self, Supports parents, Supports children, int direction
    ) except -1 nogil:
        """Make the next generation; False if no move is left."""
        cdef Py_ssize_t parent, move, place, other, count, n_tried = 0
        cdef Py_ssize_t size = self.size + direction
        cdef uint64_t key
        cdef double worst = -INFINITY
        self.use_df(
            self.dfs[self.dfs.shape[0] - 1] if self.ranks_by_squares
            else min(
                self.best_fits.df[self.size], max(MAX_SEARCH_DF / self.n_parts, self.dfs[0])
            )
        )
        self.n_moves = children.count = 0
        for parent in range(parents.count):
            self.propose(parents, parent, direction)
        if self.criterion[size] < INFINITY:
            self.best_fits.fetch(size, self.model)
            self.model.update_residual()
            children.store(0, self.model, self.deviance(), self.student.df)
            self.tried[0], n_tried = children.key[0], 1

        for move in range(self.n_moves):
            worst = max(worst, self.move_deviance[move])
        for move in range(self.n_moves):
            self.move_deviance[move] = worst + 1 - self.move_deviance[move]
        count = top_indices(
            &self.move_deviance[0], self.n_moves, self.n_moves, True, &self.order[0]
        )
        for place in range(count):
            move = self.order[place]
            key = parents.key[self.move_parent[move]] ^ column_key(self.move_column[move])
            if self.n_parts == 2:
                key ^= column_key(self.move_column[move] + 1)
            for other in range(n_tried):
                if self.tried[other] == key:
                    break
            else:
                self.tried[n_tried] = key
                n_tried += 1
                self.try_move(parents, move, children)
                if n_tried >= self.present_width() + SPARE_FITS and children.count > 0:
                    break
        if children.count == 0:
            return False
        self.size = size
        self.record_best(children)
        return True

    cdef int propose(self, Supports parents, Py_ssize_t parent, int direction) except -1 nogil:
        """List the best moves from one fit, each with a guess at its deviance."""
        cdef Py_ssize_t slot, place, count, n_intercepts = self.model.n_intercepts
        cdef Py_ssize_t quota = max(
            (self.present_width() * MOVES_PER_FIT + SPARE_MOVES) // parents.count, 1
        )
        cdef double deviance, energy, gain
        parents.fetch(parent, self.model)
        self.model.update_residual()
        deviance = self.deviance()
        self.model.weigh()
        if not self.model.inflate_scale(INFLATION_DECAY) and direction > 0:
            return 0
        energy = dot(&self.model.psi[0], &self.model.residual[0], self.model.n)
        energy += self.ridge_energy() + 1e-300

        if direction > 0:
            scan_off_support(self.irls, &self.score[0])
            for slot in range(0, self.model.design.p if self.n_parts == 2 else 0, 2):
                self.score[slot], self.score[slot + 1] = modulus(&self.score[0], slot, 2), 0
            # A scan underrates a column that is close to those in the fit. So the best fit
            # ranks all columns exactly, if that is no more work than the rest of the step.
            if parent == parents.best() and self.model.design.p <= quota * parents.count:
                for slot in range(self.model.design.p):
                    if self.score[slot] != 0:
                        self.score[slot] = self.projected_gain(slot)
            count = top_indices(
                &self.score[0], self.model.design.p, quota, False, &self.shortlist[0]
            )
        else:
            self.overlap[:] = 1
            if self.model.atoms.are_dense:
                self.irls.prepare()
                self.irls.update_factor(True)
                self.irls.equations.invert_diagonal(&self.overlap[0])
            for slot in range(self.model.size):
                # The inverse of what dropping the atom would cost
                self.score[slot] = (slot >= self.model.n_known and slot % self.n_parts == 0) * (
                    self.overlap[n_intercepts + slot] + 1e-100
                ) / (modulus(&self.model.coef[0], slot, self.n_parts) ** 2 + 1e-100)
            count = top_indices(
                &self.score[0], self.model.size, quota, False, &self.shortlist[0]
            )
        for place in range(count):
            slot = self.shortlist[place]
            gain = self.projected_gain(slot) if direction > 0 else -1 / self.score[slot]
            if gain != 0:
                self.move_parent[self.n_moves] = parent
                self.move_column[self.n_moves] = (
                    slot if direction > 0 else self.model.index[slot]
                )
                self.move_deviance[self.n_moves] = deviance + (
                    self.model.design.total_weight * log(max(1 - gain / energy, 1e-12))
                )
                self.n_moves += 1
        return 0

    cdef double projected_gain(self, Py_ssize_t j) except -1 nogil:
        """What column j takes off the weighted squares, if the others may adjust."""
        cdef Py_ssize_t n = self.model.n, size = self.model.n_intercepts + self.model.size
        cdef double* column = &self.column[0]
        cdef double* weighted = &self.irls.row_scratch[0]
        cdef double energy, unexplained, gain
        if not self.model.atoms.are_dense:
            return self.score[j] ** 2
        self.model.interrupt.spend((size + 8.0) * n)
        self.model.design.columns(&j, 1, column)
        multiply(column, &self.model.weight[0], weighted, n)
        energy = dot(column, weighted, n)
        if self.irls.column_ridge != NULL:
            energy += self.irls.column_ridge[j]
        self.model.correlate(weighted, &self.overlap[0])
        self.irls.equations.forward(&self.overlap[0])
        unexplained = energy - dot(&self.overlap[0], &self.overlap[0], size)
        if not unexplained > self.model.design.dependence * energy:
            return 0
        gain = dot(column, &self.model.psi[0], n) ** 2
        if self.n_parts == 2:
            # The other part has the same norm, and is orthogonal before and after projection.
            j += 1
            self.model.design.columns(&j, 1, column)
            gain += dot(column, &self.model.psi[0], n) ** 2
        return gain / unexplained

    cdef bint try_move(
        self, Supports parents, Py_ssize_t move, Supports children
    ) except -1 nogil:
        cdef Py_ssize_t slot, place, column = self.move_column[move]
        cdef double deviance
        parents.fetch(self.move_parent[move], self.model)
        for slot in range(self.model.size):
            if self.model.index[slot] == column:
                self.model.remove(slot)
                break
        else:
            self.model.append_parts(column)
        self.model.update_residual()
        if self.model.size < self.model.n_known + self.n_parts * self.size:
            self.model.scale = self.student.solve(
                &self.model.residual[0], self.model.n_intercepts + self.model.size, 0,
                self.model.scale, self.model.floor,
            )
        elif self.model.is_collapsed():
            self.model.inflate_scale(INFLATION_DECAY)
        self.irls.refit(
            TRIAL_TOL,
            INFLATED_ITERATIONS if self.model.schedule.lower_bound > 0 else TRIAL_ITERATIONS,
        )
        deviance = self.deviance()
        place = children.place_for(deviance, self.present_width())
        if place >= 0:
            children.store(place, self.model, deviance, self.student.df)
        return place >= 0

    cdef int record_best(self, Supports fits) except -1 nogil:
        """Refine the best trial fit, or several at the likely size, and record the one
        with the lowest deviance as this size's best."""
        cdef Py_ssize_t _, place, size = self.size
        cdef double deviance, criterion, lowest = fits.deviance[fits.best()]
        for _ in range(min(fits.count, N_FINALISTS if size == self.likely_size else 1)):
            place = fits.best()
            if fits.deviance[place] > lowest + FINALIST_MARGIN:
                break
            fits.deviance[place] = INFINITY
            fits.fetch(place, self.model)
            self.model.update_residual()
            self.choose_df()
            self.irls.refit(ROUGH_TOL, FULL_ITERATIONS)
            deviance = self.choose_df()
            # The narrow part of a mixture would collapse onto a tie.
            if (
                self.dfs.shape[0] > 1 and self.irls.column_ridge == NULL
                and self.student.tie.weight == 0
            ):
                self.under_student.take(self.model)
                deviance = min(
                    deviance, contaminated_deviance(self.irls) + CONTAMINATION_CHARGE
                )
                self.under_student.restore(self.model)
            criterion = extended_bic(
                deviance, (self.null_scale / self.model.scale) ** 2, self.n_parts * size,
                self.model.design.total_weight, self.model.design.p, self.n_parts,
            )
            # Fits of one size differ by their likelihood alone.
            if self.criterion[size] == INFINITY or deviance < self.best_fits.deviance[size]:
                self.criterion[size] = criterion
                self.best_fits.store(size, self.model, deviance, self.student.df)
        return 0

    cdef void use_df(self, double df) noexcept nogil:
        self.student.df = df
        self.model.loss.tuning = sqrt(df)

    cdef double ridge_energy(self) noexcept nogil:
        cdef Py_ssize_t slot
        cdef double total = 0
        for slot in range(0 if self.irls.column_ridge == NULL else self.model.size):
            total += self.irls.column_ridge[self.model.index[slot]] * self.model.coef[slot] ** 2
        return total

    cdef double deviance(self) noexcept nogil:
        """Of the model as it stands, at the best scale for the current df."""
        cdef const double* residual = &self.model.residual[0]
        cdef double n_fitted = self.model.n_intercepts + self.model.size
        cdef double penalty = self.ridge_energy()
        cdef double scale = self.student.solve(
            residual, n_fitted, penalty, self.model.scale, self.model.floor
        )
        if penalty == 0:
            self.model.scale = scale
        return self.student.deviance(residual, n_fitted, penalty, scale)

    cdef double choose_df(self) noexcept nogil:
        """Walk along the list of df to the most likely; returns its deviance."""
        cdef Py_ssize_t place = 0
        cdef int direction
        cdef double deviance, best, scale
        while place + 1 < self.dfs.shape[0] and self.dfs[place] < self.student.df:
            place += 1
        self.use_df(self.dfs[place])
        best = self.deviance()
        scale = self.model.scale
        for direction in range(-1, 2, 2):
            while 0 <= place + direction < self.dfs.shape[0]:
                self.use_df(self.dfs[place + direction])
                deviance = self.deviance()
                if not deviance < best:
                    self.model.scale = scale
                    break
                place += direction
                best, scale = deviance, self.model.scale
        self.use_df(self.dfs[place])
        return best
