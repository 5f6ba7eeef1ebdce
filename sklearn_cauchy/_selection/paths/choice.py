"""Scores the fits of a search by their held-out errors, and takes one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._objective.tau_scale import biweight_losses, tau_scale
from ..._typing import Floats

# Errors count as their squares up to a few times this multiple of the best tau-scale.
WIDENING = 1.5
# Each halving of a model's size is worth this many standard errors of the score.
# Sizes are counted from SMALL, since little is gained by shrinking a small model.
PARSIMONY, SMALL = 0.15, 10
TIE = 1e-9

Place = tuple[int, ...]  # a path and a step
# From the errors by path, step and row, those rows' y and weights, and the sizes of the
# fits: a score by path and step, and the place of the fit to take.
Chooser = Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Place]]


def choose_by_squares(
    errors: Floats, y: Floats, weights: Floats, sizes: Floats
) -> tuple[Floats, Place]:
    """The least mean square. An error that has overflowed counts as the largest."""
    unit = np.abs(errors[0, 0]).max(where=np.isfinite(errors[0, 0]), initial=0) or 1
    mean = np.fmin((errors / unit) ** 2, 1e100) @ (weights / weights.sum())
    path, step = np.argwhere(mean <= mean.min() * (1 + TIE))[0]
    return unit * np.sqrt(mean), (int(path), int(step))


def within_one_se(
    choose: Chooser, errors: Floats, y: Floats, weights: Floats, sizes: Floats
) -> tuple[Floats, Place]:
    """``choose``'s scores, and the place of the sparsest fit whose mean loss is within a
    standard error of the least. Of equally sparse ones it takes the earliest on its path."""
    scores = choose(errors, y, weights, sizes)[0]
    best = np.unravel_index(np.argmin(scores), scores.shape)
    ratios = errors[best] / (scores[best] or 1)
    losses = (
        biweight_losses(ratios, WIDENING) if choose is choose_robustly else ratios**2
    )
    shares = weights / weights.sum()
    share = np.sqrt(
        shares @ (losses / (shares @ losses or 1) - 1) ** 2 * (shares @ shares)
    )
    near = np.argwhere(scores <= scores[best] * np.sqrt(1 + share + TIE))
    path, step = min(near.tolist(), key=lambda at: (sizes[at[0], at[1]], at[1]))
    return scores, (path, step)


def choose_robustly(
    errors: Floats, y: Floats, weights: Floats, sizes: Floats
) -> tuple[Floats, Place]:
    """The robust error of each candidate, and the place of the one to take."""
    candidates, size = errors.reshape(-1, len(weights)), sizes.ravel()
    own = np.array([tau_scale(error, weights, y) for error in candidates])
    # One scale for all, or a candidate could gain by calling more rows outliers. Its
    # floor lets exact fits tie, whatever their rounding.
    scale = max(WIDENING * own.min(), 1e-7 * own.max(), 1e-300)
    losses = np.array([biweight_losses(error, scale) for error in candidates])
    mean = np.average(losses, axis=1, weights=weights)
    best = np.argmax(mean <= mean.min() + TIE)

    excess = losses - losses[best] - (mean - mean[best])[:, None]
    variance = np.average(excess**2, axis=1, weights=weights)
    standard_error = np.sqrt(variance / weights.sum())
    halvings = np.log2((size[best] + SMALL) / (size + SMALL)).clip(0, 4)
    # The standard error of a far worse candidate is large, and must not excuse it.
    allowance = PARSIMONY * halvings * np.minimum(standard_error, mean[best] / 4)
    handicapped = mean - allowance
    choice = np.argmax(handicapped <= handicapped.min() + TIE)
    place = tuple(map(int, np.unravel_index(choice, sizes.shape)))
    return scale * np.sqrt(mean).reshape(sizes.shape), place
