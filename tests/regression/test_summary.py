import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from sklearn_cauchy import MRegressor

pytestmark = pytest.mark.filterwarnings("error")
COEF = np.array([1.0, -2, 0, 0.5])
NORMS = {"huber": sm.robust.norms.HuberT, "biweight": sm.robust.norms.TukeyBiweight}


def draw(rng, n, outliers):
    X = (rng.standard_normal((n, 4)) + 2) * [1, 10, 0.1, 1]
    y = X @ COEF + 3 + rng.standard_normal(n)
    bad = slice(0 if outliers == "none" else n // 10)
    y[bad] += rng.choice([-1, 1], len(y[bad])) * rng.uniform(8, 30, len(y[bad]))
    if outliers == "leverage":
        X[bad, 0] += 100
    return X, y


@pytest.mark.parametrize("outliers", ["none", "y"])
@pytest.mark.parametrize("loss", NORMS)
def test_against_statsmodels(loss, outliers):
    X, y = draw(np.random.default_rng(0), 400, outliers)
    theirs = sm.RLM(y, sm.add_constant(X), NORMS[loss]()).fit()
    table = MRegressor(loss=loss).fit(X, y).summary(0.1, "constant")
    assert_allclose(table["std_error"], theirs.bse, rtol=2e-3)
    assert_allclose(table["z"], theirs.tvalues, rtol=2e-3, atol=1e-3)
    assert_allclose(table["p_value"], theirs.pvalues, atol=1e-3)
    assert_allclose(
        np.c_[table["lower"], table["upper"]], theirs.conf_int(0.1), atol=2e-3
    )


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_squared_loss_gives_the_usual_errors(fit_intercept):
    X, y = draw(np.random.default_rng(0), 30, "none")
    theirs = sm.OLS(y, sm.add_constant(X) if fit_intercept else X).fit()
    model = MRegressor(loss="squared_error", fit_intercept=fit_intercept).fit(X, y)
    assert_allclose(model.summary(cov_type="constant")["std_error"], theirs.bse)


@pytest.mark.parametrize(
    ("loss", "outliers"),
    [
        *((loss, kind) for loss in [*NORMS, "cauchy"] for kind in ["none", "y"]),
        ("biweight", "leverage"),
    ],
)
def test_intervals_cover(loss, outliers):
    rng, truth, hits = np.random.default_rng(0), np.r_[3, COEF], []
    for _ in range(500):
        table = MRegressor(loss=loss).fit(*draw(rng, 150, outliers)).summary()
        hits.append((table["lower"] < truth) & (truth < table["upper"]))
    assert 0.93 < np.mean(hits) < 0.97
    assert np.mean(hits, axis=0).min() > 0.91


def test_names_printing_and_several_targets():
    X, y = draw(np.random.default_rng(0), 100, "y")
    frame = pd.DataFrame(X, columns=["age", "dose", "height", "sex"])
    table = MRegressor().fit(frame, y).summary()
    header, *lines = str(table).splitlines()
    assert header.split() == ["coef", "std_error", "z", "p_value", "lower", "upper"]
    assert [line.split()[0] for line in lines] == ["intercept", *frame]
    assert_allclose(float(lines[2].split()[1]), -2, atol=0.05)
    assert pd.DataFrame(table).shape == (5, 7)
    assert "dose" in repr(table[table["p_value"] < 0.01])
    first, second = MRegressor().fit(X, np.c_[y, 1e9 * y]).summary()
    assert_allclose([first["z"], second["z"]], [table["z"]] * 2, rtol=1e-5)


def test_what_the_data_do_not_determine_is_nan():
    X, y = draw(np.random.default_rng(0), 100, "y")
    table = MRegressor().fit(np.c_[X, X[:, 0], np.ones(100)], y).summary()
    assert np.isnan(table["p_value"][5:]).all()
    assert_allclose(table["z"][:5], MRegressor().fit(X, y).summary()["z"], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_refusals():
    with pytest.raises(NotFittedError):
        MRegressor().summary()
    stored = pickle.loads(
        (Path(__file__).parents[1] / "stored/0.1.0.pickle").read_bytes()
    )
    old, X, y, _ = next(entry for entry in stored if type(entry[0]) is MRegressor)
    with pytest.raises(ValueError, match="Fit it again"):
        old.summary()
    with pytest.raises(ValueError, match="complex"):
        MRegressor(complex_valued=True).fit(X, 1j * y).summary()
    with pytest.raises(ValueError, match="alpha"):
        old.fit(X, y).summary(95)


def test_what_numpy_derives_from_a_table_prints():
    summary = MRegressor().fit(np.arange(9.0)[:, None], np.arange(9) % 4).summary()
    assert repr(np.argsort(summary, order="name")) == "array([0, 1])"
    assert "intercept" in repr(summary.reshape(2, 1))
