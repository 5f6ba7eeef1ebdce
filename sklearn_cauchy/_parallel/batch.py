"""A solver that is ready to run, and the chunks of targets that suit its speed."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.lanes import Lanes
from .._core.result import Result
from .._design.design import Design
from .._typing import Floats, Matrix
from .pool import split_range

# A chunk should far outlast the pool's overhead, and a job that is not worth the pool's
# start-up stays in the calling thread.
CHUNK_SECONDS = 0.02
POOL_SECONDS = 0.06
MAX_CHUNK_TARGETS = 8192
# A chunk for the batch engine fills the lanes of the widest vectors.
MOST_LANES = 16
# It is about this many times as fast as the solver that it helps.
LANES_GAIN = 6
# So brief a fit has no product that BLAS would share out, and is spared the limit on it.
BRIEF_SECONDS = 5e-4

Start = tuple[Floats, Floats]


class Plan(NamedTuple):
    """``solver(design, settings)`` takes roughly ``seconds`` for each target. One that
    ``is_joint`` must see all the targets at once. With ``lanes``, the batch engine goes
    first."""

    solver: Callable[[Design, Any], Any]
    design: Design
    settings: Any
    seconds: float
    is_joint: bool = False
    lanes: Lanes | None = None

    def run(self, targets: Floats, start: Start | None = None, **wanted: Any) -> Result:
        if self.lanes is not None:
            wanted["lanes"] = self.lanes
        with np.errstate(all="ignore"):  # the caller checks what comes out
            return self.solver(self.design, self.settings).run(targets, start, **wanted)

    def chunks(self, n_targets: int) -> list[slice]:
        seconds = self.seconds / (LANES_GAIN if self.lanes else 1)
        step = min(int(CHUNK_SECONDS / seconds) + 1, MAX_CHUNK_TARGETS)
        step += -step % MOST_LANES if self.lanes else 0
        return split_range(n_targets, n_targets if self.is_joint else step)

    def is_brief(self, n_targets: int) -> bool:
        return n_targets == 1 and self.seconds < BRIEF_SECONDS


def useful_jobs(seconds: float, n_jobs: int | None) -> int | None:
    return n_jobs if seconds > POOL_SECONDS else 1


def staged_seconds(X: Matrix) -> float:
    """A rough time for a target that needs a screen or a selection of its own."""
    return 5e-3 + 3e-7 * math.prod(X.shape)


def scan_seconds(design: Design, n_scans: float) -> float:
    """A rough time for that many passes over X, with the fits between them."""
    return max(n_scans, 1) * (1e-10 * design.product_cost + 1e-7 * design.n)


def part_of(start: Start | None, targets: slice) -> Start | None:
    return start and (start[0][targets], start[1][targets])
