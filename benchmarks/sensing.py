"""RobustSparseBayes on real signals, beside a lasso and two kinds of sparse Bayesian learning.

    python benchmarks/sensing.py DATA_FOLDER [n_draws]

The folder holds recordings.npz, with one array for each recording. Names that begin with "ecg"
are heartbeats, which get wavelets, and the others are sound, which gets cosines. Frames of 512
samples are measured by a Gaussian matrix with 1% of noise, and 5% of the measurements are wild.
The peers are spared the wild ones, and the lasso and the pattern-coupled method are tuned with
hindsight for each draw.
"""

import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pywt
from common import print_table, timed
from joblib import Parallel, delayed
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator
from skimage import data
from sklearn.linear_model import ARDRegression, LassoCV, lars_path
from threadpoolctl import threadpool_limits

import sklearn_cauchy as sc

NOISE = 0.01


def recordings(folder):
    with np.load(Path(folder) / "recordings.npz") as stored:
        return {name: stored[name].astype(float) for name in stored.files}


def decibels(truth, estimate):
    return 10 * np.log10(truth.var() / np.mean((truth - estimate) ** 2))


def frames(folder, count, rng):
    for name, samples in recordings(folder).items():
        for start in rng.integers(len(samples) - 512, size=count):
            frame = samples[start : start + 512] - samples[start : start + 512].mean()
            if name.startswith("ecg"):
                yield np.concatenate(pywt.wavedec(frame, "sym6", "periodization", 5))
            else:
                yield fft.dct(frame, norm="ortho")


def blocks(count, rng):
    for picture in data.camera(), data.coins(), data.brick(), data.moon():
        for top, left in rng.integers(50, 260, (count, 2)):
            block = picture[top : top + 32, left : left + 32] / 255
            yield fft.dctn(block - block.mean(), norm="ortho")


def pattern_coupled(X, y, shape, coupling):
    """J. Fang, Y. Shen, H. Li and P. Wang, arXiv:1311.2150, told the level of the noise."""
    unit, cross = (
        y.std(),
        ndimage.generate_binary_structure(len(shape), 1) * float(coupling),
    )
    cross.flat[cross.size // 2] = 1

    def coupled(values):
        return ndimage.correlate(values.reshape(shape), cross, mode="constant").ravel()

    precisions = np.ones(X.shape[1])
    for _ in range(60):
        variances = 1 / coupled(precisions)
        solved = np.linalg.solve((X * variances) @ X.T + NOISE**2 * np.eye(len(X)), X)
        mean = variances * (y / unit @ solved)
        spread = variances - variances**2 * np.einsum("ij,ij->j", X, solved)
        precisions = 0.5 / (coupled(mean**2 + spread) / 2 + 1e-8)
    return unit * mean


def measured(coef, n_rows, share, rng):
    X = rng.normal(size=(n_rows, coef.size)) / n_rows**0.5
    size = (X @ coef).std()
    tame = rng.normal(X @ coef, NOISE * size)
    return X, tame, rng.normal(tame, 10 * size * (np.arange(n_rows) < share * n_rows))


def scores(signal, n_rows, share, seed):
    warnings.simplefilter("ignore")
    coef = signal.ravel()
    X, tame, y = measured(coef, n_rows, share, np.random.default_rng(seed))
    model = sc.RobustSparseBayes(neighbors=signal.shape).fit(X, y)
    candidates = [
        [model.coef_],
        [sc.RobustBestSubset().fit(X, y).coef_],
        (pattern_coupled(X, tame, signal.shape, coupling) for coupling in (0.1, 1)),
        [ARDRegression(max_iter=100).fit(X, tame / tame.std()).coef_ * tame.std()],
        lars_path(X, tame, method="lasso", max_iter=2000)[2].T,
    ]
    *ours, lasso = (max(decibels(coef, one) for one in each) for each in candidates)
    covered = np.abs(model.coef_ - coef) <= 1.645 * model.coef_std_
    return *np.subtract(ours, lasso), covered.mean()


def without_a_matrix(p, rng):
    """A quarter of the samples of a signal whose cosine coefficients decay slowly."""
    seen, coef = (
        rng.choice(p, p // 4, replace=False),
        rng.normal(size=p) / (100 + np.arange(p)),
    )
    X = LinearOperator(
        (len(seen), p),
        lambda c: fft.idct(c.ravel(), norm="ortho")[seen],
        lambda v: fft.dct(np.bincount(seen, v.ravel(), p), norm="ortho"),
        dtype=float,
    )
    y = rng.normal(
        X @ coef, coef.std() * np.where(rng.random(len(seen)) < 0.05, 10, NOISE)
    )
    tracemalloc.start()
    seconds, model = timed(lambda: sc.RobustSparseBayes().fit(X, y))
    peak = tracemalloc.get_traced_memory()[1] >> 20
    tracemalloc.stop()
    return p, seconds, peak, decibels(coef, model.coef_)


if __name__ == "__main__":
    rng, count = np.random.default_rng(0), int((sys.argv[2:] or [3])[0])
    real = list(frames(sys.argv[1], count, rng))
    exact = [
        rng.normal(size=512) * (rng.permutation(512) < 15) for _ in range(4 * count)
    ]
    rows = []
    for name, signals, n_rows, share in [
        ("Recordings, 128 rows", real, 128, 0.05),
        ("Recordings, 200 rows", real, 200, 0.05),
        ("Recordings, 256 rows", real, 256, 0.05),
        ("200 rows, none wild", real, 200, 0),
        ("200 rows, shuffled", map(rng.permutation, real), 200, 0.05),
        ("200 rows, 15 non-zeros", exact, 200, 0.05),
        ("Blocks, 400 rows", blocks(count - 1, rng), 400, 0.05),
    ]:
        jobs = (delayed(scores)(one, n_rows, share, i) for i, one in enumerate(signals))
        *gains, coverage = np.mean(Parallel(-1)(jobs), axis=0)
        rows.append([name, *map("{:+.1f}".format, gains), f"{coverage:.0%}"])
    header = ["Signals", "Bayes", "Subset", "Pattern-coupled", "ARD", "Coverage"]
    print_table("dB over the lasso", header, rows)
    problems = [measured(coef, 200, 0.05, rng)[::2] for coef in real[::count]]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        ours, theirs = (
            sum(timed(lambda p=p, m=m: m.fit(*p))[0] for p in problems)
            for m in (sc.RobustSparseBayes(), LassoCV())
        )
    print(f"At 200 x 512, LassoCV takes {theirs / ours:.1f} times as long.")
    rows = [without_a_matrix(p, rng) for p in (2**16, 2**18)]
    print_table("Through an operator", ["Coefficients", "Seconds", "MiB", "dB"], rows)
