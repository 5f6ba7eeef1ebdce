"""Noise that follows the signal, is smeared or comes in stripes."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import CHINA, FLOWER, PHOTOGRAPHS, corrupt, psnr
from scipy.ndimage import gaussian_filter, zoom

from sklearn_cauchy import denoise_image, estimate_noise
from sklearn_cauchy._imaging import parts
from sklearn_cauchy._imaging.denoising import units
from sklearn_cauchy._imaging.noise import survey
from sklearn_cauchy._imaging.noise.stabilisers import Logarithm, Root

pytestmark = pytest.mark.filterwarnings("error")
COLOUR = 0.05 + 0.9 * FLOWER[90:250, 130:290] / 255
GREY = COLOUR.mean(axis=2)


def smear(shape, rng):
    noise = gaussian_filter(rng.standard_normal(shape), 1, axes=(0, 1))
    return 0.06 * noise / noise.std()


def stripes(shape, rng):
    return rng.normal(rng.normal(0, 0.04, (shape[0], 1, *shape[2:])), 0.04, shape)


NOISES = {
    "one photon": ("poisson", lambda x, rng: 1.0 * rng.poisson(x)),
    "photons": ("poisson", lambda x, rng: rng.poisson(30 * x) / 30),
    "camera": ("poisson", lambda x, rng: rng.normal(rng.poisson(50 * x), 2) / 50),
    "speckle": ("speckle", lambda x, rng: x * rng.gamma(4, 1 / 4, x.shape)),
    "smear": ("correlated", lambda x, rng: x + smear(x.shape, rng)),
    "stripes": ("correlated", lambda x, rng: x + stripes(x.shape, rng)),
}


def spoil(name, image=GREY):
    return NOISES[name][1](image, np.random.default_rng(0))


@pytest.mark.parametrize("image", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize("name", NOISES)
def test_the_law_is_found_and_the_best_blur_is_beaten(name, image):
    noisy, axis = spoil(name, image), 2 if image.ndim == 3 else None
    assert estimate_noise(noisy, channel_axis=axis).kind == NOISES[name][0]
    result = denoise_image(noisy, channel_axis=axis)
    blurs = (gaussian_filter(noisy, w, axes=(0, 1)) for w in (0.7, 1, 1.5, 2.5, 4))
    assert psnr(result, image) > max(psnr(blur, image) for blur in blurs)
    assert result.sum() == pytest.approx(noisy.sum(), rel=0.01)


def test_planted_numbers_are_found():
    rng = np.random.default_rng(0)
    ramp = np.linspace(0.05, 1, 256) * np.ones((256, 1))
    camera = estimate_noise(rng.normal(500 + 4 * rng.poisson(100 * ramp), 12))
    assert camera.gain == pytest.approx(4, rel=0.07)
    assert camera.zero == pytest.approx(500 - 12**2 / 4, abs=10)
    assert estimate_noise(spoil("speckle", ramp)).looks == pytest.approx(4, rel=0.1)
    smeared = estimate_noise(spoil("smear", ramp))
    assert_allclose([smeared.sigma, *smeared.widths], [0.06, 1, 1], rtol=0.1)
    striped = estimate_noise(spoil("stripes", ramp).T)
    assert_allclose([striped.sigma, *striped.stripes], [0.04, 0, 0.04], rtol=0.15)


def test_speckle_on_one_level_shows_by_its_skew():
    assert estimate_noise(spoil("speckle", np.ones((128, 128)))).kind == "speckle"


def test_enlarged_noise_is_correlated():
    noise = zoom(np.random.default_rng(0).normal(0, 0.08, (80, 80)), 2, order=1)
    assert psnr(denoise_image(GREY + noise), GREY) > psnr(GREY + noise, GREY) + 3


@pytest.mark.parametrize(
    "kind", ["none", "gaussian", "cauchy", "salt and pepper", "random-valued", "mixed"]
)
def test_no_false_alarms(kind):
    for photograph in CHINA, FLOWER:
        for top, left in np.ndindex(2, 3):
            image = photograph[200 * top :, 200 * left :][:128, :128].mean(axis=2) / 255
            noisy = image if kind == "none" else corrupt(image, kind)
            assert estimate_noise(noisy).kind == "gaussian"


@pytest.mark.parametrize("white", [0.2, 2, 40])
def test_hot_pixels_go_and_zeros_are_not_pepper(white):
    rng = np.random.default_rng(0)
    counts, hot = rng.poisson(white * GREY), rng.random(GREY.shape) < 0.004
    result, _, impulses = denoise_image(counts + 150.0 * hot, return_noise=True)
    assert np.mean(impulses != hot) < 2e-4
    assert result.sum() == pytest.approx(counts.sum(), rel=0.03)


@pytest.mark.parametrize("name", NOISES)
def test_units_tiles_workers_and_holes_do_not_matter(name, monkeypatch):
    noisy = spoil(name)
    whole = denoise_image(noisy)
    assert psnr(denoise_image(1e80 * noisy) / 1e80, whole) > 50
    monkeypatch.setattr(parts, "TILE_SIDE", 80)
    mask = np.zeros(GREY.shape, bool)
    mask[20:22, 10:60] = True
    noisy[mask] = np.nan
    tiled = denoise_image(noisy, mask=mask)
    assert psnr(tiled, GREY) > psnr(whole, GREY) - 0.5
    assert_array_equal(denoise_image(noisy, mask=mask, n_jobs=2), tiled)


def test_memory_does_not_grow_with_an_image_of_counts(monkeypatch):
    monkeypatch.setattr(parts, "WINDOWS_A_SIDE", 1)
    monkeypatch.setattr(parts, "TILE_SIDE", 64)
    monkeypatch.setattr(units, "SURVEY_PIXELS", 64**2)
    monkeypatch.setattr(survey, "MOST_PATCHES", 300)
    peaks = []
    for width in (192, 640):
        counts = (
            np.random.default_rng(0).poisson(CHINA[:64, :width, 0] / 20).astype("u1")
        )
        tracemalloc.start()
        denoise_image(counts, noise="poisson")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("kind", [Root(2.0, -3.0), Logarithm(4.0, 0.01)])
def test_a_stabiliser_is_undone_exactly_and_knows_its_slope(kind):
    values = np.linspace(-9, 50, 300)
    assert_allclose(kind.backward(kind.forward(values)), values, atol=1e-9)
    slopes = (kind.forward(values + 1e-6) - kind.forward(values)) / 1e-6
    assert_allclose(kind.slope(values), slopes, rtol=1e-4)


@pytest.mark.parametrize("extra", ["lamp", "no data"])
def test_the_pictures_range_sets_no_floor(extra):
    clean = 100 + 200 * GREY
    clean[30, 100] += 1e6 * (extra == "lamp")
    clean = gaussian_filter(clean, 5)
    noisy = np.random.default_rng(0).normal(clean, 15)
    noisy[:, : 20 * (extra == "no data")] = -9999
    assert estimate_noise(noisy).sigma == pytest.approx(15, rel=0.1)
    assert np.std((denoise_image(noisy) - clean)[:, 30:]) < 6


def test_a_map_of_levels_beats_any_single_level():
    levels = np.linspace(0, 0.15, 160) * np.ones((160, 1))
    noisy = np.random.default_rng(0).normal(GREY, levels)
    best = max(psnr(denoise_image(noisy, sigma=s), GREY) for s in (0.08, 0.11, 0.14))
    assert psnr(denoise_image(noisy, sigma=levels), GREY) > best + 0.5
    planes = np.stack([noisy, noisy[::-1]])
    shared = denoise_image(planes, sigma=levels, channel_axis=0)
    assert_allclose(denoise_image(planes, sigma=[levels] * 2, channel_axis=0), shared)


def test_equal_channels_with_a_given_sigma():
    noisy = corrupt(PHOTOGRAPHS[2], "gaussian")
    result = denoise_image(np.dstack([noisy] * 3), channel_axis=2, sigma=0.08)
    assert psnr(result[..., 0], denoise_image(noisy, sigma=0.08)) > 45


def test_a_masked_array_brings_its_own_mask():
    noisy, first, second = spoil("photons"), GREY > 0.7, np.eye(160, dtype=bool)
    masked = np.ma.array(np.where(first, np.nan, noisy), mask=first)
    assert_array_equal(
        denoise_image(masked, mask=second), denoise_image(noisy, mask=first | second)
    )


def test_a_smooth_map_is_carried_on_to_its_border():
    rows, columns = np.indices((80, 80))
    depth, mask = np.sin(rows / 12) + columns / 200, columns < 10
    filled = denoise_image(depth * ~mask, mask=mask)
    assert np.std((filled - depth)[mask]) < 0.08


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (GREY, {"noise": "shot"}, "noise"),
        (GREY, {"sigma": np.ones((160, 159))}, r"shape \(160, 159\)"),
        (GREY, {"sigma": -GREY}, "sigma"),
        (GREY, {"sigma": 1, "noise": "poisson"}, "cannot go with"),
        (GREY[:12, :12], {"noise": "correlated"}, "too small"),
        (GREY - 5, {"noise": "speckle"}, "positive"),
    ],
)
def test_bad_input_is_refused(image, options, cause):
    with pytest.raises(ValueError, match=cause):
        denoise_image(image, **options)


@pytest.mark.parametrize("noise", ["auto", "poisson", "speckle", "correlated"])
@pytest.mark.parametrize("seed", range(10))
def test_any_law_on_odd_images_stays_finite_and_in_range(noise, seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(45, 70, 2), rng.integers(1, 3))
    image = [
        rng.standard_cauchy(shape) ** 4,
        rng.poisson(rng.exponential(2), shape).astype("u1"),
        1e-200 * rng.gamma(1, 1, shape),
        np.dstack([rng.poisson(5.0, shape), np.ones(shape[:2])]),
        np.where(rng.random(shape) < 0.001, 1e308, rng.poisson(3, shape)),
    ][seed % 5]
    mask = rng.random(shape[:2]) < 0.3 * (seed > 4)
    result = denoise_image(image, mask=mask, noise=noise, channel_axis=2)
    assert image.min() <= result.min() and result.max() <= image.max()
