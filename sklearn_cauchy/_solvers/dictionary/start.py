"""The unit of a stream, and its first atoms."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from .coder import in_units
from .learner import TYPICAL_SIGNALS, Learner
from .renewal import unit_rows
from .shared_part import split_off_shared, typical_rest, typical_size

# A signal's entries are held within so many of its typical sizes before it becomes an atom.
TAMED = 3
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
    rng = np.random.default_rng(seed)
    atoms: Floats = np.zeros((n_atoms, signals.shape[1]))
    drawn = np.vstack([shared, unit_rows(_tamed(rest))])[:n_atoms]
    atoms[: len(drawn)] = drawn
    atoms = unit_rows(atoms + JITTER * unit_rows(rng.standard_normal(atoms.shape)))
    if given is not None:
        given = unit_rows(given[:n_atoms].astype(np.float64))
        kept = np.flatnonzero(given.any(axis=1))
        atoms[kept] = given[kept]
    return Learner(
        atoms, np.zeros_like(atoms), unit, seed, typical_rest(scaled[:TYPICAL_SIGNALS])
    )


def _tamed(signals: Floats) -> Floats:
    typical = np.ma.median(abs(np.ma.masked_equal(signals, 0)), axis=1).filled(0)[
        :, None
    ]
    return signals.clip(-TAMED * typical, TAMED * typical)
