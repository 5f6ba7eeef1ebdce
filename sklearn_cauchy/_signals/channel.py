"""One channel of a recording: checked, and cut into overlapping stretches."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._parallel.pool import split_range
from .._typing import Floats, Mask
from .hiss import FRAMES, noise_level
from .stretch import Stretch, clean

LENGTH, HALO = 2**17, FRAMES[-1]
# The noise of a channel of several stretches is learnt from so many excerpts of this length.
N_EXCERPTS, EXCERPT = 16, 4096


class Channel:
    """``masks`` mark missing samples, as NaN does. Nothing of the channel's size is copied."""

    def __init__(self, samples: NDArray[Any], masks: list[Mask]) -> None:
        self.samples, self.masks = samples, masks
        self.parts = split_range(len(samples), LENGTH)
        # The first and last known sample of each part, which bridge gaps across parts
        ends: list[int] = []
        for part in self.parts:
            known = np.flatnonzero(~self._read(part)[1])
            ends.extend(part.start + known[[0, -1]] if len(known) else ())
        if not ends:
            raise ValueError(
                "Every sample of a channel is missing: there is nothing to fill it from."
            )
        self.ends = np.array(ends)

    def _read(self, part: slice) -> tuple[Floats, Mask]:
        values = self.samples[part].astype(float)
        missing = np.logical_or.reduce(
            [np.isnan(values), *(m[part] for m in self.masks)]
        )
        if (np.isinf(values) & ~missing).any():
            raise ValueError(
                "The signal contains infinity. To fill such samples, mark them in mask."
            )
        return values, missing

    def cut(self, part: slice, sigma: float | None) -> Stretch:
        values, missing = self._read(part)
        if missing.any():
            times = np.union1d(self.ends, part.start + np.flatnonzero(~missing))
            known = self.samples[times].astype(float)
            values[missing] = np.interp(
                part.start + np.flatnonzero(missing), times, known
            )
        return Stretch(values, missing, sigma)

    def survey(self) -> float | None:
        """The level of the noise, or None if the channel's only stretch will show it."""
        if len(self.parts) == 1:
            return None
        starts = np.linspace(self.ends[0], self.ends[-1] - EXCERPT, N_EXCERPTS).astype(
            int
        )
        excerpts = [clean(self.cut(slice(s, s + EXCERPT), 0.0)) for s in starts.clip(0)]
        values = np.concatenate([each.values for each in excerpts])
        unit = np.abs(values).max() or 1.0
        return float(
            unit
            * noise_level(
                values / unit, np.concatenate([e.is_filled for e in excerpts])
            )
        )
