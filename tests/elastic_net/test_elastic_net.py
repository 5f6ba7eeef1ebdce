import warnings

import numpy as np
import pytest
from catalogue import COEF, ROBUST_LOSSES, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize
from sklearn.datasets import load_diabetes
from sklearn.linear_model import (
    ElasticNet,
    ElasticNetCV,
    LassoCV,
    LinearRegression,
    Ridge,
    RidgeCV,
)
from sklearn.preprocessing import scale

from sklearn_cauchy import DictionaryCoder, RobustElasticNet, RobustElasticNetCV
from sklearn_cauchy.datasets import make_sparse_recovery

pytestmark = pytest.mark.filterwarnings("error")
SQUARED = {"loss": "squared_error"}
both = pytest.mark.parametrize("cls", [RobustElasticNet, RobustElasticNetCV])


def correlated(n, p, seed=0, rank=4, noise=0.5):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, p))
    X += 0.5 * rng.standard_normal((n, p)) + 1
    coef = rng.standard_normal(p) * (rng.random(p) < 0.3)
    return X, X @ coef + noise * rng.standard_normal(n) + 3


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


def optimality_gap(model, X, y, weights, factors):
    """The largest breach of the Karush-Kuhn-Tucker conditions, over lam unless that is tiny."""
    w, lam, ratio = model.coef_, model.lam, model.l1_ratio
    residual = weights * (y - model.predict(X))
    pull = 2 * (X.T @ residual) - lam * factors * (1 - ratio) * w
    limit = lam * factors * ratio
    at_zero = (pull if model.positive else np.abs(pull)) - limit
    gaps = np.where(w != 0, np.abs(pull - limit * np.sign(w)), at_zero)
    unit = max(lam, 1e-3 * np.abs(X.T @ y).max())
    return max(gaps.max(), model.fit_intercept * abs(residual.sum())) / unit


@pytest.mark.parametrize("shape", [(80, 12), (30, 90)])
@pytest.mark.parametrize("ratio", [1, 0.5, 0.02])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix])
def test_the_squared_loss_is_scikit_learns_elastic_net(
    shape, ratio, positive, container
):
    X, y = correlated(*shape)
    X *= np.geomspace(0.3, 3, shape[1])
    weights = np.random.default_rng(1).uniform(0, 3, len(y))
    shared = {"l1_ratio": ratio, "positive": positive}
    theirs = ElasticNet(0.1, tol=1e-13, max_iter=10**6, **shared).fit(X, y, weights)
    ours = RobustElasticNet(2 * weights.sum() * 0.1, **shared, **SQUARED)
    ours.fit(container(X), y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)
    assert_array_equal(ours.support_, theirs.coef_ != 0)


@pytest.mark.parametrize("shape", [(80, 12), (30, 90)])
def test_the_ends_are_a_ridge_and_least_squares(shape):
    X, y = correlated(*shape)
    ridge = RobustElasticNet(6.0, l1_ratio=0, **SQUARED).fit(X, y)
    assert_allclose(ridge.coef_, Ridge(3.0).fit(X, y).coef_, atol=1e-8)
    unpenalised = RobustElasticNet(0.0, **SQUARED).fit(X, y)
    assert_allclose(unpenalised.predict(X), LinearRegression().fit(X, y).predict(X))


@pytest.mark.parametrize("seed", range(60))
def test_awkward_problems_are_solved_exactly(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(5, 60), rng.integers(4, 150)
    X = [
        rng.standard_normal((n, p)),
        rng.standard_normal((n, p)).cumsum(axis=1).cumsum(axis=1) / p,
        1.0 * (rng.random((n, p)) < 0.15),
    ][seed % 3]
    X[:, 1], X[:, 3] = X[:, 0], X[:, 0] - X[:, 2]
    y, weights = X[:, :5].sum(axis=1) + rng.standard_normal(n), rng.uniform(0.1, 2, n)
    factors = rng.choice([0, 0.3, 1, 5], p, p=[0.02, 0.28, 0.5, 0.2]) ** (seed % 2)
    model = RobustElasticNet(
        10 ** rng.uniform(-3, 1.5),
        l1_ratio=rng.choice([0, 0.01, 0.5, 0.99, 1]),
        positive=rng.random() < 0.3,
        fit_intercept=rng.random() < 0.7,
        penalty_factor=factors,
        tol=1e-9,
        **SQUARED,
    )
    model.fit(sparse.csc_array(X) if seed % 4 == 0 else X, y, weights)
    assert optimality_gap(model, X, y, weights, factors) < 1e-3


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("ratio", [1, 0.001])
def test_a_large_table_is_used_where_it_lies(order, dtype, ratio):
    X, y = correlated(60, 9001)
    X = np.array(X, dtype, order=order)
    model = RobustElasticNet(300.0, l1_ratio=ratio, **SQUARED).fit(X, y)
    gap = optimality_gap(model, X.astype(float), y, np.ones(60), np.ones(9001))
    assert gap < (1e-6 if dtype is np.float64 else 1e-2)


@pytest.mark.parametrize("shape", [(60, 10), (20, 50)])
def test_hubers_loss_against_a_general_minimiser(shape):
    X, y = correlated(*shape)
    y[:3] += 20
    p, lam, ratio = shape[1], 8.0, 0.1

    def objective(v):
        w, r = v[:p] - v[p:-1], y - X @ (v[:p] - v[p:-1]) - v[-1]
        psi = r.clip(-1.345, 1.345)
        slope = lam * (1 - ratio) * w - 2 * X.T @ psi
        value = psi @ (2 * r - psi) + lam * (
            ratio * v[:-1].sum() + (1 - ratio) * w @ w / 2
        )
        return value, np.r_[lam * ratio + slope, lam * ratio - slope, -2 * psi.sum()]

    bounds = [(0, None)] * 2 * p + [(None, None)]
    options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 10**5}
    v = minimize(
        objective, np.zeros(2 * p + 1), jac=True, bounds=bounds, options=options
    ).x
    model = RobustElasticNet(lam, l1_ratio=ratio, loss="huber", scale=1.0).fit(X, y)
    assert_allclose(model.coef_, v[:p] - v[p:-1], atol=1e-4)


def test_given_grids_choose_as_scikit_learn_does():
    X, y = correlated(100, 40, noise=3)
    alphas = np.geomspace(2, 0.005, 12)
    theirs = ElasticNetCV(l1_ratio=[0.3, 0.8], alphas=alphas, tol=1e-12, max_iter=10**6)
    theirs.fit(X, y)
    ours = RobustElasticNetCV(l1_ratio=[0.3, 0.8], lams=200 * alphas, **SQUARED).fit(
        X, y
    )
    assert_allclose(ours.cv_errors_**2, theirs.mse_path_.mean(axis=2), rtol=1e-5)
    assert_allclose(
        [ours.lam_, ours.l1_ratio_], [200 * theirs.alpha_, theirs.l1_ratio_]
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_array_equal(ours.coef_path_[ours.lams_[0] == ours.lam_], [ours.coef_])


@pytest.mark.parametrize("ratio", [0, 0.4, 1])
@both
def test_the_stated_choice_gives_the_same_fit(cls, ratio):
    rng = np.random.default_rng(0)
    X = 3.0 * rng.permuted(np.tile([-1, 1], (30, 30)), axis=1).T  # columns all alike
    y = 40 * (X[:, :4].sum(axis=1) + 4 * rng.standard_normal(60))
    chosen = cls(l1_ratio=ratio).fit(X, y)
    again = RobustElasticNet(chosen.lam_, l1_ratio=chosen.l1_ratio_).fit(X, y)
    assert_allclose(again.coef_, chosen.coef_, atol=1e-5)


def test_a_sparse_signal_gets_the_lasso_and_a_dense_one_does_not():
    X, y, coef = make_sparse_recovery(80, 200, 4, noise="cauchy", random_state=0)
    model = RobustElasticNetCV().fit(X, y)
    assert model.l1_ratio_ == 1
    assert_allclose(model.coef_, coef, atol=0.25 * np.abs(coef).max())
    X, _ = correlated(60, 70, rank=60)
    assert RobustElasticNetCV().fit(X, X.sum(axis=1)).support_.sum() > 60


def spoil(X, y, kind, rng):
    X, y, bad = X.copy(), y.copy(), rng.choice(len(y), len(y) // 10, replace=False)
    if kind == "slips":
        y[bad] = np.where(rng.random(len(bad)) < 0.5, 100 * y[bad], -999)
    else:
        y[bad] += rng.uniform(6, 20, len(bad)) * y.std()
    if kind == "leverage":
        X[bad, : X.shape[1] // 5] += rng.uniform(5, 10, (len(bad), X.shape[1] // 5))
    return X, y, bad


@both
@pytest.mark.parametrize("kind", ["gross", "slips", "leverage"])
@pytest.mark.parametrize("data", ["diabetes", "wide"])
def test_bad_rows_are_found_and_cost_nothing(cls, kind, data):
    warnings.filterwarnings("ignore", ".* were left out as outliers")
    X, y = (
        load_diabetes(return_X_y=True) if data == "diabetes" else correlated(442, 250)
    )
    X, n = scale(X), 330 if data == "diabetes" else 120
    dirty_X, dirty_y, bad = spoil(X[:n], y[:n], kind, np.random.default_rng(0))
    model = cls().fit(dirty_X, dirty_y)
    assert_array_equal(np.flatnonzero(model.outliers_), np.sort(bad))
    assert_array_equal(model.weights_ > 0, ~model.outliers_)
    sound = ~model.outliers_
    plain = [RidgeCV(np.geomspace(1e-3, 1e4, 20)), LassoCV(eps=0.01, tol=1e-2)]
    best = min(rmse(m.fit(X[:n][sound], y[:n][sound]), X[n:], y[n:]) for m in plain)
    assert rmse(model, X[n:], y[n:]) < 1.06 * best


@both
def test_rows_that_are_wrong_in_x_alone(cls):
    X, y = table(n_samples=100, n_outliers=0)
    X[:12, 0] = 100 * X[:12, 0] + 50
    model = cls().fit(X, y)
    assert_allclose(model.coef_, COEF, atol=0.06)
    assert_array_equal(np.flatnonzero(model.outliers_), np.arange(12))


@pytest.mark.parametrize("seed", range(3))
def test_the_tail_of_a_skewed_target_is_kept(seed):
    rng = np.random.default_rng(seed)
    X = rng.lognormal(0, 0.8, (5500, 6))
    y = X[:, :3].sum(axis=1) ** 1.3 * rng.lognormal(0, 0.3, 5500)
    model = RobustElasticNetCV().fit(X[:500], y[:500])
    plain = LinearRegression().fit(X[:500], y[:500])
    assert model.outliers_.mean() < 0.01
    assert rmse(model, X[500:], y[500:]) < 1.05 * rmse(plain, X[500:], y[500:])
    redescending = RobustElasticNetCV(loss="biweight").fit(X[:500], y[:500])
    assert redescending.predict(X).mean() < 0.98 * model.predict(X).mean()


def test_a_large_group_that_is_left_out_is_named():
    X, y = table(n_samples=200, n_outliers=0)
    X[:55, :6] += 12
    y[:55] += 30 * np.random.default_rng(0).standard_normal(55)
    with pytest.warns(UserWarning, match="2.% of the samples were left out"):
        RobustElasticNetCV().fit(X, y)


def test_tuning_and_scale_set_the_limit():
    X, y = table(n_outliers=0)
    y[:2] += [1.5, 6]
    flagged = [
        np.flatnonzero(RobustElasticNet(**limit).fit(X, y).outliers_).tolist()
        for limit in [{}, {"scale": 1.0}, {"scale": 1.0, "tuning": 10.0}]
    ]
    assert flagged == [[0, 1], [1], []]


@both
@pytest.mark.parametrize("loss", ["trimmed", *ROBUST_LOSSES])
def test_positive_and_unpenalised_columns(cls, loss):
    X, y = table()
    y += 0.02 * X[:, 5]
    assert cls(positive=True, loss=loss).fit(X, y).coef_.min() == 0
    factors = np.where(COEF != 0, 1, 1e6)
    factors[5] = 0
    model = cls(penalty_factor=factors, l1_ratio=1, loss=loss).fit(X, y)
    assert_array_equal(np.flatnonzero(model.coef_), [0, 3, 5, 7])


@pytest.mark.parametrize("params", [{}, {"lam": 1.0}, {"lam": 1.0, **SQUARED}])
def test_a_coder_takes_it(params):
    X, Y, _ = make_sparse_recovery(30, 50, 3, n_targets=3, random_state=0)
    model = RobustElasticNet(fit_intercept=False, **params)
    codes = DictionaryCoder(X.T, model).fit_transform(Y.T)
    assert_allclose(codes, model.fit(X, Y).coef_, atol=1e-6)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_a_rare_level_whose_rows_agree_is_an_effect(container):
    X, y = table(n_samples=120, n_outliers=6)
    level = np.isin(np.arange(120), [0, 30, 60, 90])
    X[level] *= 4  # which keeps them out of the first fit
    y[level] = X[level] @ COEF + 5 - 30 + [90, 0, 0, 0]
    model = RobustElasticNetCV().fit(container(np.c_[X, level]), y)
    assert_allclose(model.coef_, [*COEF, -30], atol=0.3)
    assert_array_equal(np.flatnonzero(model.outliers_), np.arange(6))
