import numpy as np
import pytest
from catalogue import REGRESSORS, make, name_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, sparse
from sklearn.base import clone
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.linear_model import HuberRegressor, Lasso, OrthogonalMatchingPursuit
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor

from sklearn_cauchy import (
    DCTSparseCoder,
    DictionaryCoder,
    IterativeCauchyThresholding,
    RobustOMP,
    dct_dictionary,
    reconstruct_image,
)
from sklearn_cauchy._design.dense import SeparableDesign
from sklearn_cauchy._design.sample import make_sample


@pytest.fixture(scope="module")
def patches():
    grey = load_sample_image("china.jpg").mean(axis=2) / 255
    return extract_patches_2d(grey, (8, 8), max_patches=2000, random_state=0).reshape(
        -1, 64
    )


def test_the_dictionary():
    atoms = dct_dictionary()
    assert_allclose(np.linalg.norm(atoms, axis=1), 1)
    assert_allclose(atoms[0], 1 / 8)
    assert_allclose(atoms[1:].sum(axis=1), 0, atol=1e-13)
    assert np.linalg.matrix_rank(atoms) == 64
    # Atom 6 of 12 has a period of four pixels along the rows.
    assert np.abs(fft.fft2(atoms[6].reshape(8, 8))).argmax() in (2, 6)
    with pytest.raises(ValueError, match="perfect square"):
        dct_dictionary(8, 100 + 1)


def test_dct2_atoms_are_scipys_padded_transform():
    lines = fft.dct(np.eye(8), n=12).T
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    assert_allclose(dct_dictionary(kind="dct2"), np.kron(lines, lines), atol=1e-14)
    coder = DCTSparseCoder(kind="dct2")
    assert_allclose(coder.fit(np.eye(8)).components_, lines, atol=1e-14)
    assert_array_equal(coder.fit(np.eye(64)).components_, dct_dictionary(kind="dct2"))
    with pytest.raises(ValueError, match="kind"):
        DCTSparseCoder(kind="dct3").fit(np.eye(8))


@pytest.mark.parametrize("kind", ["cosine", "dct2"])
def test_both_dictionaries_are_multiplied_by_their_factors(kind):
    sample = make_sample(
        dct_dictionary(kind=kind).T, None, None, centred=False, precision=1e-16
    )
    assert SeparableDesign(sample).is_separable


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_papers_200_steps_reach_its_psnr_on_dct2_atoms():
    """Its Table 1 has 47.3 dB for a photograph."""
    steps = IterativeCauchyThresholding(
        1e-9, 1e-9, solver="ista", prune=False, step_size=0.005, max_iter=200, tol=0
    )
    image = load_sample_image("flower.jpg")[150:214, 250:314].mean(axis=2) / 255
    error = reconstruct_image(image, DCTSparseCoder(steps, kind="dct2")) - image
    assert -10 * np.log10(np.mean(error**2)) == pytest.approx(47.3, abs=3)


@pytest.mark.parametrize(
    ("n_features", "n_atoms"), [(64, 144), (16, 36), (10, 15), (1, 1)]
)
def test_the_dictionary_follows_the_input(n_features, n_atoms):
    X = np.random.default_rng(0).standard_normal((5, n_features))
    coder = DCTSparseCoder(RobustOMP(n_features, loss="squared_error")).fit(X)
    assert coder.components_.shape == (n_atoms, n_features)
    assert_allclose(coder.inverse_transform(coder.transform(X)), X, atol=1e-7)


@pytest.mark.parametrize(
    "estimator",
    [
        *(make(cls, n_nonzero_coefs=2, loss="cauchy", lam=0.1) for cls in REGRESSORS),
        Lasso(0.01),
        HuberRegressor(),
    ],
    ids=lambda estimator: name_of(type(estimator)),
)
def test_codes_are_the_estimators_coefficients(estimator):
    rng = np.random.default_rng(0)
    dictionary = rng.standard_normal((8, 40))
    X = (np.eye(4, 8) - 2 * np.eye(4, 8, 3)) @ dictionary + 0.05 * rng.standard_normal(
        (4, 40)
    )
    single = clone(estimator).set_params(fit_intercept=False)
    expected = [single.fit(dictionary.T, signal).coef_.copy() for signal in X]
    codes = DictionaryCoder(dictionary, estimator, sparse_output=True).fit_transform(X)
    assert sparse.issparse(codes)
    assert codes.has_canonical_format
    assert_allclose(codes.toarray(), expected, atol=1e-4)
    assert not hasattr(estimator, "coef_")


def test_a_code_depends_neither_on_its_company_nor_on_the_workers(patches):
    coder = DCTSparseCoder().fit(patches)
    many = np.tile(patches, (5, 1))
    codes = coder.transform(many)
    assert_array_equal(coder.transform(patches[7:8]), codes[7:8])
    assert_array_equal(coder.set_params(n_jobs=2).transform(many), codes)


def test_cauchy_thresholding_beats_omp_at_the_same_sparsity(patches):
    def share_and_error(estimator):
        coder = DCTSparseCoder(estimator)
        codes = coder.fit_transform(patches)
        return np.mean(codes != 0), np.mean(
            (coder.inverse_transform(codes) - patches) ** 2
        )

    share, error = share_and_error(IterativeCauchyThresholding(0.002))
    curve = [
        share_and_error(RobustOMP(loss="squared_error", residual_tol=tol))
        for tol in np.geomspace(1, 0.1, 12)
    ]
    assert 0.02 < share < 0.08
    assert error < np.interp(share, *np.transpose(curve))


def test_search_over_the_default_estimator(patches):
    def score(coder, X):
        return -np.mean((coder.inverse_transform(coder.transform(X)) - X) ** 2)

    grid = {"estimator__lam": [1e-4, 0.1], "estimator__gamma": [1e-6, 1e-3]}
    coder = DCTSparseCoder()
    search = GridSearchCV(coder, grid, scoring=score, cv=2).fit(patches[:200])
    assert search.best_params_ == {"estimator__lam": 1e-4, "estimator__gamma": 1e-3}
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert coder.estimator is None
    assert coder.set_params(**coder.get_params()).estimator is None


@pytest.mark.parametrize("bad", [np.inf, -np.inf])
@pytest.mark.parametrize("estimator", [None, RobustOMP(2), KNeighborsRegressor()])
def test_a_bad_value_in_the_last_chunk_is_refused(estimator, bad):
    signals = np.zeros((20_000, 64))
    coder = DCTSparseCoder(estimator, n_jobs=2).fit(signals)
    signals[-1, -1] = bad
    with pytest.raises(ValueError, match="X contains infinity"):
        coder.transform(signals)


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        RobustOMP(2),
        RobustOMP(2, loss="trimmed"),
        OrthogonalMatchingPursuit(n_nonzero_coefs=2),
    ],
    ids=repr,
)
def test_missing_entries_are_left_out_and_filled(estimator):
    rng, codes = np.random.default_rng(0), np.zeros((6, 144))
    codes[:, 0], codes[np.arange(6), [2, 14, 26, 38, 50, 4]] = 5, 2
    whole = codes @ dct_dictionary()
    signals = np.where(rng.random(whole.shape) < 0.2, np.nan, whole)
    signals[1], signals[2], signals[3] = whole[1], np.nan, whole[3] + 0 * signals[0]
    coder = DCTSparseCoder(estimator)
    found = coder.fit_transform(signals)
    codes[2] = 0
    assert_allclose(found, codes, atol=1e-4)
    assert_allclose(coder.inverse_transform(found)[0], whole[0], atol=1e-4)


@pytest.mark.parametrize("order", [1, -1], ids=["rising", "falling"])
def test_sparse_output_when_chunks_differ_in_density(order):
    signals = np.random.default_rng(0).standard_normal((40_000, 4))
    signals[:20_000, 1:] = 0
    signals[1:12_000] = 0
    omp = RobustOMP(4, loss="squared_error")
    coder = DictionaryCoder(np.eye(4), omp, sparse_output=True)
    codes = coder.fit_transform(signals[::order])
    codes.check_format()
    assert codes.nnz == len(codes.data) == np.count_nonzero(signals)
    assert_allclose(codes.toarray(), signals[::order], atol=1e-12)
    assert coder.transform(np.zeros((3, 4))).nnz == 0


def test_bad_input(patches):
    for coder, cause in [
        (DCTSparseCoder(patch_size=7), "49 columns"),
        (DictionaryCoder(np.eye(3)), "64 features"),
        (DictionaryCoder([[np.nan] * 64]), "NaN"),
        (DCTSparseCoder("omp"), "regressor"),
        (DCTSparseCoder(KNeighborsRegressor()), "coef_"),
        (DCTSparseCoder(RobustOMP(-1)), "n_nonzero_coefs"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            coder.fit_transform(patches[:3])
    with pytest.raises(ValueError, match="144 atoms"):
        DCTSparseCoder().fit(patches).inverse_transform(patches)
    with pytest.raises(MemoryError, match="GiB"):
        dct_dictionary(10_000, 10_000**2)


def test_a_shared_lam_is_that_of_the_codes(patches):
    shared, own = (
        DCTSparseCoder(share_lam=flag).fit(patches) for flag in (True, False)
    )
    codes = [coder.transform(patches) for coder in (shared, own)]
    errors = [np.mean((each @ own.components_ - patches) ** 2) for each in codes]
    assert errors[0] < 0.8 * errors[1]
    given = DCTSparseCoder(IterativeCauchyThresholding(shared.lam_))
    assert_array_equal(given.fit_transform(patches), codes[0])
    assert_array_equal(DCTSparseCoder().fit(patches[:49]).transform(patches), codes[1])
    assert own.lam_ is given.lam_ is None
    assert DCTSparseCoder().fit(255 * patches).lam_ == pytest.approx(
        255**2 * shared.lam_
    )
    assert not DCTSparseCoder().fit_transform(0 * patches).any()
