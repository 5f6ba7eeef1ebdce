"""How the size of a new row's error follows its columns.

Its leverage h, the variance of its prediction over that of the noise, grows with its distance
from the fit's rows. The noise itself may grow with some columns, or with their distances from
their medians. Those are found by forward selection on the sizes of the left-out errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._objective import calibration as places
from .._objective.calibration import LEAST_SPREAD
from .._objective.outliers import GROSS
from .._typing import Floats, Indices, Mask
from .intervals import LeftOutErrors, line
from .left_out import FARTHEST, resolved_eigenpairs

# Beyond this many columns, or one for two rows, the leverage ignores their correlations.
MAX_JOINT_COLUMNS = 300
# A row that alone determines some coefficient has a residual of zero, not an infinite error.
LEAST_FREE_SHARE = 0.05
# The noise follows at most so many terms, with so many rows for each.
MAX_TERMS, ROWS_A_TERM = 6, 20
# Rows that the fit has dropped come back in so many rounds, if their group is that noisy.
N_ROUNDS = 3


class Spread(NamedTuple):
    """For the standardised ``columns`` z of X, h is ``least + sum((z[used] @ root)**2)``, where
    a vector stands for a diagonal matrix. The noise's factor is linear in some ``terms`` of
    ``_features``, each held within its range."""

    columns: Indices
    centres: Floats
    units: Floats
    used: Indices
    root: Floats
    least: float
    terms: Indices = np.zeros(0, np.intp)
    ranges: Floats = np.zeros((2, 0))
    slopes: Floats = np.zeros(0)
    level: float = 1.0

    def factors(self, table: Floats) -> Floats:
        """For rows whose ``columns`` are in the table."""
        Z = self.standardised(table)
        return self.noise(_features(Z, self.terms)) * np.sqrt(1 + self.leverages(Z))

    def standardised(self, table: Floats) -> Floats:
        return np.asarray(
            ((table - self.centres) / self.units).clip(-FARTHEST, FARTHEST)
        )

    def leverages(self, Z: Floats) -> Floats:
        along = (
            Z[:, self.used] @ self.root
            if self.root.ndim == 2
            else Z[:, self.used] * self.root
        )
        return np.asarray(self.least + np.einsum("ij,ij->i", along, along))

    def noise(self, features: Floats) -> Floats:
        return np.maximum(
            self.level + features.clip(*self.ranges) @ self.slopes, LEAST_SPREAD
        )

    def trimmed(self) -> Spread:
        """Without the columns that it does not need."""
        p = len(self.columns)
        needed = np.union1d(self.used, self.terms % max(p, 1))
        terms = np.searchsorted(needed, self.terms % max(p, 1)) + len(needed) * (
            self.terms >= p
        )
        return self._replace(
            columns=self.columns[needed],
            centres=self.centres[needed],
            units=self.units[needed],
            used=np.searchsorted(needed, self.used),
            terms=terms,
        )


def fit_spread(
    fit: LeftOutErrors, table: Floats, columns: Indices, is_used: Mask, centred: bool
) -> tuple[Floats, Spread]:
    """The calibration and the spread of one fit. The table has those ``columns`` of its
    rows."""
    row_weights = np.ones(len(table)) if fit.weights is None else fit.weights[0]
    gains = np.ones(len(table)) if fit.gains is None else fit.gains
    weights = fit.frequency * row_weights * (gains / np.median(gains)) ** 2
    kept = weights > 0
    shares = weights[kept] / weights.sum()
    centres = table[kept][0] + shares @ (table[kept] - table[kept][0])
    centres = np.where(is_used & (not centred), 0, centres)
    units = np.hypot.reduce((table[kept] - centres) * shares[:, None] ** 0.5, axis=0)
    used = np.flatnonzero(is_used & (units > 0))
    # The table may hold a share of the rows, which the fit has beaten by as much.
    absorbed = float(np.clip(fit.absorbed[0] * len(table) / kept.sum(), 0, 0.95))
    spread = Spread(
        columns, centres, np.where(units > 0, units, np.inf), used, np.zeros(0), 0
    )
    Z, errors = spread.standardised(table), fit.errors[0]
    if 0 < len(used) <= min(MAX_JOINT_COLUMNS, kept.sum() / 2):
        root, least = _root(
            Z[kept][:, used], weights[kept], absorbed * kept.sum(), centred
        )
        spread = spread._replace(root=root, least=least)
        leverages = spread.leverages(Z)
        free = np.maximum(1 - weights * leverages, LEAST_FREE_SHARE)
        errors = errors / np.sqrt(1 + leverages / free)
        if not fit.are_held_out[0]:  # each residual was enlarged by the mean factor
            errors *= np.where(
                kept, np.average(free[kept], weights=fit.frequency[kept]) / free, 1
            )
    else:
        each = (absorbed / (1 - absorbed) / max(len(used), 1)) ** 0.5
        spread = spread._replace(root=np.full(len(used), each))
        errors = errors / np.sqrt(1 + (leverages := spread.leverages(Z)))
    # A dropped row that is far out in X says nothing about the noise.
    may_return = ~kept & (leverages <= leverages[kept].max())
    calibration, spread = _with_noise(
        fit._replace(errors=errors[None]), spread, Z, may_return
    )
    return calibration, spread.trimmed()


def _root(
    Z: Floats, weights: Floats, freedom: float, centred: bool
) -> tuple[Floats, float]:
    """Of the inverse of the Gram matrix plus the ridge that has the fit's degrees of
    freedom."""
    eigenvalues, axes = resolved_eigenpairs(Z.T * weights @ Z)
    ridge, slopes = 0.0, freedom - centred
    if 0 < slopes < len(eigenvalues) - 0.5:
        ridge = np.exp(
            brentq(
                lambda log: np.sum(eigenvalues / (eigenvalues + np.exp(log))) - slopes,
                np.log(eigenvalues.min() / len(eigenvalues) / 10),
                np.log(eigenvalues.sum() / slopes),
            )
        )
    # A sample of the rows has more leverage than they all have.
    share = min(freedom / (len(eigenvalues) + centred), 1) if ridge == 0 else 1
    return axes * np.sqrt(share / (eigenvalues + ridge)), share * centred / float(
        weights.sum()
    )


def _features(Z: Floats, terms: Indices) -> Floats:
    """Term j is column j, and term p + j is its absolute value."""
    p = max(Z.shape[1], 1)
    return np.where(terms >= p, np.abs(Z[:, terms % p]), Z[:, terms % p])


def _with_noise(
    fit: LeftOutErrors, spread: Spread, Z: Floats, may_return: Mask
) -> tuple[Floats, Spread]:
    gains = 1 if fit.gains is None else fit.gains
    errors, predictions = fit.errors[0], fit.predictions[0] / gains
    calibration = fit.calibrations()[0]
    factors: Floats = np.ones(len(Z))
    features = _features(Z, np.arange(2 * Z.shape[1]))
    for _ in range(N_ROUNDS):
        quotients = errors / gains / line(calibration, predictions)
        ends = calibration[[places.LOWEST, places.HIGHEST]] * (1 + 1e-9)
        counts = (ends[0] <= quotients / factors) & (quotients / factors <= ends[1])
        counts &= fit.weights is None or fit.weights[0] > 0
        sizes, weights = np.abs(quotients[counts]), fit.frequency[counts]
        if (
            found := _select(features[counts], sizes, weights / factors[counts])
        ) is None:
            break
        terms, slopes, level = found
        seen = features[counts][:, terms]
        ranges = np.array([seen.min(axis=0), seen.max(axis=0)])
        spread = spread._replace(terms=terms, ranges=ranges, slopes=slopes, level=level)
        factors = spread.noise(features[:, terms])
        fit = fit._replace(errors=(errors / factors)[None])
        if fit.weights is not None and fit.outliers is not None:
            usual = np.sqrt(np.average((sizes / factors[counts]) ** 2, weights=weights))
            is_sound = np.abs(quotients / factors) <= GROSS * usual
            weights = np.where(may_return & is_sound, 1.0, fit.weights)
            fit = fit._replace(weights=weights, outliers=fit.outliers & ~is_sound)
        calibration = fit.calibrations()[0]
    return calibration, spread


def _select(
    features: Floats, sizes: Floats, weights: Floats
) -> tuple[Indices, Floats, float] | None:
    """The terms that the sizes follow beyond chance, and their line, which has the mean 1. A
    term is tested by its own sandwich, so that no few large errors can bring it in."""
    if len(sizes) < ROWS_A_TERM or not features.size or not sizes.any():
        return None
    means, root = np.average(features, axis=0, weights=weights), np.sqrt(weights)
    centred = (features - means) * root[:, None]
    y = (sizes / np.average(sizes, weights=weights) - 1) * root
    rest, residual = centred.copy(), y.copy()
    terms: list[int] = []
    floors = 1e-9 * np.einsum("ij,ij->j", rest, rest) + 1e-300
    while len(terms) < min(MAX_TERMS, len(sizes) // ROWS_A_TERM):
        squares, pulls = np.einsum("ij,ij->j", rest, rest), residual @ rest
        doubts = np.maximum(residual**2 @ rest**2, squares * np.mean(residual**2) / 4)
        is_clear = (squares > floors) & (
            pulls**2 > 2 * np.log(2 * len(floors)) * doubts
        )
        if not is_clear.any():
            break
        terms.append(best := int(np.argmax(is_clear * pulls**2 / (squares + floors))))
        axis = rest[:, best] / squares[best] ** 0.5
        rest -= np.outer(axis, axis @ rest)
        residual -= axis * (axis @ residual)
    if not terms:
        return None
    slopes = np.linalg.lstsq(centred[:, terms], y, rcond=None)[0]
    return np.array(terms), slopes, float(1 - means[terms] @ slopes)
