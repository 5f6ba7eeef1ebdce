"""Ridge fits on subsets of rising size, up to all the columns, under fixed row weights.

Small subsets come from forward selection, which backward selection then improves, or from the
beam search. Large ones come from recursive elimination: fit the ridge, keep the columns with
the largest standardised coefficients, and fit again.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from ..._core.result import Result, SparseRows
from ..._design.design import Design
from ..._typing import Floats, Indices
from .best_subset import BestSubset
from .settings import GAUSSIAN_DF, SubsetSettings
from .sweeps import DEPENDENCE, Sweeps

# A round of elimination keeps this share of the columns.
KEPT_SHARE = 0.6
# A sweep takes the square of the number of columns, and so no more than this many a step.
SWEPT_COLUMNS = 5
# A ridge is solved directly within the work of so many products with X, which matrix products
# do ten times as fast. Otherwise conjugate gradients take at most so many steps.
DIRECT_PRODUCTS, SMALL_WORK, MAX_GRADIENT_STEPS = 500, 1e8, 25


def path_sizes(n_known: int, last_small: int, largest: int, n_parts: int) -> Indices:
    """Every size up to ``last_small``, and then those that elimination passes."""
    large, count = [], (largest - n_known) // n_parts
    while (size := n_known + n_parts * count) > last_small:
        large.append(size)
        count = int(KEPT_SHARE * count)
    return np.array([*range(n_known, last_small + 1, n_parts), *large[::-1]], np.intp)


class SubsetPath:
    """Of the statistics it reports the intercept and the scale alone."""

    def __init__(self, design: Design, settings: SubsetSettings) -> None:
        sample, self.design, self.settings = design.sample, design, settings
        norms: Floats | float = 1.0
        if settings.standardise:
            assert settings.column_spreads is not None
            norms = settings.column_spreads * sample.frequency.sum() ** 0.5
        factors = np.minimum(norms * np.asarray(self.design.inverse_norm), 1e50)
        self.ridge = min(settings.lam / sample.weight_unit, 1e100) * factors**2
        self.ridge[: sample.n_intercept_columns] = 0
        self.root, self.known = np.sqrt(sample.frequency), list(settings.fit.known)
        self.n_steps = max(settings.max_size - len(self.known), 0) // design.n_parts

    def run(self, targets: Floats, start: None = None, **_: Any) -> Result:
        design, sample = self.design, self.design.sample
        values = targets[0, sample.rows].astype(np.float64)
        level = sample.centred * np.average(values, weights=sample.frequency)
        y = self.root * (values - level)
        y /= (unit := np.abs(y).max() or 1.0)
        factors = unit * np.asarray(design.inverse_norm)
        if self.settings.narrows:
            coefs, squares = self._stepwise(y)
        else:
            beam = BestSubset(design, self.settings._replace(df=GAUSSIAN_DF)).run(
                targets
            )
            coefs = beam.coefs.dense(design.p) / np.where(factors > 0, factors, 1)
            squares = (beam.statistics["scale"] / unit) ** 2 * sample.frequency.sum()
        for coef in self._eliminate(y)[::-1]:
            coefs = np.vstack([coefs, coef])
            squares = np.r_[squares, np.sum((y - self.root * design.fitted(coef)) ** 2)]
        coefs *= factors
        statistics = {
            "intercept": level - coefs @ np.asarray(design.shift),
            "scale": unit * np.sqrt(np.abs(squares) / sample.frequency.sum()),
        }
        return Result(SparseRows.from_dense(coefs), statistics, None, None, None)

    def _stepwise(self, y: Floats) -> tuple[Floats, Floats]:
        """The coefficients of each small size, and their penalised squares."""
        design, known = self.design, self.known
        columns: Indices = np.arange(design.p)
        if design.p > SWEPT_COLUMNS * self.settings.max_size:
            columns = self._select_forward(y)
            known = list(range(len(known)))
        atoms = np.vstack([design.matrix(columns) * self.root, y])
        table = atoms @ atoms.T + np.diag(np.r_[self.ridge[columns], 0])
        fits = Sweeps(table, design.n_parts, tuple(known)).best_of_each_size(
            self.n_steps
        )
        coefs = np.zeros((len(fits), design.p))
        coefs[:, columns] = fits[:, :-1]
        return coefs, fits[:, -1]

    def _select_forward(self, y: Floats) -> Indices:
        """The known columns, and those that lower the penalised squares most, one by one."""
        design, n_parts = self.design, self.design.n_parts
        chosen, pivots = list(self.known), 1 + self.ridge
        products = design.products(self.root * y)
        factor = np.zeros(
            (len(chosen) + n_parts * self.n_steps, design.p)
        )  # Cholesky's
        for k in range(len(factor)):
            if k == len(chosen):
                gains = (
                    (pivots > DEPENDENCE) * products**2 / np.maximum(pivots, DEPENDENCE)
                )
                gains[chosen] = -1
                first = n_parts * int(gains.reshape(-1, n_parts).sum(axis=1).argmax())
                chosen += range(first, first + n_parts)
            if pivots[j := chosen[k]] > DEPENDENCE:
                row = design.products(
                    design.sample.frequency * design.matrix(np.array([j]))[0]
                )
                factor[k] = (row - factor[:k, j] @ factor[:k]) / pivots[j] ** 0.5
                products -= products[j] / pivots[j] ** 0.5 * factor[k]
                pivots -= factor[k] ** 2
        return np.array(chosen, np.intp)

    def _eliminate(self, y: Floats) -> list[Floats]:
        """The coefficients of each large size, from the largest down."""
        n_parts, coef = self.design.n_parts, np.zeros(self.design.p)
        fits: list[Floats] = []
        for size in self.settings.large_sizes[::-1]:
            strengths = np.square(coef).reshape(-1, n_parts).sum(axis=1).repeat(n_parts)
            strengths[self.known] = np.inf
            columns = np.sort(np.argsort(-strengths, kind="stable")[:size])
            start, coef = coef[columns], np.zeros(len(coef))
            coef[columns] = self._ridge_fit(columns, y, start)
            fits.append(coef)
        return fits

    def _ridge_fit(self, columns: Indices, y: Floats, start: Floats) -> Floats:
        design, k = self.design, len(columns)
        ridge = self.ridge[columns] + DEPENDENCE
        budget = SMALL_WORK + DIRECT_PRODUCTS * design.product_cost
        if design.n * k * min(design.n, k) <= budget:
            # In units in which the ridge is 1, the smaller of the two Gram matrices will do.
            atoms = design.matrix(columns)
            atoms *= self.root
            atoms /= np.sqrt(ridge)[:, None]
            gram = atoms.T @ atoms if k > design.n else atoms @ atoms.T
            gram.flat[:: len(gram) + 1] += 1
            solved = lapack.dposv(gram, y if k > design.n else atoms @ y)[1]
            return np.asarray(
                (atoms @ solved if k > design.n else solved) / np.sqrt(ridge)
            )
        whole, weights = np.zeros(design.p), design.sample.frequency

        def product(coef: Floats) -> Floats:
            whole[columns] = coef
            return (
                design.products(weights * design.fitted(whole))[columns] + ridge * coef
            )

        normal = LinearOperator((k, k), product, dtype=float)
        pull = design.products(self.root * y)[columns]
        return np.asarray(cg(normal, pull, start, maxiter=MAX_GRADIENT_STEPS)[0])
