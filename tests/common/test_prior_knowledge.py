"""always_include and penalty_factor, on every estimator that has them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from catalogue import COEF, REGRESSORS, make_robust, name_of, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, LinearRegression

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery

pytestmark = pytest.mark.filterwarnings("error")
KNOWING = [cls for cls in REGRESSORS if "always_include" in cls().get_params()]
FACTORED = [cls for cls in REGRESSORS if "penalty_factor" in cls().get_params()]
GREEDY = [sc.RobustOMP, sc.RobustCoSaMP, sc.RobustIHT]
THRESHOLDING = [
    sc.IterativeCauchyThresholding,
    sc.IterativeHardThresholding,
    sc.IterativeSoftThresholding,
]


@pytest.mark.parametrize("cls", KNOWING, ids=name_of)
def test_indices_masks_and_names_keep_useless_columns(cls):
    X, y = table()
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    for known in [[11, 2], [2, -1, 2], np.isin(range(12), [2, 11]), ["l", "c"]]:
        model = make_robust(cls, n_nonzero_coefs=5, always_include=known).fit(frame, y)
        assert_array_equal(np.flatnonzero(model.coef_), [0, 2, 3, 7, 11])
        assert_allclose(model.coef_, COEF, atol=0.1)


@pytest.mark.parametrize(
    "model",
    [
        *(cls("auto") for cls in GREEDY),
        sc.RobustOMP("auto", loss="squared_error", selection="orthogonal"),
        sc.RobustBestSubset(),
        sc.RobustBestSubset(init="high_breakdown"),
    ],
    ids=repr,
)
def test_a_chosen_size_has_room_for_them(model):
    X, y = table(n_outliers=0)
    model.set_params(always_include=[2, 3]).fit(X, y)
    assert_array_equal(np.flatnonzero(model.coef_), [0, 2, 3, 7])


@pytest.mark.parametrize("cls", GREEDY, ids=name_of)
@pytest.mark.parametrize("n_targets", [1, 40])
def test_known_columns_alone_are_least_squares(cls, n_targets):
    X, Y, _ = make_sparse_recovery(40, 30, n_targets=40, random_state=0)
    Y = Y[:, :n_targets]
    model = cls(2, always_include=[4, 9], loss="squared_error").fit(X, Y)
    assert_allclose(
        model.coef_[:, [4, 9]], LinearRegression().fit(X[:, [4, 9]], Y).coef_
    )
    assert_array_equal(model.n_nonzero_coefs_, 2)


@pytest.mark.parametrize("seed", range(5))
def test_the_subset_is_the_best_of_those_with_the_known_column(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((30, 9)) + rng.standard_normal((30, 1))
    y = X[:, 1:] @ rng.standard_normal(8) + rng.standard_normal(30)
    supports = [[0, *others] for others in itertools.combinations(range(1, 9), 3)]
    best = max(
        supports, key=lambda s: LinearRegression().fit(X[:, s], y).score(X[:, s], y)
    )
    model = sc.RobustBestSubset(4, df=1e6, always_include=[0]).fit(X, y)
    assert_array_equal(np.flatnonzero(model.coef_), best)


@pytest.mark.parametrize("cls", [*GREEDY, sc.RobustBestSubset], ids=name_of)
def test_knowing_half_the_support_finds_the_rest_more_often(cls):
    found = np.zeros(2)
    for seed in range(12):
        X, y, coef = make_sparse_recovery(
            50, 300, 12, noise_scale=0.05, random_state=seed
        )
        for i, known in enumerate([None, np.flatnonzero(coef)[:8]]):
            model = cls(12, always_include=known, fit_intercept=False).fit(X, y)
            found[i] += np.array_equal(model.support_, coef != 0)
    assert found[1] >= max(found[0] + 3, 8)


@pytest.mark.parametrize("cls", KNOWING, ids=name_of)
def test_bad_known_columns_are_named(cls):
    X, y = table()
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    for data, known, cause in [
        (X, [12], "index in always_include"),
        (X, [0.5], "always_include must be"),
        (X, [True, False], "mask always_include has 2"),
        (X, ["a"], "no feature names"),
        (frame, ["z"], "'z', which is no feature"),
        (X, [0, 1, 2, 3], "those columns count"),
        (X[:3], [0, 1, 2], "more than 3 distinct"),
    ]:
        model = make_robust(cls, always_include=known, max_nonzero_coefs=3, cv=2)
        with pytest.raises((TypeError, ValueError), match=cause):
            model.fit(data, y[: len(data)])


@pytest.mark.parametrize("solver", ["auto", "ista"])
@pytest.mark.parametrize("wrap", [np.array, sparse.csr_array, aslinearoperator])
def test_factors_on_the_lasso_are_a_change_of_units(solver, wrap):
    X, y = table(n_outliers=0, noise=2)
    factors = np.geomspace(0.1, 10, 12)
    expected = Lasso(0.2, tol=1e-12).fit(X / factors, y).coef_ / factors
    model = sc.IterativeSoftThresholding(24.0, penalty_factor=factors, solver=solver)
    assert_allclose(model.fit(wrap(X), y).coef_, expected, atol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "ista"])
@pytest.mark.parametrize("loss", ["squared_error", "huber"])
@pytest.mark.parametrize("cls", THRESHOLDING, ids=name_of)
def test_each_orthogonal_column_gets_its_own_lam(cls, loss, solver):
    y, factors = np.array([0.3, 3, 3, 3, 1, -2]), np.array([0, 0.2, 1, 40, 0.01, 1])
    shared = {"loss": loss, "scale": 100.0, "solver": solver, "fit_intercept": False}
    shared |= {"gamma": 0.1} if cls is sc.IterativeCauchyThresholding else {}
    X = np.eye(6)
    expected = [
        cls(0.5 * f, **shared).fit(X, y).coef_[j] for j, f in enumerate(factors)
    ]
    model = cls(0.5, penalty_factor=factors, **shared).fit(X, y)
    assert_allclose(model.coef_, expected, atol=0.01)


@pytest.mark.parametrize("cls", FACTORED, ids=name_of)
@pytest.mark.parametrize("loss", ["squared_error", "cauchy"])
def test_an_automatic_lam_heeds_the_factors(cls, loss):
    X, y = table(n_outliers=0)
    X, factors = np.c_[X, X[:, 7]], np.ones(13)
    factors[[0, 2]] = 0
    for dear, cheap in [(7, 12), (12, 7)]:
        factors[[dear, cheap]] = 1e4, 1
        model = make_robust(cls, loss=loss, penalty_factor=factors).fit(X, y)
        assert model.coef_[2] != 0
        assert_allclose(model.coef_[[0, 3, cheap, dear]], [3, -2, 1.5, 0], atol=0.1)


@pytest.mark.parametrize("cls", FACTORED, ids=name_of)
def test_bad_factors_are_named(cls):
    for factors in [np.ones(5), -np.ones(12), np.full(12, np.inf), np.ones((12, 1))]:
        with pytest.raises(ValueError, match="penalty_factor"):
            cls(penalty_factor=factors).fit(*table())
