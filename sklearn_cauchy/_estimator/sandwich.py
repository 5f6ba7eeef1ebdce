"""Standard errors of an M-estimate that do not assume one spread in all rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._design.dense_arrays import shifted_rows
from .._design.sample import make_sample
from .._objective.loss import weights_and_slopes
from .._parallel.pool import split_range
from .._selection.intervals import MAX_ROWS
from .._selection.left_out import (
    BLOCK_ROWS,
    FARTHEST,
    principal_components,
    resolved_eigenpairs,
)
from .._selection.rows.far_rows import QUICK_ROWS
from .._typing import Floats, Indices, Mask
from .grouping import number_labels
from .problem import Problem
from .spec import Attributes, Options

# A row or cluster with a leverage this near to 1 alone determines some coefficient.
FULL_LEVERAGE = 1 - 1e-8
# In no direction is the loss's curvature taken for less than this share of its weights. The
# rows of a small, noisy group could otherwise have none, or a negative one.
LEAST_CURVATURE = 0.1
# The spread is clearly unequal if chance gives so strong a pattern this seldom, and the
# pattern's standard deviation is this share of the mean size of a residual.
CLEAR_CHANCE, CLEAR_PATTERN = 1e-4, 0.2
# So many targets of a batch are tested for that.
N_TESTED = 8
# Residuals count up to this many scales in that test, so that outliers make no pattern.
LARGEST_SIZE = 2.5


class UsedRows(NamedTuple):
    """The rows that one fit has ``used``, with errors in scales. ``weights`` are the loss's and
    ``slopes`` its psi'. The user's ``frequency`` is shared among ``counts`` observations. ``X``
    is multiplied by the ``roots`` of both weights, and ``contrasts`` turn its coefficients into
    the user's."""

    used: Indices
    X: Floats
    contrasts: Floats
    roots: Floats
    predictions: Floats
    errors: Floats
    scale: float
    weights: Floats
    slopes: Floats
    frequency: Floats
    counts: Floats


def kept_rows(options: Options, problem: Problem, attributes: Attributes) -> Attributes:
    """Takes the constant errors out of the attributes. The others are worked out when they are
    first needed, from ``_rows``, which are never stored."""
    errors: Attributes = {"default": "sandwich", "tuning": options.tuning}
    if "_coef_errors" in attributes:
        parts = attributes.pop("_intercept_errors"), attributes.pop("_coef_errors")
        errors["constant"] = np.column_stack(
            [np.atleast_1d(parts[0]), np.atleast_2d(parts[1])]
        )
    if options.complex_valued:
        return {"_errors": errors | {"default": "constant"}, "_rows": None}
    weights = None if problem.weights is None else problem.weights.copy()
    rows = {
        "X": problem.X.copy(order="K"),
        "targets": problem.targets.copy(),
        "weights": weights,
    }
    return {"_errors": errors, "_rows": rows}


def standard_errors(fitted: Any, kind: str) -> tuple[Floats, Floats]:
    """By target: those of the intercept and the coefficients, and the degrees of freedom of
    their t distribution."""
    errors = fitted._errors
    if kind == "constant":
        return errors["constant"], np.full(errors["constant"].shape, np.inf)
    if "sandwich" not in errors and fitted._rows is not None:
        fitted._errors = errors = errors | {
            "sandwich": sandwich_errors(fitted, fitted._rows)
        }
    if "sandwich" not in errors:
        raise ValueError(
            f"This {type(fitted).__name__} was fitted by version "
            f"{fitted.sklearn_cauchy_version_}, which kept no rows for a sandwich. "
            "Fit it again, or pass X and y."
        )
    return errors["sandwich"][0], errors["sandwich"][1]


def without_rows(fitted: Any) -> Attributes:
    """The state to store, with the figures that would need the rows."""
    if fitted._rows is None or "constant" not in fitted._errors:
        return {"_rows": None}
    standard_errors(fitted, "sandwich")
    return {
        "_rows": None,
        "_errors": fitted._errors | {"is_unequal": has_unequal_spread(fitted)},
    }


def sandwich_errors(
    fitted: Any, kept: Attributes, groups: Any = None
) -> tuple[Floats, Floats]:
    """As ``standard_errors``, from the rows of the fit."""
    constant = fitted._errors["constant"]
    clusters = None if groups is None else _clusters(groups, len(kept["X"]))
    errors, dfs = np.full(constant.shape, np.nan), np.ones(constant.shape)
    # Before 0.4.0, a repeated row counted as new evidence.
    merges = clusters is None and fitted._errors["default"] == "sandwich"
    for target, is_known in enumerate(constant == constant):
        rows = _rows_of(fitted, kept, target, is_known, merges)
        if is_known.any() and len(rows.X):
            errors[target, is_known], dfs[target, is_known] = _sandwich(
                rows, None if clusters is None else clusters[rows.used]
            )
        errors[target] *= rows.scale
    # A ridge's constant errors include its bias.
    has_ridge = np.atleast_1d(fitted.lam_)[:, None] > 0
    return np.where(has_ridge, np.maximum(errors, constant), errors), dfs


def has_unequal_spread(fitted: Any) -> bool:
    """For any of the first targets."""
    if fitted._rows is None:
        return bool(fitted._errors.get("is_unequal"))
    constant = fitted._errors["constant"][:N_TESTED]
    return any(
        _is_unequal(_rows_of(fitted, fitted._rows, target, is_known, False))
        for target, is_known in enumerate(constant == constant)
        if is_known[1:].any()
    )


def _clusters(groups: Any, n_samples: int) -> Indices:
    if np.shape(groups) != (n_samples,):
        raise ValueError(
            f"groups must have a label for each of the {n_samples} samples of the fit, got the "
            f"shape {np.shape(groups)}."
        )
    clusters = number_labels("groups", list(groups))
    if clusters.max() == 0:
        raise ValueError("groups must have at least two different labels.")
    return clusters


def _rows_of(
    fitted: Any, kept: Attributes, target: int, is_known: Mask, merges: bool
) -> UsedRows:
    """With the intercept and the columns that ``is_known`` marks."""
    X, y, given = kept["X"], kept["targets"][target], kept["weights"]
    gains = None
    if given is not None and fitted.weight_type_ == "precision":
        gains, given, merges = np.sqrt(given), 1.0 * (given > 0), False
    sample = make_sample(
        X, y[None] if merges else None, given, centred=False, precision=0
    )
    used, frequency = sample.rows, sample.frequency
    # Only separate observations are listed more than once.
    are_counts = (used[1:] == used[:-1]).any()
    if hasattr(fitted, "weights_"):
        is_in = np.atleast_2d(fitted.weights_)[target, used] > 0
        used, frequency = used[is_in], frequency[is_in]
    coef = np.atleast_2d(fitted.coef_)[target].astype(float)
    predictions = (X @ coef + np.atleast_1d(fitted.intercept_)[target])[used]
    gains = np.ones(len(used)) if gains is None else gains[used]
    residuals = gains * (y[used] - predictions)
    if hasattr(fitted, "scale_"):
        scale = float(np.atleast_1d(fitted.scale_)[target]) or 1.0
    else:
        scale = float(np.abs(residuals).max()) or 1.0
    loss = np.atleast_1d(fitted.loss_)[target].replace("trimmed", "squared_error")
    weights = slopes = errors = residuals / scale
    if len(used):
        weights, slopes = weights_and_slopes(errors, loss, fitted._errors["tuning"])
    roots = np.sqrt(frequency * weights) + 1e-100
    return UsedRows(
        used,
        *_standardised(X, used, roots * gains, is_known),
        roots,
        predictions,
        errors,
        scale,
        weights,
        slopes,
        frequency,
        frequency if are_counts else np.ones(len(used)),
    )


def _standardised(
    X: Floats, rows: Indices, gains: Floats, is_known: Mask
) -> tuple[Floats, Floats]:
    """The known columns and then the intercept's, times the gains; and their contrasts."""
    p, some = X.shape[1], X[rows[:: 1 + len(rows) // QUICK_ROWS]].astype(float)
    shift = np.median(some, axis=0) if is_known[0] and len(rows) else np.zeros(p)
    units = np.abs(some - shift).max(axis=0, initial=0)
    for j in np.flatnonzero(units == 0):
        units[j] = np.abs(X[rows, j] - shift[j]).max(initial=0) or 1
    table, top = np.empty((len(rows), p + 1)), gains.max(initial=1e-300)
    table[:, p] = gains = gains / top
    shifted_rows(X, rows, shift[None], 1 / units, gains, FARTHEST, table)
    contrasts = np.diag(1 / units, -1) + np.eye(p + 1, k=p)
    contrasts[0, :p], columns = -shift / units, np.roll(is_known, -1)
    return (
        table if is_known.all() else table[:, columns],
        contrasts[np.ix_(is_known, columns)] / top,
    )


def _sandwich(rows: UsedRows, clusters: Indices | None) -> tuple[Floats, Floats]:
    """Each observation or cluster is left out in turn, by one Newton step. For least squares
    that is the HC3 or the CR3 estimate. Its degrees of freedom are Satterthwaite's, which are
    few if a few of those steps make up most of it."""
    gram, roots = rows.X.T @ rows.X, rows.roots
    norms = np.sqrt(gram.diagonal()) + 1e-300
    eigenvalues, axes = resolved_eigenpairs(gram / norms / norms[:, None])
    rotation = axes / np.sqrt(eigenvalues) / norms[:, None]
    basis, to_contrasts = rows.X, rotation.T @ rows.contrasts.T
    sizes = np.hypot.reduce(to_contrasts, axis=0, initial=1e-300)
    bends = (rows.slopes / (rows.weights + 1e-300)).clip(-10, 1)
    blocks = split_range(len(basis), BLOCK_ROWS)
    basis, curvature = basis[:, : len(eigenvalues)], np.zeros((len(eigenvalues),) * 2)
    for block in blocks:  # in place, and while the block is in the cache
        basis[block] = part = rows.X[block] @ rotation
        curvature += part.T @ (part * bends[block, None])
    curvatures, axes = np.linalg.eigh(curvature)
    to_steps = (
        axes / curvatures.clip(min=LEAST_CURVATURE) @ axes.T @ (to_contrasts / sizes)
    )
    pulls, counts = roots * rows.errors, rows.counts
    if clusters is None:
        leverage = np.einsum("ij,ij->i", basis, basis) / counts
        is_alone = leverage > FULL_LEVERAGE
        pulls = ~is_alone * pulls / counts / np.maximum(1 - leverage, 1 - FULL_LEVERAGE)
        lost, each = basis[is_alone], rows.frequency / counts
        most = (counts @ each) ** 2 / (counts @ each**2) - basis.shape[1]
    else:
        order = np.argsort(clusters, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1)
        steps = [_without(basis[each], pulls[each] @ basis[each]) for each in members]
        basis, lost = (np.vstack(parts) for parts in zip(*steps, strict=True))
        pulls = counts = np.ones(len(members))
        most, blocks = len(members) - 1, [slice(None)]
    squares, fourths = np.zeros((2, len(sizes)))
    for block in blocks:
        moves, strengths = basis[block] @ to_steps, pulls[block] ** 2
        squares += counts[block] * strengths @ np.square(moves, out=moves)
        fourths += counts[block] * strengths**2 @ np.square(moves, out=moves)
    errors = np.sqrt(squares) * sizes
    errors[np.hypot.reduce(lost @ to_contrasts, axis=0, initial=0) > 1e-6 * sizes] = (
        np.nan
    )
    return errors, (3 * squares**2 / (fourths + 1e-300)).clip(1, max(most, 1))


def _without(basis: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """How far the fit moves without a cluster, and the directions that it alone determines."""
    _, sizes, axes = np.linalg.svd(basis, full_matrices=False)
    is_alone = sizes**2 > FULL_LEVERAGE
    return axes[~is_alone] @ pull / (1 - sizes[~is_alone] ** 2) @ axes[~is_alone], axes[
        is_alone
    ]


def _is_unequal(rows: UsedRows) -> bool:
    """Glejser's test: whether the sizes of the residuals follow the columns, or the distances
    of the columns and of the prediction from their medians."""
    some = slice(None, None, 1 + len(rows.X) // MAX_ROWS)
    table: Any = np.column_stack(
        [rows.X[some] / rows.roots[some, None], rows.predictions[some]]
    )
    table = np.hstack([table, np.abs(table - np.median(table, axis=0))])
    rounding = 1e-12 * np.hypot.reduce(table, axis=0)
    table -= table.mean(axis=0)
    norms = np.hypot.reduce(table, axis=0)
    norms *= norms > np.tile(rounding[: len(norms) // 2], 2)
    basis = principal_components(table[:, norms > 0] / norms[norms > 0])[0]
    sizes, (n, k) = np.abs(rows.errors[some]).clip(max=LARGEST_SIZE), basis.shape
    if k == 0 or sizes.std() < 1e-6:
        return False
    explained = np.sum((basis.T @ sizes) ** 2) / sizes.var()
    pattern = np.sqrt(max(explained - k, 0) / n) * sizes.std() / sizes.mean()
    return bool(chdtrc(k, explained) < CLEAR_CHANCE and pattern > CLEAR_PATTERN)
