"""What an image's values mean: its contrast, its range, and values that pixels stick at."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..._typing import Floats, Mask
from ..arrays import Image, Region
from .noise_level import LEAST_SIGMA
from .tile import BOUND

# The units are learnt on a grid of pixels.
SURVEY_PIXELS = 2**18
# A stuck value is this many times as common as any other within NEAR of the range.
STUCK_EXCESS = 20
NEAR = 0.05
MOST_STUCK_VALUES = 4
# The contrast is at least this many times a pixel's median distance from its surroundings.
LEAST_CONTRAST = 6


class Units(NamedTuple):
    """Every field has an entry for each channel."""

    black: Floats
    contrast: Floats
    # The range of all but a few of the known values, and that of all of them.
    low: Floats
    high: Floats
    least: Floats
    most: Floats
    step: Floats  # the least difference between two values
    # Salt and pepper that lie inside the range, because other noise reaches past them
    stuck: list[list[float]]

    def normalise(self, values: Image) -> Floats:
        with np.errstate(over="ignore"):
            scaled = (values.astype(np.float64) - self.black) / self.contrast
        return scaled.clip(-BOUND, BOUND)

    def relative(self, sigmas: Floats) -> Floats:
        """Noise levels in units of the contrast, and within what float32 can work with."""
        with np.errstate(over="ignore"):
            levels = np.minimum(sigmas / self.contrast, BOUND)
        return np.where(levels > LEAST_SIGMA, levels, 0)

    def clipped_at(self, channel: int) -> tuple[float, float]:
        """The normalised ends of the range, where values pile up at them."""
        ends = self.normalise(np.array([self.low, self.high]))[:, channel]
        piled = self.low == self.least, self.high == self.most
        low, high = np.where(np.array(piled)[:, channel], ends, [-np.inf, np.inf])
        return low, high

    def is_stuck(self, pixels: Image) -> Mask:
        planes = np.moveaxis(pixels, -1, 0)
        return np.stack(list(map(np.isin, planes, self.stuck)), axis=-1)


def measure_units(pixels: Any, missing: Mask, regions: list[Region]) -> Units:
    """``pixels`` is only read in parts, by slices of rows and columns and a channel."""
    height, width, n_channels = pixels.shape
    step = math.ceil(math.sqrt(height * width / SURVEY_PIXELS))
    channels, stuck = [], []
    for channel in range(n_channels):
        plane, holes = partial(_read, pixels, channel), missing[:, :, channel]
        parts = (plane(*region)[~holes[region]] for region in regions)
        extremes = np.array([(p.min(), p.max()) for p in parts if p.size], np.float64)
        grid = slice(None, None, step)
        survey = plane(grid, grid)[~holes[grid, grid]].astype(np.float64)
        if not survey.size or survey.min() == survey.max():
            survey = np.concatenate([survey, extremes.ravel()])
        ordered = np.sort(survey)
        low, high = np.quantile(ordered, [0.001, 0.999], method="nearest")
        gaps = np.diff(ordered / 2)
        spacing = 2 * gaps[gaps > 0].min(initial=high / 2 - low / 2)
        channels.append(
            (
                *dark_and_contrast(survey),
                low,
                high,
                extremes.min(),
                extremes.max(),
                spacing,
            )
        )
        inside = _common_values(ordered[(ordered > low) & (ordered < high)])
        stuck.append([v for v in inside if _is_scattered(plane, holes, step, v)])
    return Units._make([*np.array(channels).T, stuck])


def _read(pixels: Any, channel: int, rows: slice, columns: slice) -> Image:
    return pixels[rows, columns, channel]


def dark_and_contrast(survey: Floats) -> tuple[float, float]:
    """The dark level and the range of the picture under the noise."""
    smooth = median_filter(survey, 15)
    black, white = np.quantile(smooth, [0.005, 0.995], method="nearest")
    if white > black:
        # On blank paper that range is the noise's own, and too narrow to measure it by.
        errors = np.abs(survey - smooth)[
            (survey > survey.min()) & (survey < survey.max())
        ]
        scatter = np.quantile(errors, 0.5, method="lower") if errors.size else 0
        return black, max(white - black, LEAST_CONTRAST * scatter)
    marks = np.abs(survey[survey != black] - black)
    return black, np.quantile(marks, 0.5, method="lower") if marks.size else 1.0


def _common_values(ordered: Floats) -> list[float]:
    """The few values that tower over all those near them in the histogram."""
    values, counts = np.unique(ordered, return_counts=True)
    towers = []
    common = np.flatnonzero(counts > STUCK_EXCESS)
    for index in common[np.argsort(-counts[common])[:MOST_STUCK_VALUES]]:
        near = np.abs(values / 2 - values[index] / 2) < NEAR * (
            values[-1] / 2 - values[0] / 2
        )
        near[index] = False
        if near.any() and counts[index] > STUCK_EXCESS * counts[near].max():
            towers.append(values[index])
    return towers


def _is_scattered(
    plane: Callable[[slice, slice], Image], holes: Mask, step: int, value: float
) -> bool:
    """Whether pixels of this value touch no oftener than by chance, unlike a stroke's."""

    def has_value(down: int, right: int) -> Mask:
        rows = slice(down, len(holes) - 1 + down, step)
        columns = slice(1 + right, holes.shape[1] - 1 + right, step)
        return (plane(rows, columns) == value) & ~holes[rows, columns]

    own = has_value(0, 0)
    others = np.array([has_value(*at) for at in [(0, 1), (1, -1), (1, 0), (1, 1)]])
    share = own.mean() / max(1 - holes[::step, ::step].mean(), 1e-3)
    by_chance = share * others.sum()
    allowed = by_chance * (1 + 0.1 * (1 - 2 * share)) + 4 * math.sqrt(by_chance) + 1
    return bool(share < 0.45 and (own & others).sum() <= allowed)
