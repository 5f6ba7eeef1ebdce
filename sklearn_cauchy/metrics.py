"""Measures of recovery, and scores that outliers cannot take over."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import make_scorer
from sklearn.utils import check_array

from ._estimator import validation as check
from ._estimator.docs import with_shared_entries
from ._objective.scale import weighted_median
from ._objective.tau_scale import circular_tau_scale, tau_scale
from ._typing import Floats
from ._warnings import warn

__all__ = [
    "exact_support_recovery",
    "geometric_snr",
    "robust_r2_score",
    "robust_rmse",
    "robust_scorer",
]


def exact_support_recovery(coef_true: ArrayLike, coef_pred: ArrayLike) -> float:
    """The share of signals whose non-zeros were found, all of them and no others.

    Parameters
    ----------
    coef_true, coef_pred : array-like of shape (n_features,) or (n_targets, n_features)
        The true and the estimated coefficients.

    Returns
    -------
    share : float
        From 0 to 1; for a single signal, 0 or 1.

    See Also
    --------
    sklearn_cauchy.datasets.make_sparse_recovery : Problems whose true coefficients are known.

    Examples
    --------
    >>> from sklearn_cauchy.metrics import exact_support_recovery
    >>> exact_support_recovery([[1, 0, 2], [0, 3, 0]], [[0.9, 0, 2], [0.1, 3, 0]])
    0.5
    """
    true, found = _pair(coef_true, coef_pred, "coef_true", "coef_pred")
    return float(((true != 0) == (found != 0)).all(axis=-1).mean())


def robust_rmse(
    y_true: ArrayLike, y_pred: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float:
    """A root mean squared error in which each outlier counts a bounded amount.

    This is the tau-scale: the root of the mean biweight loss at the errors' MAD. For
    Gaussian errors it estimates their standard deviation. It stays bounded while fewer
    than half of the errors are wild. If many values of ``y_true`` are tied, the MAD is at
    least that of the other rows, so that predicting the tie alone does not score well.
    For circular complex errors it estimates their root mean square modulus.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,) or (n_samples, n_targets)
        The observed and the predicted values.
    sample_weight : array-like of shape (n_samples,), default=None
        How many times each row counts.

    Returns
    -------
    error : float
        In the units of y, averaged over the targets.

    See Also
    --------
    robust_r2_score : The same error as a score, for searches.

    References
    ----------
    Yohai and Zamar, Journal of the American Statistical Association 83, 406-413, 1988.

    Examples
    --------
    >>> from sklearn_cauchy.metrics import robust_rmse
    >>> round(robust_rmse([1, 2, 3, 4, 1e9], [1.1, 1.9, 3.1, 3.9, 5]), 2)
    0.21
    """
    true, predicted, weights = _targets(y_true, y_pred, sample_weight)
    pairs = zip(true - predicted, true, strict=True)
    return float(np.mean([_size(error, weights, y) for error, y in pairs]))


def robust_r2_score(
    y_true: ArrayLike, y_pred: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float:
    """R^2 with :func:`robust_rmse` for the errors and the median as the baseline.

    On a fold with outliers, the ordinary R^2 measures little but them, and a search
    picks the wrong model. Pass ``scoring=robust_scorer`` to use this score instead.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,) or (n_samples, n_targets)
        The observed and the predicted values.
    sample_weight : array-like of shape (n_samples,), default=None
        How many times each row counts.

    Returns
    -------
    score : float
        At most 1, and 0 for predicting the median; averaged over the targets. If all
        of ``y_true`` is one value, it is 1 for a zero error and else 0. For a single
        sample it is NaN, with a warning.

    See Also
    --------
    robust_rmse : The error in the units of y.

    Examples
    --------
    >>> from sklearn_cauchy.metrics import robust_r2_score
    >>> round(robust_r2_score([1, 2, 3, 4, 1e9], [1.1, 1.9, 3.1, 3.9, 5]), 2)
    0.99
    """
    true, predicted, weights = _targets(y_true, y_pred, sample_weight)
    if len(weights) == 1 and weights[0] < 2:
        warn(
            UndefinedMetricWarning(
                "robust_r2_score is not defined for a single sample, as in leave-one-out "
                'folds. Use larger folds, or scoring="neg_mean_absolute_error".'
            )
        )
        return float("nan")
    scores = []
    for observed, error in zip(true, true - predicted, strict=True):
        centre: complex = weighted_median(observed.real.copy(), weights)
        if check.is_complex(observed):
            centre += 1j * weighted_median(observed.imag.copy(), weights)
        left, spread = (_size(e, weights, observed) for e in (error, observed - centre))
        scores.append(
            1 - min(left / spread, 1e150) ** 2 if spread else float(left == 0)
        )
    return float(np.mean(scores))


robust_scorer = make_scorer(robust_r2_score)
""":func:`robust_r2_score` as the ``scoring`` argument of ``GridSearchCV`` takes it."""


@with_shared_entries()
def geometric_snr(signal: ArrayLike, noise: ArrayLike, *, db: bool = False) -> float:
    """The geometric signal-to-noise ratio, which exists when variances do not.

    With the geometric power ``S0(x) = exp(mean(log(abs(x))))`` it is
    ``(S0(signal) / S0(noise))**2 / (2 * exp(euler_gamma))``.

    Parameters
    ----------
    signal, noise : array-like of one shape
        The clean measurements and what was added to them. Exact zeros are left out,
        since a single one would make a geometric mean zero.
    db : bool, default=False
        Whether to return decibels in place of the ratio.

    Returns
    -------
    ratio : float
        Infinite if there is no noise.

    See Also
    --------
    sklearn_cauchy.datasets.make_sparse_recovery : Draws noise at a given ratio, ``gsnr_db``.

    References
    ----------
    %(myriad_paper)s

    Examples
    --------
    >>> from sklearn_cauchy.metrics import geometric_snr
    >>> round(geometric_snr([10, -1000], [1, -1], db=True), 1)
    34.5
    """
    powers = [
        np.log(np.abs(x[x != 0])).mean() if x.any() else -np.inf
        for x in _pair(signal, noise, "signal", "noise")
    ]
    if max(powers) == -np.inf:
        raise ValueError("signal and noise are both zero, so they have no ratio.")
    log_ratio = 2 * (powers[0] - powers[1]) - np.log(2) - np.euler_gamma
    return float(10 * log_ratio / np.log(10) if db else np.exp(log_ratio))


def _size(errors: Floats, weights: Floats, y: Floats) -> float:
    if check.is_complex(errors):
        return circular_tau_scale(np.abs(errors), weights)
    return tau_scale(errors, weights, y)


def _targets(
    y_true: ArrayLike, y_pred: ArrayLike, sample_weight: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    """One target a row, without the samples of weight zero."""
    true, predicted = (
        _finite(y, name).reshape(np.shape(y)[0], -1)
        for y, name in [(y_true, "y_true"), (y_pred, "y_pred")]
    )
    _pair(true, predicted, "y_true", "y_pred")
    weights = check.check_weights(sample_weight, len(true))
    if weights is None:
        weights = np.ones(len(true))
    kept = weights > 0
    return true[kept].T.copy(), predicted[kept].T.copy(), weights[kept]


def _pair(
    a: ArrayLike, b: ArrayLike, a_name: str, b_name: str
) -> tuple[Floats, Floats]:
    first, second = _finite(a, a_name), _finite(b, b_name)
    if first.shape != second.shape:
        raise ValueError(
            f"{a_name} has the shape {first.shape}, but {b_name} has {second.shape}."
        )
    return first, second


def _finite(values: ArrayLike, name: str) -> Floats:
    if np.iscomplexobj(values):
        array = np.asarray(values)
        return _finite(array.real, name) + 1j * _finite(array.imag, name)
    return check_array(values, ensure_2d=False, dtype=np.float64, input_name=name)
