"""Prediction intervals, from the errors that a fit's sound rows have when they are left out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, cg

from .._core.result import Result
from .._design.sample import Sample, make_design
from .._objective import calibration as places
from .._objective.calibration import BIN_KNEE, LEAST_SPREAD, N_BINS
from .._typing import Floats, Indices
from .left_out import is_affordable
from .rows.far_rows import QUICK_ROWS

# More rows than this add to the time of a fit, and hardly to its quantiles.
MAX_ROWS = 10_000
# Picking the columns in use out of X pays if they are fewer than one in this many.
FEW_COLUMNS = 16


def calibrations(
    sample: Sample, targets: Floats, fits: Result, freedom: Floats
) -> Floats:
    """One for each fit, from which ``bounds`` reads its intervals."""
    coef = fits.coefs.dense(sample.X.shape[1]).astype(sample.X.dtype, copy=False)
    X, n, used = sample.X, len(sample.rows), fits.coefs.columns
    some: Any = slice(None)
    if n > MAX_ROWS:
        some = np.sort(np.random.default_rng(0).choice(n, MAX_ROWS, replace=False))
    rows = some if sample.position is None else sample.rows[some]
    if issparse(X):
        products = (X @ coef.T)[rows].T
    elif FEW_COLUMNS * len(used) < X.shape[1]:
        used = np.unique(used) if len(coef) > 1 else used
        products = coef[:, used] @ X[:, used][rows].T
    else:
        products = coef @ X[rows].T
    return places.calibrate(
        products.astype(float, copy=False),
        fits.statistics["intercept"],
        targets[:, rows].astype(float, copy=False),
        np.add(freedom, sample.centred, dtype=float),
        sample.frequency[some],
        min(MAX_ROWS / n, 1),
        None if fits.weights is None else fits.weights[:, some],
        None if fits.outliers is None else fits.outliers.view(np.uint8)[:, some],
        None if fits.left_out is None else fits.left_out[:, rows],
        None if sample.gains is None else sample.gains[rows],
    )


def support_sizes(sample: Sample, fits: Result) -> Floats:
    """The degrees of freedom of each fit, unless its solver reports them."""
    starts = fits.coefs.starts
    return fits.statistics.get("freedom", 1.0 * (starts[1:] - starts[:-1]))


def subset_degrees_of_freedom(sample: Sample, fits: Result) -> Floats:
    """Of subsets. A column that chance could have brought in, as the best of many, takes more
    than its own variance off the squares."""
    values, columns, starts = fits.coefs
    n, p, sizes = len(sample.rows), sample.X.shape[1], starts[1:] - starts[:-1]
    owners, rows = (
        np.arange(len(sizes)).repeat(sizes),
        sample.rows[:: 1 + n // QUICK_ROWS],
    )
    if issparse(sample.X):
        used, back = np.unique(columns, return_inverse=True)
        entries = sample.X[rows][:, used].toarray()[:, back]
    else:
        entries = sample.X[rows[:, None], columns]
    entries = entries - entries.sum(axis=0) * (sample.centred / len(rows))
    entries *= values / fits.statistics["scale"][owners]
    gains = np.einsum("ij,ij->j", entries, entries) * (n / len(rows))
    weakness = np.fmin(2 * math.log(n * p**2) / gains, 1) ** 2
    extra = np.bincount(owners, weakness, len(sizes)) * np.log(p / np.maximum(sizes, 1))
    # That share of the rows, as a factor of its own on the errors
    return n - (n - sizes) / np.sqrt(1 + 2 / n * extra)


def ridge_degrees_of_freedom(sample: Sample, fits: Result, ridges: Floats) -> Floats:
    """Of fits whose columns have those ridges. In a batch it goes with the size, so it is
    worked out for the least, the median and the largest."""
    sizes = np.diff(fits.coefs.starts)
    known = np.unique(np.sort(sizes)[[0, len(sizes) // 2, -1]])
    traces = []
    for fit in (fits.row(int(np.argmax(sizes == size))) for size in known):
        kept = (
            sample if fit.weights is None else sample.restricted_to(fit.weights[0] > 0)
        )
        columns = fit.coefs.columns
        traces.append(_hat_trace(kept, columns, ridges[columns]) if len(columns) else 0)
    return np.interp(sizes, known, traces)


def _hat_trace(sample: Sample, columns: Indices, ridges: Floats) -> float:
    """Of the hat matrix of those columns, each with its ridge in the user's units."""
    X = sample.X.tocsc() if issparse(sample.X) else sample.X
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
