"""The noise of a magnitude, as in MRI: |x + e| with a complex Gaussian e.

Well above the noise it is Gaussian. Where x is 0 it follows Rayleigh's law, whose mean of 1.25
sigma is a floor under the picture. The floor shows the law, and is taken off after denoising.
"""

from __future__ import annotations

import numpy as np
from scipy.special import i0e, i1e

from ..._typing import Floats
from ..denoising.noise_level import FREQUENCY
from .survey import Survey

# Rayleigh's mean in sigmas, its mean over its standard deviation, and its skew
FLOOR, RATIO, SKEW = 1.2533, 1.913, 0.631
RATIO_TOL, SKEW_TOL = 0.12, 0.22
# The background is the patches within this factor of the darkest few, and needs so many.
DARK, LEAST_PATCHES = 1.3, 25
# Patches above so many sigmas have the variance sigma ** 2, to within these factors. Those of
# photons and of speckle have more.
BRIGHT, VARIANCES = 2, (0.55, 1.3)
MAGNITUDES = np.r_[np.linspace(0, 6, 121), np.geomspace(7, 1000, 30)]


def floor_sigma(survey: Survey) -> float | None:
    """In the image's units, or None if there is no such floor."""
    values = survey.values + survey.origin / survey.unit
    levels = values.mean(axis=1)
    dark = values[levels < DARK * np.quantile(levels, 0.02)]
    if len(dark) < LEAST_PATCHES or np.mean(dark < 0) > 1e-4 or not dark.std() > 0:
        return None
    dark = dark[dark < 6 * np.median(dark)]
    if not dark.size or not dark.std() > 0:
        return None
    sigma, scores = dark.mean() / FLOOR, (dark - dark.mean()) / dark.std()
    bright = survey.powers[levels > BRIGHT * sigma][:, FREQUENCY >= 7].mean(axis=1)
    is_rician = (
        abs(dark.mean() / dark.std() - RATIO) < RATIO_TOL
        and abs(np.mean(scores**3) - SKEW) < SKEW_TOL
        and len(bright) >= LEAST_PATCHES
        and VARIANCES[0] < np.quantile(bright, 0.3) / sigma**2 < VARIANCES[1]
    )
    return float(sigma * survey.unit) if is_rician else None


def without_floor(means: Floats, sigma: float) -> Floats:
    """The magnitudes whose noisy values have these means."""
    q = MAGNITUDES**2 / 4
    expected = (np.pi / 2) ** 0.5 * ((1 + 2 * q) * i0e(q) + 2 * q * i1e(q))
    return means - sigma * np.interp(means / sigma, expected, expected - MAGNITUDES)
