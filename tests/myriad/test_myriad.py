import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklearn_cauchy import FastMyriadICD, MyriadICD, weighted_myriad
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import exact_support_recovery, robust_scorer


def cost(b, x, weights, gamma):
    gaps = np.sqrt(weights) * (x - np.reshape(b, (-1, 1)))
    return 2 * np.log(np.hypot(gamma, gaps)).sum(axis=1)


def papers_problem(k, **more):
    settings = {
        "matrix": "cauchy",
        "coefs": "uniform",
        "noise": None,
        "random_state": 0,
    }
    return make_sparse_recovery(k, 300, 6, **settings | more)


@pytest.mark.parametrize("gamma", [1e-200, 1e-9, 1e-3, 0.1, 1, 30])
@pytest.mark.parametrize("n", [1, 2, 3, 8, 33, 120])
def test_the_myriad_is_never_beaten_by_a_grid(n, gamma):
    rng = np.random.default_rng(n)
    for _ in range(12):
        x = rng.standard_cauchy(n) + rng.choice([-3, 0, 4], n)
        weights = np.exp(rng.choice([0, 3]) * rng.standard_normal(n))
        knots = np.sort(np.r_[x, x[0]])
        grid = np.linspace(knots[:-1], knots[1:], 40).ravel()
        myriad = weighted_myriad(x, weights, gamma=gamma)
        assert (
            cost(myriad, x, weights, gamma)
            <= cost(grid, x, weights, gamma).min() + 1e-8
        )


def test_the_limits_are_the_mean_and_the_mode():
    rng = np.random.default_rng(0)
    x, weights = rng.standard_normal(30), rng.uniform(size=30)
    for gamma in [1e8, 1e300, np.inf]:
        assert_allclose(
            weighted_myriad(x, weights, gamma=gamma), np.average(x, weights=weights)
        )
    products = [np.prod(np.delete(weights * (x - b) ** 2, i)) for i, b in enumerate(x)]
    assert weighted_myriad(x, weights, gamma=0) == x[np.argmin(products)]
    assert weighted_myriad(np.r_[x, 1e6, 1e6], gamma=0) == 1e6


@pytest.mark.parametrize("unit", [1e-300, 1e-100, 1e100, 1e300])
def test_extreme_ranges(unit):
    x = np.array([0.9, 1.0, 1.1, 7.0])
    expected = weighted_myriad(x, gamma=0.5)
    assert_allclose(
        weighted_myriad(unit * x, gamma=unit / 2), unit * expected, rtol=1e-9
    )
    assert_allclose(weighted_myriad(np.r_[x, 1.7e308, -1.7e308], gamma=0.5), expected)


def test_axes_weights_and_dtypes():
    rng = np.random.default_rng(0)
    x, weights = rng.standard_cauchy((3, 7, 2)), rng.integers(0, 3, 7)
    expected = [
        [weighted_myriad(v[weights > 0], weights[weights > 0]) for v in m.T] for m in x
    ]
    assert_allclose(weighted_myriad(x, weights, axis=1), expected)
    assert_allclose(weighted_myriad(x, weights[:, None], axis=-2), expected)
    assert weighted_myriad(x.astype(np.float32)).dtype == np.float32


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x": []}, "empty"),
        ({"x": [1, np.nan]}, "NaN"),
        ({"x": ["a"]}, "real numbers"),
        ({"x": [1, 2], "weights": [1, -1]}, "negative"),
        ({"x": [1, 2], "weights": [0, 0]}, "all zero"),
        ({"x": [1, 2], "weights": [1, 2, 3]}, "do not fit"),
        ({"x": [1, 2], "gamma": -1}, "gamma"),
        ({"x": [1, 2], "axis": 1}, "axis"),
    ],
)
def test_bad_input_to_the_myriad(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        weighted_myriad(**arguments)


@pytest.mark.parametrize(
    ("k", "least"), [(20, 0.5), (30, 0.75), (50, 0.98), (100, 0.99)]
)
def test_recovery_on_the_papers_problem(k, least):
    X, y, coef = papers_problem(k, n_targets=30 if k < 50 else 100)
    found = FastMyriadICD(fit_intercept=False).fit(X, y).coef_
    errors = np.linalg.norm(found - coef, axis=1) / np.linalg.norm(coef, axis=1)
    assert np.mean(errors < 0.01) >= least


@pytest.mark.parametrize("penalty", ["l0", "lorentzian"])
@pytest.mark.parametrize("cls", [FastMyriadICD, MyriadICD])
class TestDescentAlone:
    def test_without_noise(self, cls, penalty):
        X, y, coef = papers_problem(100, n_targets=10)
        assert_allclose(
            cls(penalty=penalty, beam_width=0).fit(X, y).coef_, coef, atol=1e-8
        )

    @pytest.mark.parametrize("matrix", ["cauchy", "gaussian"])
    @pytest.mark.parametrize("noise", ["cauchy", "gaussian"])
    def test_stops_at_the_noise_level(self, cls, penalty, matrix, noise):
        X, y, coef = papers_problem(
            120, n_targets=20, matrix=matrix, noise=noise, coefs="sign"
        )
        model = cls(penalty=penalty, beam_width=0).fit(X, y)
        assert exact_support_recovery(coef, model.coef_) >= 0.7
        assert np.count_nonzero(model.coef_, axis=1).max() <= 9
        assert model.converged_.all()


@pytest.mark.parametrize("tau", [2.0, 8.0])
def test_no_single_coordinate_can_improve_the_objective(tau):
    X, y, _ = make_sparse_recovery(40, 30, 4, noise="cauchy", random_state=0)
    model = MyriadICD(tau=tau, rho=1, gamma=0.5, fit_intercept=False).fit(X, y)
    assert model.coef_.any()
    for x, current in zip(X.T, model.coef_, strict=True):
        z = (y - model.predict(X)) / x + current
        values = np.r_[current, 0, z, np.linspace(-3, 3, 601)]
        objective = cost(values, z, x**2, 0.5) + tau * (values != 0)
        assert objective[0] <= objective.min() + 1e-2


def test_the_dispersion_is_the_corrected_geometric_mean():
    y = np.random.default_rng(0).standard_cauchy(2000)
    model = MyriadICD(fit_intercept=False).fit(np.zeros((2000, 1)), y)
    expected = np.cos(np.pi / 4000) ** 2000 * np.exp(np.log(np.abs(y)).mean())
    assert_allclose(model.scale_, expected, rtol=0.02)


def test_residual_tol_stops_early():
    X, y, _ = papers_problem(100, noise="gaussian", noise_scale=0.01)
    full, early = FastMyriadICD().fit(X, y), FastMyriadICD(residual_tol=1.0).fit(X, y)
    assert np.linalg.norm(y - early.predict(X)) <= 1
    assert early.n_iter_ < full.n_iter_


def test_tau_lam_and_gamma_each_change_the_fit_and_can_be_searched():
    X, y, coef = make_sparse_recovery(120, 150, 10, noise="cauchy", random_state=0)
    base = {"tau": 1.0, "lam": 1.0, "gamma": 0.3}
    fit = FastMyriadICD(**base).fit(X, y).coef_
    for change in [{"tau": 5.0}, {"lam": 1e-3}, {"gamma": 3.0}]:
        assert np.abs(FastMyriadICD(**base | change).fit(X, y).coef_ - fit).max() > 0.01
    grid = {"tau": [2.0, 30.0], "lam": [1e-3, 1.0], "gamma": ["auto", 30.0]}
    search = GridSearchCV(FastMyriadICD(), grid, scoring=robust_scorer, cv=4).fit(X, y)
    assert_array_equal(search.best_estimator_.coef_ != 0, coef != 0)


@pytest.mark.parametrize("tau", [4.0, 8.0, 20.0])
def test_a_given_tau_does_not_strand_the_descent_at_zero(tau):
    X, y, coef = make_sparse_recovery(90, 150, 8, noise="cauchy", random_state=0)
    model = FastMyriadICD(tau=tau, gamma=1.0).fit(X, y)
    assert np.flatnonzero(model.coef_).tolist() == np.flatnonzero(coef).tolist()
