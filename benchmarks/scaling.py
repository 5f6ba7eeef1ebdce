"""Time and peak memory at ten times each size, on two threads, and on huge inputs.

    python benchmarks/scaling.py

Extra memory is the most that a call allocates at once, as tracemalloc sees it. The
huge cases run in a process of their own and report its whole peak (Linux only). "Cores
busy" is processor time over wall time: the gain if the cores did not slow each other.
"""

import multiprocessing
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import duration, patches_of, print_machine, print_table, race, timed
from scipy import sparse
from scipy.ndimage import convolve
from skimage.data import camera
from threadpoolctl import threadpool_limits

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery

CAUCHY = {"matrix": "cauchy", "coefs": "uniform", "noise": None}
ICT = sc.IterativeCauchyThresholding


def fitting(estimator, *shape, **problem):
    problem = {"noise": "contaminated", "random_state": 0} | problem
    X, y, _ = make_sparse_recovery(*shape, **problem)
    return lambda: estimator.fit(X, y)


def coding(estimator, count, n_jobs=2):
    patches = patches_of(camera() / 255)
    patches = patches[np.random.default_rng(0).integers(len(patches), size=count)]
    coder = sc.DCTSparseCoder(estimator, sparse_output=True, n_jobs=n_jobs)
    return lambda: coder.fit(patches[:1]).transform(patches)


def learning(count):
    patches = patches_of(camera() / 255)
    patches = patches[np.random.default_rng(0).integers(len(patches), size=count)]
    model = sc.RobustDictionaryLearning(
        144, n_nonzero_coefs=5, random_state=0, n_jobs=2
    )
    return lambda: model.fit(patches)


def imputing(n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(rng.normal(size=(n, 5)) @ rng.normal(size=(5, p)))
    X += 20 * (rng.random(X.shape) < 0.03)
    X[rng.random(X.shape) < 0.05] = np.nan
    return lambda: sc.RobustImputer(n_jobs=2).fit_transform(X)


def sharing(estimator, n_features, n_targets):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(64, n_features))
    y = rng.normal(X[:, :10] @ rng.normal(size=(10, n_targets)), 0.3)
    y += 20 * rng.normal(size=y.shape) * (rng.random(y.shape) < 0.1)
    return lambda: estimator.set_params(shared_support=True).fit(X, y)


def bounding(count):
    X, y, _ = make_sparse_recovery(2000, 50, 10, noise="contaminated", random_state=0)
    model, new = sc.RobustElasticNetCV().fit(X, y), np.resize(X, (count, 50))
    return lambda: model.predict(new, return_interval=True)


def denoising(factor):
    """Gaussian noise and salt, in 8 bits"""
    rng = np.random.default_rng(0)
    noisy = rng.normal(np.tile(camera(), (1, factor)), 20).clip(0, 255).astype(np.uint8)
    noisy[rng.random(noisy.shape) < 0.2] = 255
    return lambda: sc.denoise_image(noisy, n_jobs=2)


def deblurring(rows, columns):
    """A shake of nine pixels, Gaussian noise and salt, in 8 bits"""
    rng, psf = np.random.default_rng(0), np.eye(9) / 9
    tile = rng.normal(convolve(camera() / 1, psf, mode="wrap"), 3).clip(0, 255)
    tile[rng.random(tile.shape) < 0.05] = 255
    image = np.resize(np.tile(tile.astype(np.uint8), 12)[:, :columns], (rows, columns))
    return lambda: sc.restore_image(image, psf, n_jobs=2)


def extra_mebibytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def tenfold():
    ista = ICT(0.05, 0.001, solver="ista", max_iter=200, tol=0)
    jobs = {
        "RobustOMP, 64 x 1024, columns": lambda f: fitting(
            sc.RobustOMP(4), 64, 1024 * f
        ),
        "RobustOMP, 1000 x 10,000, columns": lambda f: fitting(
            sc.RobustOMP(50), 1000, 10_000 * f, 50
        ),
        "RobustOMP, 2000 targets": lambda f: fitting(
            sc.RobustOMP(10, n_jobs=2), 128, 512, 10, n_targets=2000 * f
        ),
        "RobustBestSubset, 64 x 1024, columns": lambda f: fitting(
            sc.RobustBestSubset(4), 64, 1024 * f
        ),
        "MRegressor, 100,000 x 50, rows": lambda f: fitting(
            sc.MRegressor(), 100_000 * f, 50, 50
        ),
        "FastMyriadICD, 100 x 300, columns": lambda f: fitting(
            sc.FastMyriadICD(), 100, 300 * f, 6, **CAUCHY
        ),
        "OMP, 255,025 patches": lambda f: coding(
            sc.RobustOMP(8, loss="squared_error"), 255_025 * f
        ),
        "ICT, 255,025 patches": lambda f: coding(ICT(3e-4), 255_025 * f),
        "ISTA, 2000 patches": lambda f: coding(ista, 2000 * f),
        "RobustElasticNetCV, 150 x 1000, columns": lambda f: fitting(
            sc.RobustElasticNetCV(), 150, 1000 * f, 10
        ),
        "RobustElasticNetCV, 2000 x 50, rows": lambda f: fitting(
            sc.RobustElasticNetCV(), 2000 * f, 50, 10
        ),
        "RobustElasticNetCV, 100,000 x 20, rows": lambda f: fitting(
            sc.RobustElasticNetCV(), 100_000 * f, 20, 10
        ),
        "RobustElasticNet, 150 x 1000, columns": lambda f: fitting(
            sc.RobustElasticNet(), 150, 1000 * f, 10
        ),
        "RobustOMP, complex 256 x 2048, columns": lambda f: fitting(
            sc.RobustOMP(10, complex_valued=True),
            256,
            2048 * f,
            10,
            complex_valued=True,
        ),
        "Shared support, 64 x 256, columns": lambda f: sharing(
            sc.RobustBestSubset(), 256 * f, 8
        ),
        "Shared support, 8 targets": lambda f: sharing(
            sc.RobustBestSubset(), 256, 8 * f
        ),
        "Group lasso, 150 x 1000, columns": lambda f: fitting(
            sc.RobustElasticNetCV(feature_groups=np.arange(1000 * f) // 5),
            150,
            1000 * f,
            10,
        ),
        "RobustImputer, 10,000 x 50, rows": lambda f: imputing(10_000 * f, 50),
        "RobustImputer, 200 x 2000, columns": lambda f: imputing(200, 2000 * f),
        "Intervals for 100,000 rows": lambda f: bounding(100_000 * f),
        "denoise_image, 512 x 512, pixels": denoising,
        "restore_image, 512 x 512, pixels": lambda f: deblurring(512, 512 * f),
        "Dictionary learning, 100,000 patches": lambda f: learning(100_000 * f),
    }
    for name, job in jobs.items():
        small, large = job(1), job(10)
        (before, _), (after, _) = race(small, large, rounds=3, patience=3)
        memory = [f"{extra_mebibytes(work):.3g}" for work in (small, large)]
        yield [name, duration(before), duration(after), *memory]


def multiplying(n_threads):
    def work():
        with threadpool_limits(n_threads):
            A @ A

    A = np.ones((2000, 2000))
    return work


def cores_busy(work):
    time.sleep(0.2)
    start = time.process_time()
    seconds = sum(timed(work)[0] for _ in range(3))
    return (time.process_time() - start) / seconds


def two_threads():
    jobs = {
        "For scale: a BLAS matrix product": multiplying,
        "RobustOMP, 2000 targets": lambda n: fitting(
            sc.RobustOMP(10, n_jobs=n), 128, 512, 10, n_targets=2000
        ),
        "OMP, 255,025 patches": lambda n: coding(
            sc.RobustOMP(8, loss="squared_error"), 255_025, n
        ),
        "ICT, 255,025 patches": lambda n: coding(ICT(3e-4), 255_025, n),
        "RobustBestSubsetCV, 150 x 1000": lambda n: fitting(
            sc.RobustBestSubsetCV(n_jobs=n), 150, 1000, 10
        ),
        "IterativeCauchyThresholdingCV, 150 x 1000": lambda n: fitting(
            sc.IterativeCauchyThresholdingCV(n_jobs=n), 150, 1000, 10
        ),
        "RobustOMP, 8 targets": lambda n: fitting(
            sc.RobustOMP(4, n_jobs=n), n_targets=8
        ),
    }
    for name, job in jobs.items():
        (one, _), (two, _) = race(job(1), job(2), rounds=9, patience=25)
        busy = f"{cores_busy(job(2)):.2f}"
        yield [name, duration(one), duration(two), f"{one / two:.2f}x", busy]


def process_peak():
    fields = Path("/proc/self/status").read_text().split()
    return int(fields[fields.index("VmHWM:") + 1]) >> 10


def huge_image():
    image = np.tile(camera(), (8, 12))[:4000, :6000] / 255
    coder = sc.DCTSparseCoder(sc.RobustOMP(4, loss="squared_error"))
    seconds, _ = timed(lambda: sc.reconstruct_image(image, coder, stride=2, n_jobs=2))
    yield [
        "reconstruct_image, 24 megapixels, stride 2",
        duration(seconds),
        process_peak(),
    ]


def huge_blur():
    seconds, _ = timed(deblurring(4000, 6000))
    yield ["restore_image, 24 megapixels", duration(seconds), process_peak()]


def huge_sparse():
    rng = np.random.default_rng(0)
    places = [rng.integers(length, size=4_000_000) for length in (20_000, 200_000)]
    X = sparse.csr_array((rng.standard_normal(4_000_000), places), (20_000, 200_000))
    y = X[:, :10] @ np.full(10, 2.0) + 0.01 * rng.standard_normal(20_000)
    y[:200] += 50
    for model in [
        *(cls(10) for cls in (sc.RobustOMP, sc.RobustCoSaMP, sc.RobustIHT)),
        ICT(loss="cauchy"),
        sc.FastMyriadICD(),
        sc.RobustBestSubset(),
    ]:
        seconds, _ = timed(lambda model=model: model.fit(X, y))
        assert np.flatnonzero(model.coef_).tolist() == list(range(10))
        name = f"{type(model).__name__}, 20,000 x 200,000 at 0.1%"
        yield [name, duration(seconds), process_peak()]


def all_rows(case):
    return list(case())


def huge():
    for case in [huge_image, huge_blur, huge_sparse]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            yield from process.submit(all_rows, case).result()


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "IterativeCauchyThresholding did not converge")
    print_machine()
    print_table(
        "Ten times the size",
        ["Work", "Time", "Tenfold", "Extra MiB", "Tenfold"],
        tenfold(),
    )
    print_table(
        "Two threads", ["Work", "One", "Two", "Gain", "Cores busy"], two_threads()
    )
    print_table("Huge inputs", ["Work", "Time", "Peak MiB"], huge())
