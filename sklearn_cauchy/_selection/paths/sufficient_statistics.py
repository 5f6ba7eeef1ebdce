"""On a tall table, least squares is cross-validated on the folds' sufficient statistics."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.result import Result
from ..._design.design import Design
from ..._design.moments import Moments, Part, common_factors, joined, moments_of
from ..._design.sample import Sample, allows_gram, column_norms
from ..._objective.lam_grid import TALL
from ..._typing import Floats, Mask
from ..cross_validation import Fold


class LeastSquares(NamedTuple):
    """A weight and a target for each row of X. None stands for y itself. Unless it
    ``condenses``, the rows themselves are fitted."""

    weights: Floats
    target: Floats | None = None
    condenses: bool = True

    def posed(self, y: Floats, excluded: Mask | None) -> tuple[Floats, Floats]:
        """The target and the weights."""
        weights = self.weights if excluded is None else self.weights * ~excluded
        return y if self.target is None else self.target, weights

    def column_spreads(self, design: Design) -> Floats:
        """Times the root of a condensed sample's weight, these are the norms that its
        columns have without the weights."""
        total = design.sample.frequency @ self.weights[design.sample.rows]
        return np.asarray(column_norms(design) / np.sqrt(total))


def is_condensable(sample: Sample) -> bool:
    return len(sample.rows) >= TALL * sample.X.shape[1] and allows_gram(sample)


def weights_of(sample: Sample, pilot: Result) -> Floats:
    """Those that a robust fit gives the rows of X. With many rows a column, they hardly
    depend on the fit."""
    weights = np.zeros(sample.X.shape[0])
    weights[sample.rows] = 1 if pilot.weights is None else pilot.weights[0]
    # The solver has clipped an absurd y, whose weight is therefore not small enough.
    return weights * (weights > 1e-30)


def weighted_part(
    sample: Sample, y: Floats, row_weights: Floats, condenses: bool
) -> Part:
    """``row_weights`` has one for each row of X."""
    part = _weighted(sample, row_weights)
    if not condenses:
        return Part(part, y)
    return moments_of(part, y, common_factors(part, y)).condensed(sample)


def fold_statistics(
    folds: list[Fold],
    tested: Sample,
    y: Floats,
    target: Floats,
    row_weights: Floats,
    test_weights: Floats | None,
) -> list[tuple[Part, Part]]:
    """What each fold is fitted to, which is the target, and tested on, which is y. The test
    rows stay as they are, unless there are weights for them and the target is y."""
    factor = common_factors(_weighted(tested, row_weights), target)
    tests = [fold.test for fold in folds]
    # A part of fewer rows than columns is cheaper as it is than as a Gram matrix.
    adds_up = all(fold.trains_on_rest for fold in folds) and (
        len(folds) * len(factor) <= len(tested.rows)
    )
    own = [
        _weighted_moments(test, target, row_weights, factor) for test in tests * adds_up
    ]
    parts = []
    for i, (train, test, _) in enumerate(folds):
        if adds_up:
            fitted = joined(own[:i] + own[i + 1 :]).condensed(test)
        else:
            fitted = _weighted_moments(train, target, row_weights, factor).condensed(
                train
            )
        if test_weights is None or target is not y or not adds_up:
            parts.append((fitted, Part(test, y)))
        elif np.array_equal(test_weights[test.rows], row_weights[test.rows]):
            parts.append((fitted, own[i].condensed(test)))
        else:
            held = _weighted_moments(test, y, test_weights, factor)
            parts.append((fitted, held.condensed(test)))
    return parts


def _weighted(sample: Sample, row_weights: Floats) -> Sample:
    weights = row_weights[sample.rows]
    # A part whose rows all lack weight still has a mean.
    weights = weights if weights.any() else weights + 1e-30
    part = sample._replace(frequency=sample.frequency * weights)
    return part if weights.all() else part.restricted_to(weights > 0)


def _weighted_moments(
    sample: Sample, y: Floats, row_weights: Floats, factor: Floats
) -> Moments:
    return moments_of(_weighted(sample, row_weights), y, factor)
