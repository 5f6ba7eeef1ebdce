"""Real tables: prediction from dirty targets, published M-estimates, outliers in X.

    python benchmarks/real_data.py DATA_FOLDER [n_splits]

The folder holds CSV files with the response last (eyedata, gasoline, hbk, starsCYG,
stackloss, phones, duncan), and references.json with their published fits.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from abess import LinearRegression as Abess
from common import print_table
from skglm import GeneralizedLinearEstimator
from skglm.datafits import Huber
from skglm.penalties import L1
from skglm.solvers import AndersonCD
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import HuberRegressor, LassoCV, OrthogonalMatchingPursuitCV
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.preprocessing import scale

import sklearn_cauchy as sc
from sklearn_cauchy.metrics import robust_scorer


class HuberLasso(RegressorMixin, BaseEstimator):
    """skglm's parts do not survive a clone, so they are made in fit."""

    def __init__(self, alpha=1.0):
        self.alpha = alpha

    def fit(self, X, y):
        parts = Huber(0.3), L1(self.alpha), AndersonCD(tol=1e-3)
        self.model_ = GeneralizedLinearEstimator(*parts).fit(X, y)
        return self

    def predict(self, X):
        return X @ self.model_.coef_ + self.model_.intercept_


METHODS = {
    "LassoCV": LassoCV(),
    "RobustBestSubsetCV": sc.RobustBestSubsetCV(n_jobs=-1),
    "IterativeCauchyThresholdingCV": sc.IterativeCauchyThresholdingCV(n_jobs=-1),
    "RobustBestSubset": sc.RobustBestSubset(),
    "RobustRidge": sc.RobustRidge(),
    "OrthogonalMatchingPursuitCV": OrthogonalMatchingPursuitCV(),
    "abess": Abess(cv=5),
    "HuberRegressor, searched": GridSearchCV(
        HuberRegressor(), {"alpha": np.geomspace(0.1, 1000, 5)}, scoring=robust_scorer
    ),
    "skglm Huber Lasso, searched": GridSearchCV(
        HuberLasso(), {"alpha": np.geomspace(0.1, 0.002, 6)}, scoring=robust_scorer
    ),
}


def table(folder, name):
    values = pd.read_csv(folder / f"{name}.csv").to_numpy(float)
    return values[:, :-1], values[:, -1]


def mean_errors(X, y, n_splits):
    """Mean test RMSE, by method, for clean and for dirty targets."""
    results = np.zeros((len(METHODS), 2))
    for seed in range(n_splits):
        X_train, X_test, clean, y_test = train_test_split(X, y, random_state=seed)
        dirty = (
            clean
            + 10
            * (np.arange(len(clean)) < round(len(clean) / 10))[
                np.random.default_rng(seed).permutation(len(clean))
            ]
        )
        for row, model in zip(results, METHODS.values(), strict=True):
            for case, targets in enumerate([clean, dirty]):
                predicted = model.fit(X_train, targets).predict(X_test)
                row[case] += np.sqrt(np.mean((predicted - y_test) ** 2))
    return results / n_splits


def prediction(folder, n_splits):
    columns = []
    for name in ["eyedata", "gasoline"]:
        results = mean_errors(*map(scale, table(folder, name)), n_splits)
        ratios = results / results[0, 0]
        columns += [[f"{ratio:.2f}" for ratio in column] for column in ratios.T]
    return zip(METHODS, *columns, strict=True)


def references(folder):
    known = json.loads((folder / "references.json").read_text())
    gaps = []
    for fit in known["published"] + known["computed"]:
        loss = {"bisquare": "biweight", "huber": "huber", "cauchy": "cauchy"}.get(
            fit["psi"]
        )
        converged = fit.get("gap_to_converged", 0) < 1e-3
        if loss and converged and fit["scale_rule"] in ("mad", "mass_mad"):
            source = known["datasets"][fit["dataset"]]
            frame = pd.read_csv(folder / source["file"])
            model = sc.MRegressor(loss=loss, init="least_squares")
            model.fit(frame[source["features"]], frame[source["target"]])
            theirs = np.r_[fit["intercept"], fit["coef"]]
            gaps.append(np.abs(np.r_[model.intercept_, model.coef_] - theirs).max())
    print(f"Largest gap to {len(gaps)} reference fits: {max(gaps):.1e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    references(folder)
    for name in ["hbk", "starsCYG"]:
        model = sc.MRegressor(loss="biweight").fit(*table(folder, name))
        rows = np.flatnonzero(model.outliers_) + 1
        print(f"{name}: coefficients {model.coef_.round(2)}, flagged rows {rows}")
    print_table(
        "\nTest RMSE over that of LassoCV on clean targets",
        ["Method", "eyedata, clean", "dirty", "gasoline, clean", "dirty"],
        prediction(folder, int(sys.argv[2]) if len(sys.argv) > 2 else 10),
    )
