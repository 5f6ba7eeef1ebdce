"""Prediction intervals, from the errors that a fit's sound rows have when they are left out."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from .._core.result import Result
from .._design.sample import Sample, make_design
from .._objective import calibration as places
from .._objective.calibration import BIN_KNEE, LEAST_SPREAD, N_BINS
from .._typing import Floats, Indices
from .left_out import is_affordable
from .rows.far_rows import QUICK_ROWS

# However much a fit has absorbed, this share of a row's error counts as left in its residual.
LEAST_FREE_SHARE = 1e-6


def left_out_factors(sample: Sample, fits: Result, freedom: Floats | None) -> Floats:
    """What turns each fit's residuals into left-out errors, as in generalised
    cross-validation. ``freedom`` is by default the number of coefficients."""
    if freedom is None:
        freedom = fits.statistics.get("freedom", np.diff(fits.coefs.starts))
    n_rows = (
        len(sample.rows) if fits.weights is None else (fits.weights > 0).sum(axis=1)
    )
    return 1 / np.maximum(1 - (freedom + sample.centred) / n_rows, LEAST_FREE_SHARE)


def searched_freedom(sample: Sample, fits: Result) -> Floats:
    """Of subsets. A column that chance could have brought in, as the best of many, takes more
    than its own variance off the squares."""
    (values, columns, starts), (n, p) = (
        fits.coefs,
        (len(sample.rows), sample.X.shape[1]),
    )
    sizes = np.diff(starts)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    if hasattr(sample.X, "tocsc"):
        used, back = np.unique(columns, return_inverse=True)
        entries = sample.X[sample.rows[:: 1 + n // QUICK_ROWS]][:, used].toarray()[
            :, back
        ]
    else:
        entries = sample.X[sample.rows[:: 1 + n // QUICK_ROWS, None], columns]
    entries = (entries - sample.centred * entries.mean(axis=0)) * values
    gains = n * np.mean((entries / fits.statistics["scale"][owners]) ** 2, axis=0)
    weakness = np.fmin(2 * np.log(n * p**2) / gains, 1) ** 2
    extra = np.bincount(owners, weakness, len(sizes)) * np.log(p / sizes.clip(min=1))
    # That share of the rows, as a factor of its own on the errors
    return n - (n - sizes) / np.sqrt(1 + 2 * extra / n)


def ridge_freedom(sample: Sample, columns: Indices, ridges: Floats) -> float:
    """The trace of the hat matrix of those columns, each with its ridge in the user's units."""
    X = sample.X.tocsc() if hasattr(sample.X, "tocsc") else sample.X
    design, root = (
        make_design(sample._replace(X=X[:, columns]), "columns"),
        np.sqrt(sample.frequency),
    )
    variances = 1 / (ridges / sample.weight_unit * np.square(design.inverse_norm)).clip(
        1e-9, 1e100
    )
    if not is_affordable(design.n, design.p):
        # One random vector gives the trace of so large a matrix closely enough.
        def product(v: Floats) -> Floats:
            return v + root * design.fitted(variances * design.products(root * v))

        probe = np.random.default_rng(0).choice([-1.0, 1.0], design.n)
        solved = cg(
            LinearOperator((design.n,) * 2, product, dtype=float),
            probe,
            atol=1e-3,
            maxiter=30,
        )[0]
        return float(design.n - probe @ solved)
    atoms = design.matrix() * root * np.sqrt(variances)[:, None]
    gram = atoms.T @ atoms if design.p > design.n else atoms @ atoms.T
    factor = lapack.dpotrf(gram + np.eye(len(gram)))[0]
    return float(len(gram) - np.sum(lapack.dtrtri(factor)[0] ** 2))


def fewest_rows(alpha: float) -> int:
    """A new error exceeds all of so many with the chance alpha."""
    return math.ceil(1 / alpha - 1 - 1e-9)


def bounds(calibration: Floats, predictions: Floats, alpha: float) -> Floats:
    """The lower and the upper bound for each of one target's predictions, in two columns."""
    count, ends = (
        calibration[places.COUNT],
        calibration[[places.LOWEST, places.HIGHEST]],
    )
    # The share beyond each bound, so that the k-th of n errors stands for k / (n + 1)
    beyond = (alpha / 2 * (count + 1) - 0.5) / count
    if alpha * (count + 1) < 2:  # too few rows to tell the two sides apart
        quotients = np.abs(ends).max() * np.array([-1, 1])
    else:
        shares = np.append(0, np.cumsum(calibration[places.FIRST_BIN :]))
        even = np.linspace(-1, 1, N_BINS + 1)
        edges = (BIN_KNEE * even / (1 - np.abs(even)).clip(min=1e-300)).clip(*ends)
        quotients = np.interp([beyond, 1 - beyond], shares / shares[-1], edges)
    growth = 1 + calibration[places.SLOPE] * (predictions - calibration[places.CENTRE])
    spread = calibration[places.LEVEL] * np.maximum(growth, LEAST_SPREAD)
    return predictions[:, None] + spread[:, None] * quotients
