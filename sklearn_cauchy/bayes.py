"""Bayesian recovery of signals that are compressible rather than exactly sparse."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ._core.result import Statistics
from ._core.settings import FitSettings
from ._design.products import is_operator, times
from ._design.rare_columns import are_single, least_norms
from ._design.sample import Sample, make_design
from ._estimator import validation as check
from ._estimator.base import BaseRegressor
from ._estimator.docs import with_shared_entries
from ._estimator.parameters import with_parameters
from ._estimator.spec import LOSS_NAMES, Attributes, Spec, checked_options
from ._exports import claim_exports
from ._parallel.batch import Plan
from ._selection.freedom import support_sizes
from ._solvers.bayes.solver import BayesSettings, SparseBayes
from ._typing import Floats, Matrix

__all__ = ["RobustSparseBayes"]

# Among fewer coefficients, the evidence cannot tell whether their order means anything.
FEWEST_IN_ORDER = 32
# The spread of an operator's predictions comes from so many draws, to about 6%.
N_DRAWS = 128


@with_shared_entries()
@with_parameters
class RobustSparseBayes(BaseRegressor):
    """The posterior mean under heavy-tailed priors on the coefficients and on the noise.

    The first choice for recovering a real signal, whose coefficients decay slowly and whose
    large ones lie together. It learns how sparse they are, how much their neighbours say about
    their size, the noise and the outliers. X may be dense, sparse or a linear operator. See
    :doc:`/bayes`.

    Parameters
    ----------
    neighbors : "auto", tuple of int or None, default="auto"
        Which coefficients lie next to each other. ``"auto"`` takes the columns in their order,
        if there are 32 or more, and learns how much that order says, which may be nothing. A
        shape such as ``(32, 32)`` lays them out in a grid, row by row. ``None`` ignores their
        order.
    %(fit_intercept)s
    %(complex_valued)s
    max_iter : int, default=300
        The limit on iterations.
    tol : float, default=0.03
        Stop when an iteration moves the posterior by less than ``tol`` of its standard
        deviations, in the root mean square, and the law of the noise has settled.
    %(workers)s

    Attributes
    ----------
    coef_std_ : ndarray, of the shape of ``coef_``
        The posterior standard deviation of each coefficient. ``coef_`` is the posterior mean,
        which is not exactly zero even where the signal is.
    %(attributes)s

    See Also
    --------
    RobustBestSubset : For the exact support of a sparse signal.
    RobustSelector : For a list of the columns that matter.

    Notes
    -----
    Residuals are judged by their leave-one-out values, since a posterior mean fits wide data
    closely. ``loss_`` is ``"mixture"``, unless the rows have been screened and suit least
    squares.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import RobustSparseBayes
    >>> rng = np.random.RandomState(0)
    >>> coef = rng.randn(200) * np.exp(-np.abs(np.arange(200) - 70) / 8)
    >>> X = rng.randn(100, 200)
    >>> y = X @ coef + 0.01 * rng.randn(100)
    >>> y[:3] += 50
    >>> model = RobustSparseBayes().fit(X, y)
    >>> bool(np.linalg.norm(model.coef_ - coef) < 0.05 * np.linalg.norm(coef))
    True
    >>> model.outliers_[:4]
    array([ True,  True,  True, False])
    """

    _: KW_ONLY
    neighbors: str | tuple[int, ...] | None = "auto"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 300
    tol: float = 0.03
    n_jobs: int | None = None
    verbose: int = 0

    _accepts = "operator"

    def _spec(self) -> Spec:
        if isinstance(self.neighbors, tuple | list):
            for length in self.neighbors:
                check.check_integer("each length in neighbors", length, 1)
        elif self.neighbors is not None and str(self.neighbors) != "auto":
            raise ValueError(
                'neighbors must be "auto", None or a shape such as (32, 32), '
                f"got {self.neighbors!r}."
            )
        return Spec(
            checked_options(self),
            partial(_plan, self.neighbors),
            reported=_reported,
            history=None,
            degrees_of_freedom=support_sizes,
        )

    def predict(
        self,
        X: Matrix,
        return_interval: bool = False,
        alpha: float = 0.05,
        *,
        return_std: bool = False,
    ) -> Any:
        """Predict with the posterior mean, and say how far off that may be.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Of any kind that ``fit`` takes.
        return_interval : bool, default=False
            Whether to return prediction intervals too, which are calibrated on the
            leave-one-out errors; see :doc:`/uncertainty`.
        alpha : float, default=0.05
            The share of rows whose y is to lie outside its interval.
        return_std : bool, default=False
            Whether to return the posterior standard deviation of a new, sound y instead. For
            complex data or over 64 features, it allows for the coefficients' correlations
            by one factor, which suits rows like those of the fit.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            ``X @ coef_.T + intercept_``.
        spread : ndarray
            The bounds, along a last axis of length 2, or the standard deviations.
        """
        check.check_flag("return_std", return_std)
        if not return_std:
            return super().predict(X, return_interval, alpha)
        if return_interval:
            raise ValueError("Ask for either return_std or return_interval, not both.")
        predictions = super().predict(X)
        is_complex = check.is_complex(self.coef_)
        X = check.check_matrix(
            X, self, sparse=True, operator=True, complex_ok=is_complex
        )
        state = vars(self)
        fields = ["_noise", "_centre", "coef_std_", "_inflation", "_covariance_root"]
        given = [state[name] for name in fields]
        each = [given] if self.coef_.ndim == 1 else zip(*given, strict=True)
        std = np.column_stack([_predictive_std(X, *one) for one in each])
        return predictions, std.reshape(predictions.shape).astype(
            predictions.real.dtype
        )


def _plan(neighbors: Any, fit: FitSettings, sample: Sample, n_targets: int) -> Plan:
    p = sample.n_features
    if isinstance(neighbors, str):
        neighbors = (p,) if p >= FEWEST_IN_ORDER else None
    if neighbors is not None and math.prod(neighbors) != p:
        raise ValueError(
            f"neighbors={neighbors} does not have one place for each of {p} features."
        )
    norms = least_norms(sample)
    if len(sample.rows) > sample.X.shape[1] and not is_operator(sample.X):
        norms[are_single(sample)] = (
            np.inf
        )  # such a column cannot be told from an outlier
    design = make_design(sample, "plain_products", equalise=norms)
    settings = BayesSettings(fit, neighbors and tuple(neighbors))
    return Plan(SparseBayes, design, settings, 0.02 + 1e-7 * design.product_cost)


def _reported(statistics: Statistics) -> Attributes:
    names = np.array([name.replace("cauchy", "mixture") for name in LOSS_NAMES], object)
    count = len(statistics["scale"])
    return {
        "loss_": names[statistics["loss"].astype(int)],
        "coef_std_": statistics["coef_std"],
        "_covariance_root": statistics.get("covariance_root", np.zeros((count, 0, 0))),
        **{f"_{name}": statistics[name] for name in ("noise", "centre", "inflation")},
    }


def _predictive_std(
    X: Matrix, noise: float, centre: Floats, std: Floats, inflation: float, root: Floats
) -> Floats:
    std = std * inflation**0.5
    if is_operator(X) and not root.size:
        root = (
            np.random.default_rng(0).choice([-1, 1], (N_DRAWS, len(std)))
            * std
            / N_DRAWS**0.5
        )
    if root.size:
        parts = np.abs(times(X, root.astype(centre.dtype)) - root @ centre)
    elif issparse(X):
        scaled, offsets = X.multiply(std / noise).tocsr(), centre * std / noise
        squares = (
            abs(scaled).power(2) @ np.ones(len(std))
            - 2 * (scaled @ offsets.conj()).real
        )
        parts = (
            noise
            * np.sqrt((squares + np.vdot(offsets, offsets).real).clip(min=0))[:, None]
        )
    else:
        parts = np.abs(X - centre) * std
    return np.asarray(np.hypot.reduce(parts, axis=1, initial=noise))


claim_exports(globals())
