"""Seeded tables of the kinds that people bring, and the plain tools' errors on them."""

import warnings
from typing import NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import HuberRegressor, LassoCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

LIMIT = 1.5
N_TEST_ROWS = 2000
PLAIN_TOOLS = {
    "HuberRegressor": HuberRegressor(max_iter=300),
    "RidgeCV": RidgeCV(np.geomspace(1e-4, 1e5, 28)),
    "LassoCV": LassoCV(),
}


class Table(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    kind: str


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def make_columns(rng, n, p, kind):
    Z = rng.standard_normal((n, p))
    if kind == "mixed":
        kinds = rng.choice(["correlated", "indicator", "skewed"], p)
        for each in np.unique(kinds):
            Z[:, kinds == each] = make_columns(rng, n, np.sum(kinds == each), each)
    elif kind == "correlated":  # a few common factors, as in most measured tables
        rank = rng.integers(1, 6)
        common = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, p))
        Z = common / rank**0.5 + log_uniform(rng, 0.1, 1.5) * Z
    elif kind == "spectrum":  # each column is close to its neighbour
        link = 1 - log_uniform(rng, 0.005, 0.5)
        for j in range(1, p):
            Z[:, j] = link * Z[:, j - 1] + (1 - link**2) ** 0.5 * Z[:, j]
    elif kind == "indicator":
        Z = 1.0 * (
            rng.random((n, p)) < np.exp(rng.uniform(np.log(0.03), np.log(0.5), p))
        )
    elif kind == "skewed":
        Z = np.exp(rng.uniform(0.3, 1, p) * Z)
    return Z


def make_target(rng, signal, kind):
    noise = log_uniform(rng, 0.03, 1.5) * rng.standard_normal(len(signal))
    if kind == "heteroscedastic":
        noise *= np.exp(0.5 * signal.clip(-3, 3))
    y = signal + noise
    if kind == "skewed":
        return np.exp(rng.uniform(0.3, 0.8) * (y / y.std()).clip(-4, 4))
    if kind == "rounded":
        return np.round(y / y.std() / log_uniform(rng, 0.2, 2) + rng.random())
    if kind == "censored":
        return np.maximum(y, np.quantile(y, rng.uniform(0.1, 0.7)))
    return y


def make_table(seed, max_rows=5000, max_cells=40_000):
    """Rows from 15, and columns from 1 to ten times the rows, as far as the cells allow."""
    rng = np.random.default_rng(seed)
    n = round(log_uniform(rng, 15, max_rows))
    widest = min(10 * n, max_cells / n)
    # Half of the tables have few rows a column or none to spare, where fits are hardest.
    p = round(log_uniform(rng, 1 if rng.random() < 0.5 else min(n / 5, widest), widest))
    columns = rng.choice(
        ["independent", "correlated", "spectrum", "indicator", "skewed", "mixed"]
    )
    X = make_columns(rng, n + N_TEST_ROWS, p, columns)
    is_dense = rng.random() < 0.5
    k = p if is_dense else round(log_uniform(rng, 1, max(min(p, n / 4), 1)))
    coef = np.zeros(p)
    coef[rng.choice(p, k, replace=False)] = rng.standard_normal(k)
    signal = X @ (coef / X.std(axis=0))
    target = rng.choice(["plain", "skewed", "rounded", "censored", "heteroscedastic"])
    y = make_target(rng, (signal - signal.mean()) / signal.std(), target)

    share = 0 if rng.random() < 0.5 else rng.uniform(0, 0.2)
    bad = rng.choice(n, int(share * n), replace=False)
    signs = 1 if rng.random() < 0.5 else rng.choice([-1, 1], len(bad))
    y[bad] += signs * rng.uniform(5, 20, len(bad)) * y.std()
    X = X * 10 ** rng.uniform(-2, 2, p)
    kind = f"{n} x {p}, {k} matter, {columns} columns, {target} y, {len(bad)} outliers"
    return Table(X[:n], y[:n], X[n:], y[n:], kind)


def error_and_warning(model, table):
    """The test RMSE, and whether the fit warned. Errors under a hundredth of y's spread
    count as equal, since some rounded targets can be predicted exactly."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        predicted = clone(model).fit(table.X, table.y).predict(table.X_test)
    error = np.sqrt(np.mean((predicted - table.y_test) ** 2))
    return max(error, 0.01 * (table.y_test.std() or 1)), bool(caught)


def plain_errors(table):
    return [
        error_and_warning(make_pipeline(StandardScaler(), tool), table)[0]
        for tool in PLAIN_TOOLS.values()
    ]
