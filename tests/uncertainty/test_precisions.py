"""Weights from error bars, against weighted least squares."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from test_prediction_intervals import bounds_of, each, within

import sklearn_cauchy as sc

COEF = np.array([1, -1, 0.5, 2, -0.7])


def measured(rng, n=200):
    X, sigma = rng.normal(size=(n, 5)) + 2, np.exp(1.5 * rng.normal(size=n))
    return X, X @ COEF + 3 + sigma * rng.normal(size=n), sigma


def wls(X, y, sigma):
    return sm.WLS(y, sm.add_constant(X), sigma**-2).fit()


@each
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_clean_fits_are_nearly_those_of_weighted_least_squares(cls):
    rng, ours, theirs, flagged = np.random.default_rng(0), [], [], []
    for _ in range(20):
        X, y, sigma = measured(rng)
        model = cls(weight_type="precision").fit(X, y, sigma**-2)
        ours.append(model.coef_ - COEF)
        theirs.append(wls(X, y, sigma).params[1:] - COEF)
        flagged.append(model.outliers_.mean())
        assert model.scale_ == pytest.approx(1, abs=0.3)
    assert np.linalg.norm(ours) < 1.1 * np.linalg.norm(theirs)
    assert np.mean(flagged) < 0.01


@each
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_outlier_is_far_in_its_own_error_bar(cls):
    X, y, sigma = measured(np.random.default_rng(1))
    precise, vague = np.argsort(sigma)[[20, -1]]
    y[precise] += 15 * sigma[precise]
    model = cls(weight_type="precision").fit(X, y, sigma**-2)
    assert model.outliers_[precise] and not model.outliers_[vague]
    assert model.intercept_ == pytest.approx(3, abs=0.3)
    rescaled = cls(weight_type="precision").fit(X, y, 1e6 / sigma**2)
    assert_allclose(rescaled.predict(X), model.predict(X), atol=1e-3)


@each
def test_the_default_tells_precisions_from_counts(cls):
    for rng in map(np.random.default_rng, range(5)):
        X, y, sigma = measured(rng)
        model = cls().fit(X, y, sigma**-2)
        assert model.weight_type_ == "precision"
        assert_allclose(
            model.coef_, cls(weight_type="precision").fit(X, y, sigma**-2).coef_
        )
        y = X @ COEF + rng.normal(size=200) + 30 * (np.arange(200) < 20)
        for weights in rng.integers(1, 9, 200), sigma**-2:
            assert cls().fit(X, y, weights).weight_type_ == "frequency"


def test_least_squares_has_the_standard_errors_of_statsmodels():
    X, y, sigma = measured(np.random.default_rng(3))
    model = sc.MRegressor(loss="squared_error", weight_type="precision")
    table, peer = model.fit(X, y, sigma**-2).summary(0.05, "constant"), wls(X, y, sigma)
    assert_allclose(table["coef"], peer.params, rtol=1e-8)
    assert_allclose(table["std_error"], peer.bse, rtol=1e-6)


def test_zero_weights_sparse_input_and_signs():
    X, y, sigma = measured(np.random.default_rng(4))
    X, y = np.abs(X), np.abs(X) @ np.abs(COEF) - 30 + (y - X @ COEF)
    model = sc.RobustElasticNet(1e-3, positive=True, weight_type="precision")
    expected = model.fit(X[9:], y[9:], sigma[9:] ** -2).predict(X)
    assert model.intercept_ == pytest.approx(-27, abs=0.3)
    y[:9], weights = 1e9, (np.arange(200) >= 9) / sigma**2
    for table in X, csr_array(X):
        assert_allclose(model.fit(table, y, weights).predict(X), expected, atol=1e-3)


@each
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_intervals_are_for_rows_with_error_bars_like_those_of_the_fit(cls):
    X, y, sigma = measured(np.random.default_rng(5), 3000)
    model = cls(weight_type="precision").fit(X[:1000], y[:1000], sigma[:1000] ** -2)
    assert 0.86 < within(bounds_of(model, X[1000:]), y[1000:]).mean() < 0.94


def test_refusals_name_their_cause():
    X, y, sigma = measured(np.random.default_rng(6))
    with pytest.raises(ValueError, match="weight_type"):
        sc.MRegressor(weight_type="variance").fit(X, y)
    model = sc.MRegressor(weight_type="precision", complex_valued=True)
    with pytest.raises(ValueError, match="complex"):
        model.fit(X, 1j * y, sigma)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_precise_rows_are_kept_beside_gross_ones():
    rng, lost, missed = np.random.default_rng(5), [], []
    for _ in range(10):
        X, y, sigma = measured(rng)
        y[:20] += sigma[:20] * rng.uniform(10, 50, 20)
        model = sc.RobustElasticNetCV(weight_type="precision").fit(X, y, sigma**-2)
        lost.append(model.outliers_[20:][np.argsort(sigma[20:])[:10]].mean())
        missed.append(1 - model.outliers_[:20].mean())
    assert np.mean(lost) < 0.1 and np.mean(missed) < 0.05
