"""Learns the noise on a sample of tiles, and takes the other tiles through the same steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from .noise_level import visible_sigma
from .noise_mixture import EVEN_SHARES, Evidence, Noise, learn_shares
from .strokes import count_lone, is_quiet, lone_shares
from .tile import N_PASSES, Tile

# Learning the noise reads every so many pixels.
LEARNING_STEP = 3
# Before this pass, impulses that have not been found yet would pass for Gaussian noise.
FIRST_SIGMA_PASS = 2
# With fewer impulses than this, only the patches around suspect pixels are coded.
RARE_IMPULSES = 2e-3
SUSPECT = 0.05
# A 3 x 3 median's median error under Gaussian noise is 0.6 sigma, and 0.5 where half is
# clipped. Below that, sigma stems from a minority of the pixels.
LEAST_MEDIAN_ERROR = 0.46
# Of the pixels within half a sigma of an end of the range, clipping puts at most so many on it.
MOST_AT_END = 0.85
ALL_SOUND = np.eye(len(EVEN_SHARES))[0]


class Schedule(NamedTuple):
    """``noises`` holds those of the channels for each weighing, one more than the passes."""

    noises: list[list[Noise]]
    impulses_are_rare: bool

    @property
    def sigmas(self) -> Floats:
        return np.array([noise.sigma for noise in self.noises[-1]])


def learn_schedule(tiles: Sequence[Tile], given: Floats) -> Schedule:
    """Clean the tiles together, and record the noise that they show at each pass. Where the
    given sigma is 0 it is estimated, or Gaussian noise would be taken for impulses."""
    levels = np.where(given, given, 0 if given.all() else _first_look(tiles)).tolist()
    if all(levels):
        plain = [_learn(tiles, c, Noise(s, ALL_SOUND)) for c, s in enumerate(levels)]
        if all(noise.shares[0] > 1 - RARE_IMPULSES for noise in plain):
            schedule = Schedule([plain] * (N_PASSES + 1), True)
            for tile in tiles:
                remove_impulses(tile, schedule)
            return schedule
    steps = [[Noise(sigma, EVEN_SHARES) for sigma in levels]]
    for index in range(N_PASSES + 1):
        if not given.all() and index > FIRST_SIGMA_PASS:
            found = zip(given.tolist(), _sigmas(tiles), steps[0], strict=True)
            levels = [told or new or first.sigma for told, new, first in found]
        if index:
            for tile in tiles:
                tile.run_pass(steps[-1])
        starts = map(Noise, levels, (noise.shares for noise in steps[-1]))
        steps.append([_learn(tiles, *numbered) for numbered in enumerate(starts)])
        for tile in tiles:
            tile.weigh(steps[-1])
    return Schedule(steps[1:], False)


def remove_impulses(tile: Tile, schedule: Schedule) -> None:
    for noises in schedule.noises[:-1]:
        tile.weigh(noises)
        suspects = tile.suspicion > SUSPECT if schedule.impulses_are_rare else None
        if suspects is not None and not suspects.any():
            return
        tile.run_pass(noises, suspects)
    tile.weigh(schedule.noises[-1])


def _first_look(tiles: Sequence[Tile]) -> list[float]:
    """Each channel's sigma if it is plain without taking impulses out, or else 0."""
    sigmas = _sigmas(tiles)
    for channel, sigma in enumerate(sigmas):
        values, mean, shown = (
            np.hstack([plane[channel].ravel() for plane in planes])
            for planes in zip(
                *((t.values, t.mean, t.can_show_noise) for t in tiles), strict=True
            )
        )
        gaps = np.abs(values - tiles[0].limits[channel][:, None])
        # Clipped noise leaves values just inside an end as well. Salt and pepper does not.
        at_end, near_end = np.mean(gaps == 0, axis=1), np.mean(gaps < sigma / 2, axis=1)
        if (
            not sigma
            or np.median(np.abs(values - mean)[shown]) < LEAST_MEDIAN_ERROR * sigma
            or np.any(at_end > RARE_IMPULSES + MOST_AT_END * near_end)
        ):
            sigmas[channel] = 0.0
    return sigmas


def _sigmas(tiles: Sequence[Tile]) -> list[float]:
    images = (t.mean + (1 - t.suspicion) * (t.values - t.mean) for t in tiles)
    kept = ((1 - t.suspicion) * t.can_show_noise for t in tiles)
    planes, shares = zip(*images, strict=True), zip(*kept, strict=True)
    return list(map(visible_sigma, planes, shares, tiles[0].steps))


def _learn(tiles: Sequence[Tile], channel: int, start: Noise) -> Noise:
    parts, lone = [], np.zeros((4, 2))
    limits = tiles[0].limits[channel]
    for tile in tiles:
        values, mean, variance, *_ = tile.evidence(channel)
        lone += count_lone(values, tile.known[channel], limits, start.sigma)
        quiet = is_quiet(values, mean, start.sigma)
        planes = values, mean, variance, 1 - tile.detail[channel], quiet
        read = np.flatnonzero(tile.known[channel])[::LEARNING_STEP]
        parts.append([plane.ravel()[read] for plane in planes])
    values, mean, variance, counts, quiet = map(
        np.concatenate, zip(*parts, strict=True)
    )
    evidence = Evidence(values, mean, variance, *limits)
    start = start._replace(lone=lone_shares(lone))
    return start._replace(shares=learn_shares(evidence, counts, quiet, start))
