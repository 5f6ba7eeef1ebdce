"""Decides which pixels of an image carry information, before any noise is estimated.

Constant bars are cut off. Blank areas of other shapes, such as the corners of a rotated
picture, count as missing and are put back afterwards. No-data values are missing, and are
filled.
Channels that repeat another are worked once.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, maximum_filter, minimum_filter

from .._typing import Floats, Indices, Mask
from .arrays import Image, Region, cast
from .hits import find_hits
from .parts import tiles_of

# About so many pixels give a first look, and the rest is read in tiles.
SURVEY_PIXELS = 2**14
# A frame may lie around bars.
N_FRAMES = 2
# A blank area holds squares of this side, and takes at least this share of the picture.
SOLID, LEAST_SHARE = 5, 0.005
# The pixels beside it differ from it by this many of their usual steps, as those beside a
# clipped highlight do not. They are at most this share of the rest, as the ink of a drawing is
# not.
ABRUPT, MOST_BORDER = 2, 0.25
# A no-data value is the only negative one, or lies this many ranges beyond all others. Those
# must take so many values, or the picture is a drawing.
FAR, LEAST_LEVELS = 10, 16
# A channel may repeat another if they correlate this closely.
LEAST_CORRELATION = 0.999


class Informative(NamedTuple):
    """``pixels`` and ``missing`` are for the ``region`` and the distinct ``channels`` of the
    ``whole`` image. Its channel c is ``slopes[c] * pixels[..., sources[c]] + offsets[c]``."""

    pixels: Image
    missing: Mask
    whole: Image
    region: Region
    channels: Indices
    sources: Indices
    slopes: Floats
    offsets: Floats
    blank: Mask | None
    no_data: Mask | None

    def select(self, array: Any) -> Any:
        """The informative part of an array of the whole image's shape."""
        return _select(array[self.region], self.channels)

    def expand(self, result: Image) -> Image:
        """The whole image, from a result for ``pixels``, which it may overwrite."""
        if self.blank is not None:
            result[self.blank] = self.pixels[self.blank]
        if result.shape == self.whole.shape:
            return result
        whole = self.whole.copy()
        for channel, source in enumerate(self.sources):
            plane, new = whole[self.region][..., channel], result[..., source]
            is_changed = new != self.pixels[..., source]
            is_changed |= self.missing[..., source] & (
                self.blank is None or ~self.blank
            )
            values, slope, offset = (
                new[is_changed],
                self.slopes[channel],
                self.offsets[channel],
            )
            is_same = slope == 1 and offset == 0
            plane[is_changed] = (
                values if is_same else cast(slope * values + offset, whole.dtype)
            )
        return whole

    def without_hits(self) -> Informative:
        with np.errstate(all="ignore"):
            hits = find_hits(self.pixels, self.missing)
        if hits is None:
            return self
        no_data = hits if self.no_data is None else hits | self.no_data
        return self._replace(missing=self.missing | hits, no_data=no_data)

    def expand_impulses(self, impulses: Mask) -> Mask:
        whole = np.zeros(self.whole.shape, bool)
        marks = impulses if self.no_data is None else impulses | self.no_data
        whole[self.region] = marks[..., self.sources]
        return whole


def informative_part(
    whole: Image, missing: Mask, least: tuple[int, ...]
) -> Informative:
    """Of an image ``(height, width, n_channels)``, with at least those sides."""
    region = _inside_bars(whole, missing, least)
    pixels, missing = whole[region], missing[region]
    with np.errstate(all="ignore"):
        sources, slopes, offsets = _repeats(pixels, missing)
        channels, sources = np.unique(sources, return_inverse=True)
        pixels, missing = _select(pixels, channels), _select(missing, channels)
        no_data = _no_data(pixels, missing)
        missing = missing if no_data is None else missing | no_data
        blank = _blank_area(pixels, missing)
    missing = missing if blank is None else missing | blank[..., None]
    return Informative(
        pixels,
        missing,
        whole,
        region,
        channels,
        sources,
        slopes,
        offsets,
        blank,
        no_data,
    )


def _select(array: Any, channels: Indices) -> Any:
    return array if len(channels) == array.shape[-1] else array[..., channels]


def _grid(shape: tuple[int, ...]) -> Region:
    step = math.ceil(math.sqrt(shape[0] * shape[1] / SURVEY_PIXELS)) | 1
    return slice(None, None, step), slice(None, None, step)


def _inside_bars(pixels: Image, missing: Mask, least: tuple[int, ...]) -> Region:
    bounds = np.array([[0, pixels.shape[0]], [0, pixels.shape[1]]])
    for axis, side in N_FRAMES * [(0, 0), (0, 1), (1, 0), (1, 1)]:
        region, inward = tuple(slice(*each) for each in bounds), 1 - 2 * side
        lines, holes = (
            np.moveaxis(a[region], axis, 0)[::inward] for a in (pixels, missing)
        )
        depth = 0
        while depth < len(lines) and not np.any(
            (lines[depth] != lines[0, 0]) | holes[depth]
        ):
            depth += 1
        # The margin of a drawing goes on inside it, and belongs to it.
        if depth and len(lines) - depth >= least[axis]:
            is_bar = np.mean((lines[depth] == lines[0, 0]).all(axis=-1)) < 0.5
            bounds[axis, side] += (
                inward * depth * (is_bar and not holes[depth:].all(axis=(0, 1)).any())
            )
    return slice(*bounds[0].tolist()), slice(*bounds[1].tolist())


def _repeats(pixels: Image, missing: Mask) -> tuple[Indices, Floats, Floats]:
    """For each channel: the one of which it is a linear function but for rounding, and how."""
    count, grid = pixels.shape[2], _grid(pixels.shape)
    sources, slopes, offsets = np.arange(count), np.ones(count), np.zeros(count)
    some = pixels[grid][~missing[grid].any(axis=2)].astype(float)
    if count == 1 or len(some) < 2:
        return sources, slopes, offsets
    covariance, means = np.cov(some.T), some.mean(axis=0)
    spreads = np.sqrt(np.diag(covariance))
    order = np.argsort(-spreads, kind="stable")
    for rank, own in enumerate(order):
        for other in order[:rank][sources[order[:rank]] == order[:rank]]:
            slope, offset, slack = 1.0, 0.0, 0.0
            if (some[:, own] != some[:, other]).any():
                if (
                    not covariance[own, other]
                    > LEAST_CORRELATION * spreads[own] * spreads[other]
                ):
                    continue
                slope = covariance[own, other] / covariance[other, other]
                offset, slack = means[own] - slope * means[other], 1.2
                if pixels.dtype.kind == "f":
                    slack = 8 * np.finfo(pixels.dtype).eps * np.abs(some).max()
            if _follows(pixels, missing, own, other, slope, offset, slack):
                sources[own], slopes[own], offsets[own] = other, slope, offset
                break
    return sources, slopes, offsets


def _follows(
    pixels: Image,
    missing: Mask,
    own: int,
    other: int,
    slope: float,
    offset: float,
    slack: float,
) -> bool:
    """Whether a channel has the other's holes, and is that function of it everywhere else."""
    for tile in tiles_of(pixels.shape):
        values, holes = pixels[tile], missing[tile]
        if not np.array_equal(holes[..., own], holes[..., other]):
            return False
        errors = slope * values[..., other].astype(float) + offset - values[..., own]
        if not np.all(holes[..., own] | (abs(errors) <= slack)):
            return False
    return True


def _no_data(pixels: Image, missing: Mask) -> Mask | None:
    marks, grid = None, _grid(pixels.shape)
    for channel, (plane, holes) in enumerate(
        zip(np.moveaxis(pixels, -1, 0), np.moveaxis(missing, -1, 0), strict=True)
    ):
        levels = np.unique(plane[grid][~holes[grid]]).astype(float)
        if len(levels) <= LEAST_LEVELS:
            continue
        ends = np.concatenate(
            [_ends(plane[tile][~holes[tile]]) for tile in tiles_of(pixels.shape)]
        )
        lowest, low, high, highest = _ends(ends)
        spacing = np.median(np.diff(levels[:LEAST_LEVELS]))
        is_lone_negative = (
            lowest < -0.5 * spacing and low >= 0 and lowest == round(lowest)
        )
        for code, is_code in [
            (
                lowest,
                is_lone_negative or low - float(lowest) > FAR * (high - float(low)),
            ),
            (highest, highest - float(high) > FAR * (high - float(low))),
        ]:
            if is_code:
                marks = np.zeros(pixels.shape, bool) if marks is None else marks
                marks[..., channel] |= (plane == code) & ~holes
    return marks


def _ends(values: Any) -> Any:
    """The lowest two distinct values and the highest two, or what there is of them."""
    if not values.size:
        return values
    lowest, highest = values.min(), values.max()
    low = values.min(where=values > lowest, initial=highest)
    return np.array(
        [lowest, low, values.max(where=values < highest, initial=lowest), highest]
    )


def _blank_area(pixels: Image, missing: Mask) -> Mask | None:
    """The largest of one colour, if the picture around it is no drawing."""
    grid = _grid(pixels.shape)
    own, other = pixels[1:, 1:][grid], pixels[:-1, :-1][grid]
    is_flat = ((own == other) & ~missing[1:, 1:][grid]).all(axis=2)
    if is_flat.mean() < LEAST_SHARE:
        return None
    colours, counts = np.unique(own[is_flat], axis=0, return_counts=True)
    colour, n_blank = colours[counts.argmax()], counts.max()
    is_noisy = 2 * (counts.sum() - n_blank) < is_flat.size - n_blank
    if n_blank < LEAST_SHARE * is_flat.size or not is_noisy:
        return None
    is_known = ~missing.any(axis=2)
    is_equal = (pixels == colour).all(axis=2) & is_known
    area = binary_propagation(minimum_filter(is_equal, SOLID), mask=is_equal)
    is_rest = is_known & ~area
    border = maximum_filter(area, 3) & is_rest
    if area.mean() < LEAST_SHARE or not 0 < border.sum() < MOST_BORDER * is_rest.sum():
        return None
    steps = []
    for axis in 0, 1:
        values, beside, rest = (
            np.moveaxis(a, axis, 0) for a in (pixels, border, is_rest)
        )
        pairs = rest[1:] & rest[:-1] & (beside[1:] != beside[:-1])
        steps.append(values[1:][pairs].astype(float) - values[:-1][pairs])
    jump, step = (
        np.median(abs(each).max(axis=1))
        for each in (pixels[border].astype(float) - colour, np.concatenate(steps))
    )
    return area if jump > ABRUPT * step else None
