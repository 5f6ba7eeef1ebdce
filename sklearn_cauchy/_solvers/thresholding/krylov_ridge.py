"""A whole path of least-squares ridges from one run of Golub and Kahan's bidiagonalisation.

Every ridge's solution lies in the same Krylov space, so each pair of products with X serves
all of them. Where the columns are near to independent, a few dozen pairs do. Elsewhere the
usual solver takes over, before they have cost a large share of its kernel.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.result import Result, SparseRows
from ..._design.design import Design
from ..._typing import Floats
from .continuation import Continuation
from .settings import ContinuationSettings

# The kernel costs about a pair of products for so many rows of a dense X. A sparse X's
# products are cheaper still, and their number is bounded by the vectors that are kept.
ROWS_A_STEP, MAX_STEPS = 12, 150
STEPS_A_CHECK = 4
# A new direction of less than this length is rounding: the space is complete.
EXHAUSTED = 1e-12


def suits_krylov(settings: ContinuationSettings) -> bool:
    """Whether they ask for a path of plain ridges, only roughly."""
    penalty = settings.penalty
    return (
        (penalty.name, settings.fit.loss) == ("ridge", "squared_error")
        and settings.column_scales is not None
        and settings.fit.tol >= 1e-3
        and np.asarray(penalty.lam).size > 1
        and not penalty.positive
        and (penalty.strengths is None or bool(penalty.strengths.all()))
    )


class KrylovRidge:
    """Of the statistics it reports the intercept and the scale alone."""

    def __init__(self, design: Design, settings: ContinuationSettings) -> None:
        self.design, self.settings = design, settings
        strengths, inverse = settings.penalty.strengths, np.asarray(design.inverse_norm)
        # Times these, the standardised columns have coefficients that are penalised alike.
        factors = (
            inverse
            * settings.column_scales
            * np.sqrt(1 if strengths is None else strengths)
        )
        self.gains = 1 / np.where(factors > 0, factors, np.inf)
        self.lams = np.asarray(settings.penalty.lam) / design.sample.weight_unit

    def run(self, targets: Floats, start: Any = None, **wanted: Any) -> Result:
        design, sample = self.design, self.design.sample
        values = targets[0, sample.rows].astype(np.float64)
        level = sample.centred * np.average(values, weights=sample.frequency)
        weighted = np.sqrt(sample.frequency) * (values - level)
        unit = np.hypot.reduce(weighted)
        found = self._solve(weighted / unit) if unit > 0 else None
        if found is None:
            return Continuation(design, self.settings).run(targets, start, **wanted)
        coefs = unit * found[0] * (self.gains * np.asarray(design.inverse_norm))
        statistics = {
            "intercept": level - coefs @ np.asarray(design.shift),
            "scale": unit * found[1] / sample.frequency.sum() ** 0.5,
        }
        return Result(SparseRows.from_dense(coefs), statistics, None, None, None)

    def _solve(self, target: Floats) -> tuple[Floats, Floats] | None:
        """For a target of norm 1: the coefficients and the residual norms, if in reach."""
        design, root = self.design, np.sqrt(self.design.sample.frequency)
        is_dense = isinstance(design.sample.X, np.ndarray)
        n_steps = min(design.n, design.p) // (ROWS_A_STEP if is_dense else 1)
        n_steps = min(n_steps, MAX_STEPS)
        left, right = (
            np.empty((n_steps + 1, design.n)),
            np.empty((n_steps + 1, design.p)),
        )
        left[0], bidiagonal = target, np.zeros((n_steps + 1, n_steps))
        for k in range(n_steps + 1):
            right[k] = self.gains * design.products(root * left[k])
            length = _orthonormalise(right[k], right[:k])
            if k > 0 and (k % STEPS_A_CHECK == 0 or length < EXHAUSTED):
                small, norms, least = self._projected(bidiagonal[: k + 1, :k])
                # The gradient that is left, over the root of the least curvature, is about
                # the error in the fitted values.
                gradients = length * bidiagonal[k, k - 1] * np.abs(small[:, -1])
                errors = gradients / np.sqrt(least**2 + self.lams)
                if (errors <= self.settings.fit.tol * norms / design.n**0.5).all():
                    return small @ right[:k], norms
            if k == n_steps or not length >= EXHAUSTED:
                break
            left[k + 1] = root * design.fitted(self.gains * right[k])
            bidiagonal[k : k + 2, k] = (
                length,
                _orthonormalise(left[k + 1], left[: k + 1]),
            )
        return None

    def _projected(self, bidiagonal: Floats) -> tuple[Floats, Floats, float]:
        """The ridges for the target (1, 0, ...), their residual norms, and the least singular
        value."""
        left, values, right = np.linalg.svd(bidiagonal, full_matrices=False)
        small = (values * left[0] / (values**2 + self.lams[:, None])) @ right
        residuals = small @ bidiagonal.T
        residuals[:, 0] -= 1
        return small, np.linalg.norm(residuals, axis=1), values[-1]


def _orthonormalise(vector: Floats, basis: Floats) -> float:
    """In place; returns the length of what lay outside the basis."""
    vector -= (basis @ vector) @ basis
    length = float(np.linalg.norm(vector))
    vector /= max(length, EXHAUSTED)
    return length
