"""Tells when a fit has converged and is still poor, because the data do not suit it.

The evidence is the error on rows that are left out, beside that of the baselines.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import issparse

from .._core.result import Result
from .._design.products import is_operator
from .._design.sample import Sample, make_design
from .._objective.tau_scale import target_spread, tau_scale
from .._typing import Floats, Mask
from .baselines import (
    Baseline,
    are_available,
    fit_baselines,
    left_out_errors,
)
from .gross_errors import GROSS
from .left_out import residuals_of
from .outlyingness import central_rows, distances_in_x
from .path_search import Outcome
from .screening import screen

# A fit is beaten if it errs this many times as much as another, beyond a standard error.
CLEAR_RATIO = 1.05
# A baseline's errors are approximate and the least of many. So it takes a wider margin to
# call a model the wrong one.
WIDE_RATIO = 1.15
# With more rows a column than this, no penalty can take much off the error. With
# more than the second, a ridge is within a quarter of the best possible error.
AMPLE_ROWS, AMPLE_RIDGE_ROWS = 6, 3
# A search that leaves less than this share of y's spread has not given up. It is spared
# the baselines, which take several times as long as it does.
WELL_EXPLAINED = 0.3
# A column rests on one row if that has this share of its sum of squares.
LONE_SHARE = 0.7
# With more far outliers than this, a column that rests on one has met it by chance.
MAX_LONE = 6
# Outliers are a group if they are clearly over a fifth of at least this many rows.
GROUP_SHARE, MIN_GROUP_ROWS = 0.22, 50


def best_rival(
    sample: Sample, y: Floats, fit: Result
) -> tuple[Baseline | None, Floats]:
    """The better baseline, and the left-out errors of a weighted least-squares fit."""
    if not are_available(sample):
        return None, y[sample.rows]
    kept = screen(sample, y).kept
    errors = fit_errors(sample, y, fit, kept)
    rival = better_baseline(sample, y, kept) if np.isfinite(errors).all() else None
    return rival, errors


def fit_errors(sample: Sample, y: Floats, fit: Result, kept: Mask) -> Floats:
    if not fit.statistics["is_constant"][0]:
        return left_out_errors(sample, y, fit)
    # To beat the tied value by a mean alone is not to explain y.
    values = y[sample.rows]
    return values - np.average(values[kept], weights=sample.frequency[kept])


def better_baseline(
    sample: Sample, y: Floats, kept: Mask, known: tuple[int, ...] = ()
) -> Baseline | None:
    rivals = fit_baselines(sample, y, kept, known)
    if not rivals:
        return None
    # The lasso is the sparser, and less exposed to columns that run wild in new rows.
    ridge, lasso = rivals[0], rivals[-1]
    ratio = error_ratio(lasso.errors, ridge.errors, sample, y, caution=0)
    return ridge if ratio > CLEAR_RATIO else lasso


def too_few_rows(sample: Sample, y: Floats, fit: Result) -> str | None:
    """A warning if an unpenalised fit on all the columns is beaten."""
    n_rows, n_columns = len(sample.rows), len(fit.coefs.values)
    if n_rows >= AMPLE_ROWS * (n_columns + 1):
        return None
    with np.errstate(all="ignore"):
        rival, errors = best_rival(sample, y, fit)
        if rival is None:
            return None
        # From two rows a column down, it is this fit that has to prove itself.
        caution = 1 - 2 * (n_columns + sample.centred) / n_rows
        if not error_ratio(errors, rival.errors, sample, y, caution) > WIDE_RATIO:
            return None
    return (
        f"{n_rows} distinct samples are too few to fit {n_columns} features without a "
        f"penalty: a {rival.name} predicts samples that are left out as well or better. "
        f"Use {'RobustRidge' if rival.name == 'ridge' else 'RobustBestSubset'}."
    )


def few_columns_matter(sample: Sample, y: Floats) -> str | None:
    """A warning if the best ridge is beaten by the best lasso."""
    n_rows = len(sample.rows)
    if n_rows >= AMPLE_RIDGE_ROWS * sample.X.shape[1] or not are_available(sample):
        return None
    with np.errstate(all="ignore"):
        rivals = fit_baselines(sample, y, screen(sample, y).kept)
        if len(rivals) < 2:
            return None
        ratio = error_ratio(rivals[0].errors, rivals[1].errors, sample, y, caution=0.5)
    if not ratio > WIDE_RATIO:
        return None
    return (
        "A few of the features explain y, and a ridge spreads the fit over all of them: on "
        f"samples that are left out, it has about {ratio:.1f} times the error of a lasso. "
        "Use RobustBestSubset or RobustBestSubsetCV."
    )


def many_columns_matter(sample: Sample, y: Floats, fit: Result) -> str | None:
    """A warning if a quick search, which chose its size by itself, has given up early."""
    # With rows to spare, the solver itself has been held against the full fit.
    if 2 * sample.X.shape[1] < len(sample.rows) or not are_available(sample):
        return None
    with np.errstate(all="ignore"):
        residuals, values = residuals_of(sample, y, fit), y[sample.rows]
        if np.abs(residuals).max() <= 100 * sample.precision * np.abs(values).max():
            return None  # an exact fit
        left = tau_scale(residuals, sample.frequency, values)
        if not left > WELL_EXPLAINED * target_spread(sample, y, robust=True):
            return None
        rival, errors = best_rival(sample, y, fit)
        ratio = 1 if rival is None else error_ratio(errors, rival.errors, sample, y)
    if rival is None or not ratio > WIDE_RATIO:
        return None
    if fit.weights is None and not rival.kept.all():
        return (
            f"y has outliers, and on the other samples this fit has about {ratio:.1f} times "
            f'the error of a {rival.name} without them. Use loss="cauchy".'
        )
    return (
        f"No small set of features explains y well: on samples that are left out, this fit "
        f"has about {ratio:.1f} times the error of a {rival.name}. Use RobustRidge or "
        "RobustElasticNetCV."
    )


def lone_outlier(sample: Sample, y: Floats, fit: Result) -> str | None:
    """A warning if the fit's few far outliers include a row on which a column rests.

    Nothing in the data then tells a wrong y from that column's effect.
    """
    if fit.outliers is None or not fit.outliers.any() or is_operator(sample.X):
        return None
    # Sound rows are flagged too, but fewer than one in a hundred.
    if fit.outliers.sum() > MAX_LONE + len(sample.rows) / 100:
        return None
    with np.errstate(all="ignore"):
        sizes = np.abs(residuals_of(sample, y, fit))
        # As an effect, each would outweigh the errors of all the sound rows together.
        sound = np.hypot.reduce(sizes[~fit.outliers[0]], initial=0)
        far = np.flatnonzero(fit.outliers[0] & (sizes > sound))
        if not 0 < len(far) <= min(MAX_LONE, len(sizes) // 4):
            return None
        design, entries = make_design(sample, "columns"), sample.X[sample.rows[far]]
        entries = entries.toarray() if issparse(entries) else entries
        shares = ((entries - design.shift) * design.inverse_norm) ** 2
    rests = shares.max(axis=1) * sample.frequency[far] > LONE_SHARE
    # Among more columns than rows, some rest on one of several outliers by chance.
    if not (rests.all() if sample.X.shape[1] > len(sizes) else rests.any()):
        return None
    row, column = sample.rows[far[rests][0]], np.argmax(shares[rests][0])
    return (
        f"Sample {row} was taken for an outlier, but it is also the only one in which "
        f"feature {column} is far from its usual value. If its y is right, the fit misses "
        'a large effect: use IterativeCauchyThresholdingCV(loss="squared_error").'
    )


def separate_group(sample: Sample, fit: Result) -> str | None:
    """A warning if the outliers are so many, and so far out in X, that they may well be
    another kind of row and no mistakes."""
    if fit.outliers is None or fit.statistics["is_constant"][0]:
        return None
    flagged, weights = fit.outliers[0], sample.frequency
    share = np.average(flagged, weights=weights)
    if share <= GROUP_SHARE or len(weights) < MIN_GROUP_ROWS:
        return None
    with np.errstate(all="ignore"):
        central = central_rows(distances_in_x(sample), weights)
    if np.average(central[flagged], weights=weights[flagged]) > 1 / 2:
        return None
    return (
        f"{share:.0%} of the samples were left out as outliers, and they also differ from "
        "the others in X. If they are sound, predictions for their like will be poor: "
        'transform y, or use loss="squared_error".'
    )


def explains_a_tie(outcome: Outcome, y: Floats, constant: Result) -> bool:
    """Whether the fit that a search chose clearly beats the tied value, and also the first
    fit of its paths, which is empty."""
    errors, tested = outcome.errors, outcome.tested
    with np.errstate(all="ignore"):
        return all(
            error_ratio(simple, errors[outcome.place], tested, y) > CLEAR_RATIO
            for simple in (errors[0, 0], residuals_of(tested, y, constant))
        )


def error_ratio(
    errors: Floats,
    rival: Floats,
    sample: Sample,
    y: Floats,
    caution: float = 1,
    counts: Mask | None = None,
) -> float:
    """The root mean square of the errors over the rival's, less ``caution`` standard errors.

    Unless ``counts`` marks the rows to use, those that are gross under both fits are left out.
    """
    values, weights = y[sample.rows], sample.frequency
    if counts is None:
        # The closer fit says what is gross, unless it is so close that all else would be.
        low, high = sorted(tau_scale(e, weights, values) for e in (errors, rival))
        counts = np.minimum(np.abs(errors), np.abs(rival)) <= max(GROSS * low, high)
    if not counts.any():
        return 1.0
    largest = max(np.abs(errors[counts]).max(), np.abs(rival[counts]).max())
    # Errors at the level of rounding make a tie.
    rounding = 1e3 * sample.precision * np.abs(values[counts]).max()
    if largest <= rounding:
        return 1.0
    weights = weights[counts] / weights[counts].sum()
    ours, theirs = (
        np.hypot(e[counts] / largest, rounding / largest) ** 2 for e in (errors, rival)
    )
    # The delta method for the logarithm of a ratio of means
    influence = ours / (weights @ ours) - theirs / (weights @ theirs)
    standard_error = np.sqrt(weights**2 @ influence**2)
    return float(
        np.sqrt(
            (weights @ ours) / (weights @ theirs) / np.exp(caution * standard_error)
        )
    )
