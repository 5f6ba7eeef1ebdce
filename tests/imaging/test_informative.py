"""Bars, blank areas, no-data values, repeated channels, clipping and faulty bins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import PHOTOGRAPHS, psnr
from scipy import sparse
from scipy.ndimage import convolve, gaussian_filter

from sklearn_cauchy import denoise_image, estimate_noise, restore_image

SCENE, SHAKE = PHOTOGRAPHS[2], np.ones((1, 7)) / 7
NOISE = np.random.default_rng(0).normal(size=SCENE.shape)
OUTSIDE = np.hypot(*np.indices(SCENE.shape) - 47.5) > 46
both_functions = pytest.mark.parametrize(
    ("work", "given"),
    [
        (denoise_image, SCENE + 0.03 * NOISE + 0.04 * NOISE[0]),
        (
            lambda y, **options: restore_image(y, SHAKE, **options),
            convolve(SCENE, SHAKE) + 0.01 * NOISE,
        ),
    ],
    ids=["denoise", "restore"],
)


@both_functions
def test_bars_and_a_frame_around_them_change_nothing(work, given):
    def framed(picture):
        return np.pad(np.pad(picture, [(30, 25), (0, 0)]), 1, constant_values=1)

    assert_array_equal(work(framed(given)), framed(work(given)))


@both_functions
def test_a_round_field_of_view_is_as_good_as_a_mask(work, given):
    result = work(np.where(OUTSIDE, 0, given))
    assert not result[OUTSIDE].any()
    assert_allclose(result[~OUTSIDE], work(given, mask=OUTSIDE)[~OUTSIDE])


@both_functions
@pytest.mark.parametrize("code", [-1, -9999, 1e20])
def test_no_data_values_are_missing(work, given, code):
    given, holes = given + 1, np.zeros(SCENE.shape, bool)
    holes[20:26, 30:40] = holes[70, 70] = True
    assert_array_equal(work(np.where(holes, code, given)), work(given, mask=holes))


@both_functions
def test_channels_that_repeat_each_other_count_once(work, given):
    grey = work(given)
    assert_array_equal(
        work(np.dstack([given] * 3), channel_axis=-1), np.dstack([grey] * 3)
    )
    tinted = work(given[..., None] * [0.5, 1, 0.8] + [0.2, 0, 0.1], channel_axis=-1)
    assert_allclose(tinted, grey[..., None] * [0.5, 1, 0.8] + [0.2, 0, 0.1], atol=1e-4)


def test_the_law_is_that_of_the_informative_part():
    counts = np.random.default_rng(0).poisson(10 * SCENE)
    law = estimate_noise(
        np.pad(counts[..., None] * [1, 3] + [0, 7], [(20, 20), (9, 0), (0, 0)]),
        channel_axis=-1,
    )
    assert law.kind == "poisson"
    assert_allclose([law.gain, law.zero], [[1, 3], [0, 7]], atol=1e-6)


def test_a_stray_pixel_does_not_hide_speckle():
    noisy = SCENE * np.random.default_rng(0).gamma(4, 1 / 4, SCENE.shape)
    noisy[60, 60], noisy[20, 20] = -0.3, -0.7
    assert estimate_noise(noisy).kind == "speckle"


@pytest.mark.parametrize(("gain", "offset"), [(1.6, 0), (1, -0.25)])
def test_clipped_readings_are_bounds(gain, offset):
    scene = gain * SCENE + offset
    given, is_shown = (
        (convolve(scene, SHAKE) + 0.008 * NOISE).clip(0, 1),
        scene == scene.clip(0, 1),
    )
    ours, masked = (
        psnr(restore_image(given, SHAKE, mask=mask)[is_shown], scene[is_shown])
        for mask in (None, (given == 0) | (given == 1))
    )
    assert ours > masked - 0.5


@pytest.mark.parametrize("saturation", [np.inf, 20_000])
def test_faint_stars_beside_bright_ones(saturation):
    sky, places = np.zeros((96, 96)), np.s_[12::18, 12::18]
    sky[places] = np.geomspace(1500, 3e6, 25).reshape(5, 5)
    psf = gaussian_filter(np.pad([[1.0]], 6), 1.5)
    given = (
        np.random.default_rng(0).poisson(convolve(sky, psf) + 100).clip(max=saturation)
        * 1.0
    )
    sharp = restore_image(given, psf)
    cores = convolve(sharp - 100, np.ones((3, 3)))[places]
    assert_allclose(cores[0] / sky[places][0], 1, atol=0.25)
    assert sharp.min() > -200


@pytest.mark.parametrize("layout", [np.asarray, np.ravel])
@pytest.mark.parametrize("gain", [0, 1.5])
def test_bins_that_are_wrong_in_every_view(layout, gain):
    down, across = np.indices((40, 40)).reshape(2, -1) - 19.5
    angles = np.arange(48)[:, None] * np.pi / 48
    bins, shares = np.divmod(down * np.cos(angles) + across * np.sin(angles) + 29, 1)
    rows = (bins + 60 * np.arange(48)[:, None]).astype(int).ravel()
    entries = (
        np.r_[1 - shares.ravel(), shares.ravel()],
        (np.r_[rows, rows + 1], np.tile(np.arange(1600), 96)),
    )
    A = sparse.csr_array(entries, shape=(48 * 60, 1600))
    body = 0.4 * (np.hypot(down, 1.2 * across) < 17) + 0.5 * (
        np.hypot(down - 5, across) < 5
    )
    faulty = np.tile(np.isin(np.arange(60), [21, 35]), (48, 1))
    given = np.random.default_rng(0).normal(A @ body, 0.05).reshape(48, 60) * np.where(
        faulty, gain, 1
    )
    ours, masked = (
        psnr(
            restore_image(layout(given), operator=A, shape=(40, 40), mask=mask).ravel(),
            body,
        )
        for mask in (None, layout(faulty))
    )
    assert ours > masked - 0.5


def test_a_line_in_an_enlarged_picture_is_no_faulty_bin():
    pairs = sparse.kron(sparse.eye(24), [[0.5, 0.5]])
    halve, scene = sparse.kron(pairs, pairs), np.full((48, 48), 0.2)
    scene[:, 20:24] = 0.9
    given = np.random.default_rng(0).normal(halve @ scene.ravel(), 0.01).reshape(24, 24)
    assert restore_image(given, operator=halve, shape=(48, 48))[:, 20:24].mean() > 0.8
