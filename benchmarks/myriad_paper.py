"""Tables 2 to 5 of Ramirez, Arce and Sadler, with the recovery that they leave out.

python benchmarks/myriad_paper.py [n_draws]
"""

import sys
import warnings

import numpy as np
from common import basis_pursuit, print_table, timed
from sklearn.linear_model import orthogonal_mp

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery

# The paper's mean iterations, and its Standard time over its Fast time
PUBLISHED = {
    "l0": {20: (65.9, 67.2, 14.0), 50: (12.2, 10.9, 8.2), 100: (3.8, 2.9, 4.9),
           150: (2.6, 2.7, 5.6), 200: (3.2, 2.7, 5.5)},
    "lorentzian": {20: (50, 50, 12.3), 50: (50, 50, 8.8), 100: (49.3, 49.9, 8.7),
                   150: (33.4, 42.1, 11.0), 200: (14.4, 19.1, 8.4)},
}  # fmt: skip
PUBLISHED_NOISY = {
    "l0": {5: 17.8, 10: 16.8, 15: 15.7, 20: 14.6, 25: 13.1, 30: 12.3},
    "lorentzian": {4.9: 7.2, 8.9: 7.1, 15.9: 7.1, 23.9: 7.0, 28.9: 6.9, 33.9: 6.8},
}


def problems(n_draws, k, gsnr_db=None):
    noise = None if gsnr_db is None else "gaussian"
    return [
        make_sparse_recovery(
            k, 300, 6, matrix="cauchy", coefs="uniform", noise=noise, gsnr_db=gsnr_db,
            random_state=seed,
        )
        for seed in range(n_draws)
    ]  # fmt: skip


def measure(solve, cases):
    """Mean time in ms, the share within 1%, and the median relative error."""
    seconds, found = timed(lambda: [solve(X, y) for X, y, _ in cases])
    truth = np.array([coef for *_, coef in cases])
    errors = np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth, axis=1)
    return 1e3 * seconds / len(cases), np.mean(errors < 0.01), np.median(errors)


def descent(cls, cases, **settings):
    model, iterations = cls(loss="cauchy", fit_intercept=False, **settings), []

    def solve(X, y):
        iterations.append(model.fit(X, y).n_iter_)
        return model.coef_

    return *measure(solve, cases), np.mean(iterations)


def both(cases, penalty):
    """Descent alone, stopped as in the paper at a squared residual of 0.01."""
    settings = {"penalty": penalty, "beam_width": 0, "residual_tol": 0.1}
    return [descent(cls, cases, **settings) for cls in (sc.FastMyriadICD, sc.MyriadICD)]


def omp(X, y):
    norms = np.linalg.norm(X, axis=0)
    return orthogonal_mp(X / norms, y, n_nonzero_coefs=6) / norms


def without_noise(n_draws):
    for penalty, published in PUBLISHED.items():
        for k, (fast_steps, standard_steps, ratio) in published.items():
            fast, standard = both(problems(n_draws, k), penalty)
            yield [
                penalty,
                k,
                f"{fast[3]:.1f} / {standard[3]:.1f} ({fast_steps} / {standard_steps})",
                f"{fast[0]:.1f} / {standard[0]:.1f}",
                f"{standard[0] / fast[0]:.1f} ({ratio})",
                f"{fast[1]:.2f} / {standard[1]:.2f}",
            ]


def with_noise(n_draws):
    for penalty, published in PUBLISHED_NOISY.items():
        for gsnr, ratio in published.items():
            cases = problems(n_draws, 100, gsnr)
            fast, standard = both(cases, penalty)
            yield [
                penalty,
                gsnr,
                f"{fast[0]:.1f} / {standard[0]:.1f}",
                f"{standard[0] / fast[0]:.1f} ({ratio})",
                f"{fast[2]:.2g} / {standard[2]:.2g}",
                f"{measure(omp, cases)[2]:.2g}",
                f"{measure(basis_pursuit, cases[:20])[2]:.2g}",
            ]


def with_defaults(n_draws):
    for k in (20, 30, 50, 100):
        cases = problems(4 * n_draws, k)
        milliseconds, share, *_ = descent(sc.FastMyriadICD, cases)
        alone = descent(sc.FastMyriadICD, cases, beam_width=0)[1]
        peers = [measure(peer, cases[:n_draws])[1] for peer in (omp, basis_pursuit)]
        yield [k, share, milliseconds, alone, *peers]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=RuntimeWarning)
    n_draws = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print_table(
        "Share of signals recovered to 1%",
        ["k", "FastMyriadICD", "ms", "beam_width=0", "OMP, K given", "Basis pursuit"],
        with_defaults(n_draws),
    )
    print_table(
        "Tables 2 and 4: Fast / Standard (the paper's)",
        ["Penalty", "k", "Iterations", "ms", "Speed-up", "Recovered"],
        without_noise(n_draws),
    )
    print_table(
        "Tables 3 and 5, at k = 100: Fast / Standard (the paper's); median relative errors",
        ["Penalty", "G-SNR", "ms", "Speed-up", "Error", "OMP", "Basis pursuit"],
        with_noise(n_draws // 2),
    )
