import numpy as np
import pytest
from pictures import corrupt, psnr
from PIL import Image, ImageDraw

from sklearn_cauchy.image import denoise_image


def drawing(seed, fineness=1):
    """Strokes a pixel wide and a word, black on white, smoothed if fineness > 1."""
    rng = np.random.default_rng(seed)
    sheet = Image.new("L", (128 * fineness,) * 2, 255)
    pen = ImageDraw.Draw(sheet)
    for ends in 128 * fineness * rng.random((5, 4)):
        pen.line(ends.tolist(), 0, fineness)
    pen.ellipse([fineness * at for at in (20, 30, 90, 70)], outline=0, width=fineness)
    sheet = sheet.reduce(fineness)
    ImageDraw.Draw(sheet).text((10, 100), "Cauchy, 1853", 0)
    return np.asarray(sheet) / 255


DRAWINGS = [drawing(0), drawing(1).round(), drawing(2, 4), 1 - drawing(3)]


@pytest.mark.parametrize("image", [*DRAWINGS, 0.6 + 0.1 * drawing(4)])
def test_a_clean_drawing_keeps_its_ink_and_its_paper(image):
    changed = np.abs(denoise_image(image) - image) > 0.1 * np.ptp(image)
    ink = np.abs(image - np.median(image)) > 0.5 * np.ptp(image)
    assert changed[ink].mean() < 0.03
    assert changed[~ink].mean() < 0.002


def test_a_drawing_in_colour_keeps_its_ink():
    ink = drawing(5).round() == 0
    image = np.where(ink[..., None], [30, 60, 200], [250, 240, 220]).astype(np.uint8)
    result = denoise_image(image, channel_axis=2)
    assert np.mean(np.all(result == image, axis=2)[ink]) > 0.97


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
@pytest.mark.parametrize("two_valued", [True, False])
@pytest.mark.parametrize("image", DRAWINGS)
def test_a_drawing_with_impulses_comes_out_better(image, two_valued, share):
    rng = np.random.default_rng(0)
    impulses = rng.random(image.shape)
    impulses = impulses.round() if two_valued else impulses
    noisy = np.where(rng.random(image.shape) < share, impulses, image)
    assert psnr(denoise_image(noisy), image) > psnr(noisy, image) + 3


@pytest.mark.parametrize("image", DRAWINGS)
def test_a_scan_with_clipped_noise_comes_out_better(image):
    noisy = corrupt(image, "gaussian").clip(0, 1)
    assert psnr(denoise_image(noisy), image) > psnr(noisy, image) + 3


@pytest.mark.parametrize(("sky_noise", "salt"), [(0, 0), (0.01, 0), (0.01, 0.02)])
@pytest.mark.parametrize("width", [0.8, 1.5])
def test_stars_keep_their_flux(width, sky_noise, salt):
    rng = np.random.default_rng(0)
    # A star in each of 5 x 5 cells of 20 x 20 pixels
    down, right = rng.uniform(9, 11, (2, 5, 1, 5, 1))
    squares = (np.arange(20)[:, None, None] - down) ** 2 + (np.arange(20) - right) ** 2
    stars = rng.uniform(0.1, 0.9, down.shape) * np.exp(-squares / (2 * width**2))
    noisy = rng.normal(0.05 + stars.reshape(100, 100), sky_noise)
    noisy[rng.random(noisy.shape) < salt] = 1
    found = denoise_image(noisy).reshape(stars.shape) - 0.05
    ours, true = (np.sum(a * (squares < 16), axis=(1, 3)) for a in (found, stars))
    assert ours.sum() == pytest.approx(true.sum(), rel=0.03)
    assert np.min(ours / true) > 0.7


def test_ruled_lines_do_not_hide_the_noise():
    ruled = np.ones((96, 96))
    ruled[:, ::13] = 0
    noisy = corrupt(ruled, "gaussian").clip(0, 1)
    assert denoise_image(noisy, return_noise=True)[1] == pytest.approx(0.08, rel=0.25)
