"""Finds hits of a few pixels, as cosmic rays and demosaiced hot pixels leave.

Their pixels vouch for each other, so the search for impulses takes them for detail. A hit ends
abruptly, as a star does not, and is far sharper than anything else in the picture.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .._typing import Floats, Mask
from .arrays import Image, tile_regions, with_halo
from .denoising.pixel_filters import rank_filter

TILE_SIDE, HALO = 256, 8
# The background is the median over so many pixels, across and then down.
BACKGROUND = 7
# A hit rises this many median deviations above it. Its pixels are those above this share of the
# highest one nearby, and there are at most so many.
LEAST_HEIGHT, MEMBER, MOST_PIXELS = 30, 0.15, 20
# The pixels around it have on average at most this share of its height. That must hold for
# the second share of the energy of all such spots.
MOST_WINGS, LEAST_SHARE = 0.015, 0.6
# It is this many times as high as this quantile of all other deviations.
SHARPER, OTHERS = 3, 0.995


def find_hits(pixels: Image, missing: Mask) -> Mask | None:
    marks = None
    for channel in range(pixels.shape[2]):
        places, heights, others, n_lone = [], [], [], 0
        for region in tile_regions(len(pixels), pixels.shape[1], TILE_SIDE):
            frame, core = with_halo(region, HALO)
            plane, holes = pixels[frame][..., channel], missing[frame][..., channel]
            found = _candidates(np.where(holes, np.nan, plane.astype(float)))
            if found is not None:
                peaks, lone, bound = found
                rows, columns = np.nonzero(peaks[core] * ~holes[core])
                places.append([rows + region[0].start, columns + region[1].start])
                heights.append(peaks[core][rows, columns])
                others.append(bound)
                n_lone += lone
        if not heights:
            continue
        is_hit = np.concatenate(heights) > SHARPER * max(others)
        # Single impulses touch now and then by chance, and are dealt with later.
        if is_hit.sum() > n_lone:
            marks = np.zeros(pixels.shape, bool) if marks is None else marks
            marks[(*np.hstack(places)[:, is_hit], channel)] = True
    return marks


def _candidates(plane: Floats) -> tuple[Floats, int, float] | None:
    """At each pixel of a hit, its height. Then the number of hits of one pixel, and how high
    the other deviations get. None if the noise is too strong for a hit, or there is no
    noise."""
    steps = abs(np.diff(plane[::4], axis=1))
    if np.isnan(steps).all():
        return None
    step, low = np.nanmedian(steps), np.nanmin(plane)
    if not 0 < LEAST_HEIGHT * step / 2 < np.nanmax(plane) - low < np.inf:
        return None
    plane = (
        np.nan_to_num((plane - np.nanmedian(plane[::4])) / step)
        .clip(-1e9, 1e9)
        .astype("f")
    )
    line = np.ones((1, BACKGROUND), bool)
    background = rank_filter(plane, line, BACKGROUND // 2, "symmetric")
    excess = plane - rank_filter(background, line.T, BACKGROUND // 2, "symmetric")
    nearby = ndimage.maximum_filter(excess, 5)
    is_member = (nearby > LEAST_HEIGHT * np.median(abs(excess))) & (
        excess > MEMBER * nearby
    )
    labels, count = ndimage.label(is_member, np.ones((3, 3)))
    around = np.where(is_member, 0, ndimage.maximum_filter(labels, 3)).ravel()
    sizes, peaks = np.bincount(labels.ravel()), np.zeros(count + 1)
    np.maximum.at(peaks, labels[is_member], excess[is_member])
    wings = np.bincount(around, excess.ravel(), count + 1)
    is_abrupt = abs(wings) < MOST_WINGS * peaks * np.bincount(
        around, minlength=count + 1
    )
    is_small = (sizes <= MOST_PIXELS) & (peaks > 0)
    # A few faint stars look abrupt by chance.
    energies = peaks**2 * is_small
    peaks *= (
        is_abrupt & is_small & (energies @ is_abrupt > LEAST_SHARE * energies.sum())
    )
    bound = np.quantile(abs(excess[peaks[labels] == 0]), OTHERS)
    n_lone = np.count_nonzero((peaks > 0) & (sizes == 1))
    return step * (peaks * (sizes > 1))[labels], int(n_lone), float(step * bound)
