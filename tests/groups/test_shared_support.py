"""shared_support and feature_groups in the subset search and in OMP."""

import pickle
import tracemalloc
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone

import sklearn_cauchy as sc
from sklearn_cauchy import RobustBestSubset, RobustBestSubsetCV, RobustOMP

each_search = pytest.mark.parametrize(
    "model",
    [
        RobustBestSubset(),
        RobustBestSubsetCV(cv=3, max_nonzero_coefs=6),
        RobustOMP("auto"),
    ],
    ids=lambda model: type(model).__name__,
)


def spoil(rng, signal, noise=0.1, bad=0.1):
    size = np.sqrt(np.mean(np.abs(signal) ** 2))
    errors = noise * rng.normal(size=signal.shape)
    is_bad = rng.random(signal.shape) < bad
    errors += (
        is_bad * rng.choice([-1, 1], signal.shape) * rng.uniform(3, 10, signal.shape)
    )
    if np.iscomplexobj(signal):
        errors = errors * np.exp(2j * np.pi * rng.random(signal.shape))
    return signal + size * errors, is_bad


def shared(seed, k, shape=(64, 256, 8), is_complex=False, **dirt):
    rng, (n, p, n_targets) = np.random.default_rng(seed), shape
    X, coef = rng.normal(size=(n, p)), np.zeros((n_targets, p))
    coef[:, rng.permutation(p)[:k]] = rng.normal(size=(n_targets, k))
    if is_complex:
        X, coef = (A * np.exp(2j * np.pi * rng.random(A.shape)) for A in (X, coef))
    return X, *spoil(rng, X @ coef.T, **dirt), coef


def factors(seed, n=200, n_targets=1, noise=0.2):
    """Eight one-hot factors with all their levels, of which the second and fifth matter."""
    rng, levels = np.random.default_rng(seed), [2, 5, 3, 8, 4, 3, 6, 2]
    X = np.hstack([np.eye(k)[rng.permutation(n) % k] for k in levels])
    labels = np.repeat(np.arange(8), levels)
    coef = np.isin(labels, [1, 4]) * rng.permuted(
        np.tile(np.arange(33) % 5 - 1.5, (n_targets, 1)), axis=1
    )
    coef[:, [2, 3, 18, 19]] = [3, -3, 3, -3]
    return X, spoil(rng, X @ coef.T, noise)[0].squeeze() + 7, labels, coef


def columns_of(model):
    return np.atleast_2d(model.support_).any(axis=0)


def groups_of(model, labels):
    assert all(len(set(columns_of(model)[labels == g])) == 1 for g in set(labels))
    return sorted(set(labels[columns_of(model)]))


@pytest.mark.parametrize("size", [32, None])
@pytest.mark.parametrize("is_complex", [False, True])
def test_half_as_many_shared_columns_as_rows(size, is_complex):
    model = RobustBestSubset(size, shared_support=True, complex_valued=is_complex)
    for seed in range(3):
        X, y, is_bad, coef = shared(seed, 32, is_complex=is_complex)
        assert (model.fit(X, y).support_ == (coef != 0)).all()
        assert (model.n_nonzero_coefs_ == 32).all()
        assert np.mean(model.outliers_ != is_bad.T) < 0.03
        assert model.weights_.shape == (8, 64)


def test_no_target_settles_on_its_outliers():
    """Fitted afresh on the true columns, one target in fifty does."""
    for seed in range(15):
        X, y, _, coef = shared(seed, 32)
        known = np.flatnonzero(coef[0])
        model = RobustBestSubset(32, shared_support=True, always_include=known).fit(
            X, y
        )
        assert np.median(np.abs(model.coef_ - coef)[:, known], axis=1).max() < 0.3


def test_twelve_blocks_of_sixty_four():
    labels, n_found = np.arange(256) // 4, 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, active = rng.normal(size=(100, 256)), sorted(rng.permutation(64)[:12])
        y = spoil(rng, X @ (np.isin(labels, active) * rng.choice([-1, 1], 256)))[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = RobustBestSubset(feature_groups=labels).fit(X, y)
        n_found += groups_of(model, labels) == active
    assert n_found >= 6


def test_directions_of_arrival():
    X = np.exp(1j * np.pi * np.outer(np.arange(20), np.arange(-32, 32) / 32))
    model = RobustBestSubset(
        8, shared_support=True, complex_valued=True, fit_intercept=False
    )
    for seed in range(5):
        rng = np.random.default_rng(seed)
        sources = np.sort(rng.permutation(40)[:8]) + 3 * np.arange(8)
        y = spoil(rng, X[:, sources] @ (rng.normal(size=(8, 8, 2)) @ [1, 1j]), 0.3)[0]
        assert list(np.flatnonzero(columns_of(model.fit(X, y)))) == list(sources)


def test_the_best_groups_by_brute_force():
    labels = np.arange(12) // 2
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(60, 12)) + rng.normal(size=(60, 1))
        y = X[:, :6] @ rng.normal(size=(6, 3)) + rng.normal(size=(60, 3))

        def deviance(groups, X=X, y=y):
            squares = np.linalg.lstsq(
                np.c_[X[:, np.isin(labels, groups)], np.ones(60)], y
            )[1]
            return 60 * np.log(squares).sum()

        model = RobustBestSubset(3, shared_support=True, feature_groups=labels).fit(
            X, y
        )
        assert deviance(groups_of(model, labels)) == min(
            map(deviance, combinations(range(6), 3))
        )


@pytest.mark.parametrize("selection", ["correlation", "orthogonal"])
def test_the_squared_loss_gives_simultaneous_omp(selection):
    X, y, _, _ = shared(0, 20, (30, 60, 4), bad=0)
    X, y = X / np.linalg.norm(X, axis=0), y * [1, 2, 5, 1]
    support = []

    def left(columns):
        return y - X[:, columns] @ np.linalg.lstsq(X[:, columns], y)[0]

    for _ in range(8):
        if selection == "correlation":
            support.append(np.argmax(np.linalg.norm(X.T @ left(support), axis=1)))
        else:
            support.append(
                np.argmin([np.linalg.norm(left([*support, j])) for j in range(60)])
            )
    model = RobustOMP(8, loss="squared_error", selection=selection, fit_intercept=False)
    model.set_params(shared_support=True).fit(X, y)
    np.testing.assert_allclose(y - model.predict(X), left(support), atol=1e-8)


def test_omp_stops_when_every_target_meets_residual_tol():
    X, y, _, coef = shared(0, 6, noise=0.01, bad=0)
    bound = 1.1 * np.linalg.norm(y - X @ coef.T, axis=0).max()
    model = RobustOMP(residual_tol=bound, shared_support=True).fit(X, y)
    assert (model.support_ == (coef != 0)).all()


def test_omp_takes_a_share_of_the_groups():
    X, y, _, _ = shared(0, 30, (200, 120, 2))
    assert list(
        RobustOMP(0.1, feature_groups=np.arange(120) // 4).fit(X, y).n_nonzero_coefs_
    ) == [3, 3]


@each_search
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, aslinearoperator])
def test_factors_enter_with_all_their_levels(model, intercept, container):
    X, y, labels, coef = factors(0, n_targets=3)
    model = clone(model).set_params(
        feature_groups=labels, shared_support=True, fit_intercept=intercept
    )
    assert groups_of(model.fit(container(X), y), labels) == [1, 4]
    assert list(model.n_nonzero_coefs_) == [2, 2, 2]
    assert np.abs(model.predict(X) - X @ coef.T - 7).max() < 0.6


@each_search
def test_each_target_has_its_own_groups_unless_they_are_shared(model):
    rng, labels = np.random.default_rng(0), np.arange(30) % 10
    X = rng.normal(size=(80, 30))
    y = spoil(rng, np.c_[X @ (labels == 2), X @ (labels == 7)])[0]
    model = clone(model).set_params(feature_groups=labels, n_jobs=2).fit(X, y)
    assert (model.support_ == [labels == 2, labels == 7]).all()
    np.testing.assert_allclose(clone(model).fit(X, y[:, 1]).coef_, model.coef_[1])
    assert groups_of(model.set_params(shared_support=True).fit(X, y), labels) == [2, 7]


@each_search
def test_everything_together(model):
    X, y, _, coef = shared(1, 3, (70, 40, 4), is_complex=True)
    X, y[:10], labels = X * (np.abs(X) > 0.3), 1e6, np.arange(40) // 2
    y[10:] = spoil(np.random.default_rng(0), X[10:] @ coef.T)[0] + 2 - 1j
    model = clone(model).set_params(
        shared_support=True,
        feature_groups=labels,
        always_include=[0],
        complex_valued=True,
    )
    model.fit(sparse.csc_array(X), y, np.arange(70) >= 10)
    assert groups_of(model, labels) == sorted({0, *labels[coef[0] != 0]})
    assert list(model.n_nonzero_coefs_) == [len(groups_of(model, labels))] * 4
    np.testing.assert_allclose(model.intercept_, 2 - 1j, atol=0.2)
    np.testing.assert_allclose(model.coef_, coef, atol=0.15)
    assert not model.weights_[:, :10].any()


@pytest.mark.parametrize(
    "model", [RobustBestSubset(), RobustOMP(5)], ids=["subset", "omp"]
)
def test_weights_repeat_rows(model):
    X, y, _, _ = shared(0, 5, (40, 30, 3))
    counts, model = np.arange(40) % 4, clone(model).set_params(shared_support=True)
    repeated = clone(model).fit(X.repeat(counts, 0), y.repeat(counts, 0))
    np.testing.assert_allclose(model.fit(X, y, counts).coef_, repeated.coef_, atol=1e-6)


@each_search
def test_units_of_columns_and_targets_do_not_matter(model):
    X, y, _, _ = shared(0, 4, (60, 80, 3))
    model, columns, targets = (
        clone(model).set_params(shared_support=True),
        np.geomspace(1e-8, 1e8, 80),
        [1e-100, 1, 1e100],
    )
    y[0, 1] = 1e300
    scaled = clone(model).fit((X + 1e3) * columns, y * targets)
    expected = model.fit(X, y).coef_
    np.testing.assert_allclose(
        (scaled.coef_.T / targets).T * columns, expected, atol=1e-4
    )
    assert model.outliers_[1, 0]


@pytest.mark.parametrize(
    "model",
    [RobustBestSubset(), RobustBestSubset(9), RobustOMP(9), RobustOMP("auto")],
    ids=repr,
)
def test_exact_data_with_outliers_and_a_constant_target(model):
    X, y, is_bad, coef = shared(0, 5, noise=0)
    y[:, 0], coef[0], is_bad[:, 0] = 3, 0, False
    model = clone(model).set_params(shared_support=True).fit(X, y)
    np.testing.assert_allclose(model.coef_, coef, atol=1e-7)
    assert (model.support_ == (coef != 0)).all()
    assert (model.outliers_ == is_bad.T).all()


def test_targets_with_the_same_noise_do_not_vouch_for_each_other():
    sizes = []
    for seed in range(8):
        X, y, _, _ = shared(seed, 3, (100, 60, 10), noise=0.02, bad=0)
        y += 0.3 * np.random.default_rng(seed + 99).normal(size=(100, 1))
        sizes.append(
            RobustBestSubset(shared_support=True).fit(X, y).n_nonzero_coefs_[0]
        )
    assert sizes == [3] * 8


@pytest.mark.parametrize(
    "model", [RobustBestSubset(), RobustOMP("auto")], ids=["subset", "omp"]
)
@pytest.mark.parametrize("width", [1.2, 2])
def test_peaks_are_signal_and_spikes_are_not(model, width):
    rng = np.random.default_rng(0)
    X = np.exp(-(((np.arange(400)[:, None] - np.arange(5, 400, 5)) / width) ** 2))
    peaks = [3, 20, 41, 42, 70]
    y = X[:, peaks] @ rng.uniform(1, 5, (5, 6)) + 0.02 * rng.normal(size=(400, 6))
    y[[50, 150, 250], [0, 1, 2]] += 4
    model = clone(model).set_params(shared_support=True).fit(X, y)
    assert list(np.flatnonzero(columns_of(model))) == peaks


def test_a_level_of_one_row_does_not_fit_an_outlier():
    X, y, labels, _ = factors(0)
    rare = np.eye(200)[:, :3]
    y[:3] = 1e9
    labels = np.r_[labels, 8, 9, 9]
    model = RobustBestSubset(feature_groups=labels)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert groups_of(model.fit(np.c_[X, rare], y), labels) == [1, 4]


def test_a_target_that_is_mostly_zero():
    rng, labels = np.random.default_rng(0), np.arange(20) // 2
    X = rng.normal(size=(300, 20))
    y = np.maximum(X[:, 4] - X[:, 5] - 0.3, 0)
    assert groups_of(RobustBestSubset(feature_groups=labels).fit(X, y), labels) == [2]


def test_groups_that_matter_only_together():
    rng, labels = np.random.default_rng(0), np.arange(40) // 2
    X = rng.normal(size=(200, 40))
    X[:, 2] = X[:, 0] + 0.01 * rng.normal(size=200)
    y = spoil(rng, X[:, 2] - X[:, 0])[0]
    assert groups_of(RobustBestSubset(feature_groups=labels).fit(X, y), labels) == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    "model",
    [RobustBestSubset(init="high_breakdown"), RobustOMP(2, loss="trimmed")],
    ids=repr,
)
def test_groups_after_the_screen(model):
    rng, labels = np.random.default_rng(0), np.arange(12) // 3
    X = rng.normal(size=(150, 12))
    y = X @ (labels < 2) + 0.1 * rng.normal(size=150)
    X[:15] += 10
    model = clone(model).set_params(feature_groups=labels).fit(X, y)
    np.testing.assert_allclose(model.coef_, labels < 2, atol=0.05)
    assert model.outliers_[:15].all()


def test_a_dense_signal_gets_a_warning():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 5)) @ rng.normal(size=(5, 200)) + 2 * rng.normal(
        size=(80, 200)
    )
    y = X @ (X.T @ rng.normal(size=(80, 3)))
    with pytest.warns(UserWarning, match="No small set"):
        RobustBestSubset(shared_support=True).fit(X, y)


def test_many_weak_groups_of_a_tall_table_get_a_warning():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 50))
    with pytest.warns(UserWarning, match="No small set"):
        RobustBestSubset(feature_groups=np.arange(50) // 2).fit(
            X, X @ rng.choice([-1, 1], 50) + 5 * rng.normal(size=120)
        )


def test_a_ridge_shrinks_as_it_does_without_groups():
    X, y, _, coef = shared(0, 4, (80, 20, 2))
    known = np.flatnonzero(coef[0])
    alone = RobustBestSubset(4, lam=30.0, always_include=known).fit(X, y)
    together = RobustBestSubset(lam=30.0, shared_support=True).fit(X, y)
    np.testing.assert_allclose(together.coef_, alone.coef_, atol=1e-4)


def test_the_cross_validated_path():
    X, y, _, coef = shared(0, 5, (80, 60, 3))
    model = RobustBestSubsetCV(shared_support=True, max_nonzero_coefs=9).fit(
        X, y * [1, 10, 100]
    )
    assert model.sizes_.tolist() == [list(range(10))] * 3
    assert (np.count_nonzero(model.coef_path_, axis=2) == model.sizes_).all()
    assert (model.coef_path_[:, 5] == model.coef_).all()
    noise = 0.1 * np.sqrt(np.mean((X @ coef.T) ** 2)) * np.array([1, 10, 100])
    ratios = (
        model.cv_errors_[:, 0, 5] / noise
    )  # the outliers count, with a bounded square
    assert 1 < ratios.min() < ratios.max() < 2.5
    again = clone(model).set_params(n_jobs=2).fit(X, y * [1, 10, 100])
    assert (pickle.loads(pickle.dumps(again)).cv_errors_ == model.cv_errors_).all()


def test_a_tall_table_needs_no_matrix_of_rows_by_rows():
    X, y, _, coef = shared(0, 3, (20_000, 12, 2))
    tracemalloc.start()
    model = RobustBestSubset(shared_support=True).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (model.support_ == (coef != 0)).all()
    assert peak < 25 * X.nbytes


def test_groups_by_label_by_index_and_by_name():
    X, y, labels, _ = factors(1)
    frame = pd.DataFrame(X).add_prefix("x")
    indices = [np.flatnonzero(labels == g) for g in (7, 1, 2, 3, 4, 5, 6, 0)]
    expected = RobustBestSubset(feature_groups=labels).fit(X, y).coef_
    for groups in (
        [f"factor {g}" for g in labels],
        indices,
        [frame.columns[i] for i in indices],
    ):
        assert (
            RobustBestSubset(feature_groups=groups).fit(frame, y).coef_ == expected
        ).all()
    partial = RobustBestSubset(feature_groups=[indices[1], indices[4]]).fit(X, y)
    assert (partial.support_ == (expected != 0)).all()


@pytest.mark.parametrize(
    "cls",
    [
        RobustBestSubset,
        RobustBestSubsetCV,
        RobustOMP,
        sc.RobustElasticNet,
        sc.RobustElasticNetCV,
    ],
)
@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ([0, 0, 1], "3 labels, but X has 4"),
        ([[0, 1], [1, 2]], "must not overlap"),
        ([["a"], [0]], "must not overlap"),
        ([["a", "z"]], "'z', which is no feature"),
        ([[0, 4]], "Each index in feature_groups"),
        ([[0, 1], 2], "mixes labels with lists"),
        ([0, 0, np.nan, 1], "missing label"),
        (["a", "a", pd.NA, "b"], "missing label"),
        ("ab", "a label for each feature"),
        (2, "a label for each feature"),
    ],
)
def test_bad_groups(cls, groups, words):
    X, y, _, _ = shared(0, 2, (30, 4, 1))
    with pytest.raises((ValueError, TypeError), match=words):
        cls(feature_groups=groups).fit(pd.DataFrame(X, columns=list("abcd")), y)


@pytest.mark.parametrize(
    "model",
    [
        RobustOMP(positive=True, feature_groups=[0, 0, 1, 1]),
        RobustOMP(loss="trimmed", shared_support=True),
        RobustBestSubset(init="high_breakdown", shared_support=True),
        sc.DictionaryCoder(np.eye(4), RobustOMP(shared_support=True)),
    ],
    ids=repr,
)
def test_combinations_that_are_refused(model):
    X, y, _, _ = shared(0, 2, (30, 4, 2))
    with pytest.raises(ValueError, match="cannot be combined"):
        model.fit(X, y).transform(X)


def test_a_size_beyond_the_groups_is_clipped():
    X, y, _, _ = shared(0, 4, (30, 4, 1))
    with pytest.warns(UserWarning, match="using 2"):
        RobustOMP(3, feature_groups=[0, 0, 1, 1]).fit(X, y)
    with pytest.raises(ValueError, match="always_include has 2 groups"):
        RobustOMP(1, feature_groups=[0, 0, 1, 1], always_include=[0, 3]).fit(X, y)


def test_a_coder_takes_groups_of_atoms():
    rng, labels = np.random.default_rng(0), np.arange(40) // 4
    atoms, codes = rng.normal(size=(40, 24)), (labels == np.arange(5)[:, None]) * 1.0
    coder = sc.DictionaryCoder(atoms, RobustOMP(1, feature_groups=labels))
    np.testing.assert_allclose(coder.fit_transform(codes @ atoms), codes, atol=1e-8)
