"""The width of the PSF that restore_image fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pictures import CHINA, psnr
from scipy import ndimage
from scipy.signal import fftconvolve
from scipy.special import ndtr

from sklearn_cauchy import restore_image
from sklearn_cauchy._imaging.restoration.psf_width import stretched

SCENE = CHINA[120:260, 100:240].mean(axis=2) / 255
DOWN, ACROSS = np.mgrid[-7:8, -7:8]


def disc(size):
    return np.clip(3.2 * size + 0.5 - np.hypot(DOWN, ACROSS), 0, 1)


def line(size):
    return np.clip(4.2 * size + 0.5 - abs(DOWN), 0, 1) * (ACROSS == 0)


def bell(size):
    """Integrated over each pixel."""
    profile = np.diff(ndtr(np.arange(-7.5, 8) / 1.5 / size))
    return np.outer(profile, profile)


def blurred(scene, psf, impulses=0):
    rng = np.random.default_rng(0)
    y = rng.normal(fftconvolve(scene, psf / psf.sum(), "valid"), 0.01)
    return np.where(rng.random(y.shape) < impulses, rng.random(y.shape), y)


@pytest.mark.parametrize("shape", [disc, line])
@pytest.mark.parametrize("size", [0.8, 1, 1.2])
@pytest.mark.parametrize("impulses", [0, 0.05])
def test_the_width_is_found(shape, size, impulses):
    y = blurred(SCENE, shape(1), impulses)
    sharp, width = restore_image(y, shape(size), return_psf_width=True)
    assert width * size == pytest.approx(1, abs=0.06)
    if size != 1:
        as_given = restore_image(y, shape(size), psf_width=1)
        assert psnr(sharp, SCENE[7:-7, 7:-7]) > psnr(as_given, SCENE[7:-7, 7:-7]) + 1


def test_a_soft_scene_does_not_widen_a_smooth_psf():
    y = blurred(ndimage.gaussian_filter(SCENE, 1.3), bell(1))
    assert restore_image(y, bell(1), return_psf_width=True)[1] == 1


@pytest.mark.parametrize("factor", [0.75, 1.3])
def test_stretching_gives_the_wider_or_narrower_psf(factor):
    found, expected = stretched(bell(1), factor), bell(factor) / bell(factor).sum()
    found, expected = (
        np.pad(each, (31 - len(each)) // 2) for each in (found, expected)
    )
    squares = np.arange(-15, 16) ** 2
    assert_allclose(
        found.sum(axis=0) @ squares, expected.sum(axis=0) @ squares, rtol=0.02
    )
    assert abs(found - expected).sum() < 0.04


def test_a_zero_appended_to_an_even_psf_follows_ndimage():
    psf = np.triu(np.ones((4, 4))) / 10
    y = np.random.default_rng(0).normal(ndimage.convolve(SCENE, psf), 0.003)
    assert psnr(restore_image(y, np.pad(psf, (0, 1))), SCENE) > psnr(y, SCENE) + 5


@pytest.mark.parametrize("width", [0, -1, "wide", True, np.nan])
def test_a_bad_width(width):
    with pytest.raises((ValueError, TypeError), match="psf_width"):
        restore_image(SCENE, disc(1), psf_width=width)


def test_an_operator_has_no_width():
    with pytest.raises(ValueError, match="need a psf"):
        restore_image(
            np.ones(64), operator=np.eye(64), shape=(8, 8), return_psf_width=True
        )
