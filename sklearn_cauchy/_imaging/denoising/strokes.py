"""Tells strokes, corners and stars from impulses, by the company that they keep.

Impulses strike without regard to the neighbours. So sort the pixels by which neighbours
stand out from their prediction: each such pattern should hold the same share of impulses.
What a pattern holds beyond that share is the picture's own detail.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Indices, Mask
from .pixel_filters import neighbours_above

# A neighbour stands out by this share of the contrast, and this many sigmas more.
LEAST_STEP = 0.1
STEP_IN_SIGMAS = 2
# A neighbour is near an end of the range within this share of the contrast, plus a sigma.
LEAST_GAP = 0.03
# Detail stands out at most this many times as far as its boldest neighbour.
SHARPEST_PEAK = 4
# The mixture may misjudge a count by this factor, and chance by so many standard deviations.
MISJUDGED = 2
CAUTION = 4
# Among many impulses a few form a rare pattern by chance. So the excess of all the patterns
# must pass this many standard deviations of the whole count.
LEAST_EXCESS = 0.3

BITS = np.arange(256)[:, None] >> np.arange(8) & 1


def _shapes() -> Indices:
    """One number for all the turned and mirrored forms of each pattern."""
    turns = [np.roll(BITS, turn, axis=1) for turn in range(0, 8, 2)]
    forms = np.array(turns + [np.roll(form[:, ::-1], 1, axis=1) for form in turns])
    return (forms @ (1 << np.arange(8))).min(axis=0)


SHAPES = _shapes()


def count_lone(values: Floats, known: Mask, ends: Floats, sigma: float) -> Floats:
    """Counts that show how much salt and pepper there is, with a column for each end.

    The rows count the known pixels, those at that end of the range, those that have no
    neighbour near it, and those that are both.
    """
    counts = []
    for sign, end in zip((-1, 1), ends, strict=True):
        bounds = np.full_like(values, sign * end - LEAST_GAP - sigma)
        alone = known & (neighbours_above(sign * values, bounds)[0] == 0)
        at_end = known & (values == end)
        counts.append(
            list(map(np.count_nonzero, (known, at_end, alone, alone & at_end)))
        )
    return np.array(counts, float).T


def lone_shares(counts: Floats) -> Floats:
    """The shares of pepper and of salt that count_lone's counts show, without a model."""
    pixels, at_end, alone, struck = counts
    # If most of the image has the value, it is the paper, and a few enclosed spots of it,
    # like the eye of an e, prove nothing.
    doubt = 10 + 0.1 * pixels * (at_end / np.maximum(pixels, 1)) ** 4
    return struck / (alone + doubt)


def is_quiet(values: Floats, mean: Floats, sigma: float) -> Mask:
    """Where no neighbour stands out from the prediction."""
    step = LEAST_STEP + STEP_IN_SIGMAS * sigma
    above, below = (neighbours_above(s * values, s * mean + step)[0] for s in (1, -1))
    return (above | below) == 0


def detail_share(
    values: Floats,
    mean: Floats,
    sigma: float,
    suspicion: Floats,
    rates: tuple[Floats, Floats],
) -> Floats:
    """For each pixel, the probability that it is detail if it looks like an impulse.

    ``suspicion`` is how much it looks like one. ``rates`` are the probabilities, before
    the pixel is seen, of an impulse above its prediction ``mean`` and of one below.
    """
    step = LEAST_STEP + STEP_IN_SIGMAS * sigma
    detail = np.zeros_like(values)
    for sign, rate in zip((1, -1), rates, strict=True):
        heights, ground = sign * values, sign * mean
        patterns, boldest = neighbours_above(heights, ground + step)
        rise = heights - ground
        fitting = (rise > 0) & (rise < SHARPEST_PEAK * (boldest - ground))
        found, expected = (
            np.bincount(SHAPES, np.bincount(patterns.ravel(), count.ravel(), 256), 256)
            for count in (suspicion * fitting, rate)
        )
        allowed = MISJUDGED * expected + CAUTION * np.sqrt(expected)
        allowed[0] = np.inf  # a pixel that stands alone
        if np.maximum(found - allowed, 0).sum() > LEAST_EXCESS * np.sqrt(
            expected.sum()
        ):
            shares = 1 - np.minimum(allowed / np.maximum(found, 1e-30), 1) ** 2
            detail += fitting * shares[SHAPES].astype(detail.dtype)[patterns]
    return detail
