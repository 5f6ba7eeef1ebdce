"""Blind cleaning of recordings: sound, heartbeats, sensors' logs and spectra."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._estimator.frames import refilled
from ._estimator.validation import check_flag, check_integer, check_reals, check_workers
from ._imaging.arrays import allocate, as_array, cast, span_with_halo
from ._imaging.checks import as_mask
from ._parallel.pool import map_chunks
from ._signals.channel import HALO, Channel
from ._signals.stretch import FEWEST_SAMPLES, clean
from ._typing import Mask

__all__ = ["denoise_signal"]


def denoise_signal(
    signal: ArrayLike,
    *,
    axis: int = -1,
    mask: ArrayLike | None = None,
    sigma: ArrayLike | str = "auto",
    return_noise: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Any:
    """Remove clicks and hiss from a recording, restore clipped peaks, and fill gaps.

    Everything is learnt from the signal. Heartbeats, onsets, steps and other true events stay.

    Parameters
    ----------
    signal : array-like, series or data frame
        At least 16 evenly spaced samples, integers or floats in any units. NaN and the masked
        entries of a NumPy masked array count as missing.
    axis : int, default=-1
        The axis of time. Other axes hold channels, which are cleaned separately. Give 0 for a
        data frame with a channel in each column.
    mask : array-like of bool, default=None
        True where a sample is missing. It has the signal's shape, or an entry for each time.
    sigma : "auto", float or array-like, default="auto"
        The standard deviation of the hiss, in the signal's units: one for all, or one for each
        channel. With 0 the hiss stays, and sound samples keep their exact values.
    return_noise : bool, default=False
        Whether to return ``sigma`` and ``clicks`` too.
    n_jobs : int, default=None
        The number of workers that share the channels and their stretches. The result does not
        depend on it.
    verbose : int, default=0
        Show a progress bar if positive.

    Returns
    -------
    denoised : ndarray, series or data frame
        With the signal's shape, dtype and index. Integers cannot pass their dtype's limits, so
        convert a recording that was clipped at those to floats first.
    sigma : float, or ndarray with the shape of the other axes
        The level of the hiss. Only with ``return_noise=True``.
    clicks : ndarray of bool, with the signal's shape
        True where a sample was taken for part of a click. Only with ``return_noise=True``.

    See Also
    --------
    denoise_image : For a picture.
    RobustSparseBayes : For a signal that was measured through a matrix.

    Notes
    -----
    The signal is modelled as an autoregression that changes over time. Clicks are the short
    runs of samples that it explains far better as unknown. They are interpolated along with
    gaps and clipped samples, which are recognised by their pile-up at one level. Hiss is then
    shrunk away in several time-frequency resolutions at once. See :doc:`/recordings`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy.signal import denoise_signal
    >>> clean = np.sin(np.arange(4000) / 9) * np.sin(np.arange(4000) / 400)
    >>> noisy = np.random.default_rng(0).normal(clean, 0.1)
    >>> noisy[[500, 501, 3000]] += 3
    >>> denoised, sigma, clicks = denoise_signal(noisy, return_noise=True)
    >>> round(sigma, 1), np.flatnonzero(clicks).tolist()
    (0.1, [500, 501, 3000])
    >>> bool(np.std(denoised - clean) < 0.02)
    True
    """
    check_workers(n_jobs, verbose)
    check_flag("return_noise", return_noise)
    is_masked = isinstance(signal, np.ma.MaskedArray)
    array = as_array(np.ma.getdata(signal) if is_masked else signal, "signal")
    samples = _time_last(array, axis)
    masks = [
        _check_mask(each, array.shape, axis)
        for each in (mask, np.ma.getmask(signal) if is_masked else None)
        if each is not None and each is not np.ma.nomask
    ]
    given = _check_sigma(sigma, samples.shape[:-1])
    advice = "Denoise the signal in parts."
    denoised = allocate(array.shape, array.dtype, advice)
    clicks = allocate(array.shape, bool, advice) if return_noise else None
    channels = {
        index: Channel(samples[index], [each[index] for each in masks])
        for index in np.ndindex(samples.shape[:-1])
    }
    levels = {
        i: c.survey() if given is None else float(given[i]) for i, c in channels.items()
    }
    jobs = [
        (index, part, *span_with_halo(part, HALO))
        for index, channel in channels.items()
        for part in channel.parts
    ]
    sigmas = np.empty(samples.shape[:-1])
    with map_chunks(
        clean,
        (channels[index].cut(frame, levels[index]) for index, _, frame, _ in jobs),
        len(jobs),
        n_jobs=n_jobs,
        verbose=verbose,
        label="Denoising",
    ) as results:
        for (index, part, _, core), result in zip(jobs, results, strict=True):
            sigmas[index] = result.sigma
            np.moveaxis(denoised, axis, -1)[index][part] = cast(
                result.values[core], array.dtype
            )
            if clicks is not None:
                np.moveaxis(clicks, axis, -1)[index][part] = result.clicks[core]
    output = refilled(signal, denoised)
    return (
        output
        if clicks is None
        else (output, sigmas if sigmas.ndim else float(sigmas), clicks)
    )


def _time_last(array: Any, axis: int) -> Any:
    if not array.ndim or not array.size:
        raise ValueError(
            f"The signal must be an array of samples, got the shape {array.shape}."
        )
    check_integer("axis", axis, -array.ndim)
    samples = np.moveaxis(array, axis, -1)
    if samples.shape[-1] < FEWEST_SAMPLES:
        advice = " If time runs along another axis, give that as axis." * (
            array.ndim > 1
        )
        raise ValueError(
            f"The signal is too short: it has {samples.shape[-1]} sample(s) along axis {axis}, "
            f"and {FEWEST_SAMPLES} are needed.{advice}"
        )
    return samples


def _check_mask(mask: ArrayLike, shape: tuple[int, ...], axis: int) -> Mask:
    """With time along its last axis."""
    marks = as_mask(mask)
    if marks.shape == shape:
        return np.moveaxis(marks, axis, -1)
    if marks.shape != (shape[axis],):
        raise ValueError(
            f"mask has the shape {marks.shape}, but the signal has {shape}."
        )
    return np.broadcast_to(marks, (*np.delete(shape, axis), len(marks)))


def _check_sigma(sigma: ArrayLike | str, shape: tuple[int, ...]) -> Any:
    """A level for each channel, or None to learn them."""
    if isinstance(sigma, str) and sigma == "auto":
        return None
    if not (sigma is None or isinstance(sigma, str | bool)) and np.shape(sigma) in [
        (),
        shape,
    ]:
        levels = check_reals(np.ravel(sigma), "sigma")
        if levels.min() >= 0:
            return np.resize(levels, shape)
    raise ValueError(
        f"sigma must be 'auto', or numbers >= 0: one, or one a channel, got {sigma!r}."
    )
