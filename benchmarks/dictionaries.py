"""RobustDictionaryLearning beside SPAMS' trainDL, on planted atoms and on patches.

    python benchmarks/dictionaries.py

Both have one thread. SPAMS takes 200 batches of 512, and counts at its best penalty for each
problem. It cannot take dirt, so it gets planted signals with holes set to zero, far entries
clipped and far rows dropped, and it gets clean patches only.
"""

import numpy as np
import spams
from common import duration, patches_of, print_table, psnr, timed
from denoising import load
from skimage.color import rgb2gray
from threadpoolctl import threadpool_limits

from sklearn_cauchy import RobustDictionaryLearning

N_DRAWS = 10
# The shares of gross entries, of gross rows and of missing entries
DIRT = {
    "None": (0, 0, 0),
    "5% gross entries": (0.05, 0, 0),
    "10% gross rows": (0, 0.1, 0),
    "30% missing": (0, 0, 0.3),
    "All, 10% missing": (0.05, 0.1, 0.1),
}
PICTURES = {
    "Camera": ["camera"],
    "Four photographs": ["coffee", "rocket", "brick", "immunohistochemistry"],
}


def planted(rng, entries, rows, missing):
    """1500 signals of 20 entries, each with 3 of 50 atoms, at 20 dB."""
    atoms = rng.standard_normal((50, 20))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    used = rng.permuted(np.tile(np.arange(50) < 3, (1500, 1)), axis=1)
    X = (used * rng.standard_normal(used.shape)) @ atoms
    X = rng.normal(X / X.std(), 0.1)
    wild = rng.uniform(3, 10, X.shape) * rng.choice([-1, 1], X.shape)
    X = np.where(rng.random(X.shape) < entries, wild, X)
    X = np.where(rng.random((1500, 1)) < rows, rng.normal(0, 5, X.shape), X)
    return np.where(rng.random(X.shape) < missing, np.nan, X), atoms


def tidied(X):
    X, limit = np.nan_to_num(X), 4.5 * np.nanmedian(abs(X))
    sound = np.mean(abs(X) > limit, axis=1) < 0.3
    return np.where(abs(X) > 1.5 * limit, 0, X.clip(-limit, limit))[sound]


def train(X, n_atoms, mode, penalty):
    """Mode 2 is the lasso, and 3 has so many atoms a signal."""
    settings = {"iter": 200, "batchsize": 512, "numThreads": 1, "verbose": False}
    signals = np.asfortranarray(X.T)
    return spams.trainDL(signals, K=n_atoms, mode=mode, lambda1=penalty, **settings).T


def ours(X, n_atoms, size):
    return RobustDictionaryLearning(n_atoms, n_nonzero_coefs=size, random_state=0).fit(
        X
    )


def planted_rows():
    def trial(learn):
        runs = [(*timed(lambda X=X: learn(X)), atoms) for X, atoms in problems]
        found = [np.mean(abs(a @ D.T).max(axis=1) > 0.99) for _, D, a in runs]
        return np.mean(found), min(found), np.median([seconds for seconds, *_ in runs])

    for name, dirt in DIRT.items():
        problems = [
            planted(np.random.default_rng(s), *dirt) for s in range(100, 100 + N_DRAWS)
        ]
        peer, _, peer_time = max(
            trial(lambda X, s=setting: train(tidied(X), 50, *s))
            for setting in [(2, 0.5), (2, 1.0), (3, 3)]
        )
        row = [name, f"{peer:.0%}"]
        for size in (3, None):
            mean, least, seconds = trial(lambda X, k=size: ours(X, 50, k).components_)
            row += [f"{mean:.0%}, {least:.0%}", f"{peer_time / seconds:.1f}"]
        yield row


def patch_rows():
    def score(atoms):
        matrices = (np.asfortranarray(a.T) for a in (test, atoms))
        return psnr(test, spams.omp(*matrices, L=5, numThreads=1).T @ atoms)

    rng = np.random.default_rng(0)
    for name, pictures in PICTURES.items():
        greys = [
            rgb2gray(x) if x.ndim == 3 else x for x in (load(p, 400) for p in pictures)
        ]
        patches = rng.permutation(np.vstack([patches_of(x)[::3] for x in greys]))
        clean, test = patches[:30_000], patches[30_000:40_000]
        salted = np.where(
            rng.random(clean.shape) < 0.1, rng.random(clean.shape).round(), clean
        )
        runs = [
            timed(lambda s=setting, X=clean: train(X, 144, *s))
            for setting in [(2, 0.1), (2, 0.25), (2, 0.5), (3, 5)]
        ]
        peer_time, peer = max(runs, key=lambda run: score(run[1]))
        seconds, model = timed(lambda X=clean: ours(X, 144, 5))
        own = psnr(test, model.inverse_transform(model.transform(test)))
        dictionaries = peer, model.components_, ours(salted, 144, 5).components_
        scores = [f"{value:.2f}" for value in (*map(score, dictionaries), own)]
        yield [name, *scores, f"{duration(seconds)} / {duration(peer_time)}"]


if __name__ == "__main__":
    with threadpool_limits(1):
        header = ["Dirt", "SPAMS", "Size given", "Speed", "Size chosen", "Speed"]
        print_table("Planted atoms found: mean, least", header, planted_rows())
        header = [
            "Patches",
            "SPAMS",
            "Ours",
            "Ours, salted",
            "Our codes",
            "Time, ours / SPAMS",
        ]
        print_table("PSNR of held-out patches", header, patch_rows())
