"""Many targets on one matrix, and patches, beside SPAMS on one thread.

    python benchmarks/batches.py [seed]

Times are processor times, and the least of several runs. The planted coefficients are 1 on
columns of unit norm, and the noise is Cauchy's with a scale of 0.01. SPAMS is not robust.
"""

import sys
import time
from functools import partial

import numpy as np
import spams
from common import patches_of, print_machine, print_table, solve_for_share
from skimage.data import camera, gravel
from threadpoolctl import threadpool_limits

import sklearn_cauchy as sc

fortran = np.asfortranarray
PLANTED = [
    (sc.RobustOMP(10), 128, 512, 10),
    (sc.RobustOMP(4), 64, 1024, 4),
    (sc.RobustIHT(5), 64, 256, 5),
    (sc.RobustCoSaMP(5), 64, 256, 5),
    (sc.IterativeCauchyThresholding(), 64, 256, 5),
    (sc.RobustBestSubset(5), 64, 256, 5),
    (sc.FastMyriadICD(), 64, 256, 5),
]


def seconds(call):
    times = []
    for _ in range(5):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def ratio(ours, peer):
    return f"{seconds(peer) / seconds(ours):.2g}"


def planted(rng, n, p, k, n_targets):
    X = rng.normal(size=(n, p))
    is_used = rng.permuted(np.tile(np.arange(p) < k, (n_targets, 1)), axis=1)
    return fortran(X / np.linalg.norm(X, axis=0)), is_used


def signals(rng):
    for model, n, p, k in PLANTED:
        X, is_used = planted(rng, n, p, k, 2000)
        Y = fortran(X @ is_used.T + 0.01 * rng.standard_cauchy((n, 2000)))
        ours = partial(model.set_params(fit_intercept=False).fit, X, Y)
        peer = partial(spams.omp, Y, X, L=k, numThreads=1)
        found = ours().coef_, peer().T.toarray()
        yield [
            f"{type(model).__name__}, {n} x {p}, K = {k}",
            ratio(ours, peer),
            *(f"{((coef != 0) == is_used).all(axis=1).mean():.3f}" for coef in found),
        ]


def patches(rng):
    def coding(estimator, some):
        coder = sc.DCTSparseCoder(estimator, sparse_output=True)
        return partial(coder.fit_transform, some)

    atoms = fortran(sc.dct_dictionary().T)
    clean = rng.choice(patches_of(camera() / 255), 5000)
    struck = rng.random(clean.shape) < 0.1
    salted = np.where(struck, rng.integers(2, size=clean.shape), clean)
    omp = partial(spams.omp, salted.T, atoms, L=8, numThreads=1)
    yield "Salted, RobustOMP, K = 8", ratio(coding(sc.RobustOMP(8), salted), omp)
    yield "Salted, defaults", ratio(coding(None, salted), omp)
    holed = coding(
        sc.RobustOMP(8, loss="squared_error"), np.where(struck, np.nan, clean)
    )
    masked = partial(spams.ompMask, clean.T, atoms, ~struck.T, L=8, numThreads=1)
    yield "Holes, RobustOMP, K = 8", ratio(holed, masked)
    texture = rng.choice(patches_of(gravel() / 255), 40_000)
    omp = partial(spams.omp, D=atoms, L=64, numThreads=1)
    size = (ours := coding(None, texture))().nnz / len(texture)
    eps = solve_for_share(
        lambda e: omp(texture[:500].T, eps=e).nnz / 500, size, 1e-3, 3
    )
    yield "Clean, defaults", ratio(ours, partial(omp, texture.T, eps=eps))


if __name__ == "__main__":
    rng = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0)
    print_machine()
    with threadpool_limits(1):
        print_table(
            "Signals", ["Work", "Ratio", "Exact, ours", "Exact, SPAMS"], signals(rng)
        )
        print_table("Patches", ["Work", "Ratio"], patches(rng))
