"""The default call: its loss, its size, and the tables that used to need an option."""

import numpy as np
import pytest
from catalogue import REGRESSORS, name_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Lasso, LinearRegression, lars_path

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_cauchy.FitWarning")
every_regressor = pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
SEARCHES = [
    sc.RobustOMP,
    sc.RobustCoSaMP,
    sc.RobustIHT,
    sc.IterativeCauchyThresholding,
    sc.FastMyriadICD,
]


def on(*classes):
    return pytest.mark.parametrize("cls", classes, ids=name_of)


def draws(count):
    return map(np.random.default_rng, range(100, 100 + count))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@every_regressor
def test_rows_that_are_far_out_in_x_are_left_out(cls):
    for rng in draws(3):
        X = rng.normal(size=(200, 5))
        y = X @ [3, 2, 2, 2, 2] + rng.normal(size=200)
        X[:20, 0] += 10
        model = cls().fit(X, y)
        assert abs(model.coef_[0] - 3) < 0.5
        assert model.outliers_[:20].all()


@every_regressor
def test_a_skewed_target_keeps_its_total_and_heavy_tails_get_a_robust_loss(cls):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(1000, 4))
    y = np.exp(0.5 * X[:, 0] + rng.normal(size=1000))
    model = cls().fit(X, y)
    assert model.loss_ == "trimmed"
    assert model.predict(X).sum() > 0.9 * y.sum()
    assert cls().fit(X, X[:, 0] + rng.standard_cauchy(1000)).loss_ in (
        "cauchy",
        "student",
        "mixture",
    )


def test_gaussian_noise_gets_least_squares():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 5))
    y = X.sum(axis=1) + rng.normal(size=400)
    assert_allclose(
        sc.MRegressor().fit(X, y).coef_, LinearRegression().fit(X, y).coef_, atol=1e-6
    )
    lasso = Lasso(0.3, tol=1e-12).fit(X, y)
    assert_allclose(
        sc.IterativeSoftThresholding(240.0).fit(X, y).coef_, lasso.coef_, atol=1e-5
    )


def test_a_large_batch_screens_the_targets_that_far_rows_draw_away():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 4))
    wrong = X + np.outer(np.arange(150) < 15, [10, 0, 0, 0])
    coefs = np.c_[3 * (np.arange(40) % 2), np.ones((40, 3))]
    model = sc.MRegressor().fit(wrong, X @ coefs.T + rng.normal(size=(150, 40)))
    assert_allclose(model.coef_, coefs, atol=0.4)
    assert_array_equal(model.outliers_[:, :15].all(axis=1), coefs[:, 0] != 0)


@on(*SEARCHES)
def test_an_exact_support_is_found_without_its_size(cls):
    X, Y, coefs = make_sparse_recovery(
        80, 400, 4, n_targets=40, noise="cauchy", random_state=3
    )
    assert sc.metrics.exact_support_recovery(coefs, cls().fit(X, Y).coef_) >= 0.9


@on(*SEARCHES, sc.IterativeSoftThresholding)
def test_a_slowly_decaying_signal_is_followed_as_far_as_the_best_lasso_does(cls):
    ratios = []
    for rng in draws(4):
        X = rng.normal(size=(150, 400))
        coef = rng.choice([-1, 1], 400) / np.arange(1, 401)
        y = X @ coef + 0.01 * rng.normal(size=150)
        best = min(rms(each - coef) for each in lars_path(X, y, method="lasso")[2].T)
        y[:7] += 30
        ratios.append(rms(cls().fit(X, y).coef_ - coef) / best)
    assert 20 * np.log10(ratios).mean() < 2


def test_nearly_dependent_columns_do_not_cancel():
    for rng in draws(5):
        parts = rng.normal(size=(700, 12))
        slips = np.where(np.arange(700) < 100, 1e-6, 0.1) * rng.normal(size=700)
        X, y = np.c_[parts, parts[:, :3].sum(axis=1) + slips], rng.normal(parts[:, 0])
        model = sc.MRegressor().fit(X[:100], y[:100])
        assert rms(model.predict(X[100:]) - y[100:]) < 1.25


def test_outliers_are_not_interpolated_with_more_columns_than_rows():
    for rng in draws(3):
        X = rng.normal(size=(400, 100))
        y = X.sum(axis=1) / 5 + rng.normal(size=400) + 80 * (np.arange(400) < 5)
        model = sc.MRegressor().fit(X[:70], y[:70])
        assert model.lam_ > 0
        assert rms(model.predict(X[70:]) - y[70:]) < 1.1 * y[70:].std()


@on(sc.RobustElasticNet, sc.RobustElasticNetCV, sc.RobustRidge)
def test_columns_with_a_few_tiny_entries_are_not_blown_up(cls):
    for rng in draws(5):
        X = (rng.random((300, 300)) < 0.012) * rng.normal(size=(300, 300))
        y = 3 * X[:, :40].sum(axis=1) + 0.5 * rng.normal(size=300)
        seen = X[:150] if cls is sc.RobustRidge else sparse.csr_array(X[:150])
        assert (
            rms(cls().fit(seen, y[:150]).predict(X[150:]) - y[150:])
            < 1.2 * y[150:].std()
        )


def test_an_unpenalised_factor_gets_the_smallest_coefficients_that_fit():
    rng = np.random.default_rng(1)
    effects, level = np.array([-2.0, 0, 3, -1]), rng.integers(4, size=400)
    X = np.c_[np.eye(4)[level], rng.normal(size=400)]
    y = effects[level] + X[:, 4] + 0.1 * rng.normal(size=400)
    model = sc.RobustElasticNet(
        l1_ratio=1, feature_groups=[range(4)], penalty_factor=[0, 0, 0, 0, 1]
    )
    assert_allclose(model.fit(X, y).coef_[:4], effects, atol=0.2)


@on(sc.RobustElasticNet, sc.RobustElasticNetCV)
def test_a_few_very_precise_rows_do_not_hide_the_others(cls):
    for rng in draws(4):
        X, bars = rng.normal(size=(400, 8)), np.where(np.arange(400) < 3, 1e-4, 1)
        truth = X[:, :3].sum(axis=1) + 5
        model = cls(weight_type="precision").fit(X, rng.normal(truth, bars), bars**-2)
        assert rms(model.predict(X) - truth) < 0.3


@on(sc.RobustElasticNetCV, sc.IterativeCauchyThresholdingCV)
def test_rows_that_are_sorted_by_y_fit_as_well_as_shuffled_ones(cls):
    ratios, coef = [], 1.0 * (np.arange(20) < 5)
    for rng in draws(12):
        X = rng.normal(size=(200, 20))
        y = X @ coef + 3 * rng.normal(size=200)
        order = np.argsort(y)
        ratios.append(
            rms(cls().fit(X[order], y[order]).coef_ - coef)
            / rms(cls().fit(X, y).coef_ - coef)
        )
    assert np.log(ratios).mean() < 0.1


@on(sc.RobustOMP, sc.RobustCoSaMP)
@pytest.mark.parametrize("size", [None, 6])
def test_rare_columns_do_not_absorb_outliers_in_any_second_search(cls, size):
    for rng in draws(15):
        X = np.c_[rng.normal(size=(1120, 3)), rng.random((1120, 300)) < 0.02]
        y = X[:, :3].sum(axis=1) + rng.normal(size=1120)
        y[:12] += rng.uniform(10, 40, 12) * rng.choice([-1, 1], 12)
        assert rms(cls(size).fit(X[:120], y[:120]).predict(X[120:]) - y[120:]) < 2


def test_a_round_number_in_the_tail_of_a_count_is_no_code_for_missing():
    for rng in draws(4):
        X = rng.normal(size=(600, 3))
        y = rng.negative_binomial(0.3, 0.3 / (0.3 + 1.5 * np.exp(X[:, 0] / 2))).astype(
            float
        )
        y[(y > 12) & (y < 20) & (rng.random(600) < 0.8)] = 15
        assert sc.MRegressor().fit(X, y).outliers_[y == 15].mean() < 0.5


@every_regressor
def test_a_count_that_is_mostly_zero_keeps_its_total_though_nothing_explains_it(cls):
    for rng in draws(3):
        X, y = (
            rng.normal(size=(300, 3)),
            rng.negative_binomial(0.3, 0.2, 300).astype(float),
        )
        assert cls().fit(X, y).predict(X).sum() > 0.8 * y.sum()


def test_a_large_group_of_far_rows_is_named():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 3))
    y = X.sum(axis=1) + rng.normal(size=100)
    X[:15] += 12
    with pytest.warns(sc.FitWarning, match="15% of the samples.*far out in X"):
        sc.MRegressor().fit(X, y)
