"""The batch engine, against single fits and plain NumPy."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import orthogonal_mp

import sklearn_cauchy as sc
from sklearn_cauchy._design.tiles import sorting_network
from sklearn_cauchy._estimator.problem import prepare
from sklearn_cauchy._solvers.groups import search

MODELS = [
    sc.RobustOMP(4),
    sc.RobustOMP(),
    sc.RobustOMP(4, loss="huber", fit_intercept=False),
    sc.RobustOMP(4, loss="biweight"),
    sc.RobustIHT(4),
    sc.RobustCoSaMP(4),
    sc.IterativeCauchyThresholding(),
    sc.IterativeHardThresholding(),
    sc.FastMyriadICD(),
]


def batch(n=81, p=101, count=19, seed=0):
    """Half of the targets have Gaussian noise, and half Cauchy's."""
    rng = np.random.default_rng(seed)
    X, is_used = rng.normal(size=(n, p)), rng.random((count, p)).argsort() < 4
    coef = (
        is_used * rng.uniform(1, 2, is_used.shape) * rng.choice([-1, 1], is_used.shape)
    )
    noise = rng.standard_t(np.where(np.arange(count) % 2, 1, 1e3), (n, count))
    return X, X @ coef.T + 0.02 * noise, coef


def plan_of(model, X, Y):
    spec = model._spec()
    return spec.plan(
        spec.options.fit, prepare(model, spec, X, Y, None).sample(), Y.shape[1]
    )


@pytest.mark.parametrize("n", [1, 2, 3, 7, 16, 33, 64, 100])
def test_the_network_sorts(n):
    values = np.random.default_rng(n).normal(size=(n, 200))
    expected = np.sort(values, axis=0)
    for pair in sorting_network(n):
        values[pair] = np.sort(values[pair], axis=0)
    assert_array_equal(values, expected)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_batch_gives_the_fits_of_its_targets(model):
    X, Y, coef = batch()
    assert plan_of(model, X, Y).lanes is not None
    together = clone(model).fit(X, Y)
    alone = [clone(model).fit(X, y) for y in Y.T]
    assert_array_equal(together.support_, coef != 0)
    # A twentieth of a standard error
    assert_allclose(together.coef_, [fit.coef_ for fit in alone], atol=1e-4)
    assert_allclose(
        together.scale_, [fit.scale_ for fit in alone], rtol=0.01
    )  # a tenth of its own
    assert list(together.loss_) == [fit.loss_ for fit in alone]


@pytest.mark.parametrize("size", [4, None])
def test_a_near_tie_between_tail_weights_moves_no_subset_by_a_standard_error(size):
    (X, Y, _), model = batch(), sc.RobustBestSubset(size)
    assert plan_of(model, X, Y).lanes is not None
    alone = [clone(model).fit(X, y).coef_ for y in Y.T]
    assert_allclose(model.fit(X, Y).coef_, alone, atol=0.02 / 9)


@pytest.mark.parametrize("model", [*MODELS[::3], sc.RobustBestSubset()], ids=repr)
def test_a_fit_depends_neither_on_its_company_nor_on_a_pickled_plan(model):
    X, Y, _ = batch()
    Y[:, 3], Y[:50, 5], Y[0, 6], Y[:, 7] = 0, 1, 1e300, Y[::-1, 7]
    plan = plan_of(model, X, Y)
    whole = plan.run(Y.T).coefs.dense(X.shape[1])
    order = np.random.default_rng(0).permutation(Y.shape[1])[:11]
    again = pickle.loads(pickle.dumps(plan)).run(Y.T[order]).coefs.dense(X.shape[1])
    assert_allclose(again, whole[order], atol=1e-12)


@pytest.mark.parametrize("small", [2e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(
    "model", [MODELS[1], MODELS[6], sc.RobustBestSubset()], ids=repr
)
def test_a_far_smaller_coefficient_is_not_lost(model, small):
    X, _, coef = batch(count=3)
    coef[:, -1] = small
    noise = small / 20 * np.random.default_rng(1).normal(size=(len(X), 3))
    assert clone(model).fit(X, X @ coef.T + noise).support_[coef != 0].all()


def test_exact_targets_with_outliers_are_recovered_exactly():
    X, _, coef = batch()
    Y = X @ coef.T + 50 * (np.arange(len(X)) < 8)[:, None]
    assert_allclose(sc.RobustOMP(4).fit(X, Y).coef_, coef, atol=1e-9)


def test_close_or_rare_columns_are_left_to_the_general_solver():
    X, Y, _ = batch()
    for column in X[:, 50] + 0.3 * X[:, 51], np.eye(len(X))[0]:
        assert plan_of(sc.RobustBestSubset(), np.c_[X, column], Y).lanes is None


@pytest.mark.parametrize("n_targets", [3, 21])
def test_a_shared_support_is_that_of_the_general_search(n_targets, monkeypatch):
    rng = np.random.default_rng(0)
    X, found, inner = rng.normal(size=(64, 150)), [], search.clear_shared_support
    Y = X[:, :7] @ rng.normal(size=(7, n_targets)) + 0.02 * rng.standard_cauchy(
        (64, n_targets)
    )
    monkeypatch.setattr(
        search, "clear_shared_support", lambda *a: found.append(inner(*a))
    )
    general = sc.RobustOMP(7, shared_support=True).fit(X, Y).coef_
    assert sorted(found[0][0]) == list(range(7))
    monkeypatch.undo()
    assert_allclose(
        sc.RobustOMP(7, shared_support=True).fit(X, Y).coef_, general, atol=1e-4
    )


def test_codes_with_holes_are_plain_pursuits_on_the_known_entries():
    rng = np.random.default_rng(0)
    atoms, signals = rng.normal(size=(50, 37)), rng.normal(size=(21, 37))
    signals[1:][rng.random((20, 37)) < 0.2] = np.nan
    coder = sc.DictionaryCoder(atoms, sc.RobustOMP(5, loss="squared_error"))
    for signal, code in zip(signals, coder.fit_transform(signals), strict=True):
        columns = atoms.T[known := ~np.isnan(signal)]
        norms = np.linalg.norm(columns, axis=0)
        expected = orthogonal_mp(columns / norms, signal[known], n_nonzero_coefs=5)
        assert_allclose(code, expected / norms, atol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        sc.RobustOMP(4, loss="cauchy"),
        sc.IterativeCauchyThresholding(0.3, loss="cauchy"),
        sc.IterativeHardThresholding(4, loss="huber"),
    ],
    ids=repr,
)
def test_robust_codes_are_the_estimators_fits(model):
    X, Y, _ = batch()
    Y[:, 0], Y[0, 1] = 0, 1e200
    alone = [clone(model).set_params(fit_intercept=False).fit(X, y).coef_ for y in Y.T]
    assert_allclose(sc.DictionaryCoder(X.T, model).fit_transform(Y.T), alone, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_stored_coders_give_the_features_that_their_classifiers_were_trained_on():
    path = Path(__file__).parents[1] / "stored" / "pipelines" / "0.3.0.pickle"
    pipelines, salted, expected = pickle.loads(path.read_bytes())
    for pipeline, decisions in zip(pipelines, expected, strict=True):
        for model in pipeline, pickle.loads(pickle.dumps(pipeline)):
            assert_allclose(model.decision_function(salted), decisions, atol=1e-5)
