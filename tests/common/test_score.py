"""``score`` leaves out gross errors, and nothing that a model has merely missed."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV

import sklearn_cauchy as sc


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def model_with(coef, intercept=0.0):
    model = sc.RobustOMP()
    model.coef_, model.intercept_, model.n_features_in_ = (
        np.array(coef),
        intercept,
        np.shape(coef)[-1],
    )
    return model


@pytest.mark.parametrize("wrap", [np.array, csr_array, aslinearoperator])
def test_it_is_r2_over_the_sound_rows(rng, wrap):
    X, weights = rng.normal(size=(60, 4)), rng.integers(0, 4, 60)
    y, model = X @ [1, 2, 0, 0] + rng.normal(size=60), model_with([1, 1.5, 0, 0])
    predicted = model.predict(X)
    assert model.score(wrap(X), y, weights) == r2_score(
        y, predicted, sample_weight=weights
    )
    y[:6] = -999
    assert model.score(wrap(X), y, weights) == pytest.approx(
        r2_score(y[6:], predicted[6:], sample_weight=weights[6:])
    )


def test_each_complex_target_has_its_own_gross_rows(rng):
    X, coef = rng.normal(size=(50, 3)), np.array([[1j, 2, 0], [0, 1, 1 - 1j]])
    Y = X @ coef.T + 0.3 * rng.normal(size=(50, 4)).view(complex)
    clean = model_with(coef).score(X, Y)
    Y[:3, 0], Y[10:13, 1] = 500j, -999
    assert model_with(coef).score(X, Y) == pytest.approx(clean, abs=0.01)


def test_a_long_tail_counts(rng):
    X = rng.normal(size=(500, 2))
    y, model = rng.exponential(np.exp(X[:, 0] / 2)), model_with([0.3, 0], 0.7)
    assert model.score(X, y) == pytest.approx(r2_score(y, model.predict(X)))


@pytest.mark.parametrize("missed", [[20], [60], [20, 60, 95]])
def test_a_peak_that_is_missed_counts(rng, missed):
    X = np.exp(-0.5 * ((np.arange(120)[:, None] - np.arange(120)) / 2) ** 2)
    coef = np.zeros(120)
    coef[[20, 60, 95]] = 100, 900, 200
    y = X @ coef + rng.normal(size=120)
    coef[missed] = 0
    assert model_with(coef).score(X, y) <= r2_score(y, X @ coef) + 1e-3


def test_a_wild_prediction_for_an_ordinary_row_counts(rng):
    X = np.c_[rng.normal(size=(80, 2)), np.arange(80) == 0]
    y, model = X[:, 0] + rng.normal(size=80), model_with([1, 0, 1e4])
    assert model.score(X, y) == pytest.approx(r2_score(y, model.predict(X)))


@pytest.mark.filterwarnings("ignore::sklearn_cauchy.FitWarning")
def test_a_search_keeps_the_signal_beside_codes_for_missing(rng):
    X = rng.normal(size=(120, 40))
    y = 2 * X[:, :5].sum(axis=1) + rng.normal(size=120)
    y[rng.choice(120, 12, replace=False)] = -999
    search = GridSearchCV(sc.RobustOMP(), {"n_nonzero_coefs": [1, 3, 5]}).fit(X, y)
    assert search.best_params_ == {"n_nonzero_coefs": 5}
