"""What the regressors for tables add to the others: intervals, and weights from error bars."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.result import Result
from .._design.products import times
from .._design.sample import Sample
from .._objective.calibration import COUNT
from .._objective.outliers import FLAGGED
from .._objective.scale import GAUSSIAN_MAD
from .._selection.intervals import bounds, calibrations, fewest_rows
from .._typing import Floats, Matrix
from . import validation as check
from .attributes import Attributes
from .base import BaseRegressor
from .data import Data

# Weights look like precisions if more than this share of the rows are flagged, and so many
# times fewer would be once the residuals are standardised.
MANY_FLAGGED, CLEAR_FALL = 0.1, 3


class TableRegressor(BaseRegressor):
    weight_type = "frequency"  # for estimators that were stored without it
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
                f"{fewest_rows(alpha)} sound ones, and the fit had {n_rows}. Raise alpha."
            )
        columns = predictions.reshape(len(predictions), -1).T
        each = [bounds(*pair, alpha) for pair in zip(stored, columns, strict=True)]
        stacked = np.stack(each, axis=1).astype(predictions.dtype)
        return predictions, stacked.reshape(*predictions.shape, 2)

    def _check_parameters(self) -> None:
        check.check_option("weight_type", self.weight_type, ["frequency", "precision"])
        super()._check_parameters()

    def _freedom(self, sample: Sample, fits: Result) -> Floats:
        """Each fit's degrees of freedom."""
        starts = fits.coefs.starts
        return fits.statistics.get("freedom", 1.0 * (starts[1:] - starts[:-1]))

    def _row_attributes(
        self, sample: Sample, targets: Floats, coef: Floats, fits: Result
    ) -> Attributes:
        if sample.n_parts == 2:
            return {}
        freedom = self._freedom(sample, fits)
        return {"_calibration": calibrations(sample, targets, coef, fits, freedom)}

    def _misread_weights(self, data: Data, fits: Attributes) -> str | None:
        if (
            self.weight_type != "frequency"
            or data.weights is None
            or "outliers_" not in fits
        ):
            return None
        counts = data.weights > 0
        share = fits["outliers_"][0, counts].mean()
        if share <= MANY_FLAGGED:
            return None
        residuals = (
            data.targets[0] - times(data.X, fits["coef_"][0]) - fits["intercept_"][0]
        )
        sizes = (np.abs(residuals) * np.sqrt(data.weights))[counts]
        if (
            CLEAR_FALL * np.mean(sizes > FLAGGED * np.median(sizes) / GAUSSIAN_MAD)
            > share
        ):
            return None
        return (
            f"{share:.0%} of the samples are flagged as outliers, because sample_weight is "
            "read as how often each counts. It looks like 1 / variance: for that, use "
            'weight_type="precision".'
        )
