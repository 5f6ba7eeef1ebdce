"""How many columns a fit should have: the one rule of the greedy, thresholding and myriad fits.

Each solver first stops where an extended information criterion says. That is right for an
exactly sparse signal, whose coefficients all stand far above the noise, and such a fit stands.
If its weakest coefficient is near the threshold of chance instead, more may lie just below, as
in any real signal. Then:

1. A narrow beam search, which also starts from the fit, looks for a support that the criterion
   prefers. It finds several weak columns that are only worth their price together.
2. Folds follow a path of falling thresholds. The criterion's size stands, unless a larger one
   predicts the held-out rows better by CLEAR_GAIN standard errors. If the rows' noise drifts,
   the criterion takes it for signal, and a smaller size may win too.

The estimator's own solver finishes the fit from the support that has won.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.growth import chance_gain_among
from .._core.result import Result
from .._core.settings import FitSettings
from .._design.operator import OperatorDesign
from .._design.products import as_array, is_operator
from .._design.sample import (
    Sample,
    column_norms,
    is_large_operator,
    largest_support,
    largest_useful_support,
    make_design,
)
from .._objective import lam_grid
from .._objective.tau_scale import biweight_losses, target_spread, tau_scale
from .._solvers.greedy.size_path import SizePath, SizePathSettings
from .._solvers.subset.best_subset import BestSubset
from .._solvers.subset.settings import GAUSSIAN_DF, SubsetSettings
from .._solvers.thresholding.continuation import Continuation
from .._solvers.thresholding.held_out import HeldOutChoice
from .._solvers.thresholding.settings import ContinuationSettings, PenaltySettings
from .._typing import Floats, Mask
from .cross_validation import CrossValidation, Fold, block_folds, dealt_folds
from .left_out import MAX_ENTRIES
from .paths.choice import WIDENING, Place, choose_robustly
from .paths.search import FOLD_TOL, EarlyStopping, Paths, extend_lams, search_paths
from .rows.order import block_length, is_in_order
from .rows.rows import Rows
from .rows.screen import has_peaks

# Sizes that follow a power law leave a gap this wide above the threshold once in exp(this)
# fits.
CLEAR_GAP = 5.0
# A criterion admits no coefficient below about this many times the level of chance.
NEAR = 1.4
# Noise gives a lasso coefficients up to the first of these, in thresholds. All others, or half
# of all, must exceed the second for its fit to stand.
TINY_SIZE, CLEAR_SIZE = 0.5, 3.0
# The beam is this wide up to so many columns, and narrows in proportion from there.
BEAM_WIDTH, FULL_WIDTH_SIZE = 8, 6
# A search finds some column that is barely worth its price, so the last must beat that by this.
MARGIN = 2.5
# With fewer folds, their fits lack so many rows that they prefer too small a size.
N_FOLDS = 10
# A step lowers the threshold by this factor, or raises the size by its inverse.
STEP, N_STEPS, STEPS_A_CHECK = 0.75, 12, 3
CLEAR_GAIN = 1.5
# From the support before, CoSaMP gains little after so many iterations.
ITERATIONS_A_SIZE = 3
# A column stays in a thresholded fit if its coefficient, less what the rows' weights take off,
# exceeds the threshold.
HOLDING_SHARE = 0.85
# Left-out columns that could not take this share off the squared error are not worth a search.
LEAST_SHARE = 0.02


class Sized(NamedTuple):
    """A fit, and the threshold at which columns enter it: the least product of a unit-norm
    column with the residuals. One that ``is_held_out`` was chosen for its predictions."""

    fit: Result
    threshold: float
    is_held_out: bool


def sizes_in_doubt(sample: Sample, targets: Floats, fits: Result) -> Mask:
    statistics, p = fits.statistics, sample.X.shape[1]
    sizes = np.diff(fits.coefs.starts)
    gaps = (sizes / sample.n_parts + 1) * np.log(
        statistics["weakest"] / (NEAR * _chance(sample))
    )
    has_room = _chance(sample) ** 2 * (p - sizes) > LEAST_SHARE * len(sample.rows)
    in_doubt = (~(gaps > CLEAR_GAP) | (sizes == 0)) & has_room
    in_doubt |= have_drifting_noise(sample, targets)
    in_doubt &= (statistics["is_exact"] == 0) & (statistics["is_constant"] == 0)
    return np.asarray(in_doubt & (len(sample.rows) >= N_FOLDS * sample.n_parts))


def have_drifting_noise(sample: Sample, targets: Floats) -> Mask:
    if not is_in_order(sample):
        return np.zeros(len(targets), bool)
    return np.array([block_length(sample, y, N_FOLDS) > 1 for y in targets])


def choose_size(
    rows: Rows, fit: Result, penalty: PenaltySettings, known: tuple[int, ...] = ()
) -> Sized | None:
    """None if the fit stands. The ``penalty`` is soft or hard, and has the constraints."""
    sample, y, settings = rows.kept, rows.y, rows.fit._replace(adapts=False)
    if is_large_operator(sample) or (
        is_operator(sample.X) and math.prod(sample.X.shape) > MAX_ENTRIES
    ):
        solver = HeldOutChoice(
            OperatorDesign(sample, rough=True), ContinuationSettings(settings, penalty)
        )
        other = solver.run(rows.targets)
        return (
            Sized(other, 0, True)
            if len(other.coefs.values) > len(fit.coefs.values)
            else None
        )
    sample = sample._replace(X=as_array(sample.X)) if is_operator(sample.X) else sample
    # Rounded, so that the last digits of a fit in a batch cannot move the folds' rough fits.
    fraction, exponent = math.frexp(_chance(sample) * fit.statistics["scale"][0])
    first, level = fit, math.ldexp(round(fraction, 10), exponent)
    length = block_length(sample, y, N_FOLDS)
    if penalty.name == "soft" and length and has_peaks(sample, y):
        return None  # along a path, a robust loss would reject the peaks that the lasso shrinks
    if penalty.name == "soft" and length <= 1:
        norms = column_norms(make_design(sample, "columns"))[fit.coefs.columns]
        sizes = np.abs(fit.coefs.values) * norms / level
        if (sizes > CLEAR_SIZE).any() and (
            sizes[sizes > TINY_SIZE].min() > CLEAR_SIZE or np.median(sizes) > CLEAR_SIZE
        ):
            return None
    folds = (
        block_folds(sample, length, N_FOLDS)
        if length
        else dealt_folds(sample, y, N_FOLDS)
    )
    if (
        penalty.name == "soft"
        or penalty.positive
        or (penalty.strengths is not None and not known)
    ):
        spread = target_spread(sample, y, robust=True) * sample.frequency.sum() ** 0.5
        top = max(level / STEP, spread * (length > 1))
        if not lam_grid.is_representable(top):
            return None
        thresholds = lam_grid.falling(np.full(1, top), STEP ** (N_STEPS - 1), N_STEPS)
        paths = _threshold_path(sample, settings, penalty, thresholds)
    else:
        settings = settings._replace(known=known)
        fit = _beam_search(sample, y, settings, fit)
        paths = _size_path(folds, settings, len(fit.coefs.values), length > 1)
    if paths.n_steps > 1:
        rule = partial(
            _clearly_better, settings.loss, len(fit.coefs.values), length > 1
        )
        outcome = search_paths(
            paths._replace(choose=rule), y, folds, CrossValidation(sample.X)
        )
        if (step := outcome.place[1]) >= 0:
            fit = outcome.paths.fit(sample, y, outcome.place)[0]
            steps = outcome.paths.parameters.get("threshold")
            return Sized(
                fit,
                _holding(fit, _chance(sample)) if steps is None else steps[0, step],
                True,
            )
    is_same = np.array_equal(fit.coefs.columns, first.coefs.columns)
    return None if is_same else Sized(fit, _holding(fit, _chance(sample)), False)


def _holding(fit: Result, chance: float) -> float:
    """A threshold that keeps the fit's support and keeps noise out, and shrinks little."""
    share = min(HOLDING_SHARE * fit.statistics["weakest"][0], 2 * chance)
    return float(share * fit.statistics["scale"][0])


def lam_of(threshold: Floats, penalty: PenaltySettings, sample: Sample) -> Floats:
    return sample.weight_unit * (
        2 * threshold if penalty.name == "soft" else threshold**2
    )


def _chance(sample: Sample) -> float:
    """The largest likely product of an irrelevant column with the noise, in scales."""
    return math.sqrt(chance_gain_among(sample.X.shape[1]))


def _beam_search(
    sample: Sample, y: Floats, settings: FitSettings, fit: Result
) -> Result:
    size = min(
        largest_useful_support(sample) + len(settings.known), largest_support(sample)
    )
    df = GAUSSIAN_DF if settings.loss == "squared_error" else None
    width = (
        BEAM_WIDTH * FULL_WIDTH_SIZE // max(len(fit.coefs.values), FULL_WIDTH_SIZE) or 1
    )
    rough = FitSettings(100, 1e-3, "cauchy", known=settings.known)
    search = SubsetSettings(
        rough,
        "best",
        size,
        width,
        df,
        narrows=True,
        margin=MARGIN,
    )
    start = fit.as_start(sample.X.shape[1])
    return BestSubset(make_design(sample, "scans"), search).run(y[None], start)


def _size_path(
    folds: list[Fold], settings: FitSettings, size: int, may_shrink: bool
) -> Paths:
    """From that size, or from the known columns, to what the folds can determine."""
    n_known, n_parts = len(settings.known), folds[0].train.n_parts
    size = max(size - n_known, 0) // n_parts
    largest = (
        min(largest_useful_support(fold.train) for fold in folds) - n_known
    ) // n_parts
    counts = [0 if may_shrink else size]
    while counts[-1] < largest:
        larger = min(int(counts[-1] / STEP) + 2, largest)
        counts.append(size if counts[-1] < size < larger else larger)
    sizes = n_known + n_parts * np.array(counts)
    path = SizePathSettings(settings._replace(max_iter=ITERATIONS_A_SIZE), sizes)
    return _path(SizePath, path, {"size": sizes[None]}, SizePathSettings.along)


def _threshold_path(
    sample: Sample, settings: FitSettings, penalty: PenaltySettings, thresholds: Floats
) -> Paths:
    lams = penalty._replace(lam=lam_of(thresholds[0], penalty, sample))
    path = ContinuationSettings(settings, lams, standardise=True)
    longer = partial(_threshold_path, sample, settings, penalty)
    return _path(
        Continuation, path, {"threshold": thresholds}, ContinuationSettings.along
    )._replace(extend=extend_lams(longer, thresholds, lam_grid.TALL_DEPTH**2))


def _path(solver: Any, settings: Any, steps: dict[str, Any], along: Any) -> Paths:
    stopping = EarlyStopping([STEPS_A_CHECK])
    return Paths(
        solver,
        "products",
        [settings],
        {},
        steps,
        choose_robustly,
        None,
        along,
        stopping,
        FOLD_TOL,
    )


def _clearly_better(
    loss: str,
    size: int,
    may_shrink: bool,
    errors: Floats,
    y: Floats,
    weights: Floats,
    sizes: Floats,
) -> tuple[Floats, Place]:
    """The scores of one path, and the step that clearly beats the criterion's size, or -1."""
    errors, sizes, shares = errors[0], sizes[0], weights / weights.sum()
    scale = max(WIDENING * min(tau_scale(each, weights, y) for each in errors), 1e-300)
    losses = (
        biweight_losses(errors.ravel(), scale).reshape(errors.shape)
        if loss != "squared_error"
        else np.fmin((errors / scale) ** 2, 1e100)
    )
    means = losses @ shares
    # Folds find the criterion's support at another threshold than all rows do.
    misses = np.abs(sizes - size)
    is_rival = (
        misses <= misses.min() + 0.5
        if may_shrink
        else sizes <= max(size + 0.5, sizes.min())
    )
    rival = np.argmin(np.where(is_rival, means, np.inf))
    # The errors along a path are rough, and neighbouring steps have much the same merit.
    smooth = np.convolve(np.pad(means, 1, "edge"), [1, 2, 1], "valid")
    best = np.argmin(smooth)
    gains = losses[rival] - losses[best]
    error = np.sqrt(shares @ (gains - gains @ shares) ** 2 / weights.sum())
    is_better = not is_rival[best] and gains @ shares > CLEAR_GAIN * error
    # A path that was given up far short of the criterion's size has refuted it.
    is_better |= may_shrink and sizes.max() < STEP * size
    return scale * np.sqrt(means)[None], (0, int(best) if is_better else -1)
