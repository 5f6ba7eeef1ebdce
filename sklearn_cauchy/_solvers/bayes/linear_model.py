"""The cavities of a design's unknowns: exactly if a matrix is affordable, and else from
products.

From products alone, all coefficients share one site variance and one cavity variance, as in
vector approximate message passing (S. Rangan, P. Schniter and A. Fletcher, arXiv:1610.03082).
Conjugate gradients give the slopes, and a random probe gives the degrees of freedom, from which
the cavity variances follow. The rows and columns of a sparse X differ too much for that, so
Gaussian belief propagation says how their cavity variances compare.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array, issparse
from scipy.sparse.linalg import LinearOperator, cg

from ..._core.conditioning import (
    Gaussians,
    blocks,
    cavities,
    dual_form,
    kernel_of,
    primal_form,
)
from ..._design.design import Design
from ..._design.products import is_operator
from ..._design.sample import Sample, is_large_operator
from ..._typing import Floats, Indices

# A factorisation has at most this order. A sparse X or an operator becomes an array of at most
# so many entries.
LARGEST_ORDER, MOST_FILLED, MOST_READ = 1500, 2**24, 2**21
CG_TOL, CG_STEPS, N_SWEEPS = 1e-4, 200, 6
# No cavity is over this many times as wide as its site, or as narrow.
RANGE = 1e12


def is_exact(sample: Sample) -> bool:
    n, p = len(sample.rows), sample.X.shape[1]
    if is_operator(sample.X):
        return n * p <= MOST_READ and not is_large_operator(sample)
    is_held = isinstance(sample.X, np.ndarray) or n * p <= MOST_FILLED
    return is_held and min(n, p) <= LARGEST_ORDER


class LinearModel:
    """The first ``n_free`` of the ``p`` coefficients are intercepts. ``columns`` is None if
    only products are used."""

    def __init__(self, design: Design) -> None:
        self.design, self.n, self.p = design, design.n, design.p + design.centred
        self.n_free = design.centred + design.sample.n_intercept_columns
        self.constant = np.full(
            (int(design.centred), self.n), design.total_weight**-0.5
        )
        self.columns: Floats | None = None
        self.squares: tuple[Indices, Indices, Floats] | None = None
        if is_exact(design.sample):
            self.columns = np.empty((self.p, self.n))
            self.columns[: design.centred] = self.constant
            for part in blocks(design.p):
                self.columns[design.centred :][part] = design.matrix(
                    np.arange(design.p)[part]
                )
        elif issparse(design.sample.X):
            entries = coo_array(design.sample.X.tocsr()[design.sample.rows])
            values = entries.data * np.asarray(design.inverse_norm)[entries.col]
            self.squares = entries.row, entries.col + design.centred, values**2
        self.is_used = np.r_[np.ones(len(self.constant)), design.inverse_norm] > 0

    @property
    def is_pooled(self) -> bool:
        return self.columns is None and self.squares is None

    def fitted(self, coef: Floats) -> Floats:
        if self.columns is not None:
            return coef @ self.columns
        first = len(self.constant)
        return coef[:first] @ self.constant + self.design.fitted(coef[first:])

    def cavities(
        self, y: Floats, coefs: Gaussians, errors: Gaussians
    ) -> tuple[Gaussians, Gaussians]:
        residual = y - self.fitted(coefs.mean) - errors.mean
        sites = Gaussians(*np.hstack([coefs, errors]))
        if self.columns is None:
            slopes, precisions = self._from_products(
                coefs.variance, errors.variance, residual
            )
        elif self.p <= self.n:
            slopes, precisions = primal_form(
                self.columns, coefs.variance, errors.variance, residual
            )
        else:
            kernel = kernel_of(self.columns, coefs.variance)
            (slopes,), (precisions,) = dual_form(
                self.columns, kernel, errors.variance[None], residual[None]
            )
        precisions = np.maximum(precisions, 1 / (RANGE * sites.variance))
        mean, variance = cavities(sites, slopes, precisions, sites.variance / RANGE)
        if not np.isfinite(mean @ variance):
            raise np.linalg.LinAlgError("The cavities have overflowed.")
        used = variance[: self.p][self.is_used]
        variance[: self.p][~self.is_used] = used.max() if len(used) else 1
        mean[: self.p][~self.is_used] = 0
        return Gaussians(mean[: self.p], variance[: self.p]), Gaussians(
            mean[self.p :], variance[self.p :]
        )

    def _products(self, v: Floats) -> Floats:
        return np.r_[self.constant @ v, self.design.products(v)]

    def _from_products(
        self, variances: Floats, noise: Floats, residual: Floats
    ) -> tuple[Floats, Floats]:
        is_own = self.is_used & (np.arange(self.p) >= self.n_free)
        diagonal, by_column, by_row = self._variance_shapes(variances * is_own, noise)
        units = diagonal**-0.5

        def product(v: Floats) -> Floats:
            scaled = units * v
            return units * (
                noise * scaled + self.fitted(variances * self._products(scaled))
            )

        def solve(v: Floats) -> Floats:
            matrix = LinearOperator((self.n, self.n), product, dtype=float)
            limit = CG_TOL * np.linalg.norm(units * v)
            return np.asarray(
                units * cg(matrix, units * v, atol=limit, maxiter=CG_STEPS)[0]
            )

        probe = np.random.default_rng(0).choice([-1.0, 1.0], self.n) * np.sqrt(noise)
        solved, left = solve(residual), float(probe @ solve(probe))
        by_column *= _cavity_variance(
            (variances / by_column)[is_own], self.n - left - self.n_free
        )
        by_row *= _cavity_variance(noise / by_row, left)
        return np.r_[self._products(solved), solved], 1 / np.r_[
            variances + by_column, noise + by_row
        ]

    def _variance_shapes(
        self, variances: Floats, noise: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """About the diagonal of C; and the cavity variances of the coefficients and of the
        errors, each up to a factor."""
        if self.squares is None:
            diagonal = noise + variances.sum() / self.design.total_weight
            return diagonal, np.ones(self.p), np.ones(self.n)
        rows, columns, squares = self.squares
        messages = variances[columns] * squares
        diagonal = noise + np.bincount(rows, messages, self.n)
        for _ in range(N_SWEEPS):
            by_row = np.bincount(rows, messages, self.n).astype(float)
            told = squares / (noise[rows] + np.maximum(by_row[rows] - messages, 0))
            precisions = np.bincount(columns, told, self.p)
            others = np.maximum(precisions[columns] - told, 0)
            messages = squares * variances[columns] / (1 + variances[columns] * others)
        # The intercept adds a little to each.
        by_row += (np.median(noise) + by_row.mean()) / self.n
        return diagonal, 1 / np.where(precisions > 0, precisions, 1), by_row


def _cavity_variance(sites: Floats, freedom: float) -> float:
    """The t at which sum(sites / (sites + t)) is the degrees of freedom, by bisection."""
    if not len(sites):
        return 1.0
    freedom = np.clip(freedom, 0.1, len(sites) - 0.5)
    low, high = np.log(np.median(sites) * np.array([1 / RANGE, RANGE]))
    for _ in range(24):
        middle = (low + high) / 2
        is_low = np.sum(sites / (sites + np.exp(middle))) > freedom
        low, high = (middle, high) if is_low else (low, middle)
    return float(np.exp(low))
