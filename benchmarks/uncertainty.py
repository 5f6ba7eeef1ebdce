"""How often intervals cover, and what precisions gain.

    python benchmarks/uncertainty.py [predictions] [hard_rows] [coefficients] [precisions]
    [--every N]

The tables are those of r_tables.py that have 200 rows or more, with its gross damage.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import r_tables
from common import print_table
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_cauchy as sc

MODELS = [
    sc.RobustElasticNetCV(),
    sc.RobustElasticNet(),
    sc.RobustBestSubset(),
    sc.RobustBestSubsetCV(),
    sc.RobustRidge(),
    sc.MRegressor(),
]
PAPERS = [sc.RobustOMP(), sc.IterativeCauchyThresholding(), sc.FastMyriadICD()]


def cover(model, X, y, case, seed):
    """The share of held-out rows within their 90% intervals, and the mean width."""
    rng, bounds = np.random.default_rng(seed), np.empty((len(y), 2))
    for train, test in KFold(3).split(X):
        pipeline = make_pipeline(StandardScaler(), clone(model))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pipeline.fit(*r_tables.damaged(X[train], y[train], case, 1, rng))
        bounds[test] = pipeline.predict(X[test], return_interval=True, alpha=0.1)[1]
    return np.mean((bounds[:, 0] <= y) & (y <= bounds[:, 1])), np.diff(bounds).mean()


def cover_table(seed, source):
    X, y = r_tables.load(*source)
    if len(y) < 200:
        return None
    return [
        [cover(m, X, y, case, seed) for case in ("as is", "gross")]
        for m in MODELS + PAPERS
    ]


def predictions(every):
    sources = pd.read_csv(Path(__file__).with_name("r_tables.csv")).to_numpy()
    jobs = (delayed(cover_table)(*each) for each in list(enumerate(sources))[::every])
    shares, widths = np.transpose(list(filter(None, Parallel(-1)(jobs))), (3, 1, 2, 0))
    rows = [
        [
            type(model).__name__,
            *(
                f"{s.mean():.1%} ({np.quantile(s, 0.05):.0%}, {s.min():.0%})"
                for s in share
            ),
            np.nanmedian(width[1] / width[0]),
        ]
        for model, share, width in zip(MODELS + PAPERS, shares, widths, strict=True)
    ]
    title = f"90% intervals on {shares.shape[2]} tables: mean (one in twenty, worst)"
    print_table(title, ["Model", "As is", "Gross", "Median width, gross / as is"], rows)


def hard_problems(rng):
    """X, y, the number of rows to fit, and the rows to judge."""
    X = rng.normal(size=(1080, 300))
    yield "Wide", X, X @ rng.normal(0, 1 / 6, 300) + rng.normal(size=1080), 80, True
    X = np.c_[rng.normal(size=(2400, 4)), rng.random(2400) < 0.2]
    y = X[:, :4].sum(axis=1) + (1 + 3 * X[:, 4]) * rng.normal(size=2400)
    yield "Noisy group", X, y, 400, X[400:, 4] > 0
    X = rng.normal(size=(600, 10)) * np.where(np.arange(600) < 100, 1, 5)[:, None]
    yield "Extrapolation", X, X.sum(axis=1) + rng.normal(size=600), 100, True


def cover_hard(model, seed):
    warnings.simplefilter("ignore")
    found = {}
    for name, X, y, n, judged in hard_problems(np.random.default_rng(seed)):
        fitted = clone(model).fit(X[:n], y[:n])
        low, high = fitted.predict(X[n:], return_interval=True)[1].T
        found[name] = np.mean((low <= y[n:]) & (y[n:] <= high), where=judged)
    return found


def hard_rows(_):
    rows, given = [], [sc.RobustRidge(10), sc.RobustBestSubset(20), sc.RobustOMP(20)]
    for model in MODELS + PAPERS + given:
        jobs = (delayed(cover_hard)(model, seed) for seed in range(30))
        means = pd.DataFrame(Parallel(-1)(jobs)).mean()
        rows.append([repr(model), *map("{:.0%}".format, means)])
    print_table("95% intervals, in 30 draws", ["Model", *means.index], rows)


def designs(rng):
    """X, the noise, and the clusters."""
    X, noise = rng.normal(size=(200, 2)), rng.normal(size=200)
    group, subjects = np.c_[np.arange(200) < 40, X[:, 1]], np.arange(200) // 10
    shared = rng.normal(size=(20, 2))[subjects]
    yield "20 rows", X[:20], noise[:20], None
    yield "200 rows", X, noise, None
    yield (
        "A tenth gross",
        X,
        noise + 30 * (rng.random(200) < 0.1) * np.sign(rng.normal(size=200)),
        None,
    )
    yield "Spread as abs(x)", X, noise * np.abs(X[:, 0]), None
    yield "Spread as exp(x)", X, noise * np.exp(X[:, 0]), None
    yield "A small, noisy group", group, noise * (1 + 3 * group[:, 0]), None
    yield "20 subjects", np.c_[shared[:, 0], X[:, 1]], noise + shared[:, 1], subjects


def cover_slope(seed):
    found = {}
    for name, X, noise, groups in designs(np.random.default_rng(seed)):
        found[name] = []
        for loss in "auto", "huber", "cauchy", "biweight", "trimmed":
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                model = sc.MRegressor(loss=loss).fit(X, X[:, 0] + noise)
                caught.clear()
                tables = (
                    model.summary(cov_type="constant"),
                    model.summary(groups=groups),
                )
            covers = [table[1]["lower"] < 1 < table[1]["upper"] for table in tables]
            found[name] += (
                [covers[0], bool(caught), covers[1]] if loss == "auto" else covers[1:]
            )
    return found


def coefficients(_):
    draws = Parallel(-1)(delayed(cover_slope)(seed) for seed in range(1000))
    rows = [
        [name, *map("{:.1%}".format, np.mean([draw[name] for draw in draws], axis=0))]
        for name in draws[0]
    ]
    header = [
        "Noise",
        "Constant",
        "It warns",
        "Sandwich",
        "Huber",
        "Cauchy",
        "Biweight",
        "Trimmed",
    ]
    print_table("95% intervals of a slope, in 1000 draws", header, rows)


def precision_errors(seed):
    rng = np.random.default_rng(seed)
    X, sigma = rng.normal(size=(200, 5)), np.exp(1.5 * rng.normal(size=200))
    coef = np.array([1, -1, 0.5, 2, -0.7])
    y = X @ coef + 3 + sigma * rng.normal(size=200)
    wrong = y + (np.arange(200) < 20) * sigma * rng.uniform(10, 50, 200)
    fits = [LinearRegression().fit(X, y, sigma**-2)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for model in MODELS:
            model = clone(model).set_params(weight_type="precision")
            fits += [clone(model).fit(X, target, sigma**-2) for target in (y, wrong)]
    return [np.sum((fit.coef_ - coef) ** 2) + (fit.intercept_ - 3) ** 2 for fit in fits]


def precisions(_):
    errors = np.mean(
        Parallel(-1)(delayed(precision_errors)(seed) for seed in range(200)), axis=0
    )
    ratios = np.sqrt(errors[1:] / errors[0]).reshape(-1, 2)
    rows = [
        [type(model).__name__, *row] for model, row in zip(MODELS, ratios, strict=True)
    ]
    title = "The coefficients' error over that of weighted least squares on clean data"
    print_table(title, ["Model", "Clean", "A tenth gross"], rows)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (predictions, hard_rows, coefficients, precisions)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--every", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.every)
