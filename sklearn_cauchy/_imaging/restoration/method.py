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
from .noise import Weighting, coloured_excess, in_units, most_efficient, noise_scales
from .patch_prior import PatchPrior
from .refinement import N_PASSES, Readings, refinements

# Single precision cannot work with less noise than this share of the contrast.
LEAST_SCALE = 1e-5
# The weights were tuned on held-out errors, which are about this many times the noise.
HELD_OUT_EXCESS = 1.2


class Problem(NamedTuple):
    """``y`` has zeros where it is not ``known``, and ``noisy`` leaves out clipped readings too.
    ``picture`` is a guess, and so are ``contrasts``, one for each row of y. ``sigmas`` are
    None unless the user gave them, and ``rounding`` is the noise that rounding adds."""

    instrument: Instrument
    y: Floats
    known: Mask
    noisy: Mask
    picture: Floats
    contrasts: Floats
    sigmas: Floats | None
    rounding: Floats


def restore(
    problem: Problem, regions: list[Region], n_jobs: int | None = None, verbose: int = 0
) -> tuple[Floats, bool]:
    """The picture, and whether its start settled. It is denoised in those ``regions``."""
    instrument, y, known, noisy, guess, contrasts, *_ = problem
    start = convex_start(instrument, y, known, guess, contrasts)
    scales, weighting = _noise(problem, start)

    # In these units all rows have the same noise, and the usual one has a contrast of 1.
    shares = scales / start.contrasts
    scale = float(np.median(shares[noisy.any(axis=1)] if noisy.any() else shares))
    units = scales / scale
    picture = (start.picture / units[:, None, None]).astype("f")
    readings = Readings(in_units(y, units), known, noisy, scale, weighting)
    passes = refinements(
        instrument, readings, picture, PatchPrior(picture, regions, n_jobs)
    )
    if verbose:
        passes = with_progress(passes, N_PASSES, "Restoring", "pass")
    (picture,) = deque(passes, maxlen=1)
    return picture * units[:, None, None], start.is_settled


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
    fitted = in_units(problem.y - instrument.forward(start.picture), scales)
    fitted *= problem.known & (abs(fitted) < GROSS)
    return scales * coloured_excess(instrument, fitted), weighting
