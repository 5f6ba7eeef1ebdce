"""What a fit keeps for its prediction intervals, and the intervals from that.

Few fits are ever asked for intervals. So a fit of a few targets only keeps its left-out errors
and some columns of X. They are condensed when intervals are first needed, and always before the
fit is stored, which leaves plain values that hold no row.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._design.products import is_operator, take_columns
from .._objective.calibration import COUNT, plain_limits
from .._selection.intervals import (
    MAX_ROWS,
    PREDICTIONS,
    DeferredErrors,
    bounds,
    fewest_rows,
)
from .._selection.left_out import MAX_ENTRIES
from .._selection.spread import Spread, fit_spread
from .._typing import Floats, Matrix
from .problem import Problem
from .spec import Keeps

# A larger batch is calibrated on its predictions alone.
MAX_TARGETS = 64

Intervals = dict[str, Any]


def what_to_keep(problem: Problem) -> Keeps:
    """A large batch keeps its targets only if they take far less room than its coefficients."""
    n, p = problem.X.shape
    if len(problem.targets) <= MAX_TARGETS:
        return "errors"
    is_small = isinstance(problem.X, np.ndarray) and n * p <= MAX_ENTRIES
    return (
        "targets"
        if is_small and 2 * n <= p and not problem.embedding
        else "calibrations"
    )


def kept_for_intervals(
    problem: Problem,
    attributes: dict[str, Any],
    errors: list[Any] | Floats,
    level: Any,
    copy: Floats | None,
) -> Intervals:
    """From the attributes of all targets, and their ``errors`` or calibrations. Whitening has
    taken the ``level`` off their predictions. The estimator may have a ``copy`` of X
    already."""
    X, outliers = problem.X, attributes.get("outliers_")
    outliers = None if outliers is None else outliers.view(np.uint8)
    kept: Intervals = {
        "limits": plain_limits(problem.targets, problem.weights, outliers)
    }
    if not isinstance(errors, list):
        errors[:, PREDICTIONS] += level
        return kept | {"calibrations": errors}
    if isinstance(errors[0], DeferredErrors):
        return kept | {"deferred": errors, "X": X.copy()}
    kept |= {"errors": errors, "level": level}
    are_used, rows = attributes["coef_"] != 0, errors[0].rows
    if len(errors) > 1 or len(rows) < X.shape[0] or errors[0].rows[0] != 0:
        rows = np.unique(np.concatenate([each.rows for each in errors]))
    # With rows to spare, the noise may follow a column that the prediction does not.
    takes_all = 2 * X.shape[1] <= len(rows) and len(rows) * X.shape[1] <= MAX_ENTRIES
    columns = np.flatnonzero(are_used.any(axis=0) | takes_all)
    if is_operator(X) or len(rows) * len(columns) > MAX_ENTRIES:
        return kept
    if copy is not None:
        table, rows, columns = copy, np.arange(len(copy)), np.arange(X.shape[1])
    elif issparse(X):
        table = X.tocsr()[rows][:, columns]
    else:
        table = X[rows] if len(columns) == X.shape[1] else X[rows[:, None], columns]
    return kept | {
        "table": (table, rows, columns),
        "are_used": are_used[:, columns],
        "takes_all": takes_all,
        "centred": problem.centred,
    }


def condensed(kept: Intervals) -> Intervals:
    if "deferred" in kept:
        parts = [part.calibrations(kept["X"]) for part in kept["deferred"]]
        return {"limits": kept["limits"], "calibrations": np.vstack(parts)}
    if "errors" not in kept:
        return kept
    calibrations = []
    spreads: list[dict[str, Any] | None] = []
    for target, errors in enumerate(kept["errors"]):
        if "table" not in kept or not (errors.weights is None or errors.weights.any()):
            calibrations.append(errors.calibrations()[0])
            spreads.append(None)
            continue
        (table, rows, columns), is_used = kept["table"], kept["are_used"][target]
        own = np.flatnonzero(is_used | kept["takes_all"])
        values = take_columns(table[np.searchsorted(rows, errors.rows)], own)
        with np.errstate(all="ignore"):
            calibration, spread = fit_spread(
                errors, values, columns[own], is_used[own], kept["centred"]
            )
        calibrations.append(calibration)
        spreads.append(spread._asdict())
    stacked = np.array(calibrations)
    stacked[:, PREDICTIONS] += kept["level"]
    return {"limits": kept["limits"], "calibrations": stacked, "spreads": spreads}


def prediction_bounds(
    kept: Intervals, X: Matrix, predictions: Floats, alpha: float
) -> Floats:
    """From what has been ``condensed``, for the predictions on X."""
    n_rows = int(kept["calibrations"][:, COUNT].min() + 1e-6)
    if n_rows < fewest_rows(alpha):
        raise ValueError(
            f"Too few samples for intervals at alpha={alpha}: they need "
            f"{fewest_rows(alpha)}, and were calibrated on {n_rows}. Those are the sound "
            f"rows of the fit, at most {MAX_ROWS:,} of them, and under cv only the rows "
            "that its folds held out. Raise alpha."
        )
    each = []
    for target, own in enumerate(predictions.reshape(len(predictions), -1).T):
        factors: Any = 1.0
        if "spreads" in kept and (fields := kept["spreads"][target]):
            spread = Spread(**fields)
            factors = spread.factors(take_columns(X, spread.columns))
        limits = kept["limits"][target] if "limits" in kept else None
        each.append(bounds(kept["calibrations"][target], limits, own, factors, alpha))
    return (
        np.stack(each, axis=1).astype(predictions.dtype).reshape(*predictions.shape, 2)
    )
