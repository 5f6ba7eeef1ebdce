"""RobustSparseBayes, against planted signals, oracles and plain linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, sparse, stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from sklearn_cauchy import RobustSparseBayes
from sklearn_cauchy._core import conditioning
from sklearn_cauchy._solvers.bayes import linear_model, mixture

pytestmark = pytest.mark.filterwarnings("error")


def decibels(truth, estimate):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - estimate))


def clustered(rng, p=256):
    """Two peaks, whose flanks decay slowly."""
    distances = np.abs(np.arange(p)[:, None] - rng.integers(p, size=2)).min(axis=1)
    return rng.normal(size=p) / (1 + distances / 3) ** 1.5


def sensed(coef, rng, n=100, noise=0.01):
    """X, y with five wild entries, and y without them."""
    X = rng.normal(size=(n, coef.size))
    size = np.linalg.norm(coef)
    tame = rng.normal(X @ coef, noise * size)
    wild = np.zeros(n)
    wild[:5] = size * rng.uniform(5, 15, 5) * rng.choice([-1, 1], 5)
    return X, tame + wild, tame


@pytest.mark.parametrize(("shuffles", "least"), [(False, 3), (True, -0.5)])
def test_it_beats_the_best_lasso_and_its_intervals_cover(shuffles, least):
    gains, covered = [], []
    for rng in map(np.random.default_rng, range(8)):
        coef = rng.permutation(clustered(rng)) if shuffles else clustered(rng)
        X, y, tame = sensed(coef, rng)
        model, path = (
            RobustSparseBayes().fit(X, y),
            lars_path(X, tame, method="lasso")[2],
        )
        gains.append(
            decibels(coef, model.coef_) - max(decibels(coef, w) for w in path.T)
        )
        covered.append(np.abs(model.coef_ - coef) < 1.645 * model.coef_std_)
        assert model.outliers_[:5].all()
        assert model.weights_[:5].max() < 0.01 < 0.9 < np.median(model.weights_)
    assert np.mean(gains) > least
    assert 0.85 < np.mean(covered) < 0.95


def test_an_exactly_sparse_signal_is_found_as_if_its_support_were_known():
    losses = []
    for rng in map(np.random.default_rng, range(12)):
        coef = np.zeros(256)
        coef[used := rng.choice(256, 4, replace=False)] = rng.uniform(1, 2, 4)
        X, y, _ = sensed(coef, rng, noise=0.05)
        known = np.linalg.lstsq(X[5:, used], y[5:])[0]
        found = RobustSparseBayes(fit_intercept=False).fit(X, y).coef_
        losses.append([np.sum((found - coef) ** 2), np.sum((known - coef[used]) ** 2)])
    assert np.divide(*np.sum(losses, axis=0)) < 10**0.1


def test_exact_measurements_give_the_exact_signal():
    rng = np.random.default_rng(0)
    coef = rng.normal(size=256) * (rng.random(256) < 0.05)
    X, y, _ = sensed(coef, rng, noise=0)
    model = RobustSparseBayes().fit(X, y)
    assert_allclose(model.coef_, coef, atol=1e-9)
    assert_array_equal(np.flatnonzero(model.outliers_), range(5))


def test_a_grid_of_neighbours_suits_a_picture():
    found = []
    for rng in map(np.random.default_rng, range(4)):
        distances = np.hypot(*(np.indices((16, 16)) - rng.integers(16, size=(2, 1, 1))))
        coef = (rng.normal(size=(16, 16)) / (1 + distances) ** 2).ravel()
        X, y, _ = sensed(coef, rng)
        models = (RobustSparseBayes(neighbors=n) for n in ((16, 16), "auto", None))
        found.append([decibels(coef, model.fit(X, y).coef_) for model in models])
    grid, line, none = np.mean(found, axis=0)
    assert grid > max(line, none + 1)


def test_without_neighbours_the_order_of_the_columns_does_not_matter():
    rng = np.random.default_rng(0)
    X, y, _ = sensed(clustered(rng), rng)
    model, order = RobustSparseBayes(neighbors=None), rng.permutation(256)
    assert_allclose(
        model.fit(X, y).coef_[order], model.fit(X[:, order], y).coef_, atol=1e-8
    )


@pytest.mark.parametrize("container", [aslinearoperator, sparse.csr_array, np.asarray])
def test_products_alone_are_as_accurate(container, monkeypatch):
    rng = np.random.default_rng(0)
    coef = clustered(rng, 600)
    X, y, _ = sensed(coef, rng, 200)
    exact = RobustSparseBayes().fit(X, y + 7)
    monkeypatch.setattr(linear_model, "is_exact", lambda sample: False)
    model = RobustSparseBayes().fit(container(X), y + 7)
    assert decibels(coef, model.coef_) > decibels(coef, exact.coef_) - 1
    assert model.intercept_ == pytest.approx(7, abs=0.1)
    assert model.outliers_[:5].all()


def test_subsampled_cosines_without_a_matrix():
    rng, p = np.random.default_rng(0), 8192
    seen, coef = rng.choice(p, p // 4, replace=False), clustered(rng, p)
    X = LinearOperator(
        (len(seen), p),
        lambda c: fft.idct(c.ravel(), norm="ortho")[seen],
        lambda v: fft.dct(np.bincount(seen, v.ravel(), p), norm="ortho"),
        dtype=float,
    )
    y = X @ coef
    y += (
        y.std()
        * rng.normal(size=len(y))
        * np.where(rng.random(len(y)) < 0.05, 10, 0.01)
    )
    assert decibels(coef, RobustSparseBayes().fit(X, y).coef_) > 35


@pytest.mark.parametrize("kind", ["wide", "complex", "tall"])
def test_the_spread_of_predictions_covers_new_rows(kind):
    covered = []
    for rng in map(np.random.default_rng, range(5)):
        coef = rng.normal(size=10) if kind == "tall" else clustered(rng)
        X = rng.normal(size=(400, len(coef))) + 3
        if kind == "tall":  # close columns, which the new rows pull apart
            X[:100] = X[:100, :1] + 0.1 * X[:100]
        if kind == "complex":
            X = X + 1j * rng.normal(size=X.shape)
        y = X @ coef + 0.05 * rng.normal(size=400)
        model = RobustSparseBayes(complex_valued=kind == "complex").fit(
            X[:100], y[:100]
        )
        predicted, std = model.predict(X[100:], return_std=True)
        covered.append(np.abs(predicted - y[100:]) < 1.645 * std)
        for container, rtol in (sparse.csr_array, 1e-6), (aslinearoperator, 0.3):
            assert_allclose(
                model.predict(container(X[100:]), return_std=True)[1], std, rtol
            )
    assert 0.82 < np.mean(covered) < 0.97


def test_each_target_has_its_own_spread():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 3))
    Y = X[:, :2] + [0.1, 2] * rng.normal(size=(2000, 2))
    model = RobustSparseBayes().fit(X, Y)
    assert_allclose(model.predict(X, return_std=True)[1], [[0.1, 2]] * 2000, rtol=0.1)
    assert_allclose(np.diag(model.coef_std_), np.array([0.1, 2]) / 2000**0.5, rtol=0.15)


def test_bad_settings_are_named():
    X, y, _ = sensed(clustered(rng := np.random.default_rng(0)), rng)
    for neighbors in (16, 17), "near", 256, (0, 3), (16.0, 16), ():
        with pytest.raises((ValueError, TypeError), match="neighbors"):
            RobustSparseBayes(neighbors=neighbors).fit(X, y)
    with pytest.warns(ConvergenceWarning):
        model = RobustSparseBayes(max_iter=3).fit(X, y)
    with pytest.raises(ValueError, match="not both"):
        model.predict(X, return_interval=True, return_std=True)


@pytest.mark.parametrize(("n", "p"), [(9, 5), (5, 700)])
def test_both_forms_give_the_inverse_covariance(n, p):
    rng = np.random.default_rng(0)
    columns, residual = rng.normal(size=(p, n)), rng.normal(size=n)
    variances, noise = rng.uniform(0.1, 3, p), rng.uniform(0.1, 3, n)
    unknowns = np.vstack([columns, np.eye(n)])
    solved = unknowns @ np.linalg.inv(unknowns.T * np.r_[variances, noise] @ unknowns)
    expected = solved @ residual, np.sum(solved * unknowns, axis=1)
    kernel = conditioning.kernel_of(columns, variances)
    dual = conditioning.dual_form(columns, kernel, noise[None], residual[None])
    assert_allclose(np.vstack(dual), expected, atol=1e-10)
    assert_allclose(
        conditioning.primal_form(columns, variances, noise, residual),
        expected,
        atol=1e-10,
    )


def test_a_mixture_learns_a_planted_law_and_its_posterior_is_that_of_quadrature():
    rng, count = np.random.default_rng(0), 20_000
    features = np.array([np.ones(count), rng.normal(size=count)])
    logs = [4, 0.7] @ features + rng.normal(size=count)
    draws = rng.normal(0, np.exp(logs / 2)) * (rng.random(count) < 0.2)
    seen = mixture.Observations(rng.normal(draws) ** 2, *np.ones((2, count)), 1)
    law = mixture.Mixture([0, -300, 1, 0, 0], [0, 0, 100, 0, 0])
    for _ in range(40):
        posterior = law.learn(seen, features, 1)
    assert_allclose(law.parameters[[0, 3, 4]], [np.log(0.25), 4, 0.7], atol=0.2)
    log_odds, _, spread, *weights = law.parameters
    j, grid = np.argmin(np.abs(seen.square - 9)), np.linspace(-10, 15, 5001)
    stds = np.exp((weights @ features[:, j] + spread * mixture.NODES) / 2)
    slab = stats.norm.pdf(grid[:, None], 0, stds) @ np.exp(
        mixture.LOG_MASSES + log_odds
    )
    mass = slab * stats.norm.pdf(r := seen.square[j] ** 0.5, grid) * (grid[1] - grid[0])
    mean, square = (mass @ grid**k / (mass.sum() + stats.norm.pdf(r)) for k in (1, 2))
    assert_allclose(
        [posterior.gain[j] * r, posterior.variance[j]], [mean, square - mean**2], 1e-6
    )


@pytest.mark.parametrize("gap", [0, 0.02])
def test_close_columns_share_their_effect(gap):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 12))
    y = 3 * X[:, 0] - 2 * X[:, 3] + 0.1 * rng.normal(size=80)
    X = np.c_[X, rng.normal(X[:, :4], gap)]
    model = RobustSparseBayes().fit(X, y)
    assert_allclose(model.coef_[:4] + model.coef_[12:], [3, 0, 0, -2], atol=0.05)
