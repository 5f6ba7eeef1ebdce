"""Best subset search that also withstands outliers in X."""

from __future__ import annotations

import numpy as np

from ..._core.result import Result, join
from ..._design.design import Design
from ..._design.sample import make_design
from ..._objective.outliers import FLAGGED, GROSS
from ..._objective.scale import mad_given_ties
from ..._objective.tau_scale import tau_scale
from ..._solvers.subset.best_subset import BestSubset
from ..._solvers.subset.settings import SubsetSettings
from ..._typing import Floats, Mask
from .far_rows import central_starts

# As in FAST-LTS, two steps tell a good start from a bad one.
CONCENTRATION_STEPS = 2
# Of two fits that are as good as each other, that on more rows wins by this much a row.
ROW_BONUS = 1e-3


class TrimmedSubset:
    """Searches from several sets of rows that lie centrally in X, and from all rows.

    Each search is repeated on the rows that it fits, and the one whose residuals have
    the smallest robust scale, after a charge for its size, is the answer.
    """

    def __init__(self, design: Design, settings: SubsetSettings) -> None:
        self.sample, self.settings = design.sample, settings
        self.starts = [np.ones(design.n, bool), *central_starts(self.sample)]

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
                size, used = len(result.coefs.values), kept
                own_scale = result.statistics["scale"][0]
                inflation = (n / max(n - size - self.sample.centred, 1)) ** 0.5
                scale = max(
                    mad_given_ties(residual, weights, y[self.sample.rows]) * inflation,
                    own_scale,
                )
                kept = np.abs(residual) <= GROSS * scale
                if not kept.any():
                    kept = used
            spread = max(
                tau_scale(residual, weights, y[self.sample.rows]) * inflation,
                own_scale / 2,
            )
            charge = 2 * np.log(self.sample.X.shape[1]) + np.log(weights.sum())
            charge *= size / self.sample.n_parts if self.settings.sizes == "best" else 0
            criterion = 2 * weights.sum() * np.log(spread) + charge
            fits.append((criterion - ROW_BONUS * weights[used].sum(), result))
        return min(fits, key=lambda fit: fit[0])[1]

    def _search(self, y: Floats, kept: Mask) -> tuple[Result, Floats]:
        """The fit on those rows, and its residuals on all of them; if complex, their sizes."""
        sample = self.sample
        part = sample._replace(rows=sample.rows[kept], frequency=sample.frequency[kept])
        size = min(self.settings.max_size, len(part.rows) - sample.centred)
        solver = BestSubset(
            make_design(part, "scans"), self.settings._replace(max_size=size)
        )
        result = solver.run(y[None], wants_rows=True, wants_history=True)
        coefs, support, _ = result.coefs
        columns = sample.X[:, support] if len(support) else sample.X[:, :0]
        residual = (y - columns @ coefs - result.statistics["intercept"])[sample.rows]
        weights = np.zeros((1, len(kept)))
        residual = residual if sample.n_parts == 1 else sample.part_sizes(residual)
        outliers = np.abs(residual[None]) > FLAGGED * result.statistics["scale"]
        weights[:, kept], outliers[:, kept] = result.weights, result.outliers
        return result._replace(weights=weights, outliers=outliers), residual
