"""Restores one picture: a convex start, the noise from its held-out errors, and refinement."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._objective.outliers import GROSS
from ..._parallel.pool import with_progress
from ..._typing import Floats, Mask
from ..arrays import Region
from .convex_start import Start, convex_start
from .gradients import gradient, gradient_adjoint, without_seam
from .instruments import Instrument
from .noise import (
    Weighting,
    beyond_bounds,
    coloured_excess,
    in_units,
    most_efficient,
    noise_scales,
    passed_bounds,
    typical_sizes,
)
from .patch_prior import PatchPrior
from .refinement import N_PASSES, Readings, refinements

# Single precision cannot work with less noise than this share of the contrast.
LEAST_SCALE = 1e-5
# The weights were tuned on held-out errors, which are about this many times the noise.
HELD_OUT_EXCESS = 1.2
# A picture has a high dynamic range if its contrast is this many scales.
HIGH_RANGE = 120
# In a high dynamic range, the errors at bright stars set the scale. If most readings have under
# this share of it, the picture is refined again at theirs, down to their held-out errors over
# the second figure. A reading's own scale is then this share of its height above the ground.
FAINT, MOST_GAIN, LEVEL_SHARE = 0.6, 4, 0.15


class Problem(NamedTuple):
    """``y`` has zeros where it is not ``known``, and ``noisy`` leaves out clipped readings too.
    ``picture`` is a guess, and so are ``contrasts``, one for each row of y. ``sigmas`` are
    None unless the user gave them, and ``rounding`` is the noise that rounding adds. ``sides``
    mark the readings that are bounds, and ``suspects`` those that the start must not trust."""

    instrument: Instrument
    y: Floats
    known: Mask
    noisy: Mask
    picture: Floats
    contrasts: Floats
    sigmas: Floats | None
    rounding: Floats
    sides: Floats | None
    suspects: Mask | None = None


def restore(
    problem: Problem, regions: list[Region], n_jobs: int | None = None, verbose: int = 0
) -> tuple[Floats, bool]:
    """The picture, and whether its start settled. It is denoised in those ``regions``."""
    problem, start = _started(problem)
    instrument, y, known, noisy, *_ = problem
    scales, weighting = _noise(problem, start)

    # In these units all rows have the same noise, and the usual one has a contrast of 1.
    shares = scales / start.contrasts
    scale = float(np.median(shares[noisy.any(axis=1)] if noisy.any() else shares))
    units = scales / scale
    picture = (start.picture / units[:, None, None]).astype("f")
    readings = Readings(
        in_units(y, units), known, noisy, problem.sides, scale, weighting
    )
    picture = _refined(instrument, readings, picture, regions, n_jobs, verbose)
    if problem.sigmas is None and noisy.any() and scale < 1 / HIGH_RANGE:
        held = typical_sizes(start.errors, start.held & noisy)
        least = np.maximum(held / MOST_GAIN, HELD_OUT_EXCESS * problem.rounding)
        least = max(float(np.max(least / units)), LEAST_SCALE / MOST_GAIN)
        if np.max(held / scales) < FAINT and (
            faint := _in_faint_parts(instrument, readings, picture, least)
        ):
            picture = _refined(instrument, faint, picture, regions, n_jobs, verbose)
    return picture * units[:, None, None], start.is_settled


def _started(problem: Problem) -> tuple[Problem, Start]:
    """The problem with only the bounds that a fit passes, and its start."""
    instrument, y, known, noisy, guess, contrasts, *_ = problem
    trusted = known if problem.suspects is None else known & ~problem.suspects
    start = convex_start(instrument, y, trusted, problem.sides, guess, contrasts)
    if problem.sides is None:
        return problem, start
    sides = passed_bounds(
        problem.sides, instrument.forward(start.picture) - y, y, noisy
    )
    if np.array_equal(sides, problem.sides):
        return problem, start
    problem = problem._replace(sides=sides if sides.any() else None)
    return problem, convex_start(
        instrument, y, trusted, problem.sides, guess, contrasts
    )


def _refined(
    instrument: Instrument,
    readings: Readings,
    picture: Floats,
    regions: list[Region],
    n_jobs: int | None,
    verbose: int,
) -> Floats:
    passes = refinements(
        instrument, readings, picture, PatchPrior(picture, regions, n_jobs)
    )
    if verbose:
        passes = with_progress(passes, N_PASSES, "Restoring", "pass")
    return deque(passes, maxlen=1)[0]


def _in_faint_parts(
    instrument: Instrument, readings: Readings, picture: Floats, least: float
) -> Readings | None:
    """The readings at the noise of the picture's ground, if a few bright parts set their
    scale."""
    fitted = instrument.forward(picture)
    errors = typical_sizes(readings.y - fitted, readings.noisy)
    scale = max(HELD_OUT_EXCESS**2 * float(errors.max()), least)
    heights = abs(fitted - np.median(fitted[readings.known].real))
    local = np.clip(LEVEL_SHARE * heights, scale, max(readings.scale, scale))
    if not np.median(local[readings.known]) < FAINT * readings.scale:
        return None
    return readings._replace(scale=scale, excess=local / scale)


def _noise(problem: Problem, start: Start) -> tuple[Floats, Weighting]:
    """Each row's scale, and the loss."""
    instrument, least = problem.instrument, LEAST_SCALE * start.contrasts
    held = start.held & problem.noisy
    edges = gradient_adjoint(without_seam(gradient(start.picture)))
    scales = noise_scales(start.errors, held, instrument.forward(edges))
    scales = np.maximum.reduce([scales, least, HELD_OUT_EXCESS * problem.rounding])
    weighting = most_efficient((start.errors / scales[:, None])[held])
    if problem.sigmas is not None:
        return np.maximum(HELD_OUT_EXCESS * problem.sigmas, least), weighting
    fitted = in_units(
        beyond_bounds(problem.y - instrument.forward(start.picture), problem.sides),
        scales,
    )
    fitted *= problem.known & (abs(fitted) < GROSS)
    return scales * coloured_excess(instrument, fitted), weighting
