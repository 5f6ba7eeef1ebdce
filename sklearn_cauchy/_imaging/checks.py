"""Checks of what a user says about an image's holes and its noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._estimator.validation import check_memory, check_reals
from .._typing import Floats, Mask
from .arrays import Image, as_array, channels_last, check_finite, check_size
from .denoising.patch_prediction import PATCH_SIDE

# Impulses must stand out from the noise of all but a few pixels of a map.
MAP_QUANTILE = 0.95


def check_image(
    image: ArrayLike, mask: ArrayLike | None, channel_axis: int | None
) -> tuple[Image, Mask]:
    """The pixels and which are missing, both (height, width, n_channels)."""
    own = np.asarray(np.ma.getmask(image)) if np.ma.is_masked(image) else None
    array = as_array(image if own is None else np.ma.getdata(image))
    pixels = channels_last(array, channel_axis)
    check_size(pixels.shape, PATCH_SIDE, PATCH_SIDE)
    check_memory(pixels.size * pixels.itemsize, "Work on the image in parts.")
    missing = _check_mask(mask, array.shape, pixels.shape, channel_axis)
    if own is not None:
        own = channels_last(own, channel_axis)
        missing = _check_mask(missing | own, pixels.shape, pixels.shape, -1)
    check_finite(pixels, None if mask is None and own is None else missing)
    return pixels, missing


def check_sigma(
    sigma: ArrayLike | str, shape: tuple[int, ...], channel_axis: int | None
) -> tuple[Floats | None, Floats | None]:
    """A level for each channel, or None to estimate them; and the map, if it is one."""
    if isinstance(sigma, str) and sigma == "auto":
        return None, None
    wanted = "sigma must be 'auto', or numbers >= 0: one, one a channel, or a map"
    if sigma is None or isinstance(sigma, str | bool):
        raise ValueError(f"{wanted}, got {sigma!r}.")
    levels = check_reals(np.atleast_1d(sigma), "sigma")
    if levels.min(initial=0) < 0:
        raise ValueError(f"{wanted}, got {levels.min()}.")
    if levels.shape in [(1,), shape[2:]]:
        return np.resize(levels, shape[2]), None
    if levels.ndim == 3 and channel_axis is not None:
        sigma_map = np.moveaxis(levels, channel_axis, -1)
    else:
        sigma_map = levels[..., None]
    if sigma_map.shape not in [shape, (*shape[:2], 1)]:
        raise ValueError(
            f"{wanted}. It has the shape {levels.shape}, and the image is {shape[0]} x "
            f"{shape[1]} with {shape[2]} channel(s)."
        )
    sigma_map = np.broadcast_to(sigma_map, shape)
    step = 1 + max(shape[:2]) // 512
    high = np.quantile(sigma_map[::step, ::step], MAP_QUANTILE, axis=(0, 1))
    return np.where(high > 0, high, sigma_map.max(axis=(0, 1))), sigma_map


def as_mask(mask: ArrayLike) -> Mask:
    marks = as_array(mask, "mask")
    if marks.dtype == bool:
        return marks
    if not ((marks == 0) | (marks == marks.max(initial=0))).all():
        raise ValueError("mask must be boolean, or hold only zero and one other value.")
    return marks != 0


def _check_mask(
    mask: ArrayLike | None,
    given_shape: tuple[int, ...],
    shape: tuple[int, ...],
    channel_axis: int | None,
) -> Mask:
    if mask is None:
        return np.broadcast_to(False, shape)
    marks = as_mask(mask)
    if marks.shape not in (given_shape, shape[:2]):
        raise ValueError(
            f"mask has the shape {marks.shape}, but the image has {given_shape}."
        )
    marks = channels_last(marks, channel_axis if marks.ndim == 3 else None)
    if marks.all(axis=(0, 1)).any():
        raise ValueError(
            "mask covers every pixel of a channel: there is nothing to fill it from."
        )
    return np.broadcast_to(marks, shape)
