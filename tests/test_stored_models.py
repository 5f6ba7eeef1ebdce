"""Estimators that users have pickled must open in every later release.

Each file in stored/ was written by this module, run as a script, at the version in its
name. Add one for each release, and never rewrite an old one.
"""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from catalogue import CLASSES, REGRESSORS, make_robust, table
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_cauchy as sc

FOLDER = Path(__file__).with_name("stored")
FILES = sorted(FOLDER.glob("*.pickle"))
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


def output(estimator, X):
    return (
        estimator.predict(X)
        if hasattr(estimator, "predict")
        else estimator.transform(X)
    )


def fit_one_of_each():
    X, y = table()
    for cls in REGRESSORS:
        yield make_robust(cls).fit(X, y), X, y
    pairs, Y = np.arange(X.shape[1]) // 2, np.c_[y, -y]
    yield sc.RobustBestSubset(shared_support=True, feature_groups=pairs).fit(X, Y), X, Y
    yield sc.RobustElasticNetCV(feature_groups=pairs, cv_rule="one_se").fit(X, y), X, y
    precisions = np.linspace(1, 2, len(y))
    yield sc.MRegressor(weight_type="precision").fit(X, y, precisions), X, y
    yield sc.RobustSelector(random_state=0).fit(X, y), X, y
    images = np.random.default_rng(0).uniform(size=(3, 64))
    for transformer in [
        sc.CauchyRandomProjection(5, random_state=0),
        sc.DCTSparseCoder(sc.RobustOMP(3), n_atoms=16),
        sc.DictionaryCoder(images),
        sc.PatchFeatures(),
        sc.RobustImputer(),
        sc.RobustDictionaryLearning(2, random_state=0),
    ]:
        yield transformer.fit(images), images, None


def test_every_estimator_is_stored_and_records_its_version():
    stored = list(fit_one_of_each())
    if "dev" not in sc.__version__:
        stored = pickle.loads((FOLDER / f"{sc.__version__}.pickle").read_bytes())
    assert {type(estimator) for estimator, *_ in stored} == set(CLASSES)
    assert {e.sklearn_cauchy_version_ for e, *_ in fit_one_of_each()} == {
        sc.__version__
    }


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_stored_estimators_give_their_stored_output(path):
    for estimator, X, y, expected in pickle.loads(path.read_bytes()):
        assert estimator.sklearn_cauchy_version_ == path.stem
        assert_allclose(output(estimator, X), expected, atol=1e-6)
        public = {name for name in vars(estimator) if "_" not in (name[0], name[-1])}
        assert public == set(estimator.get_params(deep=False))
        again = pickle.loads(pickle.dumps(estimator))
        assert_allclose(output(again, X), expected, atol=1e-6)
        assert output(clone(estimator).fit(X, y), X).shape == expected.shape


def test_models_of_the_third_release_keep_what_they_need_besides_their_output():
    for estimator, X, y, _ in pickle.loads((FOLDER / "0.3.0.pickle").read_bytes()):
        if isinstance(estimator, sc.RobustDictionaryLearning):
            before = estimator.components_.copy()
            assert (estimator.partial_fit(X[::-1] ** 2).components_ != before).any()
        if isinstance(estimator, sc.MRegressor | sc.RobustElasticNetCV):
            low, high = estimator.predict(X, return_interval=True, alpha=0.2)[1].T
            assert 0.6 < np.mean((low < y) & (y < high)) < 0.95
        if isinstance(estimator, sc.MRegressor):
            table = estimator.summary(cov_type="sandwich")
            assert (table["lower"] < table["upper"]).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_summaries_and_intervals_of_the_third_release_stay_as_they_were():
    """The figures are those that release 0.3.0 gives for its own models."""
    expected = iter(json.loads((FOLDER / "0.3.0-summaries.json").read_text()))
    for estimator, X, *_ in pickle.loads((FOLDER / "0.3.0.pickle").read_bytes()):
        if not isinstance(estimator, sc.MRegressor):
            continue
        figures, stored = next(expected), pickle.dumps(estimator)
        assert X[1, 1].tobytes() not in stored
        for model in estimator, pickle.loads(stored):
            assert_allclose(model.summary()["upper"], figures["constant"])
            assert_allclose(
                model.summary(cov_type="sandwich")["upper"], figures["sandwich"]
            )
            assert_allclose(model.coef_std_error_, figures["coef_std_error_"])
            assert_allclose(model.predict(X[:2], True, 0.2)[1], figures["bounds"])
        groups = np.arange(len(X)) // 3
        assert_allclose(estimator.summary(groups=groups)["upper"], figures["groups"])


def test_new_pickles_name_public_modules_only():
    modules = sc, sc.metrics, sc.plotting, sc.datasets
    names = [getattr(module, name) for module in modules for name in module.__all__]
    results = sc.MRegressor().fit(*table()).summary(), sc.estimate_noise(np.eye(16))
    everything = [*fit_one_of_each(), *results, *filter(callable, names)]
    assert not re.findall(
        rb"sklearn_cauchy\._\S*", pickle.dumps(everything, protocol=0)
    )


def test_a_summary_that_was_stored_by_the_second_release_opens():
    summary = sc.MRegressor().fit(*table()).summary()
    stored = pickle.dumps(summary, protocol=0).replace(b".regression", b"._summary")
    assert b"csklearn_cauchy._summary\nSummary" in stored
    assert repr(pickle.loads(stored)) == repr(summary)


if __name__ == "__main__":
    models = [(e, X, y, output(e, X)) for e, X, y in fit_one_of_each()]
    with (FOLDER / f"{sc.__version__}.pickle").open("xb") as file:
        pickle.dump(models, file, protocol=4)
