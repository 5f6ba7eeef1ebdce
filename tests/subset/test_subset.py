from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.integrate import solve_ivp
from scipy.linalg import toeplitz
from sklearn.linear_model import LassoCV, Ridge
from sklearn.preprocessing import PolynomialFeatures

from sklearn_cauchy import (
    IterativeCauchyThresholdingCV,
    RobustBestSubset,
    RobustBestSubsetCV,
)
from sklearn_cauchy._core.settings import FitSettings
from sklearn_cauchy._design.sample import make_design, make_sample
from sklearn_cauchy._solvers.subset.path import SubsetPath
from sklearn_cauchy._solvers.subset.settings import SubsetSettings
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import exact_support_recovery


@pytest.mark.parametrize("seed", range(8))
def test_gaussian_search_equals_enumeration(seed):
    X, y, _ = make_sparse_recovery(25, 14, 6, noise_scale=1.5, random_state=seed)
    X += X[:, :1]
    best = min(
        combinations(range(14), 4),
        key=lambda s: np.linalg.lstsq(X[:, s], y, rcond=None)[1],
    )
    model = RobustBestSubset(4, df=1e6, fit_intercept=False).fit(X, y)
    assert_array_equal(np.flatnonzero(model.coef_), best)


@pytest.mark.parametrize("df", [1, 3, 1000])
def test_the_tails_and_the_scale_are_learnt(df):
    X, y, coef = make_sparse_recovery(4000, 10, 3, noise=None, random_state=0)
    noise = 0.5 * stats.t(df).rvs(4000, random_state=1)
    model = RobustBestSubset().fit(X, y + noise)
    assert model.df_ == df or min(model.df_, df) >= 30
    assert_allclose(model.scale_, stats.t.fit(noise, fdf=model.df_)[2], rtol=0.01)
    assert_allclose(model.coef_, coef, atol=0.04)
    assert model.n_nonzero_coefs_ == 3


@pytest.mark.parametrize(("eps", "least"), [(0.001, 0.97), (0.1, 0.85), (0.25, 0.42)])
def test_recovery_with_the_size_given(eps, least):
    X, y, coef = make_sparse_recovery(
        n_targets=200,
        noise="contaminated",
        noise_scale=1,
        contamination=eps,
        random_state=0,
    )
    model = RobustBestSubset(4, fit_intercept=False).fit(X, y)
    assert exact_support_recovery(coef, model.coef_) >= least


def test_recovery_with_nothing_given():
    X, y, coef = make_sparse_recovery(n_targets=40, noise="cauchy", random_state=0)
    assert exact_support_recovery(coef, RobustBestSubset().fit(X, y).coef_) >= 0.9


def test_pure_noise_gives_no_coefficients():
    rng = np.random.default_rng(0)
    model = RobustBestSubset().fit(
        rng.standard_normal((60, 200)), rng.standard_t(3, (60, 20))
    )
    assert np.mean(model.n_nonzero_coefs_ == 0) >= 0.85


def test_lam_is_a_ridge_on_the_support():
    X, y, _ = make_sparse_recovery(50, 30, 4, random_state=0)
    X *= np.linspace(0.5, 3, 30)
    model = RobustBestSubset(4, df=1e6, lam=20.0).fit(X, y)
    support = model.coef_ != 0
    assert_allclose(
        model.coef_[support], Ridge(20.0).fit(X[:, support], y).coef_, rtol=1e-4
    )


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("size", [None, 4])
def test_high_breakdown_resists_bad_leverage(size, container):
    X, y, coef = make_sparse_recovery(100, 150, random_state=0)
    X[:20, coef != 0] = 15 * coef[coef != 0] + X[:20, coef != 0]
    y[:20] = -20
    model = RobustBestSubset(size, init="high_breakdown").fit(container(X), y)
    assert_allclose(model.coef_, coef, atol=0.1)
    assert model.outliers_[:20].all()
    assert not model.weights_[:20].any()
    assert (
        np.abs(RobustBestSubset(size, loss="student").fit(X, y).coef_ - coef).max()
        > 0.3
    )
    assert_allclose(RobustBestSubset(size).fit(X, y).coef_, coef, atol=0.1)


def test_cross_validation_keeps_its_path():
    X, y, coef = make_sparse_recovery(100, 200, noise="cauchy", random_state=1)
    model = RobustBestSubsetCV(max_nonzero_coefs=7, lams=[0, 1e3]).fit(X, y)
    assert (model.n_nonzero_coefs_, model.lam_) == (4, 0)
    assert model.cv_errors_.shape == (2, 8)
    assert_array_equal(np.count_nonzero(model.coef_path_, axis=1), np.arange(8))
    assert_array_equal(model.coef_ != 0, coef != 0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("cls", [RobustBestSubsetCV, IterativeCauchyThresholdingCV])
def test_dirty_targets_predict_like_the_lasso_on_clean_ones(cls):
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((580, 5))
    X = factors @ rng.standard_normal((5, 120)) + rng.standard_normal((580, 120))
    y = factors.sum(axis=1) + 0.7 * rng.standard_normal(580)
    dirty = y[:80] + 10 * y.std() * (np.arange(80) % 10 == 0)

    def error(model, targets):
        return np.std(model.fit(X[:80], targets).predict(X[80:]) - y[80:])

    assert error(cls(), dirty) < 1.2 * error(LassoCV(), y[:80])


@pytest.mark.parametrize(
    ("size", "share", "more"),
    [(28, 0.1, {}), (37, 0, {}), (22, 0.1, {"complex_valued": True})],
)
@pytest.mark.parametrize("is_told", [False, True])
def test_a_signal_too_dense_for_a_greedy_search(size, share, more, is_told):
    X, Y, coef = make_sparse_recovery(
        64 if more else 100,
        200 if more else 300,
        size,
        n_targets=4,
        coefs="gaussian",
        noise="contaminated",
        noise_scale=0.05,
        contamination=share,
        outlier_factor=200,
        random_state=0,
        **more,
    )
    found = (
        RobustBestSubset(size if is_told else None, beam_width=2, **more)
        .fit(X, Y)
        .coef_
    )
    errors = np.linalg.norm(found - coef, axis=1) / np.linalg.norm(coef, axis=1)
    assert np.sum(errors < 0.1) >= 3


@pytest.mark.parametrize("lam", [0.0, 30.0])
def test_stepwise_fits_are_weighted_ridges_on_the_best_columns(lam):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 6)) * [1, 2, 3, 1, 2, 3] + 1
    y = X @ [3, 0, 1.5, 0.5, 0, 0.05] + rng.standard_normal(200)
    weights = rng.uniform(0.2, 1, 200)
    sample = make_sample(X, y[None], weights, centred=True, precision=1e-16)
    settings = SubsetSettings(FitSettings(1, 1), "all", 6, 1, None, lam, narrows=True)
    path = SubsetPath(make_design(sample, "columns"), settings).run(y[None])

    def ridge(columns):
        fit = Ridge(lam).fit(X[:, columns], y, weights)
        squares = weights @ (y - fit.predict(X[:, columns])) ** 2
        return squares + lam * fit.coef_ @ fit.coef_, fit.coef_, fit.intercept_

    for size in range(1, 7):
        best = min(map(list, combinations(range(6), size)), key=lambda c: ridge(c)[0])
        assert_allclose(path.coefs.dense(6)[size, best], ridge(best)[1])
        assert_allclose(path.statistics["intercept"][size], ridge(best)[2])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("direct_work", [1e8, -np.inf])
def test_large_subsets_are_ridges_on_the_strongest_columns(
    form, direct_work, monkeypatch
):
    monkeypatch.setattr("sklearn_cauchy._solvers.subset.path.SMALL_WORK", direct_work)
    X, y, coef = make_sparse_recovery(40, 90, 2, noise_scale=0.1, random_state=0)
    sample = make_sample(form(X), y[None], None, centred=True, precision=1e-16)
    settings = SubsetSettings(FitSettings(1, 1), "all", 2, 1, None, 9.0, narrows=True)
    solver = SubsetPath(
        make_design(sample, "columns"), settings._replace(large_sizes=[30, 90])
    )
    path = solver.run(y[None]).coefs.dense(90)
    assert_array_equal(path[2] != 0, coef != 0)
    whole = Ridge(9.0).fit(X, y).coef_
    assert_allclose(path[4], whole, atol=1e-4)
    kept = np.argsort(-np.abs(whole * X.std(axis=0)))[:30]
    assert_allclose(path[3, kept], Ridge(9.0).fit(X[:, kept], y).coef_, atol=1e-4)


@pytest.mark.filterwarnings("ignore::sklearn_cauchy.FitWarning")
def test_pure_noise_gives_no_list_of_columns():
    draws = (np.random.default_rng(seed).normal(size=(60, 501)) for seed in range(40))
    assert (
        sum(RobustBestSubset().fit(d[:, 1:], d[:, 0]).support_.sum() > 2 for d in draws)
        <= 1
    )


@pytest.mark.filterwarnings("ignore::sklearn_cauchy.FitWarning")
def test_the_lorenz_equations_are_found_from_states_with_glitches():
    def field(_, s):
        return [
            10 * (s[1] - s[0]),
            s[0] * (28 - s[2]) - s[1],
            s[0] * s[1] - 8 / 3 * s[2],
        ]

    t, true, hits = np.arange(0, 10, 0.005), np.zeros((3, 19)), []
    true[[0, 0, 1, 1, 1, 2, 2], [0, 1, 0, 1, 5, 2, 4]] = -10, 10, 28, -1, -1, -8 / 3, 1
    exact = solve_ivp(field, (0, 10), [-8, 7, 27], t_eval=t, rtol=1e-8).y.T
    for rng in map(np.random.default_rng, range(4)):
        states = rng.normal(exact, np.where(rng.random(exact.shape) < 0.01, 10, 0.01))
        X = PolynomialFeatures(3, include_bias=False).fit_transform(states)
        for y, coef in zip(np.gradient(states, t, axis=0).T, true, strict=True):
            given = RobustBestSubset(np.count_nonzero(coef)).fit(X, y)
            assert_allclose(given.coef_, coef, rtol=0.1)
            hits.append(np.allclose(RobustBestSubset().fit(X, y).coef_, coef, 0.1, 0))
    assert np.mean(hits) >= 0.9


@pytest.mark.parametrize("size", [None, 6])
def test_close_spikes_are_not_taken_for_outliers(size):
    X = np.tril(toeplitz(0.95 ** np.arange(300)))
    spikes = np.isin(np.arange(300), [30, 32, 120, 200, 202, 260])
    for rng in map(np.random.default_rng, range(3)):
        model = RobustBestSubset(size).fit(X, rng.normal(X @ spikes, 0.15))
        assert_array_equal(model.support_, spikes)
