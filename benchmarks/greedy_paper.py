"""Table 4 and Figures 2 and 3 of Razavi, Ollila and Koivunen.

python benchmarks/greedy_paper.py [n_draws]
"""

import sys
import warnings

import numpy as np
from common import draws, print_table
from sklearn.exceptions import ConvergenceWarning

import sklearn_cauchy as sc
from sklearn_cauchy.metrics import exact_support_recovery

# The paper's full identification (%) and mean number found: Gaussian, then Cauchy noise
TABLE_4 = {
    ("psi", "squared_error"): [94.38, 4.943, 0.09, 0.513],
    ("psi", "cauchy"): [91.92, 4.918, 31.28, 4.025],
    ("psi", "biweight"): [91.6, 4.915, 29.78, 3.986],
    ("ridge", "squared_error"): [96.88, 4.968, 0.01, 0.425],
    ("ridge", "cauchy"): [92.46, 4.924, 37.2, 4.141],
    ("ridge", "biweight"): [89.09, 4.886, 33.84, 4.06],
}
LITERAL = {"loss": "cauchy", "selection": "correlation", "scale": "centered_mad"}
METHODS = {
    "CoSaMP": sc.RobustCoSaMP(loss="squared_error", init="zeros"),
    "IHT": sc.RobustIHT(loss="squared_error"),
    "LIHT": sc.RobustIHT(**LITERAL),
    "Robust OMP": sc.RobustOMP(loss="cauchy"),
    "(plain)": sc.RobustOMP(max_swaps=0, **LITERAL),
    "Robust CoSaMP": sc.RobustCoSaMP(loss="cauchy"),
}


def column_scores(kind, loss, X, Y):
    settings = {"loss": loss, "fit_intercept": False, "scale": "centered_mad"}
    if kind == "psi":
        # With no columns to fit, the weights are those of y itself.
        empty = sc.MRegressor(**settings).fit(np.zeros((len(X), 1)), Y)
        return (getattr(empty, "weights_", 1) * Y.T) @ X
    if loss == "squared_error":
        settings["scale"] = 1.0
    return sc.RobustRidge(5.5, max_iter=5, n_jobs=-1, **settings).fit(X, Y).coef_


def table_4(n_draws):
    problem = {
        "unit_columns": True,
        "coefs": "constant",
        "amplitude": 10,
        "noise_scale": 1,
    }
    for (kind, loss), published in TABLE_4.items():
        ours = []
        for noise in ["gaussian", "cauchy"]:
            found = []
            for X, Y, coef in draws(n_draws, 128, 512, 5, noise=noise, **problem):
                top = np.argsort(-np.abs(column_scores(kind, loss, X, Y)))[:, :10]
                found.extend(np.count_nonzero(np.take_along_axis(coef, top, 1), axis=1))
            ours += [100 * np.mean(np.equal(found, 5)), np.mean(found)]
        cells = zip(ours, published, [1, 2, 1, 2], strict=True)
        yield [f"{kind}, {loss}", *(f"{a:.{d}f} ({b:.{d}f})" for a, b, d in cells)]


def recovery(n_draws, **noise):
    for estimator in METHODS.values():
        estimator.set_params(n_nonzero_coefs=4, fit_intercept=False, n_jobs=-1)
        fits = [
            (estimator.fit(X, Y).coef_, coef) for X, Y, coef in draws(n_draws, **noise)
        ]
        found, truth = np.concatenate(fits, axis=1)
        mse = np.mean(np.sum((found - truth) ** 2, axis=1))
        yield f"{exact_support_recovery(truth, found):.2f} / {mse:.2g}"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print_table(
        "Table 4: ours (the paper's)",
        ["Scores", "Gaussian PFI", "Gaussian NIC", "Cauchy PFI", "Cauchy NIC"],
        table_4(2 * n_draws),
    )
    contaminated = {"noise": "contaminated", "noise_scale": 1}
    print_table(
        "Figure 2: exact support / MSE",
        ["eps", *METHODS],
        (
            [eps, *recovery(n_draws, contamination=eps, **contaminated)]
            for eps in (0.001, 0.01, 0.05, 0.1, 0.25)
        ),
    )
    print_table(
        "Figure 3: exact support / MSE",
        ["alpha", *METHODS],
        (
            [a, *recovery(n_draws, noise="stable", alpha=a)]
            for a in (1, 1.25, 1.5, 1.75, 2)
        ),
    )
