"""The sandwich is held against statsmodels, refits without each cluster, and its coverage."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sklearn_cauchy as sc


def unequal(rng, n=200):
    X = rng.normal(size=(n, 2)) + np.array([0, 50])
    return X, X[:, 0] + np.abs(X[:, 0]) * rng.normal(size=n)


def sandwich(model, **options):
    return model.summary(cov_type="sandwich", **options)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("has_precisions", [True, False])
def test_least_squares_gives_hc3(intercept, has_precisions):
    rng = np.random.default_rng(0)
    X, y = unequal(rng, 40)
    weights = rng.uniform(0.1, 5, 40) if has_precisions else np.ones(40)
    model = sc.MRegressor(
        loss="squared_error", fit_intercept=intercept, weight_type="precision"
    )
    table = sandwich(model.fit(X, y, weights))
    columns = sm.add_constant(X) if intercept else X
    peer = sm.WLS(y, columns, weights).fit(cov_type="HC3", use_t=True)
    assert_allclose(table["std_error"], peer.bse, rtol=1e-6)
    widths = (table["upper"] - table["lower"]) / np.diff(peer.conf_int()).ravel()
    assert ((widths > 0.999) & (widths < 1.5)).all()


def test_clusters_give_the_spread_of_the_fits_without_each():
    X, y = unequal(np.random.default_rng(1), 60)
    groups = np.array(list("abcdef"))[np.arange(60) % 6]
    model = sc.MRegressor(loss="squared_error")
    fits = [model.fit(X[groups != g], y[groups != g]).coef_ for g in "abcdef"]
    moves = np.linalg.norm(fits - model.fit(X, y).coef_, axis=0)
    assert_allclose(sandwich(model, groups=groups)["std_error"][1:], moves, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n", [20, 200])
def test_intervals_cover_on_few_rows_and_under_unequal_spread(n):
    rng, covers = np.random.default_rng(2), []
    for _ in range(300):
        X, y = unequal(rng, n)
        y = X[:, 0] + rng.normal(size=n) if n == 20 else y
        row = sandwich(sc.MRegressor().fit(X, y))[1]
        covers.append(row["lower"] < 1 < row["upper"])
    assert 0.92 < np.mean(covers) < 0.98


def test_the_constant_kind_warns_of_unequal_spread_and_not_of_outliers():
    rng = np.random.default_rng(3)
    for _ in range(10):
        X, y = unequal(rng)
        with pytest.warns(UserWarning, match='cov_type="sandwich"'):
            sc.MRegressor().fit(X, y).summary(cov_type="constant")
        model = sc.MRegressor().fit(X, X[:, 0] + rng.standard_cauchy(200))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            model.summary(cov_type="constant")


def test_later_changes_to_the_input_or_the_parameters_change_nothing():
    X, y = unequal(np.random.default_rng(4))
    model = sc.MRegressor().fit(X, y)
    before = sandwich(model)["std_error"]
    X[:], y[:] = 0, 0
    assert_allclose(sandwich(model.set_params(loss="biweight"))["std_error"], before)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_the_rows_do_not_determine_is_nan():
    X, y = unequal(np.random.default_rng(5))
    X = np.c_[X, np.ones(200), np.arange(200) == 7]
    errors = sandwich(sc.MRegressor(loss="squared_error").fit(X, y))["std_error"]
    assert np.isnan(errors).tolist() == [False, False, False, True, True]


def test_refusals_name_their_cause():
    X, y = unequal(np.random.default_rng(6))
    model = sc.MRegressor().fit(X, y)
    for groups, message in [
        (np.arange(5), "each of the 200"),
        (np.zeros(200), "two different"),
        (np.r_[np.nan, :199], "missing label"),
    ]:
        with pytest.raises(ValueError, match=message):
            sandwich(model, groups=groups)
    with pytest.raises(ValueError, match="needs cov_type"):
        model.summary(cov_type="constant", groups=np.arange(200))
    with pytest.raises(ValueError, match="cov_type"):
        model.summary(cov_type="HC0")


def test_a_table_of_counts_has_the_errors_of_its_rows():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(5000, 3)).astype(float)
    y = np.round(rng.normal(X @ [1, 0.3, 0], 1 + X[:, 0]))
    cells, counts = np.unique(np.c_[X, y], axis=0, return_counts=True)
    model = sc.MRegressor(loss="squared_error").fit(cells[:, :3], cells[:, 3], counts)
    A = np.c_[np.ones(len(X)), X]
    solver = np.linalg.pinv(A)
    moves = solver * (y - A @ solver @ y) / (1 - np.einsum("ij,ji->i", A, solver))
    assert_allclose(model.summary()["std_error"], np.hypot.reduce(moves, axis=1))


def test_a_batch_has_the_errors_of_its_targets():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2))
    Y = X[:, :1] * rng.normal(1, 1, (60, 12))
    alone = sc.MRegressor().fit(X, Y[:, -1]).coef_std_error_
    assert_allclose(sc.MRegressor().fit(X, Y).coef_std_error_[-1], alone, rtol=1e-4)
