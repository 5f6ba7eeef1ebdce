"""The level of white noise, and its removal.

The signal is shrunk in several tight frames at once: short-time Fourier transforms of five
lengths, and undecimated Haar wavelets for steps. Around each sample, a frame's estimate counts
by a negative power of its degrees of freedom, so the frame in which the signal is sparsest
prevails. A second pass takes the gains of a Wiener filter from the first one's result.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from .._objective.scale import GAUSSIAN_MAD
from .._typing import Floats, Mask

FRAMES = (16, 64, 256, 1024, 4096)
OVERLAP, HAAR_LEVELS = 4, 8
# The first pass keeps what passes these multiples of the noise's power.
FOURIER_THRESHOLD, HAAR_THRESHOLD = 2, 9
# Degrees of freedom are averaged over about so many samples, and weigh by this power. The
# Haar frame's are taken in steps of so many samples.
REACH, SHARPNESS, STEP = 64, 3, 16
# The noise is read from cells of the spectrogram, of so many frames by so many bins, in frames
# of this length. Cells under QUIET times its power count as noise alone.
CELL, CELL_FRAME, QUIET = (8, 16), 256, 1.4
DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 70**0.5


def noise_level(x: Floats, is_filled: Mask) -> float:
    """The lower of two bounds: the median of high differences, which suits peaks and steps, and
    the power of the spectrogram's quietest cells, which suits sound."""
    # Digital silence and long gaps say nothing about the noise elsewhere.
    is_new = ~is_filled & (np.diff(x, prepend=x[0]) != 0)
    is_live = maximum_filter1d(is_new, CELL_FRAME // 4)
    x, is_filled = x[is_live], is_filled[is_live]
    is_sound = ~maximum_filter1d(is_filled, len(DIFFERENCE))[2:-2]
    level = np.inf
    if is_sound.sum() > len(x) / 20:
        differences = np.convolve(x, DIFFERENCE, "valid")[is_sound]
        level = float(np.median(np.abs(differences))) / GAUSSIAN_MAD
    if len(x) < CELL_FRAME * (CELL[0] + 1) // 2:
        return level if level < np.inf else 0.0
    window = np.hanning(CELL_FRAME)
    frames = sliding_window_view(x, CELL_FRAME)[:: CELL_FRAME // 2]
    frames = frames[: len(frames) - len(frames) % CELL[0]]
    power = np.abs(fft.rfft(frames * window)[:, 1:]) ** 2 / (window @ window)
    cells = power.reshape(len(power) // CELL[0], CELL[0], -1, CELL[1]).mean(axis=(1, 3))
    quiet = np.quantile(cells, 0.05)
    for _ in range(4):
        quiet = np.median(cells[cells <= QUIET * quiet])
    return min(level, float(quiet / (1 - is_filled.mean())) ** 0.5)


def remove_hiss(y: Floats) -> Floats:
    """For noise of unit variance, and a signal of about zero mean."""
    y, pilot = y.astype(np.float32 if np.abs(y).max() < 1e4 else float), None
    frames = [_Fourier(y, length) for length in FRAMES if length <= len(y)]
    for _ in range(2):
        total, weights = _haar(y, pilot)
        for frame in frames:
            part, weight = frame.shrink(pilot)
            total += part
            weights += weight
        pilot = total / weights
    return np.asarray(pilot, float)


def _weights(freedom: Floats, step: int) -> Floats:
    return np.asarray(gaussian_filter1d(freedom, REACH / step) ** -SHARPNESS)


class _Fourier:
    """A short-time Fourier transform in sine windows, with the noise's power 1 in each bin."""

    def __init__(self, y: Floats, length: int) -> None:
        self.n, self.hop = len(y), length // OVERLAP
        window = (
            np.sin(np.pi * (np.arange(length) + 0.5) / length) * (2 / length) ** 0.5
        )
        self.window = window.astype(y.dtype)
        self.spectra = self._analyse(y)

    def _analyse(self, x: Floats) -> Floats:
        margin = len(self.window) - self.hop
        x = np.pad(x, (margin, margin + -self.n % self.hop), "reflect")
        frames = sliding_window_view(x, len(self.window))[:: self.hop]
        return np.asarray(fft.rfft(frames * self.window))

    def _overlap_add(self, frames: Floats) -> Floats:
        parts, n_hops = np.split(frames, OVERLAP, axis=1), len(frames) - OVERLAP + 1
        total = sum(part[k : k + n_hops] for k, part in enumerate(parts[::-1]))
        return np.ravel(total)[: self.n]

    def shrink(self, pilot: Floats | None) -> tuple[Floats, Floats]:
        """The estimate times its weight, and the weight."""
        spectra = self.spectra if pilot is None else self._analyse(pilot)
        power = spectra.real**2 + spectra.imag**2
        if pilot is None:
            power = np.pad(power, 1, "reflect")
            power = power[:-2] + 2 * power[1:-1] + power[2:]
            power = (power[:, :-2] + 2 * power[:, 1:-1] + power[:, 2:]) / 16
            gains = 1 - FOURIER_THRESHOLD / np.maximum(power, FOURIER_THRESHOLD)
        else:
            gains = power / (power + 1)
        freedom = 2 * gains.sum(axis=1) - gains[:, 0] - gains[:, -1] + 0.5
        weights = self.hop * _weights(freedom / len(self.window), self.hop)[:, None]
        frames = fft.irfft(gains * weights * self.spectra) * self.window
        return self._overlap_add(frames), self._overlap_add(weights * self.window**2)


def _haar(y: Floats, pilot: Floats | None) -> tuple[Floats, Floats]:
    """The estimate times its weight, and the weight."""
    margin, levels = 2**HAAR_LEVELS, []
    both = np.array([y] if pilot is None else [y, pilot])
    means = np.pad(both, [(0, 0), (margin, margin + -len(y) % STEP)], "symmetric")
    freedom = np.full((means.shape[1] - 2 * margin) // STEP, 1 / margin, y.dtype)
    for lag in (2**level for level in range(HAAR_LEVELS)):
        details = (means[:, lag:] - means[:, :-lag]) / 2
        means = means[:, :-lag] + details
        power = details[-1] ** 2 * (2 * lag)
        if pilot is None:
            gains = 1 - (HAAR_THRESHOLD / np.maximum(power, HAAR_THRESHOLD)) ** 2
        else:
            gains = power / (power + 1)
        levels.append((lag, gains * details[0]))
        centred = gains[margin - lag :][: len(freedom) * STEP]
        freedom += centred.reshape(-1, STEP) @ np.full(STEP, 0.5 / lag / STEP, y.dtype)
    x = means[0]
    for lag, detail in levels[::-1]:
        x = (np.pad(x - detail, (0, lag)) + np.pad(x + detail, (lag, 0))) / 2
    centres = np.arange(len(freedom)) * STEP + STEP / 2
    weights = np.interp(np.arange(len(y)), centres, _weights(freedom, STEP)).astype(
        y.dtype
    )
    return weights * x[margin:][: len(y)], weights
