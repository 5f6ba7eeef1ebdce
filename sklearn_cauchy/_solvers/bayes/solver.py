"""Takes targets to working units, and their posteriors to the user's."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._core.conditioning import posterior_factor
from ..._core.result import Result, SparseRows, join
from ..._core.settings import FitSettings
from ..._design.design import Design
from ..._objective.outliers import FLAGGED
from ..._objective.scale import mad_given_ties, majority_tie, weighted_median
from ..._objective.tails import tails_of
from ..._typing import Floats
from .linear_model import LinearModel
from .propagation import Propagation

# An outlier farther out than this many typical values of y is no less an outlier there.
FARTHEST = 1e12
# A fit counts as exact once its noise is this share of a typical y.
RESOLUTION = 1e-9
# Up to this many real coefficients, their whole covariance is kept for predictions.
MAX_COVARIANCE_COLUMNS = 64


class BayesSettings(NamedTuple):
    """``shape`` is that in which coefficients have neighbours, or None."""

    fit: FitSettings
    shape: tuple[int, ...] | None


class SparseBayes:
    """Reports "coef_std", and for predictions the "noise" of a sound row, the columns'
    "centre", and either a "covariance" or the "inflation" that makes up for its lack."""

    def __init__(self, design: Design, settings: BayesSettings) -> None:
        self.model, self.settings, self.sample = (
            LinearModel(design),
            settings,
            design.sample,
        )

    def run(self, targets: Floats, start: None = None, **wanted: Any) -> Result:
        fits = [self._fit(target) for target in targets]
        errors: Any = [fit.left_out for fit in fits]
        return join(fits)._replace(left_out=np.vstack(errors))

    def _fit(self, target: Floats) -> Result:
        sample, fit = self.sample, self.settings.fit
        counts, values = sample.frequency, target[sample.rows].astype(float)
        # A mixture would collapse onto a tie, which is the screen's to judge.
        is_tied = fit.loss != "squared_error" and majority_tie(values, counts).any()
        level = weighted_median(values, counts) if sample.centred else 0.0
        y = (
            values / 2 - level / 2
        )  # halved, so that even the largest doubles can be subtracted
        is_robust = fit.loss != "squared_error" and not is_tied
        if not is_robust:
            unit = np.hypot.reduce(y * np.sqrt(counts / counts.sum()), initial=0)
        else:
            unit = mad_given_ties(sample.as_real(y), counts, values)
        unit = unit or abs(level) or 1.0
        rounding = (
            RESOLUTION + sample.precision + sample.target_precision * abs(level) / unit
        )
        y = (y / unit).clip(-FARTHEST, FARTHEST)
        found, converged = (
            Propagation(self.model, y, is_robust, self.settings.shape, rounding),
            False,
        )
        with suppress(
            np.linalg.LinAlgError
        ):  # a breakdown is reported as non-convergence
            converged = found.run(fit.max_iter, fit.tol)
        result = self._described(found, 2 * unit, level).reporting(converged=converged)
        errors = 2 * unit * found.left_out.mean
        result = result.with_left_out(len(target), sample.rows, errors)
        return result.reporting(skew=np.inf) if is_tied and y.any() else result

    def _described(self, found: Propagation, unit: float, level: float) -> Result:
        model, design, sample = self.model, self.model.design, self.sample
        first, counts = int(design.centred), sample.frequency
        (mean, variance), noise, rounding = (
            found.posterior,
            found.noise.narrow,
            found.rounding,
        )
        factors, centre = (
            unit * np.asarray(design.inverse_norm),
            np.asarray(design.shift),
        )
        coef = mean[first:] * factors
        intercept = (
            level
            + unit * mean[:first].sum() * design.total_weight**-0.5
            - coef @ centre
        )
        # Each leave-one-out error, as if its row had the usual leverage
        spreads = np.sqrt(noise + found.left_out.variance)
        errors = found.left_out.mean * weighted_median(spreads, counts) / spreads
        sizes = sample.as_real(errors)
        scale = max(mad_given_ties(sizes, counts, sizes), 10 * rounding)
        leverages = found.left_out.variance / (
            found.left_out.variance + found.row_sites.variance
        )
        unsure = np.average(
            found.left_out.variance, weights=counts * found.weights + 1e-300
        )
        numbers = {
            "intercept": intercept,
            "scale": unit * scale,
            "n_iter": found.n_iter,
            "is_constant": 0,
            "is_exact": scale <= 100 * rounding,
            "unexplained": scale,
            "skew": tails_of(errors, counts, scale, sample.n_parts == 2)[0],
            "freedom": max(leverages.sum() - first, 0),
            "coef_std": np.sqrt(variance[first:]) * factors,
            "noise": unit
            * np.sqrt(
                sample.n_parts * (noise + variance[: model.n_free].sum() / counts.sum())
            ),
            "centre": centre,
            "inflation": unsure * counts.sum() / (variance.sum() + 1e-300),
        }
        if (
            model.columns is not None
            and sample.n_parts == 1
            and design.p <= MAX_COVARIANCE_COLUMNS
        ):
            sites = found.coefs.variance
            factor = posterior_factor(model.columns, sites, found.row_sites.variance)[1]
            root = np.linalg.qr((factor * np.sqrt(sites))[:, first:], mode="r")
            numbers["covariance_root"] = root * factors
        statistics = {name: np.array([value], float) for name, value in numbers.items()}
        weights = outliers = None
        if self.settings.fit.loss != "squared_error":
            weights, outliers = (
                found.weights[None],
                np.abs(sizes[None]) > FLAGGED * scale,
            )
        return Result(
            SparseRows.from_dense(coef[None]), statistics, weights, outliers, None
        )
