"""A smooth first guess at missing pixels, worked from coarse to fine."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import minimum_filter, uniform_filter
from scipy.sparse.linalg import LinearOperator, cg

from ..._typing import Floats, Mask

SWEEPS = 8
# A thin plate carries slopes on, which suits a smooth map and overshoots in a photograph. It
# counts half where the known pixels' curvature is this share of the contrast.
SMOOTH = 3e-3
# Its tension, and the steps of conjugate gradients at each scale
TENSION, N_STEPS = 0.01, 30


def first_guess(
    values: Floats, known: Mask, coarse: Floats | None
) -> tuple[Floats, Floats]:
    """The filled images, and for each how smooth it is, from 0 to 1."""
    counts = known.astype(np.float64)
    guess, inner = fill_holes(values, counts, coarse), minimum_filter(counts, (1, 3, 3))
    inner[:, [0, -1]] = inner[:, :, [0, -1]] = 0
    curvature = _products(np.abs(_laplacian(values)), inner) / _products(inner, inner)
    smoothness = (1.5 - curvature / SMOOTH).clip(0, 1)
    if smoothness.any():
        plate = fill_holes(
            values, counts, None if known.mean() > 0.5 else coarse, _bend
        )
        guess += smoothness * (plate - guess)
    return guess, smoothness


def _stretch(filled: Floats, known: Mask) -> Floats:
    """Towards a membrane through the known pixels."""
    for _ in range(SWEEPS):
        filled = np.where(known, filled, uniform_filter(filled, (1, 3, 3)))
    return filled


def _bend(filled: Floats, known: Mask) -> Floats:
    """Towards a thin plate through them, in place."""
    for image, holes in zip(filled[:, None], ~known[:, None], strict=True):
        force = partial(_force_in_holes, holes)
        plate = LinearOperator((image.size,) * 2, force, dtype=float)
        image[:] += cg(plate, -force(image), atol=0, maxiter=N_STEPS)[0].reshape(
            holes.shape
        )
    return filled


def _force_in_holes(holes: Mask, image: Floats) -> Floats:
    """The gradient of the plate's energy."""
    curvature = _laplacian(image.reshape(holes.shape))
    return ((_laplacian(curvature) + TENSION * curvature) * holes).ravel()


def _products(first: Floats, second: Floats) -> Floats:
    return np.einsum("cij,cij->c", first, second)[:, None, None] + 1e-300


def _laplacian(images: Floats) -> Floats:
    """With the sign that makes it positive, and no flow over the border."""
    result = np.zeros_like(images)
    for source, target in (
        (images, result),
        (images.swapaxes(1, 2), result.swapaxes(1, 2)),
    ):
        steps = source[:, 1:] - source[:, :-1]
        target[:, 1:] += steps
        target[:, :-1] -= steps
    return result


def fill_holes(
    values: Floats,
    counts: Floats,
    coarse: Floats | None = None,
    relax: Callable[[Floats, Mask], Floats] = _stretch,
) -> Floats:
    """Interpolate the images ``(n_channels, height, width)`` where ``counts`` is zero.

    ``coarse`` is the answer after some number of halvings. It lets a tile agree with
    its neighbours about a hole that is larger than the tile.
    """
    if coarse is not None and coarse.shape == values.shape:
        return coarse
    known = counts > 0
    if known.all() or values.shape[1:] == (1, 1):
        return np.where(known, values, 0)
    guess = fill_holes(*halve(values, counts), coarse, relax)
    guess = guess.repeat(2, axis=1).repeat(2, axis=2)
    filled = np.where(known, values, guess[:, : known.shape[1], : known.shape[2]])
    return relax(filled, known)


def halve(values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The means of 2 x 2 blocks, and how many known pixels each one stands for."""
    totals, counts = _block_sums(values * counts), _block_sums(counts)
    return totals / np.maximum(counts, 1), counts


def _block_sums(images: Floats) -> Floats:
    for axis in (1, 2):
        images = np.add.reduceat(images, np.arange(0, images.shape[axis], 2), axis)
    return images
