"""Exact support recovery on 64 x 1024 beside the peers.

    python benchmarks/best_subset.py [n_draws]

Told the number of non-zeros, K, a penalised peer is right if its K largest coefficients are
the true ones. skglm is tuned with hindsight: it gets the one setting, from a grid, that does
best on that noise.
"""

import sys
import warnings
from functools import cache, partial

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


def peer_rates(estimator, n_draws, **problem):
    """How often the non-zeros are the true ones, and how often the K largest are."""
    hits = []
    for X, Y, coefs in draws(n_draws, **problem):
        for y, coef in zip(Y.T, coefs, strict=True):
            sizes = np.abs(estimator.fit(X, y).coef_)
            leads = sizes[coef != 0].min() > sizes[coef == 0].max()
            hits.append([exact_support_recovery(coef, sizes), leads])
    return np.mean(hits, axis=0)


def peer(make, is_told):
    return lambda n_draws, **problem: make(n_draws, **problem)[int(is_told)]


@cache
def huber_mcp(n_draws, **problem):
    grid = [
        GeneralizedLinearEstimator(
            Huber(delta),
            MCPenalty(alpha * min(delta, 2), 3),
            AndersonCD(fit_intercept=False),
        )
        for delta in (0.5, 1.35, 2.5)
        for alpha in (0.1, 0.15, 0.2, 0.23, 0.27, 0.31, 0.36)
    ]
    return np.max([peer_rates(each, n_draws, **problem) for each in grid], axis=0)


def table(n_draws, is_told):
    few = max(n_draws // 5, 20)

    def ours(estimator):
        return partial(rate, estimator)

    def theirs(estimator):
        return peer(partial(peer_rates, estimator), is_told)

    if is_told:
        omp = OrthogonalMatchingPursuit(n_nonzero_coefs=4, **PLAIN)
        methods = {
            "RobustBestSubset": (ours(sc.RobustBestSubset(4, n_jobs=-1)), n_draws),
            "... no intercept": (ours(sc.RobustBestSubset(4, **OURS)), n_draws),
            "RobustCoSaMP, no intercept": (ours(sc.RobustCoSaMP(4, **OURS)), n_draws),
            "RobustOMP, no intercept": (ours(sc.RobustOMP(4, **OURS)), n_draws),
            "skglm, Huber and MCP": (peer(huber_mcp, True), few),
            "abess": (theirs(Abess(support_size=[4], **PLAIN)), few),
            "OMP": (ours(omp), n_draws),
            "LassoCV": (theirs(LassoCV(eps=0.05, **PLAIN)), few // 4),
            "HuberRegressor": (theirs(HuberRegressor(alpha=10, **PLAIN)), few // 2),
        }
    else:
        methods = {
            "RobustBestSubset": (ours(sc.RobustBestSubset(n_jobs=-1)), n_draws),
            "... no intercept": (ours(sc.RobustBestSubset(**OURS)), n_draws),
            "skglm, Huber and MCP": (peer(huber_mcp, False), few),
            "abess": (theirs(Abess(**PLAIN)), few),
        }
    for name, (measure, count) in methods.items():
        rates = [f"{measure(count, **noise):.3f}" for noise in IMPULSIVE.values()]
        yield [name, count, *rates]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for title, is_told in [("K not given", False), ("K given", True)]:
        print_table(title, ["Method", "Draws", *IMPULSIVE], table(n_draws, is_told))
