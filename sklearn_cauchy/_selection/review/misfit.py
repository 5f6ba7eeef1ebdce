"""Tells when a fit has converged and is still poor, because the data do not suit it.

The evidence is the error on rows that are left out, beside that of the baselines.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import issparse

from ..._core.growth import affords_full_fit
from ..._core.result import Result
from ..._core.settings import FitSettings
from ..._design.products import is_operator
from ..._design.sample import Sample, make_design
from ..._objective.outliers import GROSS, are_many
from ..._parallel.batch import Plan
from ..cross_validation import N_FOLDS
from ..left_out import residuals_of
from ..rows.far_rows import are_central, have_far_entries
from ..rows.order import block_length
from ..rows.rows import Rows
from ..rows.screen import fit_pilot
from .baselines import are_available, fit_baselines, has_rows_to_spare
from .comparison import error_ratio, explains_well, is_far_worse, rival_ratio

# With more rows a column than this, no penalty can take much off the error. With
# more than the second, a ridge is within a quarter of the best possible error.
AMPLE_ROWS, AMPLE_RIDGE_ROWS = 6, 3
# A column rests on one row if that has this share of its sum of squares.
LONE_SHARE = 0.7
# With more far outliers than this, a column that rests on one has met it by chance.
MAX_LONE = 6
# Predictions that miss this share of y's total are no use for totals.
LOST_TOTAL = 0.15
# Far rows beyond this share of all may well be a population of their own.
LARGE_GROUP = 1 / 8


def too_few_rows(rows: Rows, fit: Result) -> str | None:
    """A warning if an unpenalised fit on all the columns is beaten."""
    sample = rows.sample
    n_rows, n_columns = len(sample.rows), len(fit.coefs.values)
    if n_rows >= AMPLE_ROWS * (n_columns + 1):
        return None
    # From two rows a column down, it is this fit that has to prove itself.
    n_std_errors = 1 - 2 * (n_columns + sample.centred) / n_rows
    ratio, rival = rival_ratio(rows, fit, n_std_errors)
    if not is_far_worse(ratio):
        return None
    return (
        f"{n_rows // sample.n_parts} distinct samples are too few to fit "
        f"{(n_columns - sample.n_intercept_columns) // sample.n_parts} features without a "
        f"penalty: a {rival} predicts samples that are left out as well or better. "
        f"Use {'RobustRidge' if rival == 'ridge' else 'RobustBestSubset'}."
    )


def few_columns_matter(rows: Rows, fit: Result) -> str | None:
    """A warning if the best ridge is beaten by the best lasso."""
    sample, y = rows.sample, rows.y
    n_rows, n_columns = len(sample.rows), sample.X.shape[1]
    if n_rows >= AMPLE_RIDGE_ROWS * n_columns or not has_rows_to_spare(sample):
        return None
    if block_length(sample, y, N_FOLDS) > 1:
        return None  # neighbours would flatter the lasso
    if are_available(sample):
        rivals = fit_baselines(sample, y, rows.screen.kept)
        if len(rivals) < 2:
            return None
        ratio = error_ratio(
            rivals[0].errors, rivals[1].errors, sample, y, n_std_errors=0.5
        )
    else:
        ratio = 1 / rival_ratio(rows, fit_pilot(sample, y), n_std_errors=-0.5)[0]
    if not is_far_worse(ratio):
        return None
    return (
        "A few of the features explain y, and a ridge spreads the fit over all of them: on "
        f"samples that are left out, it has about {ratio:.1f} times the error of a lasso. "
        "Use RobustBestSubset or RobustBestSubsetCV."
    )


def many_columns_matter(
    rows: Rows, fit: Result, *, of_groups: bool = False
) -> str | None:
    """A warning if a quick search, which chose its size by itself, has given up early."""
    sample, y = rows.sample, rows.y
    n_rows, n_columns = len(sample.rows), sample.X.shape[1]
    # With rows to spare, a search of single columns has been held against the full fit.
    is_held = 2 * n_columns < n_rows and affords_full_fit(n_rows, n_columns)
    if (is_held and not of_groups) or not has_rows_to_spare(sample):
        return None
    residuals = residuals_of(sample, y, fit)
    if np.abs(residuals).max() <= 100 * sample.rounding(y[sample.rows]):
        return None
    # A large support leaves small residuals, whatever it explains.
    free_share = max(1 - len(fit.coefs.values) / n_rows, 1e-9)
    may_be_recovery = (not of_groups or n_columns > n_rows) and free_share > 2 / 3
    if may_be_recovery and explains_well(sample, y, residuals / free_share):
        return None
    ratio, rival = rival_ratio(rows, fit)
    if not is_far_worse(ratio):
        return None
    if fit.weights is None and not rows.screen.kept.all():
        return (
            f"y has outliers, and on the other samples this fit has about {ratio:.1f} times "
            f'the error of a {rival} without them. Use loss="auto".'
        )
    return (
        f"No small set of features explains y well: on samples that are left out, this fit "
        f"has about {ratio:.1f} times the error of a {rival}. Use RobustRidge or "
        "RobustElasticNetCV."
    )


def far_group(rows: Rows, fit: Result) -> str | None:
    """A warning if the screen has dropped a group that is far out in X. Nothing in the data
    tells wrong rows from a second population, of which the coefficients then say nothing."""
    sample = rows.sample
    if not rows.is_screened or rows.screen.kept.all():
        return None
    is_far = ~are_central(sample)
    share = np.average(is_far & ~rows.screen.kept, weights=sample.frequency)
    if share <= LARGE_GROUP or large_loss(rows, fit):
        return None
    return (
        f"{share:.0%} of the samples were left out as outliers, and lie far out in X. Check "
        "outliers_. If they are sound, the fit does not hold for their like."
    )


def lone_outlier(rows: Rows, fit: Result) -> str | None:
    """A warning if the fit's few far outliers include a row on which a column rests.

    Nothing in the data then tells a wrong y from that column's effect.
    """
    sample, y = rows.sample, rows.y
    if fit.outliers is None or not fit.outliers.any() or is_operator(sample.X):
        return None
    # Sound rows are flagged too, but fewer than one in a hundred.
    if fit.outliers.sum() > sample.n_parts * MAX_LONE + len(sample.rows) / 100:
        return None
    sizes = sample.part_sizes(residuals_of(sample, y, fit))
    # As an effect, each would outweigh the errors of all the sound rows together.
    sound = np.hypot.reduce(sizes[~fit.outliers[0]], initial=0)
    far = np.flatnonzero(fit.outliers[0] & (sizes > sound))
    if not 0 < len(far) <= min(sample.n_parts * MAX_LONE, len(sizes) // 4):
        return None
    design, entries = make_design(sample, "columns"), sample.X[sample.rows[far]]
    entries = entries.toarray() if issparse(entries) else entries
    shares = sample.part_sizes((entries - design.shift) * design.inverse_norm) ** 2
    shares = sample.n_parts * shares[:, sample.n_intercept_columns :]
    rests = shares.max(axis=1, initial=0) * sample.frequency[far] > LONE_SHARE
    # Among more columns than rows, some rest on one of several outliers by chance.
    if not (rests.all() if sample.X.shape[1] > len(sizes) else rests.any()):
        return None
    row = sample.rows[far[rests][0]] // sample.n_parts
    column = np.argmax(shares[rests][0]) // sample.n_parts
    return (
        f"Sample {row} was taken for an outlier, but it is also the only one in which "
        f"feature {column} is far from its usual value. If its y is right, the fit misses "
        'a large effect: use IterativeCauchyThresholdingCV(loss="squared_error").'
    )


def large_loss(rows: Rows, fit: Result) -> str | None:
    """A warning if the dropped rows are many, or take much of y's total with them."""
    sample, y = rows.sample, rows.y
    if fit.weights is None or fit.weights.all() or fit.statistics["is_constant"][0]:
        return None
    weights, dropped = sample.frequency / sample.frequency.sum(), fit.weights[0] == 0
    values = y[sample.rows].astype(np.float64)
    share, sound, holding = weights @ dropped, values[~dropped], ""
    # Only amounts, which have one sign, have a total. And an exact law has no tail to lose.
    is_amount = sample.n_parts == 1 and ((sound >= 0).all() or (sound <= 0).all())
    if is_amount and len(sound) and fit.statistics["scale"][0] > 1e-5 * np.ptp(sound):
        total, excess = weights @ np.abs(values), residuals_of(sample, y, fit)
        if np.sign(sound.sum()) * (weights * dropped) @ excess > LOST_TOTAL * total:
            held = (weights * dropped) @ np.abs(values) / total
            holding = f", and they hold {held:.0%} of y's total"
    if not (holding or are_many(share + 1e-9)):
        return None
    return (
        f"{share:.{int(share < 0.01)}%} of the samples were left out as outliers{holding}. "
        "Check outliers_. If they are sound, predictions for their like will be poor: "
        'transform y, or use loss="squared_error".'
    )


def bad_leverage(
    refit: Callable[[FitSettings, Sample, int], Plan], rows: Rows, fit: Result
) -> str | None:
    """A warning if rows far out in X have drawn a fit away from the others.
    ``refit`` plans the same fit on other rows."""
    sample, y = rows.sample, rows.y
    if fit.weights is None or not have_far_entries(sample, fit.coefs.columns).any():
        return None
    central = are_central(sample)
    if central.sum() <= 2 * len(fit.coefs.values):
        return None
    inner = refit(rows.fit, sample.restricted_to(central), 1).run(y[None])
    errors = residuals_of(sample, y, inner)
    kept = sample.part_sizes(errors) <= GROSS * inner.statistics["scale"]
    far = ~kept & ~central
    if not far.any():
        return None
    errors /= np.sqrt(1 - central * len(inner.coefs.values) / central.sum())
    ratio = error_ratio(residuals_of(sample, y, fit), errors, sample, y, 0, kept)
    if not is_far_worse(ratio):
        return None
    named = np.unique(sample.rows[far] // sample.n_parts)
    return (
        f"Samples that lie far out in X, such as {', '.join(map(str, named[:5]))}, have drawn "
        f"the fit towards them: on the others it has about {ratio:.1f} times the error of a "
        'fit without them. If they are wrong, use loss="auto".'
    )


def interpolates(rows: Rows, fit: Result) -> str | None:
    """A warning if an unpenalised fit has a coefficient for each row."""
    sample, n_rows = rows.sample, len(rows.kept.rows)
    is_saturated = len(fit.coefs.values) + sample.centred >= n_rows > 2 + sample.centred
    if not is_saturated and (
        sample.X.shape[1] <= n_rows
        or np.count_nonzero(make_design(sample, "columns").inverse_norm) <= n_rows
    ):
        return None
    return (
        f"With {sample.n_features} features and {n_rows // sample.n_parts} distinct samples, "
        "MRegressor fits every sample, outliers too. Use RobustRidge or RobustBestSubset."
    )
