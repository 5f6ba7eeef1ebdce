"""Intervals are held against new rows from the model that made the data."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from catalogue import REGRESSORS, name_of, table
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_cauchy as sc

FOR_TABLES = [
    sc.RobustElasticNet,
    sc.RobustElasticNetCV,
    sc.RobustBestSubset,
    sc.RobustBestSubsetCV,
    sc.RobustRidge,
    sc.MRegressor,
]
each = pytest.mark.parametrize("cls", FOR_TABLES, ids=name_of)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def draw(rng, n, p=5, noise=lambda rng, mean: rng.normal(size=len(mean))):
    X = rng.normal(size=(n + 2000, p))
    mean = 10 + X[:, :3] @ [2, -1, 1]
    y = mean + noise(rng, mean)
    return X[:n], y[:n], X[n:], y[n:]


def bounds_of(model, X, alpha=0.1):
    return model.predict(X, return_interval=True, alpha=alpha)[1]


def within(bounds, y):
    return (bounds[:, 0] <= y) & (y <= bounds[:, 1])


@each
def test_gross_rows_change_neither_coverage_nor_width(cls):
    rng = np.random.default_rng(0)
    X, y, X_new, y_new = draw(rng, 600)
    clean = bounds_of(cls().fit(X, y), X_new)
    y[:60] += rng.choice([-1, 1], 60) * rng.uniform(20, 60, 60)
    damaged = bounds_of(cls().fit(X, y), X_new)
    for bounds in clean, damaged:
        assert 0.86 < within(bounds, y_new).mean() < 0.94
        assert np.diff(bounds).mean() == pytest.approx(2 * 1.645, rel=0.12)


@each
def test_a_fit_that_absorbs_much_of_the_noise_still_covers(cls):
    """Its residuals would give intervals that cover about three rows in four."""
    rng, shares = np.random.default_rng(1), []
    for _ in range(12):
        X, y, X_new, y_new = draw(rng, 70, 25 if cls is sc.MRegressor else 150)
        shares.append(within(bounds_of(cls().fit(X, y), X_new), y_new).mean())
    assert 0.85 < np.mean(shares) < 0.96


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_a_given_penalty_counts_its_degrees_of_freedom(l1_ratio):
    rng, shares = np.random.default_rng(2), []
    for _ in range(12):
        X, y, X_new, y_new = draw(rng, 80, 120)
        model = sc.RobustElasticNet(10, l1_ratio=l1_ratio).fit(X, y)
        shares.append(within(bounds_of(model, X_new), y_new).mean())
    assert 0.85 < np.mean(shares) < 0.96


@each
def test_width_follows_the_prediction_and_the_skew(cls):
    def noise(rng, mean):
        return 0.1 * mean * (rng.gamma(4, 0.5, len(mean)) - 2)

    X, y, X_new, y_new = draw(np.random.default_rng(3), 2000, noise=noise)
    predicted, bounds = cls().fit(X, y).predict(X_new, True, 0.1)
    for part in predicted < 8, predicted > 12:
        assert 0.85 < within(bounds, y_new)[part].mean() < 0.95
    assert np.mean(bounds[:, 1] - predicted) > 1.2 * np.mean(predicted - bounds[:, 0])


def test_a_pipeline_passes_the_arguments_on():
    X, y = table()
    pipeline = make_pipeline(StandardScaler(), sc.RobustElasticNetCV()).fit(X, y)
    predicted, bounds = pipeline.predict(X, return_interval=True, alpha=0.2)
    assert_allclose(predicted, pipeline.predict(X))
    assert (np.diff(bounds) < np.diff(bounds_of(pipeline, X, 0.05))).all()


@each
def test_each_target_has_the_intervals_that_it_has_alone(cls):
    X, y = table()
    Y = np.c_[y, 7 - 100 * y]
    bounds = bounds_of(cls().fit(X, Y), X)
    assert bounds.shape == (60, 2, 2)
    assert_allclose(bounds[:, 0], bounds_of(cls().fit(X, y), X), rtol=1e-4)
    assert_allclose(7 - 100 * bounds[:, 0, ::-1], bounds[:, 1], rtol=1e-3, atol=0.5)


@pytest.mark.parametrize("cls", [sc.RobustElasticNetCV, sc.RobustBestSubset])
def test_sparse_single_and_grouped_fits_agree_with_plain_ones(cls):
    X, y = table(200)
    plain = bounds_of(cls().fit(X, y), X)
    assert_allclose(
        bounds_of(cls().fit(csr_array(X), y), csr_array(X)), plain, atol=0.02
    )
    single = bounds_of(cls().fit(np.float32(X), y), np.float32(X))
    assert_allclose(single, plain, atol=0.02)
    grouped = bounds_of(cls(feature_groups=np.arange(12) // 2).fit(X, y), X)
    assert_allclose(grouped, plain, atol=0.1)


def test_a_batch_keeps_no_value_for_each_row():
    def stored_size(n):
        X, Y = np.random.default_rng(0).normal(size=(2, n, 20))
        return len(pickle.dumps(sc.MRegressor(loss="squared_error").fit(X[:, :2], Y)))

    assert stored_size(2000) < stored_size(100) + 1900


def test_refusals_name_their_cause():
    X, y = table(15, n_outliers=0)
    model = sc.MRegressor().fit(X[:, :2], y)
    with pytest.raises(ValueError, match=r"Too few samples.*need 19"):
        bounds_of(model, X[:, :2], 0.05)
    assert np.isfinite(bounds_of(model, X[:, :2], 0.2)).all()
    for alpha in 0, 1.5, "a":
        with pytest.raises((ValueError, TypeError), match="alpha"):
            bounds_of(model, X[:, :2], alpha)
    with pytest.raises(ValueError, match="complex"):
        bounds_of(sc.RobustRidge(complex_valued=True).fit(X, 1j * y), X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_model_of_an_earlier_release_asks_for_a_refit():
    path = Path(__file__).parents[1] / "stored" / "0.2.0.pickle"
    models = {type(row[0]): row[:2] for row in pickle.loads(path.read_bytes())}
    for cls in FOR_TABLES:
        with pytest.raises(ValueError, match=r"version 0\.2\.0.*Fit it again"):
            bounds_of(*models[cls])
    with pytest.raises(ValueError, match="Fit it again"):
        models[sc.MRegressor][0].summary(cov_type="sandwich")


@pytest.mark.parametrize(
    "cls",
    [sc.RobustElasticNetCV, sc.RobustBestSubsetCV, sc.IterativeCauchyThresholdingCV],
    ids=name_of,
)
def test_one_se_is_sparser_at_a_small_cost(cls):
    rng, sizes, errors = np.random.default_rng(4), [], []
    for _ in range(4):
        X = rng.normal(size=(2150, 40))
        y = X @ (2 / np.arange(1, 41)) + rng.normal(size=len(X))
        fits = [cls(cv_rule=rule).fit(X[:150], y[:150]) for rule in ("best", "one_se")]
        assert_allclose(fits[0].cv_errors_, fits[1].cv_errors_)
        sizes.append([fit.support_.sum() for fit in fits])
        errors.append([np.std((y - fit.predict(X))[150:]) for fit in fits])
    assert np.diff(sizes).max() <= 0 > np.diff(sizes).sum()
    assert np.divide(*np.mean(errors, axis=0)) > 0.85
    with pytest.raises(ValueError, match="cv_rule"):
        cls(cv_rule="min").fit(X, y)


def share_within(model, X, y, n_fit, judged=True):
    low, high = bounds_of(model.fit(X[:n_fit], y[:n_fit]), X[n_fit:], 0.05).T
    return np.mean((low <= y[n_fit:]) & (y[n_fit:] <= high), where=judged)


def draws(count):
    return map(np.random.default_rng, range(count))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        sc.RobustRidge(10),
        sc.RobustBestSubset(20, beam_width=2),
        sc.RobustOMP(20),
        sc.RobustCoSaMP(12, loss="squared_error"),
        sc.IterativeHardThresholding(2),
        sc.IterativeCauchyThresholding(1, 1),
    ],
    ids=repr,
)
def test_a_flexible_fit_to_a_wide_table_covers(model):
    shares = []
    for rng in draws(6):
        X = rng.normal(size=(580, 300))
        shares.append(
            share_within(model, X, rng.normal(X @ rng.normal(0, 1 / 6, 300)), 80)
        )
    assert np.mean(shares) > 0.9


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
def test_the_spread_follows_a_column_that_the_prediction_does_not(cls):
    shares = []
    for rng in draws(4):
        X = np.c_[rng.normal(size=(2400, 4)), rng.random(2400) < 0.2]
        y = rng.normal(X[:, :4].sum(axis=1), 1 + 3 * X[:, 4])
        shares.append([share_within(cls(), X, y, 400, X[400:, 4] == v) for v in (0, 1)])
    assert_allclose(np.mean(shares, axis=0), 0.95, atol=0.04)


def test_widths_under_extrapolation_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5)) + 3 * rng.normal(size=(300, 1))
    new = np.array([[0.0], [10], [100]]) * [1, -1, 0, 0, 0]
    model = sc.MRegressor(loss="squared_error").fit(X, rng.normal(X[:, 0]))
    A, B = (np.c_[np.ones(len(rows)), rows] for rows in (X, new))
    exact = np.sqrt(1 + np.diag(B @ np.linalg.solve(A.T @ A, B.T)))
    assert_allclose(np.diff(bounds_of(model, new, 0.05))[:, 0] / 3.92, exact, rtol=0.15)


@pytest.mark.parametrize("n_targets", [1, 70])
@pytest.mark.parametrize("sign", [1, -1])
def test_bounds_keep_to_a_floor_or_a_ceiling(sign, n_targets):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    price, rating = (
        np.exp(rng.normal(X[:, 0], 0.5)),
        rng.normal(2 + X[:, 0]).clip(min=1),
    )
    for y, floor in (price, 0), (rating, 1):
        model = sc.MRegressor().fit(X, sign * np.tile(y, (n_targets, 1)).T)
        bounds = np.sort(sign * bounds_of(model, X, 0.05)[:, 0])
        assert bounds.min() == floor
        assert np.mean((bounds[:, 0] <= y) & (y <= bounds[:, 1])) > 0.92


def test_a_line_may_go_on_below_the_zero_at_which_its_rows_end():
    x = np.linspace(0.1, 10, 100)[:, None]
    model = sc.MRegressor().fit(x, np.random.default_rng(0).normal(2 * x[:, 0], 0.05))
    assert_allclose(bounds_of(model, [[-5]], 0.05), -10, atol=0.2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_common_outliers_within_the_range_of_y_count():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1300, 2))
    y = 3 * X[:, 0] + (rng.random(1300) < 0.35) * rng.normal(size=1300)
    assert share_within(sc.RobustOMP(1), X, y, 300) > 0.9


def test_an_operator_gets_the_intervals_of_its_matrix():
    X, y = table(200)
    model, operator = sc.RobustOMP(3).fit(X, y), aslinearoperator(X)
    assert_allclose(bounds_of(model, operator), bounds_of(model, X))
    plain = bounds_of(model, X)
    assert_allclose(bounds_of(model.fit(operator, y), operator), plain, atol=0.05)
