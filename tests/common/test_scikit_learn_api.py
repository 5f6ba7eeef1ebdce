import numpy as np
import pandas as pd
import pytest
from catalogue import CLASSES, COEF, REGRESSORS, make_robust, name_of, table
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import sklearn_cauchy as sc
from sklearn_cauchy.metrics import robust_scorer

# A dictionary fixes the number of columns, which the checks vary.
DEFAULTS = [cls() for cls in CLASSES if cls is not sc.DictionaryCoder]
VARIANTS = [
    sc.MRegressor(loss="biweight"),
    sc.MRegressor(loss="biweight", scale="s_estimate"),
    sc.RobustRidge(loss="trimmed"),
    sc.RobustOMP(3, loss="trimmed"),
    sc.RobustRidge(lam=1.0, loss="huber"),
    sc.RobustOMP(3, loss="squared_error", selection="orthogonal"),
    sc.RobustIHT("auto"),
    sc.RobustElasticNet(0.01),
    sc.FastMyriadICD(penalty="lorentzian"),
    sc.IterativeCauchyThresholding(loss="cauchy"),
    sc.IterativeSoftThresholding(lam=1.0, solver="ista"),
    sc.RobustBestSubset(init="high_breakdown"),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks(DEFAULTS + VARIANTS)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", DEFAULTS, ids=repr)
def test_feature_names_are_enforced(estimator):
    name = type(estimator).__name__
    estimator_checks.check_dataframe_column_names_consistency(name, estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "transformer", [e for e in DEFAULTS if hasattr(e, "transform")], ids=repr
)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_output_names_and_containers(transformer, check):
    check(type(transformer).__name__, transformer)


def test_dictionary_coder_output_frame():
    coder = sc.DictionaryCoder(np.eye(2), sc.RobustOMP(2, loss="squared_error"))
    frame = pd.DataFrame({"a": [1.0], "b": [2.0]}, index=[7])
    codes = coder.set_output(transform="pandas").fit_transform(frame)
    assert codes.to_dict() == {"dictionarycoder0": {7: 1}, "dictionarycoder1": {7: 2}}


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
def test_grid_search_over_a_pipeline(cls):
    X, y = table()
    pipeline = Pipeline(
        [
            ("scale", StandardScaler(with_mean=False)),
            ("model", make_robust(cls, lams=8)),
        ]
    )
    if cls is sc.RobustBestSubsetCV:
        pipeline.set_params(model__lams=[0, 1])
    grid = {"model__fit_intercept": [False, True]}
    search = GridSearchCV(
        pipeline, grid, scoring=robust_scorer, cv=3, error_score="raise"
    )
    best = search.fit(X, y).best_estimator_
    assert search.best_params_ == {"model__fit_intercept": True}
    assert_allclose(best["model"].coef_ / best["scale"].scale_, COEF, atol=0.15)


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
def test_weights_are_routed(cls):
    X, y = table(n_samples=240, n_outliers=0)
    weights = np.arange(240) % 3 == 0
    y[~weights] = -y[~weights]  # a majority that only the weights can silence
    with config_context(enable_metadata_routing=True):
        model = make_robust(cls).set_fit_request(sample_weight=True)
        results = cross_validate(
            model.set_score_request(sample_weight=True),
            X,
            y,
            params={"sample_weight": weights},
        )
    assert results["test_score"].min() > 0.98


@pytest.mark.parametrize(
    "cls", [sc.RobustBestSubsetCV, sc.IterativeCauchyThresholdingCV]
)
def test_groups_are_routed(cls):
    X, y = table()
    groups = np.arange(60) % 4
    with config_context(enable_metadata_routing=True):
        model = cls(cv=GroupKFold(4)).set_fit_request(groups=True)
        Pipeline([("model", model)]).fit(X, y, groups=groups)
    explicit = cls(cv=list(GroupKFold(4).split(X, y, groups))).fit(X, y)
    assert_allclose(model.cv_errors_, explicit.cv_errors_)


@pytest.mark.parametrize("cls", CLASSES, ids=name_of)
def test_every_parameter_is_documented(cls):
    estimator = cls([[1]]) if cls is sc.DictionaryCoder else cls()
    for name in estimator.get_params(deep=False):
        assert f"{name} : " in cls.__doc__
    assert "%(" not in cls.__doc__
