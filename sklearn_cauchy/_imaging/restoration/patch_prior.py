"""One pass of the denoiser at a time, each guided by the picture that the last one gave."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._parallel.pool import map_chunks
from ..._typing import Floats, Indices
from ..arrays import Region, with_halo
from ..denoising.group_passes import SEARCH, detail_rotation
from ..denoising.patch_groups import find_groups, shrink_groups
from ..patches import shifted_starts

# Groups are found anew after so many passes, with the next of these sides and strides. Small
# patches keep fine detail, and large ones tell it from noise.
PASSES_A_SEARCH = 4
PATCHES = ((7, 5), (5, 4))
# In noise variances for each pixel between two patches
DISTANCE_PENALTY = 1.0
# The guide takes this share of the new picture, so that lost detail can come back.
FRESH_SHARE = 0.1
HALO = 16


class PatchPrior:
    """Works on ``regions`` apart, which ``n_jobs`` workers share."""

    def __init__(
        self, picture: Floats, regions: list[Region], n_jobs: int | None
    ) -> None:
        self.rotation = detail_rotation([picture])
        self.regions, self.n_jobs, self.n_passes = regions, n_jobs, 0
        self.groups: list[Indices | None] = []

    def denoise(self, noisy: Floats, guide: Floats, sigma: float) -> Floats:
        search, age = divmod(self.n_passes, PASSES_A_SEARCH)
        self.n_passes += 1
        if age == 0:
            self.groups = [None] * len(self.regions)
        pair = np.array([noisy, guide + FRESH_SHARE * (noisy - guide)], "f")
        frames = [with_halo(region, HALO) for region in self.regions]
        chunks = (
            (pair[(..., *frame)], groups)
            for (frame, _), groups in zip(frames, self.groups, strict=True)
        )
        result = np.empty(noisy.shape, "f")
        work = partial(_denoise_part, self.rotation, sigma, search)
        with map_chunks(work, chunks, len(frames), n_jobs=self.n_jobs) as parts:
            for i, (part, self.groups[i]) in enumerate(parts):
                result[(..., *self.regions[i])] = part[(..., *frames[i][1])]
        return result


def _denoise_part(
    rotation: Floats, sigma: float, search: int, chunk: tuple[Floats, Indices | None]
) -> tuple[Floats, Indices]:
    pair, groups = chunk
    noisy, guides = np.einsum("mc,pcij->pmij", rotation, pair)
    side, stride = PATCHES[search % len(PATCHES)]
    if groups is None:
        # The grid moves, so that it is not printed on the result.
        offsets = 2 * search % stride, (3 * search + search // stride) % stride
        tops, lefts = shifted_starts(noisy.shape[1:], side, stride, offsets)
        penalty = DISTANCE_PENALTY * sigma**2
        groups = find_groups(
            guides[0], tops, lefts, side, SEARCH.size, SEARCH.reach, penalty
        )
    variance = np.full(noisy.shape[1:], sigma**2, "f")
    planes = [
        shrink_groups(plane, guide, variance, groups, side, 1, 1)
        for plane, guide in zip(noisy, guides, strict=True)
    ]
    return np.einsum("mc,mij->cij", rotation, planes), groups
