"""Blind denoising and inpainting of a whole image, a tile at a time."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._estimator.validation import check_flag, check_workers
from .._parallel.pool import map_chunks
from .arrays import (
    allocate,
    restore_channels,
)
from .checks import check_image
from .denoising.patch_prediction import PATCH_SIDE
from .informative import Informative, informative_part
from .method import denoise_part, learn_noise
from .parts import HALO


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
    """Remove an instrument's noise and impulses from an image, and fill missing pixels.

    The kind and the amount of noise are learnt from the image. If it has impulses alone,
    the pixels that are found sound keep their values.

    Parameters
    ----------
    image : array-like of shape (height, width), or 3-D with ``channel_axis``
        Integers or floats in any units, at least 8 x 8. The masked pixels of a NumPy masked
        array count as missing.
    mask : array-like of bool, default=None
        True where a pixel is missing; the image may hold anything there, NaN included.
        Its shape is the image's, or ``(height, width)`` for all the channels.
    channel_axis : int, default=None
        The axis of the colours. None means a grey image.
    sigma : "auto", float or array-like, default="auto"
        The standard deviation of white Gaussian noise, in the image's units: one for all, one
        for each channel, or a map with a shape that ``mask`` may have. 0 removes the impulses
        alone.
    noise : {"auto", "gaussian", "poisson", "speckle", "correlated", "rician"}, default="auto"
        The law of the noise, whose numbers are learnt in any case: white and even; photon
        counts, with any gain, offset and read noise; in proportion to the level; smeared
        over neighbours or in stripes; or that of a magnitude, as in MRI. ``"auto"`` chooses and
        may combine them, unless ``sigma`` is given.
    return_noise : bool, default=False
        Whether to return ``sigma`` and ``impulses`` too.
    n_jobs : int, default=None
        The number of workers that share the tiles. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar if positive.

    Returns
    -------
    denoised : ndarray
        With the image's shape and dtype, and within the range of its known pixels, but for
        a Rician floor that is taken off.
    sigma : float, or ndarray of shape (n_channels,) with ``channel_axis``
        The level of the noise that was removed: at the image's mean level if it follows the
        signal, and the 95th percentile of a map. Only with ``return_noise=True``.
    impulses : ndarray of bool, with the image's shape
        True where a pixel was more likely an impulse than not, and False under ``mask``.
        Only with ``return_noise=True``.

    See Also
    --------
    estimate_noise : Tells which law is found.
    restore_image : For a picture that is also blurred.
    reconstruct_image : Code the patches with an estimator of your choice.

    Notes
    -----
    Impulses are found first, by comparing each pixel with its prediction from the others.
    Pixels that form strokes or spots more often than independent impulses would are kept.
    Then patches that look alike are gathered, and each group is shrunk towards a low rank.

    Noise that follows the signal is first made even, and correlated noise is removed in
    several rounds. One law must hold over the whole image. Constant bars and blank areas are
    left as they are, and no-data values such as -9999 are filled. Mark scratches, dead lines
    and blotches in ``mask``. A dot of a single pixel cannot be told from an impulse.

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
    part = _checked_part(image, mask, channel_axis)
    shape, advice = part.pixels.shape, "Denoise the image in parts."
    result = allocate(shape, part.pixels.dtype, advice)
    impulses = allocate(shape, bool, advice) if return_noise else None
    learnt = learn_noise(part, sigma, noise, channel_axis)
    regions = learnt.regions
    with map_chunks(
        partial(denoise_part, learnt.method, learnt.worked),
        (learnt.cut(region, HALO) for region in regions),
        len(regions),
        n_jobs=n_jobs,
        verbose=verbose,
        label="Denoising",
    ) as tiles:
        for region, (tile, struck) in zip(regions, tiles, strict=True):
            result[region] = tile
            if impulses is not None:
                impulses[region] = struck
    denoised = restore_channels(part.expand(result), channel_axis)
    if impulses is None:
        return denoised
    sigmas = learnt.sigmas[part.sources] * part.slopes
    levels = float(sigmas[0]) if channel_axis is None else sigmas
    return (
        denoised,
        levels,
        restore_channels(part.expand_impulses(impulses), channel_axis),
    )


class NoiseLaw(NamedTuple):
    """What :func:`estimate_noise` has found. For a colour image, each number is an array with
    an entry for each channel. Those that do not apply to the kind are None.

    Attributes
    ----------
    kind : {"gaussian", "poisson", "speckle", "correlated", "rician"}
        The law. An image without noise, or with impulses alone, is ``"gaussian"``. Noise that
        follows the signal is named for that, and may have ``widths`` and ``stripes`` too.
    sigma : float
        The standard deviation, without stripes and impulses, at the image's mean level.
    gain, zero : float
        Under ``"poisson"`` the variance is ``gain * (level - zero)``. So ``gain`` is the
        size of a photon, and ``zero`` the offset less the read noise's variance over the gain.
    looks : float
        Under ``"speckle"`` the variance is ``level**2 / looks``.
    widths : ndarray of shape (2,)
        Of the filter that smears the noise, down and across, in pixels.
    stripes : ndarray of shape (2,)
        The standard deviations of the rows' and the columns' offsets.

    See Also
    --------
    estimate_noise : Returns it.

    Examples
    --------
    >>> from sklearn_cauchy.image import NoiseLaw
    >>> NoiseLaw("speckle", sigma=0.25, looks=4.0).looks
    4.0
    """

    kind: str
    sigma: Any
    gain: Any = None
    zero: Any = None
    looks: Any = None
    widths: Any = None
    stripes: Any = None


def estimate_noise(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    noise: str = "auto",
) -> NoiseLaw:
    """The law of an image's noise, as :func:`denoise_image` learns it.

    Parameters
    ----------
    image : array-like of shape (height, width), or 3-D with ``channel_axis``
        Integers or floats in any units, at least 8 x 8.
    mask : array-like of bool, default=None
        True where a pixel is missing.
    channel_axis : int, default=None
        The axis of the colours. None means a grey image.
    noise : {"auto", "gaussian", "poisson", "speckle", "correlated", "rician"}, default="auto"
        The law whose numbers are wanted. ``"auto"`` chooses it.

    Returns
    -------
    law : NoiseLaw
        Its kind and its numbers, in the image's units.

    See Also
    --------
    denoise_image : Removes that noise.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy.image import estimate_noise
    >>> light = np.linspace(1, 20, 128) * np.ones((128, 1))
    >>> law = estimate_noise(100 + 3 * np.random.default_rng(0).poisson(light))
    >>> law.kind, round(law.gain), round(law.zero)
    ('poisson', 3, 100)
    """
    part = _checked_part(image, mask, channel_axis)
    learnt = learn_noise(part, "auto", noise, channel_axis)
    law = learnt.method.law
    numbers: dict[str, Any] = {}
    for name, values in {"sigma": learnt.sigmas, **law.numbers()}.items():
        slopes = 1 if name in ("looks", "widths") else part.slopes
        numbers[name] = (
            values[part.sources].T * slopes + part.offsets * (name == "zero")
        ).T
    if channel_axis is None:
        numbers = {k: v[0] if v.ndim > 1 else v.item() for k, v in numbers.items()}
    return NoiseLaw(law.kind, **numbers)


def _checked_part(
    image: ArrayLike, mask: ArrayLike | None, channel_axis: int | None
) -> Informative:
    pixels, missing = check_image(image, mask, channel_axis)
    return informative_part(pixels, missing, (PATCH_SIDE, PATCH_SIDE)).without_hits()
