"""How far a column's sound cells reach on each side, and so which cells are errors."""

from __future__ import annotations

import numpy as np

from ..._objective.outliers import GROSS
from ..._typing import Floats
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


def reach(values: Floats, least: float) -> Floats:
    """The bounds, low and high, within which each column's standardised values are sound:
    ``least`` standard deviations, or the tail that their skew foretells."""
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
    tails = sides * np.expm1(skew * SKEWED_REACH) / np.expm1(skew * GAUSSIAN_DISTANCE)
    return SIDES * np.maximum(least * spread, SIDES * middle + tails)


def error_growth(scores: Floats, predictions: Floats) -> tuple[Floats, Floats]:
    """By what share each column's errors grow with its centred prediction, as those of prices
    and counts do; and each cell's factor. A slope is first lowered by its standard error."""
    is_known = scores == scores
    sizes = np.where(is_known, np.abs(scores).clip(max=THRESHOLD), 0)
    along = predictions.clip(-SUSPECT, SUSPECT) * is_known
    pulls = along * (sizes * is_known.sum(axis=0) / sizes.sum(axis=0) - 1)
    total, doubt = pulls.sum(axis=0), np.linalg.norm(pulls, axis=0)
    slopes = (total - total.clip(-doubt, doubt)) / np.maximum(
        np.sum(along**2, axis=0), 1
    )
    slopes = np.nan_to_num(slopes)
    return slopes, 1 + (slopes * predictions).clip(min=0)


def along_tails(limits: Floats, scores: Floats, n_flagged: int) -> Floats:
    """The limits, moved out along the unbroken tails of a table with few flagged cells. A
    small table counts as half dirty."""
    n_cells = np.count_nonzero((scores == scores) & np.isfinite(limits[0]))
    share = (n_flagged + 1) / (n_cells + 2 / DIRTY_SHARE)
    lenience = float(np.clip((DIRTY_SHARE / share) ** CLEAN_POWER, 1, MOST_LENIENCE))
    ratios, ends = (scores / limits[:, None]).clip(min=0), np.ones_like(limits)
    # Each step takes in the scores up to the last limit.
    for _ in range(N_STEPS if lenience > 1 else 0):
        reached = np.max(ratios, axis=1, where=ratios <= ends[:, None], initial=0)
        ends = (GAP * reached).clip(1, lenience)
    return limits * ends
