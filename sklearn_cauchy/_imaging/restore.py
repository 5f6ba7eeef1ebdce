"""Deblurring and reconstruction from measurements, blind to the noise."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._estimator.validation import (
    check_flag,
    check_real,
    check_workers,
    float_type,
    unless_auto,
)
from .._parallel.blas_threads import one_blas_thread
from .._typing import Floats, Matrix
from .._warnings import warn
from .arrays import restore_channels
from .checks import check_image, check_sigma
from .denoising.patch_prediction import PATCH_SIDE
from .informative import informative_part
from .restoration import scanning
from .restoration.deblurring import check_psf, deblur
from .restoration.instruments import Scanner
from .restoration.psf_width import fit_width, stretched


class Settings(NamedTuple):
    mask: ArrayLike | None
    channel_axis: int | None
    sigma: ArrayLike | str
    is_complex: bool
    n_jobs: int | None
    verbose: int
    psf_width: float | None


def restore_image(
    observed: ArrayLike,
    psf: ArrayLike | None = None,
    *,
    operator: Matrix | None = None,
    shape: tuple[int, ...] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    sigma: ArrayLike | str = "auto",
    psf_width: float | str = "auto",
    return_psf_width: bool = False,
    complex_valued: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Any:
    """Deblur a picture, or reconstruct one from measurements that have noise and outliers.

    Give either ``psf``, or ``operator`` and ``shape``. The level of the noise and the
    outliers are found from the data, and there is nothing to tune.

    Parameters
    ----------
    observed : array-like
        With ``psf``, the blurred picture: ``(height, width)``, or 3-D with ``channel_axis``.
        With ``operator``, a measurement for each of its rows, real or complex, in an array
        of any shape. The masked entries of a NumPy masked array count as missing.
    psf : array-like of shape (psf_height, psf_width), default=None
        The point spread function: the picture of a point. It is scaled to a sum of 1. Its
        centre is at ``(side - 1) // 2``, as in :func:`scipy.signal.convolve` with
        ``mode="same"``. Along an even side, ``scipy.ndimage`` and scikit-image's
        ``wiener`` put it one pixel later, so append a zero there to follow them.
        The scene is taken to go on past the border.
    operator : linear operator, array-like or sparse matrix, default=None
        Takes the flattened picture to its measurements. A SciPy or PyLops operator needs
        both ``matvec`` and ``rmatvec``.
    shape : tuple of int, default=None
        The shape of the picture that ``operator`` measures, at least 8 x 8.
    mask : array-like of bool, default=None
        True where a measurement is missing; ``observed`` may hold anything there. It has
        the shape of ``observed``, or ``(height, width)`` for all the channels of a blur.
    channel_axis : int, default=None
        The axis of the picture's colours. None means a grey picture.
    sigma : "auto", float or array-like, default="auto"
        The standard deviation of the noise, without its outliers, in the units of
        ``observed``. With ``psf`` there may be one for each channel. A larger one gives a
        smoother picture, which also helps if the PSF or the operator is inexact.
    psf_width : "auto" or float, default="auto"
        The factor by which to stretch ``psf`` about its centre. ``"auto"`` fits it to the
        picture's spectrum, from 0.6 to 1.6, and 1 takes the PSF as it is given.
    return_psf_width : bool, default=False
        Whether to return that factor too.
    complex_valued : bool, default=False
        Whether the picture is complex, as an MRI with its phase is.
    n_jobs : int, default=None
        The number of workers that share the tiles. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar if positive.

    Returns
    -------
    restored : ndarray
        With ``psf``, it has the shape, dtype and units of ``observed``. With ``operator``,
        it has ``shape``, in single precision if ``observed`` is and else in double.
    psf_width : float
        The factor that was used. Only with ``return_psf_width=True``.

    See Also
    --------
    denoise_image : For a picture that is noisy but not blurred.
    IterativeSoftThresholding : For a sparse signal that is no picture.

    Notes
    -----
    Total variation with least absolute errors gives a start that outliers cannot mislead.
    Its errors on held-out measurements give the noise's scale, and choose the loss. A
    weighted fit to the measurements and a pass of :func:`denoise_image`'s groups of patches
    then take turns, at a falling level.

    References
    ----------
    .. [1] D. Geman and C. Yang, "Nonlinear image recovery with half-quadratic
       regularization", IEEE Transactions on Image Processing, 1995.
    .. [2] M. Almeida and M. Figueiredo, "Deconvolving images with unknown boundaries using
       the alternating direction method of multipliers", the same journal, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import convolve
    >>> from sklearn_cauchy import restore_image
    >>> scene = np.kron(np.random.default_rng(0).random((9, 9)), np.ones((8, 8)))
    >>> psf = np.eye(9)  # a diagonal shake
    >>> blurred = convolve(scene, psf / 9, mode="valid")
    >>> blurred += 0.003 * np.random.default_rng(1).standard_cauchy(blurred.shape)
    >>> restored = restore_image(blurred, psf)
    >>> bool(np.abs(restored - scene[4:-4, 4:-4]).mean() < 0.02)
    True

    From a third as many random sums as there are pixels, of which ten are wild:

    >>> picture = scene[:32, :32]
    >>> patterns = np.random.default_rng(2).integers(2, size=(340, picture.size))
    >>> sums = patterns @ picture.ravel()
    >>> sums[:10] = 0
    >>> restored = restore_image(sums, operator=patterns, shape=(32, 32))
    >>> bool(np.abs(restored - picture).mean() < 0.01)
    True
    """
    check_workers(n_jobs, verbose)
    check_flag("complex_valued", complex_valued)
    check_flag("return_psf_width", return_psf_width)
    check_real("psf_width", psf_width, 0.1, 10, also=["auto"])
    if psf is None and (psf_width != "auto" or return_psf_width):
        raise ValueError("psf_width and return_psf_width need a psf, not an operator.")
    if (psf is None) == (operator is None):
        given = "neither" if psf is None else "both"
        raise ValueError(f"Give either psf or operator, got {given}.")
    settings = Settings(
        mask,
        channel_axis,
        sigma,
        bool(complex_valued),
        n_jobs,
        verbose,
        unless_auto(psf_width),
    )
    if psf is None:
        restored, is_settled = _from_measurements(observed, operator, shape, settings)
    elif shape is None or np.array_equal(shape, np.shape(observed)):
        restored, is_settled, width = _from_blur(observed, psf, settings)
    else:
        raise ValueError(
            f"With psf the result has the shape of observed, {np.shape(observed)}, so "
            f"shape cannot be {shape!r}."
        )
    if not is_settled:
        warn(
            ConvergenceWarning(
                "The first estimate of the picture did not converge. Check that the psf or the "
                "operator is that of the data, and mask the measurements known to be wrong."
            )
        )
    return (restored, float(width)) if return_psf_width else restored


def _from_blur(
    observed: ArrayLike, psf: ArrayLike, settings: Settings
) -> tuple[Any, bool, float]:
    mask, channel_axis, sigma, is_complex, n_jobs, verbose, _ = settings
    if np.iscomplexobj(observed) and not is_complex:
        raise ValueError(
            "Complex data not supported: observed is complex. Use complex_valued=True."
        )
    pixels, missing = check_image(
        np.real(observed) if is_complex else observed, mask, channel_axis
    )
    kernel, sigmas = check_psf(psf, pixels.shape), _check_levels(sigma, pixels.shape[2])
    if is_complex:
        # A real blur leaves the two parts apart, like two more colours.
        imaginary, _ = check_image(np.imag(observed), mask, channel_axis)
        pixels = np.dstack([pixels, imaginary]).astype(float_type(pixels), copy=False)
        missing = np.tile(missing, 2)
        sigmas = None if sigmas is None else np.tile(sigmas, 2) / 2**0.5
    part = informative_part(
        pixels, missing, tuple(np.maximum(kernel.shape, PATCH_SIDE))
    )
    sigmas = None if sigmas is None else sigmas[part.channels]
    width = settings.psf_width or fit_width(part.pixels, part.missing, kernel)
    result, is_settled = deblur(
        part.pixels, part.missing, stretched(kernel, width), sigmas, n_jobs, verbose
    )
    result = part.expand(result)
    if is_complex:
        real, imaginary = np.dsplit(result, 2)
        result = real + 1j * imaginary
    return restore_channels(result, channel_axis), is_settled, width


def _from_measurements(
    observed: ArrayLike,
    operator: Matrix,
    shape: tuple[int, ...] | None,
    settings: Settings,
) -> tuple[Any, bool]:
    mask, channel_axis, sigma, is_complex, n_jobs, verbose, _ = settings
    layout, sigmas = scanning.check_shape(shape, channel_axis), _check_levels(sigma, 1)
    operator = scanning.check_operator(operator, layout, is_complex)
    values, known = scanning.check_readings(observed, mask, operator, is_complex)
    # Sums must round alike for any n_jobs, and BLAS's threads would spin beside the workers.
    with one_blas_thread():
        scanner = Scanner(operator, layout, channel_axis, is_complex)
        picture, is_settled = scanning.reconstruct(
            scanner, values, known, np.shape(observed), sigmas, n_jobs, verbose
        )
    dtype = np.result_type(
        float_type(values), np.complex64 if is_complex else np.float32
    )
    return picture.reshape(layout).astype(dtype), is_settled


def _check_levels(sigma: ArrayLike | str, count: int) -> Floats | None:
    if np.ndim(sigma) > 1 or np.size(sigma) not in (1, count):
        raise ValueError(
            "sigma must be 'auto' or one number, or with psf one for each channel. It has "
            f"the shape {np.shape(sigma)}."
        )
    return check_sigma(sigma, (0, 0, count), None)[0]
