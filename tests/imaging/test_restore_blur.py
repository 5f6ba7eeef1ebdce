"""restore_image with a point spread function."""

import io
import os
import signal
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import CHINA, FLOWER, PHOTOGRAPHS, psnr
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve
from sklearn.exceptions import ConvergenceWarning

from sklearn_cauchy import restore_image
from sklearn_cauchy._imaging.restoration import convex_start, deblurring, refinement

pytestmark = pytest.mark.filterwarnings("error")

SHAKE = np.zeros((9, 9))
SHAKE[[1, 2, 3, 4, 4, 4, 5, 5, 7], range(9)] = 1 / 9
DEFOCUS = gaussian_filter(np.pad([[1.0]], 4), 1.3)
SCENE = PHOTOGRAPHS[2][:64, :64]
TRUTH = SCENE[4:-4, 4:-4]


def blur(scene, psf=SHAKE, sigma=0.01, seed=0):
    psf = psf[..., None] if scene.ndim == 3 else psf
    blurred = fftconvolve(scene, psf, "valid", axes=(0, 1))
    return np.random.default_rng(seed).normal(blurred, sigma)


BLURRED = blur(SCENE)


def best_wiener(scene, psf, sigma=0.01):
    """It is given a periodic blur, the picture's own spectrum, and no outliers."""
    response, waves = np.fft.fft2(psf, scene.shape), np.fft.fft2(scene, norm="ortho")
    power = gaussian_filter(abs(waves) ** 2, 2, mode="wrap")
    kept = power * abs(response) ** 2 / (power * abs(response) ** 2 + sigma**2)
    errors = abs((1 - kept) * waves) ** 2 + abs(kept * sigma / (response + 1e-12)) ** 2
    return -10 * np.log10(errors.mean())


@pytest.mark.parametrize("psf", [SHAKE, DEFOCUS], ids=["shake", "defocus"])
@pytest.mark.parametrize("scene", PHOTOGRAPHS, ids=range(3))
def test_under_impulses_it_nears_an_informed_wiener_filter_without(scene, psf):
    rng, blurred = np.random.default_rng(1), blur(scene, psf)
    spoilt = np.where(
        rng.random(blurred.shape) < 0.1, rng.random(blurred.shape), blurred
    )
    truth = scene[4:-4, 4:-4]
    assert psnr(restore_image(spoilt, psf), truth) > best_wiener(scene, psf) - 1.2


@pytest.mark.parametrize("kind", ["cauchy", "dense salt", "huge", "masked"])
def test_outliers_cost_little(kind):
    rng, mask = np.random.default_rng(2), None
    draws = rng.random(BLURRED.shape)
    if kind == "cauchy":
        spoilt = blur(SCENE, sigma=0) + 0.005 * rng.standard_cauchy(BLURRED.shape)
    elif kind == "dense salt":
        spoilt = np.where(draws < 0.4, draws < 0.2, BLURRED)
    elif kind == "huge":
        spoilt = np.where(draws < 0.02, np.sign(draws - 0.01) * 1e300, BLURRED)
    else:
        mask = draws < 0.3
        spoilt = np.where(mask, np.nan, BLURRED)
    plain = psnr(restore_image(BLURRED, SHAKE), TRUTH)
    assert plain > psnr(BLURRED, TRUTH) + 4
    assert psnr(restore_image(spoilt, SHAKE, mask=mask), TRUTH) > plain - (
        4 if kind == "dense salt" else 2
    )


@pytest.mark.parametrize("factor", [1e-100, 255, 1e100])
def test_the_answer_follows_the_units_and_not_the_psfs_sum(factor):
    scaled = (
        restore_image(factor * (BLURRED + 1000), -7 * factor * SHAKE) / factor - 1000
    )
    assert psnr(scaled, restore_image(BLURRED, SHAKE)) > 50


@pytest.mark.parametrize("sides", [(4, 4), (1, 6), (5, 2)])
def test_the_centre_is_that_of_scipys_convolution(sides):
    psf = np.random.default_rng(0).uniform(0.5, 1, sides)
    scene = PHOTOGRAPHS[2]
    blurred = fftconvolve(scene, psf / psf.sum(), "same")[8:60, 8:70]
    restored = restore_image(blurred, psf)
    assert psnr(restored, scene[8:60, 8:70]) > 34
    assert psnr(restored, scene[8:60, 7:69]) < 30


@pytest.mark.parametrize("dtype", ["u1", ">u2", "f2", "f4"])
def test_shape_and_dtype_are_kept_and_the_input_is_spared(dtype):
    image = np.asfortranarray((255 * BLURRED.clip(0, 1)).round().astype(dtype))
    image.flags.writeable = False
    restored = restore_image(image, SHAKE.tolist())
    assert (restored.shape, restored.dtype) == (image.shape, image.dtype)
    assert psnr(restored.astype(float) / 255, TRUTH) > psnr(BLURRED, TRUTH) + 4


def test_colours_help_one_another_along_any_axis():
    scene = CHINA[100:164, 100:164] / 255
    blurred, truth = blur(scene), scene[4:-4, 4:-4]
    together = restore_image(blurred, SHAKE, channel_axis=-1)
    apart = np.dstack([restore_image(blurred[..., c], SHAKE) for c in range(3)])
    assert psnr(together, truth) > psnr(apart, truth) + 1
    first = restore_image(np.moveaxis(blurred, -1, 0), SHAKE, channel_axis=0)
    assert_array_equal(np.moveaxis(first, 0, -1), together)


def test_channels_in_other_units_and_a_constant_one_harm_nothing():
    image = np.dstack([BLURRED, 1e6 * blur(SCENE.T, seed=1), np.ones(BLURRED.shape)])
    restored = restore_image(image, SHAKE, channel_axis=2)
    alone = psnr(restore_image(BLURRED, SHAKE), TRUTH)
    assert psnr(restored[..., 0], TRUTH) > alone - 1
    assert_allclose(restored[..., 2], 1, atol=1e-6)


def test_a_complex_picture():
    phase = np.exp(1j * np.linspace(0, 3, 64))
    blurred = blur((SCENE * phase).real) + 1j * blur((SCENE * phase).imag, seed=1)
    restored = restore_image(blurred.astype("F"), SHAKE, complex_valued=True)
    assert restored.dtype == np.complex64
    assert psnr(abs(restored), TRUTH) > psnr(BLURRED, TRUTH) + 3


def test_a_given_sigma_is_used():
    scores = [
        psnr(restore_image(BLURRED, SHAKE, sigma=s), TRUTH) for s in ("auto", 0.01, 0.1)
    ]
    assert scores[1] > scores[0] - 0.7
    assert scores[2] < scores[1] - 2


def test_a_hole_wider_than_a_tile_is_filled_from_around(monkeypatch):
    monkeypatch.setattr(deblurring, "TILE_SIDE", 24)
    monkeypatch.setattr(deblurring, "HALOS_A_SIDE", 1)
    ramp = np.linspace(1, 2, 120) * np.ones((24, 1))
    image = np.ma.array(np.random.default_rng(0).normal(ramp, 0.01))
    image[:, 28:92] = np.ma.masked
    assert abs(restore_image(image, np.ones((3, 3))) - ramp).max() < 0.2


def test_tiles_leave_no_seams_and_workers_change_nothing(monkeypatch, capsys):
    scene = FLOWER[150:262, 250:362].mean(axis=2) / 255
    blurred, truth = blur(scene), scene[4:-4, 4:-4]
    whole = restore_image(blurred, SHAKE, verbose=1)
    assert f"{refinement.N_PASSES}/{refinement.N_PASSES}" in capsys.readouterr().err
    monkeypatch.setattr(deblurring, "TILE_SIDE", 56)
    monkeypatch.setattr(deblurring, "HALOS_A_SIDE", 1)
    tiled = restore_image(blurred, SHAKE)
    seam = np.s_[:, 54:58]
    assert psnr(tiled[seam], truth[seam]) > psnr(whole[seam], truth[seam]) - 0.5
    assert_array_equal(restore_image(blurred, SHAKE, n_jobs=2, verbose=1), tiled)
    assert "4/4" in capsys.readouterr().err


def test_memory_is_bounded_by_the_tiles(monkeypatch):
    monkeypatch.setattr(deblurring, "TILE_SIDE", 48)
    monkeypatch.setattr(deblurring, "HALOS_A_SIDE", 1)
    monkeypatch.setattr(refinement, "N_PASSES", 2)
    peaks = []
    for count in (3, 12):
        image = np.tile(BLURRED[:48, :48].astype("f"), count)
        tracemalloc.start()
        restore_image(image, SHAKE)
        peaks.append(tracemalloc.get_traced_memory()[1] - image.nbytes)
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_the_workers(monkeypatch):
    """Each tile would take hours."""
    monkeypatch.setattr(refinement, "N_PASSES", 10**6)
    finished, work = threading.Semaphore(0), deblurring._deblur_part
    started = threading.Barrier(
        2, threading.Timer(0.5, os.kill, (os.getpid(), 2)).start
    )

    def watched(*arguments):
        try:
            started.wait()
            return work(*arguments)
        finally:
            finished.release()

    monkeypatch.setattr(deblurring, "_deblur_part", watched)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            restore_image(np.tile(BLURRED, 6), SHAKE, n_jobs=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert all(finished.acquire(timeout=60) for _ in range(2))


def test_the_paper_of_a_drawing_sharpens_its_strokes(monkeypatch):
    rows, columns = np.indices((72, 72))
    ring = abs(np.hypot(rows - 36, columns - 36) - 22) < 0.8
    drawing = 1.0 - (ring | (abs(rows - 0.7 * columns - 5) < 0.8))
    blurred, truth = blur(drawing, DEFOCUS), drawing[4:-4, 4:-4]
    found = psnr(restore_image(blurred, DEFOCUS), truth)
    monkeypatch.setattr(refinement, "find_grounds", lambda *_: [])
    assert found > psnr(restore_image(blurred, DEFOCUS), truth) + 1


@pytest.mark.parametrize("kind", ["exact", "rounded", "clipped"])
def test_even_areas_without_noise_do_not_make_outliers_of_the_edges(kind):
    scene = np.full((72, 72), 1.0 if kind == "clipped" else 0.4)
    scene[20:45, 15:40], scene[35:60, 30:50] = 0.8, 0.1
    blurred = blur(scene, DEFOCUS, 0.01 * (kind == "clipped")).clip(0, 1)
    blurred = np.rint(255 * blurred) / 255 if kind == "rounded" else blurred
    truth = scene[4:-4, 4:-4]
    assert psnr(restore_image(blurred, DEFOCUS), truth) > psnr(blurred, truth) + 10


def test_the_noise_of_jpeg_is_not_amplified():
    file, scene = io.BytesIO(), PHOTOGRAPHS[2]
    rounded = np.rint(255 * blur(scene, DEFOCUS).clip(0, 1)).astype(np.uint8)
    Image.fromarray(rounded).save(file, "JPEG", quality=75)
    blurred, truth = np.array(Image.open(file)) / 255, scene[4:-4, 4:-4]
    assert psnr(restore_image(blurred, DEFOCUS), truth) > psnr(blurred, truth) + 1


@pytest.mark.parametrize("height", [10, 1e4])
def test_bright_stars_are_no_outliers(height):
    scene = PHOTOGRAPHS[2].copy()
    scene[[15, 30, 47], [40, 12, 33]] += height
    restored = restore_image(blur(scene, DEFOCUS), DEFOCUS)
    assert_allclose(restored.sum(), scene[4:-4, 4:-4].sum(), rtol=0.03)
    assert restored[11, 36] > 2 * height * DEFOCUS.max()
    assert psnr(restored[60:], scene[64:-4, 4:-4]) > 20


@pytest.mark.parametrize("level", [0, 3.5])
def test_blank_pictures_stay_blank(level):
    image = np.full((8, 11), level)
    assert_allclose(restore_image(image, np.ones((8, 2))), level, atol=1e-9)
    image = np.full((30, 30), level)
    image[[4, 20], [9, 13]] = 100
    assert_allclose(restore_image(image, SHAKE), level, atol=1e-3)


def test_a_start_that_does_not_settle_warns(monkeypatch):
    monkeypatch.setattr(convex_start, "SETTLED", 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        restore_image(BLURRED[:20, :20], SHAKE)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"psf": None}, "either psf or operator, got neither"),
        ({"operator": np.eye(2)}, "either psf or operator, got both"),
        ({"psf": 0 * SHAKE}, "psf is all zeros"),
        ({"psf": [[1, np.nan]]}, "psf contains NaN"),
        ({"psf": np.ones((3, 57))}, "psf, 3 x 57, is larger than the picture"),
        ({"psf": [1, 1]}, "psf must be 2-D"),
        ({"psf": [[1, -1]]}, "psf sums to zero"),
        ({"psf": [[1j]]}, "psf must hold real numbers"),
        ({"shape": (9, 9)}, "shape cannot be"),
        ({"observed": BLURRED * 1j}, "complex_valued=True"),
        ({"observed": BLURRED + np.inf}, "NaN or infinity"),
        ({"observed": np.ones((20, 20, 3))}, "give channel_axis"),
        ({"mask": np.zeros((3, 3), bool)}, "mask has the shape"),
        ({"sigma": -1}, "sigma must be"),
        ({"sigma": BLURRED}, "sigma must be"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        restore_image(**{"observed": BLURRED, "psf": SHAKE} | changes)
