import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from pictures import COLOUR, PHOTOGRAPHS, SMALL, corrupt, psnr
from scipy import fft, ndimage

from sklearn_cauchy._imaging.denoising.patch_groups import find_groups, shrink_groups
from sklearn_cauchy._imaging.denoising.pixel_filters import rank_filter
from sklearn_cauchy.image import denoise_image

PHOTO = PHOTOGRAPHS[2]


def threshold_cosines(noisy, sigma):
    """The classic peer: hard thresholding of every patch's DCT, told the level."""
    codes = fft.dctn(sliding_window_view(noisy, (8, 8)), axes=(2, 3), norm="ortho")
    patches = fft.idctn(
        codes * (np.abs(codes) > 2.7 * sigma), axes=(2, 3), norm="ortho"
    )
    sums, counts = np.zeros((2, *noisy.shape))
    for i, j in np.ndindex(8, 8):
        part = slice(i, i + len(patches)), slice(j, j + patches.shape[1])
        sums[part] += patches[..., i, j]
        counts[part] += 1
    return sums / counts


@pytest.mark.parametrize("sigma", [0.04, 0.1])
@pytest.mark.parametrize("image", PHOTOGRAPHS)
def test_blind_it_beats_thresholding_that_knows_the_level(image, sigma):
    noisy = np.random.default_rng(0).normal(image, sigma)
    result, found, impulses = denoise_image(noisy, return_noise=True)
    assert psnr(result, image) > psnr(threshold_cosines(noisy, sigma), image) + 0.3
    assert found == pytest.approx(sigma, rel=0.2)
    assert impulses.mean() < 0.002


@pytest.mark.parametrize("clip", [False, True])
def test_mixed_noise_is_named_and_removed(clip):
    rng = np.random.default_rng(0)
    struck = rng.random(PHOTO.shape) < 0.3
    gaussian = rng.normal(PHOTO, 0.08)
    noisy = np.where(struck, rng.integers(2, size=PHOTO.shape), gaussian)
    result, sigma, impulses = denoise_image(
        noisy.clip(0, 1) if clip else noisy, return_noise=True
    )
    assert sigma == pytest.approx(0.08, rel=0.12)
    assert np.mean(impulses != struck) < (0.04 if clip else 0.001)
    # The peer is spared the impulses altogether.
    assert psnr(result, PHOTO) > psnr(threshold_cosines(gaussian, 0.08), PHOTO) - 1


def test_a_given_sigma_is_in_the_images_units_and_zero_keeps_the_noise():
    noisy = 255 * corrupt(PHOTO, "gaussian")
    result, sigma, _ = denoise_image(noisy, sigma=20.4, return_noise=True)
    assert sigma == 20.4
    assert psnr(result / 255, PHOTO) > psnr(denoise_image(noisy) / 255, PHOTO) - 0.1
    assert (
        psnr(denoise_image(noisy, sigma=0) / 255, PHOTO) < psnr(result / 255, PHOTO) - 3
    )


def test_channels_are_denoised_together_each_at_its_own_level():
    clean, sigmas = COLOUR / 255, [0.05, 0.08, 0.12]
    noisy = np.random.default_rng(0).normal(clean, sigmas)
    with_alpha = np.concatenate([noisy.T, np.ones((1, 64, 64))])
    result, found, impulses = denoise_image(
        with_alpha, channel_axis=0, return_noise=True
    )
    assert_allclose(found, [*sigmas, 0], rtol=0.15)
    assert impulses.shape == with_alpha.shape
    assert_array_equal(result[3], 1)
    apart = np.array([denoise_image(plane) for plane in noisy.T])
    assert psnr(result[:3], clean.T) > psnr(apart, clean.T) + 0.5


def test_a_grey_picture_saved_as_colour_loses_its_shared_noise():
    noisy = corrupt(PHOTO, "gaussian")
    result = denoise_image(np.dstack([noisy] * 3), channel_axis=2)
    assert psnr(result[..., 1], PHOTO) > psnr(denoise_image(noisy), PHOTO) - 0.3


def test_clipping_leaves_no_haze_on_black():
    clean = np.where(np.indices((64, 64))[0] < 32, 0.03, 0.6)
    noisy = np.random.default_rng(0).normal(clean, 0.1).clip(0, 1)
    assert noisy[:28].mean() > 0.055
    assert denoise_image(noisy)[:28].mean() == pytest.approx(0.03, abs=0.01)


def test_holes_and_a_wild_pixel_amid_gaussian_noise():
    noisy = corrupt(PHOTO, "gaussian")
    mask = np.zeros(PHOTO.shape, bool)
    mask[40:43] = True
    damaged = np.where(mask, np.nan, noisy)
    damaged[10, 70] = 1e300
    result, _, impulses = denoise_image(damaged, mask=mask, return_noise=True)
    assert np.argwhere(impulses).tolist() == [[10, 70]]
    assert psnr(result, PHOTO) > psnr(denoise_image(noisy), PHOTO) - 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_odd_images_stay_finite_and_in_range(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(8, 45, 2), rng.integers(1, 4))
    image = [
        rng.standard_cauchy(shape) ** 3,
        rng.random(shape) < rng.random(),
        np.exp(-rng.exponential(30, shape)),
        rng.poisson(rng.exponential(2), shape),
        np.resize(corrupt(SMALL, "mixed", seed), shape),
    ][seed % 5]
    sigma = ["auto", "auto", 10 ** rng.uniform(-8, 4)][seed % 3]
    mask = rng.random(shape[:2]) < [0, 0.7][seed % 2]
    result = denoise_image(image, mask=mask, sigma=sigma, channel_axis=2)
    assert image.min() <= result.min() and result.max() <= image.max()


@pytest.mark.parametrize("shape", [(8, 9), (30, 70)])
def test_groups_are_those_of_a_brute_force_search(shape):
    plane = np.random.default_rng(0).random(shape)
    patches = sliding_window_view(plane, (7, 7))
    rows, columns = np.indices(patches.shape[:2])
    tops, lefts = (np.array([0, n // 2, n - 1], np.intp) for n in rows.shape)
    groups = find_groups(plane, tops, lefts, 7, 32, 23, 0.05).reshape(3, 3, 32)
    for i, j in np.ndindex(3, 3):
        down, right = rows - tops[i], columns - lefts[j]
        costs = np.square(patches - patches[tops[i], lefts[j]]).sum(axis=(2, 3))
        costs += 0.05 * np.hypot(down, right)
        near = np.maximum(abs(down), abs(right)) <= 23
        best = (rows * shape[1] + columns)[near][np.argsort(costs[near])[:32]]
        assert set(groups[i, j]) - {-1} == set(best)


def test_a_group_is_shrunk_as_its_singular_values_say():
    patches = np.random.default_rng(0).random((32, 7, 7))
    plane = np.hstack(patches)
    group = 7 * np.arange(32, dtype=np.int32)[None]
    result = shrink_groups(plane, None, np.full(plane.shape, 0.02), group, 7, 1, 1)
    U, s, Vt = np.linalg.svd((patches - patches.mean(axis=0)).reshape(32, 49), False)
    shrunk = (U * s**3 / (s**2 + 49 * 0.02) @ Vt).reshape(32, 7, 7) + patches.mean(
        axis=0
    )
    assert_allclose(result, np.hstack(shrunk), atol=1e-3)


@pytest.mark.parametrize(("footprint", "rank"), [(np.ones((5, 5)), 12), (np.eye(9), 2)])
def test_rank_filter_is_scipys(footprint, rank):
    plane = np.random.default_rng(0).random((11, 19), np.float32)
    expected = ndimage.rank_filter(plane, rank, footprint=footprint, mode="mirror")
    assert_array_equal(rank_filter(plane, footprint > 0, rank, "reflect"), expected)
