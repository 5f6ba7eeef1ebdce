"""The loss for the rows that have passed the screen: least squares, unless Cauchy's is better.

The Cauchy loss needs all three of these from the rows' left-out errors:

- They are not skewed, or its predictions would be biased.
- Their tails are heavy, once they are standardised. Unequal spreads also mix into heavy tails.
- A ridge under the Cauchy weights does not predict worse. It does where the large errors
  are a curve or a rare level that the columns partly follow.

It needs none of them if the screen has had to keep far errors of both signs, as among rows that
are far out in X. Those have drawn the ridge, so its errors are no guide.
"""

from __future__ import annotations

import numpy as np

from ..._design.sample import Sample
from ..._objective.loss import weights_and_slopes
from ..._objective.outliers import CERTAIN
from ..._objective.scale import mad_given_ties, weighted_median
from ..._objective.tails import tails_of
from ..._typing import Floats, Mask
from ..left_out import FARTHEST, left_out_ridge
from .screen import Screen

# The residuals of an amount, which has one sign and a total to lose, are skewed from the first
# of these standard errors on. Others need the second, or chance would often slow down a batch,
# and cost symmetric noise its loss.
SKEWED, CLEARLY_SKEWED = 2.0, 3.5
# Noise may take an amount past zero by this share of its largest value.
BLUR = 0.01
# Far errors are on both sides if each has so many, and this share of the other's.
FEWEST_FAR, LESSER_SHARE = 2, 0.2


def are_skewed(skews: Floats | float, targets: Floats) -> Mask:
    ends = np.array([-targets.min(axis=1), targets.max(axis=1)], float)
    is_amount = ends.min(axis=0) <= BLUR * ends.max(axis=0)
    return np.asarray(skews > np.where(is_amount, SKEWED, CLEARLY_SKEWED))


def cauchy_weights(
    sample: Sample, y: Floats, screen: Screen, reads_tails: bool
) -> Floats | None:
    """For each row of X; None if the kept rows call for least squares. Without ``reads_tails``,
    light tails on a wide X do not, since signal that the screen has missed lightens any."""
    kept, _, left_out, constant = screen
    if left_out is None or constant is not None:
        return None
    part, is_complex = sample.restricted_to(kept), sample.n_parts == 2
    raw, standardised = (_in_scales(part, y, errors[kept]) for errors in left_out[1:])
    (skew, _), (other_skew, is_heavy) = (
        tails_of(errors, part.frequency, 1, is_complex)
        for errors in (raw, standardised)
    )
    is_wild = _is_far_on_both_sides(standardised, part.frequency)
    if not is_wild and are_skewed(max(skew, other_skew), y[None, part.rows])[0]:
        return None
    if not is_heavy and (reads_tails or len(part.rows) > sample.X.shape[1]):
        return None
    weights = np.ones(len(y))
    weights[part.rows] = weights_and_slopes(part.part_sizes(raw), "cauchy", None)[0]
    if is_heavy and not is_wild and (judge := left_out.judge) is not None:
        weighted = judge._replace(
            frequency=judge.frequency * weights[judge.rows].clip(min=1e-9)
        )
        errors = left_out_ridge(weighted, y.astype(float), kept).errors
        plain, robust = (
            np.hypot.reduce(e[kept] * part.frequency**0.5)
            for e in (left_out.errors, errors)
        )
        if robust > plain:
            return None
    return weights


def _is_far_on_both_sides(errors: Floats, weights: Floats) -> bool:
    low, high = (float(weights @ (side * errors > CERTAIN)) for side in (-1, 1))
    return min(low, high) >= max(FEWEST_FAR, LESSER_SHARE * max(low, high))


def _in_scales(sample: Sample, y: Floats, errors: Floats) -> Floats:
    """About their median, if they are real."""
    errors, weights = np.nan_to_num(errors), sample.frequency
    if sample.n_parts == 1:
        errors -= weighted_median(errors, weights)
    scale = mad_given_ties(
        sample.as_real(errors), weights, sample.as_real(y[sample.rows].astype(float))
    )
    return (errors / (scale or 1.0)).clip(-FARTHEST, FARTHEST)
