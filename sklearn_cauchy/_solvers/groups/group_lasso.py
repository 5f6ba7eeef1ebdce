"""The group lasso, and its mix with a ridge, under the squared loss.

It descends on a working set of groups, and then admits those others that would leave zero.
"""

from __future__ import annotations

import numpy as np

from ..._core.result import Result, SparseRows, join
from ..._design.design import Design
from ..._typing import Floats, Indices
from .block_descent import BlockDescent
from .blocks import by_size, group_grams
from .settings import GroupLassoSettings

# The working set gains up to this many groups at a time, or as many as are in use.
LEAST_GROWTH = 10
# An iteration makes at most this many passes over it.
MAX_PASSES = 120
# While groups are still to be admitted, a pass need only move the fit by this share of how far
# the first of them would.
ROUGH_SHARE = 0.03
# A fit that leaves less than this share of y is measured as if it left that much.
LEAST_SCALE = 1e-4
# Added to a group's Gram matrix, whose columns may be dependent. It only shortens the steps.
FLAT = 1e-13


class GroupLasso:
    """Reports "lam"."""

    def __init__(self, design: Design, settings: GroupLassoSettings) -> None:
        self.design, self.settings, labels = design, settings, settings.labels
        self.root = np.sqrt(design.sample.frequency)
        self.widths = np.bincount(labels)
        self.ordered = np.argsort(labels, kind="stable")
        self.firsts = np.cumsum(self.widths) - self.widths
        strengths = (
            np.ones(design.p) if settings.strengths is None else settings.strengths
        )
        self.strengths = strengths[self.ordered[self.firsts]]
        # From the design's coefficients to those that are penalised, in units of a typical one
        factors = np.array(design.inverse_norm)
        factors *= 1 if settings.column_scales is None else settings.column_scales
        self.unit = float(np.median(factors[factors > 0])) if factors.any() else 1.0
        self.factors = np.where(factors * strengths > 0, factors / self.unit, 1).clip(
            1e-60, 1e60
        )

    def run(
        self,
        targets: Floats,
        start: tuple[Floats, Floats] | None = None,
        *,
        wants_history: bool = False,
        **_: object,
    ) -> Result:
        fits = []
        for i, y in enumerate(targets):
            self._begin(y, None if start is None else start[0][i])
            fits += [self._solve(lam, wants_history) for lam in self.settings.lams]
        return join(fits)

    def _begin(self, y: Floats, coef: Floats | None) -> None:
        design, sample = self.design, self.design.sample
        halves = y[sample.rows].astype(np.float64) / 2
        self.level = float(
            sample.part_means(halves - halves[0])[0] + halves[0] * design.centred
        )
        self.size = float(np.abs(halves - self.level).max()) or 1.0
        self.y = (halves - self.level) / self.size
        self.groups, self.columns = np.zeros((2, 0), np.intp)
        self.bases: list[Floats] = []
        self.curvatures, self.u, self.coef = np.zeros((3, 0))
        self.atoms, self.gram, self.residual = (
            np.zeros((0, design.n)),
            np.zeros((0, 0)),
            self.y,
        )
        if coef is not None and coef.any():
            inverse = np.asarray(design.inverse_norm)
            coef = coef / np.where(inverse > 0, inverse, np.inf) / self.size / 2
            if np.abs(coef).max() < 1e9:  # else it was fitted to data in other units
                self._admit(np.unique(self.settings.labels[coef != 0]))
                scaled = (coef * self.factors**2)[self.columns]
                for places, basis in self._by_size():
                    self.u[places] = (basis @ scaled[places][..., None])[..., 0]
                self._update()

    def _solve(self, lam: float, wants_history: bool) -> Result:
        settings, sample = self.settings, self.design.sample
        weight = lam / sample.weight_unit * self.unit * self.strengths / 2
        thresholds = np.fmin(weight * np.sqrt(self.widths) / (2 * self.size), 1e100)
        ridges = np.fmin(weight * self.unit / settings.gamma, 1e100)
        history, is_settled, converged = [], not len(self.groups), False
        least_scale = LEAST_SCALE * self._scale(self.y)
        for n_iter in range(settings.fit.max_iter + 1):
            pulls = self.design.products(sample.frequency * self.residual)
            tol = settings.fit.tol * max(self._scale(self.residual), least_scale)
            excess = (
                np.sqrt(np.bincount(settings.labels, (pulls / self.factors) ** 2))
                - thresholds
            )
            excess[self.groups] = 0
            entrants = np.flatnonzero(excess > 1e-12 * thresholds)
            converged = is_settled and not len(entrants)
            if converged or n_iter == settings.fit.max_iter:
                break
            room = max(LEAST_GROWTH, int(np.count_nonzero(self._norms())))
            rough = ROUGH_SHARE * excess.max() if len(entrants) > room else 0
            self._admit(entrants[np.argsort(-excess[entrants], kind="stable")[:room]])
            least_move = max(tol, min(rough, self._scale(self.residual)), 1e-15)
            is_settled = (
                self._descend(pulls, thresholds, ridges, least_move) and not rough
            )
            if wants_history:
                norms = self._norms()
                penalty = (
                    2 * thresholds[self.groups] + ridges[self.groups] * norms
                ) @ norms
                history.append(sample.frequency @ self.residual**2 + penalty)
        objective = np.array(history) * sample.weight_unit * 4 * self.size * self.size
        return self._result(objective if wants_history else None).reporting(
            lam=lam, n_iter=max(n_iter, 1), converged=converged, is_constant=0
        )

    def _scale(self, residual: Floats) -> float:
        frequency = self.design.sample.frequency
        return float(np.sqrt(frequency @ residual**2 / self.design.total_weight))

    def _starts(self) -> Indices:
        return np.append(0, np.cumsum(self.widths[self.groups]))

    def _norms(self) -> Floats:
        starts = self._starts()[:-1]
        return np.sqrt(np.add.reduceat(self.u**2, starts)) if len(starts) else self.u

    def _by_size(self) -> list[tuple[Indices, Floats]]:
        """For each batch of equally large groups, their places and their bases."""
        ends = np.cumsum([basis[..., 0].size for basis in self.bases])
        return [
            (np.arange(end - basis[..., 0].size, end).reshape(basis.shape[:2]), basis)
            for end, basis in zip(ends, self.bases, strict=True)
        ]

    def _admit(self, groups: Indices) -> None:
        """Appends groups to the working set, each with the axes of its Gram matrix."""
        n_before = len(self.columns)
        for runs, places in by_size(self.widths[groups]):
            members = self.ordered[
                self.firsts[groups[runs], None] + places[0] - places[0, 0]
            ]
            squares, axes = np.linalg.eigh(group_grams(self.design, members))
            # From a root, since columns in very different units would defeat the Gram matrix.
            roots = axes * np.sqrt(squares.clip(min=0) + FLAT)[:, None]
            factors = self.factors[members]
            axes, lengths, _ = np.linalg.svd(roots / factors[..., None])
            basis = (axes / factors[..., None]).swapaxes(1, 2)
            # Along a dependence, as of a factor's levels, only rounding would move the fit.
            basis[lengths**2 < 2 * FLAT * np.sum(basis**2, axis=2)] = 0
            self.bases.append(basis)
            lengths = np.maximum(lengths, 1e-15 * lengths[:, :1])
            self.curvatures = np.append(self.curvatures, lengths**2)
            self.groups = np.append(self.groups, groups[runs])
            self.columns = np.append(self.columns, members)
        self.u = np.pad(self.u, (0, len(self.columns) - n_before))
        if self.design.is_implicit or not len(groups):
            return
        new = self.design.matrix(self.columns[n_before:]) * self.root
        self.atoms = np.vstack([self.atoms, new])
        if len(self.columns) <= self.design.n:
            products = new @ self.atoms.T
            self.gram = np.vstack(
                [np.hstack([self.gram, products[:, :n_before].T]), products]
            )

    def _descend(
        self, pulls: Floats, thresholds: Floats, ridges: Floats, least_move: float
    ) -> bool:
        state: Floats = self.residual.copy()
        rows = gradient = None
        if len(self.gram) == len(self.columns):
            rows, state = self.gram, pulls[self.columns]
            gradient = state + self.gram[:, : len(self.coef)] @ self.coef
        elif not self.design.is_implicit:
            rows, state = self.atoms, state * self.root
        bases = np.concatenate([basis.ravel() for basis in self.bases])
        is_settled = BlockDescent(
            self.design,
            self.columns,
            self._starts(),
            bases,
            self.curvatures,
            rows,
            gradient,
        ).descend(
            self.u,
            state,
            thresholds[self.groups],
            ridges[self.groups],
            least_move,
            MAX_PASSES,
        )
        self._update()
        return is_settled

    def _update(self) -> None:
        """The coefficients and the residual, from ``u``."""
        self.coef = np.empty(len(self.u))
        for places, basis in self._by_size():
            self.coef[places] = (self.u[places][:, None] @ basis)[:, 0]
        if self.design.is_implicit:
            coef = np.zeros(self.design.p)
            coef[self.columns] = self.coef
            self.residual = self.y - self.design.fitted(coef)
        else:
            self.residual = self.y - self.coef @ self.atoms / self.root

    def _result(self, history: Floats | None) -> Result:
        design, order = self.design, np.argsort(self.columns)
        columns = self.columns[order]
        coef = (
            self.coef[order] * np.asarray(design.inverse_norm)[columns] * self.size * 2
        )
        intercept = 2 * self.level - coef @ np.asarray(design.shift)[columns]
        used = np.flatnonzero(coef)
        coefs = SparseRows(coef[used], columns[used], np.array([0, len(used)]))
        scale = 2 * self.size * self._scale(self.residual)
        return Result(coefs, {}, None, None, history).reporting(
            intercept=intercept, scale=scale
        )
