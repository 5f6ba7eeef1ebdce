"""A robust fit of all the targets on the same groups, and the evidence for those."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._typing import Floats, Indices
from .blocks import CHUNK_ENTRIES, DEPENDENCE, Blocks, by_size
from .targets import Targets

# Reweighting ends when no scale, and hardly a weight, moves by more than these.
SCALE_TOL, WEIGHT_TOL = 0.03, 0.2
# The best of G irrelevant groups lowers the deviance by about 2 log(G), and seldom by this
# much more.
CHANCE_MARGIN = 7


class JointFit:
    """Each target has its own coefficients, scale and weights.

    A row is weighted by the error that it would have if it were left out, so a fit with
    half as many columns as rows still cannot hide an outlier.
    """

    def __init__(
        self,
        blocks: Blocks,
        targets: Targets,
        groups: Sequence[int],
        weights: Floats,
        max_passes: int,
    ) -> None:
        self.blocks, self.targets, self.groups = blocks, targets, list(groups)
        self.sizes = blocks.sizes[self.groups]
        self.atoms = np.vstack([blocks.atoms(self.groups), blocks.intercept])
        frequency, self.weights = blocks.sample.frequency, weights
        self.scales = np.full(len(weights), np.inf)
        sound = weights
        for _ in range(max_passes if targets.is_robust else 1):
            weights, scales = self.weights, self.scales
            variances = self._solve(frequency * weights)
            # Of a row that counts several times, one copy is left out.
            self.freedom = np.maximum(
                1 - variances * weights * frequency.clip(max=1), 1e-12
            )
            errors = self.residuals / np.sqrt(self.freedom * (self.freedom + variances))
            for _ in range(2):
                self.scales = targets.scales(errors, frequency * self.freedom * sound)
                self.errors = errors / self.scales[:, None]
                sound = targets.sound(self.errors)
            self.weights = targets.weights(self.errors, sound)
            if (
                np.abs(scales / self.scales - 1).max() < SCALE_TOL
                and np.abs(weights - self.weights).max() < WEIGHT_TOL
            ):
                break

    def _solve(self, weights: Floats) -> Floats:
        """Weighted least squares; returns the fitted values' variances at scale 1."""
        atoms, values = self.atoms, self.targets.values
        (n_targets, n), size = values.shape, len(atoms)
        # The inverses of the Cholesky factors of the targets' normal equations
        self.roots = np.zeros((n_targets, size, size))
        self.coef, variances = np.zeros((n_targets, size)), np.zeros((n_targets, n))
        step = max(CHUNK_ENTRIES // (atoms.size + 1), 1)
        for first in range(0, n_targets if size else 0, step):
            some = slice(first, first + step)
            weighted = atoms * weights[some, None]
            roots = self.roots[some]
            roots[:] = np.linalg.cholesky(
                weighted @ atoms.T + DEPENDENCE * np.eye(size)
            )
            for root in roots:
                lapack.dtrtri(root.T, overwrite_c=1)
            whitened = np.matmul(roots, atoms, out=weighted)
            variances[some] = np.einsum("tji,tji->ti", whitened, whitened)
            scores = whitened @ (weights[some] * values[some])[..., None]
            self.coef[some] = (scores.swapaxes(1, 2) @ roots)[:, 0]
        self.residuals = values - self.coef @ atoms
        return variances

    @property
    def is_exact(self) -> bool:
        return bool((self.scales <= self.targets.floors).all())

    @cached_property
    def _tests(self) -> tuple[Floats, float]:
        """Wald's statistic for each group, and the log determinant of the coefficients'
        precision in units that give each group's estimate the identity for a covariance."""
        statistics = np.zeros(len(self.groups))
        volume = -2 * np.log(np.diagonal(self.roots, 0, 1, 2)).sum()
        for runs, places in by_size(self.sizes):
            parts = self.roots.swapaxes(1, 2)[:, places]
            coef = self.coef[:, places] / self.scales[:, None, None]
            if places.shape[1] == 1:
                variances = np.sum(parts[:, :, 0] ** 2, axis=2)
                statistics[runs] = np.sum(coef[..., 0] ** 2 / variances, axis=0)
                volume += np.log(variances).sum()
                continue
            factors = np.asarray(np.linalg.qr(parts.swapaxes(2, 3), "r")).swapaxes(2, 3)
            whitened = np.linalg.solve(factors, coef[..., None])
            statistics[runs] = np.sum(whitened**2, axis=(0, 2, 3))
            volume += 2 * np.log(np.abs(np.diagonal(factors, 0, 2, 3))).sum()
        return statistics, float(volume)

    def evidence(self, statistics: Floats, sizes: Indices) -> Floats:
        """What groups take off the deviance, less the cost of their coefficients' values
        under the variance that suits each group best. Negative below what noise gives."""
        counts = len(self.scales) * sizes.clip(min=1)
        ratios = statistics / counts
        return counts * (ratios - 1 - np.log(np.maximum(ratios, 1)))

    @property
    def worth(self) -> Floats:
        """The evidence for each group in use, given the others."""
        return self.evidence(self._tests[0], self.sizes)

    @cached_property
    def deviance(self) -> float:
        """Twice the negative log of the marginal likelihood, up to a constant."""
        frequency, (statistics, volume) = self.blocks.sample.frequency, self._tests
        # What the fit has absorbed of a row counts as an ordinary error.
        rows = self.freedom * (self.targets.deviances(self.errors) - 1) @ frequency
        counts = len(self.scales) * self.sizes
        return float(
            np.sum(rows + 2 * frequency.sum() * np.log(self.scales))
            + counts @ np.log(np.maximum(statistics / counts.clip(min=1), 1))
            + volume
        )

    @cached_property
    def price(self) -> float:
        """The evidence that a group needs, since it is the best of many. Targets with the
        same noise repeat each other's evidence, which raises the price."""
        n_targets, n = self.errors.shape
        repeats, sample = 1.0, self.blocks.sample
        if n_targets > 1:
            scores = self.weights * self.residuals * np.sqrt(sample.frequency)
            scores /= np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300
            overlaps = scores.T @ scores if n < n_targets else scores @ scores.T
            chance = (n_targets - 1) / max(n - len(self.atoms), 1)
            repeats = max(np.sum(overlaps**2) / n_targets - chance, 1)
        return float(repeats * (2 * np.log(len(self.blocks.sizes)) + CHANCE_MARGIN))

    def excess_over(self, other: JointFit) -> float:
        """How much worse this support is than the other; negative if it is better."""
        larger = max(self, other, key=lambda fit: len(fit.groups))
        more = len(self.groups) - len(other.groups)
        return self.deviance - other.deviance + (more and more * larger.price)
