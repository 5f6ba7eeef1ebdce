import numpy as np
import pytest
import statsmodels.api as sm
from catalogue import LOSSES, ROBUST_LOSSES
from numpy.testing import assert_allclose, assert_array_equal
from reference import mad, weight
from sklearn.linear_model import LinearRegression, Ridge

from sklearn_cauchy import MRegressor, RobustRidge

NORMS = {
    "huber": sm.robust.norms.HuberT(),
    "biweight": sm.robust.norms.TukeyBiweight(),
    "cauchy": sm.robust.norms.StudentT(c=2.385, df=1),
}


def dirty_table(seed, n=80, p=5):
    rng = np.random.default_rng(seed)
    X, coef = rng.standard_normal((n, p)), rng.standard_normal(p)
    return X, X @ coef + 2 + 0.3 * rng.standard_t(2, n), coef


@pytest.mark.parametrize(
    ("loss", "published", "scale"),
    [  # MASS::rlm in R, on Brownlee's stack loss data
        ("huber", [-41.02653, 0.82937, 0.92611, -0.12785], 2.44071),
        ("biweight", [-42.28525, 0.92755, 0.65073, -0.11233], 2.28189),
    ],
)
def test_published_stack_loss_fits(loss, published, scale):
    data = sm.datasets.stackloss.load()
    model = MRegressor(loss=loss, init="least_squares").fit(data.exog, data.endog)
    assert_allclose([model.intercept_, *model.coef_], published, atol=2e-4)
    assert_allclose(model.scale_, scale, atol=3e-4)


@pytest.mark.parametrize("loss", ROBUST_LOSSES)
@pytest.mark.parametrize(("n", "p"), [(40, 2), (80, 5), (1500, 45), (2000, 140)])
def test_agrees_with_statsmodels(loss, n, p):
    X, y, _ = dirty_table(p, n, p)
    peer = sm.RLM(y, sm.add_constant(X), NORMS[loss]).fit(200, 1e-10, conv="coefs")
    model = MRegressor(loss=loss, init="least_squares").fit(X, y)
    assert_allclose([model.intercept_, *model.coef_], peer.params, atol=1e-5)
    assert_allclose(model.weights_, peer.weights / NORMS[loss].weights(0), atol=1e-4)


@pytest.mark.parametrize("scale", ["centered_mad", 0.7])
@pytest.mark.parametrize("loss", ROBUST_LOSSES)
def test_other_scales_solve_the_estimating_equation(loss, scale):
    X, y, _ = dirty_table(0)
    model = MRegressor(loss=loss, scale=scale, tuning=3.0, fit_intercept=False).fit(
        X, y
    )
    residual = y - model.predict(X)
    expected = scale if scale == 0.7 else mad(residual - np.median(residual))
    assert_allclose(model.scale_, expected, rtol=1e-5)
    assert_allclose(
        X.T @ (weight(loss, residual / expected, 3) * residual), 0, atol=1e-3
    )


@pytest.mark.parametrize("degree", [1, 7])
def test_squared_error_is_least_squares(degree):
    x = np.linspace(0, 1, 50)
    X, y, weights = np.vander(x, degree + 1)[:, :-1], np.sin(5 * x), 0.5 + x
    model = MRegressor(loss="squared_error").fit(X, y, weights)
    design = sm.add_constant(X)
    assert_allclose(
        model.predict(X), sm.WLS(y, design, weights).fit().fittedvalues, atol=1e-7
    )
    assert not hasattr(model, "weights_")


@pytest.mark.parametrize("loss", ROBUST_LOSSES)
@pytest.mark.parametrize(("n", "distance"), [(100, 10), (100, 1e9), (3000, 10)])
def test_high_breakdown_start_resists_bad_leverage(loss, n, distance):
    X, y, coef = dirty_table(1, n, 3)
    y, coef = y + 9 * X @ coef, 10 * coef
    bad = np.arange(n) < 0.3 * n
    X[bad] = distance * np.sign(coef) + 0.3 * X[bad]
    y[bad] = -10
    model = MRegressor(loss=loss, init="high_breakdown").fit(X, y)
    assert_allclose(model.coef_, coef, atol=0.2)
    assert model.outliers_[bad].all()
    dragged = MRegressor(loss=loss, init="least_squares").fit(X, y)
    assert np.abs(dragged.coef_ - coef).max() > 0.3
    assert_array_equal(model.coef_, model.fit(X, y).coef_)


def test_good_leverage_points_are_kept():
    X, y, coef = dirty_table(2)
    X[:4] *= 30
    y[:4] = X[:4] @ coef + 2
    assert MRegressor(loss="biweight").fit(X, y).weights_[:4].min() > 0.9


def test_high_breakdown_start_keeps_rare_dummies():
    X, y, _ = dirty_table(3, 200)
    dummies = np.arange(200)[:, None] // 4 == np.arange(10)
    model = MRegressor(loss="biweight").fit(
        np.c_[X, dummies], y + 50 * dummies.sum(axis=1)
    )
    assert_allclose(model.coef_[5:], 50, atol=2)


def test_more_columns_than_rows_warns():
    X, y, _ = dirty_table(0, 10, 30)
    with pytest.warns(UserWarning, match="fits every sample"):
        assert_allclose(MRegressor(loss="huber").fit(X, y).predict(X), y, atol=1e-8)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("shape", [(80, 5), (20, 60), (150, 400)])
def test_ridge_equals_scikit_learns(shape, fit_intercept):
    X, y, _ = dirty_table(0, *shape)
    X *= np.geomspace(0.1, 10, shape[1])
    weights = np.linspace(0.1, 1, len(y))
    model = RobustRidge(
        3.0, loss="squared_error", scale=1.0, fit_intercept=fit_intercept
    )
    peer = Ridge(3.0, fit_intercept=fit_intercept).fit(X, y, weights)
    assert_allclose(model.fit(X, y, weights).coef_, peer.coef_, atol=1e-9)
    assert_allclose(model.intercept_, peer.intercept_, atol=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("shape", [(80, 5), (30, 90)])
def test_five_steps_are_the_papers_rrm(loss, shape):
    X, y, _ = dirty_table(4, *shape)
    X /= np.linalg.norm(X, axis=0)
    coef = np.zeros(shape[1])
    for _ in range(5):
        residual = y - X @ coef
        scale = mad(residual - np.median(residual))
        XW = X.T * weight(loss, residual / scale)
        coef = np.linalg.solve(XW @ X + 5.5 * scale**2 * np.eye(shape[1]), XW @ y)
    model = RobustRidge(
        5.5, loss=loss, scale="centered_mad", fit_intercept=False, max_iter=5
    )
    assert_allclose(model.fit(X, y).coef_, coef, atol=1e-8)


def test_automatic_ridge_ignores_outliers_in_wide_data():
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((260, 4))
    X = factors @ rng.standard_normal((4, 150)) + 0.5 * rng.standard_normal((260, 150))
    y = factors.sum(axis=1) + 0.2 * rng.standard_normal(260)
    y[:6] += 30
    model = RobustRidge().fit(X[:60], y[:60])
    assert model.outliers_[:6].all()
    assert model.score(X[60:], y[60:]) > 0.95
    assert LinearRegression().fit(X[:60], y[:60]).score(X[60:], y[60:]) < 0


def test_a_ridge_beyond_one_panel_of_the_factorisation():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1100, 1200))
    y = X.sum(axis=1) / 30 + rng.standard_normal(1100)
    model = RobustRidge(50.0, loss="squared_error", scale=1.0).fit(X, y)
    assert_allclose(model.coef_, Ridge(50.0).fit(X, y).coef_, atol=1e-9)
    # The evidence, which needs the inverse's diagonal, peaks at noise / signal = 900.
    chosen = RobustRidge(loss="squared_error").fit(X, y)
    # lam_ multiplies the squared scale, which is the residuals' MAD.
    assert 600 < chosen.lam_ * mad(y - chosen.predict(X)) ** 2 < 1400


def test_automatic_ridge_learns_a_strong_indicator():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(100) < 14, rng.standard_normal((100, 19))]
    y = 3 * X[:, 0] + 0.08 * rng.standard_normal(100)
    assert_allclose(RobustRidge().fit(X, y).coef_[0], 3, atol=0.1)


@pytest.mark.parametrize("n_rows", [21, 22, 63, 64, 500, 1001])
@pytest.mark.parametrize("step", [1e-9, 0.1])
def test_the_scale_is_the_mad_of_the_residuals(n_rows, step):
    """Rounded to a step, many residuals have one size."""
    Y = np.random.default_rng(n_rows).standard_cauchy((n_rows, 30))
    Y = step * np.round(Y / step)
    X = np.ones((n_rows, 1))
    model = MRegressor(loss="huber", fit_intercept=False, tol=1e-12).fit(X, Y)
    is_untied = [np.unique(y, return_counts=True)[1].max() <= n_rows / 5 for y in Y.T]
    expected = np.array([mad(residual) for residual in (Y - model.predict(X)).T])
    assert sum(is_untied) > 20
    assert_allclose(model.scale_[is_untied], expected[is_untied], rtol=1e-6)
