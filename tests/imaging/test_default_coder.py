"""What a coder learns from its signals, and the shapes of its patches."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import median_filter
from sklearn.datasets import load_sample_image, make_sparse_coded_signal
from sklearn.feature_extraction.image import (
    reconstruct_from_patches_2d,
)
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

import sklearn_cauchy as sc


@pytest.fixture(scope="module", params=["china.jpg", "flower.jpg"])
def picture(request):
    return load_sample_image(request.param)[180:240, 230:290].mean(axis=2) / 255


def psnr(clean, result):
    return -10 * np.log10(np.mean((clean - result) ** 2))


def patches_of(image):
    return sliding_window_view(image, (8, 8)).reshape(-1, 64)


def salted(image, share=0.1):
    rng = np.random.default_rng(0)
    return np.where(
        rng.random(image.shape) < share, rng.integers(2, size=image.shape), image
    )


def test_a_clean_picture_comes_back_from_sparse_codes(picture):
    coder = sc.DCTSparseCoder().fit(patches_of(picture))
    assert coder.loss_ == "squared_error"
    assert np.count_nonzero(coder.transform(patches_of(picture)), axis=1).mean() < 32
    assert psnr(picture, sc.reconstruct_image(picture)) > 33


@pytest.mark.parametrize("unit", [1, 255, 1e-30])
def test_the_threshold_follows_the_noise(picture, unit):
    noisy = np.random.default_rng(0).normal(picture, 0.08)
    coder = sc.DCTSparseCoder().fit(unit * patches_of(noisy))
    assert (coder.loss_, coder.sigma_ / unit) == (
        "squared_error",
        pytest.approx(0.08, 0.2),
    )
    given = (
        sc.IterativeCauchyThresholding((k * 0.08 / 3.7) ** 2) for k in (2.5, 3, 3.5, 4)
    )
    best = max(
        psnr(picture, sc.reconstruct_image(noisy, sc.DCTSparseCoder(e))) for e in given
    )
    assert psnr(picture, sc.reconstruct_image(unit * noisy) / unit) > best - 0.5


@pytest.mark.parametrize("share", [0.02, 0.1])
def test_impulses_get_the_robust_loss(picture, share):
    dirty = salted(picture, share)
    assert (
        sc.DictionaryCoder(sc.dct_dictionary()).fit(patches_of(dirty)).loss_ == "cauchy"
    )
    assert sc.PatchFeatures().fit([dirty]).coder_.loss_ == "cauchy"
    assert (
        psnr(picture, sc.reconstruct_image(dirty))
        > psnr(picture, median_filter(dirty, 3)) + 1
    )


def test_strokes_and_spiky_atoms_are_no_impulses():
    page = np.ones((60, 60))
    page[::7], page[:, ::9] = 0, 0
    assert sc.DCTSparseCoder().fit(patches_of(page)).loss_ == "squared_error"
    rng = np.random.default_rng(0)
    spikes = rng.random((200, 64)) < 0.1
    codes = sc.DictionaryCoder(np.eye(64)).fit_transform(rng.normal(spikes, 0.01))
    assert_allclose(codes, spikes, atol=0.06)


@pytest.mark.parametrize("smooth", [False, True])
def test_exactly_sparse_signals_keep_their_small_coefficients(smooth):
    rng = np.random.default_rng(0)
    atoms = (
        sc.dct_dictionary(8, 64, kind="dct2")
        if smooth
        else rng.normal(size=(64, 64)) / 8
    )
    is_used = rng.random((300, 64)).argsort() < (4 if smooth else 12)
    is_used &= (np.arange(64) < 20) | (not smooth)
    codes = is_used * rng.normal(size=is_used.shape)
    found = sc.DictionaryCoder(atoms).fit_transform(rng.normal(codes @ atoms, 1e-4))
    assert np.quantile(np.abs(found - codes).max(axis=1), 0.9) < 2e-3


def test_a_fitted_coder_is_used_as_it_is(picture):
    coder = sc.DCTSparseCoder().fit(
        patches_of(np.random.default_rng(0).normal(picture, 0.1))
    )
    rebuilt = coder.inverse_transform(coder.transform(patches_of(picture)))
    expected = reconstruct_from_patches_2d(rebuilt.reshape(-1, 8, 8), picture.shape)
    assert_allclose(sc.reconstruct_image(picture, coder), expected, atol=1e-9)


@pytest.mark.parametrize("wrap", [FrozenEstimator, make_pipeline, None])
def test_holes_are_filled_through_wrappers(picture, wrap):
    holed = np.where(
        np.random.default_rng(0).random(picture.shape) < 0.2, np.nan, picture
    )
    coder = wrap and wrap(sc.DCTSparseCoder().fit(patches_of(holed)))
    blurred = median_filter(picture, 3)
    assert (
        psnr(picture, sc.reconstruct_image(holed, coder)) > psnr(picture, blurred) + 3
    )


def test_a_shape_gives_products_of_cosines():
    lines = [sc.dct_dictionary((length,)) for length in (2, 4, 6)]
    assert_allclose(
        sc.dct_dictionary((2, 4, 6)), np.kron(np.kron(*lines[:2]), lines[2])
    )
    assert sc.dct_dictionary((8, 4), (9, 5)).shape == (45, 32)
    frames = np.cos(np.pi * np.outer([37, 90], np.arange(256)) / 512)
    coder = sc.DCTSparseCoder(sc.RobustOMP(2), patch_size=(256,), n_atoms=512)
    assert_allclose(
        coder.inverse_transform(coder.fit_transform(frames)), frames, atol=0.01
    )
    for size, n_atoms in ((), None), ((8, 0), None), ((8, 4), 70), ((8, 4), (9,)):
        with pytest.raises((ValueError, TypeError), match=r"patch_size|n_atoms"):
            sc.dct_dictionary(size, n_atoms)


def test_patches_may_be_oblong(picture):
    coder = sc.DCTSparseCoder(patch_size=(8, 4))
    assert psnr(picture, sc.reconstruct_image(picture, coder, stride=3)) > 30
    assert sc.PatchFeatures(coder).fit([picture]).patch_shape_ == (8, 4)
    with pytest.raises(ValueError, match="no patches of the shape"):
        sc.reconstruct_image(picture, sc.DCTSparseCoder(patch_size=(2, 2, 2)))


def test_the_learner_codes_in_the_atoms_that_it_is_given():
    S, *_ = make_sparse_coded_signal(
        1000, n_components=12, n_features=16, n_nonzero_coefs=2, random_state=0
    )
    model = sc.RobustDictionaryLearning(12, n_nonzero_coefs=2, random_state=0).fit(S)
    codes, atoms = model.transform(S), model.components_
    model.components_ = 2 * atoms[::-1]
    assert_allclose(2 * model.transform(S)[:, ::-1], codes, atol=1e-6)
    model.components_ = atoms[:8]
    pruned = model.set_params(sparse_output=True).transform(S)
    pruned.check_format()
    uses_kept = ~codes[:, 8:].any(axis=1)
    assert_array_equal(pruned.toarray()[uses_kept] != 0, codes[uses_kept, :8] != 0)


@pytest.mark.parametrize(("n_quiet", "level"), [(2000, 1e-3), (6000, 0.02)])
def test_atoms_are_learnt_among_quiet_rows(n_quiet, level):
    clean, atoms, _ = make_sparse_coded_signal(
        800, n_components=12, n_features=24, n_nonzero_coefs=2, random_state=1
    )
    rng = np.random.default_rng(1)
    X = np.r_[rng.normal(clean, 0.02), rng.normal(0, level, (n_quiet, 24))]
    model = sc.RobustDictionaryLearning(12, random_state=0).fit(X)
    assert np.mean(np.abs(atoms @ model.components_.T).max(axis=1) > 0.97) > 0.8
