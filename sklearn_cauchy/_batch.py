"""Runs a solver over many targets, in chunks that the pool spreads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from ._kernels.design import Design
from ._pool import map_chunks, split_range
from ._solvers.result import Result
from ._typing import Floats
from ._validation import check_matrix

# A chunk should far outlast the pool's overhead, and a job that is not worth the pool's
# start-up stays in the calling thread.
CHUNK_SECONDS = 0.02
POOL_SECONDS = 0.06
MAX_CHUNK_TARGETS = 8192

Start = tuple[Floats, Floats]


class Plan(NamedTuple):
    """``solver(design, **settings)`` takes roughly ``seconds`` for each target."""

    solver: Callable[..., Any]
    design: Design
    settings: dict[str, Any]
    seconds: float


def scan_seconds(design: Design, n_scans: float) -> float:
    """A rough time for that many passes over X, with the fits between them."""
    return n_scans * (1e-10 * design.product_cost + 1e-7 * design.n)


def solve_in_chunks(
    plan: Plan,
    targets: Floats,
    start: Start | None = None,
    *,
    n_jobs: int | None = None,
    verbose: int = 0,
    known_finite: bool = True,
    **wanted: bool,
) -> Iterator[tuple[slice, Result]]:
    """Yield the results for the rows of ``targets``, each with the rows it covers."""
    step = min(int(CHUNK_SECONDS / plan.seconds) + 1, MAX_CHUNK_TARGETS)
    parts = split_range(len(targets), step)
    chunks = (
        (targets[part], None if start is None else (start[0][part], start[1][part]))
        for part in parts
    )
    results = map_chunks(
        partial(_solve_chunk, plan, known_finite, wanted),
        chunks,
        len(parts),
        n_jobs=n_jobs if len(targets) * plan.seconds > POOL_SECONDS else 1,
        verbose=verbose,
        label="Fitting",
    )
    return zip(parts, results, strict=True)


def _solve_chunk(
    plan: Plan,
    known_finite: bool,
    wanted: dict[str, bool],
    chunk: tuple[Floats, Start | None],
) -> Result:
    if not known_finite:
        check_matrix(chunk[0], None)
    return plan.solver(plan.design, **plan.settings).run(*chunk, **wanted)
