"""Best subset search that also withstands outliers in X."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._kernels.design import Design
from .._kernels.scale import weighted_median
from .._typing import Floats, Mask
from .best_subset import BestSubset
from .result import Result, join
from .sample import Sample, make_design
from .tau_scale import mad, tau_scale

# A row rejoins the fit unless its residual exceeds this many scales.
REJECTION = 3.5
CONCENTRATION_STEPS = 2


class TrimmedSubset:
    """Searches from several sets of rows that lie centrally in X, and from all rows.

    Each search is repeated on the rows that it fits, and the one whose residuals have
    the smallest robust scale, after a charge for its size, is the answer.
    """

    def __init__(self, design: Design, **settings: Any) -> None:
        self.sample, self.settings = design.sample, settings
        weights = self.sample.frequency
        self.starts = [np.ones(design.n, bool)]
        for remoteness in _remoteness(self.sample):
            half = remoteness <= weighted_median(remoteness, weights)
            if not half.all():
                limit = weighted_median(remoteness[~half], weights[~half])
                self.starts += [remoteness <= limit, half]

    def run(self, targets: Floats, start: None = None, **wanted: bool) -> Result:
        return join([self._best_fit(np.asarray(y, np.float64)) for y in targets])

    def _best_fit(self, y: Floats) -> Result:
        weights, n = self.sample.frequency, len(self.sample.rows)
        searched: dict[bytes, tuple[Result, Floats]] = {}
        fits = []
        for kept in self.starts:
            for _ in range(CONCENTRATION_STEPS + 1):
                if kept.tobytes() not in searched:
                    searched[kept.tobytes()] = self._search(y, kept)
                result, residual = searched[kept.tobytes()]
                size, used = len(result.coefs), kept
                inflation = (n / max(n - size - self.sample.centred, 1)) ** 0.5
                scale = max(mad(residual, weights) * inflation, result.scale[0])
                kept = np.abs(residual) <= REJECTION * scale
                if not kept.any():
                    kept = used
            spread = max(tau_scale(residual, weights) * inflation, result.scale[0] / 2)
            charge = 2 * np.log(self.sample.X.shape[1]) + np.log(weights.sum())
            charge *= size if self.settings["sizes"] == "best" else 0
            criterion = 2 * weights.sum() * np.log(spread) + charge
            # Of two fits that are as good as each other, that on more rows wins.
            fits.append((criterion - 1e-3 * weights[used].sum(), result))
        return min(fits, key=lambda fit: fit[0])[1]

    def _search(self, y: Floats, kept: Mask) -> tuple[Result, Floats]:
        """The fit on those rows, and its residuals on all of them."""
        sample = self.sample
        part = sample._replace(rows=sample.rows[kept], frequency=sample.frequency[kept])
        size = min(self.settings["max_size"], len(part.rows) - sample.centred)
        solver = BestSubset(
            make_design(part, "scans"), **self.settings | {"max_size": size}
        )
        result = solver.run(y[None], wants_rows=True, wants_history=True)
        columns = (
            sample.X[:, result.columns] if len(result.columns) else sample.X[:, :0]
        )
        residual = (y - columns @ result.coefs - result.intercept[0])[sample.rows]
        weights = np.zeros((1, len(kept)))
        outliers = np.abs(residual[None]) > 3 * result.scale[0]
        weights[:, kept], outliers[:, kept] = result.weights, result.outliers
        return result._replace(weights=weights, outliers=outliers), residual


def _remoteness(sample: Sample) -> Floats:
    """How far each row lies out in X: over all columns, and in its worst one."""
    n, p = len(sample.rows), sample.X.shape[1]
    if issparse(sample.X):
        # The median of a sparse column is 0, so its entries are measured by their mean.
        sizes = abs(sample.X.tocsr()[sample.rows]).tocoo()
        counts = sample.frequency[sizes.row]
        typical = np.bincount(sizes.col, counts * sizes.data, p) / np.maximum(
            np.bincount(sizes.col, counts * (sizes.data > 0), p), 1e-300
        )
        z = sizes.data / np.maximum(typical[sizes.col], 1e-300)
        worst = np.zeros(n)
        np.maximum.at(worst, sizes.row, z)
        return np.array([np.bincount(sizes.row, z**2, n), worst])
    remoteness = np.zeros((2, n))
    for j in range(p):
        column = sample.X[sample.rows, j].astype(np.float64)
        column -= weighted_median(column, sample.frequency)
        if spread := mad(column, sample.frequency):
            z = np.minimum(np.abs(column), 1e50 * spread) / spread
            remoteness[0] += z**2
            np.maximum(remoteness[1], z, out=remoteness[1])
    return remoteness
