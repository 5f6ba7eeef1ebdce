"""The Gaussian step of expectation propagation, for ``y = X @ coef + errors``.

Each coefficient and each error is an unknown, and the errors' columns are an identity. An
unknown's prior is replaced by a Gaussian *site*. Its *cavity* is what the data and all the
other sites say about it. With C the covariance of y under the sites, and r the residual of
their means, an unknown with the column x has the *slope* ``x @ inv(C) @ r`` and the *precision*
``x @ inv(C) @ x``, from which its cavity follows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._typing import Floats

# So many columns are copied at a time.
BLOCK = 128


class Gaussians(NamedTuple):
    mean: Floats
    variance: Floats


def cavities(
    sites: Gaussians, slopes: Floats, precisions: Floats, least: Floats | float
) -> Gaussians:
    variance = np.maximum(1 / precisions - sites.variance, least)
    return Gaussians(sites.mean + slopes / precisions, variance)


def inverse_factor(matrix: Floats) -> Floats:
    """The inverse of the lower Cholesky factor, in place, from the upper triangle."""
    matrix.flat[:: len(matrix) + 1] *= 1 + 1e-15 * len(
        matrix
    )  # so that rounding leaves it definite
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    return np.asarray(lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])


def blocks(n_columns: int) -> list[slice]:
    return [slice(first, first + BLOCK) for first in range(0, n_columns, BLOCK)]


def kernel_of(columns: Floats, variances: Floats) -> Floats:
    """The covariance of the fitted values, in the upper triangle."""
    kernel = np.zeros((columns.shape[1],) * 2, order="F")
    for part in blocks(len(columns)):
        scaled = columns[part] * np.sqrt(variances[part, None])
        kernel = blas.dsyrk(1.0, scaled.T, 1.0, kernel, lower=1, overwrite_c=1)
    return kernel.T


def dual_form(
    columns: Floats, kernel: Floats, noise: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """The slopes and precisions for each target, in rows, whose C is ``kernel + diag(noise)``.
    The coefficients' precisions are averaged over the targets."""
    inverses = [inverse_factor(kernel + np.diag(diagonal)) for diagonal in noise]
    solved = np.array(
        [(each @ r) @ each for each, r in zip(inverses, residuals, strict=True)]
    )
    own = np.array([np.einsum("ij,ij->j", each, each) for each in inverses])
    root, is_lower = inverses[0], len(noise) == 1
    if not is_lower:
        stacked = np.vstack(inverses)
        root = np.linalg.cholesky(stacked.T @ stacked / len(noise)).T
    whitened = (
        blas.dtrmm(1.0, root, columns[part].T, lower=is_lower)
        for part in blocks(len(columns))
    )
    squares = np.concatenate([np.einsum("ij,ij->j", each, each) for each in whitened])
    shared = np.tile(squares, (len(noise), 1))
    return np.hstack([solved @ columns.T, solved]), np.hstack([shared, own])


def posterior_factor(
    columns: Floats, variances: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """The columns in units of their sites and of the noise, and a matrix F such that ``F.T @
    F`` is the coefficients' posterior covariance in those units."""
    scaled = columns * noise**-0.5
    scaled *= np.sqrt(variances)[:, None]
    return scaled, inverse_factor(scaled @ scaled.T + np.eye(len(scaled)))


def primal_form(
    columns: Floats, variances: Floats, noise: Floats, residual: Floats
) -> tuple[Floats, Floats]:
    """The slopes and precisions for one target, from a matrix of columns by columns."""
    scaled, factor = posterior_factor(columns, variances, noise)
    whitened = blas.dtrmm(
        1.0, factor, scaled.T, side=1, lower=1, trans_a=1, overwrite_b=1
    )
    standardised = residual * noise**-0.5
    projected = standardised @ whitened
    slopes = np.r_[projected @ factor, standardised - whitened @ projected]
    left = np.r_[
        np.einsum("ij,ij->j", factor, factor), np.einsum("ij,ij->i", whitened, whitened)
    ]
    both = np.r_[variances, noise]
    return slopes * both**-0.5, (1 - left) / both
