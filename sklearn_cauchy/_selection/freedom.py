"""The degrees of freedom of fits: how many rows' worth of noise they have absorbed."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, cg

from .._core.result import Result
from .._design.sample import Sample, make_design
from .._typing import Floats, Indices
from .left_out import is_affordable


def support_sizes(sample: Sample, fits: Result) -> Floats:
    """The degrees of freedom of each fit, unless its solver reports them."""
    starts = fits.coefs.starts
    return fits.statistics.get("freedom", 1.0 * (starts[1:] - starts[:-1]))


def searched_degrees_of_freedom(sample: Sample, fits: Result) -> Floats:
    """Of columns that were picked among many and are hardly shrunk."""
    n, optimism = len(sample.rows), fits.statistics.get("optimism", 1)
    return n - (n - support_sizes(sample, fits)) / np.fmax(optimism, 1)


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
