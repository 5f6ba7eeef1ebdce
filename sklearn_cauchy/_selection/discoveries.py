"""Runs Markov chains over supports until they agree, and lists the columns that they find."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.growth import affords_full_fit
from .._design.design import Design
from .._design.sample import Sample, largest_useful_support, make_design
from .._parallel.pool import map_chunks
from .._solvers.subset.inclusion import Chain, Model
from .._typing import Floats, Indices, Mask
from .cross_validation import N_FOLDS
from .rows.order import block_length, correlation_time

N_CHAINS = 4
# The first round is discarded. Each later one is as long as all before it.
FIRST_ROUND = 12
# The chains stop once the probabilities' squared standard errors add up to the square of the
# first of these for each column that matters. They disagree if one error is above the second.
AGREEMENT, DISAGREEMENT = 0.02, 0.15
# A chain is stuck if its log posterior is this far below another's, and this much more for each
# root of the size, as their draws differ by chance.
STUCK, STUCK_A_COLUMN = 10, 4
# Columns are compared for rivalry from this probability on, and are rivals from this
# correlation.
LEAST_PROBABILITY, RIVALRY = 0.02, 0.7


class Posterior(NamedTuple):
    """``outliers`` are by the rows of X."""

    probabilities: Floats
    rivals: Indices
    outliers: Mask
    n_sweeps: int
    converged: bool


def sample_posterior(
    sample: Sample,
    y: Floats,
    support: Mask,
    weights: Floats,
    seed: int,
    max_iter: int,
    n_jobs: int | None,
    verbose: int,
) -> Posterior:
    """``support`` and ``weights`` are a robust fit's, and rows without weight stay out. The
    chains start from that support, from none and from all columns."""
    kept = weights[sample.rows] > 0
    part = sample.restricted_to(kept)
    design = make_design(part, "products")
    model = Model.of(design, y[part.rows].astype(float))
    # The first round must not fit a drift, or its errors would not show how long that lasts.
    drifts = (length := block_length(part, y, N_FOLDS)) > 1
    model = model._replace(run_length=max(length, 1))
    outliers, n_slots = 1.0 * ~kept, largest_useful_support(part)
    if n_slots < 1 or not model.y.any():
        nothing = np.zeros(design.p), np.arange(design.p)
        return Posterior(*nothing, sample.on_all_rows(~kept), 0, True)
    start = part.frequency * (weights[part.rows] if model.is_robust else 1)
    found = np.flatnonzero(support)[:n_slots]
    takes_all = n_slots == design.p and affords_full_fit(design.n, design.p)
    supports = found[:0], found, np.arange(design.p * takes_all), found
    chains = [
        Chain(
            rng, np.r_[first, np.full(n_slots - len(first), -1)], start, len(start) ** 2
        )
        for rng, first in zip(
            np.random.default_rng(seed).spawn(N_CHAINS), supports, strict=True
        )
    ]
    done, n_kept, columns_sums, row_sums = 0, 0, np.zeros((N_CHAINS, design.p)), 0.0
    while done < max_iter:
        length = min(max(done, FIRST_ROUND), max_iter - done)
        with map_chunks(
            partial(_advance, model, length),
            chains,
            N_CHAINS,
            n_jobs=n_jobs,
            verbose=verbose,
            label=f"Sweeps to {done + length}",
        ) as answers:
            chains, columns, rows = map(list, zip(*answers, strict=True))
        goes_on = done > FIRST_ROUND
        done, n_kept = done + length, goes_on * n_kept + length
        columns_sums = goes_on * columns_sums + length * np.array(columns)
        row_sums = goes_on * row_sums + length * np.mean(rows, axis=0)
        each = (columns_sums / n_kept).clip(0, 1)
        errors = each.std(axis=0, ddof=1) / N_CHAINS**0.5
        converged = done > FIRST_ROUND and errors.max() < DISAGREEMENT
        if converged and errors @ errors < AGREEMENT**2 * (1 + each.sum() / N_CHAINS):
            break
        chains = _rescued(chains) if done == FIRST_ROUND else chains
        if drifts:
            times = [correlation_time(chain.errors) for chain in chains]
            model = model._replace(run_length=float(np.mean(times)))
    probabilities = (columns_sums.mean(axis=0) / n_kept).clip(0, 1)
    outliers[kept] = row_sums / n_kept
    return Posterior(
        probabilities,
        _rivals(design, probabilities),
        sample.on_all_rows(outliers > 0.5),
        done,
        bool(converged),
    )


def _advance(model: Model, n_sweeps: int, chain: Chain) -> tuple[Chain, Floats, Floats]:
    return chain, *chain.run(model, n_sweeps)


def _rescued(chains: list[Chain]) -> list[Chain]:
    """Columns that only matter together are hard to reach one at a time. A chain that has
    missed them goes on from the best one's state, with its own random numbers."""
    best = max(chains, key=lambda chain: chain.log_posterior)
    least = best.log_posterior - STUCK - STUCK_A_COLUMN * np.sum(best.slots >= 0) ** 0.5
    return [
        replace(best, rng=chain.rng, slots=best.slots.copy())
        if chain.log_posterior < least
        else chain
        for chain in chains
    ]


def _rivals(design: Design, probabilities: Floats) -> Indices:
    """From the most probable down, a column joins the one that it correlates with most, if
    together they still make up about one column."""
    rivals, order = np.arange(design.p), np.argsort(-probabilities, kind="stable")
    order = order[probabilities[order] > LEAST_PROBABILITY]
    atoms = design.matrix(order) * np.sqrt(design.sample.frequency)
    totals = np.zeros(len(order))
    for place, column in enumerate(order):
        has_room = (totals > 0) & (totals + probabilities[column] < 1.25)
        overlaps = np.abs(atoms @ atoms[place]) * has_room
        head = int(overlaps.argmax()) if overlaps.max() > RIVALRY else place
        rivals[column] = order[head]
        totals[head] += probabilities[column]
    return rivals


def discoveries(probabilities: Floats, fdr: float) -> Mask:
    """The most probable columns, as many as keep the mean chance of a false one within fdr."""
    order = np.argsort(-probabilities, kind="stable")
    rates = np.cumsum(1 - probabilities[order]) / np.arange(1, len(order) + 1)
    chosen = np.zeros(len(order), bool)
    chosen[order[rates <= fdr]] = True
    return chosen
