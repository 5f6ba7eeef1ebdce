"""What every regressor shows its users. ``driver.py`` makes the fit."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._design.products import times
from .._typing import Floats, Mask, Matrix
from . import validation as check
from .driver import fit_regressor
from .spec import Accepts, Spec
from .storage import Estimator

Self = TypeVar("Self", bound="BaseRegressor")


class BaseRegressor(RegressorMixin, Estimator):
    """A subclass says which X it ``_accepts``, and describes its fit in ``_spec``."""

    coef_: Floats
    intercept_: Any
    n_features_in_: int

    _accepts: ClassVar[Accepts] = "sparse"

    def _spec(self) -> Spec:
        """Checks the parameters, too."""
        raise NotImplementedError

    def fit(
        self: Self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measurement matrix or the table of features. The class says whether it
            may also be sparse or a linear operator.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The measurements. Each column is fitted on its own, unless the estimator
            has ``shared_support=True``.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, or under ``weight_type="precision"`` its
            1 / variance. Zero drops it.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        fit_regressor(self, X, y, sample_weight)
        return self

    def predict(self, X: Matrix) -> Floats:
        """Predict with the linear model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Of any kind that ``fit`` takes.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            ``X @ coef_.T + intercept_``.
        """
        check_is_fitted(self, "coef_")
        checked = check.check_new_matrix(
            X, self, sparse=True, operator=True, complex_ok=check.is_complex(self.coef_)
        )
        return times(checked, self.coef_) + self.intercept_

    def score(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """The coefficient of determination R^2, with squared moduli for complex data.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Of any kind that ``fit`` takes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The true values.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.

        Returns
        -------
        score : float
            At most 1, averaged over the targets. Outliers dominate it: see
            :func:`metrics.robust_r2_score`.
        """
        predicted = self.predict(X)
        if not check.is_complex(predicted):
            return float(r2_score(y, predicted, sample_weight=sample_weight))
        true = check.check_targets(y, len(predicted), self, complex_ok=True)
        true, predicted = (v.reshape(len(v), -1) for v in (true, predicted))
        if true.shape != predicted.shape:
            raise ValueError(
                f"y has {true.shape[1]} target(s), not {predicted.shape[1]}."
            )
        parts = (np.stack([v.real.T, v.imag.T], axis=-1) for v in (true, predicted))
        score = partial(
            r2_score, sample_weight=sample_weight, multioutput="variance_weighted"
        )
        return float(np.mean(list(map(score, *parts))))

    @property
    def support_(self) -> Mask:
        """True where ``coef_`` is not zero."""
        return self.coef_ != 0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._accepts != "dense"
        tags.target_tags.multi_output = True
        return tags
