import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_digits, load_sample_image
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.image import (
    extract_patches_2d,
    reconstruct_from_patches_2d,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

from sklearn_cauchy import IterativeCauchyThresholding, RobustOMP
from sklearn_cauchy._imaging import features, reconstruct
from sklearn_cauchy.coding import DCTSparseCoder, DictionaryCoder, dct_dictionary
from sklearn_cauchy.image import PatchFeatures, reconstruct_image

CHINA = load_sample_image("china.jpg")
COLOUR = CHINA[120:161, 150:203]
GREY = COLOUR[:, :, 1] / 255
DIGITS = load_digits()


def quick_coder(**options):
    return DCTSparseCoder(RobustOMP(n_nonzero_coefs=4, loss="squared_error"), **options)


def average_patch_by_patch(image, coder, side, stride):
    height, width = image.shape
    places = [
        np.s_[top : top + side, left : left + side]
        for top in {*range(0, height - side, stride), height - side}
        for left in {*range(0, width - side, stride), width - side}
    ]
    patches = [image[place].ravel() for place in places]
    coder = clone(coder)
    decoded = coder.inverse_transform(coder.fit_transform(patches))
    total, count = np.zeros((2, height, width))
    for place, patch in zip(places, decoded, strict=True):
        total[place] += patch.reshape(side, side)
        count[place] += 1
    return total / count


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(reconstruct, "LEAST_TILE_SIDE", 20)
    monkeypatch.setattr(reconstruct, "LEAST_PATCHES_A_SIDE", 1)
    monkeypatch.setattr(reconstruct, "BATCH_VALUES", 64 * 200)


@pytest.mark.parametrize(
    ("coder", "side"),
    [
        (DCTSparseCoder(share_lam=False), 8),
        (DCTSparseCoder(IterativeCauchyThresholding(lam=0.01), sparse_output=True), 8),
        (quick_coder(patch_size=5), 5),
        (DictionaryCoder(dct_dictionary(4, 25), RobustOMP(3, loss="squared_error")), 4),
    ],
)
def test_equals_scikit_learn_patch_average(coder, side, small_tiles):
    image, before = GREY[:26, :31], pickle.dumps(coder)
    patches = extract_patches_2d(image, (side, side)).reshape(-1, side**2)
    fitted = clone(coder).fit(patches)
    decoded = fitted.inverse_transform(fitted.transform(patches))
    expected = reconstruct_from_patches_2d(decoded.reshape(-1, side, side), image.shape)
    assert_allclose(reconstruct_image(image, coder), expected, atol=1e-9)
    assert pickle.dumps(coder) == before


@pytest.mark.parametrize("shape", [(41, 53), (8, 8), (8, 30), (21, 9)])
@pytest.mark.parametrize("stride", [2, 3, 7, 8])
def test_any_stride_covers_every_pixel(shape, stride, small_tiles):
    image = GREY[: shape[0], : shape[1]]
    result = reconstruct_image(image, quick_coder(), stride=stride)
    assert_allclose(result, average_patch_by_patch(image, quick_coder(), 8, stride))


def test_stride_longer_than_a_patch_is_cut():
    with pytest.warns(UserWarning, match="using 8"):
        result = reconstruct_image(GREY, quick_coder(), stride=11)
    assert_array_equal(result, reconstruct_image(GREY, quick_coder(), stride=8))


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "f2", "f4", "?"])
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_colours_and_dtypes(dtype, axis):
    colour = (COLOUR > 128 if dtype == "?" else COLOUR).astype(dtype)
    image = np.moveaxis(colour, -1, axis)
    image.flags.writeable = False
    result = reconstruct_image(image, quick_coder(), stride=5, channel_axis=axis)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    planes = colour.astype(float).transpose(2, 0, 1)
    expected = np.dstack(
        [average_patch_by_patch(p, quick_coder(), 8, 5) for p in planes]
    )
    if "f" not in dtype:
        limits = (0, 1) if dtype == "?" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        expected = expected.clip(*limits)
    tolerance = {"f4": 1e-3, "f2": 0.13}.get(dtype, 0.5 + 1e-9)
    assert_allclose(np.moveaxis(result, axis, -1), expected, atol=tolerance)


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.uint64])
def test_overshoot_does_not_wrap_round(dtype):
    image = np.zeros((16, 16), dtype)
    image[:, 7:] = np.iinfo(dtype).max
    result = reconstruct_image(image, quick_coder())
    assert np.abs(result / image.max() - image / image.max()).max() < 0.25


def test_fitted_coder_from_elsewhere_is_used_as_it_is():
    patches = extract_patches_2d(GREY, (6, 6)).reshape(-1, 36)
    pca = PCA(5, random_state=0).fit(patches[::7])
    decoded = pca.inverse_transform(pca.transform(patches)).reshape(-1, 6, 6)
    expected = reconstruct_from_patches_2d(decoded, GREY.shape)
    assert_allclose(reconstruct_image(GREY, pca), expected)


def test_n_jobs_changes_nothing_and_progress_shows(small_tiles, capsys):
    pytest.importorskip("tqdm")
    serial = reconstruct_image(GREY, quick_coder())
    assert not capsys.readouterr().err
    assert_array_equal(
        reconstruct_image(GREY, quick_coder(), n_jobs=2, verbose=1), serial
    )
    assert "9/9" in capsys.readouterr().err


@pytest.mark.parametrize(
    "work",
    [
        lambda image: reconstruct_image(image, quick_coder(), stride=2),
        lambda image: PatchFeatures(quick_coder(), stride=2).fit_transform([image]),
    ],
)
def test_patches_are_never_all_in_memory(work):
    image = np.tile(CHINA[:, :, 0], (2, 2))
    tracemalloc.start()
    work(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    all_patches = image.size // 4 * 64 * 8
    assert peak < all_patches / 2


@pytest.mark.parametrize(
    ("image", "options", "error", "cause"),
    [
        (GREY[:7], {}, ValueError, "smaller than a patch"),
        (GREY[:0], {}, ValueError, "smaller than a patch"),
        (COLOUR, {}, ValueError, "channel_axis"),
        (COLOUR[:, :, :0], {"channel_axis": 2}, ValueError, "no channels"),
        (COLOUR, {"channel_axis": 1.5}, TypeError, "channel_axis"),
        (GREY + np.inf, {}, ValueError, "infinit"),
        (np.ma.masked_less(GREY, 0.5), {}, ValueError, "masked"),
        (GREY, {"stride": 0}, ValueError, "stride"),
        (GREY, {"coder": RobustOMP()}, TypeError, "coder must be"),
        (GREY, {"coder": PCA()}, NotFittedError, "Fit this PCA"),
        (GREY, {"coder": DictionaryCoder(np.eye(10))}, ValueError, "not a square"),
        (np.broadcast_to(0.0, (10**7, 10**7)), {}, MemoryError, "iB"),
    ],
)
def test_reconstruction_refuses_bad_input(image, options, error, cause):
    with pytest.raises(error, match=cause):
        reconstruct_image(image, **options)


@pytest.mark.parametrize("chunks", [-1, (17, 23), (3, 50), ((1, 39, 1), (7, 8, 38))])
@pytest.mark.parametrize("stride", [1, 3, 8])
def test_dask_equals_numpy(chunks, stride):
    da = pytest.importorskip("dask.array")
    image = da.from_array(GREY, chunks=chunks)
    lazy = reconstruct_image(image, quick_coder(), stride=stride)
    assert (lazy.chunks, lazy.dtype) == (image.chunks, image.dtype)
    expected = reconstruct_image(GREY, quick_coder(), stride=stride)
    assert_allclose(lazy.compute(scheduler="synchronous"), expected, atol=1e-12)


def test_dask_reads_only_the_chunks_that_are_needed():
    da = pytest.importorskip("dask.array")
    image = GREY.copy()
    image[-1, -1] = np.inf
    coder = quick_coder().fit(np.zeros((1, 64)))
    lazy = reconstruct_image(da.from_array(image, chunks=16), coder)
    assert_allclose(lazy[:16].compute(), reconstruct_image(GREY, coder)[:16])
    with pytest.raises(ValueError, match="infinit"):
        lazy.compute()


@pytest.mark.filterwarnings("ignore:Rows of")
@estimator_checks.parametrize_with_checks([PatchFeatures()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:Rows of", "ignore:X .* feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
    ],
)
def test_data_frame_checks(check):
    check("PatchFeatures", PatchFeatures())


@pytest.mark.parametrize("pooling", ["mean", "max"])
@pytest.mark.parametrize("batch", [2**19, 1500])
def test_named_features_pool_scikit_learn_patches(pooling, batch, monkeypatch):
    monkeypatch.setattr(features, "BATCH_VALUES", batch)
    image = COLOUR[:17, :21]
    transformer = PatchFeatures(quick_coder(sparse_output=True), pooling=pooling)
    row = transformer.fit_transform([image, image[::-1]])[0]
    expected = {}
    for channel, i, j in np.ndindex(3, 2, 2):
        # The patches lie on a grid of 10 x 14, so each cell holds 5 x 7 of them.
        cell = image[5 * i : 5 * i + 12, 7 * j : 7 * j + 14, channel]
        codes = quick_coder().fit_transform(
            extract_patches_2d(cell, (8, 8)).reshape(35, 64)
        )
        for sign, part in [("pos", codes), ("neg", -codes)]:
            for atom, value in enumerate(getattr(part.clip(0), pooling)(axis=0)):
                expected[f"channel{channel}_row{i}_column{j}_{sign}_atom{atom}"] = value
    assert len(row) == len(expected)
    assert_allclose(
        row, [expected[name] for name in transformer.get_feature_names_out()]
    )


def test_every_form_of_input_gives_the_same_features():
    stack = np.stack([COLOUR[:16, :20], COLOUR[20:36, 30:50]])
    transformer = PatchFeatures(quick_coder(), stride=3)
    expected = transformer.fit_transform(stack)
    for X, options in [
        (list(stack), {}),
        (stack.tolist(), {}),
        (stack.transpose(0, 3, 1, 2), {"channel_axis": 0}),
        (stack.reshape(2, -1), {"image_shape": (16, 20, 3)}),
    ]:
        assert_allclose(
            clone(transformer).set_params(**options).fit_transform(X), expected
        )
    flat, square = DIGITS.data[:5], DIGITS.images[:5]
    assert_array_equal(
        transformer.fit_transform(flat), transformer.fit_transform(square)
    )


def test_images_of_different_sizes_are_independent():
    images = [GREY, GREY[:8, :8], GREY[:20], GREY[20:40], GREY[:9, :30]]
    transformer = PatchFeatures(quick_coder(patch_size=8), stride=2, n_jobs=2).fit(
        images
    )
    alone = [transformer.transform([image])[0] for image in images]
    assert_allclose(transformer.transform(images), alone)
    assert_allclose(transformer.transform(np.array(images, dtype=object)), alone)


def test_coder_that_learns_is_fitted_on_patches():
    transformer = PatchFeatures(PCA(3), patch_size=5).fit([GREY])
    reference = PCA(3).fit(extract_patches_2d(GREY, (5, 5)).reshape(-1, 25))
    assert_allclose(transformer.coder_.components_, reference.components_, atol=1e-8)


def test_defaults_classify_digits():
    model = make_pipeline(PatchFeatures(), StandardScaler(), LogisticRegression())
    model.fit(DIGITS.data[:600], DIGITS.target[:600])
    assert model.score(DIGITS.data[600:900], DIGITS.target[600:900]) > 0.9


@pytest.mark.parametrize("factor", [2.0**-300, 256])
def test_default_features_scale_with_the_images(factor):
    scaled = PatchFeatures().fit_transform([GREY * factor]) / factor
    assert_allclose(scaled, PatchFeatures().fit_transform([GREY]), atol=1e-6)


def test_default_coder_can_be_searched():
    model = make_pipeline(
        PatchFeatures(stride=2), StandardScaler(), LogisticRegression()
    )
    search = GridSearchCV(
        model, {"patchfeatures__coder__estimator__lam": [1e9, 1.0]}, cv=2
    )
    search.fit(DIGITS.images[:200], DIGITS.target[:200])
    too_sparse, sound = search.cv_results_["mean_test_score"]
    assert too_sparse < 0.5 < sound
    assert search.best_estimator_[0].coder_.estimator.lam == 1
    assert model[0].coder is None


def test_rows_that_are_not_square_are_coded_as_signals():
    transformer = PatchFeatures(FunctionTransformer(), patch_size=2, grid_size=1)
    with pytest.warns(UserWarning, match="image_shape"):
        assert_allclose(transformer.fit_transform([[1, 3, -5]]), [[2, 1.5, 0, 2.5]])


@pytest.mark.parametrize(
    ("X", "options", "error", "cause"),
    [
        ([GREY, GREY[:5]], {"patch_size": 8}, ValueError, "smaller than a patch"),
        ([GREY, COLOUR], {}, ValueError, "3 channels"),
        ([GREY, GREY * np.nan], {}, ValueError, "NaN"),
        (np.ones((0, 8, 8)), {}, ValueError, "no images"),
        (np.ones((2, 8, 8, 3, 2)), {}, ValueError, "2-D or 3-D"),
        (DIGITS.data, {"image_shape": (7, 9)}, ValueError, "does not match"),
        (DIGITS.data, {"image_shape": 8}, ValueError, "image_shape"),
        ([GREY], {"pooling": "sum"}, ValueError, "pooling"),
        ([GREY], {"coder": "dct"}, TypeError, "coder must be"),
        (
            [GREY],
            {"coder": quick_coder(patch_size=4), "patch_size": 6},
            ValueError,
            "4 x 4",
        ),
    ],
)
def test_refused_fit_leaves_the_earlier_one(X, options, error, cause):
    transformer = PatchFeatures(quick_coder())
    expected = transformer.fit_transform(DIGITS.data[:3])
    good = transformer.get_params(deep=False)
    with pytest.raises(error, match=cause):
        transformer.set_params(**options).fit(X)
    assert_array_equal(
        transformer.set_params(**good).transform(DIGITS.data[:3]), expected
    )


def test_features_that_cannot_fit_in_memory_are_refused():
    with pytest.raises(MemoryError, match="iB"):
        PatchFeatures(grid_size=10**6).fit_transform(DIGITS.images)


def test_a_frozen_coder_is_used_as_it_is():
    rng = np.random.default_rng(0)
    images = rng.uniform(size=(4, 15, 15))
    frozen = FrozenEstimator(DCTSparseCoder(RobustOMP(3)).fit(np.zeros((1, 25))))
    expected = PatchFeatures(DCTSparseCoder(RobustOMP(3), patch_size=5))
    assert_allclose(
        PatchFeatures(frozen).fit_transform(images), expected.fit_transform(images)
    )
