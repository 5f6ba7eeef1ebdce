"""Standard errors of an M-estimate that do not assume one spread in all rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._objective.loss import weights_and_slopes
from .._selection.left_out import principal_components
from .._typing import Floats, Indices, Mask
from . import validation as check
from .grouping import number_labels
from .problem import Problem
from .spec import Attributes, Options

# A fit of more targets than this keeps no rows, which would outweigh all else.
MAX_TARGETS = 8
# Those of the fit, which set_params may have changed since
SETTINGS = ("tuning", "fit_intercept")
# A row or cluster with a leverage this near to 1 alone determines some coefficient.
FULL_LEVERAGE = 1 - 1e-8
# In no direction is the loss's curvature taken for less than this share of its weights. The
# rows of a small, noisy group could otherwise have none, or a negative one.
LEAST_CURVATURE = 0.1
# The spread is clearly unequal if chance gives so strong a pattern this seldom, and the
# pattern's standard deviation is this share of the mean size of a residual.
CLEAR_CHANCE, CLEAR_PATTERN = 1e-4, 0.2
# Residuals count up to this many scales in that test, so that outliers make no pattern.
LARGEST_SIZE = 2.5


class UsedRows(NamedTuple):
    """The rows that one fit has ``used``, with errors in scales. ``weights`` are the loss's,
    ``slopes`` its psi', and ``frequency`` the user's. ``X`` has the intercept's column, and
    ``contrasts`` turn its coefficients into the user's."""

    used: Indices
    X: Floats
    contrasts: Floats
    predictions: Floats
    errors: Floats
    scale: float
    weights: Floats
    slopes: Floats
    frequency: Floats


def kept_rows(options: Options, problem: Problem, attributes: Attributes) -> Attributes:
    """What the functions below need of a fit's input and settings; None for a batch."""
    if len(problem.targets) > MAX_TARGETS or options.complex_valued:
        return {"_rows": None}
    weights = None if problem.weights is None else problem.weights.copy()
    kept = {
        "X": problem.X.copy(order="K"),
        "targets": problem.targets.copy(),
        "weights": weights,
    }
    return {"_rows": kept | {name: getattr(options, name) for name in SETTINGS}}


def sandwich_errors(
    fitted: Any, constant: Floats, groups: Any
) -> tuple[Floats, Floats]:
    """By target: the standard errors, laid out as the ``constant`` ones are, and the degrees
    of freedom of their t distribution."""
    check.check_kept(fitted, "_rows", "no rows for a sandwich")
    if fitted._rows is None:
        raise ValueError(
            f'cov_type="sandwich" needs the rows, which a fit of over {MAX_TARGETS} targets '
            "does not keep. Fit fewer at a time."
        )
    clusters = None if groups is None else _clusters(groups, len(fitted._rows["X"]))
    errors, dfs = np.full(constant.shape, np.nan), np.ones(constant.shape)
    for target, is_known in enumerate(constant == constant):
        rows = _rows_of(fitted, target, is_known)
        if is_known.any() and len(rows.X):
            errors[target, is_known], dfs[target, is_known] = _sandwich(
                rows, None if clusters is None else clusters[rows.used]
            )
        errors[target] *= rows.scale
    return errors, dfs


def has_unequal_spread(fitted: Any) -> bool:
    """For any of the targets; False if the rows were not kept."""
    if getattr(fitted, "_rows", None) is None:
        return False
    errors = np.atleast_2d(fitted.coef_std_error_)
    return any(
        _is_unequal(
            _rows_of(fitted, target, np.append(fitted._rows["fit_intercept"], known))
        )
        for target, known in enumerate(errors == errors)
        if known.any()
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


def _rows_of(fitted: Any, target: int, is_known: Mask) -> UsedRows:
    """With the intercept and the columns that ``is_known`` marks."""
    kept, (n, p) = fitted._rows, fitted._rows["X"].shape
    X, coef = kept["X"].astype(float), np.atleast_2d(fitted.coef_)[target]
    predictions = X @ coef + np.atleast_1d(fitted.intercept_)[target]
    frequency = np.ones(n) if kept["weights"] is None else kept["weights"]
    weights = np.atleast_2d(getattr(fitted, "weights_", np.ones((target + 1, n))))[
        target
    ]
    used = np.flatnonzero(frequency * weights)
    gains, frequency = np.ones(len(used)), frequency[used]
    if fitted.weight_type_ == "precision":
        gains, frequency = np.sqrt(frequency), gains
    residuals = gains * (kept["targets"][target] - predictions)[used]
    scale = np.hypot.reduce(residuals, initial=0) / max(len(used), 1) ** 0.5
    scale = (
        float(np.atleast_1d(getattr(fitted, "scale_", [scale] * (target + 1)))[target])
        or 1.0
    )
    loss = np.atleast_1d(fitted.loss_)[target].replace("trimmed", "squared_error")
    weights, slopes = (
        weights_and_slopes(residuals / scale, loss, kept["tuning"])
        if len(used)
        else (residuals,) * 2
    )
    # The columns are centred, so the intercept is a contrast.
    contrasts, X = np.eye(p + 1), np.column_stack([np.ones(n), X])[used]
    if is_known[0] and len(used):
        contrasts[0, 1:] = -np.median(X[:, 1:], axis=0)
        X[:, 1:] += contrasts[0, 1:]
    X, contrasts = (
        X[:, is_known] * gains[:, None],
        contrasts[np.ix_(is_known, is_known)],
    )
    frequency = frequency / frequency.max(initial=0)
    return UsedRows(
        used,
        X,
        contrasts,
        predictions[used],
        residuals / scale,
        scale,
        weights,
        slopes,
        frequency,
    )


def _sandwich(rows: UsedRows, clusters: Indices | None) -> tuple[Floats, Floats]:
    """Each row or cluster is left out in turn, by one Newton step. For least squares that is
    the HC3 or the CR3 estimate. Its degrees of freedom are Satterthwaite's, which are few if
    a few of those steps make up most of it."""
    roots = np.sqrt(rows.frequency * rows.weights)
    weighted = rows.X * roots[:, None]
    norms = np.hypot.reduce(weighted, axis=0, initial=1e-300)
    basis, sizes, axes = np.linalg.svd(weighted / norms, full_matrices=False)
    resolved = sizes > 1e-12 * sizes[0]
    basis = basis[:, resolved]
    to_contrasts = axes[resolved] / sizes[resolved, None] / norms @ rows.contrasts.T
    bends = (rows.slopes / (rows.weights + 1e-300)).clip(-10, 1)
    curvatures, axes = np.linalg.eigh(basis.T * bends @ basis)
    to_steps = axes / curvatures.clip(min=LEAST_CURVATURE) @ axes.T @ to_contrasts
    pulls = basis * (roots * rows.errors)[:, None]
    if clusters is None:
        leverage = np.sum(basis**2, axis=1)
        is_alone = leverage > FULL_LEVERAGE
        moves, lost = (
            pulls[~is_alone] / (1 - leverage[~is_alone, None]),
            basis[is_alone],
        )
        most = rows.frequency.sum() ** 2 / np.sum(rows.frequency**2) - basis.shape[1]
    else:
        order = np.argsort(clusters, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1)
        steps = [_without(basis[each], pulls[each].sum(axis=0)) for each in members]
        moves, lost = (np.vstack(parts) for parts in zip(*steps, strict=True))
        most = len(members) - 1
    moves, lost = moves @ to_steps, lost @ to_contrasts
    errors, reach = (np.hypot.reduce(A, axis=0, initial=0) for A in (moves, lost))
    df = 3 / (np.sum((moves / (errors + 1e-300)) ** 4, axis=0) + 1e-300)
    errors[reach > 1e-6 * np.hypot.reduce(to_contrasts, axis=0)] = np.nan
    return errors, df.clip(1, max(most, 1))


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
    table: Any = np.column_stack([rows.X, rows.predictions])
    table = np.hstack([table, np.abs(table - np.median(table, axis=0))])
    table -= table.mean(axis=0)
    norms = np.hypot.reduce(table, axis=0)
    basis = principal_components(table[:, norms > 0] / norms[norms > 0])[0]
    sizes, (n, k) = np.abs(rows.errors).clip(max=LARGEST_SIZE), basis.shape
    if k == 0 or sizes.std() < 1e-6:
        return False
    explained = np.sum((basis.T @ sizes) ** 2) / sizes.var()
    pattern = np.sqrt(max(explained - k, 0) / n) * sizes.std() / sizes.mean()
    return bool(chdtrc(k, explained) < CLEAR_CHANCE and pattern > CLEAR_PATTERN)
