"""A change that means nothing moves the predictions about as little as it moves LassoCV's."""

from functools import cache

import numpy as np
import pytest
from catalogue import COEF, REGRESSORS, make, make_robust, name_of, table
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_cauchy as sc
from sklearn_cauchy._selection import left_out

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODELS = [
    sc.RobustElasticNetCV(),
    sc.RobustElasticNet(),
    sc.RobustRidge(loss="trimmed"),
    sc.RobustBestSubset(init="high_breakdown"),
    sc.RobustRidge(),
    sc.MRegressor(),
]
PEER = make_pipeline(StandardScaler(), LassoCV())
on_models = pytest.mark.parametrize("model", MODELS, ids=repr)
TARGETS = {
    "skewed": lambda latent: np.exp(0.5 * latent),
    "mostly zero": lambda latent: np.maximum(latent - 1.2, 0),
    "counts": lambda latent: np.floor(np.exp(0.3 * latent)),
    "dirty": lambda latent: latent + 25 * (np.arange(len(latent)) % 10 == 0),
}


def changed(change, X, y, rng):
    """The data to fit, and the rows of X in the same terms."""
    if change == "blur":
        return X, rng.normal(y, 1e-9), X
    if change == "one row less":
        return X[:-1], y[:-1], X
    if change == "float32":
        return X.astype(np.float32), y, X.astype(np.float32)
    Z = (X * 10 ** rng.uniform(-3, 3, X.shape[1]) + 7)[:, ::-1]
    return Z, y, Z


def tables():
    for seed, target in enumerate(2 * list(TARGETS.values())):
        rng = np.random.default_rng(seed)
        X = np.c_[
            rng.normal(size=(200, 3)), rng.lognormal(size=200), rng.random(200) < 0.3
        ]
        yield X, target(X @ [1, -1, 0, 0.3, 1] + 0.7 * rng.normal(size=200)), rng


@cache
def unchanged_predictions(model):
    return [clone(model).fit(X, y).predict(X) for X, y, _ in tables()]


@cache
def sorted_moves(model, change):
    moves = []
    for (X, y, rng), before in zip(tables(), unchanged_predictions(model), strict=True):
        Z, other_y, new = changed(change, X, y, rng)
        shift = clone(model).fit(Z, other_y).predict(new) - before
        moves.append(np.linalg.norm(shift) / np.linalg.norm(y - y.mean()))
    return np.sort(moves)


@on_models
@pytest.mark.parametrize(
    "change", ["blur", "units and order", "one row less", "float32"]
)
def test_a_slight_change(model, change):
    # A row can tip the choice between a subset and a lasso, so the worst table is excused.
    rank = -2 if change == "one row less" else -1
    ours, theirs = (sorted_moves(each, change)[rank] for each in (model, PEER))
    assert ours < 2 * theirs + (0.02 if change == "one row less" else 1e-3)


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
@pytest.mark.parametrize("blur", [1e-13, 1e-6, 1e-2])
def test_a_blurred_floor_is_a_floor(cls, blur):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 5))
    y = 5 * np.maximum(X[:, 0] + rng.normal(size=400) - 1, 0)
    sharp = make_robust(cls).fit(X, y).predict(X)
    blurred = make_robust(cls).fit(X, rng.normal(y, blur)).predict(X)
    assert np.abs(blurred - sharp).mean() < 0.05 * y.std()
    assert blurred.mean() > y.mean() / 2 or "Myriad" in cls.__name__


@on_models
def test_noise_beside_far_outliers_is_no_blurred_tie(model):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(150, 4)), rng.normal(10, 1, 150)
    y[:20] = np.where(np.arange(20) % 2, 9999, 100 * y[:20])
    model = clone(model).fit(X, y)
    assert model.outliers_[:20].all()
    assert 0.7 < model.scale_ < 1.5


@pytest.mark.parametrize("model", [*MODELS, sc.RobustOMP("auto")], ids=repr)
def test_repeats_of_discrete_rows_are_separate_observations(model):
    rng = np.random.default_rng(0)
    factors = rng.integers(0, 2, (2000, 2))
    success = 1.0 * (rng.random(2000) < 0.15 + factors @ [0.6, 0.15])
    plain = LinearRegression().fit(factors, success).score(factors, success)
    assert clone(model).fit(factors, success).score(factors, success) > 0.85 * plain

    X = np.eye(30)[rng.integers(0, 30, 3000)]
    prices = X @ rng.uniform(5, 50, 30)
    assert clone(model).fit(X, prices).score(X, prices) > 0.95
    if "cv" in model.get_params():
        return  # its splitter holds out a weighted row whole
    items, counts = np.unique(np.c_[X, prices], axis=0, return_counts=True)
    assert clone(model).fit(items[:, :-1], items[:, -1], counts).score(X, prices) > 0.95


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
def test_float32_columns_and_a_large_float64_target(cls):
    X, y = table(n_samples=200, n_outliers=20)
    X, y = X.astype(np.float32), y + 5e9
    model = make_robust(cls).fit(X, y)
    assert model.outliers_[:20].all()
    assert_allclose(model.coef_, COEF, atol=0.1)
    assert np.abs(X.astype(float) @ model.coef_ + model.intercept_ - y)[20:].max() < 0.6


def test_a_table_that_is_too_large_for_the_baselines_is_still_checked(monkeypatch):
    monkeypatch.setattr(left_out, "MAX_RANK", 100)
    rng = np.random.default_rng(0)
    X = (
        rng.normal(size=(500, 520))
        + rng.normal(size=(500, 9)) @ rng.normal(size=(9, 520)) / 2
    )
    noise = 0.1 * rng.normal(size=500)
    for model in [sc.RobustBestSubset(beam_width=1), sc.RobustOMP("auto")]:
        with pytest.warns(UserWarning, match="No small set of features"):
            model.fit(X, X @ rng.normal(size=520) + noise)
    with pytest.warns(UserWarning, match="A few of the features"):
        sc.RobustRidge().fit(X, X[:, 0] - X[:, 1] + noise)


@pytest.mark.parametrize(
    "cls", [sc.RobustOMP, sc.RobustRidge, sc.MRegressor, sc.RobustBestSubset]
)
@pytest.mark.parametrize("kind", ["floor", "blurred floor", "stuck"])
def test_complex_data_get_the_safeguards_of_real_data(cls, kind):
    X, clean = table(n_samples=300, noise=1, n_outliers=0)
    if kind == "stuck":
        y = np.where(np.arange(300) % 3, clean, -25)
    else:
        y = clean = np.maximum(clean - 7, 0)
        y = np.random.default_rng(0).normal(y, 1e-6 * (kind != "floor"))
    real = make(cls, n_nonzero_coefs=3, loss="cauchy")
    turned = clone(real).set_params(complex_valued=True).fit(X, y * np.exp(1j))
    errors = turned.predict(X) / np.exp(1j) - clean, real.fit(X, y).predict(X) - clean
    assert np.linalg.norm(errors[0]) < 1.2 * np.linalg.norm(errors[1])
