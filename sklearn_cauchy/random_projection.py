"""Cauchy random projections, which keep l1 distances."""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted

from ._estimator import validation as check
from ._estimator.attributes import replace_fit
from ._estimator.docs import with_shared_entries
from ._estimator.parameters import with_parameters
from ._estimator.storage import Transformer
from ._solvers.myriad.l1_distance import pairwise_scales
from ._typing import Floats, Matrix
from .myriad import FastMyriadICD

__all__ = ["CauchyRandomProjection", "estimate_l1_distances"]


@with_shared_entries()
@with_parameters
class CauchyRandomProjection(ClassNamePrefixFeaturesOutMixin, Transformer):
    """Projects on standard Cauchy directions.

    Each coordinate of the difference of two projected points is a Cauchy variable whose
    scale is their l1 distance, which :func:`estimate_l1_distances` estimates. Ordinary
    distances between the projections do not. X may be dense or sparse.

    Parameters
    ----------
    n_components : int, default=100
        Number of directions. Distances have a relative error of about
        ``sqrt(2 / n_components)``.
    random_state : int, RandomState or None, default=None
        The seed of the directions.
    n_jobs : int, default=None
        Workers that share the rows in ``inverse_transform``.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The directions.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X was a data frame with string names.
    sklearn_cauchy_version_ : str
        The version of this library that made the fit.

    See Also
    --------
    estimate_l1_distances : Distances between the original points, from the projections.
    FastMyriadICD : Recovers sparse rows in ``inverse_transform``.

    References
    ----------
    %(myriad_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import CauchyRandomProjection
    >>> X = np.zeros((1, 500))
    >>> X[0, [3, 70, 400]] = 1.0, -2.0, 0.5
    >>> projection = CauchyRandomProjection(40, random_state=0).fit(X)
    >>> np.allclose(projection.inverse_transform(projection.transform(X)), X)
    True
    """

    n_components: int = 100
    _: KW_ONLY
    random_state: Any = None
    n_jobs: int | None = None

    def fit(self, X: Matrix, y: None = None) -> CauchyRandomProjection:
        """Draw the directions.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Only its number of columns and its dtype are used.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted projection.
        """
        check.check_integer("n_components", self.n_components, 1)
        check.check_workers(self.n_jobs, 0)
        checked = check.check_matrix(X, self, sparse=True)
        shape = self.n_components, checked.shape[1]
        check.check_memory(8 * shape[0] * shape[1], "Use fewer components.")
        components = check_random_state(self.random_state).standard_cauchy(shape)
        replace_fit(
            self, X, {"components_": components.astype(checked.dtype, copy=False)}
        )
        return self

    def transform(self, X: Matrix) -> Floats:
        """Project the rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The points.

        Returns
        -------
        projections : ndarray of shape (n_samples, n_components)
            ``X @ components_.T``.
        """
        check_is_fitted(self)
        points = check.check_new_matrix(X, self, sparse=True)
        with np.errstate(over="ignore", invalid="ignore"):
            projections = points @ self.components_.T.astype(points.dtype, copy=False)
        if not np.isfinite(projections).all():
            raise ValueError(f"The projections overflow {points.dtype}. Rescale X.")
        return projections

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Recover sparse rows from their projections, with :class:`FastMyriadICD`.

        A row comes back exactly if it has few enough non-zeros: about one for every five
        components. For a denser row the answer is a sparse approximation at best.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            The projections.

        Returns
        -------
        points : ndarray of shape (n_samples, n_features)
            The recovered rows.
        """
        check_is_fitted(self)
        projections = check.check_matrix(X, self)
        if projections.shape[1] != len(self.components_):
            raise ValueError(
                f"X has {projections.shape[1]} columns, but the projection has "
                f"{len(self.components_)} components."
            )
        decoder = FastMyriadICD(beam_width=64, fit_intercept=False, n_jobs=self.n_jobs)
        coef = decoder.fit(self.components_, projections.T).coef_
        return coef.astype(projections.dtype, copy=False)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)


@with_shared_entries()
def estimate_l1_distances(
    A: ArrayLike, B: ArrayLike | None = None, *, method: str = "mle"
) -> Floats:
    """The l1 distances between points, estimated from their Cauchy projections.

    Parameters
    ----------
    A : array-like of shape (n_a, n_components)
        Output of :meth:`CauchyRandomProjection.transform`, with at least 2 components.
    B : array-like of shape (n_b, n_components), default=None
        More output of the same projection. ``None`` means A.
    method : {"mle", "geometric_mean"}, default="mle"
        The maximum-likelihood estimate has a relative variance of about
        ``2 / n_components``. The geometric mean is faster, and has ``2.47 /
        n_components``. Both are corrected for bias.

    Returns
    -------
    distances : ndarray of shape (n_a, n_b)
        float32 if both inputs are.

    See Also
    --------
    CauchyRandomProjection : Makes the projections.

    References
    ----------
    %(myriad_paper)s

    Examples
    --------
    >>> from sklearn_cauchy import CauchyRandomProjection, estimate_l1_distances
    >>> points = [[0, 0, 0], [1, -2, 3]]
    >>> A = CauchyRandomProjection(20_000, random_state=0).fit_transform(points)
    >>> estimate_l1_distances(A).round()
    array([[0., 6.],
           [6., 0.]])
    """
    check.check_option("method", method, ["mle", "geometric_mean"])
    first, second = (
        check_array(
            points,
            dtype=[np.float64, np.float32],
            ensure_min_features=2,
            input_name=name,
        )
        for points, name in [(A, "A"), (A if B is None else B, "B")]
    )
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            f"A has {first.shape[1]} components, but B has {second.shape[1]}."
        )
    check.check_memory(8 * len(first) * len(second), "Pass A in parts.")
    dtype = np.result_type(first, second)
    first, second = (np.require(M, dtype, ["C", "A"]) for M in (first, second))
    return pairwise_scales(first, second, method == "mle").astype(dtype, copy=False)
