"""The precision matrix of a table's columns, shrunk as far as left-out rows ask for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats

# What may be added to the diagonal of the correlation matrix. The least leaves a column an
# error of some 3% of its spread, however exactly the others predict it.
RIDGES = np.geomspace(1e-3, 10, 12)
# Left-out rows are scored under Student's t, so that a few far ones do not choose the ridge.
SCORING_DF = 4


class Gaussian(NamedTuple):
    """Without row i, the precision would be ``precision + outer(own[i], own[i])``."""

    mean: Floats
    precision: Floats
    own: Floats

    @classmethod
    def of(cls, table: Floats, doubt: Floats | float = 0) -> Gaussian:
        """``doubt`` is the sum of the covariances of the cells that were filled."""
        (n, p), mean = table.shape, table.mean(axis=0)
        centred = table - mean
        covariance = (centred.T @ centred + doubt) / n
        spread = np.sqrt(np.diag(covariance))
        spread = np.where(spread > 1e-9, spread, 1)
        variances, axes = np.linalg.eigh(covariance / spread / spread[:, None])
        variances = (variances.clip(min=0)[:, None] + RIDGES) / (1 + RIDGES)
        axes /= spread[:, None]
        distances = (centred @ axes) ** 2 @ (1 / variances)
        free = np.maximum(1 - distances / n / (1 + RIDGES), 1e-9)
        deviances = np.log(free) + (SCORING_DF + p) * np.log1p(
            distances / free / SCORING_DF
        )
        best = np.argmin(np.log(variances).sum(axis=0) + deviances.mean(axis=0))
        precision = axes / variances[:, best] @ axes.T
        own = centred @ precision / np.sqrt(n * (1 + RIDGES[best]) * free[:, [best]])
        return cls(mean, precision, own)

    def errors(self, table: Floats) -> tuple[Floats, Floats]:
        """For the table of the fit: each cell less its prediction from the rest of its row,
        with that row left out; and the variances of those errors."""
        centred = table - self.mean
        along = np.einsum("ij,ij->i", self.own, centred)[:, None]
        variances = 1 / (np.diag(self.precision) + self.own**2)
        return (centred @ self.precision + along * self.own) * variances, variances
