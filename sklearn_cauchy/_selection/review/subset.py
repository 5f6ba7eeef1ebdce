"""Holds a subset that was chosen under Student's t against least-squares fits.

On a real table, the likelihood takes the tail of a skewed target for outliers, and its
criterion leaves out many weak columns. Both show in the errors on rows that are left out.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.result import Result, SparseRows, join
from ..._design.design import Design
from ..._design.sample import Sample, make_design
from ..._objective.outliers import FLAGGED
from ..._objective.tau_scale import tau_scale
from ..._typing import Floats, Mask
from ..left_out import residuals_of, selection_optimism
from ..rows.far_rows import central_rows, distances_in_x
from ..rows.screen import screen_from
from .baselines import Baseline, are_available
from .comparison import (
    better_baseline,
    error_ratio,
    explains_well,
    fit_errors,
    is_worse,
)

MODELS = ("subset", "ridge", "lasso")
# The largest df that is learnt, and so that of a least-squares fit
GAUSSIAN_DF = 1000.0
# On this few rows a search can fit far better by chance than selection_optimism allows for.
FEW_ROWS = 25
# However few the rows, columns that correlate by more than this are relatives.
MAX_CHANCE_CORRELATION = 0.7


class Reviewed:
    """Runs a solver, and reviews each of its answers."""

    def __init__(
        self, solver: Any, starts_central: bool, design: Design, settings: Any
    ) -> None:
        self.solver, self.starts_central = solver(design, settings), starts_central
        self.sample, self.known = design.sample, settings.fit.known

    def run(self, targets: Floats, start: None = None, **wanted: bool) -> Result:
        fits = self.solver.run(targets, start, **wanted)
        rows = [
            reviewed(self.sample, y, fits.row(i), self.known, self.starts_central)
            for i, y in enumerate(targets)
        ]
        return join(rows)._replace(history=fits.history)


def reviewed(
    sample: Sample,
    y: Floats,
    fit: Result,
    known: tuple[int, ...],
    starts_central: bool = False,
) -> Result:
    """The fit, or a baseline that predicts better. The statistic "model" is a place in MODELS.
    With ``starts_central``, the rows are judged by those that lie centrally in X."""
    fit = fit._replace(statistics=fit.statistics | {"model": np.zeros(1)})
    if not are_available(sample) or fit.outliers is None:
        return fit
    if _is_clear_recovery(sample, y, fit):
        return fit
    start = ~fit.outliers[0] | bool(fit.statistics["is_constant"][0])
    if starts_central:
        start &= central_rows(distances_in_x(sample), sample.frequency)
    kept = screen_from(sample, y, start, fit).kept
    errors, rival = (
        fit_errors(sample, y, fit, kept),
        better_baseline(sample, y, kept, known),
    )
    if rival is None or not np.isfinite(errors).all():
        return fit
    is_beaten = is_worse(error_ratio(errors, rival.errors, sample, y, counts=kept))
    return _as_result(rival, kept, fit, sample, y) if is_beaten else fit


def _is_clear_recovery(sample: Sample, y: Floats, fit: Result) -> bool:
    """Whether a few of very many columns, none with a close relative, explain nearly all of
    y. No ridge or lasso comes near that, and they take longer to fit than the search."""
    support = sample.whole_features(fit.coefs.columns)
    n, p = len(sample.rows), sample.X.shape[1]
    if not (len(support) and FEW_ROWS < n < p):
        return False
    errors = residuals_of(sample, y, fit) * selection_optimism(len(support), p, n)
    if not explains_well(sample, y, errors):
        return False
    design = make_design(sample, "columns")
    chosen = make_design(sample.with_dense(support), "columns").matrix()
    # Independent columns seldom correlate by more than this.
    chance = min(np.sqrt(2 * np.log(10 * p * len(support)) / n), MAX_CHANCE_CORRELATION)
    return all(
        np.count_nonzero(np.abs(design.products(sample.frequency * atom)) > chance) <= 1
        for atom in chosen
    )


def _as_result(
    baseline: Baseline, kept: Mask, like: Result, sample: Sample, y: Floats
) -> Result:
    """The baseline in the place of ``like``, whose other statistics it keeps."""
    sizes = sample.as_real(baseline.errors)
    scale = tau_scale(sizes, sample.frequency, sample.as_real(y[sample.rows]))
    support = np.flatnonzero(baseline.coef)
    own = {
        "intercept": baseline.intercept,
        "scale": scale,
        "converged": 1,
        "is_constant": 0,
        "df": GAUSSIAN_DF,
        "model": MODELS.index(baseline.name),
    }
    return like._replace(
        coefs=SparseRows(baseline.coef[support], support, np.array([0, len(support)])),
        statistics=like.statistics | {k: np.full(1, v, float) for k, v in own.items()},
        weights=1.0 * kept[None],
        outliers=~kept | (np.abs(sizes[None]) > FLAGGED * scale),
    )
