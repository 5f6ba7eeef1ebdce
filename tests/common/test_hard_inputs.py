"""Inputs that have broken other libraries. A new regressor joins these by itself."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from catalogue import (
    COEF,
    REGRESSORS,
    ROBUST_LOSSES,
    make,
    make_robust,
    name_of,
    own_loss,
    table,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler

pytestmark = [
    pytest.mark.parametrize("cls", REGRESSORS, ids=name_of),
    pytest.mark.filterwarnings("error"),
]
LINE = np.arange(20.0)[:, None]


def each_loss(cls, **wishes):
    losses = ["auto", *ROBUST_LOSSES[: 1 if own_loss(cls) else None]]
    return [make(cls, loss=loss, **wishes) for loss in losses]


@pytest.mark.parametrize("wild", [100.0, 1e300])
@pytest.mark.parametrize("row", [7, 19])
def test_exact_line_with_one_wild_target(cls, wild, row):
    y = 2 * LINE[:, 0] + 1
    y[row] = wild
    for model in each_loss(cls):
        model.fit(LINE, y)
        assert_allclose([model.coef_[0], model.intercept_], [2, 1], atol=1e-6)
        assert_array_equal(np.flatnonzero(model.outliers_), [row])
        assert model.weights_[row] < 1e-3


def test_exact_fit(cls):
    X, y = table(noise=0, n_outliers=0)
    for model in [*each_loss(cls, n_nonzero_coefs=5), make(cls, n_nonzero_coefs=3)]:
        model.fit(X, y)
        assert_allclose(model.coef_, COEF, atol=1e-6)
        assert not np.any(getattr(model, "outliers_", False))


@pytest.mark.parametrize("level", [0.0, 0.1, -3e12])
def test_constant_target(cls, level):
    X, _ = table()
    for model in [make(cls), make_robust(cls)]:
        model.fit(X, np.full(len(X), level))
        assert not model.coef_.any()
        assert_allclose(model.intercept_, level, rtol=1e-14)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_all_zeros(cls, fit_intercept):
    model = make(cls, fit_intercept=fit_intercept)
    model.fit(np.zeros((20, 3)), np.zeros(20))
    assert not model.coef_.any()
    assert model.intercept_ == 0


def test_units_of_the_columns(cls):
    X, y = table()
    X[:, 0] = np.round(X[:, 0] * 2**14) / 2**14  # so that its time stamps are exact
    units = 10.0 ** np.array([0, -9, 9, 150, -150, 3, -3, -6, 6, 1, 2, -1])
    units[0] = 2**14
    odd = X * units
    odd[:, 0] += 1e12
    expected = make_robust(cls).fit(X, y).predict(X)
    assert_allclose(make_robust(cls).fit(odd, y).predict(odd), expected, atol=1e-4)


def test_degenerate_columns(cls):
    X, y = table(n_samples=80)
    dummy = np.arange(80) % 8 == 5
    y += 4 * dummy
    extras = [np.zeros(80), np.full(80, 0.1), X[:, 0], X[:, 3] + 7, dummy, 1 - dummy]
    wide = np.column_stack([X, *extras])
    model = make_robust(cls, n_nonzero_coefs=8).fit(wide, y)
    assert np.abs(model.coef_).max() < 5
    assert not model.coef_[12:14].any()
    assert np.abs(model.predict(wide) - y)[3:].max() < 0.6


@pytest.mark.parametrize("factor", [1e-100, 1e100])
def test_scale_of_the_target(cls, factor):
    X, y = table()
    for model in [make(cls), make_robust(cls)]:
        expected = clone(model).fit(X, y)
        model.fit(X, factor * y)
        assert_allclose(model.coef_ / factor, expected.coef_, atol=1e-5)
        assert_allclose(model.intercept_ / factor, expected.intercept_, atol=1e-5)


@pytest.mark.parametrize("wild", [1e300, -1.7e308])
def test_an_absurd_outlier(cls, wild):
    X, y = table(n_outliers=0)
    y[4] = wild
    for model in each_loss(cls, n_nonzero_coefs=3):
        model.fit(X, y)
        assert_allclose(model.coef_, COEF, atol=0.15)
        assert model.outliers_[4]


def test_too_many_coefficients_are_clipped(cls):
    name = {"n_nonzero_coefs", "max_nonzero_coefs"} & set(cls().get_params())
    if not name:
        pytest.skip("takes no sparsity level")
    X, y = table()
    with pytest.warns(UserWarning, match="using 12"):
        model = cls(**{name.pop(): 50}).fit(X, y)
    assert_allclose(model.coef_, COEF, atol=0.15)


def test_a_cluster_of_outliers(cls):
    warnings.filterwarnings("ignore", ".* were left out as outliers")
    X, y = table(n_samples=100, n_outliers=0)
    y[::4] = 60 + 0.01 * X[::4, 1]
    for loss in ["cauchy", "biweight"]:
        model = make_robust(cls, loss=loss).fit(X, y)
        assert_allclose(model.coef_, COEF, atol=0.15)
        assert model.outliers_[::4].all()


def test_weights_are_repetitions(cls):
    X, y = table()
    counts = np.random.default_rng(1).integers(0, 4, len(y))
    source = np.repeat(np.arange(len(y)), counts)
    folds = list(KFold(4).split(X))
    repeated_folds = [[np.flatnonzero(np.isin(source, s)) for s in f] for f in folds]
    weighted = make_robust(cls, cv=folds).fit(X, y, sample_weight=counts)
    repeated = make_robust(cls, cv=repeated_folds).fit(X[source], y[source])
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-8)
    assert_allclose(weighted.scale_, repeated.scale_, rtol=1e-7)
    assert_allclose(weighted.weights_[source], repeated.weights_, atol=1e-7)
    assert not weighted.weights_[counts == 0].any()


@pytest.mark.parametrize("size", [1e-30, 1 / 60, 1e30])
def test_the_size_of_equal_weights_is_immaterial(cls, size):
    X, y = table()
    weighted = make_robust(cls).fit(X, y, sample_weight=np.full(len(y), size))
    assert_allclose(weighted.coef_, make_robust(cls).fit(X, y).coef_, atol=1e-5)


def test_memory_layouts(cls, tmp_path):
    X, y = table()
    expected = make_robust(cls).fit(X, y).coef_
    np.save(tmp_path / "X.npy", X)
    misaligned = np.zeros(X.nbytes + 1, np.uint8)[1:].view(float).reshape(X.shape)
    misaligned[:] = X
    X.flags.writeable = y.flags.writeable = False
    for same_X, same_y in [
        (np.load(tmp_path / "X.npy", mmap_mode="r"), y),
        (np.asfortranarray(X), np.repeat(y, 2)[::2]),
        (np.repeat(X, 2, axis=1)[:, ::2], y),
        (X[::-1, ::-1].copy()[::-1, ::-1], y[::-1].copy()[::-1]),
        (X.astype(">f8"), y.astype(">f8")),
        (X.tolist(), y.tolist()),
        (misaligned, y),
    ]:
        assert_allclose(make_robust(cls).fit(same_X, same_y).coef_, expected, atol=1e-7)
        assert_array_equal(same_X, X)
        assert_array_equal(same_y, y)


@pytest.mark.parametrize("dtype", [np.int8, np.uint64, bool, np.float16])
def test_other_dtypes(cls, dtype):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (60, len(COEF))).astype(float)
    y = np.round(10 * X @ COEF + rng.standard_normal(60))
    expected = make_robust(cls).fit(X, y).coef_
    assert_array_equal(
        make_robust(cls).fit(X.astype(dtype), y.astype(int)).coef_, expected
    )


@pytest.mark.parametrize("dtype", ["<f4", ">f4"])
def test_float32_stays_float32(cls, dtype):
    X, y = table()
    model = make_robust(cls).fit(X.astype(dtype), y.astype(dtype))
    assert model.coef_.dtype == model.predict(X.astype(dtype)).dtype == np.float32
    assert_allclose(model.coef_, make_robust(cls).fit(X, y).coef_, atol=2e-3)


@cache
def predictions_from_arrays(cls):
    X, y = table()
    return make_robust(cls).fit(X, y).predict(X)


@pytest.mark.parametrize("kind", ["pandas", "nullable", "polars"])
def test_data_frames(cls, kind):
    X, y = table()
    names = [f"x{j}" for j in range(X.shape[1])]
    if kind == "polars":
        pl = pytest.importorskip("polars")  # It has no wheel for free-threaded Python.
        frame, target = pl.DataFrame(X, schema=names, orient="row"), pl.Series(y)
    else:
        dtype = "Float64" if kind == "nullable" else float
        frame = pd.DataFrame(X, columns=names, dtype=dtype)
        target = pd.Series(y, dtype=dtype)
    model = make_robust(cls).fit(frame, target)
    # An old scikit-learn cannot read the names of a Polars 2 frame.
    if kind != "polars" or hasattr(StandardScaler().fit(frame), "feature_names_in_"):
        assert list(model.feature_names_in_) == names
    assert_allclose(model.predict(frame), predictions_from_arrays(cls), atol=1e-7)


def spoil(array, value):
    spoilt = array.astype(type(value) if not isinstance(value, str) else object)
    spoilt.flat[1] = value
    return spoilt


def test_bad_data_is_named_and_the_earlier_fit_survives(cls):
    X, y = table()
    model = make_robust(cls).fit(X, y)
    expected = model.predict(X)
    narrow = X[:, :5]
    for arguments, cause in [
        ((spoil(narrow, np.nan), y), "X contains NaN"),
        ((spoil(narrow, np.inf), y), "X contains infinity"),
        ((narrow, spoil(y, np.nan)), "y contains NaN"),
        ((narrow, spoil(y, -np.inf)), "y contains infinity"),
        ((spoil(narrow, "word"), y), "word"),
        ((narrow, spoil(y, "word")), "word"),
        ((spoil(narrow, 1j), y), "Complex"),
        ((narrow, spoil(y, 1j)), "Complex"),
        ((narrow[:0], y[:0]), "0 sample"),
        ((narrow[:, :0], y), "0 feature"),
        ((narrow[:, 0], y), "2D array"),
        ((narrow, y[1:]), "inconsistent numbers of samples"),
        ((narrow, None), "y is None"),
        ((np.ma.masked_greater(narrow, 1), y), "masked"),
        ((narrow, y, -np.ones(60)), "sample_weight must not be negative"),
        ((narrow, y, np.zeros(60)), "non-zero weight"),
        ((narrow, y, np.ones(5)), "sample_weight has the shape"),
        ((pd.DataFrame(narrow, columns=["a", 1, 2, 3, 4]), y), "names"),
    ]:
        with (
            pytest.raises((ValueError, TypeError), match=cause),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            model.fit(*arguments)
        assert_array_equal(model.predict(X), expected)


def test_every_parameter_is_checked(cls):
    X, y = table()
    for name in cls().get_params():
        for value in ["nonsense", -1.5, np.nan]:
            with pytest.raises((ValueError, TypeError), match=name):
                cls(**{name: value}).fit(X, y)


def test_non_convergence_warns(cls):
    X, y = table()
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        model = make_robust(cls, max_iter=1, tol=0).fit(X, y)
    assert model.converged_ is False


def test_many_targets_equal_single_fits(cls):
    X, y = table()
    Y = np.column_stack([y, 1e5 * y[::-1], np.zeros(60), X[:, 2]])
    for model in [make(cls, n_nonzero_coefs=3), make_robust(cls)]:
        batch = clone(model).fit(X, Y)
        assert batch.predict(X).shape == Y.shape
        for target, column in enumerate(Y.T):
            single = model.fit(X, column)
            size = np.abs(column).max()
            assert_allclose(batch.coef_[target], single.coef_, atol=1e-5 * size)
            assert_allclose(
                batch.intercept_[target], single.intercept_, atol=1e-5 * size
            )


def test_clones_pickles_and_threads_agree(cls):
    X, y = table()
    model = make_robust(cls)
    parameters = model.get_params()
    expected = model.fit(X, y).predict(X)
    assert model.get_params() == parameters
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), expected)
    with ThreadPoolExecutor(3) as pool:
        copies = [cls().set_params(**parameters), clone(model), clone(model)]
        for fitted in pool.map(lambda copy: copy.fit(X, y), copies):
            assert_array_equal(fitted.predict(X), expected)


def test_warm_start_keeps_the_answer(cls):
    if "warm_start" not in cls().get_params():
        pytest.skip("has no start")
    X, y = table()
    model = make_robust(cls, warm_start=True)
    expected = model.fit(X, y).coef_
    assert_allclose(model.fit(X, y).coef_, expected, atol=1e-3)
    assert_allclose(model.fit(X, 1e-50 * y).coef_, 1e-50 * expected, atol=1e-53)
    with pytest.raises(ValueError, match="warm_start"):
        model.fit(X[:, 1:], y)
