import tracemalloc

import numpy as np
import pytest
from catalogue import LOSSES, ROBUST_LOSSES
from numpy.testing import assert_allclose, assert_array_equal
from reference import mad, weight
from scipy.optimize import nnls
from scipy.signal import lfilter
from scipy.sparse import csc_array
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import OrthogonalMatchingPursuit

from sklearn_cauchy import MRegressor, RobustCoSaMP, RobustIHT, RobustOMP
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import exact_support_recovery

GREEDY = [RobustOMP, RobustCoSaMP, RobustIHT]


@pytest.mark.parametrize("n_targets", [None, 3, 40])
@pytest.mark.parametrize("shape", [(30, 20), (50, 201)])
@pytest.mark.parametrize("correlation", [0, 0.999])
def test_squared_error_is_scikit_learns_omp(shape, n_targets, correlation):
    X, y, _ = make_sparse_recovery(*shape, 8, n_targets=n_targets, random_state=0)
    X = correlation * X[:, :1] + (1 - correlation) * X[:, ::-1]
    X /= np.linalg.norm(X, axis=0)
    peer = OrthogonalMatchingPursuit(n_nonzero_coefs=12, fit_intercept=False).fit(X, y)
    model = RobustOMP(12, loss="squared_error", fit_intercept=False).fit(X, y)
    assert_allclose(model.coef_, peer.coef_, atol=1e-6 * np.abs(peer.coef_).max())


@pytest.mark.parametrize("n_targets", [None, 30])
def test_residual_tol_bounds_the_norm(n_targets):
    X, y, _ = make_sparse_recovery(
        40, 100, 10, n_targets=n_targets, unit_columns=True, random_state=1
    )
    peer = OrthogonalMatchingPursuit(tol=0.5**2, fit_intercept=False).fit(X, y)
    model = RobustOMP(loss="squared_error", residual_tol=0.5, fit_intercept=False)
    assert_allclose(model.fit(X, y).coef_, peer.coef_, atol=1e-8)


def test_an_unreachable_residual_tol_warns():
    X, y, _ = make_sparse_recovery(40, 5, 2, random_state=0)
    with pytest.warns(ConvergenceWarning, match="residual_tol"):
        RobustOMP(residual_tol=1e-3).fit(X, y)


def test_orthogonal_selection_is_forward_regression():
    X, y, _ = make_sparse_recovery(30, 40, 12, random_state=0)
    X += X[:, :1]
    support = []
    for _ in range(8):
        others = [j for j in range(40) if j not in support]
        left = [np.linalg.lstsq(X[:, [*support, j]], y, rcond=None)[1] for j in others]
        support.append(others[np.argmin(left)])
    model = RobustOMP(
        8, loss="squared_error", selection="orthogonal", fit_intercept=False
    )
    assert_array_equal(np.flatnonzero(model.fit(X, y).coef_), sorted(support))
    with pytest.raises(ValueError, match="orthogonal"):
        RobustOMP(selection="orthogonal").fit(X, y)


@pytest.mark.parametrize("loss", ROBUST_LOSSES)
def test_plain_omp_takes_the_papers_steps(loss):
    X, y, _ = make_sparse_recovery(
        100, 200, 4, unit_columns=True, amplitude=10, noise="cauchy", random_state=2
    )
    support, residual = [], y
    for _ in range(4):
        psi = weight(loss, residual / mad(residual)) * residual
        support.append(np.abs(X.T @ psi).argmax())
        fit = MRegressor(loss=loss, fit_intercept=False).fit(X[:, support], y)
        residual = y - fit.predict(X[:, support])
    model = RobustOMP(
        4, loss=loss, selection="correlation", max_swaps=0, fit_intercept=False
    )
    assert_allclose(model.fit(X, y).coef_[support], fit.coef_, atol=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("cls", GREEDY)
def test_a_planted_signal_comes_back_exactly(cls, loss):
    X, y, coef = make_sparse_recovery(120, 300, 5, noise=None, random_state=0)
    if loss != "squared_error":
        y[:10] = 1e4
    model = cls(5, loss=loss).fit(X, y + 3)
    assert_allclose(model.coef_, coef, atol=1e-8)
    assert_allclose(model.intercept_, 3)
    assert_array_equal(model.coef_ != 0, coef != 0)


@pytest.mark.parametrize("cls", [RobustOMP, RobustCoSaMP])
@pytest.mark.parametrize(
    ("noise", "least"),
    [
        ({"noise": "contaminated", "noise_scale": 1, "contamination": 0.001}, 0.86),
        ({"noise": "contaminated", "noise_scale": 1, "contamination": 0.1}, 0.49),
        ({"noise": "cauchy"}, 0.9),
    ],
)
def test_recovery_rates(cls, noise, least):
    X, y, coef = make_sparse_recovery(n_targets=300, random_state=0, **noise)
    assert exact_support_recovery(coef, cls(4).fit(X, y).coef_) >= least


@pytest.mark.parametrize("cls", GREEDY)
def test_spare_coefficients_stay_zero_in_an_exact_fit(cls):
    X, y, coef = make_sparse_recovery(120, 300, 4, noise=None, random_state=3)
    y[:5] += 100
    assert_array_equal(cls(7).fit(X, y).coef_ != 0, coef != 0)


def test_cosamp_with_more_merged_atoms_than_rows():
    X, y, coef = make_sparse_recovery(30, 60, 4, noise=None, random_state=0)
    assert_allclose(RobustCoSaMP(12).fit(X, y).coef_, coef, atol=1e-7)


def test_the_ridge_start_finds_the_support_sooner():
    X, y, coef = make_sparse_recovery(
        200, 400, 10, n_targets=30, noise="cauchy", random_state=0
    )
    steps = {
        init: np.mean([RobustCoSaMP(10, init=init).fit(X, one).n_iter_ for one in y.T])
        for init in ["ridge", "zeros"]
    }
    assert steps["ridge"] < steps["zeros"]
    assert exact_support_recovery(coef, RobustCoSaMP(10).fit(X, y).coef_) == 1


@pytest.mark.parametrize("seed", range(5))
def test_iht_takes_the_papers_first_step(seed):
    X, y, _ = make_sparse_recovery(unit_columns=True, noise="cauchy", random_state=seed)
    w = weight("cauchy", y / mad(y))
    gradient = X.T @ (w * y)
    top = np.argsort(-np.abs(gradient))[:4]
    step = gradient[top] @ gradient[top] / (w @ (X[:, top] @ gradient[top]) ** 2)
    model = RobustIHT(4, selection="correlation", fit_intercept=False, max_iter=2)
    with pytest.warns(ConvergenceWarning):
        model.fit(X, y)
    after = mad(y - X[:, top] @ (step * gradient[top]))
    assert_allclose(model.scale_history_, [mad(y), after], rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_positive_omp_ends_at_non_negative_least_squares(seed):
    X, y, _ = make_sparse_recovery(40, 25, 10, random_state=seed)
    X += X[:, :1]
    model = RobustOMP(25, loss="squared_error", positive=True, fit_intercept=False)
    assert_allclose(model.fit(X, y).coef_, nnls(X, y)[0], atol=1e-8)


@pytest.mark.parametrize("cls", [RobustOMP, RobustCoSaMP, RobustIHT])
@pytest.mark.parametrize("size", [1, 5, 14])
@pytest.mark.parametrize("noise", [None, "gaussian", "cauchy"])
def test_the_size_can_be_left_to_the_data(cls, size, noise):
    X, Y, coef = make_sparse_recovery(
        150, 300, size, n_targets=20, noise=noise, noise_scale=0.2, random_state=0
    )
    model = cls("auto").fit(X, Y)
    assert (model.support_ == (coef != 0)).all(axis=1).sum() >= 17
    assert_array_equal(model.n_nonzero_coefs_, model.support_.sum(axis=1))


@pytest.mark.parametrize("cls", [RobustOMP, RobustCoSaMP, RobustIHT])
@pytest.mark.parametrize("loss", ["cauchy", "squared_error"])
def test_a_chosen_size_can_be_none_or_all_of_the_columns(cls, loss):
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((90, 30)), rng.standard_normal(90)
    assert cls("auto", loss=loss).fit(X, noise).n_nonzero_coefs_ == 0
    assert (
        cls("auto", loss=loss).fit(X, 3 * X.sum(axis=1) + noise).n_nonzero_coefs_ == 30
    )


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_runners_up_give_the_atoms_of_full_scans(correlation):
    """A sparse matrix is scanned whole for each atom."""
    X, _, coef = make_sparse_recovery(300, 3400, 20, random_state=0)
    X = lfilter([1], [1, -correlation], X)
    y = X @ coef + 0.1 * np.random.default_rng(0).standard_cauchy(300)
    dense, scanned = (RobustOMP(20).fit(A, y).coef_ for A in (X, csc_array(X)))
    assert np.count_nonzero(dense * coef) >= 15
    assert np.allclose(dense, scanned, atol=1e-4)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("loss", ROBUST_LOSSES)
@pytest.mark.parametrize(
    "columns", ["gaussian", "signs", "close", "repeated", "cauchy", "indicators"]
)
def test_a_large_batch_picks_the_atoms_of_single_fits(columns, loss, fit_intercept):
    """A batch rules most columns out by bounds, and a single fit scores them all."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((91, 203))
    X = {
        "gaussian": X + 3,
        "signs": np.sign(X),
        "close": lfilter([1], [1, -0.99], X),
        "repeated": np.c_[X[:, :100], X[:, :100], np.ones(91)],
        "cauchy": X / rng.standard_normal(X.shape),
        "indicators": 1.0 * (X > 1),
    }[columns]
    coef = rng.standard_normal((X.shape[1], 40)) * (rng.random((X.shape[1], 40)) < 0.02)
    Y = X @ coef + 0.1 * rng.standard_cauchy((91, 40))
    model = RobustOMP(7, loss=loss, fit_intercept=fit_intercept)
    alone = [model.fit(X, y).coef_ for y in Y.T]
    assert_allclose(model.fit(X, Y).coef_, alone, atol=1e-9)


@pytest.mark.parametrize("cls", [RobustOMP, RobustIHT])
@pytest.mark.parametrize("loss", ["cauchy", "squared_error"])
def test_a_large_float32_x_is_scanned_in_place(cls, loss):
    X, y, coef = make_sparse_recovery(303, 14_003, 8, random_state=0)
    X = np.float32(X + 2)
    tracemalloc.start()
    found = cls(12, loss=loss).fit(X, y).coef_
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4
    assert found[coef != 0].all()
    assert_allclose(found, cls(12, loss=loss).fit(X.copy("F"), y).coef_, atol=1e-4)
