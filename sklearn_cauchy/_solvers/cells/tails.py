"""How far a column's sound cells reach on each side, and so which cells are errors."""

from __future__ import annotations

import numpy as np

from ..._objective.outliers import GROSS
from ..._typing import Floats, Mask
from .columns import GAUSSIAN_DISTANCE, quantiles

SIDES = np.array([[-1.0], [1.0]])
# A cell beyond this many standard deviations stays out of the first model, in which a few
# errors would hide each other. It is flagged if its score is beyond the second.
SUSPECT, THRESHOLD = float(GROSS), 5.0
# Real columns have tails. So the limit follows one while no score is this many times the last.
GAP, N_STEPS = 1.7, 5
# But errors of all sizes leave no gap either. It may go only so many times as far, as rises
# with this power once less than this share of the cells are flagged.
MOST_LENIENCE, CLEAN_POWER, DIRTY_SHARE = 3.0, 0.3, 0.02
# A side's outer tenth begins within this many times its quartile, or else it holds errors.
MOST_STRETCH, GAUSSIAN_QUARTILE = 3.5, 0.6745
# A skewed column's long side reaches as far as a log-normal one does at this normal score.
# Beyond the second, the skew would excuse anything.
SKEWED_REACH, MOST_SKEW = 2.7, 1.5
# That score rises by up to the first in a clean table. For the first model of a dirty one it
# falls by up to the second, since errors within the long side would inflate its variance.
CLEAN_REACH, DIRTY_REACH = 0.7, 0.9
# So many flags may be sound cells, and do not make a table dirty.
FORGIVEN = 2
# Where a prediction is itself suspect, its errors are this share larger.
EXTRAPOLATION = 0.7
# The lenience for a level that no other row has, for each unit of cleanliness
UNSEEN = 2


def usual_values(table: Floats, is_judged: Mask) -> Floats:
    """The bounds beyond which the cells of a standardised table are suspect."""
    low, high = reach(table, SUSPECT, SKEWED_REACH)
    counts = np.sum((table < low) | (table > high), axis=0)[is_judged]
    share = (float(np.median(counts)) - 1) / len(table) if len(counts) else 0
    if share > 0:
        score = SKEWED_REACH - DIRTY_REACH * min(share / DIRTY_SHARE, 1)
        low, high = reach(table, SUSPECT, score)
    return np.where(is_judged, [low, high], SIDES * np.inf)


def cleanliness_of(flags: Mask, is_sound: Mask) -> float:
    """How many times fewer cells are flagged than in a dirty table, and at least 1."""
    expected = DIRTY_SHARE * np.count_nonzero(is_sound) + 2
    return max(expected / (max(int(flags.sum()) - FORGIVEN, 0) + 1), 1)


def calibrated(
    scores: Floats,
    predictions: Floats,
    flags: Mask,
    slopes: Floats,
    threshold: float | None,
    cleanliness: float,
) -> tuple[Floats, Floats]:
    """New slopes and limits, from the scores under the old slopes. It overwrites those."""
    scores *= _growth(slopes, predictions)
    slopes = _slopes(np.where(flags, np.nan, scores), predictions)
    scores /= _growth(slopes, predictions)
    score = SKEWED_REACH + CLEAN_REACH * min(np.log(cleanliness), 1)
    limits = reach(scores, THRESHOLD, score) * (threshold or THRESHOLD) / THRESHOLD
    return slopes, _along_tails(limits, scores, cleanliness)


def reach(values: Floats, least: float, score: float) -> Floats:
    """The bounds, low and high, within which each column's standardised values are sound:
    ``least`` standard deviations, or the tail that their skew foretells at a normal
    ``score``."""
    *ends, middle = quantiles(values, [0.1, 0.9, 0.25, 0.75, 0.5])
    sides, quartiles = np.abs(ends - middle).reshape(2, 2, -1)
    most = MOST_STRETCH * quartiles.clip(min=GAUSSIAN_QUARTILE)
    # The further a side goes beyond that, the more it is judged by its quartile alone.
    doubted = np.maximum(
        most**2 / (sides + 1e-9), quartiles * GAUSSIAN_DISTANCE / GAUSSIAN_QUARTILE
    )
    sides = np.minimum(sides, doubted) + 1e-9
    spread = np.maximum(sides.mean(axis=0) / GAUSSIAN_DISTANCE, 1)
    skew = (np.log(sides / sides[::-1]) / GAUSSIAN_DISTANCE).clip(1e-6, MOST_SKEW)
    tails = sides * np.expm1(skew * score) / np.expm1(skew * GAUSSIAN_DISTANCE)
    return SIDES * np.maximum(least * spread, SIDES * middle + tails)


def _slopes(scores: Floats, predictions: Floats) -> Floats:
    """By what share each column's errors grow with its centred prediction, as those of prices
    and counts do. A slope is first lowered by its standard error."""
    is_known = scores == scores
    sizes = np.where(is_known, np.abs(scores).clip(max=THRESHOLD), 0)
    along = predictions.clip(-SUSPECT, SUSPECT) * is_known
    pulls = along * (sizes * is_known.sum(axis=0) / sizes.sum(axis=0) - 1)
    total, doubt = pulls.sum(axis=0), np.linalg.norm(pulls, axis=0)
    slopes = (total - total.clip(-doubt, doubt)) / np.maximum(
        np.sum(along**2, axis=0), 1
    )
    return np.asarray(np.nan_to_num(slopes))


def _growth(slopes: Floats, predictions: Floats) -> Floats:
    return np.asarray(1 + (slopes * predictions).clip(min=0))


def _along_tails(limits: Floats, scores: Floats, cleanliness: float) -> Floats:
    """The limits, moved out along the unbroken tails of a table with few flagged cells."""
    lenience = min(cleanliness**CLEAN_POWER, MOST_LENIENCE)
    if lenience == 1:
        return limits
    ratios, ends = (scores / limits[:, None]).clip(min=0), np.ones_like(limits)
    # Each step takes in the scores up to the last limit.
    for _ in range(N_STEPS):
        reached = np.max(ratios, axis=1, where=ratios <= ends[:, None], initial=0)
        ends = (GAP * reached).clip(1, lenience)
    return limits * ends


def rare_level_lenience(
    levels: Mask, counts: Floats | float, cleanliness: float
) -> Floats:
    """What each row's scores are divided by. A level of an indicator that few other rows have
    may explain anything, and in a clean table that is likelier than an error."""
    factors = UNSEEN * (cleanliness - 1) / (1 + counts) ** 2
    return np.asarray(1 + np.max(levels * factors, axis=(0, 2), initial=0))
