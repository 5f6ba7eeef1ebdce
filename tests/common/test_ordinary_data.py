"""Everyday data on which a robust fit can be wrong without a word, kind by kind."""

import warnings

import numpy as np
import pytest
from catalogue import COEF, REGRESSORS, ROBUST_LOSSES, make, make_robust, name_of, table
from generated_tables import LIMIT, error_and_warning, make_table, plain_errors
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.model_selection import KFold

import sklearn_cauchy as sc
from sklearn_cauchy._design import repeats
from sklearn_cauchy.datasets import make_sparse_recovery

pytestmark = pytest.mark.filterwarnings("error")
every_regressor = pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
SPARSE = [cls for cls in REGRESSORS if cls not in (sc.MRegressor, sc.RobustRidge)]
# Those that choose how many columns to use
SEARCHES = [
    sc.RobustBestSubset(),
    sc.FastMyriadICD(),
    sc.IterativeCauchyThresholding(),
    sc.IterativeCauchyThresholding(loss="cauchy"),
    sc.IterativeHardThresholding(),
    sc.IterativeSoftThresholding(),
    sc.IterativeSoftThresholding(loss="huber"),
]


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


TIES = {
    "zeros": lambda latent: np.maximum(latent - 0.8, 0),
    "few zeros": lambda latent: np.maximum(latent + 1, 0),
    "ceiling": lambda latent: np.minimum(latent, -0.3) + 100,
    "classes": lambda latent: 1.0 * (latent > 1),
    "counts": lambda latent: np.floor(np.exp(0.3 * latent - 0.2)),
}


@every_regressor
@pytest.mark.parametrize("kind", TIES)
def test_a_tied_target_is_fitted_about_as_well_as_by_least_squares(cls, kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1300, 8))
    y = TIES[kind](X[:, :3] @ [2, -1, 1] + 0.4 * rng.standard_normal(1300))
    model = make_robust(cls).fit(X[:300], y[:300])
    plain = LinearRegression().fit(X[:300], y[:300])
    assert rmse(model, X[300:], y[300:]) < 1.2 * rmse(plain, X[300:], y[300:])


@every_regressor
@pytest.mark.parametrize("n_columns", [1, 4])
def test_a_column_that_explains_the_tie_keeps_its_slope(cls, n_columns):
    warnings.filterwarnings("ignore", ".* were left out as outliers")
    rng = np.random.default_rng(1)
    flow = np.where(rng.random(300) < 0.3, rng.uniform(1, 3, 300), 0)
    X = np.c_[flow, rng.standard_normal((300, n_columns - 1))]
    y = 7 + 4 * flow + (flow > 0) * 0.5 * rng.standard_normal(300)
    y[:6] += 200
    model = make_robust(cls, n_nonzero_coefs=1).fit(X, y)
    assert_allclose([model.coef_[0], model.intercept_], [4, 7], rtol=0.06)
    assert model.outliers_[:6].all()


@every_regressor
@pytest.mark.parametrize("n_others", [1, 10, 25])
def test_a_tie_that_the_columns_do_not_explain_is_returned_with_a_warning(
    cls, n_others
):
    X, y = table()
    y[:n_others] = 20 * np.random.default_rng(1).standard_normal(n_others)
    y[n_others:] = 7.0
    for loss in ["auto", *ROBUST_LOSSES]:
        with pytest.warns(UserWarning, match="tied at one value"):
            model = make(cls, loss=loss, n_nonzero_coefs=3).fit(X, y)
        assert_allclose(model.predict(X), 7, atol=1e-6)
        assert_array_equal(model.outliers_, y != 7)


def test_impulses_on_a_flat_patch_stay_out_of_its_code():
    patch = np.full((1, 64), 0.4)
    patch[0, [3, 17, 30, 44, 58]] = [1, 0, 1, 1, 0]
    coder = sc.DCTSparseCoder(sc.RobustOMP(6))
    assert_allclose(coder.inverse_transform(coder.fit_transform(patch)), 0.4, atol=1e-8)


@pytest.mark.parametrize("model", [*SEARCHES, sc.RobustBestSubsetCV()], ids=repr)
@pytest.mark.parametrize("shape", [(36, 18), (90, 30)])
def test_every_column_matters(model, shape):
    n, p = shape
    for rng in map(np.random.default_rng, range(3)):
        X = rng.standard_normal((n + 500, p))
        y = X @ rng.choice([-2, 2], p) + 0.5 * rng.standard_normal(n + 500)
        plain = RidgeCV().fit(X[:n], y[:n])
        assert rmse(model.fit(X[:n], y[:n]), X[n:], y[n:]) < 1.4 * rmse(
            plain, X[n:], y[n:]
        )


@pytest.mark.parametrize("model", [*SEARCHES, sc.RobustRidge()], ids=repr)
def test_the_signal_is_a_difference_of_close_columns(model):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 8))
    X[:, :2] += 30 * rng.standard_normal((150, 1))
    y = X[:, 0] - X[:, 1] + 0.1 * rng.standard_normal(150)
    assert_allclose(model.fit(X, y).coef_[:2], [1, -1], atol=0.1)


@pytest.mark.parametrize("size", [None, 3])
def test_powers_of_the_year(size):
    years = np.arange(1950.0, 2011)
    curve = ((years - 1980) / 30) ** 3 - (years - 1980) / 60
    y = curve + 0.01 * np.random.default_rng(0).standard_normal(61)
    X = years[:, None] ** [1, 2, 3]
    assert_allclose(sc.RobustBestSubset(size).fit(X, y).predict(X), curve, atol=0.01)


def wide_dense_table():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 105))
    y = X.sum(axis=1) + 0.1 * rng.standard_normal(600)
    return X[:100], y[:100], X[100:], y[100:]


def test_the_grid_of_subsets_ends_at_the_ridge_on_all_columns():
    X, y, X_test, y_test = wide_dense_table()
    with pytest.warns(sc.FitWarning, match="No small set"):
        assert sc.RobustBestSubset(beam_width=2).fit(X, y).support_.sum() < len(y) / 2
    model = sc.RobustBestSubsetCV().fit(X, y)
    assert model.n_nonzero_coefs_ == model.support_.sum() == model.sizes_[-1] == 105
    assert rmse(model, X_test, y_test) < 1.1 * rmse(RidgeCV().fit(X, y), X_test, y_test)
    X, y, coef = make_sparse_recovery(100, 105, 4, random_state=0)
    assert_array_equal(model.fit(X, y).support_, coef != 0)


def test_an_estimator_that_does_not_suit_the_data_says_what_to_use():
    X, y, *_ = wide_dense_table()
    for model in [sc.IterativeCauchyThresholding(), sc.FastMyriadICD()]:
        with pytest.warns(UserWarning, match="No small set.*Use RobustRidge"):
            model.fit(X, y)
    X, y, _ = make_sparse_recovery(60, 200, 3, random_state=0)
    for model in [sc.RobustRidge(), sc.MRegressor()]:
        with pytest.warns(
            UserWarning, match="A few of the features.*Use RobustBestSubset"
        ):
            model.fit(X, y)
    with pytest.warns(UserWarning, match="too few to fit 50 features"):
        sc.MRegressor(loss="huber").fit(X[:, :50], X[:, 0] + y / 5)
    y[:6] += 100
    with pytest.warns(UserWarning, match='has outliers.*loss="auto"'):
        sc.IterativeCauchyThresholding(loss="squared_error").fit(X, y)


@every_regressor
@pytest.mark.parametrize("jitter", [0, 0.05])
@pytest.mark.parametrize("loss", ["auto", "cauchy"])
def test_a_third_of_y_is_stuck(cls, jitter, loss):
    warnings.filterwarnings("ignore", ".* were left out as outliers")
    for rng in map(np.random.default_rng, range(3)):
        X, y = table(n_samples=90, n_outliers=0, seed=rng)
        y[::3] = -25 + jitter * rng.standard_normal(30)
        model = make_robust(cls, loss=loss).fit(X, y)
        assert_allclose(model.coef_, COEF, atol=0.15)
        assert model.outliers_[::3].all()


@pytest.mark.parametrize("cls", [sc.RobustOMP, sc.RobustCoSaMP, sc.RobustIHT])
def test_a_twin_or_a_power_does_not_take_a_place(cls):
    for rng in map(np.random.default_rng, range(5)):
        X = rng.standard_normal((100, 20))
        X[:, 1] = rng.uniform(-1.7, 1.7, 100)
        y = X[:, :3] @ [5, -3, 1] + 0.01 * rng.standard_normal(100)
        X = np.c_[X, 3 - 2 * X[:, 0], X[:, 1] ** 3]
        assert rmse(cls(3).fit(X, y), X, y) < 0.02


@pytest.mark.parametrize(
    "model",
    [
        *(sc.MRegressor(loss=loss) for loss in ROBUST_LOSSES),
        sc.RobustRidge(),
        sc.RobustOMP(25),
        sc.FastMyriadICD(),
        sc.RobustBestSubset(),
    ],
    ids=repr,
)
def test_two_or_three_rows_a_column(model):
    ours = least_squares = 0
    flagged = []
    for rng in map(np.random.default_rng, range(10)):
        X = rng.standard_normal((60, 25))
        y = 3 * X.sum(axis=1) + rng.standard_normal(60)
        ours += np.sum((model.fit(X, y).coef_ - 3) ** 2)
        least_squares += np.sum((LinearRegression().fit(X, y).coef_ - 3) ** 2)
        flagged.append(model.outliers_.mean())
    assert np.mean(flagged) < 0.02
    assert least_squares / ours > (0.6 if "Myriad" in repr(model) else 0.8)


@pytest.mark.parametrize("loss", ROBUST_LOSSES)
def test_outliers_still_stand_out_at_three_rows_a_column(loss):
    for rng in map(np.random.default_rng, range(5)):
        X = rng.standard_normal((90, 30))
        y = X.sum(axis=1) + rng.standard_normal(90)
        y[:9] += 50
        model = sc.MRegressor(loss=loss).fit(X, y)
        assert model.outliers_[:9].all()
        oracle = LinearRegression().fit(X[9:], y[9:]).coef_
        assert np.linalg.norm(model.coef_ - 1) < 1.2 * np.linalg.norm(oracle - 1)
        assert 0.7 < model.scale_ < 1.7


@pytest.mark.parametrize("cls", SPARSE, ids=name_of)
def test_rare_columns_are_kept_when_they_matter_and_fit_no_outlier(cls):
    rng = np.random.default_rng(0)
    X = np.c_[rng.standard_normal((150, 3)), np.eye(150)[:, :40], np.arange(150) >= 146]
    y = X[:, :3].sum(axis=1) + 25 * X[:, -1] + 0.5 * rng.standard_normal(150)
    outliers = [0, 5, 9, 22, 31, 70, 80]
    y[outliers] += [30, -40, 50, 25, -35, 45, -30]
    model = make_robust(cls, n_nonzero_coefs=10).fit(X, y)
    assert np.abs(model.coef_[3:-1]).max() < 3
    assert_allclose(model.coef_[-1], 25, atol=2)
    assert model.outliers_[outliers].all()


@pytest.mark.parametrize("cls", [sc.RobustBestSubset, sc.MRegressor, sc.RobustRidge])
def test_a_row_that_may_be_an_outlier_or_an_effect_is_named(cls):
    X, y = table(n_outliers=0)
    y[17] += 60
    with pytest.warns(UserWarning, match="Sample 17 .* feature 12"):
        model = cls().fit(np.c_[X, np.arange(60) == 17], y)
    assert_allclose(model.coef_, [*COEF, 0], atol=0.1)


@pytest.mark.parametrize("model", SEARCHES[:5], ids=repr)
@pytest.mark.parametrize("rounded", [False, True])
def test_survey_weights_do_not_make_noise_look_like_signal(model, rounded):
    sizes = []
    for rng in map(np.random.default_rng, range(6)):
        X = rng.standard_normal((120, 25))
        y = X[:, :3] @ [30, -8, 5] + 2 * rng.standard_normal(120)
        weights = np.ceil(1000 * rng.lognormal(0, 0.7, 120))
        model.fit(X, y.round() if rounded else y, sample_weight=weights)
        assert model.support_[:3].all()
        sizes.append(model.support_.sum())
    assert np.median(sizes) <= 4


def test_rows_that_repeat_by_chance_are_all_evidence():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (20_000, 3))
    y = np.round(0.1 * X[:, 0] + rng.standard_normal(20_000))
    model = sc.IterativeCauchyThresholding().fit(X, y)
    assert_allclose(model.coef_, [0.1, 0, 0], atol=0.03)
    rows, counts = np.unique(np.c_[X, y], axis=0, return_counts=True)
    assert_allclose(
        clone(model).fit(rows[:, :3], rows[:, 3], counts).coef_, model.coef_
    )


@pytest.mark.parametrize("lam", [0.3, "auto"])
@pytest.mark.parametrize("cls", [type(model) for model in SEARCHES[3:6]], ids=name_of)
def test_a_target_gets_the_same_support_alone_and_in_a_batch(cls, lam):
    X, Y, _ = make_sparse_recovery(
        40, 160, 9, n_targets=30, noise_scale=0.5, random_state=1
    )
    warnings.filterwarnings("ignore", "No small set|y has outliers")
    alone = [cls(lam).fit(X, y).coef_ for y in Y.T]
    assert_allclose(cls(lam).fit(X, Y).coef_, alone, atol=1e-4)


@every_regressor
def test_rows_that_repeat_for_one_target_of_a_batch(cls):
    X, y = table(n_samples=40)
    X, Y = np.r_[X, X], np.c_[np.r_[y, y], np.r_[y, y + 0.1 * X[:, 1]]]
    model = make_robust(cls, cv=KFold(3, shuffle=True, random_state=0))
    alone = [clone(model).fit(X, column).coef_ for column in Y.T]
    assert_allclose(model.fit(X, Y).coef_, alone, atol=1e-9)
    assert model.weights_.shape == (2, 80)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_rows_with_one_hash_are_compared(container, monkeypatch):
    monkeypatch.setattr(repeats, "_fingerprints", lambda A: np.zeros(A.shape[0], "u8"))
    X = np.random.default_rng(0).integers(0, 2, (50, 3)).astype(float)
    expected = [np.flatnonzero((row == X).all(axis=1))[0] for row in X]
    assert_array_equal(repeats.first_equal_rows(container(X), np.arange(50)), expected)


@pytest.fixture(scope="module")
def generated():
    tables = [make_table(seed, max_rows=300, max_cells=2000) for seed in range(60)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [(table, min(plain_errors(table))) for table in tables]


@pytest.mark.parametrize(
    "cls",
    [
        sc.RobustBestSubset,
        sc.RobustBestSubsetCV,
        sc.IterativeCauchyThresholdingCV,
        sc.RobustElasticNetCV,
        sc.RobustRidge,
        sc.MRegressor,
    ],
)
def test_generated_tables_are_fitted_well_or_warned_about(cls, generated):
    results = [(*error_and_warning(cls(), table), best) for table, best in generated]
    errors, warned, best = np.transpose(results)
    ratios, is_quiet = errors / best, warned == 0
    assert np.quantile(ratios[is_quiet], 0.95) < LIMIT
    assert np.median(ratios[is_quiet]) < 1.05
    # Warnings are for poor fits, and spare nearly all the good ones.
    assert is_quiet[ratios < 1.05].mean() > 0.8
