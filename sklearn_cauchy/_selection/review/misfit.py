"""Tells when a fit has converged and is still poor, because the data do not suit it.

The evidence is the error on rows that are left out, beside that of the baselines.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import issparse

from ..._core.result import Result
from ..._design.products import is_operator
from ..._design.sample import Sample, make_design
from ..._objective.outliers import are_many
from ..._typing import Floats
from ..left_out import residuals_of
from ..rows.far_rows import central_rows, distances_in_x
from ..rows.screen import screen
from .baselines import are_available, fit_baselines
from .comparison import best_rival, error_ratio, explains_well, is_far_worse

# With more rows a column than this, no penalty can take much off the error. With
# more than the second, a ridge is within a quarter of the best possible error.
AMPLE_ROWS, AMPLE_RIDGE_ROWS = 6, 3
# A column rests on one row if that has this share of its sum of squares.
LONE_SHARE = 0.7
# With more far outliers than this, a column that rests on one has met it by chance.
MAX_LONE = 6
# Among fewer rows than this, many may be flagged by chance.
MIN_GROUP_ROWS = 50


def too_few_rows(sample: Sample, y: Floats, fit: Result) -> str | None:
    """A warning if an unpenalised fit on all the columns is beaten."""
    n_rows, n_columns = len(sample.rows), len(fit.coefs.values)
    if n_rows >= AMPLE_ROWS * (n_columns + 1):
        return None
    rival, errors = best_rival(sample, y, fit)
    if rival is None:
        return None
    # From two rows a column down, it is this fit that has to prove itself.
    caution = 1 - 2 * (n_columns + sample.centred) / n_rows
    if not is_far_worse(error_ratio(errors, rival.errors, sample, y, caution)):
        return None
    return (
        f"{n_rows // sample.n_parts} distinct samples are too few to fit "
        f"{(n_columns - sample.n_intercept_columns) // sample.n_parts} features without a "
        f"penalty: a {rival.name} predicts samples that are left out as well or better. "
        f"Use {'RobustRidge' if rival.name == 'ridge' else 'RobustBestSubset'}."
    )


def few_columns_matter(sample: Sample, y: Floats) -> str | None:
    """A warning if the best ridge is beaten by the best lasso."""
    n_rows = len(sample.rows)
    if n_rows >= AMPLE_RIDGE_ROWS * sample.X.shape[1] or not are_available(sample):
        return None
    rivals = fit_baselines(sample, y, screen(sample, y).kept)
    if len(rivals) < 2:
        return None
    ratio = error_ratio(rivals[0].errors, rivals[1].errors, sample, y, caution=0.5)
    if not is_far_worse(ratio):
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
    residuals, values = residuals_of(sample, y, fit), y[sample.rows]
    if np.abs(residuals).max() <= 100 * sample.precision * np.abs(values).max():
        return None  # an exact fit
    if explains_well(sample, y, residuals):
        return None
    rival, errors = best_rival(sample, y, fit)
    ratio = 1 if rival is None else error_ratio(errors, rival.errors, sample, y)
    if rival is None or not is_far_worse(ratio):
        return None
    if fit.weights is None and not screen(sample, y).kept.all():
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


def separate_group(sample: Sample, fit: Result) -> str | None:
    """A warning if the outliers are so many, and so far out in X, that they may well be
    another kind of row and no mistakes."""
    if fit.outliers is None or fit.statistics["is_constant"][0]:
        return None
    flagged, weights = fit.outliers[0], sample.frequency
    share = np.average(flagged, weights=weights)
    if not are_many(share) or len(weights) < MIN_GROUP_ROWS:
        return None
    central = central_rows(distances_in_x(sample), weights)
    if np.average(central[flagged], weights=weights[flagged]) > 1 / 2:
        return None
    return (
        f"{share:.0%} of the samples were left out as outliers, and they also differ from "
        "the others in X. If they are sound, predictions for their like will be poor: "
        'transform y, or use loss="squared_error".'
    )
