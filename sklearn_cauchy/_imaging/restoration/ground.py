"""An even ground at either end of a picture's range: paper, a black sky, the air in a scan.

Nothing in such a picture lies beyond its ground, and knowing that resolves strokes which the
readings alone cannot. The pull towards the ground is weak, so that real detail gets past it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ..._typing import Floats

# Smoothing by so many pixels takes the ringing off a first estimate.
SMOOTHING = 1.2
# In shares of the range: a ground is this wide, and looked for this near an end.
WIDTH, DEPTH = 0.03, 0.2
# Beside a lamp a whole scene is that narrow, so the width is at most this share of the noise.
NOISE_SHARE = 1.0
# Belief in it grows from none to full between these shares of the pixels, and as what lies
# beyond it falls between so many widths.
SHARES, OVERSHOOTS = (0.07, 0.17), (4, 2.7)
# From inside the range the pull is this much weaker, and fades over this share of the contrast.
INNER_PULL, REACH = 0.4, 0.025


class Ground(NamedTuple):
    """``side`` is -1 for a dark ground and 1 for a bright one."""

    plane: int
    side: int
    level: float
    belief: float

    def bounds(
        self, picture: Floats, pull: float
    ) -> tuple[Floats | float, Floats | float]:
        """The least and the most that a step takes off the pixels of that picture."""
        outer = self.belief * pull
        inner = (
            INNER_PULL * outer / (1 + ((picture[self.plane] - self.level) / REACH) ** 2)
        )
        return (-inner, outer) if self.side > 0 else (-outer, inner)


def find_grounds(picture: Floats, scale: float) -> list[Ground]:
    grounds = []
    for index, plane in enumerate(picture):
        rising = np.sort(gaussian_filter(plane, SMOOTHING), axis=None)
        if not (span := rising[-1] - rising[0]) > 0:
            continue
        width = min(WIDTH * span, NOISE_SHARE * scale)
        for side in (-1, 1):
            values = side * rising[::side]
            outer = values[np.searchsorted(values, values[-1] - DEPTH * span) :]
            counts = np.searchsorted(outer, outer + width) - np.arange(len(outer))
            level = outer[counts.argmax() + counts.max() // 2]
            belief = np.interp(counts.max() / len(values), SHARES, (0, 1)) * np.interp(
                (values[-1] - level) / width, OVERSHOOTS[::-1], (1, 0)
            )
            if belief > 0:
                grounds.append(Ground(index, side, side * float(level), float(belief)))
    return grounds
