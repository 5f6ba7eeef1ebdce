"""Exact support recovery on 64 x 1024 beside the peers.

    python benchmarks/best_subset.py [n_draws]

The penalised peers are tuned with hindsight: a draw counts if the K largest coefficients
are the true ones at the one setting, from a grid, that does best on that noise.
"""

import sys
import warnings

import numpy as np
from abess import LinearRegression as Abess
from common import IMPULSIVE, draws, print_table
from skglm import GeneralizedLinearEstimator
from skglm.datafits import Huber
from skglm.penalties import MCPenalty
from skglm.solvers import AndersonCD
from sklearn.linear_model import HuberRegressor, LassoCV, OrthogonalMatchingPursuit

import sklearn_cauchy as sc
from sklearn_cauchy.metrics import exact_support_recovery

PLAIN = {"fit_intercept": False}
OURS = PLAIN | {"n_jobs": -1}


def rate(estimator, n_draws, k=4, **problem):
    return np.mean(
        [
            exact_support_recovery(coef, estimator.fit(X, Y).coef_)
            for X, Y, coef in draws(n_draws, 64, 1024, k, **problem)
        ]
    )


def rate_of_largest(estimator, n_draws, **problem):
    hits = []
    for X, Y, coefs in draws(n_draws, **problem):
        for y, coef in zip(Y.T, coefs, strict=True):
            sizes = np.abs(estimator.fit(X, y).coef_)
            hits.append(sizes[coef != 0].min() > sizes[coef == 0].max())
    return np.mean(hits)


def huber_mcp(n_draws, **problem):
    grid = [
        GeneralizedLinearEstimator(
            Huber(delta),
            MCPenalty(alpha * min(delta, 2), 3),
            AndersonCD(fit_intercept=False),
        )
        for delta in (0.5, 1.35, 2.5)
        for alpha in (0.1, 0.15, 0.2, 0.27)
    ]
    return max(rate_of_largest(estimator, n_draws, **problem) for estimator in grid)


def table(n_draws):
    few = max(n_draws // 10, 20)
    methods = {
        "RobustBestSubset, K given": (rate, sc.RobustBestSubset(4, **OURS), n_draws),
        "... with an intercept": (rate, sc.RobustBestSubset(4, n_jobs=-1), n_draws),
        "... K not given": (rate, sc.RobustBestSubset(**OURS), 2 * few),
        "OMP, K given": (
            rate,
            OrthogonalMatchingPursuit(n_nonzero_coefs=4, **PLAIN),
            n_draws,
        ),
        "abess, K given": (rate_of_largest, Abess(support_size=[4], **PLAIN), 2 * few),
        "skglm, Huber and MCP": (huber_mcp, few),
        "LassoCV": (rate_of_largest, LassoCV(eps=0.05, **PLAIN), few // 2),
        "HuberRegressor": (rate_of_largest, HuberRegressor(alpha=10, **PLAIN), few),
    }
    for name, (measure, *arguments) in methods.items():
        rates = [f"{measure(*arguments, **noise):.3f}" for noise in IMPULSIVE.values()]
        yield [name, arguments[-1], *rates]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print_table("Exact support", ["Method", "Draws", *IMPULSIVE], table(n_draws))
