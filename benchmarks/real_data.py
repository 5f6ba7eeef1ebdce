"""Real tables: prediction from dirty rows, published M-estimates, outliers in X.

    python benchmarks/real_data.py DATA_FOLDER [n_splits] [method ...]

The folder holds tables/*.npz with X and y, CSV files with the response last (eyedata,
gasoline, hbk, starsCYG, stackloss, phones, duncan), and references.json with their
published fits.

Columns are standardised, and each split tests on a quarter of the rows. A table's score is
the mean test RMSE over that of the better of LassoCV and RidgeCV on the clean training rows.
A tenth of those rows are then spoilt in each of three ways:

gross      y moves by 5 to 20 standard deviations, upward in every other split
slips      y is multiplied by 100, or replaced by -999 or 9999
leverage   as gross, and a fifth of the columns move by 5 to 10 standard deviations
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table
from joblib import Parallel, delayed
from scipy.stats import median_abs_deviation
from skglm import GeneralizedLinearEstimator
from skglm.datafits import Huber
from skglm.penalties import L1
from skglm.solvers import AndersonCD
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import HuberRegressor, LassoCV, RidgeCV
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.preprocessing import scale

import sklearn_cauchy as sc
from sklearn_cauchy.metrics import robust_scorer


class HuberLasso(RegressorMixin, BaseEstimator):
    """skglm's parts do not survive a clone, so they are made in fit. Its loss has a
    fixed width, so y is first scaled robustly."""

    def __init__(self, alpha=1.0):
        self.alpha = alpha

    def fit(self, X, y):
        parts = Huber(0.3), L1(self.alpha), AndersonCD(tol=1e-3)
        self.centre_, self.unit_ = np.median(y), median_abs_deviation(y, scale="normal")
        self.model_ = GeneralizedLinearEstimator(*parts)
        # How far out a row lies does not change Huber's estimate, but it stalls the solver.
        self.model_.fit(X, np.clip((y - self.centre_) / self.unit_, -100, 100))
        return self

    def predict(self, X):
        return self.centre_ + self.unit_ * (
            X @ self.model_.coef_ + self.model_.intercept_
        )


CASES = ["clean", "gross", "slips", "leverage"]
BASELINES = [LassoCV(), RidgeCV(np.geomspace(1e-4, 1e5, 37))]
METHODS = {
    "RobustElasticNetCV": sc.RobustElasticNetCV(),
    "RobustElasticNet": sc.RobustElasticNet(),
    "RobustBestSubset": sc.RobustBestSubset(),
    "RobustBestSubsetCV": sc.RobustBestSubsetCV(),
    "IterativeCauchyThresholdingCV": sc.IterativeCauchyThresholdingCV(),
    "RobustRidge": sc.RobustRidge(),
    "RobustOMP": sc.RobustOMP(),
    "LassoCV": LassoCV(),
    "HuberRegressor, searched": GridSearchCV(
        HuberRegressor(), {"alpha": np.geomspace(0.01, 1000, 6)}, scoring=robust_scorer
    ),
    "skglm Huber Lasso, searched": GridSearchCV(
        HuberLasso(), {"alpha": np.geomspace(0.1, 0.002, 6)}, scoring=robust_scorer
    ),
}


def table(folder, name):
    values = pd.read_csv(folder / f"{name}.csv").to_numpy(float)
    return values[:, :-1], values[:, -1]


def tables(folder):
    found = {name: table(folder, name) for name in ["eyedata", "gasoline"]}
    for path in sorted(folder.glob("tables/*.npz")):
        with np.load(path) as arrays:
            found[path.stem] = arrays["X"].astype(float), arrays["y"].astype(float)
    return found


def spoil(X, y, case, seed):
    if case == "clean":
        return X, y
    rng, X, y = np.random.default_rng([seed, CASES.index(case)]), X.copy(), y.copy()
    bad = rng.choice(len(y), round(len(y) / 10), replace=False)
    if case == "slips":
        code = rng.choice([-999, 9999])
        y[bad] = np.where(rng.random(len(bad)) < 0.5, 100 * y[bad], code)
        return X, y
    signs = rng.choice([-1, 1] if seed % 2 else [1], len(bad))
    y[bad] += signs * rng.uniform(5, 20, len(bad)) * y.std()
    if case == "leverage":
        columns = rng.choice(X.shape[1], max(X.shape[1] // 5, 1), replace=False)
        X[np.ix_(bad, columns)] += rng.uniform(5, 10, (len(bad), len(columns)))
    return X, y


def split_errors(X, y, seed, names):
    """The test RMSE of the baselines, and of each method in each case."""
    warnings.simplefilter("ignore")
    X, X_test, y, y_test = train_test_split(scale(X), y, random_state=seed)

    def error(model, case):
        predicted = clone(model).fit(*spoil(X, y, case, seed)).predict(X_test)
        return np.sqrt(np.mean((predicted - y_test) ** 2))

    baselines = [error(model, "clean") for model in BASELINES]
    return baselines, [[error(METHODS[name], case) for case in CASES] for name in names]


def prediction(folder, n_splits, names):
    found, ratios = tables(folder), []
    for X, y in found.values():
        jobs = (delayed(split_errors)(X, y, seed, names) for seed in range(n_splits))
        baselines, errors = zip(*Parallel(-1)(jobs), strict=True)
        ratios.append(np.mean(errors, axis=0) / np.mean(baselines, axis=0).min())
    for name, by_table in zip(names, np.swapaxes(ratios, 0, 1), strict=True):
        means, worst = np.exp(np.log(by_table).mean(axis=0)), by_table.max(axis=0)
        cells = [f"{m:.2f} ({w:.2f})" for m, w in zip(means, worst, strict=True)]
        yield [name, *cells, list(found)[by_table.max(axis=1).argmax()]]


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
    n_splits = int(sys.argv[2]) if len(sys.argv) > 2 else 8
    print_table(
        "\nTest RMSE over the best on clean rows: geometric mean (and worst) of the tables",
        ["Method", *CASES, "Worst table"],
        prediction(folder, n_splits, sys.argv[3:] or list(METHODS)),
    )
