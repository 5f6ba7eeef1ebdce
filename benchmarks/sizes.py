"""The estimators that share the rule for a size, on exactly sparse and on decaying signals.

    python benchmarks/sizes.py [n_draws]

The exact supports are those of best_subset.py. A decaying signal has 512 coefficients of the
size 1 / rank, and is seen through 200 Gaussian rows with 1% of noise, of which 5% are wild. It
is compared with the best point of the lasso's path, chosen with hindsight and without the wild
rows.
"""

import sys
import warnings

import numpy as np
from common import IMPULSIVE, draws, duration, print_table, timed
from sklearn.linear_model import LassoCV, lars_path

import sklearn_cauchy as sc
from sklearn_cauchy.metrics import exact_support_recovery

METHODS = [
    sc.RobustOMP,
    sc.RobustCoSaMP,
    sc.RobustIHT,
    sc.IterativeCauchyThresholding,
    sc.FastMyriadICD,
]


def decaying(seed):
    """X, y, the coefficients, the least error on the lasso's path, and LassoCV's time."""
    rng = np.random.default_rng(seed)
    X, coef = rng.normal(size=(200, 512)), rng.choice([-1, 1], 512) / np.arange(1, 513)
    size = np.linalg.norm(coef)
    y = rng.normal(X @ coef, 0.01 * size)
    least = np.linalg.norm(lars_path(X, y, method="lasso")[2].T - coef, axis=1).min()
    y[:10] += rng.normal(0, 10 * size, 10)
    return X, y, coef, least, timed(lambda: LassoCV().fit(X, y))[0]


def exact_rate(cls, n_draws, noise):
    problems = draws(n_draws, 64, 1024, 4, **noise)
    return np.mean(
        [exact_support_recovery(coef, cls().fit(X, Y).coef_) for X, Y, coef in problems]
    )


def on_decaying(cls, problems):
    seconds, found = timed(lambda: [cls().fit(X, y).coef_ for X, y, *_ in problems])
    _, _, coefs, least, peers = zip(*problems, strict=True)
    gains = 20 * np.log10(least / np.linalg.norm(np.subtract(found, coefs), axis=1))
    return f"{gains.mean():+.1f}", duration(seconds / len(found)), sum(peers) / seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 120
    problems = [decaying(seed) for seed in range(n_draws // 12)]
    print_table(
        "Share of exact supports; dB over the best lasso, time, and LassoCV's time over ours",
        ["Method", *IMPULSIVE, "dB", "Time", "Ratio"],
        [
            [
                cls.__name__,
                *(
                    f"{exact_rate(cls, n_draws, noise):.2f}"
                    for noise in IMPULSIVE.values()
                ),
                *on_decaying(cls, problems),
            ]
            for cls in METHODS
        ],
    )
