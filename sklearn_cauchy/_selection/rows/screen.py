"""Finds the rows that are grossly wrong, and leaves curves and long tails alone.

The kept set K starts as the rows that are central in X and are no outliers of a robust sparse
fit, the pilot. A ridge on K gives each row i its leave-one-out error e_i and its leverage h_i,
the variance of that prediction over the variance of the noise. K then becomes

    K = {i : |z_i| <= c s},    z_i = e_i / (g_i sqrt((1 + h_i) / (1 + median h))),
    s^2 = mean of z_i^2 over K,

where c is the cutoff, and g_i >= 1 is the growth of the usual error with the prediction. This
is repeated until K stands still. ``gross_errors.py`` has the step, and its exceptions for long
tails, groups of bad leverage points and codes for "missing".

Three kinds of row are then readmitted, since the columns explain them: rows that predict each
other, as on a curve; rows of a rare level that agree on its effect; and the peaks that a
sparse fit explains.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..._core.result import Result
from ..._core.settings import FitSettings
from ..._core.wide_fit import hides_a_column
from ..._design.sample import Sample, make_design
from ..._objective.lam_grid import TALL
from ..._objective.outliers import CERTAIN, GROSS
from ..._objective.scale import mad_given_ties, majority_tie
from ..._objective.tau_scale import tau_scale
from ..._solvers.thresholding.continuation import Continuation
from ..._solvers.thresholding.settings import ContinuationSettings, PenaltySettings
from ..._typing import Floats, Indices, Mask
from ..left_out import (
    is_affordable,
    left_out_ridge,
    residuals_of,
    selection_optimism,
)
from .far_rows import central_rows, distances_in_x, enough_rows, levels_mostly_in
from .gross_errors import judge_rows

# Fewer rows than this say too little about each other.
MIN_ROWS = 6
# The set of rows usually stands still after two or three fits. As many may follow once
# rows have been readmitted.
MAX_FITS = 5
# A row is readmitted if the other doubtful rows explain this much more of its error than
# they would if errors had struck at random.
READMISSION_GAIN = 0.2
# Outliers make up most of a level of some category by chance in this share of tables.
CHANCE_LEVELS = 0.1
# A peak has at least this many rows, and to fit it raises the scale by less than this factor.
MIN_PEAK_ROWS, SAME_SCALE = 2, 1.25
PILOT = ContinuationSettings(
    FitSettings(max_iter=100, tol=1e-3, loss="cauchy"),
    PenaltySettings("cauchy", None, None, positive=False, prune=True),
)


class LeftOut(NamedTuple):
    """Each row's left-out error under a ridge on the ``judge``'s columns, and the same once its
    leverage and prediction are allowed for."""

    judge: Sample | None
    errors: Floats
    standardised: Floats


class Screen(NamedTuple):
    """``kept`` marks rows of the sample, and ``scale`` is the size of their errors.
    ``constant`` is the fit that predicts a tie in y, if the columns seem to explain none
    of the other rows."""

    kept: Mask
    scale: float
    left_out: LeftOut | None = None
    constant: Result | None = None


def screen(
    sample: Sample,
    y: Floats,
    cutoff: float | None = None,
    scale: float | None = None,
    support: Indices | None = None,
) -> Screen:
    """Errors beyond ``cutoff`` times ``scale`` are gross. None takes GROSS, and a scale
    from the data. The ``support`` of another sparse fit may replace the pilot's."""
    distances = distances_in_x(sample)
    for kept in (
        central_rows(distances, sample.frequency),
        np.ones(len(sample.rows), bool),
    ):
        if kept.sum() < MIN_ROWS and not kept.all():
            continue
        part = sample.restricted_to(kept)
        drawn = enough_rows(part)
        pilot = fit_pilot(part.restricted_to(drawn), y)
        constant = _constant_fit(sample, y, pilot)
        if constant is None and pilot.outliers is not None:
            kept[kept] = ~_flagged(part, y, pilot, drawn)
        if kept.sum() >= MIN_ROWS:
            break
    found = screen_from(sample, y, kept, pilot, cutoff, scale, distances[0], support)
    peaks = _with_peaks(sample, y, found, pilot, cutoff, scale)
    # Columns that make up a constant might break the estimator's constraints.
    is_plain = constant is not None and not len(constant.coefs.values)
    is_plain = is_plain and not _rises_from_a_floor(sample, y)
    return peaks or found._replace(constant=constant if is_plain else None)


def _flagged(sample: Sample, y: Floats, pilot: Result, drawn: Mask) -> Mask:
    """The outliers among all the rows, under a pilot that has seen the drawn ones."""
    assert pilot.outliers is not None
    if drawn.all():
        return np.asarray(pilot.outliers[0])
    sizes = sample.part_sizes(residuals_of(sample, y, pilot))
    return np.asarray(~(sizes <= sizes[drawn][~pilot.outliers[0]].max(initial=0)))


def _with_peaks(
    sample: Sample,
    y: Floats,
    found: Screen,
    pilot: Result,
    cutoff: float | None,
    scale: float | None,
) -> Screen | None:
    """The verdict of a sparse fit on all the rows, if the screen has dropped signal.

    The rows of a peak are far out in y and have high leverage, as a bad group's do. But a
    column or two fit them all to within the noise, however much their y differ.
    """
    values = y[sample.rows].astype(np.float64)
    if not hide_a_column(sample, values, ~found.kept):
        return None
    whole = fit_pilot(sample, y)
    scale = scale or float(whole.statistics["scale"][0])
    limit = (cutoff or GROSS) * max(scale, sample.rounding(values))
    kept = sample.part_sizes(residuals_of(sample, y, whole)) <= limit
    regained = kept & ~found.kept
    spent = max(len(whole.coefs.values) - len(pilot.coefs.values), 0)
    if regained.sum() < spent + MIN_PEAK_ROWS * sample.n_parts:
        return None
    spread = np.std(sample.as_real(values)[regained])
    is_peak = spread > 2 * limit and scale < SAME_SCALE * found.scale
    return Screen(kept, scale) if is_peak else None


def has_peaks(sample: Sample, y: Floats) -> bool:
    """Whether some column lies largely in the rows that stand far out in y."""
    values = y[sample.rows].astype(np.float64)
    sizes = sample.part_sizes(values - np.median(values))
    spread = mad_given_ties(sizes, sample.frequency, sample.as_real(values))
    return hide_a_column(sample, values, sizes > CERTAIN * spread)


def hide_a_column(sample: Sample, values: Floats, rows: Mask) -> bool:
    centred = np.nan_to_num(values - np.median(values))
    signs = np.nan_to_num(centred / sample.part_sizes(centred)) * rows
    if np.count_nonzero(signs) < MIN_PEAK_ROWS * sample.n_parts:
        return False
    return hides_a_column(make_design(sample, "columns"), signs)


def screen_from(
    sample: Sample,
    y: Floats,
    kept: Mask,
    pilot: Result,
    cutoff: float | None = None,
    scale: float | None = None,
    distances: Floats | None = None,
    support: Indices | None = None,
) -> Screen:
    """The same from a start that the caller has: some rows, and a robust sparse fit.
    ``distances`` stand in for the leverages where those are too costly."""
    y = y.astype(np.float64)
    if kept.sum() < MIN_ROWS:
        return Screen(
            kept | (2 * kept.sum() <= len(kept)), scale or pilot.statistics["scale"][0]
        )
    judge, errors, leverage = _choose_judge(sample, y, kept, pilot, support)
    if leverage is None:
        leverage = np.ones(len(kept)) if distances is None else distances
    # The pilot may have missed gross rows, and they must not set the first scale.
    sizes = np.nan_to_num(sample.part_sizes(errors))
    values = sample.as_real(y[sample.rows])
    small = kept & (sizes <= GROSS * mad_given_ties(sizes, sample.frequency, values))
    kept = small if small.any() else kept
    readmitted, cutoff = np.zeros(len(kept), bool), cutoff or GROSS
    for n_fits in range(1, 2 * MAX_FITS + 1):
        before = kept
        verdict = judge_rows(errors, leverage, sample, y, before, cutoff, scale)
        kept = verdict.kept | readmitted
        if kept.sum() < MIN_ROWS:
            return Screen(before, verdict.scale)
        # A scale or error bars from the user are taken at their word.
        is_excusable = not scale and sample.gains is None
        if judge and is_excusable and (n_fits == MAX_FITS or (kept == before).all()):
            readmitted |= verdict.curved
            readmitted |= readmit_rows(
                sample, judge, y, kept, verdict.doubtful & ~kept, errors
            )
            kept |= readmitted
        if judge is None or (kept == before).all() or n_fits == 2 * MAX_FITS:
            break
        errors, leverage = left_out_ridge(judge, y, kept)[:2]
    # These come last, since the judge may lack the column that would fit them.
    kept |= _effects_of_levels(sample, values, errors, ~kept, cutoff * verdict.scale)
    return Screen(kept, verdict.scale, LeftOut(judge, errors, verdict.standardised))


def readmit_rows(
    sample: Sample, judge: Sample, y: Floats, kept: Mask, doubtful: Mask, errors: Floats
) -> Mask:
    """The doubtful rows that are predicted better once the other doubtful ones are let in.

    Errors strike whatever X is, so if they are a share s of the rows, they explain no more
    than that share of each other. Rows on a curve, or of another regime, explain more.
    """
    if doubtful.sum() <= sample.n_parts:
        return doubtful & False
    n, p = len(kept), sample.X.shape[1]
    # The sparse fit may lack the columns that set those rows apart.
    if judge.X.shape[1] < p < n / 2 and is_affordable(n, p):
        judge = sample.with_dense(np.arange(p))
        errors = left_out_ridge(judge, y, kept).errors
    for _ in range(2):
        admitted, weights = kept | doubtful, sample.frequency
        left = sample.part_sizes(left_out_ridge(judge, y, admitted).errors)
        chance = (weights @ doubtful - weights * doubtful) / (weights @ admitted)
        readmitted = doubtful & (
            left < (1 - READMISSION_GAIN - chance) * sample.part_sizes(errors)
        )
        if not readmitted.any() or (readmitted == doubtful).all():
            break
        doubtful = readmitted
    return readmitted


def fit_pilot(sample: Sample, y: Floats) -> Result:
    solver = Continuation(make_design(sample, "products"), PILOT)
    return solver.run(y[None], wants_rows=True)


def _constant_fit(sample: Sample, y: Floats, pilot: Result) -> Result | None:
    if not pilot.statistics["is_constant"][0]:
        return None
    untied = ~majority_tie(
        sample.as_real(y[sample.rows].astype(float)), sample.frequency
    )
    if untied.all() or not untied.any():
        return None
    return pilot._replace(weights=1.0 * ~untied[None], outliers=untied[None])


def _rises_from_a_floor(sample: Sample, y: Floats) -> bool:
    """Whether the values beside a tie lie on one side and begin right next to it, as counts and
    amounts do. They are then the signal, however little of it the columns explain."""
    values = sample.as_real(y[sample.rows].astype(float))
    is_tied = majority_tie(values, sample.frequency)
    steps = values[~is_tied] - values[is_tied].mean()
    steps *= np.sign(steps[0])
    return bool(len(steps) >= MIN_ROWS and 0 < steps.min() <= np.mean(steps) / 2)


def _effects_of_levels(
    sample: Sample, y: Floats, errors: Floats, gross: Mask, limit: float
) -> Mask:
    """The gross rows that make up most of a rare level, and agree on its effect."""
    effects = np.zeros(len(gross), bool)
    for level in (
        levels_mostly_in(sample, gross) if gross.sum() > sample.n_parts == 1 else ()
    ):
        members = level & gross
        effect = float(np.median(errors[members]))
        members &= np.abs(errors - effect) <= max(limit, abs(effect) / 2) / 2
        members &= ~np.isin(y, y[gross & ~level])  # a code for "missing"
        chance = bdtrc(members.sum() - 1, level.sum(), gross.mean())
        if members.sum() > 1 and chance * sample.X.shape[1] < CHANCE_LEVELS:
            effects |= members
    return effects


def _choose_judge(
    sample: Sample, y: Floats, kept: Mask, pilot: Result, other: Indices | None
) -> tuple[Sample | None, Floats, Floats | None]:
    """All the columns or a sparse fit's, whichever predict better, with their errors and
    leverages. If even the pilot's are too many to copy, its own residuals must do."""
    support = sample.whole_features(pilot.coefs.columns)
    n, p, k = len(sample.rows), sample.X.shape[1], len(support)
    judges = []
    # With rows to spare, irrelevant columns cost next to nothing.
    needs_sparse = k < p and not (n >= TALL * p and is_affordable(n, p))
    candidates = [np.arange(p), support][: 1 + needs_sparse]
    if (
        needs_sparse
        and other is not None
        and not np.array_equal(other, pilot.coefs.columns)
    ):
        candidates.append(sample.whole_features(other))
    for columns in candidates:
        if is_affordable(n, len(columns)):
            judged = sample.with_dense(columns)
            optimism = selection_optimism(len(columns), p, n)
            errors, leverage = left_out_ridge(judged, y, kept)[:2]
            spread = tau_scale(
                sample.as_real(np.nan_to_num(errors[kept])),
                sample.frequency[kept],
                sample.as_real(y[sample.rows][kept]),
            )
            judges.append((spread * optimism, judged, errors, leverage))
    if not judges:
        return None, residuals_of(sample, y, pilot), None
    return min(judges, key=lambda judge: judge[0])[1:]
