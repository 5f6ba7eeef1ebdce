"""Holds a subset that was chosen under Student's t against least-squares fits.

On a real table, the likelihood takes the tail of a skewed target for outliers, and its
criterion leaves out many weak columns. Both show in the errors on rows that are left out.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.result import Result, SparseRows
from ..._design.sample import Sample, column_norms, make_design
from ..._objective.outliers import FLAGGED
from ..._objective.tau_scale import tau_scale
from ..._solvers.subset.settings import GAUSSIAN_DF
from ..._typing import Floats, Mask
from ..left_out import residuals_of, selection_optimism
from ..rows.rows import Rows
from ..rows.screen import screen_from
from .baselines import Baseline, are_available
from .comparison import (
    better_baseline,
    error_ratio,
    explains_well,
    fit_errors,
    is_worse,
)
from .drift import find_drift

MODELS = ("subset", "ridge", "lasso")
# On this few rows a search can fit far better by chance than selection_optimism allows for.
FEW_ROWS = 25
# However few the rows, columns that correlate by more than this count as correlated features.
MAX_CHANCE_CORRELATION = 0.7


def reviewed(
    rows: Rows, fit: Result, known: tuple[int, ...], refit: Callable[[Sample], Result]
) -> Result:
    """The fit to the kept rows, or a baseline that predicts better. The statistic "model" is a
    place in MODELS. ``refit`` makes the same search on other rows."""
    sample, y, is_screened = rows.kept, rows.y, rows.is_screened
    fit = fit.reporting(model=0)
    if not are_available(sample) or fit.outliers is None:
        return fit
    if drift := find_drift(rows):
        best = drift.baseline(known)
        is_beaten = is_worse(drift.ratio(refit, best))
        return _as_result(best, drift.kept, fit, sample, y) if is_beaten else fit
    if _is_clear_recovery(sample, y, fit):
        return fit
    kept = ~fit.outliers[0] | bool(fit.statistics["is_constant"][0] or is_screened)
    kept = kept if is_screened else screen_from(sample, y, kept, fit).kept
    errors = fit_errors(sample, y, fit, kept)
    rival = better_baseline(sample, y, kept, known)
    if rival is None or not np.isfinite(errors).all():
        return fit
    # Among correlated features a support is one of many, and gets no benefit of the doubt.
    n_std_errors = 0 if _has_correlated(sample, fit) else 1
    ratio = error_ratio(errors, rival.errors, sample, y, n_std_errors, kept)
    is_beaten = is_worse(ratio * _optimism(sample, fit))
    return _as_result(rival, kept, fit, sample, y) if is_beaten else fit


def _optimism(sample: Sample, fit: Result) -> float:
    """The subset's errors flatter it, since its columns were chosen on the same rows. That
    holds for those that chance could have brought in, and not for far stronger ones."""
    support, n, p = fit.coefs.columns, len(sample.rows), sample.X.shape[1]
    if not len(support):
        return 1.0
    columns = sample.whole_features(support)
    design = make_design(sample.with_dense(columns), "columns")
    gram = design.matrix() * sample.frequency @ design.matrix().T
    sizes = (
        fit.coefs.dense(p)[0, columns] * column_norms(design) / fit.statistics["scale"]
    )
    gains = sizes**2 / np.diag(np.linalg.pinv(gram, hermitian=True))
    # Weak is up to twice what the criterion charges for a column.
    weakness = np.fmin(2 * np.log(n * p**2) / gains, 1) ** 2
    return float(selection_optimism(len(columns), p, n) ** weakness.mean())


def _is_clear_recovery(sample: Sample, y: Floats, fit: Result) -> bool:
    """Whether a few of very many columns, none correlated with another, explain nearly all of
    y. No ridge or lasso comes near that, and they take longer to fit than the search."""
    support = sample.whole_features(fit.coefs.columns)
    n, p = len(sample.rows), sample.X.shape[1]
    if not (len(support) and FEW_ROWS < n < p):
        return False
    errors = residuals_of(sample, y, fit) * selection_optimism(len(support), p, n)
    return explains_well(sample, y, errors) and not _has_correlated(sample, fit)


def _has_correlated(sample: Sample, fit: Result) -> bool:
    """Whether a chosen column goes with another by more than independent ones do."""
    support = sample.whole_features(fit.coefs.columns)
    if not len(support):
        return False
    n, design = len(sample.rows), make_design(sample, "columns")
    chosen = make_design(sample.with_dense(support), "columns").matrix()
    chance = np.sqrt(2 * np.log(10 * design.p * len(support)) / n)
    limit = min(chance, MAX_CHANCE_CORRELATION)
    return any(
        np.count_nonzero(np.abs(design.products(sample.frequency * atom)) > limit) > 1
        for atom in chosen
    )


def _as_result(
    baseline: Baseline, kept: Mask, like: Result, sample: Sample, y: Floats
) -> Result:
    """The baseline in the place of ``like``, whose other statistics it keeps."""
    sizes = sample.as_real(baseline.errors)
    scale = tau_scale(sizes, sample.frequency, sample.as_real(y[sample.rows]))
    support = np.flatnonzero(baseline.coef)
    model = MODELS.index(baseline.name)
    like = like.with_left_out(len(y), sample.rows, baseline.errors)
    like = like.reporting(intercept=baseline.intercept, scale=scale, model=model)
    return like.reporting(converged=1, is_constant=0, df=GAUSSIAN_DF)._replace(
        coefs=SparseRows(baseline.coef[support], support, np.array([0, len(support)])),
        weights=1.0 * kept[None],
        outliers=~kept | (np.abs(sizes[None]) > FLAGGED * scale),
    )
