"""feature_groups in the elastic net."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, MultiTaskLasso

from sklearn_cauchy import RobustElasticNet, RobustElasticNetCV


def problem(seed=0, n=60, p=40):
    """Groups of unequal sizes that are not side by side, with correlated columns."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(p // 3, size=p)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, p // 3))[:, labels]
    X *= rng.random((n, p)) < 0.7
    coef = np.isin(labels, labels[:2]) * rng.choice([-1, 1], p)
    return X, X @ coef + 3 + 0.3 * rng.normal(size=n), labels, coef


def net(lam, labels, **settings):
    settings = {"l1_ratio": 1, "loss": "squared_error"} | settings
    return RobustElasticNet(lam, feature_groups=labels, **settings)


@pytest.mark.parametrize("shape", [(200, 30), (25, 150)])
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0.02])
@pytest.mark.parametrize("intercept", [True, False])
def test_the_conditions_of_an_optimum(shape, container, l1_ratio, intercept):
    X, y, labels, _ = problem(0, *shape)
    rng, lam = np.random.default_rng(1), 8.0
    X, weights = X * 10 ** rng.uniform(-1, 1, shape[1]), rng.uniform(0.5, 2, len(y))
    factors = np.r_[0, rng.uniform(0.5, 2, labels.max())][labels]
    model = net(
        lam,
        labels,
        l1_ratio=l1_ratio,
        penalty_factor=factors,
        fit_intercept=intercept,
        tol=1e-9,
    )
    pulls = weights * (y - model.fit(container(X), y, weights).predict(X))
    assert not intercept or abs(pulls.sum()) < 1e-8
    for group in set(labels):
        members = labels == group
        w, strength = model.coef_[members], lam * factors[members][0]
        gradient = 2 * pulls @ X[:, members] - strength * (1 - l1_ratio) * w
        bound = strength * l1_ratio * members.sum() ** 0.5
        if w.any():
            np.testing.assert_allclose(
                gradient, bound * w / np.linalg.norm(w), atol=1e-5
            )
        else:
            assert np.linalg.norm(gradient) <= bound
    assert np.diff(model.objective_history_).max(initial=0) < 1e-9


def test_the_multi_task_lasso_is_a_group_lasso():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 50))
    Y = X[:, :4] @ rng.normal(size=(4, 3)) + rng.normal(size=(30, 3))
    peer = MultiTaskLasso(0.3, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(X, Y)
    model = net(0.3 * 60 / 3**0.5, np.tile(np.arange(50), 3), fit_intercept=False)
    model.fit(np.kron(np.eye(3), X), Y.T.ravel())
    np.testing.assert_allclose(model.coef_, peer.coef_.ravel(), atol=1e-6)
    assert (model.support_ == (peer.coef_.ravel() != 0)).all()


def test_groups_of_one_give_the_elastic_net():
    X, y, _, _ = problem()
    peer = ElasticNet(20 / 120, l1_ratio=0.7, tol=1e-14, max_iter=10**5).fit(X, y)
    model = net(20, np.arange(40), l1_ratio=0.7).fit(X, y)
    np.testing.assert_allclose(model.coef_, peer.coef_, atol=1e-6)
    grouped, plain = (
        RobustElasticNetCV(feature_groups=g).fit(X, y) for g in (np.arange(40), None)
    )
    np.testing.assert_allclose(grouped.lams_, plain.lams_)
    np.testing.assert_allclose(grouped.cv_errors_, plain.cv_errors_, rtol=0.03)


def test_the_path_starts_where_the_first_group_enters():
    X, y, labels, _ = problem()
    model = RobustElasticNetCV(l1_ratio=1, lams=100, feature_groups=labels).fit(X, y)
    assert list(model.coef_path_[:2].any(axis=1)) == [False, True]


@pytest.mark.parametrize("cls", [RobustElasticNet, RobustElasticNetCV])
def test_whole_groups_after_the_screen(cls):
    X, y, labels, coef = problem(n=120)
    y[:6], X[6:10] = 99, X[6:10] + 10 * (coef + 0.5)
    units = np.geomspace(1e-6, 1e6, 40)
    model = cls(l1_ratio=1, feature_groups=labels).fit(X * units, y)
    assert list(np.flatnonzero(model.outliers_)) == list(range(10))
    np.testing.assert_allclose(model.coef_ * units, coef, atol=0.2)
    assert all(len(set(model.support_[labels == g])) == 1 for g in set(labels))
    assert not model.support_.all()


def test_dependent_and_constant_columns_in_a_group():
    rng = np.random.default_rng(0)
    levels = np.eye(4)[np.arange(80) % 4]
    X, y = (
        np.c_[levels, np.ones(80), levels[:, 0]],
        levels @ [1, 2, 3, 6] + rng.normal(size=80),
    )
    model = net(1e-6, [0] * 6).fit(X, y)
    np.testing.assert_allclose(model.predict(X)[:4], y @ levels / 20, atol=1e-5)
    assert model.coef_[4] == 0
    assert model.coef_[0] == pytest.approx(model.coef_[5], abs=1e-4)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_answer_scales_with_y(unit):
    X, y, labels, _ = problem()
    expected = net(5.0, labels).fit(X, y).coef_
    np.testing.assert_allclose(
        net(5 * unit, labels).fit(X, y * unit).coef_ / unit, expected, atol=1e-6
    )


def test_warm_starts_and_several_targets():
    X, y, labels, _ = problem(p=150)
    Y = np.c_[y, -2 * y]
    model = net(2.0, labels, warm_start=True)
    cold, n_iter = model.fit(X, Y).coef_, model.n_iter_
    np.testing.assert_allclose(model.fit(X, Y).coef_, cold, atol=1e-5)
    assert (model.n_iter_ < n_iter).all()
    np.testing.assert_allclose(cold[0], net(2.0, labels).fit(X, y).coef_)


def test_non_convergence_warns():
    X, y, labels, _ = problem(p=150)
    with pytest.warns(ConvergenceWarning):
        net(0.1, labels, max_iter=1).fit(X, y)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"loss": "huber"}, "loss='huber' cannot be combined"),
        ({"positive": True}, "positive=True cannot be combined"),
        ({"penalty_factor": np.arange(40)}, "the same within each"),
    ],
)
def test_settings_that_are_refused(settings, words):
    X, y, labels, _ = problem()
    with pytest.raises(ValueError, match=words):
        net(1.0, labels, **settings).fit(X, y)
