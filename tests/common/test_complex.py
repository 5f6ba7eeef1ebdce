"""complex_valued=True, on every estimator that has it."""

import tracemalloc

import numpy as np
import pylops
import pytest
from catalogue import LOSSES, REGRESSORS, ROBUST_LOSSES, make_robust, name_of, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils import get_tags

import sklearn_cauchy as sc
from sklearn_cauchy import metrics
from sklearn_cauchy.datasets import make_sparse_recovery

pytestmark = pytest.mark.filterwarnings("error")
COMPLEX = [cls for cls in REGRESSORS if "complex_valued" in cls().get_params()]
every_class = pytest.mark.parametrize("cls", COMPLEX, ids=name_of)
COEF = np.array([3 - 1j, 0, 0, 2j, 0, 0, 0, -1.5, 0, 0, 0, 0])
PLAIN = {"complex_valued": True, "fit_intercept": False}


def circular(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def problem(n=70, noise=0.1, n_outliers=4, real_x=False):
    rng = np.random.default_rng(0)
    X = circular(rng, n, 12) + 1 - 2j
    X = X.real if real_x else X
    y = X @ COEF + 5 + 2j + noise * circular(rng, n)
    y[:n_outliers] += 40 * np.exp(1j * np.arange(n_outliers))
    return X, y


def make(cls, **wishes):
    return make_robust(cls, complex_valued=True, **wishes)


def error(model, coef):
    return np.linalg.norm(model.coef_ - coef) / np.linalg.norm(coef)


@every_class
@pytest.mark.parametrize("loss", ROBUST_LOSSES)
@pytest.mark.parametrize("real_x", [False, True])
def test_a_planted_signal_its_outliers_and_its_scale(cls, loss, real_x):
    X, y = problem(real_x=real_x)
    model = make(cls, loss=loss).fit(X, y)
    assert_allclose(model.coef_, COEF, atol=0.08)
    assert abs(model.intercept_ - (5 + 2j)) < 0.3
    assert_array_equal(np.flatnonzero(model.outliers_), np.arange(4))
    assert model.weights_.shape == (70,)
    # Leave-one-out errors also hold the error of the fit, here on 12 columns and 66 rows.
    inflation = (66 / 53) ** 0.5 if cls is sc.RobustSparseBayes else 1
    assert 0.07 < model.scale_ / inflation < 0.14
    assert_allclose(model.predict(X)[4:], y[4:], atol=0.4)


@every_class
@pytest.mark.parametrize("unit", [1e-290, 1e-170, 1e170, 1e300])
def test_the_answer_scales_with_y_where_its_square_is_no_float(cls, unit):
    X, y = problem()
    if cls is sc.IterativeCauchyThresholdingCV:  # its lam_ goes with that square
        with pytest.raises(ValueError, match="Rescale y"):
            make(cls).fit(X, unit * y)
        return
    expected, model = make(cls).fit(X, y), make(cls).fit(X, unit * y)
    assert_allclose(model.coef_ / unit, expected.coef_, atol=1e-4)
    assert_allclose(model.scale_ / unit, expected.scale_, rtol=1e-3)


@every_class
def test_an_intercept_that_overflows_is_refused(cls):
    X, y = problem()
    with pytest.raises(ValueError, match="Rescale X or y"):
        make(cls).fit((X + 1e3).astype(np.complex64), (1e36 * y).astype(np.complex64))
    X[:, 1] = 1.7e308 * (-1) ** np.arange(len(X))
    with pytest.raises(ValueError, match="too large to be centred"):
        make(cls).fit(X, y)


@every_class
def test_the_answer_turns_with_the_phases_of_rows_columns_and_y(cls):
    X, y = problem()
    y -= 5 + 2j
    rng = np.random.default_rng(1)
    rows, columns = (np.exp(7j * rng.random(size)) for size in X.shape)
    model = make(cls, fit_intercept=False)
    expected, weights = model.fit(X, y).coef_, model.weights_
    model.fit(rows[:, None] * X * columns, 3e9j * rows * y)
    assert_allclose(model.coef_ * columns / 3e9j, expected, atol=2e-3)
    assert_allclose(model.weights_, weights, atol=0.02)


@every_class
def test_exact_data_and_real_ones(cls):
    X, y = problem(noise=0)
    assert_allclose(make(cls).fit(X, y).coef_, COEF, atol=1e-5)
    X, y = table()
    real = make(cls).fit(X, y).coef_
    assert real.dtype == complex
    assert_array_equal(real, make_robust(cls).fit(X, y).coef_)
    assert_allclose(make(cls).fit(X, y + 0j).coef_, real, atol=0.1)


@every_class
def test_every_kind_of_input(cls):
    X, y = problem()
    expected = make(cls).fit(X, y).predict(X)
    kinds = [X.astype(np.complex64), X.tolist(), np.asfortranarray(X), X.astype(">c16")]
    kinds += [sparse.csr_array(X)] * get_tags(cls()).input_tags.sparse
    kinds += [aslinearoperator(X)] * (cls._accepts in ("held", "operator"))
    for given in kinds:
        assert_allclose(make(cls).fit(given, y).predict(given), expected, atol=0.1)
    single = make(cls).fit(kinds[0], y)
    assert single.coef_.dtype == single.predict(kinds[0]).dtype == np.complex64
    batch = make(cls).fit(X, np.c_[y, 2j * y])
    assert_allclose(batch.predict(X), np.c_[expected, 2j * expected], atol=0.02)
    assert batch.outliers_.shape == (2, 70)
    weights = np.arange(70) % 5 > 0
    weighted = make(cls).fit(X, np.where(weights, y, -y), weights)
    assert_allclose(weighted.coef_, COEF, atol=0.1)
    assert not weighted.weights_[~weights].any()


@every_class
def test_refusals(cls):
    X, y = problem()
    for data in [(X, y.real), (X.real, y)]:
        with pytest.raises(
            ValueError, match=r"Complex data not supported.*complex_valued"
        ):
            cls().fit(*data)
    with pytest.raises(ValueError, match="y contains NaN"):
        make(cls).fit(X, y + complex(0, np.nan))
    with pytest.raises(ValueError, match="2D array"):
        make(cls).fit(X[:, 0], y)
    if "positive" in cls().get_params():
        with pytest.raises(ValueError, match="positive=True"):
            make(cls, positive=True).fit(X, y)


@pytest.mark.parametrize(
    "model",
    [
        *(
            cls(size, **PLAIN)
            for cls in [sc.RobustOMP, sc.RobustCoSaMP, sc.RobustIHT]
            for size in [5, "auto"]
        ),
        sc.RobustBestSubset(**PLAIN),
        sc.IterativeCauchyThresholding(loss="cauchy", **PLAIN),
    ],
    ids=repr,
)
def test_five_of_256_from_64_measurements(model):
    X, Y, coefs = make_sparse_recovery(
        64,
        256,
        5,
        n_targets=20,
        noise="contaminated",
        noise_scale=0.1,
        outlier_factor=100,
        complex_valued=True,
        random_state=0,
    )
    found = model.fit(X, Y).coef_
    assert np.sum(np.linalg.norm(found - coefs, axis=1) < 0.1 * 5**0.5) >= 19
    assert metrics.exact_support_recovery(coefs, found) >= 0.75
    assert_array_equal(found.real != 0, found.imag != 0)


@pytest.mark.parametrize("shape", [(40, 6), (15, 30)])
def test_least_squares_and_the_ridge_in_closed_form(shape):
    rng = np.random.default_rng(0)
    X, y = circular(rng, *shape) + 1j, circular(rng, shape[0]) + 4
    A, b = X - X.mean(axis=0), y - y.mean()
    expected = np.linalg.solve(A.conj().T @ A + 2.5 * np.eye(shape[1]), A.conj().T @ b)
    squared = {"loss": "squared_error", "complex_valued": True}
    ridge = sc.RobustRidge(2.5, scale=1.0, **squared).fit(X, y)
    assert_allclose(ridge.coef_, expected, atol=1e-6)
    assert_allclose(ridge.intercept_, y.mean() - X.mean(axis=0) @ expected, atol=1e-6)
    if shape[0] > shape[1]:
        assert_allclose(
            sc.MRegressor(**squared).fit(X, y).coef_,
            np.linalg.lstsq(A, b, rcond=None)[0],
        )


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("solver", ["auto", "ista"])
@pytest.mark.parametrize("wrap", [np.array, aslinearoperator])
def test_the_complex_lasso_meets_its_conditions(loss, solver, wrap):
    rng = np.random.default_rng(0)
    X = circular(rng, 30, 50) * np.geomspace(0.5, 2, 50)
    y = X[:, :4] @ [2, 1j, -1, 1 + 1j] + 0.3 * circular(rng, 30) + 1j
    model = sc.IterativeSoftThresholding(
        4.0, loss=loss, scale=2.0, solver=solver, complex_valued=True, max_iter=10**4
    ).fit(wrap(X), y)
    psi = getattr(model, "weights_", 1) * (y - model.predict(X))
    pull, used = X.conj().T @ psi / 2, model.support_
    assert 3 < used.sum() < 30
    assert_allclose(pull[used], model.coef_[used] / abs(model.coef_[used]), atol=1e-3)
    assert np.abs(pull[~used]).max() <= 1
    assert abs(psi.sum()) < 1e-3


@pytest.mark.parametrize("solver", ["auto", "ista"])
def test_the_cauchy_penalty_acts_on_the_modulus(solver):
    y = np.array([0.5j, 3 + 4j, -2, 0.9 - 0.9j])
    model = sc.IterativeCauchyThresholding(
        1.0, 0.5, solver=solver, loss="squared_error", **PLAIN
    )
    expected = sc.cauchy_prox(np.abs(y), 1.0, 0.5) * y / np.abs(y)
    assert_allclose(model.fit(np.eye(4), y).coef_, expected, atol=1e-5)


@pytest.mark.parametrize("loss", ROBUST_LOSSES)
def test_circular_noise_gets_its_scale_and_95_percent_efficiency(loss):
    rng = np.random.default_rng(0)
    X, Y = circular(rng, 300, 2), 3 * circular(rng, 300, 1500)
    model = sc.MRegressor(loss=loss, init="least_squares", **PLAIN).fit(X, Y)
    efficiency = np.sum(abs(np.linalg.lstsq(X, Y, rcond=None)[0]) ** 2) / np.sum(
        abs(model.coef_) ** 2
    )
    assert 0.935 < efficiency < 0.965
    assert_allclose(model.scale_.mean(), 3, rtol=0.01)
    assert_allclose(metrics.robust_rmse(Y, 0 * Y), 3, rtol=0.01)


@pytest.mark.parametrize(
    "model",
    [sc.MRegressor(loss="biweight"), sc.RobustBestSubset(init="high_breakdown")],
    ids=repr,
)
def test_outliers_in_x(model):
    X, y = problem(n=120, n_outliers=0)
    X[:20, :4] += 15j
    assert_allclose(
        model.set_params(complex_valued=True).fit(X, y).coef_, COEF, atol=0.1
    )


@pytest.mark.parametrize("cls", [sc.RobustOMP, sc.RobustIHT, sc.RobustBestSubset])
def test_known_columns_and_a_warm_start(cls):
    X, y = problem()
    model = make(cls, n_nonzero_coefs=4, always_include=[5], warm_start=True).fit(X, y)
    assert_array_equal(np.flatnonzero(model.fit(X, y).coef_), [0, 3, 5, 7])
    assert model.n_nonzero_coefs_ == 4


@pytest.mark.parametrize(
    "model",
    [
        sc.RobustOMP(5, **PLAIN),
        sc.RobustCoSaMP(5, **PLAIN),
        sc.RobustIHT(5, **PLAIN),
        sc.RobustBestSubset(**PLAIN),
        sc.IterativeCauchyThresholding(loss="cauchy", **PLAIN),
    ],
    ids=repr,
)
def test_a_pylops_fft(model):
    rng = np.random.default_rng(0)
    rows, coef = np.sort(rng.choice(256, 64, replace=False)), np.zeros(256, complex)
    X = pylops.Restriction(256, rows, dtype=complex) @ pylops.signalprocessing.FFT(256)
    coef[rng.choice(256, 5, replace=False)] = np.exp(7j * rng.random(5))
    y = X @ coef + 0.005 * circular(rng, 64)
    y[::10] += 2 * circular(rng, 7)
    assert error(model.fit(X, y), coef) < 0.05
    assert_allclose(model.predict(X), X @ coef, atol=0.01)


def test_an_operator_whose_adjoint_is_only_a_transpose_is_refused():
    X, y = problem()
    wrong = LinearOperator(X.shape, X.dot, X.T.dot, dtype=complex)
    with pytest.raises(ValueError, match="conjugate transpose"):
        sc.RobustOMP(3, complex_valued=True).fit(wrong, y)


def test_scores_and_a_grid_search():
    X, y = problem(n=100)
    model = sc.RobustOMP(1, complex_valued=True).fit(X, y)
    errors, sound = (y - model.predict(X))[4:], y[4:]
    left = np.sum(abs(errors) ** 2) / np.sum(abs(sound - sound.mean()) ** 2)
    assert_allclose(model.score(X, y), 1 - left)
    grid = {"n_nonzero_coefs": [1, 2, 3, 10]}
    search = GridSearchCV(
        model, grid, scoring=metrics.robust_scorer, error_score="raise"
    )
    assert search.fit(X, y).best_params_ == {"n_nonzero_coefs": 3}
    assert search.best_score_ > 0.99


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("gaussian", stats.norm),
        ("cauchy", stats.cauchy),
        ("stable", stats.levy_stable(1.5, 0)),
    ],
)
def test_generated_noise_is_circular_with_the_stated_law(noise, law):
    X, y, coef = make_sparse_recovery(
        1500, 4, 2, noise=noise, noise_scale=1, complex_valued=True, random_state=0
    )
    errors = y - X @ coef
    assert (
        stats.kstest(2**0.5 * (errors * np.exp(0.7j)).real[:500], law.cdf).pvalue > 0.01
    )
    assert (
        stats.kstest(np.angle(errors), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue
        > 0.01
    )
    assert_allclose(np.abs(coef[coef != 0]), 1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("loss", ["cauchy", "squared_error"])
def test_a_large_array_is_read_in_place_to_the_same_fit(seed, fit_intercept, loss):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((131, 2 * 2100)).view(complex) * rng.uniform(0.1, 9, 2100)
    X += fit_intercept * (3 - 2j)
    X[:, 7], X[:, 8] = 0, 1j
    y = X[:, :6] @ np.exp(1j * np.arange(6)) + 0.1 * rng.standard_t(2, 262).view(
        complex
    )
    weights = rng.integers(0, 4, 131) if seed else None
    omp = sc.RobustOMP(8, loss=loss, fit_intercept=fit_intercept, complex_valued=True)
    tracemalloc.start()
    in_place = clone(omp).fit(X, y, weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * X.nbytes
    copied = omp.fit(np.asfortranarray(X), y, weights)
    assert_allclose(in_place.coef_, copied.coef_, atol=1e-6)
    assert_allclose(in_place.intercept_, copied.intercept_, atol=1e-5)
    for unit in [1e-170, 1e170]:
        assert_allclose(
            omp.fit(unit * X, y, weights).coef_ * unit, in_place.coef_, atol=1e-6
        )
