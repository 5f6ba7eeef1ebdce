"""How much tau, lam and gamma matter, and how low each loss predicts a skewed target.

    python benchmarks/tuning.py [n_draws]

Each parameter in turn is set to a multiple of the value that a default fit uses.
"""

import sys
import warnings

import numpy as np
from common import print_table
from joblib import Parallel, delayed
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.linear_model import HuberRegressor, LinearRegression

import sklearn_cauchy as sc

FACTORS = [0.01, 0.1, 0.3, 3, 10, 100, 1000]
ICT = sc.IterativeCauchyThresholding()
N_ROWS, N_COLUMNS = 120, 300
# Each parameter with its value in a fitted default model
PARAMETERS = [
    (sc.RobustElasticNet(), "lam", lambda fit: fit.lam_),
    (sc.IterativeSoftThresholding(), "lam", lambda fit: fit.lam_),
    (ICT, "lam", lambda fit: fit.lam_),
    (ICT, "gamma", lambda fit: fit.gamma_),
    (sc.FastMyriadICD(), "tau", lambda fit: N_ROWS / 4),
    (sc.FastMyriadICD(), "tau_min", lambda fit: 2 * np.log(N_COLUMNS) + 4),
    (sc.FastMyriadICD(), "gamma", lambda fit: fit.scale_),
    (sc.FastMyriadICD(), "lam", lambda fit: fit.lam),
]
SIZES = {
    "Eight equal coefficients": 1.0 * (np.arange(N_COLUMNS) < 8),
    "Many coefficients that fall off": 1 / np.sqrt(1 + np.arange(N_COLUMNS)),
}


def error_ratios(sizes, seed):
    """Neighbouring columns correlate at 0.5, and the noise is Cauchy with a scale of 0.2."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    X = lfilter([0.75**0.5], [1, -0.5], rng.standard_normal((N_ROWS + 500, N_COLUMNS)))
    clean = X @ (rng.permutation(sizes) * rng.choice([-1, 1], N_COLUMNS))
    y = clean[:N_ROWS] + 0.2 * rng.standard_cauchy(N_ROWS)

    def error(model):
        predicted = model.fit(X[:N_ROWS], y).predict(X[N_ROWS:])
        return np.linalg.norm(predicted - clean[N_ROWS:])

    ratios = []
    for estimator, name, value_of in PARAMETERS:
        default = clone(estimator)
        usual = error(default)
        # The other choices of the default fit stay as they were.
        held = {
            key: getattr(default, key + "_")
            for key in ["lam", "l1_ratio"]
            if hasattr(default, key + "_")
        }
        models = (
            clone(estimator).set_params(**held | {name: factor * value_of(default)})
            for factor in FACTORS
        )
        ratios.append([error(model) / usual for model in models])
    return ratios


TAILS = {
    "Exponential": lambda rng: rng.exponential(size=500),
    "Lognormal 1": lambda rng: rng.lognormal(0, 1, 500),
    "Lognormal 2": lambda rng: rng.lognormal(0, 2, 500),
    "Pareto 1.5": lambda rng: 1 + rng.pareto(1.5, 500),
}


def skewed(n_draws):
    """y is a linear mean times skewed noise, and no row is wrong."""
    models = {
        "Least squares": LinearRegression(),
        "RobustElasticNetCV": sc.RobustElasticNetCV(),
        "RobustBestSubset": sc.RobustBestSubset(),
        "HuberRegressor": HuberRegressor(),
        "MRegressor": sc.MRegressor(),
        "MRegressor, Huber": sc.MRegressor(loss="huber"),
        "MRegressor, Cauchy": sc.MRegressor(loss="cauchy"),
        "MRegressor, biweight": sc.MRegressor(loss="biweight"),
    }
    for name, model in models.items():
        yield [
            name,
            *(share_of_mean(model, noise, n_draws) for noise in TAILS.values()),
        ]


def share_of_mean(model, noise, n_draws):
    """The mean over all draws, and the least over those without a warning."""
    shares, silent = [], []
    for seed in range(n_draws):
        rng = np.random.default_rng(seed)
        X = rng.exponential(size=(500, 5))
        y = X.sum(axis=1) * noise(rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            shares.append(model.fit(X, y).predict(X).mean() / y.mean())
        silent += shares[-1:] * (not caught)
    return f"{np.mean(shares):.2f} ({min(silent, default=np.nan):.2f})"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    for title, sizes in SIZES.items():
        jobs = (delayed(error_ratios)(sizes, seed) for seed in range(n_draws))
        medians = np.median(Parallel(-1)(jobs), axis=0)
        print_table(
            f"{title}: the median error of predictions, over the default's",
            ["Estimator", "Parameter", *(f"x {factor}" for factor in FACTORS)],
            [
                [type(estimator).__name__, name, *(f"{ratio:.2f}" for ratio in row)]
                for (estimator, name, _), row in zip(PARAMETERS, medians, strict=True)
            ],
        )
    print_table(
        "A skewed target: the mean prediction over the mean y",
        ["Method", *TAILS],
        skewed(n_draws),
    )
