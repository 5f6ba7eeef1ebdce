"""Learns how an image is to be denoised, and does that to one part of it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._estimator.validation import check_option
from .._parallel.blas_threads import one_blas_thread
from .._typing import Floats, Mask
from .arrays import (
    Image,
    Region,
    cast,
)
from .checks import check_sigma
from .denoising.group_passes import (
    Colours,
    learn_colours,
    remove_gaussian,
    undo_clipping,
)
from .denoising.schedule import Schedule, learn_schedule, remove_impulses
from .denoising.tile import Tile
from .denoising.units import Units, measure_units
from .informative import Informative
from .noise.law import KINDS, Evened, Law, learn_law
from .noise.removal import remove_correlated, remove_following
from .noise.rician import without_floor
from .parts import Part, as_tile, cut_part, fill_coarsely, tiles_of, windows

# Skewed noise is no impulse within this many of its stabilised sigmas.
SOUND_SIGMAS = 4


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
    image: Informative, sigma: ArrayLike | str, noise: str, channel_axis: int | None
) -> Learnt:
    check_option("noise", noise, ["auto", *KINDS])
    pixels, missing = image.pixels, image.missing
    given, sigma_map = check_sigma(sigma, image.whole.shape, channel_axis)
    given = None if given is None else given[image.channels]
    sigma_map = None if sigma_map is None else image.select(sigma_map)
    if given is not None and noise not in ("auto", "gaussian"):
        raise ValueError(
            f"sigma is the level of white Gaussian noise, and cannot go with noise={noise!r}."
        )
    height, width, n_channels = pixels.shape
    regions = tiles_of(pixels.shape)
    # The products are small, and BLAS's threads would go on spinning beside the workers.
    with one_blas_thread():
        law = learn_law(pixels, missing, noise if given is None else "gaussian")
        units = own_units = measure_units(pixels, missing, regions)
        source: Any = pixels
        if law.stabiliser is not None or law.offsets is not None:
            source = Evened(pixels, law)
            units = measure_units(source, missing, regions)
        coarse = (
            fill_coarsely(source, missing, units, regions) if missing.any() else None
        )
        cut = partial(cut_part, source, missing, coarse, sigma_map)
        sampled = list(product(windows(height), windows(width)))
        samples = [as_tile(cut(window), units) for window in sampled]

        told = law.even_sigmas() if given is None else given
        levels = np.zeros(n_channels) if told is None else units.relative(told)
        schedule = learn_schedule(samples, levels)
        levels = schedule.sigmas if told is None else levels
        colours = learn_colours(samples, levels, blind=told is None)
    ends = own_units.least * (law.floors is None), own_units.most
    return Learnt(
        Method(law, units, schedule, colours, pixels.dtype, ends),
        law.usual_sigmas(levels * units.contrast if told is None else told),
        regions,
        cut,
        samples[0] if sampled == regions and len(regions) == 1 else None,
    )


def _remove_noise(method: Method, colours: Colours, tile: Tile, part: Part) -> Floats:
    """The noisy channels of a tile whose impulses have been found."""
    law, units, channels = method.law, method.units, colours.channels
    images, soundness = tile.without_impulses()[channels], tile.soundness[channels]
    black, contrast = (a[channels, None, None] for a in (units.black, units.contrast))

    def denoise(images: Floats, factors: Floats | float) -> Floats:
        sound = (
            soundness if images.shape == soundness.shape else np.ones_like(images, "f")
        )
        return remove_gaussian(images, colours, sound, sound**2, factors)

    if law.smears is not None:
        spectra = [law.smears[c].spectrum(*images.shape[1:]) for c in channels]
        smooth = remove_correlated(denoise, images, np.array(spectra, "f"))
        if law.stabiliser is None:
            return smooth
        # The mean of a square root falls short by about half its variance over the root.
        return smooth + 0.5 / np.maximum(black + contrast * smooth, 2) / contrast
    if law.stabiliser is not None:
        numbers = (each[channels, None, None] for each in law.stabiliser)
        stabiliser = type(law.stabiliser)(*numbers)
        estimate = remove_following(
            lambda z, factors: (
                black + contrast * denoise((z - black) / contrast, factors)
            ),
            stabiliser.backward(black + contrast * images),
            stabiliser,
        )
        return (stabiliser.forward(estimate) - black) / contrast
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


def denoise_part(method: Method, worked: Tile | None, part: Part) -> tuple[Image, Mask]:
    """The part's core, denoised, and where it had impulses."""
    law, units, schedule, colours, dtype, ends = method
    tile = worked or as_tile(part, units)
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
        if law.floors is not None:
            estimate = np.dstack(
                list(map(without_floor, np.moveaxis(estimate, -1, 0), law.floors))
            )
    result = cast(estimate.clip(*ends), dtype)
    if law.kind == "gaussian":
        result = np.where((share == 1) & (base == 0), pixels, result)
    suspected = np.moveaxis(tile.suspicion > 0.5, 0, -1) & ~part.missing
    return result, suspected[part.core]
