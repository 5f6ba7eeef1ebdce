"""Signals with many non-zeros, complex signals, and the phase diagram.

    python benchmarks/dense_signals.py [n_draws] [FIGURE]

Measurements and non-zeros are Gaussian, with noise of 0.1. Outliers are 100 times as wide. A
draw counts if the coefficients are within 10%, in Euclidean norm.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from common import draws, print_table
from scipy.stats import norm
from sklearn.linear_model import OrthogonalMatchingPursuit

import sklearn_cauchy as sc

NOISE = {
    "coefs": "gaussian",
    "noise": "contaminated",
    "noise_scale": 0.1,
    "outlier_factor": 100,
}
PHASE_COLUMNS, PHASE_DRAWS = 240, 4


def rate(estimator, n_draws, *shape, contamination, **problem):
    close = []
    for X, Y, coef in draws(
        n_draws, *shape, per_matrix=4, contamination=contamination, **NOISE, **problem
    ):
        error = np.linalg.norm(estimator.fit(X, Y).coef_ - coef, axis=1)
        close.extend(error < 0.1 * np.linalg.norm(coef, axis=1))
    return np.mean(close)


def dense_table(n_draws):
    methods = {
        "RobustBestSubset, K not given": lambda k: sc.RobustBestSubset(n_jobs=-1),
        "RobustCoSaMP, K given": sc.RobustCoSaMP,
        "OMP, K given": lambda k: OrthogonalMatchingPursuit(n_nonzero_coefs=k),
    }
    for name, make in methods.items():
        cases = [(55, 0.1), (75, 0)]
        yield [
            name,
            *(rate(make(k), n_draws, 200, 600, k, contamination=c) for k, c in cases),
        ]


def complex_table(n_draws):
    for model in [
        sc.RobustOMP(5),
        sc.RobustCoSaMP(5),
        sc.RobustIHT(5),
        sc.RobustBestSubset(),
        sc.IterativeCauchyThresholding(loss="cauchy"),
    ]:
        name = repr(model)
        model.set_params(complex_valued=True)
        yield (
            name,
            rate(model, n_draws, 64, 256, 5, contamination=0.1, complex_valued=True),
        )


def basis_pursuit_boundary(undersampling):
    """Donoho and Tanner's: the most non-zeros a row that basis pursuit finds without noise."""
    z = np.linspace(0, 4, 2000)[1:, None]
    tail = (1 + z**2) * norm.cdf(-z) - z * norm.pdf(z)
    return np.max((1 - 2 * tail / undersampling) / (1 + z**2 - 2 * tail), axis=0)


def phase_diagram(path):
    heights, densities = np.linspace(0.2, 0.8, 5), np.linspace(0.1, 0.5, 5)
    panels = {
        "RobustCoSaMP, K given, 10% outliers": (sc.RobustCoSaMP, 0.1),
        "RobustBestSubset, 10% outliers": (
            lambda k: sc.RobustBestSubset(n_jobs=-1),
            0.1,
        ),
        "RobustBestSubset, no outliers": (lambda k: sc.RobustBestSubset(n_jobs=-1), 0),
    }
    figure, axes = plt.subplots(
        1, 3, figsize=(11, 3.4), sharey=True, layout="constrained"
    )
    for ax, (name, (make, share)) in zip(axes, panels.items(), strict=True):
        rates = np.empty((len(densities), len(heights)))
        for i, j in np.ndindex(rates.shape):
            n = round(heights[j] * PHASE_COLUMNS)
            k = int(densities[i] * (n - 1))
            rates[i, j] = rate(
                make(k), PHASE_DRAWS, n, PHASE_COLUMNS, k, contamination=share
            )
        picture = ax.pcolormesh(heights, densities, rates, vmin=0, vmax=1)
        line = np.linspace(0.125, 0.875)
        ax.plot(
            line, basis_pursuit_boundary(line), "r", label="Basis pursuit, no noise"
        )
        ax.set(title=name, xlabel="Rows / columns", ylim=(0.05, 0.55))
    axes[0].set_ylabel("Non-zeros / rows")
    axes[0].legend(loc="upper left")
    figure.colorbar(picture, label="Share within 10%")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    header = ["Method", "55, 10% outliers", "75, no outliers"]
    print_table("Non-zeros among 600, from 200 rows", header, dense_table(n_draws))
    print_table(
        "5 of 256 complex, from 64 rows",
        ["Method", "Share"],
        complex_table(5 * n_draws),
    )
    phase_diagram(sys.argv[2] if len(sys.argv) > 2 else "phase_transition.png")
