"""loss="trimmed" is the elastic net's screen, and then the estimator's own least squares."""

import numpy as np
import pytest
from catalogue import COEF, REGRESSORS, make, name_of, own_loss, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import PredefinedSplit

import sklearn_cauchy as sc

pytestmark = pytest.mark.filterwarnings("error")
WITH_LOSS = [
    cls for cls in REGRESSORS if "loss" in cls().get_params() and not own_loss(cls)
]
with_loss = pytest.mark.parametrize("cls", WITH_LOSS, ids=name_of)


def trimmed(cls, **wishes):
    return make(cls, **{"loss": "trimmed", "n_nonzero_coefs": 3} | wishes)


def leverage_table():
    X, y = table(n_samples=120, n_outliers=0)
    X[:12, :3] += 9
    y[:12] -= 30
    return X, y


@with_loss
def test_it_is_least_squares_on_the_sound_rows(cls):
    X, y = leverage_table()
    folds = np.arange(120) % 4
    model = trimmed(cls, cv=PredefinedSplit(folds)).fit(X, y)
    assert_array_equal(np.flatnonzero(model.outliers_), np.arange(12))
    assert_array_equal(model.weights_, ~model.outliers_)
    assert 0.08 < model.scale_ < 0.14
    plain = trimmed(cls, loss="squared_error", cv=PredefinedSplit(folds[12:]))
    assert_allclose(model.coef_, plain.fit(X[12:], y[12:]).coef_, atol=1e-8)
    assert_allclose(model.coef_, COEF, atol=0.1)


@with_loss
def test_each_target_of_a_batch_has_its_own_rows(cls):
    X, y = table()
    Y = np.c_[y, table(n_outliers=0)[1] - 30 * (np.arange(60) == 9)]
    model = trimmed(cls, n_jobs=2).fit(X, Y)
    assert [list(np.flatnonzero(rows)) for rows in model.outliers_] == [[0, 1, 2], [9]]
    assert_allclose(model.coef_[1], trimmed(cls).fit(X, Y[:, 1]).coef_)


@with_loss
def test_a_tie_that_nothing_explains_is_returned_with_a_warning(cls):
    X, y = table()
    y[10:] = 7.0
    y[:10] = 20 * np.random.default_rng(1).standard_normal(10)
    with pytest.warns(UserWarning, match="tied at one value"):
        assert_allclose(trimmed(cls).fit(X, y).predict(X), 7, atol=1e-6)


@pytest.mark.parametrize("cls", [sc.RobustOMP, sc.IterativeSoftThresholding])
@pytest.mark.parametrize("container", [sparse.csr_array, aslinearoperator])
def test_sparse_matrices_and_operators(cls, container):
    X, y = leverage_table()
    dense = trimmed(cls).fit(X, y).coef_
    assert_allclose(trimmed(cls).fit(container(X), y).coef_, dense, atol=1e-6)


def test_an_operator_that_is_too_large_to_screen_is_refused():
    X = aslinearoperator(sparse.eye(6000))
    with pytest.raises(ValueError, match='any loss but "trimmed"'):
        sc.RobustOMP(3, loss="trimmed").fit(X, np.arange(6000.0))


@pytest.mark.parametrize("cls", [sc.RobustOMP, sc.MRegressor, sc.RobustRidge])
def test_complex_data(cls):
    X, y = leverage_table()
    model = trimmed(cls, complex_valued=True).fit(X, y * np.exp(1j))
    assert_allclose(model.coef_, COEF * np.exp(1j), atol=0.06)
    assert model.outliers_[:12].all()


def test_a_coder_takes_it_and_tuning_sets_its_limit():
    X, y = table(n_samples=100)
    coder = sc.DictionaryCoder(X.T, sc.RobustOMP(3, loss="trimmed"))
    assert_allclose(coder.fit_transform([y - 5])[0], COEF, atol=0.06)
    assert (
        not sc.MRegressor(loss="trimmed", scale=1.0, tuning=50)
        .fit(X, y)
        .outliers_.any()
    )
