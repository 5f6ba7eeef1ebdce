"""Prediction intervals, which the regressors for tables add to the others."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._objective.calibration import COUNT
from .._selection.intervals import MAX_ROWS, bounds, fewest_rows
from .._typing import Floats, Matrix
from . import validation as check
from .base import BaseRegressor


class IntervalRegressor(BaseRegressor):
    """Its spec must have ``degrees_of_freedom``."""

    _calibration: Floats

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
        predictions = super().predict(X)
        check.check_flag("return_interval", return_interval)
        if not return_interval:
            return predictions
        check.check_real("alpha", alpha, 0, 1, allow_low=False)
        if check.is_complex(self.coef_):
            raise ValueError(
                "There are no prediction intervals for complex_valued=True."
            )
        check.check_kept(self, "_calibration", "nothing for prediction intervals")
        stored = np.atleast_2d(self._calibration)
        n_rows = int(stored[:, COUNT].min() + 1e-6)
        if n_rows < fewest_rows(alpha):
            raise ValueError(
                f"Too few samples for intervals at alpha={alpha}: they need "
                f"{fewest_rows(alpha)}, and were calibrated on {n_rows}. Those are the sound "
                f"rows of the fit, at most {MAX_ROWS:,} of them, and under cv only the rows "
                "that its folds held out. Raise alpha."
            )
        columns = predictions.reshape(len(predictions), -1).T
        each = [bounds(*pair, alpha) for pair in zip(stored, columns, strict=True)]
        stacked = np.stack(each, axis=1).astype(predictions.dtype)
        return predictions, stacked.reshape(*predictions.shape, 2)
