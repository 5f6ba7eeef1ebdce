"""Each method of descent converges in a few iterations where plain steps need hundreds."""

import numpy as np
import pytest

import sklearn_cauchy as sc

pytestmark = pytest.mark.filterwarnings("error")


def spectra(n, p):
    """Each column is close to its neighbours."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)).cumsum(axis=1).cumsum(axis=1) / p
    return X, X[:, :: p // 5].sum(axis=1) + 0.1 * rng.standard_normal(n)


def test_pivoting_is_not_slowed_by_close_columns():
    model = sc.RobustElasticNet(1e-3, l1_ratio=1, loss="squared_error")
    assert model.fit(*spectra(200, 100)).n_iter_ < 10


def test_the_dual_method_solves_a_wide_mix():
    model = sc.RobustElasticNet(1.0, l1_ratio=1e-3, loss="squared_error")
    assert model.fit(*spectra(40, 4000)).n_iter_ < 10


def test_reweighted_ridges_solve_a_wide_smooth_penalty():
    model = sc.IterativeCauchyThresholding(
        0.1, gamma=100.0, prune=False, loss="squared_error"
    )
    assert model.fit(*spectra(40, 600)).n_iter_ < 10


def test_the_gram_matrix_solves_a_lasso_on_close_columns():
    assert sc.IterativeSoftThresholding(0.1).fit(*spectra(200, 100)).n_iter_ < 10
