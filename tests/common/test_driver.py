"""What the one driver promises for every estimator: its checks, its screen and its warnings."""

import warnings

import joblib
import numpy as np
import pytest
from catalogue import CLASSES, REGRESSORS, make, name_of, table
from dask.base import tokenize
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_cauchy as sc
from sklearn_cauchy._selection.rows import rows

TAKE_OPERATORS = [cls for cls in REGRESSORS if cls._accepts in ("held", "operator")]


@pytest.mark.parametrize("cls", TAKE_OPERATORS, ids=name_of)
@pytest.mark.parametrize("shape", [(30, 80), (80, 30), (300, 400)])
@pytest.mark.parametrize("fault", ["other", "doubled", "reversed", "affine"])
def test_a_wrong_adjoint_is_refused(cls, shape, fault):
    A, other = np.random.default_rng(0).normal(size=(2, *shape))
    back = {"other": other, "doubled": 2 * A, "reversed": A[::-1]}.get(fault, A)
    X = LinearOperator(
        shape, lambda w: A @ w + (fault == "affine"), back.T.dot, dtype=float
    )
    with pytest.raises(
        ValueError, match="not linear" if fault == "affine" else "rmatvec"
    ):
        cls().fit(X, A[:, 3])


@pytest.mark.parametrize("side", [100, 300])
def test_only_a_large_operator_may_have_an_approximate_adjoint(side):
    A = np.random.default_rng(0).normal(size=(side, side))
    X = LinearOperator(A.shape, A.dot, (1.01 * A.T).dot, dtype=float)
    model = sc.RobustIHT(1)
    if side == 300:
        assert np.flatnonzero(model.fit(X, A[:, 3]).coef_).tolist() == [3]
    else:
        with pytest.raises(ValueError, match="rmatvec"):
            model.fit(X, A[:, 3])


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
@pytest.mark.parametrize("loss", ["auto", "trimmed", "cauchy", "squared_error"])
@pytest.mark.filterwarnings("ignore")
def test_the_screen_runs_at_most_once(cls, loss, monkeypatch):
    calls, screen = [], rows.screen
    monkeypatch.setattr(rows, "screen", lambda *a: calls.append(1) or screen(*a))
    noise = np.random.default_rng(0).normal(size=(80, 51))
    X, y = np.split(lfilter([1], [1, -0.9], noise, axis=0), [50], axis=1)
    y = y[:, 0] + X.sum(axis=1) / 5 + 80 * (np.arange(80) == 7)
    size = None if cls is sc.RobustBestSubset else "auto"
    model = make(cls, loss=loss, n_nonzero_coefs=size).fit(X, y)
    assert len(calls) <= 1
    assert len(calls) == 1 or getattr(model, "loss", None) != "trimmed"


def in_processes(call):
    with joblib.parallel_config(backend="loky"):
        call()


X, Y = table(20)[0], np.random.default_rng(0).normal(size=(20, 40))
WARNING_CALLS = {
    "clipped": lambda: sc.RobustOMP(35).fit(X, Y[:, 0]),
    "groups": lambda: sc.RobustOMP(35, shared_support=True).fit(X, Y[:, :2]),
    "threads": lambda: sc.RobustOMP(35, loss="trimmed", n_jobs=2).fit(X, Y),
    "processes": lambda: in_processes(WARNING_CALLS["threads"]),
    "pipeline": lambda: make_pipeline(StandardScaler(), sc.RobustOMP(35)).fit(X, Y),
    "search": lambda: GridSearchCV(sc.RobustOMP(), {"n_nonzero_coefs": [35]}).fit(X, Y),
    "tie": lambda: sc.RobustRidge().fit(X[:, :1], Y[:, 0] * (Y[:, 1] > 0.7)),
    "convergence": lambda: sc.MRegressor(max_iter=1, loss="huber").fit(
        X[:, :2], Y[:, 0]
    ),
    "coder": lambda: sc.DCTSparseCoder(sc.RobustOMP(35)).fit_transform(X),
    "image": lambda: sc.reconstruct_image(Y, stride=9),
    "imputer": lambda: sc.RobustImputer().fit_transform(np.c_[X, np.full(20, np.nan)]),
    "learner": lambda: sc.RobustDictionaryLearning(3, n_nonzero_coefs=4).partial_fit(X),
    "features": lambda: sc.PatchFeatures().fit_transform(X),
}


@pytest.mark.parametrize("name", WARNING_CALLS)
def test_warnings_have_our_class_and_point_at_the_caller(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        WARNING_CALLS[name]()
    assert {warning.filename for warning in caught} == {__file__}
    assert {warning.category for warning in caught} <= {
        sc.FitWarning,
        ConvergenceWarning,
    }


@pytest.mark.parametrize(
    "cls", [sc.RobustElasticNet, sc.RobustElasticNetCV], ids=name_of
)
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"l1_ratio": 0},
        {"loss": "squared_error"},
        {"feature_groups": [[0, 1, 2]]},
        {"weight_type": "precision"},
        {"penalty_factor": np.arange(12) / 4},
    ],
    ids=str,
)
def test_a_chosen_penalty_can_be_passed_back(cls, standardize, more):
    X, y = table(noise=2)
    X, weights = X * np.geomspace(0.1, 10, 12), np.linspace(1, 3, 60)
    chosen = cls(standardize=standardize, **more).fit(X, y, weights)
    given = more | {"lam": chosen.lam_, "l1_ratio": chosen.l1_ratio_}
    again = sc.RobustElasticNet(standardize=standardize, **given).fit(X, y, weights)
    assert_allclose(again.predict(X), chosen.predict(X), atol=1e-3)


def test_a_standardised_penalty_is_that_of_scaled_columns():
    X, y = table(noise=2, n_outliers=0)
    X = X[:, :11] * np.geomspace(0.01, 100, 11)
    scaled = X / X.std(axis=0) * np.median(X.std(axis=0))
    ours, plain = (
        sc.RobustElasticNet(30, loss="squared_error", standardize=flag)
        .fit(A, y)
        .predict(A)
        for flag, A in [(True, X), (False, scaled)]
    )
    assert_allclose(ours, plain, atol=1e-6)
    with pytest.raises(ValueError, match="standardize must be"):
        sc.RobustElasticNet(standardize="yes").fit(X, y)


@pytest.mark.parametrize(
    "cls",
    [
        c
        for c in REGRESSORS
        if {"weight_type", "feature_groups"} <= set(c().get_params())
    ],
    ids=name_of,
)
def test_precisions_with_feature_groups(cls):
    rng = np.random.default_rng(1)
    X, bars = rng.normal(size=(200, 4)), np.exp(rng.normal(size=200))
    y = 7 + X @ [3, -2, 0, 0] + bars * rng.normal(size=200)
    model = cls(feature_groups=[[0, 1]], weight_type="precision").fit(X, y, bars**-2)
    assert_allclose([model.intercept_, *model.coef_], [7, 3, -2, 0, 0], atol=0.15)


def test_too_few_rows_for_intervals_says_which_rows_count():
    X, y = table(200)
    model = sc.RobustElasticNetCV(
        cv=PredefinedSplit(np.where(np.arange(200) > 189, 0, -1))
    )
    with pytest.raises(ValueError, match=r"calibrated on 10\..*10,000.*held out"):
        model.fit(X, y).predict(X, return_interval=True)


def test_dask_tells_two_fits_of_the_same_parameters_apart():
    X, y = table()
    assert tokenize(sc.MRegressor().fit(X, y)) != tokenize(sc.MRegressor().fit(X, -y))


@pytest.mark.parametrize("cls", CLASSES, ids=name_of)
def test_no_class_has_a_default_that_would_hide_a_missing_parameter(cls):
    assert not [name for name in cls._get_param_names() if hasattr(cls, name)]
