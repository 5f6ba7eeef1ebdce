"""Peaks on a flat baseline, and compressed sensing without noise.

    python benchmarks/signals.py [n_draws]

A spectrum has 200 readings with Gaussian noise of 1, and five peaks of heights 10 to 1000 from
a bank with one at every reading. Spikes of 30 to 1000 strike 4% of the readings. An error is
the root mean square distance from the spectrum without noise: the median and the worst draw.
"""

import sys
import warnings

import numpy as np
from common import basis_pursuit, duration, print_table, timed
from scipy.optimize import nnls
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold

import sklearn_cauchy as sc

LAGS = np.arange(200)[:, None] - np.arange(200)
BANKS = {
    "Bells": np.exp(-0.5 * (LAGS / 2) ** 2),
    "Decays": np.exp(-np.abs(LAGS) / 5) * (LAGS >= 0),
}


def spectrum(bank, has_spikes, rng):
    clean = bank[:, rng.choice(200, 5, replace=False)] @ 10 ** rng.uniform(1, 3, 5)
    y = clean + rng.standard_normal(200)
    y[rng.choice(200, 8, replace=False)] += has_spikes * 10 ** rng.uniform(1.5, 3, 8)
    return y, clean


def fitted_by(model):
    return lambda X, y: model.fit(X, y).predict(X)


def deconvolution(n_draws):
    shuffled = KFold(shuffle=True, random_state=0)
    methods = {
        "NNLS": lambda X, y: X @ nnls(X, y, maxiter=10_000)[0],
        "LassoCV, positive, shuffled": fitted_by(LassoCV(positive=True, cv=shuffled)),
        "RobustElasticNetCV, positive": fitted_by(sc.RobustElasticNetCV(positive=True)),
        "Soft thresholding": fitted_by(sc.IterativeSoftThresholding()),
        "RobustBestSubset": fitted_by(sc.RobustBestSubset()),
    }
    for name, method in methods.items():
        cells, times = [], []
        for bank in BANKS.values():
            for has_spikes in False, True:
                errors = []
                for rng in map(np.random.default_rng, range(100, 100 + n_draws)):
                    y, clean = spectrum(bank, has_spikes, rng)
                    seconds, fitted = timed(lambda: method(bank, y))  # noqa: B023
                    errors.append(np.sqrt(np.mean((fitted - clean) ** 2)))
                    times.append(seconds)
                cells.append(f"{np.median(errors):.2g}, {max(errors):.3g}")
        yield [name, *cells, duration(np.median(times))]


def exact_recovery(n_draws, sizes):
    def coefs_of(kind, **settings):
        return lambda X, y: kind(fit_intercept=False, **settings).fit(X, y).coef_

    methods = {
        "Basis pursuit": basis_pursuit,
        "Soft thresholding": coefs_of(sc.IterativeSoftThresholding),
        "Cauchy thresholding": coefs_of(sc.IterativeCauchyThresholding),
    }
    for name, method in methods.items():
        found = np.zeros((n_draws, len(sizes)))
        for draw, place in np.ndindex(found.shape):
            rng, coef = np.random.default_rng(100 + draw), np.zeros(128)
            X = np.linalg.qr(rng.standard_normal((128, 50)))[0].T
            coef[: sizes[place]] = rng.standard_normal(sizes[place])
            found[draw, place] = np.abs(method(X, X @ coef) - coef).max() < 1e-3
        yield [name, *found.mean(axis=0)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    kinds = [name + spikes for name in BANKS for spikes in ("", ", spikes")]
    print_table("Deconvolution", ["Method", *kinds, "Time"], deconvolution(n_draws))
    sizes = [10, 14, 18, 22]
    print_table(
        "Share recovered of 128 coefficients from 50 exact rows, by non-zeros",
        ["Method", *sizes],
        exact_recovery(5 * n_draws, sizes),
    )
