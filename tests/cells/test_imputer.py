"""RobustImputer, against planted errors and the conditional Gaussian."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from catalogue import REGRESSORS, name_of
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline

from sklearn_cauchy import RobustElasticNetCV, RobustImputer
from sklearn_cauchy.plotting import CellMapDisplay


def table(n=300, p=8, noise=0.5, seed=0, rank=2):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(rank, p))
    loadings /= np.linalg.norm(loadings, axis=0)
    return rng.normal(size=(n, rank)) @ loadings + noise * rng.normal(size=(n, p))


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def spoil(X, share=0.03, seed=1):
    rng = np.random.default_rng(seed)
    is_bad = rng.random(X.shape) < share
    moves = rng.uniform(7, 20, X.shape) * rng.choice([-1, 1], X.shape) * X.std(axis=0)
    return X + is_bad * moves, is_bad


@pytest.mark.parametrize("shape", [(400, 8), (80, 30), (60, 900), (12_000, 4)])
@pytest.mark.parametrize("share", [0.02, 0.1])
def test_planted_cells_in_seen_and_new_rows(shape, share):
    X = table(*shape)
    dirty, is_bad = spoil(X, share)
    imputer = RobustImputer().fit(dirty[: -len(X) // 10])
    flags, clean = imputer.outlying_cells(dirty), imputer.transform(dirty)
    assert flags[is_bad].mean() > 0.995 - share / 2
    assert flags[~is_bad].mean() < 0.002
    assert (clean == dirty)[~flags].all()
    assert np.sqrt(np.mean((clean - X)[is_bad & flags] ** 2)) < 0.8


def test_fills_are_the_conditional_means():
    covariance = 0.8 ** np.abs(np.subtract.outer(range(6), range(6)))
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal(np.zeros(6), covariance, 8000)
    X[rng.random(X.shape) < 0.4] = np.nan
    filled = RobustImputer().fit_transform(X)
    errors = []
    for row, ours in zip(X[:200], filled[:200], strict=True):
        seen = ~np.isnan(row)
        expected = covariance[:, seen] @ np.linalg.solve(
            covariance[np.ix_(seen, seen)], row[seen]
        )
        errors.extend((ours - expected)[~seen])
    assert np.sqrt(np.mean(np.square(errors))) < 0.09  # adds 1% to their own error


def test_a_cell_that_only_breaks_a_relation():
    X = table(noise=0.05)
    row = np.abs(X[:, 3] - 1).argmin()
    X[row, 3] *= -1
    assert np.argwhere(RobustImputer().fit(X).outlying_cells(X)).tolist() == [[row, 3]]


def test_two_wrong_cells_do_not_excuse_each_other():
    X = table(noise=0.05)
    new = X[:50].copy()
    new[:, [1, 5]] += 2
    assert RobustImputer().fit(X).outlying_cells(new)[:, [1, 5]].mean() > 0.9


def test_a_row_that_is_large_throughout_is_sound():
    X = table(rank=1, noise=0.1)
    X[0] = X[np.abs(X[:, 0]).argmax()] * 2.5
    assert not RobustImputer(threshold=5).fit(X).outlying_cells(X)[0].any()


@pytest.mark.parametrize("sigma", [0.5, 1, 1.5])
@pytest.mark.parametrize("noise", [0.3, 100])
def test_a_long_tail_is_no_error(sigma, noise):
    X = table(2000, noise=noise)
    X = np.exp(sigma * X / X.std(axis=0))
    imputer = RobustImputer().fit(X)
    assert imputer.outlying_cells(X).mean() < 0.004
    X[:100, 0] = -12 * X[:, 0].std()
    assert imputer.outlying_cells(X)[:100, 0].mean() > 0.95


def test_errors_that_grow_with_the_prediction():
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 1, (1000, 1))
    X = size * (1 + 0.15 * rng.normal(size=(1000, 4)))
    assert RobustImputer(threshold=5).fit(X).outlying_cells(X).mean() < 0.004


def test_a_clean_table_gets_more_lenience():
    X = np.random.default_rng(0).standard_t(4, (2000, 6))
    counts = [
        RobustImputer(threshold=t).fit(X).outlying_cells(X).sum()
        for t in (3, 5, "auto", np.inf)
    ]
    assert counts[0] > counts[1] > 2 * counts[2]
    assert counts[3] == 0


@pytest.mark.parametrize("n", [50, 500, 5000])
def test_one_wrong_cell_in_a_clean_table_or_a_new_row(n):
    X = np.random.default_rng(0).normal(size=(n, 6))
    dirty = X.copy()
    dirty[3, 2] = 8
    for seen in X, dirty:
        assert np.argwhere(
            RobustImputer().fit(seen).outlying_cells(dirty)
        ).tolist() == [[3, 2]]


@pytest.mark.parametrize("code", [-999, 15])
def test_a_code_for_missing_in_many_cells(code):
    X = table()
    X[::7, 0] = code
    assert (RobustImputer().fit(X).outlying_cells(X) == (code == X)).all()


def test_indicators_are_filled_and_never_flagged():
    X = table(500, noise=0.2)
    X = np.c_[X, X[:, 0] > 0, np.arange(500) == 7]
    imputer, new = RobustImputer().fit(X), X[:20].copy()
    new[:10, 8], new[10:, 9] = np.nan, 999
    assert not imputer.outlying_cells(np.r_[X, new]).any()
    filled = imputer.transform(new)[:10, 8]
    assert ((filled >= 0) & (filled <= 1)).all()
    assert np.mean(filled.round() == X[:10, 8]) >= 0.8


def test_a_column_that_is_mostly_zero():
    rng, X = np.random.default_rng(0), table(1000)
    X[:, 0] = (rng.random(1000) < 0.02) * rng.uniform(1, 3, 1000)
    X[0, 0] = 500
    assert np.flatnonzero(
        RobustImputer(threshold=5).fit(X).outlying_cells(X)[:, 0]
    ).tolist() == [0]


def test_a_wide_table_keeps_related_columns_together():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 12))[:, rng.permutation(600) % 12] * rng.choice(
        [-1, 1], 600
    )
    X += 0.1 * rng.normal(size=X.shape)
    new = np.where(rng.random((20, 600)) < 0.6, np.nan, X[80:])
    assert (
        np.sqrt(np.mean((RobustImputer().fit(X[:80]).transform(new) - X[80:]) ** 2))
        < 0.13
    )


def test_fills_stay_within_the_sound_range_if_the_relation_is_weak():
    X = table(noise=1.5)
    imputer = RobustImputer(threshold=np.inf).fit(X)
    new = 100 * X[:20]
    new[:, 0] = np.nan
    filled = imputer.transform(new)[:, 0]
    assert_allclose([filled.min(), filled.max()], [X[:, 0].min(), X[:, 0].max()])
    assert_allclose(imputer.fill_range_, [X.min(axis=0), X.max(axis=0)])


@pytest.mark.parametrize("share", [0.3, 0.6])
def test_a_close_relation_is_followed_below_a_detection_limit(share):
    X = table(400, 4, noise=0.05, rank=1)
    is_low = X[:, 0] < np.quantile(X[:, 0], share)
    holed = np.c_[np.where(is_low, np.nan, X[:, 0]), X[:, 1:]]
    assert rms((RobustImputer().fit_transform(holed) - X)[is_low, 0]) < 0.08


def test_fills_do_not_pass_a_floor_that_holds_many_cells():
    X = table(400, 4, noise=0.05, rank=1)
    X[:, 0] = (X[:, 0] + 1).clip(min=0)
    new = np.c_[np.full(400, np.nan), X[:, 1:]]
    assert RobustImputer().fit(X).transform(new)[:, 0].min() == pytest.approx(
        0, abs=1e-12
    )


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
@pytest.mark.parametrize("shape", [(2000, 3), (300, 20)])
@pytest.mark.parametrize("noise", [0.02, 3])
def test_a_patchy_column_is_filled_as_well_as_by_a_regression(share, shape, noise):
    X, holes = table(*shape, noise=0.1), np.arange(shape[0]) < share * shape[0]
    X[:, 0] += noise * np.random.default_rng(1).normal(size=len(X))
    peer = BayesianRidge().fit(X[~holes, 1:], X[~holes, 0]).predict(X[holes, 1:])
    filled = RobustImputer().fit_transform(
        np.c_[np.where(holes, np.nan, X[:, 0]), X[:, 1:]]
    )
    assert rms((filled - X)[holes, 0]) < 1.1 * rms(peer - X[holes, 0])


def test_twins_that_are_missing_in_turn():
    X = table(100, 2, noise=0.01, rank=1)
    holes = np.arange(100)[:, None] % 4 == [0, 1]
    filled = RobustImputer().fit_transform(np.where(holes, np.nan, X))
    assert rms((filled - X)[holes]) < 1.3 * 0.01 * 2**0.5


def test_a_term_of_a_sum_is_filled_exactly():
    X = table(p=3)
    X = np.c_[X, X.sum(axis=1)]
    holes = np.arange(300)[:, None] % 20 == range(4)
    assert_allclose(
        RobustImputer().fit_transform(np.where(holes, np.nan, X)), X, atol=3e-3
    )


@pytest.mark.parametrize(
    ("share", "label"),
    [(s, label) for s in (0.04, 0.1, 0.2, 0.3) for label in ("indicator", "far column")]
    + [(0.1, "code"), (0.18, "code")],
)
@pytest.mark.parametrize("factor", [10, 1000])
def test_a_group_of_large_values_that_the_row_explains(share, label, factor):
    rng = np.random.default_rng(0)
    is_large = rng.random(600) < share
    sizes = np.where(is_large, factor, 1) * rng.normal(1, 0.15, (2, 600))
    labels = {
        "indicator": is_large,
        "code": np.where(is_large, 2, rng.choice([1, 3], 600)),
        "far column": sizes[1],
    }
    X = np.c_[sizes[0], labels[label], rng.normal(size=600)]
    assert RobustImputer().fit(X).outlying_cells(X)[is_large].any(axis=1).mean() < 0.1


def test_codes_for_missing_do_not_explain_each_other():
    X = table()
    X[::7, :3] = -999
    assert (RobustImputer().fit(X).outlying_cells(X) == (X == -999)).all()


def test_a_new_level_may_explain_a_far_cell_in_a_clean_table():
    X = np.c_[table(), np.zeros(300)]
    new = X[:2].copy()
    new[:, 0], new[0, -1] = 12, 1
    assert RobustImputer().fit(X).outlying_cells(new)[:, 0].tolist() == [False, True]
    assert RobustImputer().fit(spoil(X)[0]).outlying_cells(new)[:, 0].all()


def test_a_tall_table_keeps_its_rare_columns():
    X, rows = table(200_000, 4, noise=0.05), np.arange(7, 200_000, 9973)
    X = np.c_[X, np.zeros(len(X)), np.full(len(X), np.nan)]
    X[rows, 4], X[rows, 5] = np.linspace(1, 100, len(rows)), X[rows, 0]
    imputer = RobustImputer().fit(X)
    assert not imputer.outlying_cells(X[rows]).any()
    assert rms(imputer.transform(X[:500])[:, 5] - X[:500, 0]) < 0.1


def test_masked_cells_are_missing():
    X, mask = (
        (10 * table()).astype(int),
        np.random.default_rng(0).random((300, 8)) < 0.1,
    )
    assert_array_equal(
        RobustImputer().fit_transform(np.ma.array(X, mask=mask)),
        RobustImputer().fit_transform(np.where(mask, np.nan, X)),
    )


def test_odd_columns_rows_and_cells():
    X = table(p=4)
    X = np.c_[X, X[:, 0], np.full(300, 7.0), np.full(300, np.nan)]
    truth = X.copy()
    X[0], X[1, 0], X[2, 4], X[3, 0], X[4, 5] = np.nan, np.inf, -1e308, np.nan, np.nan
    with pytest.warns(UserWarning, match=r"1 feature\(s\) have no value.*\[6\]"):
        imputer = RobustImputer().fit(X)
    clean = imputer.transform(X)
    assert np.argwhere(imputer.outlying_cells(X)).tolist() == [[1, 0], [2, 4]]
    assert_allclose(clean[1:, :6], truth[1:, :6], atol=0.03)
    assert_allclose(clean[0, :4], 0, atol=0.2)
    assert not clean[:, 6].any()
    assert imputer.transform([[0, 0, 0, 0, 0, 8, 5]])[0, 5:].tolist() == [8, 5]


def test_units_do_not_matter():
    dirty = spoil(table())[0]
    dirty[::9, 2] = np.nan
    units, shifts = (
        np.geomspace(1e-200, 1e200, 8) * [1, -1, 1, 1, 1, 1, -1, 1],
        np.arange(8) * 1e3,
    )
    scaled = RobustImputer().fit_transform((dirty + shifts) * units)
    assert_allclose(
        scaled / units - shifts, RobustImputer().fit_transform(dirty), atol=1e-6
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    arrays(
        float,
        st.tuples(st.integers(1, 12), st.integers(1, 5)),
        elements=st.integers(-2, 2).map(float) | st.floats(),
    )
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_table_comes_out_finite_and_in_its_fill_range(X):
    imputer, before = RobustImputer().fit(X), X.copy()
    clean, flags = imputer.transform(X), imputer.outlying_cells(X)
    assert_array_equal(X, before)
    assert (clean == X)[~flags & ~np.isnan(X)].all()
    assert np.isfinite(clean).all()
    assert ((clean == clean.clip(*imputer.fill_range_)) | (clean == X)).all()


def test_frames_nullable_types_and_indicators():
    frame = pd.DataFrame(table(p=3), columns=list("abc"), index=np.arange(300) + 5)
    frame["n"] = pd.array([None, *range(299)], "Int64")
    frame.loc[8, "b"] = 99
    imputer = RobustImputer(add_indicator=True).set_output(transform="pandas")
    out = imputer.fit_transform(frame)
    assert list(out) == [*"abcn", "missingindicator_b", "missingindicator_n"]
    assert (out.iloc[:, 4:].idxmax().tolist(), out.iloc[:, 4:].sum().tolist()) == (
        [8, 5],
        [1, 1],
    )
    pl = pytest.importorskip("polars")  # It has no wheel for free-threaded Python.
    assert_allclose(
        RobustImputer().fit_transform(pl.from_pandas(frame)), out.iloc[:, :4]
    )


def test_float32_workers_and_pickles():
    dirty = spoil(table(250, 3000))[0].astype(np.float32)
    dirty.flags.writeable = False
    alone = RobustImputer().fit_transform(dirty)
    stored = pickle.dumps(RobustImputer(n_jobs=2).fit(dirty))
    assert b"_solvers" not in stored
    assert alone.dtype == np.float32
    assert (pickle.loads(stored).transform(dirty) == alone).all()


@pytest.mark.parametrize("shape", [(50_000, 30), (100, 8000)])
def test_memory(shape):
    dirty = spoil(table(*shape))[0]
    tracemalloc.start()
    RobustImputer().fit_transform(dirty)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * dirty.nbytes


def test_wrong_cells_and_wrong_y_in_a_pipeline():
    X = table(300, 60, noise=0.2, rank=4)
    y = X[:, :10].sum(axis=1)
    dirty, wrong = spoil(X, 0.05)[0], y + 50 * (np.arange(300) % 10 == 0)
    model = make_pipeline(RobustImputer(), RobustElasticNetCV()).fit(
        dirty[:200], wrong[:200]
    )
    assert np.sqrt(np.mean((model.predict(dirty[200:]) - y[200:]) ** 2)) < 0.35


@pytest.mark.parametrize(
    ("settings", "X", "words"),
    [
        ({"threshold": 0}, np.eye(3), "threshold"),
        ({"threshold": "low"}, np.eye(3), "threshold"),
        ({"add_indicator": 1}, np.eye(3), "add_indicator"),
        ({}, sparse.csr_array(np.eye(3)), "dense data is required"),
        ({}, [["a", "b"]], "could not convert"),
    ],
)
def test_bad_input_leaves_the_earlier_fit(settings, X, words):
    imputer = RobustImputer().fit(table())
    with pytest.raises((ValueError, TypeError), match=words):
        imputer.set_params(**settings).fit(X)
    assert np.isfinite(imputer.transform(np.full((1, 8), np.nan))).all()


def test_non_convergence_warns():
    with pytest.warns(ConvergenceWarning):
        RobustImputer(max_iter=1).fit(spoil(table())[0])


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
def test_regressors_point_here(cls):
    X = table(30, 3)
    model = cls().fit(X, X[:, 0])
    X[0, 1] = np.nan
    for call in lambda: model.predict(X), lambda: model.fit(X, X[:, 0]):
        with pytest.raises(ValueError, match=r"NaN.*RobustImputer"):
            call()


def test_the_map_shows_the_worst_rows_under_their_names():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    frame = pd.DataFrame(table(p=3), columns=list("abc")).rename(index="row {}".format)
    frame.iloc[200, 0], frame.iloc[250, 2], frame.iloc[100, 1] = 50, -50, np.nan
    model = make_pipeline(RobustImputer(), RobustElasticNetCV()).fit(
        frame, np.arange(300) % 7
    )
    display = CellMapDisplay.from_estimator(model, frame, max_rows=3)
    assert [t.get_text() for t in display.ax_.get_yticklabels()] == [
        "row 100",
        "row 200",
        "row 250",
    ]
    assert display.ax_.collections[0].get_array().tolist() == [
        [0, 2, 0],
        [1, 0, 0],
        [0, 0, -1],
    ]
    pyplot.close(display.figure_)
    with pytest.raises(TypeError, match="needs a RobustImputer"):
        CellMapDisplay.from_estimator(model[-1], frame)
