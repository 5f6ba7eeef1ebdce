from itertools import combinations

import numpy as np
import pytest
from catalogue import LOSSES, ROBUST_LOSSES
from numpy.testing import assert_allclose, assert_array_equal
from reference import rho, weight
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

from sklearn_cauchy import IterativeCauchyThresholding as ICT
from sklearn_cauchy import (
    IterativeCauchyThresholdingCV,
    IterativeHardThresholding,
    IterativeSoftThresholding,
    cauchy_prox,
    dct_dictionary,
)
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import exact_support_recovery

THRESHOLDING = [ICT, IterativeHardThresholding, IterativeSoftThresholding]
unconverged = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning"
)


def uneven_problem(n=50, p=120, seed=0, **more):
    X, y, _ = make_sparse_recovery(n, p, 6, random_state=seed, **more)
    return X * np.random.default_rng(seed).uniform(0.5, 2, p) + 0.3, y


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("alpha", [0.3, 0.01])
@pytest.mark.parametrize("way", ["working set", "shared gram", "operator", "ista"])
def test_soft_thresholding_is_the_lasso(way, alpha, positive):
    X, y = uneven_problem(
        60, 250 if way == "operator" else 40, n_targets=3 if "gram" in way else None
    )
    weights = np.linspace(0.1, 1, 60)
    peer = Lasso(alpha, positive=positive, tol=1e-13, max_iter=10**6).fit(X, y, weights)
    model = IterativeSoftThresholding(
        2 * alpha * weights.sum(),
        positive=positive,
        loss="squared_error" if way == "operator" else "auto",
        solver="ista" if way == "ista" else "auto",
        tol=1e-9,
        max_iter=10**5,
    )
    model.fit(aslinearoperator(X) if way == "operator" else X, y, weights)
    assert_allclose(model.coef_, peer.coef_, atol=1e-6)
    assert_allclose(model.intercept_, peer.intercept_, atol=1e-6)


def test_the_lasso_on_a_large_operator():
    X, y, _ = make_sparse_recovery(400, 900, 100, random_state=0)
    model = IterativeSoftThresholding(2 * 400 * 0.02, tol=1e-8).fit(
        aslinearoperator(X), y
    )
    assert_allclose(
        model.coef_, Lasso(0.02, tol=1e-12, max_iter=10**5).fit(X, y).coef_, atol=1e-5
    )


@pytest.mark.parametrize("loss", ROBUST_LOSSES)
def test_the_robust_lasso_meets_its_optimality_conditions(loss):
    X, y = uneven_problem(noise="cauchy")
    model = IterativeSoftThresholding(8.0, loss=loss, tol=1e-8).fit(X, y)
    residual = y - model.predict(X)
    pull = 2 * X.T @ (weight(loss, residual / model.scale_) * residual)
    active = model.coef_ != 0
    assert active.sum() >= 6
    assert_allclose(pull[active], 8 * np.sign(model.coef_[active]), rtol=1e-4)
    assert np.abs(pull).max() < 8.001


@pytest.mark.parametrize("n_targets", [None, 10])
@pytest.mark.parametrize("prune", [True, False])
@pytest.mark.parametrize("gamma", [1e-3, 0.03, 0.3, 10.0])
def test_the_cauchy_fit_is_stationary(gamma, prune, n_targets):
    X, y = uneven_problem(n_targets=n_targets)
    model = ICT(2.0, gamma, loss="squared_error", prune=prune, tol=1e-9).fit(X, y)
    w = model.coef_
    gradient = -2 * (y - model.predict(X)).T @ X + 4 * w / (gamma**2 + w**2)
    assert_allclose(gradient[w != 0], 0, atol=1e-5)
    is_convex = gamma**2 * X.var(axis=0).min() * len(X) >= 2 / 8
    if is_convex or not prune:
        assert w.all()
    elif gamma < 0.01:
        assert np.mean(w != 0) < 0.2


@pytest.mark.parametrize(("lam", "gamma"), [(1e-3, 1e-4), (0.01, 1e-3), (0.01, 0.005)])
def test_no_single_coefficient_can_improve_a_batch_of_codes(lam, gamma):
    X, Y = dct_dictionary().T, 0.3 * np.random.default_rng(0).standard_t(3, (64, 60))
    w = (
        ICT(lam, gamma, loss="squared_error", fit_intercept=False, tol=1e-8)
        .fit(X, Y)
        .coef_
    )
    unshrunk = (w + (Y.T - w @ X.T) @ X)[..., None]
    others = unshrunk * np.r_[0, np.linspace(0.4, 1, 61)]

    def objective(z):
        return (z - unshrunk) ** 2 + lam * np.log1p((z / gamma) ** 2)

    assert (w != 0).sum(axis=1).mean() > 5
    assert np.all(objective(w[..., None]) <= objective(others) + 1e-12)


@unconverged
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("gamma", [1e-3, 0.04, 1.0])
@pytest.mark.parametrize("as_operator", [False, True])
def test_the_objective_never_rises(as_operator, gamma, loss):
    X, y = uneven_problem(60, 260, noise="cauchy")
    given = aslinearoperator(X) if as_operator else X
    values = []
    for max_iter in [1, 2, 3, 5, 20]:
        model = ICT(1.0, gamma, loss=loss, scale=0.5, max_iter=max_iter).fit(given, y)
        misfit = 0.25 * rho(loss, (y - model.predict(X)) / 0.5).sum()
        values.append(misfit + np.log1p((model.coef_ / gamma) ** 2).sum())
    assert_allclose(model.objective_history_[-1], values[-1])
    assert np.diff(values).max() <= 1e-9 * values[0]
    assert np.diff(model.objective_history_, prepend=np.inf).max() <= 1e-9 * values[0]


def test_hard_thresholding_mostly_finds_the_best_subset():
    hits = 0
    for seed in range(20):
        X, y, _ = make_sparse_recovery(15, 8, 3, noise_scale=0.7, random_state=seed)
        X += 0.7 * X[:, :1]
        subsets = [list(s) for k in range(1, 9) for s in combinations(range(8), k)]
        best = min(
            np.linalg.lstsq(X[:, s], y, rcond=None)[1][0] + 2 * len(s) for s in subsets
        )
        model = IterativeHardThresholding(
            2.0, loss="squared_error", fit_intercept=False
        ).fit(X, y)
        hits += model.objective_history_[-1] <= best + 1e-9
    assert hits >= 18


@unconverged
@pytest.mark.parametrize("root", ["global", "largest"])
@pytest.mark.parametrize("cls", THRESHOLDING)
@pytest.mark.parametrize("separable", [True, False])
def test_ista_is_algorithm_1(cls, root, separable):
    rng = np.random.default_rng(0)
    X = dct_dictionary().T if separable else uneven_problem(64, 144)[0] / 10
    Y, step, lam = rng.uniform(size=(64, 3)), 0.005, 0.2
    t = 2 * step * lam
    prox = {
        ICT: lambda x: cauchy_prox(x, t, 0.001, root=root),
        IterativeHardThresholding: lambda x: x * (x**2 > t),
        IterativeSoftThresholding: lambda x: (
            np.sign(x) * np.maximum(np.abs(x) - t / 2, 0)
        ),
    }[cls]
    w = np.zeros((144, 3))
    for _ in range(50):
        w = prox(w + 2 * step * X.T @ (Y - X @ w))
    own = {"gamma": 0.001, "root": root, "prune": False} if cls is ICT else {}
    model = cls(
        lam,
        solver="ista",
        step_size=step,
        max_iter=50,
        tol=0,
        fit_intercept=False,
        **own,
    )
    assert_allclose(model.fit(X, Y).coef_, w.T, atol=1e-12)


def test_ista_prunes_and_solves_again():
    X, y, coef = make_sparse_recovery(100, 30, 4, random_state=0)
    model = ICT(3.0, 0.01, solver="ista", max_iter=10**4).fit(X, y)
    assert_array_equal(model.coef_ != 0, coef != 0)
    assert_allclose(model.coef_, ICT(3.0, 0.01).fit(X, y).coef_, atol=1e-6)
    assert_allclose(ICT(solver="ista").fit(X, y).coef_, coef, atol=0.07)


def test_a_step_that_is_too_long_is_named():
    with pytest.raises(ValueError, match="step_size is too large"):
        ICT(1.0, solver="ista", step_size=1.0).fit(*uneven_problem())


def test_gamma_zero_is_for_the_papers_rule_only():
    X, y, coef = make_sparse_recovery(100, 30, 4, random_state=0)
    model = ICT(5.0, 0.0, solver="ista", root="largest").fit(X, y)
    assert_array_equal(model.coef_ != 0, coef != 0)
    with pytest.raises(ValueError, match="gamma"):
        ICT(5.0, 0.0).fit(X, y)


@pytest.mark.parametrize(
    ("loss", "noise"), [("squared_error", "gaussian"), ("cauchy", "cauchy")]
)
@pytest.mark.parametrize("cls", THRESHOLDING[:2])
def test_automatic_lam_finds_the_support(cls, loss, noise):
    X, y, coef = make_sparse_recovery(
        80, 500, n_targets=50, noise=noise, random_state=0
    )
    assert exact_support_recovery(coef, cls(loss=loss).fit(X, y).coef_) >= 0.85


@pytest.mark.parametrize("cls", THRESHOLDING)
def test_the_chosen_lam_reproduces_the_fit(cls):
    X, y, _ = make_sparse_recovery(
        80, 200, unit_columns=True, amplitude=9, random_state=0
    )
    chosen = cls(fit_intercept=False).fit(X, y)
    assert_allclose(
        cls(chosen.lam_, fit_intercept=False).fit(X, y).coef_, chosen.coef_, atol=1e-5
    )


@pytest.mark.parametrize("solver", ["auto", "ista"])
@pytest.mark.parametrize("cls", THRESHOLDING)
def test_positive(cls, solver):
    X, y, coef = make_sparse_recovery(150, 40, 6, random_state=0)
    found = cls(2.0, positive=True, solver=solver, max_iter=10**4).fit(X, y).coef_
    assert coef.min() < 0 <= found.min()
    assert (found[coef > 0] > 0.5).all()


def test_dependent_atoms_do_not_run_away_under_a_wide_penalty():
    patch = [16, 16, 9, 0, 9, 10, 16, 1, 5, 15, 16, 1, 10, 16, 5, 0]
    model = ICT(4.0, 1.0, fit_intercept=False).fit(
        dct_dictionary(4, 36).T, np.c_[patch, patch]
    )
    assert np.abs(model.coef_).max() < 100


def test_cross_validation_keeps_its_path():
    X, y, coef = make_sparse_recovery(100, 200, noise="cauchy", random_state=1)
    model = IterativeCauchyThresholdingCV(
        lams=[1e-3, 1.0, 1e3], gammas=[1e-3, 5.0], loss="cauchy"
    ).fit(X, y)
    assert (model.lam_, model.gamma_) == (1.0, 1e-3)
    assert model.cv_errors_.shape == (2, 3)
    assert_array_equal(model.coef_path_[1], model.coef_)
    assert_array_equal(model.coef_ != 0, coef != 0)
    assert_allclose(
        model.coef_, ICT(1.0, 1e-3, loss="cauchy").fit(X, y).coef_, atol=1e-3
    )


@pytest.mark.parametrize("cls", THRESHOLDING)
def test_a_far_first_row_of_almost_no_weight(cls):
    X, y, coef = make_sparse_recovery(40, 12, 3, noise=None, random_state=0)
    X[0], y[0] = 1e9, 0
    weights = np.r_[1e-20, np.full(39, 1e9)]
    assert_allclose(cls().fit(X, y, weights).coef_, coef, atol=1e-3)
