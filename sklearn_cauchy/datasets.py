"""Synthetic sparse recovery problems."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._estimator import validation as check
from ._typing import Floats
from .metrics import geometric_snr

__all__ = ["make_sparse_recovery"]


def make_sparse_recovery(
    n_samples: int = 64,
    n_features: int = 1024,
    n_nonzero_coefs: int = 4,
    *,
    n_targets: int | None = None,
    matrix: str = "gaussian",
    unit_columns: bool = False,
    coefs: str = "sign",
    amplitude: float = 1.0,
    noise: str | None = "gaussian",
    noise_scale: float = 0.2,
    contamination: float = 0.1,
    outlier_factor: float = 10.0,
    alpha: float = 1.5,
    gsnr_db: float | None = None,
    complex_valued: bool = False,
    random_state: Any = None,
) -> tuple[Floats, Floats, Floats]:
    """Draw a random matrix, a sparse signal and its noisy measurements.

    Parameters
    ----------
    n_samples : int, default=64
        Number of measurements.
    n_features : int, default=1024
        Length of the signal.
    n_nonzero_coefs : int, default=4
        Non-zeros of the signal, at random places.
    n_targets : int, default=None
        Number of signals on the one matrix. ``None`` gives one, and a 1-D ``y``.
    matrix : {"gaussian", "cauchy"}, default="gaussian"
        The standard distribution of the entries of X.
    unit_columns : bool, default=False
        Whether to scale each column of X to unit norm.
    coefs : {"sign", "constant", "uniform", "gaussian"}, default="sign"
        The non-zeros, in units of ``amplitude``: 1 with a random sign, 1, uniform in
        (-1, 1), or standard normal.
    amplitude : float, default=1.0
        Size of the non-zeros.
    noise : {"gaussian", "contaminated", "cauchy", "stable"} or None, default="gaussian"
        ``"contaminated"`` is Gaussian noise of which a random share is larger, and
        ``"stable"`` is symmetric alpha-stable.
    noise_scale : float, default=0.2
        The standard deviation of Gaussian noise, or the scale of the others. Stable
        noise has the characteristic function ``exp(-abs(noise_scale * t)**alpha)``.
    contamination : float, default=0.1
        The chance that a contaminated measurement is an outlier.
    outlier_factor : float, default=10.0
        How many times larger the noise of those outliers is.
    alpha : float, default=1.5
        The stable noise's exponent, from heavy tails near 0 over Cauchy at 1 to
        Gaussian at 2.
    gsnr_db : float, default=None
        If given, each target's noise is scaled to this geometric signal-to-noise ratio
        in decibels, in place of ``noise_scale``.
    complex_valued : bool, default=False
        Whether X, the signal and the noise are complex. Each then has a uniform phase, but
        for ``coefs="constant"``. Gaussian ones keep their mean square, and the other noises
        are circular, with the given law in each part once that is scaled by ``sqrt(2)``.
    random_state : int, RandomState or None, default=None
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The matrix.
    y : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The measurements.
    coef : ndarray of shape (n_features,) or (n_targets, n_features)
        The signals, laid out like ``coef_``.

    See Also
    --------
    sklearn_cauchy.metrics.exact_support_recovery : Scores a fit against the true signal.

    Examples
    --------
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(noise="cauchy", random_state=0)
    >>> X.shape, y.shape, int((coef != 0).sum())
    ((64, 1024), (64,), 4)
    """
    check.check_integer("n_samples", n_samples, 1)
    check.check_integer("n_features", n_features, 1)
    check.check_integer("n_nonzero_coefs", n_nonzero_coefs, 1)
    check.check_integer("n_targets", n_targets, 1, also=[None])
    check.check_option("matrix", matrix, ["gaussian", "cauchy"])
    check.check_option("coefs", coefs, ["sign", "constant", "uniform", "gaussian"])
    if noise is not None:
        check.check_option(
            "noise", noise, ["gaussian", "contaminated", "cauchy", "stable"]
        )
    check.check_flag("complex_valued", complex_valued)
    check.check_real("amplitude", amplitude, allow_low=False)
    check.check_real("noise_scale", noise_scale)
    check.check_real("contamination", contamination, 0, 1)
    check.check_real("outlier_factor", outlier_factor)
    check.check_real("alpha", alpha, 0.1, 2)
    check.check_real("gsnr_db", gsnr_db, -1000, 1000, also=[None])
    if n_nonzero_coefs > n_features:
        raise ValueError(
            f"n_nonzero_coefs={n_nonzero_coefs} exceeds n_features={n_features}."
        )
    if noise is None and gsnr_db is not None:
        raise ValueError("gsnr_db needs some noise, but noise is None.")

    rng = check_random_state(random_state)
    draw = rng.standard_normal if matrix == "gaussian" else rng.standard_cauchy
    if complex_valued:
        X = _draw_circular(matrix, (n_samples, n_features), alpha, rng)
    else:
        X = draw((n_samples, n_features))
    if unit_columns:
        X /= np.linalg.norm(X, axis=0)
    coef = np.zeros((n_targets or 1, n_features), X.dtype)
    for signal in coef:
        support = rng.choice(n_features, n_nonzero_coefs, replace=False)
        signal[support] = amplitude * _draw_coefs(coefs, n_nonzero_coefs, rng)
        if complex_valued and coefs == "gaussian":
            signal[support] = amplitude * _draw_circular(
                coefs, support.shape, alpha, rng
            )
        elif complex_valued and coefs != "constant":
            signal[support] *= np.exp(2j * np.pi * rng.uniform(size=n_nonzero_coefs))
    y = X @ coef.T

    if noise is not None:
        errors = (_draw_circular if complex_valued else _draw_noise)(
            noise, y.shape, alpha, rng
        )
        if noise == "contaminated":
            errors[rng.uniform(size=y.shape) < contamination] *= outlier_factor
        if gsnr_db is None:
            y += noise_scale * errors
        else:
            drawn = [geometric_snr(*pair) for pair in zip(y.T, errors.T, strict=True)]
            y += np.sqrt(np.array(drawn) / 10 ** (gsnr_db / 10)) * errors
    return (X, y[:, 0], coef[0]) if n_targets is None else (X, y, coef)


def _draw_coefs(kind: str, size: int, rng: np.random.RandomState) -> Floats:
    if kind == "sign":
        return rng.choice([-1.0, 1.0], size)
    if kind == "uniform":
        return rng.uniform(-1, 1, size)
    return np.ones(size) if kind == "constant" else rng.standard_normal(size)


def _draw_noise(
    kind: str, shape: tuple[int, ...], alpha: float, rng: np.random.RandomState
) -> Floats:
    if kind == "cauchy":
        return rng.standard_cauchy(shape)
    if kind != "stable":
        return rng.standard_normal(shape)
    # Chambers, Mallows and Stuck's construction
    angle = rng.uniform(-np.pi / 2, np.pi / 2, shape)
    ratio = np.cos((1 - alpha) * angle) / rng.standard_exponential(shape)
    return (
        np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha) * ratio ** (1 / alpha - 1)
    )


def _draw_circular(
    kind: str, shape: tuple[int, ...], alpha: float, rng: np.random.RandomState
) -> Any:
    """A complex Gaussian, whose variance is itself random for the heavy-tailed kinds."""
    gaussian = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5
    if kind not in ("cauchy", "stable"):
        return gaussian
    # Kanter's construction of a positive stable variable, of half the exponent
    half, angle = 0.5 if kind == "cauchy" else alpha / 2, rng.uniform(0, np.pi, shape)
    ratio = np.sin((1 - half) * angle) / rng.standard_exponential(shape)
    positive = (
        np.sin(half * angle) / np.sin(angle) ** (1 / half) * ratio ** (1 / half - 1)
    )
    return gaussian * np.sqrt(2 * positive)
