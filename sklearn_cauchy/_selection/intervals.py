"""Prediction intervals, from the errors that a fit's sound rows have when they are left out.

The error of a new row x with the prediction f is taken to be

    q * line(f) * columns(x) * sqrt(1 + h(x)),

where q has the quantiles that the fit's own rows give it. ``calibration.pyx`` finds those and
the line, and ``spread.py`` the other two factors.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._core.result import Result
from .._design.products import is_operator, times
from .._design.sample import Sample
from .._objective import calibration as places
from .._objective.calibration import BIN_KNEE, LEAST_SPREAD, N_BINS
from .._typing import Floats, Indices, Mask

# More rows than this add to the time of a fit, and hardly to its quantiles.
MAX_ROWS = 10_000
# Picking the columns in use out of X pays if they are fewer than one in this many.
FEW_COLUMNS = 16
# Outliers are common from this share of the rows on.
COMMON = 0.15
# A row of this weight counts in the quantiles, and not in the leverages.
TOKEN_WEIGHT = 1e-9
BINS = slice(places.FIRST_BIN, places.FIRST_BIN + N_BINS)
# The places of the values that are predictions
PREDICTIONS = [places.CENTRE, BINS.stop, BINS.stop + 1]


class LeftOutErrors(NamedTuple):
    """Of some fits, in rows, on some ``rows`` of X. Under whitening, the predictions and errors
    carry its ``gains``. ``absorbed`` is each fit's degrees of freedom a row, and
    ``are_held_out`` says that its errors are those of folds."""

    predictions: Floats
    errors: Floats
    frequency: Floats
    weights: Floats | None
    outliers: Mask | None
    gains: Floats | None
    rows: Indices
    absorbed: Floats
    are_held_out: Mask

    def calibrations(self) -> Floats:
        """One for each fit, from which ``bounds`` reads its intervals."""
        outliers = None if self.outliers is None else self.outliers.view(np.uint8)
        return places.calibrate(*self[:4], outliers, self.gains)

    def each(self) -> list[LeftOutErrors]:
        names = ["predictions", "errors", "absorbed", "are_held_out"]
        names += ["weights", "outliers"] * (self.weights is not None)
        return [
            self._replace(**{name: getattr(self, name)[i, None] for name in names})
            for i in range(len(self.errors))
        ]


class DeferredErrors(NamedTuple):
    """The arguments of ``errors_of``, which a batch on a small X keeps in place of its
    answer."""

    sample: Sample
    targets: Floats
    fits: Result
    freedom: Floats

    @classmethod
    def of(
        cls, sample: Sample, targets: Floats, fits: Result, freedom: Floats
    ) -> DeferredErrors:
        weights = None if fits.weights is None else fits.weights.astype(np.float32)
        statistics = {"intercept": fits.statistics["intercept"].copy()}
        bare = fits._replace(weights=weights, statistics=statistics, extras=())
        return cls(sample._replace(X=None), targets.copy(), bare, freedom)

    def calibrations(self, X: Floats) -> Floats:
        return errors_of(self.sample._replace(X=X), *self[1:]).calibrations()


def errors_of(
    sample: Sample, targets: Floats, fits: Result, freedom: Floats
) -> LeftOutErrors:
    X, n, used = sample.X, len(sample.rows), fits.coefs.columns
    coef = fits.coefs.dense(X.shape[1])
    some: Any = slice(None)
    if n > MAX_ROWS:
        some = np.sort(np.random.default_rng(0).choice(n, MAX_ROWS, replace=False))
    rows = some if sample.position is None and n == X.shape[0] else sample.rows[some]
    if issparse(X) or is_operator(X):
        products = times(X, coef)[rows].T
    elif FEW_COLUMNS * len(used) < X.shape[1]:
        used = np.unique(used) if len(coef) > 1 else used
        products = coef[:, used] @ X[:, used][rows].T
    else:
        products = coef.astype(X.dtype, copy=False) @ X[rows].T
    predictions = products + fits.statistics["intercept"][:, None]
    weights = (
        None
        if fits.weights is None
        else fits.weights[:, some].astype(float, copy=False)
    )
    left_out = None if fits.left_out is None else fits.left_out[:, rows]
    freedom = np.add(freedom, sample.centred, dtype=float)
    values = targets[:, rows].astype(float, copy=False)
    are_held_out = np.zeros(len(coef), bool)
    if left_out is not None:
        are_held_out |= np.isfinite(left_out).any(axis=1)
    share = min(MAX_ROWS / n, 1)
    errors = places.left_out_errors(
        predictions, values, freedom, share, weights, left_out
    )
    if weights is not None and left_out is not None:
        # A flexible fit drops sound rows too. If one was held out, its own error decides.
        weights = np.where(
            np.isfinite(left_out) & (weights == 0), TOKEN_WEIGHT, weights
        )
    outliers = None if fits.outliers is None else fits.outliers[:, some]
    if weights is not None and outliers is not None:
        weights, outliers = _with_plausible_rows(
            values, sample.frequency[some], weights, outliers
        )
    return LeftOutErrors(
        predictions,
        errors,
        sample.frequency[some],
        weights,
        outliers,
        None if sample.gains is None else sample.gains[rows],
        sample.rows[some],
        freedom / n,
        are_held_out,
    )


def _with_plausible_rows(
    values: Floats, frequency: Floats, weights: Floats, outliers: Mask
) -> tuple[Floats, Mask]:
    """Where outliers are common, those whose y lies among that of the sound rows are part of
    what a new row brings, as when the fit is exact for some levels of a factor only."""
    are_common = outliers @ frequency > COMMON * frequency.sum()
    if not are_common.any():
        return weights, outliers
    lowest = values.min(axis=1, where=~outliers, initial=np.inf, keepdims=True)
    highest = values.max(axis=1, where=~outliers, initial=-np.inf, keepdims=True)
    counts = are_common[:, None] & (lowest <= values) & (values <= highest)
    return np.maximum(weights, TOKEN_WEIGHT * counts), outliers & ~counts


def fewest_rows(alpha: float) -> int:
    """A new error exceeds all of so many with the chance alpha."""
    return math.ceil(1 / alpha - 1 - 1e-9)


def line(calibration: Floats, predictions: Floats) -> Floats:
    """The usual size of an error. It does not fall below what the fit's own rows have shown."""
    growth, *ends = (
        1 + calibration[places.SLOPE] * (values - calibration[places.CENTRE])
        for values in (predictions, *calibration[BINS.stop :])
    )
    least = max(min(ends, default=0), LEAST_SPREAD)
    return np.asarray(calibration[places.LEVEL] * np.maximum(growth, least))


def bounds(
    calibration: Floats,
    limits: Floats | None,
    predictions: Floats,
    factors: Any,
    alpha: float,
) -> Floats:
    """The lower and the upper bound for each of one target's predictions, in two columns.
    ``limits`` are y's floor and ceiling, and ``factors`` widen the intervals."""
    count, ends = (
        calibration[places.COUNT],
        calibration[[places.LOWEST, places.HIGHEST]],
    )
    # The share beyond each bound, so that the k-th of n errors stands for k / (n + 1)
    beyond = (alpha / 2 * (count + 1) - 0.5) / count
    if alpha * (count + 1) < 2:  # too few rows to tell the two sides apart
        quotients = np.abs(ends).max() * np.array([-1, 1])
    else:
        shares = np.append(0, np.cumsum(calibration[BINS]))
        even = np.linspace(-1, 1, N_BINS + 1)
        edges = (BIN_KNEE * even / (1 - np.abs(even)).clip(min=1e-300)).clip(*ends)
        quotients = np.interp([beyond, 1 - beyond], shares / shares[-1], edges)
    margins = (line(calibration, predictions) * factors)[:, None] * quotients
    if limits is None:
        return predictions[:, None] + margins
    # A limit that the fit's own predictions never passed may only be where the rows ended.
    overshoots = (calibration[BINS.stop :] - limits) * [-1, 1]
    firm = np.where(
        overshoots > calibration[places.LEVEL] / 10, limits, [-np.inf, np.inf]
    )
    centres = predictions.clip(*firm)[:, None]
    applies = (limits - centres) * [1, -1] <= 0
    ends = np.where(applies, limits, [-np.inf, np.inf])
    return np.asarray((centres + margins).clip(ends[:, :1], ends[:, 1:]))
