"""Blind denoising and inpainting of a whole image, a tile at a time."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._estimator.validation import check_flag, check_reals, check_workers
from .._parallel.blas_threads import one_blas_thread
from .._parallel.pool import map_chunks
from .._typing import Floats, Mask
from .arrays import (
    Image,
    Region,
    allocate,
    as_array,
    cast,
    channels_last,
    check_finite,
    check_size,
    restore_channels,
    tile_regions,
)
from .denoising.group_passes import (
    Colours,
    learn_colours,
    remove_gaussian,
    undo_clipping,
)
from .denoising.hole_filling import fill_holes, halve
from .denoising.patch_prediction import PATCH_SIDE
from .denoising.schedule import Schedule, learn_schedule, remove_impulses
from .denoising.tile import Tile
from .denoising.units import Units, measure_units

# Holes are first filled on the whole image at a coarse scale. Every region starts on a
# multiple of BLOCK, so that it lines up with that image.
HALVINGS = 3
BLOCK = 2**HALVINGS
TILE_SIDE = 32 * BLOCK
HALO = 2 * BLOCK
# The noise is learnt on a grid of windows.
WINDOW_SIDE = 8 * BLOCK
WINDOWS_A_SIDE = 4


def denoise_image(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    sigma: ArrayLike | str = "auto",
    return_noise: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Any:
    """Remove Gaussian noise, impulses or both from an image, and fill missing pixels.

    The kind and the amount of noise are learnt from the image. If it has no Gaussian noise,
    the pixels that are found sound keep their values.

    Parameters
    ----------
    image : array-like of shape (height, width), or 3-D with ``channel_axis``
        Integers or floats in any units, at least 8 x 8.
    mask : array-like of bool, default=None
        True where a pixel is missing; the image may hold anything there, NaN included.
        Its shape is the image's, or ``(height, width)`` for all the channels.
    channel_axis : int, default=None
        The axis of the colours. None means a grey image.
    sigma : "auto", float or array-like of shape (n_channels,), default="auto"
        The standard deviation of the Gaussian noise, in the image's units. ``"auto"``
        estimates it, and takes less than about 1.5% of the picture's range for none.
        0 removes the impulses alone.
    return_noise : bool, default=False
        Whether to return ``sigma`` and ``impulses`` too.
    n_jobs : int, default=None
        The number of workers that share the tiles. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar if positive.

    Returns
    -------
    denoised : ndarray
        With the image's shape and dtype, and within the range of its known pixels.
    sigma : float, or ndarray of shape (n_channels,) with ``channel_axis``
        The level of Gaussian noise that was removed. Only with ``return_noise=True``.
    impulses : ndarray of bool, with the image's shape
        True where a pixel was more likely an impulse than not, and False under ``mask``.
        Only with ``return_noise=True``.

    See Also
    --------
    reconstruct_image : Code the patches with an estimator of your choice.

    Notes
    -----
    Impulses are found first, by comparing each pixel with its prediction from the others.
    Pixels that form strokes or spots more often than independent impulses would are kept.
    Then patches that look alike are gathered, and each group is shrunk towards a low rank.

    The noise is taken to be independent between pixels, and of one law over each
    channel. Mark scratches, dead lines and blotches in ``mask``. A dot of a single pixel
    cannot be told from an impulse.

    References
    ----------
    .. [1] S. Gu, L. Zhang, W. Zuo and X. Feng, "Weighted nuclear norm minimization with
       application to image denoising", CVPR 2014.
    .. [2] S. Herbreteau and C. Kervrann, "Linear combinations of patches are unreasonably
       effective for single-image denoising", IEEE Transactions on Image Processing, 2024.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy.image import denoise_image
    >>> rows, columns = np.indices((96, 96))
    >>> clean = 0.5 + 0.3 * np.sin(rows / 5) * np.cos(columns / 7)
    >>> rng = np.random.default_rng(0)
    >>> noisy = rng.normal(clean, 0.05)
    >>> noisy[rng.random(clean.shape) < 0.2] = 1
    >>> denoised, sigma, impulses = denoise_image(noisy, return_noise=True)
    >>> round(sigma, 2), round(float(impulses.mean()), 1)
    (0.05, 0.2)
    >>> bool(np.abs(denoised - clean).mean() < 0.01)
    True
    """
    check_workers(n_jobs, verbose)
    check_flag("return_noise", return_noise)
    array = as_array(image)
    pixels = channels_last(array, channel_axis)
    check_size(pixels.shape, PATCH_SIDE, PATCH_SIDE)
    advice = "Denoise the image in parts."
    result = allocate(pixels.shape, pixels.dtype, advice)
    missing = _check_mask(mask, array.shape, pixels.shape, channel_axis)
    check_finite(pixels, None if mask is None else missing)

    height, width, n_channels = pixels.shape
    given = _check_sigma(sigma, n_channels)
    impulses = allocate(pixels.shape, bool, advice) if return_noise else None

    regions = tile_regions(height, width, TILE_SIDE)
    units = measure_units(pixels, missing, regions)
    coarse = _fill_coarsely(pixels, missing, units, regions) if missing.any() else None
    cut = partial(_cut, pixels, missing, coarse)
    windows = [
        (rows, columns) for rows in _windows(height) for columns in _windows(width)
    ]
    samples = [_as_tile(cut(window), units) for window in windows]
    # The products are small, and BLAS's threads would go on spinning beside the workers.
    with one_blas_thread():
        levels = np.zeros(n_channels) if given is None else units.relative(given)
        schedule = learn_schedule(samples, levels)
        levels = schedule.sigmas if given is None else levels
        colours = learn_colours(samples, levels, blind=given is None)
    # A small image is its own sample, and has been through the passes already.
    worked = samples[0] if windows == regions and len(regions) == 1 else None
    with map_chunks(
        partial(_denoise_part, units, schedule, colours, worked),
        (cut(region, HALO) for region in regions),
        len(regions),
        n_jobs=n_jobs,
        verbose=verbose,
        label="Denoising",
    ) as tiles:
        for region, (tile, struck) in zip(regions, tiles, strict=True):
            result[region] = tile
            if impulses is not None:
                impulses[region] = struck
    denoised = restore_channels(result, channel_axis)
    if impulses is None:
        return denoised
    levels = schedule.sigmas * units.contrast if given is None else given
    return (
        denoised,
        float(levels[0]) if channel_axis is None else levels,
        restore_channels(impulses, channel_axis),
    )


class Part(NamedTuple):
    """All that a worker needs of the image. ``core`` is the part without its halo."""

    pixels: Image
    missing: Mask
    coarse: Floats | None
    core: Region


def _check_sigma(sigma: ArrayLike | str, n_channels: int) -> Floats | None:
    """A level for each channel, or None to estimate them."""
    if isinstance(sigma, str) and sigma == "auto":
        return None
    wanted = "sigma must be 'auto', or a number >= 0 for all channels or for each"
    if sigma is None or isinstance(sigma, str | bool):
        raise ValueError(f"{wanted}, got {sigma!r}.")
    levels = check_reals(np.atleast_1d(sigma), "sigma")
    if levels.shape not in [(1,), (n_channels,)] or levels.min() < 0:
        raise ValueError(f"{wanted} of the {n_channels}, got {sigma!r}.")
    return np.resize(levels, n_channels)


def _check_mask(
    mask: ArrayLike | None,
    given_shape: tuple[int, ...],
    shape: tuple[int, ...],
    channel_axis: int | None,
) -> Mask:
    if mask is None:
        return np.broadcast_to(False, shape)
    marks = as_array(mask, "mask")
    if marks.shape not in (given_shape, shape[:2]):
        raise ValueError(
            f"mask has the shape {marks.shape}, but the image has {given_shape}."
        )
    if marks.dtype != bool:
        if not ((marks == 0) | (marks == marks.max())).all():
            raise ValueError(
                "mask must be boolean, or hold only zero and one other value."
            )
        marks = marks != 0
    marks = channels_last(marks, channel_axis if marks.ndim == 3 else None)
    if marks.all(axis=(0, 1)).any():
        raise ValueError(
            "mask covers every pixel of a channel: there is nothing to fill it from."
        )
    return np.broadcast_to(marks, shape)


def _planes(pixels: Image, missing: Mask, units: Units) -> tuple[Floats, Mask]:
    """The normalised values, with zeros in the holes, and which are known."""
    missing = missing | units.is_stuck(pixels)
    values = np.where(missing, 0, units.normalise(pixels))
    return np.moveaxis(values, -1, 0).copy(), np.moveaxis(~missing, -1, 0).copy()


def _tamed(values: Floats) -> Floats:
    """Keeps a wild pixel from spreading into the hole beside it."""
    return values.clip(-0.5, 1.5)


def _fill_coarsely(
    pixels: Image, missing: Mask, units: Units, regions: list[Region]
) -> Floats:
    height, width, n_channels = pixels.shape
    shape = n_channels, math.ceil(height / BLOCK), math.ceil(width / BLOCK)
    means, counts = np.empty(shape), np.empty(shape)
    for region in regions:
        values, known = _planes(pixels[region], missing[region], units)
        blocks: tuple[Floats, Floats] = _tamed(values), known.astype(np.float64)
        for _ in range(HALVINGS):
            blocks = halve(*blocks)
        means[_blocks(region)], counts[_blocks(region)] = blocks
    return fill_holes(means, counts)


def _blocks(region: Region) -> tuple[slice, ...]:
    spans = (slice(s.start // BLOCK, math.ceil(s.stop / BLOCK)) for s in region)
    return slice(None), *spans


def _windows(length: int) -> list[slice]:
    if length <= WINDOWS_A_SIDE * WINDOW_SIDE:
        return [slice(0, length)]
    count = min(math.ceil(length / (3 * WINDOW_SIDE)), WINDOWS_A_SIDE)
    centres = (np.arange(count) + 0.5) * length / count
    starts = (centres - WINDOW_SIDE / 2).astype(int) // BLOCK * BLOCK
    return [slice(start, start + WINDOW_SIDE) for start in starts]


def _cut(
    pixels: Image, missing: Mask, coarse: Floats | None, region: Region, halo: int = 0
) -> Part:
    rows, columns = (slice(max(s.start - halo, 0), s.stop + halo) for s in region)
    top, left = region[0].start - rows.start, region[1].start - columns.start
    core = (
        slice(top, region[0].stop - rows.start),
        slice(left, region[1].stop - columns.start),
    )
    blocks = None if coarse is None else coarse[_blocks((rows, columns))]
    return Part(pixels[rows, columns], missing[rows, columns], blocks, core)


def _as_tile(part: Part, units: Units) -> Tile:
    values, known = _planes(part.pixels, part.missing, units)
    if not known.all():
        guess = fill_holes(_tamed(values), known.astype(np.float64), part.coarse)
        values = np.where(known, values, guess)
    return Tile(values, known, units.normalise(np.array([units.low, units.high])).T)


def _denoise_part(
    units: Units,
    schedule: Schedule,
    colours: Colours | None,
    worked: Tile | None,
    part: Part,
) -> tuple[Image, Mask]:
    """The part's core, denoised, and where it had impulses."""
    tile = worked or _as_tile(part, units)
    if worked is None:
        remove_impulses(tile, schedule)
    # The result is `base` plus a share of the observation, which may lie beyond BOUND.
    share = tile.soundness.astype(np.float64)
    base = (1 - share) * tile.mean
    if colours is not None:
        planes = remove_gaussian(tile, colours)
        for channel, plane in zip(colours.channels, planes, strict=True):
            plane = undo_clipping(
                plane, schedule.sigmas[channel], *units.clipped_at(channel)
            )
            base[channel] = plane - share[channel] * tile.values[channel]
    base, share = (np.moveaxis(plane, 0, -1)[part.core] for plane in (base, share))
    pixels = part.pixels[part.core]
    observed = np.where(share > 0, pixels, 0).astype(np.float64)
    with np.errstate(over="ignore"):
        estimate = share * observed + (
            (1 - share) * units.black + base * units.contrast
        )
    estimate = cast(estimate.clip(units.least, units.most), pixels.dtype)
    result = np.where((share == 1) & (base == 0), pixels, estimate)
    suspected = np.moveaxis(tile.suspicion > 0.5, 0, -1) & ~part.missing
    return result, suspected[part.core]
