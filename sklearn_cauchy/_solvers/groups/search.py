"""Finds the groups that all the targets use: a proposal or a pursuit, and then swaps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from scipy.linalg import solve_triangular

from ..._core.growth import affords_full_fit
from ..._core.lanes import are_incoherent
from ..._core.propagation import MAX_PROPOSAL_WORK, NOISE_VARIANCES, propose
from ..._design.sample import largest_support, largest_useful_support
from ..._design.tiles import Tiles
from ..._typing import Floats, Indices
from .blocks import DEPENDENCE, Blocks, by_size
from .joint_fit import JointFit
from .settings import SearchSettings
from .shared import clear_shared_support
from .targets import Targets

# The groups that a scan ranks first are ranked again exactly, up to this many columns.
SHORTLIST = 128
# Reweightings in a step of the pursuit, which the next step continues, and in a fit that is
# to be compared with another.
STEP_PASSES, FULL_PASSES = 1, 12
# Weak groups can be the way to a far better fit, so a pursuit may fall behind by the price of
# this many.
PATIENCE = 4
# A move must gain more than the fits' own error.
LEAST_GAIN = 1.0
# A proposal may take this many times the columns that a pursuit can usefully go to. Targets
# that share a support determine more of it than one does.
PROPOSAL_ROOM = 1.5
# A proposal stands if the moves change less than this share of it, and it leaves less than
# this share of the targets' spread.
NEAR, LITTLE_LEFT = 0.1, 0.15
# More targets than this add to a proposal's time and hardly to its quality.
MAX_PROPOSAL_TARGETS = 32
# A group is a peak if rejected entries hold this share of one of its columns.
PEAK_SHARE = 0.5
# A clear support comes with its weights, and its fit only has to start the targets' own.
CLEAR_PASSES = 1
# The engine holds the atoms of all the targets at once.
MAX_LANE_TARGETS = 512


class GroupSearch:
    """For ``targets``, in rows, that have a value for each row of X."""

    def __init__(
        self, blocks: Blocks, settings: SearchSettings, targets: Floats
    ) -> None:
        self.blocks, self.settings, self.sample = blocks, settings, blocks.sample
        self.targets = Targets(self.sample, targets, settings.loss)
        self.known = list(settings.known)
        # The columns that a support may have, and those that a pursuit may go on to
        self.room = self.reach = (
            largest_support(self.sample) - self.sample.n_intercept_columns
        )
        if settings.size is None:
            useful = (
                largest_useful_support(self.sample) + blocks.sizes[self.known].sum()
            )
            self.reach = min(useful, self.room)
            self.room = min(int(PROPOSAL_ROOM * useful), self.room)
        values = self.targets.values
        self.first_weights = self.targets.weights(values, self.targets.sound(values))

    def best(self) -> JointFit:
        if clear := self._clear_support():
            return self._fit(*clear, CLEAR_PASSES)
        fits = []
        for proposed in self._proposals() if self.settings.proposes else ():
            fits.append(self._improve(proposed))
            # A proposal that few moves improve, and that leaves little, has found the signal.
            moved = set(fits[-1].groups) ^ set(proposed.groups)
            if len(moved) <= NEAR * len(proposed.groups) and self._explains_well(
                fits[-1]
            ):
                break
        else:
            fits.append(self._improve(self._pursue()))
        return reduce(
            lambda best, fit: fit if self._is_better(fit, best) else best, fits
        )

    def _clear_support(self) -> tuple[list[int], Floats] | None:
        """By the batch engine, for a given number of single columns."""
        blocks, settings, values = self.blocks, self.settings, self.targets.values
        design, size = blocks.design, settings.size
        if (
            not size
            or 3 * size > design.n
            or len(blocks.sizes) != design.p
            or self.known
        ):
            return None
        is_plain = (
            settings.residual_tol is None
            and settings.projects
            and settings.max_swaps != 0
        )
        if not (
            is_plain and self.targets.is_robust and 1 < len(values) <= MAX_LANE_TARGETS
        ):
            return None
        if not (
            are_incoherent(design)
            and np.array_equal(blocks.columns, np.arange(design.p))
        ):
            return None
        tiles = Tiles.of(design.matrix(), np.float32, False)
        return clear_shared_support(tiles, values, size, design.centred)

    def path(self, fit: JointFit, largest: int) -> list[JointFit]:
        """Nested supports through that one, from the known groups up to ``largest``."""
        fits = [fit]
        while (smaller := self._without_weakest(fits[0], STEP_PASSES + 1)) is not None:
            fits.insert(0, smaller)
        while len(fits[-1].groups) < largest and (larger := self._grown(fits[-1])):
            fits.append(larger)
        return [each for each in fits if len(each.groups) <= largest]

    def _fit(
        self, groups: Sequence[int], weights: Floats, passes: int = FULL_PASSES
    ) -> JointFit:
        return JointFit(self.blocks, self.targets, groups, weights, passes)

    def _explains_well(self, fit: JointFit) -> bool:
        return bool(np.median(fit.scales) < LITTLE_LEFT)

    def _pursue(self) -> JointFit:
        size = self.settings.size
        fit = best = self._fit(self.known, self.first_weights)
        while len(fit.groups) != size and not self._is_done(fit):
            grown = self._grown(fit)
            if grown is None or grown.sizes.sum() > self.reach:
                break
            fit = grown
            if size is not None or fit.excess_over(best) < 0:
                best = fit
            elif fit.excess_over(best) > PATIENCE * fit.price:
                break
        return self._fit(best.groups, best.weights)

    def _is_done(self, fit: JointFit) -> bool:
        if (bound := self.settings.residual_tol) is None or fit.is_exact:
            return fit.is_exact
        squares = self.sample.weight_unit * (fit.residuals**2 @ self.sample.frequency)
        return bool((self.targets.units * np.sqrt(squares) <= bound).all())

    def _proposals(self) -> Iterator[JointFit]:
        """By expectation propagation, or with rows to spare by the fit on all the groups."""
        blocks, values = self.blocks, self.targets.values
        (n_targets, n), p = values.shape, len(blocks.columns)
        weights, merits = self.first_weights.copy(), np.zeros(len(blocks.sizes) + 1)
        if 2 * p <= n:
            if p and affords_full_fit(n, p):
                full = self._fit(np.flatnonzero(blocks.sizes).tolist(), weights)
                merits[full.groups] = full.worth - full.price
                yield self._best_of(merits[:-1], full.weights)
            return
        some = slice(None, None, 1 + (n_targets - 1) // MAX_PROPOSAL_TARGETS)
        work = n * n * (p + n * len(values[some]) / 3)
        for noise in NOISE_VARIANCES[: int(MAX_PROPOSAL_WORK / work)]:
            # A complex intercept takes part as one more group.
            extra = blocks.intercept[: self.sample.n_intercept_columns]
            columns = np.vstack([blocks.whitener @ blocks.design.matrix(), extra])
            owners = np.append(blocks.owners, np.full(len(extra), len(blocks.sizes)))
            used, labels = np.unique(owners, return_inverse=True)
            if found := propose(self.sample, columns, labels, values[some], noise):
                merits[used], weights[some] = found.chance - 0.5, 1 - found.outlying
                yield self._best_of(merits[:-1], weights)

    def _best_of(self, merits: Floats, weights: Floats) -> JointFit:
        """The fit on as many groups as are asked for, or else on those of positive merit."""
        sizes, size = self.blocks.sizes, self.settings.size
        merits = np.where(sizes > 0, merits, -np.inf)
        merits[self.known] = np.inf
        count = np.sum(merits > (0 if size is None else -np.inf))
        order = np.argsort(-merits, kind="stable")[:count][:size]
        return self._fit(order[np.cumsum(sizes[order]) <= self.room].tolist(), weights)

    def _improve(self, fit: JointFit) -> JointFit:
        """Takes moves for as long as one finds a better support."""
        seen, limit = {frozenset(fit.groups)}, self.settings.max_swaps
        n_swaps = 0
        while True:
            for moved in self._moves(fit, limit is None or n_swaps < limit):
                if frozenset(moved.groups) not in seen and self._is_better(moved, fit):
                    break
            else:
                return fit
            n_swaps += len(moved.groups) == len(fit.groups)
            seen.add(frozenset(moved.groups))
            fit = moved

    def _is_better(self, moved: JointFit, fit: JointFit) -> bool:
        size = self.settings.size
        if size is not None and len(fit.groups) < len(moved.groups) <= size:
            return True
        return moved.excess_over(fit) < -LEAST_GAIN

    def _moves(self, fit: JointFit, may_swap: bool) -> Iterator[JointFit]:
        """Supports next to that one, the likelier first."""
        size, free = self.settings.size, self._free(fit)
        if self.settings.residual_tol is not None and self._is_done(fit):
            return
        # Groups that an exact fit does not need go, whatever size was asked for.
        if size is None or fit.is_exact:
            weak = np.array(fit.groups)[free & (fit.worth < fit.price)]
            if len(weak) > 1:
                yield self._fit([g for g in fit.groups if g not in weak], fit.weights)
            if len(weak) and (smaller := self._without_weakest(fit)):
                yield smaller
        if fit.is_exact and fit.weights.min() > 0.5:
            return
        may_grow = size is None or len(fit.groups) < size
        if not (may_grow or (may_swap and free.any())):
            return
        for larger in filter(None, self._additions(fit)):
            if may_grow and not (fit.is_exact and size and larger.excess_over(fit) > 0):
                yield larger
            if may_swap and (
                swapped := self._without_weakest(larger, unless_last=True)
            ):
                yield swapped
        # A group's neighbour adds little to it, and shows only once it has gone.
        if may_swap and (smaller := self._without_weakest(fit, STEP_PASSES)):
            ranked = self._ranked(smaller)
            for group in ranked[~np.isin(ranked, fit.groups)][:1]:
                yield self._fit([*smaller.groups, group], fit.weights)

    def _additions(self, fit: JointFit) -> Iterator[JointFit | None]:
        yield self._grown(fit, FULL_PASSES)
        yield self._with_peak(fit)

    def _free(self, fit: JointFit) -> Indices:
        return np.array([group not in self.known for group in fit.groups], bool)

    def _without_weakest(
        self, fit: JointFit, passes: int = FULL_PASSES, unless_last: bool = False
    ) -> JointFit | None:
        if not (free := self._free(fit)).any():
            return None
        place = int(np.argmin(np.where(free, fit.worth, np.inf)))
        if unless_last and place == len(free) - 1:
            return None
        groups = fit.groups[:place] + fit.groups[place + 1 :]
        return self._fit(groups, fit.weights, passes)

    def _grown(self, fit: JointFit, passes: int = STEP_PASSES) -> JointFit | None:
        for group in self._ranked(fit)[:1].tolist():
            return self._fit([*fit.groups, group], fit.weights, passes)
        return None

    def _with_peak(self, fit: JointFit) -> JointFit | None:
        """With the group that agrees best with the signs of the rejected entries, if it lies
        largely in those. They get their weight back, or it could not fit them."""
        rejected = 1 - self.targets.sound(fit.errors)
        if rejected.max() < 0.5:
            return None
        signs = self.sample.frequency * rejected * np.sign(fit.residuals)
        for group in self._shortlist(fit, signs)[:1].tolist():
            squares = self.blocks.atoms([group]) ** 2 * self.sample.frequency
            if (rejected @ squares.T).max() > PEAK_SHARE:
                within = squares.max(axis=0) > 1 / len(self.sample.rows)
                return self._fit([*fit.groups, group], np.maximum(fit.weights, within))
        return None

    def _shortlist(self, fit: JointFit, pulls: Floats) -> Indices:
        """The groups that there is room for, by their products with the pulls."""
        sizes = self.blocks.sizes
        merits = self._merits(fit, self.blocks.energies(pulls), sizes)
        merits[(sizes == 0) | (sizes > self.room - fit.sizes.sum())] = -np.inf
        merits[fit.groups] = -np.inf
        count = min(SHORTLIST, len(sizes))
        best = np.argpartition(-merits, count - 1)[:count]
        best = best[np.lexsort((best, -merits[best]))]
        best = best[merits[best] > -np.inf]
        return best[np.cumsum(sizes[best]) - sizes[best] < SHORTLIST]

    def _merits(self, fit: JointFit, statistics: Floats, sizes: Indices) -> Floats:
        """The classical pursuit takes the largest gain, and the others the most evidence."""
        return statistics if self._is_classical() else fit.evidence(statistics, sizes)

    def _is_classical(self) -> bool:
        return not self.targets.is_robust and self.settings.size is not None

    def _ranked(self, fit: JointFit) -> Indices:
        """The groups to add, by a score test; the best first."""
        units = self.targets.units
        factors = units / units.max() if self._is_classical() else 1 / fit.scales
        weights = self.sample.frequency * fit.weights
        pulls = weights * fit.residuals * factors[:, None]
        groups = self._shortlist(fit, pulls)
        if not self.settings.projects or not len(groups):
            return groups
        # The targets' mean weights stand in for each one's.
        atoms, sizes, root = (
            self.blocks.atoms(groups),
            self.blocks.sizes[groups],
            np.sqrt(weights.mean(axis=0)),
        )
        products, used = atoms @ pulls.T, fit.atoms * root
        atoms *= root
        ridge = DEPENDENCE * np.eye(len(used))
        overlaps = np.zeros((len(atoms), 0))
        if len(used):
            factor = np.linalg.cholesky(used @ used.T + ridge)
            overlaps = solve_triangular(
                factor, used @ atoms.T, lower=True, check_finite=False
            ).T
        statistics = np.zeros(len(groups))
        for runs, places in by_size(sizes):
            whole, inside = atoms[places], overlaps[places]
            left = whole @ whole.swapaxes(1, 2) - inside @ inside.swapaxes(1, 2)
            left += 100 * DEPENDENCE * np.eye(places.shape[1])
            solved = (
                products[places] / left
                if places.shape[1] == 1
                else np.linalg.solve(left, products[places])
            )
            statistics[runs] = np.sum(products[places] * solved, axis=(1, 2))
        return groups[np.argsort(-self._merits(fit, statistics, sizes), kind="stable")]
