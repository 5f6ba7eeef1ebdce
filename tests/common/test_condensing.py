"""On a tall table, cross-validation works on a few rows with the folds' moments."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csc_matrix
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit

from sklearn_cauchy import (
    IterativeCauchyThresholdingCV,
    RobustElasticNetCV,
    thresholding,
)
from sklearn_cauchy._design.moments import common_factors, joined, moments_of
from sklearn_cauchy._design.sample import make_sample
from sklearn_cauchy._objective.lam_grid import RIDGES
from sklearn_cauchy._selection.left_out import left_out_ridge
from sklearn_cauchy._selection.paths import elastic


def table(seed, n=600, p=8, df=3):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + 0.6 * rng.standard_normal((n, 1))
    return X, X[:, :3] @ [2, -1, 0.3] + 5 + rng.standard_t(df, n), rng


def sample_of(X, weights=None):
    return make_sample(X, None, weights, centred=True, precision=1e-16)


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, csc_matrix])
@pytest.mark.parametrize("seed", range(3))
def test_condensed_rows_have_the_means_and_covariances(seed, kind):
    X, y, rng = table(seed)
    X[:, 3], X[:, 4], X[:, 5] = 0.1, X[:, 0] - X[:, 1], X[:, 5] > 2
    X[:, 6] += 1e6
    weights = rng.uniform(0.1, 3, len(y))
    sample = sample_of(kind(X), weights)
    factor = common_factors(sample, y)
    thirds = [sample.restricted_to(np.arange(600) % 3 == i) for i in range(3)]
    few, values = joined([moments_of(s, y, factor) for s in thirds]).condensed(sample)
    rows, whole = np.c_[few.X, values], np.c_[X, y]
    assert len(rows) < 15 and np.ptp(few.X[:, 3]) == 0
    assert_allclose(few.frequency.sum(), sample.frequency.sum())
    assert_allclose(rows.mean(axis=0), np.average(whole, 0, weights))
    expected = np.cov(whole.T, aweights=weights, bias=True)
    assert_allclose(np.cov(rows.T, bias=True), expected, atol=1e-9)


@pytest.mark.parametrize(
    "cv", [KFold(4), ShuffleSplit(3, random_state=0), TimeSeriesSplit(3), KFold(100)]
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fit_intercept": False, "positive": True},
        {"cv_rule": "one_se"},
        {"weight_type": "precision"},
    ],
)
def test_the_net_is_what_the_rows_themselves_give(monkeypatch, cv, options):
    X, y, rng = table(0, 300)
    X[7, 5], weights = 1e7, rng.uniform(0.5, 2, len(y))
    fits = [RobustElasticNetCV(cv=cv, loss="trimmed", **options).fit(X, y, weights)]
    monkeypatch.setattr(elastic, "is_condensable", lambda sample: False)
    fits.append(RobustElasticNetCV(cv=cv, loss="trimmed", **options).fit(X, y, weights))
    for name in ["cv_errors_", "coef_path_", "coef_", "lam_"]:
        assert_allclose(*(getattr(fit, name) for fit in fits), rtol=1e-6, atol=1e-8)
    bounds = [fit.predict(X[8:], return_interval=True)[1] for fit in fits]
    assert_allclose(*bounds, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_thresholding_scores_its_paths_as_under_the_loss_itself(monkeypatch, seed):
    X, y, _ = table(seed, 2000, df=1.5)
    quick = IterativeCauchyThresholdingCV().fit(X, y).cv_errors_
    monkeypatch.setattr(thresholding, "follows_pilot", lambda *_: False)
    slow = IterativeCauchyThresholdingCV().fit(X, y).cv_errors_
    assert not np.array_equal(quick, slow)
    # What the idle columns cost at the paths' ends, which fixed weights would hide
    assert_allclose(quick[1:, -1], slow[1:, -1], rtol=3e-4)


def test_thresholding_keeps_its_loss_where_a_row_has_leverage(monkeypatch):
    X, y, _ = table(0)
    X[:, 7] = np.arange(600) < 3
    first = IterativeCauchyThresholdingCV().fit(X, y).cv_errors_
    monkeypatch.setattr(thresholding, "follows_pilot", lambda *_: False)
    assert_array_equal(IterativeCauchyThresholdingCV().fit(X, y).cv_errors_, first)


@pytest.mark.parametrize("signal", [0, 0.1, 1, 100])
def test_the_ridges_that_a_tall_table_skips_would_not_have_won(signal):
    X, _, rng = table(1, 60, 4)
    y = signal * X[:, 0] + rng.standard_normal(60)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    best = np.inf
    for alpha in RIDGES[::3] * np.linalg.norm(Z, 2) ** 2:
        fits = (
            Ridge(alpha).fit(np.delete(Z, i, 0), np.delete(y, i)) for i in range(60)
        )
        errors = y - [fit.predict(Z[[i]])[0] for i, fit in enumerate(fits)]
        best = min(best, errors @ errors)
    errors = left_out_ridge(sample_of(X), y, np.ones(60, bool)).errors
    assert 0.97 * best < errors @ errors < 1.001 * best


def test_a_tall_table_takes_a_few_times_its_own_memory():
    X, y, _ = table(0, 50_000, 20)
    tracemalloc.start()
    RobustElasticNetCV().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * X.nbytes
