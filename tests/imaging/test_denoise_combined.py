"""Noise of several kinds at once, the floor of a magnitude, and hits of a few pixels."""

import numpy as np
import pytest
from pictures import PHOTOGRAPHS, psnr
from scipy import ndimage

from sklearn_cauchy import denoise_image, estimate_noise

DOWN, ACROSS = np.indices((128, 128))
WAVES = (
    0.5 + 0.4 * np.sin(DOWN / 19) * np.cos(ACROSS / 23) + 0.08 * (DOWN + ACROSS > 130)
)


def white(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("scene", [WAVES, PHOTOGRAPHS[2]], ids=["waves", "flower"])
def test_noise_that_was_resampled_along_one_axis(scene, axis):
    noisy = scene + ndimage.uniform_filter1d(0.08 * white(scene.shape), 2, axis)
    widths = estimate_noise(noisy).widths
    assert widths[axis] == pytest.approx(0.5, abs=0.1)
    assert widths[1 - axis] < 0.4
    assert psnr(denoise_image(noisy), scene) > psnr(noisy, scene) + 3


def test_photon_noise_that_was_smeared():
    counts = np.random.default_rng(0).poisson(20 * WAVES)
    noisy = ndimage.gaussian_filter(counts / 20, 0.8)
    law, denoised = estimate_noise(noisy), denoise_image(noisy)
    assert law.kind == "poisson"
    assert law.widths == pytest.approx([0.8, 0.8], abs=0.15)
    assert law.sigma == pytest.approx(np.std(noisy - WAVES), rel=0.15)
    assert psnr(denoised, WAVES) > psnr(noisy, WAVES) + 6
    assert denoised.mean() == pytest.approx(noisy.mean(), rel=0.005)


def test_photon_noise_with_stripes():
    noisy = np.random.default_rng(0).poisson(50 * WAVES) / 50 + 0.06 * white(128)
    law = estimate_noise(noisy)
    assert law.kind == "poisson"
    assert law.gain == pytest.approx(0.02, rel=0.2)
    assert law.stripes[1] > 10 * law.stripes[0]
    assert psnr(denoise_image(noisy), WAVES) > psnr(noisy, WAVES) + 10


@pytest.mark.parametrize("sigma", [0.03, 0.12])
def test_the_floor_of_a_magnitude_is_removed(sigma):
    is_body = np.hypot(DOWN - 64, ACROSS - 64) < 45
    scene = WAVES * is_body
    noisy = abs(scene + sigma * (white(scene.shape) + 1j * white(scene.shape, 1)))
    law, denoised = estimate_noise(noisy), denoise_image(noisy)
    assert (law.kind, law.sigma) == ("rician", pytest.approx(sigma, rel=0.05))
    assert denoised[~is_body].mean() < 0.5 * sigma
    assert abs(np.mean((denoised - scene)[is_body])) < 0.1 * sigma
    assert (
        estimate_noise(np.random.default_rng(0).poisson(4 + 40 * scene)).kind
        == "poisson"
    )
    with pytest.raises(ValueError, match="no dark background"):
        denoise_image(2 + WAVES + sigma * white(WAVES.shape), noise="rician")


@pytest.mark.parametrize(
    "shape", [np.ones((2, 2)), np.eye(4), np.outer([1, 2, 1], [1, 2, 1]) / 4]
)
def test_hits_of_a_few_pixels(shape):
    hits = ndimage.convolve(1.0 * ((DOWN % 23 == 9) & (ACROSS % 19 == 7)), shape)
    noisy = WAVES + 0.005 * white(WAVES.shape) + hits
    denoised, _, impulses = denoise_image(noisy, return_noise=True)
    assert impulses[hits > 0].mean() > 0.9
    assert psnr(denoised, WAVES) > psnr(noisy, WAVES) + 10


def test_dots_stay_beside_strokes_that_are_as_sharp():
    scene = WAVES.copy()
    scene[20:100:20, 10:120] += 1
    scene[110:112, 30:32] += 1
    assert (
        denoise_image(scene + 0.005 * white(scene.shape))[110, 30]
        > WAVES[110, 30] + 0.9
    )
