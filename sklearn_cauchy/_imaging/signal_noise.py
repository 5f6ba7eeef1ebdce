"""What a coder learns from its signals: whether they have impulses, their noise and contrast.

A robust code of a few atoms leaves impulses in its residuals, but also edges and strokes. Those
come in runs, so only a far residual that stands out from its neighbours counts as an impulse.
Once impulses and holes are filled from the code, the level of the noise is read from the
flattest patches.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from .._core.settings import FitSettings
from .._design.tiles import Tiles
from .._objective.outliers import GROSS
from .._objective.scale import GAUSSIAN_MAD
from .._solvers.dictionary.encoder import Encoder
from .._solvers.dictionary.settings import EncoderSettings
from .._typing import Floats, Mask
from .denoising.noise_level import patch_sigma

# So many signals are examined, and fewer than the second say too little.
N_EXAMINED, FEWEST_SIGNALS = 600, 50
# The trial code has an atom for so many entries, and at most so many.
ENTRIES_AN_ATOM, MOST_ATOMS = 12, 16
# An impulse is at least this many times the contrast. From this share of them on, a robust loss
# gains more than it loses on fine detail.
LEAST_IMPULSE, LEAST_SHARE = 1.0, 0.006
# An atom with an entry this large could stand for an impulse, which is then signal.
SPIKE = 0.7
# Signals are not smooth if their flattest spectrum is this many times what the code leaves.
WHITE = 1.35
TRIAL = FitSettings(max_iter=100, tol=0.1, loss="cauchy")


class SignalNoise(NamedTuple):
    """``contrast`` is the standard deviation of the sound entries, less the noise. ``sample``
    has some of the signals. Unless they are smooth, as patches are, ``sigma`` is only a
    bound."""

    has_impulses: bool
    is_smooth: bool
    sigma: float
    contrast: float
    sample: Floats


def signal_noise(
    signals: Floats, atoms: Floats, shape: tuple[int, ...]
) -> SignalNoise | None:
    """For atoms in rows, and signals of that shape. None if the signals say too little."""
    some = np.random.default_rng(0).permutation(len(signals))[: 4 * N_EXAMINED]
    sample = signals[np.sort(some)].astype(float)
    n = sample.shape[1]
    # Blank and saturated signals say nothing about the others' noise.
    is_live = np.fmax.reduce(sample, axis=1) > np.fmin.reduce(sample, axis=1)
    sample = sample[is_live & (2 * np.isnan(sample).sum(axis=1) <= n)]
    sample = sample[:: 1 + (len(sample) - 1) // N_EXAMINED or 1]
    if len(sample) < FEWEST_SIGNALS or n < ENTRIES_AN_ATOM:
        return None
    unit = float(np.nanquantile(np.abs(sample), 0.75)) or float(
        np.nanmax(np.abs(sample))
    )
    if not 1e-100 < unit < 1e100:
        return None
    values = (sample / unit).clip(-1e6, 1e6)
    atoms = atoms / (
        np.hypot.reduce(atoms, axis=1, keepdims=True, dtype=float) + 1e-300
    )
    fitted, size = _trial_fits(values, atoms)
    known, contrast = ~np.isnan(values), float(fitted.std())
    residuals = np.where(known, values - fitted, 0)
    ranks = n - (known.sum(axis=1) - size + 1) // 2
    scales = (
        np.sort(np.abs(residuals))[np.arange(len(values)), ranks.clip(max=n - 1)]
        / GAUSSIAN_MAD
    )
    scales = np.maximum(scales, sigma := float(np.median(scales)))
    is_far = (
        np.abs(residuals)
        > np.maximum(GROSS * scales, LEAST_IMPULSE * contrast)[:, None]
    )
    share = (
        is_far & _are_lone(fitted + residuals, residuals, shape)
    ).sum() / known.sum()
    has_impulses = bool(share > LEAST_SHARE and np.abs(atoms).max() < SPIKE)
    is_sound = known & ~(has_impulses & (np.abs(residuals) > GROSS * scales[:, None]))
    mended = np.where(is_sound, values, fitted)
    flat = patch_sigma(mended, shape)
    is_smooth = flat is None or flat < WHITE * sigma
    if flat is not None and is_smooth:
        sigma = flat / float(is_sound.mean()) ** 0.5
    contrast = max(float(mended.var()) - sigma**2, 0) ** 0.5
    return SignalNoise(has_impulses, is_smooth, unit * sigma, unit * contrast, sample)


def _trial_fits(values: Floats, atoms: Floats) -> tuple[Floats, int]:
    """And their number of atoms. A signal that the engine leaves is taken as it is."""
    size = min(values.shape[1] // ENTRIES_AN_ATOM, MOST_ATOMS, len(atoms))
    encoder = Encoder(
        Tiles.of(atoms, np.float32, True), EncoderSettings(TRIAL, size, floor=1e-3)
    )
    members, coefs, are_done = encoder.run(values)
    fitted = np.einsum("rs,rsi->ri", coefs, atoms[members])
    left = values[~are_done]
    fitted[~are_done] = np.nanmedian(left, axis=1, keepdims=True) if len(left) else 0
    return fitted, size


def _are_lone(values: Floats, residuals: Floats, shape: tuple[int, ...]) -> Mask:
    """For each entry, whether it passes all adjacent ones by half of its residual."""
    around = np.ones((1,) + (3,) * len(shape), bool)
    around.flat[around.size // 2] = False
    above, below = (
        signed - maximum_filter(signed, footprint=around, mode="mirror")
        for signed in np.multiply.outer([1, -1], values.reshape(-1, *shape))
    )
    leads = np.where(residuals.reshape(above.shape) > 0, above, below)
    return np.asarray(2 * leads.reshape(values.shape) > np.abs(residuals))
