"""What every regressor shows its users. ``driver.py`` makes the fit."""

from __future__ import annotations

from typing import Any, ClassVar, TypeVar

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._design.products import times
from .._typing import Floats, Mask, Matrix
from . import validation as check
from .driver import fit_regressor
from .score import sound_r2
from .spec import Accepts, Spec
from .storage import Estimator
from .uncertainty import Intervals, condensed, prediction_bounds

Self = TypeVar("Self", bound="BaseRegressor")


class BaseRegressor(RegressorMixin, Estimator):
    """A subclass says which X it ``_accepts``, and describes its fit in ``_spec``."""

    coef_: Floats
    intercept_: Any
    n_features_in_: int
    _intervals: Intervals

    _accepts: ClassVar[Accepts] = "sparse"
    # What loss="auto" means in a coder, whose signals are too short to judge one by one
    _coding_loss: ClassVar[str] = "cauchy"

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

    def predict(
        self, X: Matrix, return_interval: bool = False, alpha: float = 0.05
    ) -> Any:
        """Predict with the linear model, and say how far off that may be.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Of any kind that ``fit`` takes.
        return_interval : bool, default=False
            Whether to return prediction intervals too. They are for new rows like the sound
            ones of the fit; see :doc:`/uncertainty`. A ``Pipeline`` passes this on.
        alpha : float, default=0.05
            The share of such rows whose y is to lie outside its interval. It takes
            ``1 / alpha - 1`` sound rows or more.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            ``X @ coef_.T + intercept_``.
        bounds : ndarray of shape (n_samples, 2) or (n_samples, n_targets, 2)
            The lower and upper bounds. Only with ``return_interval=True``.

        Examples
        --------
        >>> import numpy as np
        >>> from sklearn_cauchy import RobustElasticNetCV
        >>> rng = np.random.RandomState(0)
        >>> X = rng.randn(500, 2)
        >>> model = RobustElasticNetCV().fit(X, 5 * X[:, 0] + rng.randn(500))
        >>> model.predict([[1, 0]], return_interval=True, alpha=0.05)[1].round()
        array([[3., 7.]])
        """
        check_is_fitted(self, "coef_")
        is_complex = check.is_complex(self.coef_)
        X = check.check_new_matrix(
            X, self, sparse=True, operator=True, complex_ok=is_complex
        )
        predictions = times(X, self.coef_) + self.intercept_
        check.check_flag("return_interval", return_interval)
        if not return_interval:
            return predictions
        check.check_real("alpha", alpha, 0, 1, allow_low=False)
        if is_complex:
            raise ValueError(
                "There are no prediction intervals for complex_valued=True."
            )
        check.check_kept(self, "_intervals", "nothing for prediction intervals")
        self._intervals = condensed(self._intervals)
        return predictions, prediction_bounds(self._intervals, X, predictions, alpha)

    def score(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """R^2 over the rows that are not gross errors, with squared moduli for complex data.

        Without such rows it equals ``r2_score``. A row is left out only if its error is over
        six times the usual one, and neither the columns of X nor a long tail explain it.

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
            At most 1, averaged over the targets.
        """
        predicted = self.predict(X)
        is_complex = check.is_complex(predicted)
        X = check.check_matrix(
            X, self, sparse=True, operator=True, complex_ok=is_complex
        )
        true = check.check_targets(y, len(predicted), self, is_complex)
        weights = check.check_weights(sample_weight, len(true))
        true, predicted = (v.reshape(len(v), -1).T for v in (true, predicted))
        if true.shape != predicted.shape:
            raise ValueError(f"y has {len(true)} target(s), not {len(predicted)}.")
        return sound_r2(
            X, true, predicted, weights, getattr(self, "weight_type_", None)
        )

    @property
    def support_(self) -> Mask:
        """True where ``coef_`` is not zero."""
        return self.coef_ != 0

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_intervals" in state:
            state["_intervals"] = condensed(state["_intervals"])
        return state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._accepts != "dense"
        tags.target_tags.multi_output = True
        return tags
