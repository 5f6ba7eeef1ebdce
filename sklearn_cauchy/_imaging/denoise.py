"""Blind denoising and inpainting of a whole image, a tile at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._estimator.validation import check_flag, check_option, check_workers
from .._parallel.blas_threads import one_blas_thread
from .._parallel.pool import map_chunks
from .._typing import Floats, Mask
from .arrays import (
    Image,
    Region,
    allocate,
    cast,
    restore_channels,
    tile_regions,
)
from .checks import check_image, check_sigma
from .denoising.group_passes import (
    Colours,
    learn_colours,
    remove_gaussian,
    undo_clipping,
)
from .denoising.hole_filling import fill_holes, halve
from .denoising.schedule import Schedule, learn_schedule, remove_impulses
from .denoising.tile import Tile
from .denoising.units import Units, measure_units
from .noise.law import KINDS, Evened, Law, learn_law
from .noise.removal import remove_correlated, remove_following

# Holes are first filled on the whole image at a coarse scale. Every region starts on a
# multiple of BLOCK, so that it lines up with that image.
HALVINGS = 3
BLOCK = 2**HALVINGS
TILE_SIDE = 32 * BLOCK
HALO = 2 * BLOCK
# The noise is learnt on a grid of windows.
WINDOW_SIDE = 8 * BLOCK
WINDOWS_A_SIDE = 4
# Skewed noise is no impulse within this many of its stabilised sigmas.
SOUND_SIGMAS = 4


def denoise_image(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    sigma: ArrayLike | str = "auto",
    noise: str = "auto",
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
    pixels, missing = check_image(image, mask, channel_axis)
    advice = "Denoise the image in parts."
    result = allocate(pixels.shape, pixels.dtype, advice)
    impulses = allocate(pixels.shape, bool, advice) if return_noise else None
    survey = learn_noise(pixels, missing, sigma, noise, channel_axis)
    regions = survey.regions
    with map_chunks(
        partial(_denoise_part, survey.method, survey.worked),
        (survey.cut(region, HALO) for region in regions),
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
    levels = float(survey.sigmas[0]) if channel_axis is None else survey.sigmas
    return denoised, levels, restore_channels(impulses, channel_axis)


class Part(NamedTuple):
    """All that a worker needs of the image. ``core`` is the part without its halo."""

    pixels: Image
    missing: Mask
    coarse: Floats | None
    core: Region
    sigmas: Floats | None  # of a map, if one was given


class Method(NamedTuple):
    """What has been learnt of an image. ``ends`` bound the result, in the image's units."""

    law: Law
    units: Units
    schedule: Schedule
    colours: Colours | None
    dtype: np.dtype[Any]
    ends: tuple[Floats, Floats]


class Learnt(NamedTuple):
    """``sigmas`` are in the image's units. A small image is its own sample, and is ``worked``
    already."""

    method: Method
    sigmas: Floats
    regions: list[Region]
    cut: Callable[..., Part]
    worked: Tile | None


def learn_noise(
    pixels: Image,
    missing: Mask,
    sigma: ArrayLike | str,
    noise: str,
    channel_axis: int | None,
) -> Learnt:
    check_option("noise", noise, ["auto", *KINDS])
    given, sigma_map = check_sigma(sigma, pixels.shape, channel_axis)
    if given is not None and noise not in ("auto", "gaussian"):
        raise ValueError(
            f"sigma is the level of white Gaussian noise, and cannot go with noise={noise!r}."
        )
    height, width, n_channels = pixels.shape
    regions = tile_regions(height, width, TILE_SIDE)
    # The products are small, and BLAS's threads would go on spinning beside the workers.
    with one_blas_thread():
        law = learn_law(pixels, missing, noise if given is None else "gaussian")
        units = own_units = measure_units(pixels, missing, regions)
        source: Any = pixels
        if law.stabiliser is not None or law.offsets is not None:
            source = Evened(pixels, law)
            units = measure_units(source, missing, regions)
        coarse = (
            _fill_coarsely(source, missing, units, regions) if missing.any() else None
        )
        cut = partial(_cut, source, missing, coarse, sigma_map)
        windows = list(product(_windows(height), _windows(width)))
        samples = [_as_tile(cut(window), units) for window in windows]

        told = law.even_sigmas() if given is None else given
        levels = np.zeros(n_channels) if told is None else units.relative(told)
        schedule = learn_schedule(samples, levels)
        levels = schedule.sigmas if told is None else levels
        colours = learn_colours(samples, levels, blind=told is None)
    ends = own_units.least, own_units.most
    return Learnt(
        Method(law, units, schedule, colours, pixels.dtype, ends),
        law.usual_sigmas(levels * units.contrast if told is None else told),
        regions,
        cut,
        samples[0] if windows == regions and len(regions) == 1 else None,
    )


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
    pixels: Image,
    missing: Mask,
    coarse: Floats | None,
    sigmas: Floats | None,
    region: Region,
    halo: int = 0,
) -> Part:
    rows, columns = (slice(max(s.start - halo, 0), s.stop + halo) for s in region)
    top, left = region[0].start - rows.start, region[1].start - columns.start
    core = (
        slice(top, region[0].stop - rows.start),
        slice(left, region[1].stop - columns.start),
    )
    blocks = None if coarse is None else coarse[_blocks((rows, columns))]
    levels = None if sigmas is None else sigmas[rows, columns]
    return Part(pixels[rows, columns], missing[rows, columns], blocks, core, levels)


def _as_tile(part: Part, units: Units) -> Tile:
    values, known = _planes(part.pixels, part.missing, units)
    if not known.all():
        guess = fill_holes(_tamed(values), known.astype(np.float64), part.coarse)
        values = np.where(known, values, guess)
    limits = units.normalise(np.array([units.low, units.high])).T
    return Tile(values, known, limits, units.step / units.contrast)


def _remove_noise(method: Method, colours: Colours, tile: Tile, part: Part) -> Floats:
    """The noisy channels of a tile whose impulses have been found."""
    law, units, channels = method.law, method.units, colours.channels
    images, soundness = tile.without_impulses()[channels], tile.soundness[channels]

    def denoise(images: Floats, factors: Floats | float) -> Floats:
        sound = soundness if images.shape == soundness.shape else np.ones_like(images, "f")
        return remove_gaussian(images, colours, sound, sound**2, factors)

    if law.stabiliser is not None:
        black, contrast = (
            a[channels, None, None] for a in (units.black, units.contrast)
        )
        stabiliser = law.stabiliser._make(n[channels, None, None] for n in law.stabiliser)
        estimate = remove_following(
            lambda z, factors: black + contrast * denoise((z - black) / contrast, factors),
            stabiliser.backward(black + contrast * images),
            stabiliser,
        )
        return (stabiliser.forward(estimate) - black) / contrast
    if law.smears is not None:
        spectra = [law.smears[c].spectrum(*images.shape[1:]) for c in channels]
        return remove_correlated(denoise, images, np.array(spectra, "f"))
    sigmas = np.broadcast_to(colours.sigmas[:, None, None], images.shape)
    factors: Floats | float = 1.0
    if part.sigmas is not None:
        sigmas = np.moveaxis(units.relative(part.sigmas), -1, 0)[channels] + 1e-30
        factors = sigmas / colours.sigmas[:, None, None]
    carried = tile.carried_noise()[channels]
    planes = remove_gaussian(images, colours, soundness, carried, factors)
    return np.array(
        [
            undo_clipping(plane, sigma, *units.clipped_at(channel))
            for plane, sigma, channel in zip(planes, sigmas, channels, strict=True)
        ]
    )


def _denoise_part(
    method: Method, worked: Tile | None, part: Part
) -> tuple[Image, Mask]:
    """The part's core, denoised, and where it had impulses."""
    law, units, schedule, colours, dtype, ends = method
    tile = worked or _as_tile(part, units)
    if worked is None:
        remove_impulses(tile, schedule)
    if law.stabiliser is not None:
        tile.trust_within(SOUND_SIGMAS * schedule.sigmas)
    # The result is `base` plus a share of the observation, which may lie beyond BOUND.
    share = tile.soundness.astype(np.float64)
    base = (1 - share) * tile.mean
    if colours is not None:
        planes = _remove_noise(method, colours, tile, part)
        base[colours.channels] = planes - (share * tile.values)[colours.channels]
    base, share = (np.moveaxis(plane, 0, -1)[part.core] for plane in (base, share))
    pixels = part.pixels[part.core]
    observed = np.where(share > 0, pixels, 0).astype(np.float64)
    with np.errstate(over="ignore"):
        estimate = share * observed + (
            (1 - share) * units.black + base * units.contrast
        )
        if law.stabiliser is not None:
            estimate = law.stabiliser.backward(estimate)
    result = cast(estimate.clip(*ends), dtype)
    if law.kind == "gaussian":
        result = np.where((share == 1) & (base == 0), pixels, result)
    suspected = np.moveaxis(tile.suspicion > 0.5, 0, -1) & ~part.missing
    return result, suspected[part.core]
