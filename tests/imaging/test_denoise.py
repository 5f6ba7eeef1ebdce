import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import CHINA, COLOUR, PHOTOGRAPHS, SMALL, corrupt, psnr
from scipy.interpolate import griddata
from scipy.ndimage import median_filter

from sklearn_cauchy._imaging import parts as tiling
from sklearn_cauchy._imaging.denoising import noise_mixture, units
from sklearn_cauchy._imaging.denoising.patch_prediction import predict_pixels
from sklearn_cauchy.image import denoise_image


@pytest.mark.parametrize(
    ("kind", "margin"),
    [
        ("salt and pepper", 3),
        ("random-valued", 2),
        ("cauchy", 1),
        ("clipped cauchy", 1),
    ],
)
def test_beats_the_better_median_filter(kind, margin):
    gains = []
    for seed, image in enumerate(PHOTOGRAPHS):
        noisy = corrupt(image, kind, seed)
        median = max(psnr(median_filter(noisy, size), image) for size in (3, 5))
        gains.append(psnr(denoise_image(noisy), image) - median)
    assert np.mean(gains) > margin


@pytest.mark.parametrize("image", PHOTOGRAPHS)
def test_clean_photograph_is_nearly_untouched(image):
    assert psnr(denoise_image(image), image) > 40


def test_known_pixels_beside_holes_keep_their_values():
    image = PHOTOGRAPHS[0]
    mask = np.random.default_rng(0).random(image.shape) < 0.5
    assert psnr(denoise_image(image, mask=mask)[~mask], image[~mask]) > 60


def test_thin_line_survives_the_impulses_around_it():
    image = SMALL / 2
    image[np.arange(37), np.arange(37)] += 0.4
    result = denoise_image(corrupt(image, "salt and pepper"))
    assert np.abs(np.diagonal(result - image)).mean() < 0.1


def test_prediction_of_a_pixel_does_not_use_it():
    rng = np.random.default_rng(0)
    values, estimate, guide = rng.random((3, 12, 12))
    noise, corners = (
        np.full((12, 12), 1e-3),
        4 * np.indices((2, 2), np.intp).reshape(2, 4),
    )
    rest = noise, estimate, noise, guide[None], *corners
    before = predict_pixels(values, *rest)[0]
    values[5, 6] += 10
    change = predict_pixels(values, *rest)[0] - before
    assert abs(change[5, 6]) < 1e-4  # float32's rounding of the 10
    assert abs(change[5, 7]) > 0.1


def test_noise_mixture_finds_planted_shares():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.3, 0.7, 20_000)
    choices = [truth, truth + 0.06 * rng.standard_normal(truth.size), 0, 1]
    values = np.choose(rng.choice(4, truth.size, p=[0.5, 0.2, 0.1, 0.2]), choices)
    mean = truth + 1e-3 * rng.standard_normal(truth.size)
    evidence = noise_mixture.Evidence(values, mean, np.full(truth.size, 1e-6), 0, 1)
    start = noise_mixture.Noise(0, noise_mixture.EVEN_SHARES, lone=np.array([0.1, 0.2]))
    counts = np.ones(truth.size)
    shares = noise_mixture.learn_shares(evidence, counts, counts > 0, start)
    assert_allclose(shares[[0, 3, -2, -1]], [0.5, 0.2, 0.1, 0.2], atol=0.03)


@pytest.mark.parametrize(("factor", "shift"), [(1e-100, 0), (1e100, 0), (255, -1000)])
@pytest.mark.parametrize("kind", ["salt and pepper", "cauchy", "gaussian", "mixed"])
def test_units_do_not_matter(kind, factor, shift):
    noisy = corrupt(SMALL, kind)
    rescaled = (denoise_image(factor * noisy + shift) - shift) / factor
    assert_allclose(rescaled, denoise_image(noisy), atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wild", [1e300, -1.7e308])
@pytest.mark.parametrize("place", [(20, 21), (0, 0)])
@pytest.mark.parametrize("image", [SMALL, SMALL[:8, :8], np.full((24, 24), 0.5)])
def test_one_wild_pixel(image, place, wild):
    damaged = image.copy()
    damaged[place[0] % len(image), place[1] % len(image)] = wild
    assert np.abs(denoise_image(damaged) - image).max() < 0.1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, 0.3, 1e200])
def test_constant_image(value):
    assert_array_equal(denoise_image(np.full((9, 20), value)), value)


@pytest.mark.parametrize(
    ("dtype", "white"),
    [("u1", 255), (">u2", 65535), ("i8", 10**6), ("f2", 1), ("f4", 1)],
)
def test_dtype_and_range_are_kept(dtype, white):
    noisy = (white * corrupt(SMALL, "salt and pepper")).astype(dtype)
    noisy.flags.writeable = False
    result = denoise_image(noisy)
    assert result.dtype == noisy.dtype
    assert noisy.min() <= result.min() and result.max() <= noisy.max()
    assert psnr(result / white, SMALL) > psnr(noisy / white, SMALL) + 15
    exact = denoise_image(noisy.astype(float))
    assert_allclose(result, exact, atol=1e-3 if "f" in dtype else 0.5)


def test_two_level_image_of_broad_shapes():
    clean = np.indices((40, 40))[0] > 17
    noisy = corrupt(clean, "salt and pepper").astype(bool)
    result = denoise_image(noisy)
    assert result.dtype == bool
    assert np.mean(result != clean) < np.mean(noisy != clean) / 5


def test_channels_help_each_other_on_any_axis():
    clean = COLOUR / 255
    noisy = corrupt(clean, "salt and pepper")
    together = denoise_image(noisy, channel_axis=-1)
    apart = np.dstack([denoise_image(plane) for plane in noisy.transpose(2, 0, 1)])
    assert psnr(together, clean) > psnr(apart, clean) + 1
    first = denoise_image(noisy.transpose(2, 0, 1), channel_axis=0)
    assert_array_equal(first.transpose(1, 2, 0), together)


def test_inpainting_beats_linear_interpolation_and_ignores_what_is_masked():
    image = PHOTOGRAPHS[2]
    mask = np.random.default_rng(0).random(image.shape) < 0.5
    result = denoise_image(np.where(mask, np.nan, image), mask=mask)
    linear = griddata(np.nonzero(~mask), image[~mask], tuple(np.indices(image.shape)))
    inside = np.isfinite(linear)
    assert psnr(result[inside], image[inside]) > psnr(linear[inside], image[inside]) + 1
    assert psnr(result[~mask], image[~mask]) > 45
    assert_array_equal(
        denoise_image(np.where(mask, 1e300, image), mask=255 * mask), result
    )


def test_mask_covers_all_channels_or_each_one():
    mask = np.zeros((24, 30), bool)
    mask[10:13] = True
    clean = COLOUR[:24, :30].transpose(2, 0, 1)
    shared = denoise_image(clean * ~mask, mask=mask, channel_axis=0)
    assert psnr(shared / 255, clean / 255) > 30
    each = denoise_image(clean, mask=np.stack([mask] * 3), channel_axis=0)
    assert_array_equal(each, shared)


def test_hole_larger_than_a_tile(monkeypatch):
    monkeypatch.setattr(tiling, "TILE_SIDE", 16)
    ramp = np.add.outer(np.arange(90), np.arange(85)) / 175
    mask = np.zeros(ramp.shape, bool)
    mask[12:80, 12:75] = True
    assert np.abs(denoise_image(ramp * ~mask, mask=mask) - ramp).max() < 0.1


@pytest.mark.parametrize("kind", ["random-valued", "mixed"])
def test_tiles_leave_no_seams_and_n_jobs_changes_nothing(monkeypatch, kind):
    image = PHOTOGRAPHS[2]
    noisy = corrupt(image, kind)
    whole = denoise_image(noisy)
    monkeypatch.setattr(tiling, "TILE_SIDE", 40)
    tiled = denoise_image(noisy)
    assert psnr(tiled, image) > psnr(whole, image) - 0.5
    assert_array_equal(denoise_image(noisy, n_jobs=2), tiled)


@pytest.mark.parametrize("sigma", [0, 10])
def test_memory_does_not_grow_with_the_image(monkeypatch, sigma):
    monkeypatch.setattr(tiling, "WINDOWS_A_SIDE", 1)
    monkeypatch.setattr(units, "SURVEY_PIXELS", 64**2)
    monkeypatch.setattr(tiling, "TILE_SIDE", 64)
    peaks = []
    for width in (192, 640):
        tracemalloc.start()
        denoise_image(CHINA[:64, :width, 0], sigma=sigma)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("image", "options", "error", "cause"),
    [
        (np.ones((7, 30)), {}, ValueError, "smaller than a patch"),
        (np.ones(64), {}, ValueError, "must be 2-D"),
        (COLOUR, {}, ValueError, "channel_axis"),
        (SMALL, {"channel_axis": 0}, ValueError, "must be 3-D"),
        (COLOUR, {"channel_axis": 3}, ValueError, "channel_axis"),
        (SMALL * np.nan, {}, ValueError, "NaN"),
        (SMALL * np.inf, {"mask": SMALL > 0.5}, ValueError, "outside the mask"),
        (SMALL * 1j, {}, ValueError, "Complex"),
        (SMALL.astype(str), {}, TypeError, "numbers"),
        (SMALL, {"mask": SMALL.T > 0.5}, ValueError, "mask has the shape"),
        (SMALL, {"mask": SMALL}, ValueError, "mask must be boolean"),
        (SMALL, {"mask": SMALL > -1}, ValueError, "every pixel"),
        (SMALL, {"sigma": -1}, ValueError, "sigma"),
        (SMALL, {"sigma": "mad"}, ValueError, "sigma"),
        (SMALL, {"sigma": np.nan}, ValueError, "sigma"),
        (COLOUR, {"sigma": [1, 2], "channel_axis": 2}, ValueError, "sigma"),
        (SMALL, {"return_noise": "yes"}, TypeError, "return_noise"),
        (SMALL, {"n_jobs": 0}, ValueError, "n_jobs"),
        (np.broadcast_to(0.0, (10**7, 10**7)), {}, MemoryError, "iB"),
    ],
)
def test_bad_input_is_refused(image, options, error, cause):
    with pytest.raises(error, match=cause):
        denoise_image(image, **options)
