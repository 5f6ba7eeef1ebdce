import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from catalogue import COEF, table
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_cauchy as sc
from sklearn_cauchy import plotting
from sklearn_cauchy.datasets import make_sparse_recovery


def points(display, label):
    (line,) = [line for line in display.ax_.lines if line.get_label().startswith(label)]
    return line.get_data()


def test_coefficients_on_given_axes():
    model = sc.RobustOMP(2).fit(*table())
    _, ax = plt.subplots()
    display = plotting.CoefficientDisplay.from_estimator(
        make_pipeline(model), COEF, ax=ax
    )
    assert display.ax_ is ax
    assert_allclose(points(display, "True"), [[0, 3, 7], [3, -2, 1.5]])
    assert_allclose(points(display, "Recovered"), [[0, 3], model.coef_[[0, 3]]])


def test_residuals_of_one_of_several_targets():
    X, y = table()
    Y = np.c_[X[:, 0], y]
    model = sc.RobustOMP(3).fit(X, Y)
    display = plotting.ResidualDisplay.from_estimator(model, X, Y, target=1)
    assert_allclose(points(display, "Outliers")[1][:3], 40 / model.scale_[1], rtol=0.02)
    with pytest.raises(ValueError, match="rows of the fit"):
        plotting.ResidualDisplay.from_estimator(model, X[1:], Y[1:])
    with pytest.raises(ValueError, match="target"):
        plotting.ResidualDisplay.from_estimator(model, X, Y, target=2)


def test_convergence():
    model = sc.IterativeSoftThresholding(1.0, solver="ista").fit(*table())
    display = plotting.ConvergenceDisplay.from_estimator(model, name="ISTA")
    assert_array_equal(points(display, "ISTA")[1], model.objective_history_)
    model = sc.MRegressor().fit(*table())
    display = plotting.ConvergenceDisplay.from_estimator(model)
    assert_allclose(points(display, "MRegressor")[1][-1], model.scale_)


@pytest.mark.parametrize(
    ("cls", "chosen"),
    [
        (sc.RobustBestSubsetCV, "n_nonzero_coefs_"),
        (sc.IterativeCauchyThresholdingCV, "lam_"),
    ],
)
def test_cross_validation_marks_the_choice(cls, chosen):
    model = cls().fit(*table())
    where, error = points(
        plotting.CrossValidationDisplay.from_estimator(model), "Chosen"
    )
    assert where == getattr(model, chosen)
    assert_allclose(error, model.cv_errors_.min(), rtol=0.1)


def test_atoms_are_laid_out_in_rows():
    coder = sc.DCTSparseCoder().fit(np.ones((1, 16)))
    mosaic = plotting.DictionaryDisplay.from_estimator(coder).ax_.images[0].get_array()
    atom = coder.components_[8].reshape(4, 4)
    assert_allclose(mosaic[5:9, 10:14], atom / np.abs(atom).max())


def test_what_cannot_be_drawn_is_explained():
    X, y = table()
    with pytest.raises(NotFittedError):
        plotting.CoefficientDisplay.from_estimator(sc.RobustOMP())
    with pytest.raises(ValueError, match="robust loss"):
        plotting.ResidualDisplay.from_estimator(
            sc.IterativeSoftThresholding(loss="squared_error").fit(X, y), X, y
        )


def test_the_extras_are_not_imported(tmp_path):
    script = (
        "import sys, sklearn_cauchy; print({'matplotlib', 'dask'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert output.strip() == b"set()"


@pytest.mark.parametrize(
    "model",
    [
        sc.RobustElasticNetCV(),
        sc.IterativeCauchyThresholdingCV(),
        sc.RobustBestSubsetCV(always_include=[1]),
    ],
    ids=repr,
)
def test_the_chosen_step_of_a_path_is_the_fit(model):
    X, y, _ = make_sparse_recovery(60, 30, 3, random_state=0)
    model.fit(X, np.c_[y, X[:, 5] - y])
    path = plotting.PathDisplay.from_estimator(model, target=1)
    assert_array_equal(path.coefs[path.choice], model.coef_[1])
    largest = np.abs(model.coef_[1]).argmax()
    line = next(line for line in path.ax_.lines if line.get_label() == f"x{largest}")
    assert line.get_ydata()[path.choice] == model.coef_[1, largest]
    errors = plotting.CrossValidationDisplay.from_estimator(model, target=1)
    assert errors.steps[errors.choice] == path.steps[path.choice]


def test_complex_fits_are_drawn_by_their_moduli():
    X, y = table()
    model = sc.RobustBestSubsetCV(complex_valued=True).fit(X, 1j * y)
    assert_allclose(
        plotting.CoefficientDisplay.from_estimator(model).coef, abs(COEF), atol=0.1
    )
    assert plotting.PathDisplay.from_estimator(model).coefs.max() > 2.5
    residuals = plotting.ResidualDisplay.from_estimator(model, X, 1j * y).residuals
    assert_allclose(residuals[:3], 40, atol=1)
    with pytest.raises(ValueError, match="complex dictionary"):
        plotting.DictionaryDisplay(1j * X)


def test_names_are_shown_as_they_are():
    X, y = table()
    names = ["_first", "b", "c", "$_a_$", *"efghijkl"]
    model = sc.RobustElasticNetCV().fit(pd.DataFrame(X, columns=names), y)
    display = plotting.PathDisplay.from_estimator(model)
    display.figure_.canvas.draw()
    labels = [text.get_text().strip() for text in display.ax_.get_legend().texts]
    assert labels[:2] == ["_first", r"\$_a_\$"]


WRAPPERS = {
    "search": lambda model: GridSearchCV(model, {}, cv=2),
    "nested": lambda model: make_pipeline("passthrough", FunctionTransformer(), model),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
@pytest.mark.parametrize("frozen", [False, True])
def test_displays_look_inside_wrappers(wrap, frozen):
    X, y = table(200)
    X[5, 0] = 50
    plain = make_pipeline(sc.RobustImputer(), sc.MRegressor()).fit(X, y)
    model = wrap(clone(plain)).fit(X, y)
    model = FrozenEstimator(model) if frozen else model
    for display, data, name in [
        (plotting.CellMapDisplay, [X], "cells"),
        (plotting.OutlierMapDisplay, [X, y], "distances"),
        (plotting.ResidualDisplay, [X, y], "residuals"),
        (plotting.CoefficientDisplay, [], "coef"),
    ]:
        ours, expected = (display.from_estimator(m, *data) for m in (model, plain))
        np.testing.assert_array_equal(getattr(ours, name), getattr(expected, name))


def test_the_cell_map_draws_names_as_text():
    X = pd.DataFrame(
        table()[0][:5, :2], index=[*"abc", "$_$", "$^$"], columns=["$_$", "b"]
    )
    display = plotting.CellMapDisplay.from_estimator(sc.RobustImputer().fit(X), X)
    display.figure_.canvas.draw()
    assert display.ax_.get_xticklabels()[0].get_text() == r"\$_\$"


def test_residuals_under_precisions_are_standardised():
    rng = np.random.default_rng(2)
    X, bars = rng.normal(size=(300, 3)), np.exp(1.5 * rng.normal(size=300))
    y = rng.normal(X.sum(axis=1), bars)
    model = sc.MRegressor(weight_type="precision").fit(X, y, bars**-2)
    display = plotting.ResidualDisplay.from_estimator(
        model, X, y, sample_weight=bars**-2
    )
    assert 0.9 < np.std(display.residuals / display.scale) < 1.1
