"""The mean and the precision matrix of a table's columns: the M-step of EM.

The columns that are mostly known share a covariance, shrunk as far as left-out rows ask for.
Each patchy column is then regressed on those before it, on the rows where it is known
(Anderson, 1957). That spares EM its slowest direction, and gives the column a ridge of its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Indices, Mask

# What may be added to the diagonal of the correlation matrix
RIDGES = np.geomspace(1e-8, 10, 25)
# Cells are judged with at least this one. It leaves a column an error of some 3% of its spread,
# however exactly the others predict it.
JUDGING_RIDGE = 0.001
# Left-out rows are scored under Student's t, so that a few far ones do not choose the ridge.
SCORING_DF = 4
# A patchy column has clearly under this share of the fullest one's cells. Each needs a matrix,
# and those may have so many entries together.
PATCHY_SHARE, MOST_ENTRIES = 0.9, 2**21


class Gaussian(NamedTuple):
    """Without row i, the precision would be ``precision + outer(own[i], own[i])``."""

    mean: Floats
    precision: Floats
    own: Floats


def patchy_columns(is_known: Mask) -> Indices:
    """The fullest first."""
    counts, (n, p) = is_known.sum(axis=0), is_known.shape
    order = np.argsort(-counts, kind="stable")
    patchy = order[counts[order] < PATCHY_SHARE * counts.max() - n**0.5]
    return patchy[-(MOST_ENTRIES // p**2) :]


def fit_gaussians(
    table: Floats, is_known: Mask, patchy: Indices, doubts: Floats, floor: Floats
) -> tuple[Gaussian, Gaussian]:
    """One to judge cells by, and one to fill them by. ``doubts`` are the sums of the fills'
    covariances as ``RowCleaner.fill`` gives them, and ``floor`` is added to the variances."""
    n, p = table.shape
    mean = table.mean(axis=0)
    centred, earlier = table - mean, np.delete(np.arange(p), patchy)
    variances = (
        np.einsum("ij,ij->j", centred, centred) + np.diag(doubts[-1])
    ) / n + floor
    spread = np.sqrt(np.where(variances > 1e-18, variances, 1))
    corner = np.ix_(earlier, earlier)
    full = centred[:, earlier] if len(patchy) else centred
    doubt = doubts[-1][corner] / n + np.diag(floor[earlier])
    shrunk = _shrunk(full, doubt, spread[earlier])
    if not len(patchy):
        return Gaussian(mean, *shrunk[0]), Gaussian(mean, *shrunk[1])
    models = [Gaussian(mean, np.zeros((p, p)), np.zeros((n, p))) for _ in shrunk]
    for model, (precision, own) in zip(models, shrunk, strict=True):
        model.precision[corner], model.own[:, earlier] = precision, own
    for j, doubt in zip(patchy, doubts, strict=False):
        rows, corner = table[is_known[:, j]], np.ix_(earlier, earlier)
        slopes, variance = _regression(
            rows[:, earlier], rows[:, j], doubt[corner], spread[earlier]
        )
        errors = rows[:, j] - (rows[:, earlier] - mean[earlier]) @ slopes
        mean[j], contrast = errors.sum() / max(len(rows), 1), np.zeros(p)
        contrast[earlier], contrast[j], earlier = -slopes, 1, np.append(earlier, j)
        for model, ridge in zip(models, (JUDGING_RIDGE, RIDGES[0]), strict=True):
            least = floor[j] + ridge * spread[j] ** 2
            model.precision[:] += np.outer(contrast, contrast / (variance + least))
    return models[0], models[1]


def _principal_axes(moments: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of the standardised moments, as a column, and their axes in the table's
    units."""
    values, axes = np.linalg.eigh(moments / spread / spread[:, None])
    return values.clip(min=0)[:, None], axes / spread[:, None]


def _shrunk(
    centred: Floats, doubt: Floats, spread: Floats
) -> list[tuple[Floats, Floats]]:
    """The precision and the rows' own parts in it, under the ridge for judging and the best."""
    n, p = centred.shape
    variances, axes = _principal_axes(centred.T @ centred / n + doubt, spread)
    ridges = np.r_[RIDGES, JUDGING_RIDGE]
    variances = (variances + ridges) / (1 + ridges)
    distances = (centred @ axes) ** 2 @ (1 / variances)
    free = np.maximum(1 - distances / n / (1 + ridges), 1e-9)
    deviances = np.log(free) + (SCORING_DF + p) * np.log1p(
        distances / free / SCORING_DF
    )
    best = int(np.argmin(np.log(variances).sum(axis=0) + deviances.mean(axis=0)))

    def under(k: int) -> tuple[Floats, Floats]:
        precision = axes / variances[:, k] @ axes.T
        return precision, centred @ precision / np.sqrt(
            n * (1 + ridges[k]) * free[:, [k]]
        )

    return (
        [under(-1), under(best)] if ridges[best] < JUDGING_RIDGE else 2 * [under(best)]
    )


def _regression(
    X: Floats, y: Floats, doubt: Floats, spread: Floats
) -> tuple[Floats, float]:
    """The slopes and the variance of a new error, averaged over the ridges by their
    evidence."""
    m = len(y)
    if m < 2 or not np.ptp(y):
        return np.zeros(X.shape[1]), 1.0
    X, y = X - X.mean(axis=0), y - y.mean()
    values, axes = _principal_axes(X.T @ X + doubt, spread)
    ridges, pulls = 100 * m * RIDGES, y @ X @ axes
    left = np.maximum(y @ y - pulls**2 @ (1 / (values + ridges)), 1e-12 * (y @ y))
    deviances = np.log1p(values / ridges).sum(axis=0) + (m - 1) * np.log(left)
    # The prior on the share of the variance that X leaves is Beta(1/2, 1).
    share = ridges / (ridges + len(values))
    deviances -= np.log(share * (1 - share) ** 2)
    weights = np.exp((deviances.min() - deviances) / 2)
    weights /= weights.sum()
    freedom = np.sum(values / (values + ridges), axis=0)
    variance = weights @ (left * (m + 1) / (m - 1) / np.maximum(m - 1 - freedom, 1))
    return axes @ (pulls * (1 / (values + ridges) @ weights)), float(variance)
