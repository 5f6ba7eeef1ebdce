"""The values of lam that searches try.

A lasso's or a non-convex penalty's are stated as thresholds: the least product of a unit-norm
column with the residual at which the column enters. A depth is the last over the first.
"""

from __future__ import annotations

import numpy as np

from .._typing import Floats

# A solver that chooses lam, or walks down to it, lowers the threshold by this factor a
# stage. That halves its square.
STAGE_RATIO = 0.7
# A path that is cross-validated has this many steps at first. It spans two decades, as
# glmnet's does, or three where there are rows to spare and less shrinkage pays.
N_STEPS, DEPTH, TALL_DEPTH = 20, 1e-2, 1e-3
# It is extended down to here, where exact data are fitted exactly.
EXACT_DEPTH = 1e-12
# Above this many times the noise, fine steps show nothing but a bias that falls.
FAR_ABOVE_NOISE = 30
# Ridges, in units of the largest eigenvalue: from one that leaves next to nothing to one
# that resolves a difference of close columns. Left-out errors change little between them.
RIDGES = np.geomspace(10, 1e-10, 34)
# The marginal likelihood is searched from this many typical eigenvalues to its inverse.
SMALL_RIDGE = 1e-8
# A ridge's path has to cover this power of the lasso's depth.
RIDGE_POWER = 2.5
# Ridges for a subset's unit-norm columns, from none to one that suits thousands of them
SUBSET_RIDGES = np.array([0, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10, 30])
# With this many rows a column, no path can go on to fit noise.
TALL = 10


def falling(tops: Floats, depths: Floats | float, n_steps: int = N_STEPS) -> Floats:
    """A geometric path from each top, in rows."""
    return tops[:, None] * np.reshape(depths, (-1, 1)) ** np.linspace(0, 1, n_steps)


def depth_to_noise(noise: float) -> float:
    """DEPTH, or more if the noise is a far smaller share of the first threshold."""
    return float(np.fmin(DEPTH, max(FAR_ABOVE_NOISE * noise, EXACT_DEPTH)))


def extended(lams: Floats, depth: float) -> Floats | None:
    """Geometric paths with half as many steps more; None once the first is that deep."""
    n_steps = lams.shape[1]
    if n_steps < 2 or lams[0, -1] <= depth * lams[0, 0]:
        return None
    more = (lams[:, 1:2] / lams[:, :1]) ** np.arange(1, max(n_steps // 2, 2) + 1)
    return np.hstack([lams, lams[:, -1:] * more])


def is_representable(size: float) -> bool:
    """Whether lam, which can go with the square of y, has room for a y of that size."""
    return bool(1e-140 < size < 1e140)


def check_target_norm(norm: float) -> float:
    if not is_representable(norm):
        raise ValueError(
            "y is too large or too small for lam, which goes with its square. Rescale y."
        )
    return norm
