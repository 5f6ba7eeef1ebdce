"""A path goes on for as long as its best point is its last."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.signal import lfilter
from sklearn.linear_model import Ridge, RidgeCV

import sklearn_cauchy as sc
from sklearn_cauchy._core.settings import FitSettings
from sklearn_cauchy._design.sample import make_design, make_sample
from sklearn_cauchy._selection.paths import elastic, search
from sklearn_cauchy._solvers.thresholding.krylov_ridge import KrylovRidge
from sklearn_cauchy.datasets import make_sparse_recovery

pytestmark = pytest.mark.filterwarnings("error")
ALONG_LAM = [sc.RobustElasticNetCV, sc.IterativeCauchyThresholdingCV]


def spectra(n=600, p=40):
    """Broad bands that vary far more than the narrow ones, which carry y."""
    rng, channels = np.random.default_rng(0), np.linspace(0, 1, p)
    bands = np.cos(np.pi * np.arange(20)[:, None] * channels)
    amounts = rng.standard_normal((n, 20))
    X = (amounts * np.geomspace(1, 1e-4, 20)) @ bands + 1e-6 * rng.standard_normal(
        (n, p)
    )
    return X, amounts[:, 6:].sum(axis=1) + 0.2 * rng.standard_normal(n)


@pytest.mark.parametrize("cls", [*ALONG_LAM, sc.RobustBestSubsetCV])
def test_spectra_are_fitted_as_well_as_by_a_ridge_on_a_wide_grid(cls):
    X, y = spectra()
    ours, ridge = (
        np.std(model.fit(X[:100], y[:100]).predict(X[100:]) - y[100:])
        for model in (cls(), RidgeCV(np.geomspace(1e-12, 1, 37), gcv_mode="svd"))
    )
    assert ours < 1.15 * ridge


@pytest.mark.parametrize("cls", ALONG_LAM)
def test_only_automatic_paths_grow_and_they_keep_their_spacing(cls):
    X, y = spectra(100)
    model = cls(loss="cauchy").fit(X, y)
    assert model.lams_.shape == model.cv_errors_.shape
    assert len(model.coef_path_) == model.lams_.shape[1] > 20
    assert_allclose(np.diff(np.log(model.lams_), 2), 0, atol=1e-9)
    assert model.lam_ not in model.lams_[:, -1]
    assert cls(lams=[1.0, 10.0, 100.0]).fit(X, y).lams_.shape[1] == 3
    assert (
        cls().fit(X, np.random.default_rng(0).standard_normal(100)).lams_.shape[1] == 20
    )


def test_a_subsets_path_grows_past_what_the_criterion_takes():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 60))
    y = X @ np.r_[np.full(5, 3), np.full(45, 0.11), np.zeros(10)] + rng.standard_normal(
        400
    )
    model = sc.RobustBestSubsetCV(lams=[0], beam_width=1).fit(X, y)
    assert model.sizes_[-1] > 25
    assert model.n_nonzero_coefs_ < 0.9 * model.sizes_[-1] or model.sizes_[-1] == 60


def wide_table(n, p, seed=0):
    X, y, _ = make_sparse_recovery(n, p, 6, noise="contaminated", random_state=seed)
    return X, y


def test_paths_that_are_given_up_would_not_have_won(monkeypatch):
    X, y = wide_table(60, 150)
    quick = sc.IterativeCauchyThresholdingCV().fit(X, y)
    monkeypatch.setattr(search, "_should_stop", lambda *_: False)
    whole = sc.IterativeCauchyThresholdingCV().fit(X, y)
    assert (quick.cv_errors_[:, -1] == quick.cv_errors_[:, -5]).any()
    assert (whole.cv_errors_[:, -1] != quick.cv_errors_[:, -1]).any()
    assert (quick.lam_, quick.gamma_) == (whole.lam_, whole.gamma_)
    assert quick.coef_path_.shape == whole.coef_path_.shape
    assert np.allclose(quick.coef_, whole.coef_)


def test_the_elastic_net_gives_up_paths_on_a_costly_table(monkeypatch):
    X, y = wide_table(80, 400)
    whole = sc.RobustElasticNetCV().fit(X, y)
    monkeypatch.setattr(elastic, "COSTLY_TABLE", 0)
    quick = sc.RobustElasticNetCV().fit(X, y)
    assert (quick.cv_errors_[:, -1] == quick.cv_errors_[:, -2]).any()
    assert np.allclose(quick.coef_, whole.coef_)


def test_ridges_are_tried_for_as_long_as_they_help():
    X, y = wide_table(60, 150)
    sparse = sc.RobustBestSubsetCV().fit(X, y)
    assert sparse.cv_errors_.shape[0] == len(sparse.lams_) < 6
    rng = np.random.default_rng(0)
    alike = rng.standard_normal((40, 1)) + rng.standard_normal((40, 100))
    dense = sc.RobustBestSubsetCV().fit(alike, rng.normal(alike.mean(axis=1)))
    assert len(dense.lams_) > len(sparse.lams_)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_matrix])
@pytest.mark.parametrize("likeness", [0, 0.999])
def test_a_krylov_space_gives_the_whole_path_of_ridges(kind, likeness):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 3000)) * (rng.random((400, 3000)) < 0.05)
    X = lfilter([1], [1, -likeness], X)
    y, weights = X[:, :50].sum(axis=1) + 3, rng.integers(1, 4, 400)
    strengths, lams = rng.uniform(0.5, 2, 3000), np.geomspace(1e4, 1e-2, 5)
    sample = make_sample(kind(X), None, 1.0 * weights, centred=True, precision=1e-16)
    net = elastic.ElasticNet(FitSettings(1000, 0.01), False, strengths)
    settings = net.settings(lams, 0, np.ones(3000))
    path = KrylovRidge(make_design(sample, "plain_products"), settings).run(y[None])
    if kind is np.asarray:  # among close columns, the usual solver takes over
        assert ("n_iter" in path.statistics) == (likeness > 0)
    fitted = path.coefs.dense(3000) @ X.T + path.statistics["intercept"][:, None]
    for lam, ours in zip(lams, fitted, strict=True):
        theirs = (
            Ridge(lam).fit(X / strengths**0.5, y, weights).predict(X / strengths**0.5)
        )
        assert np.linalg.norm(ours - theirs) < 0.002 * np.linalg.norm(y - theirs)


@pytest.mark.parametrize("size", [10, 100, 2000])
def test_a_wide_net_gives_up_only_paths_that_would_have_lost(monkeypatch, size):
    rng = np.random.default_rng(size)
    X = lfilter([1], [1, -0.8], rng.standard_normal((300, 3500)))
    y = X[:, :size] @ rng.standard_normal(size) + rng.standard_normal(300)
    quick = sc.RobustElasticNetCV(loss="squared_error").fit(X, y)
    monkeypatch.setattr(elastic, "COSTLY_TABLE", np.inf)
    whole = sc.RobustElasticNetCV(loss="squared_error").fit(X, y)
    assert_allclose(quick.cv_errors_.min(), whole.cv_errors_.min(), rtol=2e-3)
    assert size > 10 or quick.cv_errors_[1, 15] == quick.cv_errors_[1, -1]


@pytest.mark.parametrize(
    ("cls", "settings"),
    [
        (sc.RobustElasticNetCV, {"lams": 10**7}),
        (sc.RobustElasticNetCV, {"l1_ratio": np.ones(10**6)}),
        (sc.IterativeCauchyThresholdingCV, {"lams": 10**7}),
        (sc.IterativeCauchyThresholdingCV, {"gammas": np.ones(10**6)}),
        (sc.RobustBestSubsetCV, {"lams": np.ones(10**6)}),
    ],
)
def test_an_absurd_grid_is_refused(cls, settings):
    X, y, _ = make_sparse_recovery(30, 10, 2, random_state=0)
    with pytest.raises(ValueError, match=f"{next(iter(settings))} must be .* 100,?000"):
        cls(**settings).fit(X, y)
