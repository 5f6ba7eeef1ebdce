"""restore_image with an operator, and the parts of its solver."""

import numpy as np
import pandas as pd
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import COLOUR, PHOTOGRAPHS, psnr
from scipy import fft, sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sklearn_cauchy as sc
from sklearn_cauchy import restore_image
from sklearn_cauchy._imaging.restoration import (
    convex_start,
    gradients,
    instruments,
    noise,
    scanning,
)

pytestmark = pytest.mark.filterwarnings("error")

PHOTO = PHOTOGRAPHS[2][:64, :64]
BLOCKS = np.kron(np.random.default_rng(0).random((4, 3)), np.ones((6, 8)))
PATTERNS = np.random.default_rng(1).integers(2, size=(250, BLOCKS.size))
SUMS = PATTERNS @ BLOCKS.ravel() + np.random.default_rng(2).normal(0, 0.02, 250)


def fourier(shape):
    radius = np.hypot.outer(*map(fft.fftfreq, shape))
    seen = np.flatnonzero(np.random.default_rng(0).random(shape) * radius**2 < 0.03)
    spectrum = pylops.signalprocessing.FFT2D(shape, engine="scipy")
    return pylops.Restriction(radius.size, seen, dtype=complex) @ spectrum


def spiked(values, sigma, size, seed=3):
    """The clean readings, and those with a thirtieth wild, though not the first."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(len(values), 2)) @ [
        1,
        1j if values.dtype == complex else 0,
    ]
    is_wild = (rng.random(len(values)) < 1 / 30) & (np.arange(len(values)) > 0)
    return values + sigma * errors, values + np.where(is_wild, size, sigma) * errors


@pytest.mark.parametrize("size", [2, 1e200])
@pytest.mark.parametrize("is_complex", [False, True])
def test_mri_with_spikes_beats_the_inverse_transform_without(is_complex, size):
    picture = PHOTO * np.exp(1j * np.linspace(-1, 2, 64)) if is_complex else PHOTO
    A = fourier(PHOTO.shape)
    clean, dirty = spiked(A.matvec(picture.ravel()), 0.005, size)
    restored = restore_image(
        dirty, operator=A, shape=(64, 64), complex_valued=is_complex
    )
    assert restored.dtype == picture.dtype
    plain = A.rmatvec(clean).reshape(64, 64)
    assert np.linalg.norm(restored - picture) < 0.85 * np.linalg.norm(plain - picture)


def test_the_lowest_frequencies_are_no_outliers(monkeypatch):
    """A heavy variation leaves the start well short of them."""
    monkeypatch.setattr(convex_start, "WEIGHTS", (1.2,))
    picture = PHOTO + np.sin(2 * np.pi * np.arange(64) / 64)
    A = fourier(PHOTO.shape)
    _, dirty = spiked(A.matvec(picture.ravel()), 0.005, 2)
    found = psnr(restore_image(dirty, operator=A, shape=(64, 64)), picture)
    monkeypatch.setattr(noise, "LEEWAY", 0)
    assert found > psnr(restore_image(dirty, operator=A, shape=(64, 64)), picture) + 1


def test_spikes_that_no_other_reading_contradicts():
    """In super-resolution each pixel is read once."""
    pairs = sparse.kron(sparse.eye(32), [[0.5, 0.5]])
    A = sparse.kron(pairs, pairs)
    clean, dirty = spiked(A @ PHOTO.ravel(), 0.005, 1)
    enlarged = np.kron(clean.reshape(32, 32), np.ones((2, 2)))
    restored = restore_image(dirty.reshape(32, 32), operator=A, shape=(64, 64))
    assert psnr(restored, PHOTO) > psnr(enlarged, PHOTO)


@pytest.mark.parametrize(
    "form",
    [np.asarray, np.float32, np.bool_, sparse.coo_matrix, aslinearoperator, list],
)
def test_a_single_pixel_camera_in_any_container(form):
    sums = np.where(np.arange(250) % 20, SUMS, -999)
    assert (
        psnr(restore_image(sums, operator=form(PATTERNS), shape=(24, 24)), BLOCKS) > 37
    )


@pytest.mark.parametrize(("gain", "factor"), [(1e-80, 1), (1e80, 1e-90), (-3, 1e100)])
def test_the_answer_follows_the_units_of_picture_and_operator(gain, factor):
    restored = restore_image(
        gain * factor * SUMS, operator=gain * PATTERNS, shape=(24, 24)
    )
    assert psnr(restored / factor, BLOCKS) > 45


def test_a_large_offset_single_precision_and_a_given_sigma():
    lifted = SUMS + PATTERNS.sum(axis=1) * 1e6
    assert (
        psnr(restore_image(lifted, operator=PATTERNS, shape=(24, 24)) - 1e6, BLOCKS)
        > 45
    )
    told = restore_image(
        SUMS.astype("f"), operator=PATTERNS, shape=(24, 24), sigma=0.02
    )
    assert told.dtype == np.float32
    assert psnr(told, BLOCKS) > 45
    assert (
        psnr(restore_image(SUMS, operator=PATTERNS, shape=(24, 24), sigma=5), BLOCKS)
        < 35
    )


def test_masked_readings_may_hold_anything():
    mask = (np.arange(250) % 5 == 0).reshape(10, 25)
    sums = np.where(mask, np.nan, SUMS.reshape(10, 25))
    restored = restore_image(sums, operator=PATTERNS, shape=(24, 24), mask=mask)
    assert psnr(restored, BLOCKS) > 33
    own = np.ma.masked_invalid(sums)
    assert_array_equal(restore_image(own, operator=PATTERNS, shape=(24, 24)), restored)


@pytest.mark.parametrize("axis", [0, 2])
def test_a_colour_picture_from_half_of_its_values(axis):
    picture = np.moveaxis(COLOUR[:40, :48] / 255, 2, axis)
    seen = np.random.default_rng(0).random(picture.size) < 0.5
    A = sparse.eye(picture.size, format="csr")[seen]
    restored = restore_image(
        picture.ravel()[seen], operator=A, shape=picture.shape, channel_axis=axis
    )
    assert psnr(restored, picture) > 30


def test_workers_change_nothing(monkeypatch, capsys):
    A = fourier(PHOTO.shape)
    y, _ = spiked(A.matvec(PHOTO.ravel()), 0.005, 0)
    whole = restore_image(y, operator=A, shape=(64, 64), verbose=1)
    assert "Restoring: 100%" in capsys.readouterr().err
    monkeypatch.setattr(scanning, "TILE_SIDE", 32)
    one, two = (restore_image(y, operator=A, shape=(64, 64), n_jobs=n) for n in (1, 2))
    assert_array_equal(one, two)
    assert psnr(one, PHOTO) > psnr(whole, PHOTO) - 0.3


def test_no_readings_but_zeros():
    assert not restore_image(0 * SUMS, operator=PATTERNS, shape=(24, 24)).any()


def operator_of(forward, adjoint=None):
    return LinearOperator(PATTERNS.shape, forward, adjoint, dtype=float)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape": None}, "give the picture's shape"),
        ({"shape": 576}, "shape must be a tuple"),
        ({"shape": (24, 25)}, "needs 600 columns"),
        ({"shape": (4, 144)}, "smaller than a patch"),
        ({"shape": (10**6, 10**6)}, "GiB"),
        ({"observed": SUMS[1:]}, "249 values, but the operator has 250 rows"),
        ({"observed": SUMS * np.nan}, "NaN or infinity. Mark"),
        ({"observed": SUMS * 1j}, "the operator is real"),
        ({"observed": ["a"] * 250}, "must hold numbers"),
        ({"mask": np.ones(250)}, "covers every measurement"),
        ({"mask": np.ones((24, 24))}, "mask has the shape"),
        ({"sigma": [1, 2]}, "sigma must be"),
        ({"operator": 0 * PATTERNS}, "operator is zero"),
        ({"operator": np.nan * PATTERNS}, "NaN or infinity"),
        ({"operator": np.fft.fft}, "must be a linear operator"),
        ({"operator": operator_of(PATTERNS.dot)}, "both matvec and rmatvec"),
        (
            {"operator": operator_of(PATTERNS.dot, (2 * PATTERNS.T).dot)},
            "rmatvec is not",
        ),
        (
            {"operator": operator_of(PATTERNS.dot, PATTERNS.T[::-1].dot)},
            "rmatvec is not",
        ),
        (
            {"operator": operator_of(lambda x: abs(PATTERNS @ x), PATTERNS.T.dot)},
            "not linear",
        ),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"observed": SUMS, "operator": PATTERNS, "shape": (24, 24)}
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        restore_image(**arguments | changes)


def matrix_of(function, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.transpose([function(unit).ravel() for unit in units])


def test_a_blurs_least_squares_are_those_of_its_matrix():
    rng = np.random.default_rng(0)
    blur = instruments.Blur(rng.random((3, 2)), (6, 8))
    shape = (1, *blur.sides)
    A, D = matrix_of(blur.forward, shape), matrix_of(gradients.gradient, shape)
    assert_allclose(matrix_of(blur.adjoint, shape), A.T, atol=1e-6)
    assert_allclose(matrix_of(gradients.gradient_adjoint, (2, *shape)), D.T)
    wanted, pull = rng.normal(size=(1, len(A))), rng.normal(size=shape)
    picture, readings = blur.solve(wanted, pull, 0.3, 0.1, (pull, wanted))
    normal = A.T @ A + 0.3 * D.T @ D + 0.1 * np.eye(len(A))
    expected = np.linalg.solve(normal, A.T @ wanted[0] + pull.ravel())
    assert_allclose(picture.ravel(), expected, atol=1e-5)
    assert_allclose(readings[0], A @ expected, atol=1e-5)


def test_the_start_reaches_the_optimum_of_a_linear_program(monkeypatch):
    """Along a single row, the variation is a sum of absolute values."""
    monkeypatch.setattr(convex_start, "N_STEPS", 1500)
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(30, 40))
    scanner = instruments.Scanner(aslinearoperator(matrix), (1, 40), None, False)
    A = matrix / scanner.gain
    assert_allclose(np.linalg.norm(A) ** 2 / 40, 1, rtol=0.15)
    y = A @ np.repeat(rng.random(4), 10) + 0.02 * rng.standard_cauchy(30)
    terms, targets = (
        np.vstack([A, 0.6 * np.diff(np.eye(40), axis=0)]),
        np.r_[y, np.zeros(39)],
    )
    dual = linprog(-targets, A_eq=terms.T, b_eq=np.zeros(40), bounds=(-1, 1))
    used, zeros = np.ones((1, 30), bool), np.zeros(scanner.shape)
    fit = convex_start._fit(scanner, y[None], used, None, zeros, 0.6)
    assert_allclose(
        abs(terms @ fit.picture.ravel() - targets).sum(), -dual.fun, rtol=0.01
    )


def test_the_loss_suits_the_tails():
    rng = np.random.default_rng(0)
    normal = noise.most_efficient(rng.normal(size=50_000))
    assert normal.loss == "biweight"
    assert_allclose(normal.spread, 1, atol=0.02)
    # The Cramer-Rao bound of Cauchy noise is sqrt(2) times its median size.
    cauchy = noise.most_efficient(0.6745 * rng.standard_cauchy(50_000))
    assert cauchy.loss == "cauchy"
    assert 0.98 < cauchy.spread / (0.6745 * 2**0.5) < 1.05


def test_shapes_must_agree_with_those_of_a_pylops_operator():
    picture = np.kron(np.random.default_rng(0).random((5, 4)), np.ones((4, 4)))
    blur = pylops.signalprocessing.Convolve2D((20, 16), np.ones((3, 3)) / 9, (1, 1))
    with pytest.raises(ValueError, match=r"dims are \(20, 16\)"):
        sc.restore_image(blur @ picture, operator=blur, shape=(16, 20))
    with pytest.raises(ValueError, match=r"dimsd are \(20, 16\)"):
        sc.restore_image((blur @ picture).T, operator=blur, shape=(20, 16))
    flat = pd.Series((blur @ picture).ravel(), dtype="Float64")
    assert_allclose(
        *(
            sc.restore_image(y, operator=blur, shape=(20, 16))
            for y in (flat, blur @ picture)
        )
    )
