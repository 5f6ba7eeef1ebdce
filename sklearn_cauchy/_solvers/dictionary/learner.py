"""Online dictionary learning, with a weight for each entry and for each signal.

Each batch is coded, and each atom takes a weighted least-squares step on the signals that use
it. Earlier batches hold it back, ever more as the stream goes on. Now and then the recent
signals are reviewed: atoms that would hardly be missed are put to better
use, and the number of atoms a signal moves to where hidden entries are predicted best.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._objective.loss import weights_and_slopes
from ..._objective.scale import GAUSSIAN_MAD
from ..._typing import Floats
from .atom_update import update_atoms
from .coder import Coder, Codes, Spread, hidden_errors
from .renewal import renew_atoms
from .shared_part import typical_rest

# Evidence fades with a power of the share of the stream that came before it. The power falls
# from this towards 1, a plain mean, and has halved after so many reviews.
FADING, SETTLING_REVIEWS = 25, 20
# An atom has at least this share of the usual one's evidence, or one signal could seize it.
DAMPING = 0.02
# A review comes once an atom has had about so many uses, and needs so many signals.
REVIEW_USES, REVIEW_SIGNALS = 100, 1000
# More passes than this over the same signals would add nothing to it.
REVIEW_PASSES = 5
# The scales of so many recent signals say what a usual one is.
N_SCALES = 1024
# Their logarithms may lie so many standard deviations above their median.
USUAL_DEVIATIONS = 1.5
# A review ignores errors under this share of it. Without noise, they are rough atoms' own.
RESOLUTION = 0.15
# A scale under this share of the unit is that of an exact fit.
EXACT = 1e-9
# One more atom a signal must take this share off the errors on hidden entries.
SIZE_GAIN = 0.015
# Rough atoms mend one another's faults if a code has many. So a given size is halved for so
# many reviews, and one that is chosen stays at 1 until this one.
FIRST_REVIEWS, FIRST_CHOICE = 4, 3
# From this review on nothing is replaced or chosen, or spare atoms would never come to rest.
LAST_REVIEW = 60
# An atom is idle under this share of the median one's worth, which falls like the fading.
IDLE_SHARE = 0.35
# The atoms have not settled before so many reviews in a row have changed nothing.
CALM_REVIEWS = 2


class Settings(NamedTuple):
    """A ``size`` of None is chosen from the data. ``n_signals`` is that of a whole X."""

    loss: str
    tuning: float | None
    size: int | None
    n_signals: float = np.inf


@dataclass
class Learner:
    """All that is kept of a stream, in the ``unit`` of its first signals. It is stored as a
    dictionary of these fields, so they are plain values, and a new one needs a default."""

    atoms: Floats
    curvature: Floats
    unit: float
    seed: int
    # The size of an entry, less what the signals share
    typical: float
    size: int = 1
    n_seen: int = 0
    n_reviews: int = 0
    n_calm_reviews: int = 0
    # The recent signals' scales, their median, and the one that halves a signal's weight
    scales: Floats = field(default_factory=lambda: np.ones(0))
    scale: float = EXACT
    limit: float = np.inf
    # The batches since the last review: their signals, and the fields of their Codes
    recent: list[tuple[Any, ...]] = field(default_factory=list)
    # How many signals have been dropped from those, as they are when a stream is stored
    n_dropped: int = 0
    # The atoms at that review, and the mean of 1 - |cosine| between them and those before
    reviewed: Floats | None = None
    change: float = np.inf

    def has_settled(self, tol: float) -> bool:
        return self.n_calm_reviews >= CALM_REVIEWS and self.change <= tol

    def without_signals(self) -> Learner:
        """The next review comes when it would have, and sees the signals from here on."""
        n_recent = sum(len(batch[0]) for batch in self.recent)
        return replace(self, recent=[], n_dropped=self.n_dropped + n_recent)

    def with_atoms(self, atoms: Floats) -> Learner:
        """Each has the mean evidence of the present ones."""
        curvature = np.tile(self.curvature.mean(axis=0), (len(atoms), 1))
        size = min(self.size, len(atoms))
        return replace(
            self,
            atoms=atoms,
            curvature=curvature,
            size=size,
            recent=[],
            reviewed=atoms.copy(),
        )

    def step(self, settings: Settings, signals: Floats, spread: Spread) -> None:
        size = min(settings.size or self.size, *self.atoms.shape)
        if size != self.size:
            self.size, self.recent, self.n_dropped = size, [], 0
        if self.n_reviews < FIRST_REVIEWS:
            size = min(size, max(2, size // 2))
        codes = spread(self._coder(settings, size, 0), signals)
        self._take_scales(codes.scales)
        if settings.loss != "squared_error":
            # A gross signal has large coefficients too, which square its pull.
            excess = codes.scales / self.limit
            codes.weights[...] *= weights_and_slopes(excess**2, "cauchy", 1)[0][:, None]

        power = 1 + FADING * self._youth()
        self.curvature *= (self.n_seen / (self.n_seen + len(signals))) ** power
        self.n_seen += len(signals)
        evidence = np.einsum("rs,rs->r", codes.coefs, codes.coefs) @ codes.weights
        damping = DAMPING * evidence.sum() / self.atoms.size + 1e-300
        update_atoms(self.atoms, self.curvature, *codes[:4], damping)

        self.recent.append((signals, *codes))
        count = self.n_dropped + sum(len(batch[0]) for batch in self.recent)
        needed = max(REVIEW_USES * len(self.atoms) / size, REVIEW_SIGNALS)
        if count >= min(needed, REVIEW_PASSES * settings.n_signals):
            self._review(settings, spread)

    def _youth(self) -> float:
        return 1 / (1 + (self.n_reviews / SETTLING_REVIEWS) ** 2)

    def _take_scales(self, scales: Floats) -> None:
        self.scales = np.concatenate([self.scales, scales[scales > EXACT]])[-N_SCALES:]
        if count := len(self.scales):
            self.scale = float(np.sort(self.scales)[count // 2])
            mad = np.sort(abs(np.log(self.scales / self.scale)))[count // 2]
            usual = self.scale * float(np.exp(USUAL_DEVIATIONS * mad / GAUSSIAN_MAD))
            # Signals whose atom is still rough must be heard, however small the noise is. So
            # a residual as large as a typical entry is never gross.
            self.limit = max(usual, self.typical)

    def _coder(
        self, settings: Settings, size: int, n_refits: int
    ) -> Callable[[Floats], Codes]:
        return Coder(*settings[:2], size, self.scale, n_refits).on(self.atoms)

    def _review(self, settings: Settings, spread: Spread) -> None:
        rng = np.random.default_rng([self.seed, self.n_seen])
        signals, *fields = map(np.concatenate, zip(*self.recent, strict=True))
        self.recent, self.n_reviews, size = [], self.n_reviews + 1, self.size
        self.n_dropped = 0
        if self.reviewed is None:  # a stream may have begun with a single signal
            self.typical = typical_rest(signals[-REVIEW_SIGNALS:])
        else:
            cosines = np.einsum("ai,ai->a", self.atoms, self.reviewed)
            self.change = float(np.mean(1 - abs(cosines)))
        is_open = self.n_reviews < LAST_REVIEW
        if settings.size is None and is_open and self.n_reviews >= FIRST_CHOICE:
            self.size = self._best_size(
                settings, signals[-REVIEW_SIGNALS:], spread, rng
            )
        scale = max(self.scale, RESOLUTION * self.typical)
        idle_share = IDLE_SHARE * self._youth() * is_open
        moved = renew_atoms(self.atoms, Codes(*fields), scale, idle_share, rng)
        self.curvature[moved] = 0
        self.reviewed = self.atoms.copy()
        is_calm = not moved and size == self.size and self.n_reviews > FIRST_REVIEWS
        self.n_calm_reviews = (self.n_calm_reviews + 1) * is_calm

    def _best_size(
        self,
        settings: Settings,
        signals: Floats,
        spread: Spread,
        rng: np.random.Generator,
    ) -> int:
        largest = max(min(len(self.atoms), signals.shape[1] // 2), 1)
        sizes = [k for k in range(self.size - 1, self.size + 2) if 1 <= k <= largest]
        holdout_keys = rng.random(signals.shape)
        errors = [
            hidden_errors(
                partial(spread, self._coder(settings, k, 1)),
                self.atoms,
                signals,
                holdout_keys,
            )[1]
            for k in sizes
        ]
        if not errors[0].size:
            return sizes[0]
        # The mean logarithm of an error, with a floor, is hard for outliers to move.
        least = min(float(np.median(abs(e))) for e in errors)
        floor = max(least, RESOLUTION * self.typical)
        costs = [np.mean(np.log(np.hypot(e, floor))) for e in errors]
        return sizes[np.argmin(np.add(costs, np.multiply(SIZE_GAIN, sizes)))]
