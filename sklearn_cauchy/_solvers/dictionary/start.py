"""The unit of a stream, and its first atoms."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from .coder import in_units
from .learner import Learner
from .renewal import unit_rows
from .shared_part import (
    have_structure,
    split_off_shared,
    tamed,
    typical_rest,
    typical_size,
)

# Noise of this norm sets repeated and blank signals apart.
JITTER = 0.01


def start_learner(
    signals: Floats, n_atoms: int, given: Floats | None, seed: int
) -> Learner:
    """From signals in random order, and perhaps some ``given`` atoms."""
    unit = typical_size(signals)
    scaled = in_units(signals, unit)
    # Left in, the shared part would make the first atoms all alike.
    shared, rest = split_off_shared(scaled)
    order = np.argsort(~have_structure(rest), kind="stable")
    rng = np.random.default_rng(seed)
    atoms: Floats = np.zeros((n_atoms, signals.shape[1]))
    drawn = np.vstack([shared, unit_rows(tamed(rest[order]))])[:n_atoms]
    atoms[: len(drawn)] = drawn
    atoms = unit_rows(atoms + JITTER * unit_rows(rng.standard_normal(atoms.shape)))
    if given is not None:
        given = unit_rows(given[:n_atoms].astype(np.float64))
        kept = np.flatnonzero(given.any(axis=1))
        atoms[kept] = given[kept]
    return Learner(atoms, np.zeros_like(atoms), unit, seed, typical_rest(scaled))
