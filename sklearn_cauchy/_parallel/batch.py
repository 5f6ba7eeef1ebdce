"""Runs a solver over many targets, in chunks that the pool spreads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import Any, Generic, TypeVar

import numpy as np

from .._core.result import Result, join
from .._design.design import Design
from .._typing import Floats
from .blas_threads import repays_blas_threads
from .pool import map_chunks, split_range

# A chunk should far outlast the pool's overhead, and a job that is not worth the pool's
# start-up stays in the calling thread.
CHUNK_SECONDS = 0.02
POOL_SECONDS = 0.06
MAX_CHUNK_TARGETS = 8192
# So brief a fit has no product that BLAS would share out, and is spared the limit on it.
BRIEF_SECONDS = 5e-4

Settings = TypeVar("Settings")
Start = tuple[Floats, Floats]


@dataclass(frozen=True)
class Plan(Generic[Settings]):
    """``solver(design, settings)`` takes roughly ``seconds`` for each target. One that
    ``is_joint`` must see all the targets at once."""

    solver: Callable[[Design, Settings], Any]
    design: Design
    settings: Settings
    seconds: float
    is_joint: bool = False

    def run(
        self, targets: Floats, start: Start | None = None, **wanted: bool
    ) -> Result:
        with np.errstate(all="ignore"):  # the caller checks what comes out
            return self.solver(self.design, self.settings).run(targets, start, **wanted)

    def chunks(self, n_targets: int) -> list[slice]:
        step = min(int(CHUNK_SECONDS / self.seconds) + 1, MAX_CHUNK_TARGETS)
        return split_range(n_targets, n_targets if self.is_joint else step)

    def useful_jobs(self, n_targets: int, n_jobs: int | None) -> int | None:
        return n_jobs if n_targets * self.seconds > POOL_SECONDS else 1


class EachTarget:
    """The solver whose settings are a function ``fit(design, y, start)`` of one target."""

    def __init__(self, design: Design, fit: Callable[..., Result]) -> None:
        self.fit = partial(fit, design)

    def run(self, targets: Floats, start: Start | None = None, **_: bool) -> Result:
        starts = start and zip(start[0][:, None], start[1][:, None], strict=True)
        return join(list(map(self.fit, targets, starts or repeat(None))))


def scan_seconds(design: Design, n_scans: float) -> float:
    """A rough time for that many passes over X, with the fits between them."""
    return max(n_scans, 1) * (1e-10 * design.product_cost + 1e-7 * design.n)


@contextmanager
def solve_in_chunks(
    plan: Plan[Any],
    targets: Floats,
    start: Start | None = None,
    *,
    n_jobs: int | None = None,
    verbose: int = 0,
    **wanted: bool,
) -> Iterator[Iterator[tuple[slice, Result]]]:
    """A context that gives the results for ``targets``, each with the rows it covers."""
    parts = plan.chunks(len(targets))
    is_brief = len(targets) == 1 and plan.seconds < BRIEF_SECONDS
    chunks = (
        (targets[part], None if start is None else (start[0][part], start[1][part]))
        for part in parts
    )
    with map_chunks(
        partial(_solve_chunk, plan, wanted),
        chunks,
        len(parts),
        n_jobs=plan.useful_jobs(len(targets), n_jobs),
        verbose=verbose,
        label="Fitting",
        may_thread=is_brief or repays_blas_threads(plan.design.sample.X),
    ) as results:
        yield zip(parts, results, strict=True)


def _solve_chunk(
    plan: Plan[Any], wanted: dict[str, bool], chunk: tuple[Floats, Start | None]
) -> Result:
    targets, start = chunk
    return plan.run(targets, start, **wanted)
