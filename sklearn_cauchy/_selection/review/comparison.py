"""Whether a fit is worse than a plain one, by their errors on rows that are left out."""

from __future__ import annotations

import numpy as np

from ..._core.growth import WELL_EXPLAINED
from ..._core.result import Result
from ..._design.sample import Sample
from ..._objective.outliers import GROSS
from ..._objective.tau_scale import target_spread, tau_scale
from ..._typing import Floats, Mask
from ..left_out import residuals_of, selection_optimism
from ..paths.search import Outcome
from ..rows.rows import Rows
from .baselines import (
    Baseline,
    are_available,
    fit_baselines,
    has_rows_to_spare,
    held_out_ridge,
    left_out_errors,
)

# A fit is beaten if it errs this many times as much as another, beyond a standard error.
CLEAR_RATIO = 1.02
# A baseline's errors are approximate and the least of many. So it takes a wider margin to
# call a model the wrong one.
WIDE_RATIO = 1.15


def is_worse(ratio: float) -> bool:
    return ratio > CLEAR_RATIO


def is_far_worse(ratio: float) -> bool:
    return ratio > WIDE_RATIO


def explains_well(sample: Sample, y: Floats, errors: Floats) -> bool:
    values = sample.as_real(y[sample.rows])
    left = tau_scale(sample.as_real(errors), sample.frequency, values)
    return not left > WELL_EXPLAINED * target_spread(sample, y, robust=True)


def rival_ratio(rows: Rows, fit: Result, n_std_errors: float = 1) -> tuple[float, str]:
    """The error_ratio of a weighted least-squares fit to the better baseline, and its name."""
    sample, y = rows.sample, rows.y
    if not has_rows_to_spare(sample):
        return 1.0, "ridge"
    if not are_available(sample):
        kept = (
            np.ones(len(sample.rows), bool)
            if fit.outliers is None
            else ~fit.outliers[0]
        )
        rival_errors, held = held_out_ridge(sample, y, kept)
        k, n = len(fit.coefs.values), len(kept)
        errors = residuals_of(sample, y, fit) / max(1 - k / n, 1e-9) ** 2
        errors *= selection_optimism(k, sample.X.shape[1], n)
        return error_ratio(errors, rival_errors, sample, y, n_std_errors, held), "ridge"
    kept = rows.screen.kept
    errors = fit_errors(sample, y, fit, kept)
    rival = better_baseline(sample, y, kept) if np.isfinite(errors).all() else None
    if rival is None:
        return 1.0, "ridge"
    return error_ratio(errors, rival.errors, sample, y, n_std_errors), rival.name


def fit_errors(sample: Sample, y: Floats, fit: Result, kept: Mask) -> Floats:
    if not fit.statistics["is_constant"][0]:
        return left_out_errors(sample, y, fit)
    # To beat the tied value by a mean alone is not to explain y.
    values = y[sample.rows]
    means = sample.restricted_to(kept)._replace(centred=True).part_means(values[kept])
    return (values.reshape(-1, sample.n_parts) - means).ravel()


def better_baseline(sample: Sample, y: Floats, kept: Mask) -> Baseline | None:
    rivals = fit_baselines(sample, y, kept)
    if not rivals:
        return None
    # The lasso is the sparser, and less exposed to columns that run wild in new rows.
    ridge, lasso = rivals[0], rivals[-1]
    ratio = error_ratio(lasso.errors, ridge.errors, sample, y, n_std_errors=0)
    return ridge if is_worse(ratio) else lasso


def beats_constant(outcome: Outcome, y: Floats, constant: Result) -> bool:
    """Whether the fit that a search chose clearly beats the tied value, and also the first
    fit of its paths, which is empty."""
    tested = outcome.tested
    return all(
        is_worse(error_ratio(simple, outcome.errors, tested, y))
        for simple in (outcome.first_errors, residuals_of(tested, y, constant))
    )


def error_ratio(
    errors: Floats,
    rival: Floats,
    sample: Sample,
    y: Floats,
    n_std_errors: float = 1,
    counts: Mask | None = None,
) -> float:
    """The root mean square of the errors over the rival's, less so many standard errors.

    Unless ``counts`` marks the rows to use, those that are gross under both fits are left out.
    """
    values, errors, rival = map(sample.as_real, (y[sample.rows], errors, rival))
    weights = sample.frequency
    if counts is None:
        # The closer fit says what is gross, unless it is so close that all else would be.
        low, high = sorted(tau_scale(e, weights, values) for e in (errors, rival))
        counts = np.minimum(np.abs(errors), np.abs(rival)) <= max(GROSS * low, high)
    if not counts.any():
        return 1.0
    largest = max(np.abs(errors[counts]).max(), np.abs(rival[counts]).max())
    # Errors at the level of rounding make a tie.
    rounding = 1e3 * sample.rounding(values[counts])
    if largest <= rounding:
        return 1.0
    weights = weights[counts] / weights[counts].sum()
    ours, theirs = (
        np.hypot(e[counts] / largest, rounding / largest) ** 2 for e in (errors, rival)
    )
    # The delta method for the logarithm of a ratio of means
    influence = ours / (weights @ ours) - theirs / (weights @ theirs)
    standard_error = np.sqrt(sample.n_parts * weights**2 @ influence**2)
    return float(
        np.sqrt(
            (weights @ ours)
            / (weights @ theirs)
            / np.exp(n_std_errors * standard_error)
        )
    )
