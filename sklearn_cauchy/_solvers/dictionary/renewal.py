"""Puts atoms that would hardly be missed to better use.

An atom is lacking for one of two reasons. Another may do the work of both, and is then split.
Or none comes near it, and it shows in the residuals of the signals that are coded worst.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array

from ..._objective.outliers import FLAGGED
from ..._typing import Floats
from .coder import Codes

POWER_STEPS = 3
# At most this share of the atoms is replaced at once.
MOVED_SHARE = 0.08
# An atom's neighbour beyond this cosine takes over its work, and so must stay.
TWINS = 0.7
# Halves that lie closer to the atom than this would be twins, on which pursuits go astray.
LEAST_OPENING = 0.15
# New atoms are sought among so many of the worst signals.
N_STRAYS = 200


def renew_atoms(
    atoms: Floats,
    codes: Codes,
    scale: float,
    idle_share: float,
    rng: np.random.Generator,
) -> list[int]:
    """Replaces, in place, those under ``idle_share`` of the median atom's worth. Returns the
    atoms that have moved."""
    cosines = abs(atoms @ atoms.T) - np.eye(len(atoms))
    worth = _worth(atoms, codes, 1 - cosines.max(axis=1).clip(0, 1) ** 2, scale)
    idle: list[int] = []
    for atom in np.argsort(worth)[: 1 + int(MOVED_SHARE * len(atoms))].tolist():
        is_spare = cosines[atom, idle].max(initial=0) < TWINS
        if is_spare and worth[atom] < idle_share * np.median(worth):
            idle.append(atom)
    if not idle:
        return []
    sides, gains = _openings(atoms, codes, rng)
    gains[idle] = 0
    busy = [
        a for a in np.argsort(-gains)[: (len(idle) + 1) // 2].tolist() if gains[a] > 0
    ]
    for atom, spare in zip(busy, idle, strict=False):
        atoms[[atom, spare]] = unit_rows(atoms[atom] + np.outer([1, -1], sides[atom]))
    strays = _strays(codes, len(idle) - len(busy))
    idle = idle[: len(busy) + len(strays)]
    atoms[idle[len(busy) :]] = strays
    return idle + busy


def _worth(atoms: Floats, codes: Codes, own_shares: Floats, scale: float) -> Floats:
    """What each atom explains beyond its nearest neighbour. An entry counts up to a bound, or
    an atom that is one spike would earn its place by fitting the outliers of one column."""
    users = codes.members.clip(0)
    squares = (own_shares[:, None] * atoms**2).astype("f")[users]
    bounds = (FLAGGED * np.maximum(codes.scales, scale)) ** 2
    squares *= np.minimum(codes.coefs**2 / bounds[:, None], 1e30).astype("f")[..., None]
    weights = (codes.weights * (bounds / scale**2).clip(0, 1e30)[:, None]).astype("f")
    uses = np.einsum("rsi,ri->rs", np.minimum(squares, 1, out=squares), weights)
    return np.bincount(users.ravel(), uses.ravel(), len(atoms)).astype(float)


def _openings(
    atoms: Floats, codes: Codes, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """How far to either side of each atom its halves would lie, and what they would gain.

    Two such halves leave errors along the line between them, in proportion to the coefficients.
    """
    users, sizes = codes.members.clip(0), abs(codes.coefs)
    starts = np.arange(0, users.size + 1, users.shape[1])

    def over_users(factors: Floats, rows: Floats) -> Floats:
        shape = len(atoms), len(users)
        return csc_array((factors.ravel(), users.ravel(), starts), shape) @ rows

    energies = (
        np.einsum("ai,ai->a", over_users(sizes**2, codes.weights), atoms**2) + 1e-300
    )
    errors, sides = codes.weights * codes.residuals, rng.standard_normal(atoms.shape)
    for _ in range(POWER_STEPS):
        along = np.take_along_axis(errors @ sides.T, users, 1)
        sides = over_users(sizes * np.sign(along), errors) / energies[:, None]
    openings = np.linalg.norm(sides, axis=1)
    return sides, energies * openings**2 * (openings > LEAST_OPENING)


def _strays(codes: Codes, count: int) -> Floats:
    """Up to so many directions that the worst signals' residuals share. Gross signals are
    among those, but share nothing."""
    worst = np.argsort(-codes.scales)[: N_STRAYS + len(codes.scales) // 10]
    errors = unit_rows(codes.weights[worst] * codes.residuals[worst])
    found = np.empty((0, errors.shape[1]))
    while len(found) < count and errors.any():
        squares = np.square(errors @ errors.T)
        direction = errors[np.einsum("ab,ab->a", squares, squares).argmax()]
        for _ in range(POWER_STEPS):
            direction = unit_rows(((errors @ direction) ** 3 @ errors)[None])[0]
        found = np.vstack([found, direction])
        errors = errors[abs(errors @ direction) < 0.5]
    return found


def unit_rows(rows: Floats) -> Floats:
    """Rows of zeros stay."""
    rows = rows / np.maximum(abs(rows).max(axis=1, keepdims=True), 1e-300)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1)
