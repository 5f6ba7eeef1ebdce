"""The codes of signals in a dictionary, and their errors on entries that are hidden."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.result import SparseRows
from ..._design.tiles import Tiles
from ..._typing import Floats, Indices
from .pursuit import Pursuit

# Signals are held within so many units, where their squares stay finite.
BOUND = 1e100
# The share of the entries that is hidden to judge a code
HIDDEN_SHARE = 1 / 8
# The further reweightings of a signal's last fit. Atoms are learnt as well without them.
FINAL_REFITS = 6


class Codes(NamedTuple):
    """A row for each signal. ``members`` are its atoms, with -1 for a slot that it does not
    need. Missing entries have residuals and weights of 0. ``scales`` are the signals' own."""

    members: Indices
    coefs: Floats
    residuals: Floats
    weights: Floats
    scales: Floats

    def sparse(self, unit: float) -> SparseRows:
        order = np.argsort(self.members, axis=1)
        members, coefs = (np.take_along_axis(a, order, 1) for a in self[:2])
        used = coefs != 0
        with np.errstate(over="ignore"):
            values = unit * coefs[used]
        return SparseRows(values, members[used], np.r_[0, np.cumsum(used.sum(axis=1))])

    def signals(self, atoms: Floats) -> Floats:
        return np.einsum("rs,rsi->ri", self.coefs, atoms[self.members])


def joined(parts: Iterable[Codes]) -> Codes:
    return Codes(*map(np.concatenate, zip(*parts, strict=True)))


# Gives a function's codes of some signals, perhaps from several workers.
Spread = Callable[[Callable[[Floats], Codes], Floats], Codes]


class Coder(NamedTuple):
    """``floor`` is the least scale of a signal's residuals."""

    loss: str
    tuning: float | None
    size: int
    floor: float
    n_refits: int = FINAL_REFITS

    def on(self, atoms: Floats) -> Callable[[Floats], Codes]:
        return partial(_code, Tiles.of(atoms, float, True), atoms @ atoms.T, self)


def _code(tiles: Tiles, gram: Floats, coder: Coder, signals: Floats) -> Codes:
    return Codes(*Pursuit(tiles, gram, *coder).run(signals))


def in_units(signals: Any, unit: float) -> Floats:
    with np.errstate(over="ignore"):
        scaled = np.divide(signals, unit, dtype=np.float64, order="C")
    return scaled.clip(-BOUND, BOUND, scaled)


def hidden_errors(
    code: Callable[[Floats], Codes],
    atoms: Floats,
    signals: Floats,
    holdout_keys: Floats,
    fold: int = 0,
) -> tuple[Floats, Floats]:
    """The values of one fold of the known entries, and the errors of their predictions from
    the other entries. ``holdout_keys`` are from 0 to 1."""
    hidden = (holdout_keys // HIDDEN_SHARE == fold) & ~np.isnan(signals)
    codes = code(np.where(hidden, np.nan, signals))
    return signals[hidden], (signals - codes.signals(atoms))[hidden]
