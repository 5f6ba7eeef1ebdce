"""Several targets in working units, and the law of their errors.

An error is Gaussian, or else an outlier that is as likely to be of one order of magnitude as
of the next. So a gross entry costs about what a coefficient to fit it would, and a column
gains by fitting outliers only if it fits several at once, as it does a peak.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..._core.settings import FitSettings
from ..._design.sample import Sample, has_ties
from ..._objective.loss import weights_and_slopes
from ..._objective.outliers import GROSS
from ..._objective.scale import mad_given_ties, weighted_median
from ..._objective.tau_scale import target_spread
from ..._typing import Floats

# An error of this many scales is as likely an outlier as not.
EVEN_ODDS = 3.3
# Fits count as exact from this scale down, so that rounding cannot rank them.
EXACT = 1e-8
# Under ties, the scale is at least this share of what the rule for them allows.
TIED_SHARE = 0.7
# Farther out than this many typical values, an entry's square could overflow.
FARTHEST = 1e100


class Targets:
    """``values`` has a row a target, and the user's are ``centres + units * values``."""

    def __init__(
        self, sample: Sample, targets: Floats, loss: FitSettings | None
    ) -> None:
        self.sample, self.loss = sample, loss
        self.is_robust = loss is None or loss.loss != "squared_error"
        # Halves, so that no difference overflows
        halves = np.array(targets, np.float64, order="C") / 2
        values = np.ascontiguousarray(halves[:, sample.rows])
        centres = np.array(
            [weighted_median(y, sample.frequency) * sample.centred for y in values]
        )
        units = np.array(
            [target_spread(sample, y, robust=self.is_robust) for y in halves]
        )
        self.values = ((values - centres[:, None]) / units[:, None]).clip(
            -FARTHEST, FARTHEST
        )
        self.centres, self.units = 2 * centres, 2 * units
        rounding = sample.precision + sample.target_precision * np.abs(centres) / units
        self.floors = np.maximum(4 * rounding, EXACT)
        self.tied = np.flatnonzero(has_ties(self.values) & self.is_robust)

    def sound(self, errors: Floats) -> Floats:
        """The chance that each error, in scales, is no outlier."""
        if not self.is_robust:
            return np.ones_like(errors)
        return expit(self._log_odds(errors)[0])

    def weights(self, errors: Floats, sound: Floats) -> Floats:
        if self.loss is None:
            return sound + (1 - sound) / (GROSS**2 + errors**2)
        if self.sample.n_parts == 1:
            return weights_and_slopes(errors, self.loss.loss, self.loss.tuning)[0]
        pairs = np.ascontiguousarray(errors).view(complex)
        return weights_and_slopes(pairs, self.loss.loss, self.loss.tuning)[0].repeat(
            2, 1
        )

    def deviances(self, errors: Floats) -> Floats:
        """Twice the negative log-likelihood, which is about the square of a small error."""
        if not self.is_robust:
            return errors**2
        log_odds, wide = self._log_odds(errors)
        return wide - 2 * np.logaddexp(log_odds, 0) / self.sample.n_parts

    def scales(self, errors: Floats, counts: Floats) -> Floats:
        """The root mean squares of errors that count that much."""
        scales = np.sqrt(
            np.sum(counts * errors**2, axis=1) / (counts.sum(axis=1) + 1e-300)
        )
        for i in self.tied:
            sizes, y = (
                self.sample.as_real(errors[i]),
                self.sample.as_real(self.values[i]),
            )
            least = TIED_SHARE * mad_given_ties(sizes, self.sample.frequency, y)
            scales[i] = max(scales[i], least)
        return np.maximum(scales, self.floors)

    def _log_odds(self, errors: Floats) -> tuple[Floats, Floats]:
        """Of a sound error against an outlier; and the outlier's deviance."""
        n_parts = self.sample.n_parts
        squares = errors**2 if n_parts == 1 else self.sample.part_sizes(errors) ** 2
        even = EVEN_ODDS**2 / n_parts**0.5
        wide = even + np.log((GROSS**2 + squares) / (GROSS**2 + even))
        return n_parts * (wide - squares) / 2, wide
