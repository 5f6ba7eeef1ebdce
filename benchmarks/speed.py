"""Whole fit and transform calls beside their peers, on two threads.

    python benchmarks/speed.py [name ...]

"Limit" is the time that the job's unavoidable matrix products take at the BLAS speed or
the memory bandwidth measured in the same run; the column gives our time over it.
"""

import sys
import warnings
from functools import cache

import numpy as np
import spams
import statsmodels.api as sm
from common import (
    basis_pursuit,
    duration,
    median_time,
    patches_of,
    print_machine,
    print_table,
    psnr,
    race,
    solve_for_share,
)
from skimage.data import camera
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import HuberRegressor, OrthogonalMatchingPursuit
from threadpoolctl import threadpool_limits

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery

THREADS = 2
DICTIONARY = sc.dct_dictionary()


@cache
def flop_seconds():
    A = np.ones((1500, 1500))
    return median_time(lambda: A @ A, 0.5)[0] / (2 * 1500**3)


def product_seconds(X):
    v = np.ones(len(X), X.dtype)
    return median_time(lambda: v @ X, 0.2)[0]


def compare(work, goal, ours, peers, accuracy, limit, per_call=1):
    """A row for each peer. `ours` and the peers are functions without arguments."""
    for (name, peer), wanted in zip(peers.items(), goal, strict=True):
        (our_time, our_answer), (peer_time, peer_answer) = race(ours, peer)
        yield [
            work,
            duration(our_time / per_call),
            name,
            duration(peer_time / per_call),
            f"{peer_time / our_time:.3g}x",
            f"{wanted}x" if wanted else "-",
            f"{accuracy(our_answer)} / {accuracy(peer_answer)}",
            f"{our_time / per_call / limit:.2g}x",
        ]


def each_fit(estimator, problems):
    return lambda: np.array([estimator.fit(X, y).coef_ for X, y, _ in problems])


def error_of(problems):
    truth = np.array([coef for *_, coef in problems])
    sizes = np.linalg.norm(truth, axis=-1)
    return lambda found: (
        f"{np.median(np.linalg.norm(found - truth, axis=-1) / sizes):.2g}"
    )


def against_omp(estimator, shape, goal, count, dtype=float, n_targets=None):
    """The noise is Gaussian with a twentieth of outliers; accuracy is relative error."""
    problems = [
        make_sparse_recovery(
            *shape, n_targets=n_targets, noise="contaminated", contamination=0.05,
            random_state=seed,
        )
        for seed in range(count)
    ]  # fmt: skip
    problems = [(X.astype(dtype), y.astype(dtype), coef) for X, y, coef in problems]
    n, p, k = shape
    work = f"{type(estimator).__name__}, {n} x {p}, K = {k}"
    if n_targets:
        work += f", {n_targets} targets"
        limit = 2 * n * p * k * n_targets * flop_seconds()
    else:
        limit = k * product_seconds(problems[0][0])
    return compare(
        work + (", float32" if dtype is np.float32 else ""),
        [goal],
        each_fit(estimator.set_params(n_nonzero_coefs=k, n_jobs=THREADS), problems),
        {"OMP": each_fit(OrthogonalMatchingPursuit(n_nonzero_coefs=k), problems)},
        error_of(problems),
        limit,
        count,
    )


def omp():
    yield from against_omp(sc.RobustOMP(), (64, 1024, 4), 2, 20)
    yield from against_omp(sc.RobustOMP(), (1000, 10_000, 50), 1, 1)
    yield from against_omp(sc.RobustOMP(), (128, 512, 10), 2, 1, n_targets=2000)


def subset():
    yield from against_omp(sc.RobustBestSubset(), (64, 1024, 4), 0.2, 20)


def others():
    for estimator in [sc.RobustCoSaMP(), sc.RobustIHT()]:
        yield from against_omp(estimator, (64, 1024, 4), None, 20)
        yield from against_omp(estimator, (1000, 10_000, 50), None, 1)
    yield from against_omp(sc.RobustOMP(), (64, 1024, 4), None, 20, np.float32)
    yield from against_omp(sc.RobustOMP(), (1000, 10_000, 50), None, 1, np.float32)


def m_regression():
    problem = X, y, _ = make_sparse_recovery(
        100_000, 50, 50, noise="contaminated", noise_scale=1, random_state=0
    )
    yield from compare(
        "MRegressor, 100000 x 50",
        [30, 2],
        each_fit(sc.MRegressor(), [problem]),
        {
            "RLM": lambda: sm.RLM(y, sm.add_constant(X)).fit().params[1:],
            "HuberRegressor": each_fit(HuberRegressor(), [problem]),
        },
        error_of([problem]),
        median_time(lambda: X.T @ X)[0] + 12 * product_seconds(X),
    )


def myriad():
    problems = [
        make_sparse_recovery(
            100, 300, 6, matrix="cauchy", coefs="uniform", noise=None, random_state=seed
        )
        for seed in range(20)
    ]
    yield from compare(
        "FastMyriadICD, 100 x 300",
        [15, 3],
        each_fit(sc.FastMyriadICD(fit_intercept=False), problems),
        {
            "HiGHS": lambda: np.array([basis_pursuit(X, y) for X, y, _ in problems]),
            "MyriadICD": each_fit(sc.MyriadICD(fit_intercept=False), problems),
        },
        error_of(problems),
        6 * product_seconds(problems[0][0]),
        len(problems),
    )


def coding(estimator, patches):
    coder = sc.DCTSparseCoder(estimator, sparse_output=True, n_jobs=THREADS)
    return lambda: coder.fit(patches[:1]).transform(patches)


def quality_of(patches):
    return lambda codes: (
        f"{psnr(patches, codes @ DICTIONARY):.1f} dB at {100 * share(codes):.1f}%"
    )


def share(codes):
    return (codes != 0).sum() / np.prod(codes.shape)


def coding_limit(patches, n_atoms):
    """The products with the dictionary, and the Gram updates of each atom."""
    return len(patches) * 144 * (2 * 64 + n_atoms**2) * flop_seconds()


def patch_omp():
    patches = patches_of(camera() / 255)
    columns, atoms = patches.T, np.asfortranarray(DICTIONARY.T)
    for selection in ["weighted", "orthogonal"]:
        yield from compare(
            "Patches, RobustOMP, K = 8" + ", orthogonal" * (selection == "orthogonal"),
            [2],
            coding(sc.RobustOMP(8, loss="squared_error", selection=selection), patches),
            {"SPAMS omp": lambda: spams.omp(columns, atoms, L=8, numThreads=THREADS).T},
            quality_of(patches),
            coding_limit(patches, 8),
        )


def patch_ict():
    patches = patches_of(camera() / 255)
    atoms, some = np.asfortranarray(DICTIONARY.T), patches[::37].copy()

    def lasso(lam, data):
        return spams.lasso(data.T, D=atoms, lambda1=lam, mode=2, numThreads=THREADS).T

    def ict(lam, data):
        return coding(sc.IterativeCauchyThresholding(lam), data)()

    tuned = solve_for_share(lambda lam: share(ict(lam, some)), 0.04, 1e-6, 1)
    for lam in [tuned, "auto"]:
        goal = share(ict(lam, some))
        l1 = solve_for_share(lambda l1: share(lasso(l1, some)), goal, 1e-3, 3)
        yield from compare(
            f"Patches, ICT, lam {'tuned to 4%' if lam == tuned else 'auto'}",
            [1],
            lambda lam=lam: ict(lam, patches),
            {"SPAMS lasso": lambda l1=l1: lasso(l1, patches)},
            quality_of(patches),
            coding_limit(patches, 144 * goal),
        )


def numpy_cauchy_prox(x, lam, gamma):
    """The largest root by Cardano's formula, each case only where it applies."""
    size = np.abs(x)
    p = (gamma**2 + lam) / 3 - size * size / 9
    q = size * (size * size / 27 + gamma**2 / 3 - lam / 6)
    discriminant = q * q + p * p * p
    u = np.cbrt(q + np.copysign(np.sqrt(np.abs(discriminant)), q))
    t = u - p / u
    three = discriminant < 0
    radius = np.sqrt(-p[three])
    t[three] = 2 * radius * np.cos(np.arccos(q[three] / radius**3) / 3)
    return np.copysign(size / 3 + t, x)


def ista():
    patches = patches_of(camera() / 255)[::50].copy()
    lam, gamma, step = 0.05, 0.001, 0.005

    def in_numpy():
        w = np.zeros((len(patches), 144))
        for _ in range(200):
            x = w + 2 * step * (patches - w @ DICTIONARY) @ DICTIONARY.T
            w = numpy_cauchy_prox(x, 2 * step * lam, gamma)
        return w

    estimator = sc.IterativeCauchyThresholding(
        lam, gamma, solver="ista", step_size=step, root="largest", prune=False,
        max_iter=200, tol=0,
    )  # fmt: skip
    yield from compare(
        f"{len(patches)} patches, ICT, 200 ISTA steps",
        [20],
        coding(estimator, patches),
        {"NumPy": in_numpy},
        lambda codes: f"{psnr(patches, codes @ DICTIONARY):.2f} dB",
        200 * len(patches) * 4 * 64 * 144 * flop_seconds(),
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    parts = [omp, subset, m_regression, myriad, patch_omp, patch_ict, ista, others]
    chosen = [part for part in parts if part.__name__ in sys.argv[1:]] or parts
    print_machine()
    with threadpool_limits(THREADS):
        print_table(
            f"Speed (BLAS: {1e-9 / flop_seconds():.0f} GFLOP/s)",
            [
                "Work",
                "Ours",
                "Peer",
                "Theirs",
                "Ratio",
                "Goal",
                "Ours / theirs",
                "Limit",
            ],
            [row for part in chosen for row in part()],
        )
