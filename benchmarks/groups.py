"""Supports that targets share, groups of columns, and the group lasso, beside their peers.

python benchmarks/groups.py [recovery] [clean] [growth] [lasso] [--draws N]

Needs spams-bin, celer and skglm.
"""

import argparse
import warnings
from functools import partial

import celer
import numpy as np
import skglm
import spams
from common import duration, print_machine, print_table, race, timed
from sklearn.linear_model import MultiTaskLassoCV
from sklearn.model_selection import KFold

from sklearn_cauchy import (
    RobustBestSubset,
    RobustBestSubsetCV,
    RobustElasticNet,
    RobustElasticNetCV,
    RobustOMP,
)


def gaussian(rng, shape, is_complex=False):
    parts = rng.standard_normal((2, *shape))
    return (parts[0] + 1j * parts[1]) / 2**0.5 if is_complex else parts[0]


def read(rng, signal, decibels, bad):
    """With noise, and that share of the entries off by 3 to 10 times the signal's RMS."""
    is_complex, size = (
        np.iscomplexobj(signal),
        np.linalg.norm(signal) / signal.size**0.5,
    )
    phases = gaussian(rng, signal.shape, is_complex)
    spikes = phases / np.abs(phases) * rng.uniform(3, 10, signal.shape)
    noise = 10 ** (-decibels / 20) * gaussian(rng, signal.shape, is_complex)
    return signal + size * (noise + spikes * (rng.random(signal.shape) < bad))


def shared(
    rng, k, *, rank=8, decibels=20, bad=0.1, is_complex=False, shape=(64, 256, 8)
):
    """X, y, each column's group and the active groups."""
    n, p, n_targets = shape
    X, active = gaussian(rng, (n, p), is_complex), rng.permutation(p)[:k]
    X /= np.linalg.norm(X, axis=0)
    coef = gaussian(rng, (k, n_targets), is_complex)
    if rank < 8:
        coef = coef[:, :rank] @ gaussian(rng, (rank, n_targets), is_complex)
    return X, read(rng, X[:, active] @ coef, decibels, bad), np.arange(p), active


def directions(rng):
    """Eight sources in 64 cells, at least four apart; 20 sensors, 8 snapshots, 10 dB."""
    X = np.exp(
        1j * np.pi * np.arange(20)[:, None] * np.linspace(-1, 1, 64, endpoint=False)
    )
    active = np.sort(rng.permutation(40)[:8]) + np.arange(0, 24, 3)
    return (
        X,
        read(rng, X[:, active] @ gaussian(rng, (8, 8), True), 10, 0.1),
        np.arange(64),
        active,
    )


def blocks(rng, k, bad=0.1):
    """100 rows, and 64 groups of four columns, of which k are equally strong."""
    X, labels, active = (
        gaussian(rng, (100, 256)),
        np.arange(256) // 4,
        rng.permutation(64)[:k],
    )
    parts = np.array([X[:, labels == g] @ gaussian(rng, (4,)) for g in active])
    signal = np.sum(parts / parts.std(axis=1, keepdims=True), axis=0)
    return X, read(rng, signal, 20, bad), labels, active


def ours(cls, size, X, y, labels, **settings):
    if cls is not RobustBestSubsetCV:
        settings["n_nonzero_coefs"] = size or (
            None if cls is RobustBestSubset else "auto"
        )
    model = cls(
        shared_support=True,
        feature_groups=labels,
        complex_valued=np.iscomplexobj(X),
        fit_intercept=False,
        **settings,
    )
    return labels[np.atleast_2d(model.fit(X, y).support_).any(axis=0)]


def strongest(coef, labels, size):
    norms = np.bincount(labels, np.sum(np.abs(np.atleast_2d(coef)) ** 2, axis=0))
    return np.argsort(-norms)[:size]


def somp(size, X, y, labels):
    X, y = np.asfortranarray(X), np.asfortranarray(y)
    coef = spams.somp(y, X, np.zeros(1, np.int32), L=size, eps=0)
    return strongest(coef.toarray().T, labels, size)


def group_lasso_cv(X, y, width):
    """celer's paths on five folds; its own class does not run on today's scikit-learn."""
    X, y = X - X.mean(axis=0), y - y.mean()
    alphas, coefs, _ = celer.celer_path(
        X, y, "grouplasso", groups=width, eps=0.01, n_alphas=20
    )
    errors = 0
    for train, test in KFold(5).split(X):
        fold = celer.celer_path(
            X[train], y[train], "grouplasso", groups=width, alphas=alphas
        )[1]
        errors += np.sum((y[test, None] - X[test] @ fold) ** 2, axis=0)
    return coefs[:, np.argmin(errors)]


def lasso(size, X, y, labels):
    if y.ndim == 1:
        return strongest(group_lasso_cv(X, y, 4), labels, size)
    return strongest(
        MultiTaskLassoCV(fit_intercept=False).fit(X, y).coef_, labels, size
    )


def without_far(y):
    return np.where(np.abs(y) > 3 * 1.4826 * np.median(np.abs(y)), 0, y)


def share_exact(find, problems):
    hits = [
        set(find(len(active), X, y, labels)) == set(active)
        for X, y, labels, active in problems
    ]
    return f"{np.mean(hits):.0%}"


def recovery(n_draws):
    cases = {
        "24 shared": lambda rng: shared(rng, 24),
        "32 shared": lambda rng: shared(rng, 32),
        "36 shared": lambda rng: shared(rng, 36),
        "32 shared, complex": lambda rng: shared(rng, 32, is_complex=True),
        "12 shared, rank 2": lambda rng: shared(rng, 12, rank=2),
        "12 shared, 10 dB": lambda rng: shared(rng, 12, decibels=10),
        "8 directions": directions,
        "8 blocks": lambda rng: blocks(rng, 8),
        "12 blocks": lambda rng: blocks(rng, 12),
    }
    rows = []
    for name, draw in cases.items():
        problems = [draw(np.random.default_rng(seed)) for seed in range(n_draws)]
        X, y = problems[0][:2]
        rows.append(
            [
                name,
                share_exact(lambda *p: ours(RobustBestSubset, *p), problems),
                share_exact(lambda _, *p: ours(RobustBestSubset, None, *p), problems),
                share_exact(lambda *p: ours(RobustOMP, *p), problems),
                *(
                    share_exact(
                        lambda k, X, y, g, f=peer: f(k, X, without_far(y), g), problems
                    )
                    if np.isrealobj(X) and (y.ndim == 2 or peer is lasso)
                    else "-"
                    for peer in (somp, lasso)
                ),
            ]
        )
    header = ["Problem", "Subset", "Subset, no size", "OMP", "somp", "Lasso"]
    print_table("Exact supports with a tenth of y gross", header, rows)


def clean(n_draws):
    rows = []
    for k in 8, 24, 32, 40:
        problems = [shared(np.random.default_rng(s), k, bad=0) for s in range(n_draws)]
        finders = [
            lambda *p: ours(RobustBestSubset, *p),
            lambda _, *p: ours(RobustBestSubset, None, *p),
            somp,
            lasso,
        ]
        rows.append([k, *(share_exact(find, problems) for find in finders)])
        for bad in 0, 0.1:
            times = np.zeros(2)
            for seed in range(10):
                X, y = shared(np.random.default_rng(seed), k, bad=bad)[:2]
                for i, model in enumerate(
                    [MultiTaskLassoCV(), RobustBestSubset(shared_support=True)]
                ):
                    times[i] += timed(lambda m=model, X=X, y=y: m.fit(X, y))[0]
            rows[-1].append(times[0] / times[1])
    header = [
        "Shared",
        "Subset",
        "Subset, no size",
        "somp",
        "Lasso",
        "Speed",
        "With outliers",
    ]
    print_table(
        "Exact supports on clean data, and MultiTaskLassoCV's time over ours",
        header,
        rows,
    )


def growth(_):
    rows = []
    for shape in (
        (64, 256, 8),
        (64, 256, 80),
        (64, 2560, 8),
        (2000, 50, 8),
        (20_000, 50, 8),
    ):
        X, y = shared(np.random.default_rng(0), 10, shape=shape)[:2]
        models = (
            RobustBestSubset(shared_support=True),
            RobustOMP(10, shared_support=True),
        )
        times = race(*(lambda m=m, X=X, y=y: m.fit(X, y) for m in models), rounds=1)
        rows.append([*shape, *(duration(seconds) for seconds, _ in times)])
    print_table(
        "Ten shared columns", ["Rows", "Columns", "Targets", "Subset", "OMP"], rows
    )


def objective(model, X, y, lam):
    penalty = 5**0.5 * np.linalg.norm(model.coef_.reshape(-1, 5), axis=1).sum()
    return np.sum((y - model.predict(X)) ** 2) + lam * penalty


def group_lasso(_):
    rows, rng = [], np.random.default_rng(0)
    for n, p in (100, 500), (500, 5000), (5000, 200):
        X = gaussian(rng, (n, p))
        X[:, 1:] += 0.6 * X[:, :-1]
        y, labels = (
            X[:, :40] @ gaussian(rng, (40,)) + gaussian(rng, (n,)),
            np.arange(p) // 5,
        )
        top = (
            2
            * np.linalg.norm(((y - y.mean()) @ X).reshape(-1, 5), axis=1).max()
            / 5**0.5
        )
        for lam in top / 10, top / 100:
            alpha = lam * 5**0.5 / (2 * n)
            models = [
                RobustElasticNet(
                    lam, l1_ratio=1, loss="squared_error", feature_groups=labels
                ),
                celer.GroupLasso(5, alpha, tol=1e-8),
                skglm.GroupLasso(5, alpha, tol=1e-6),
            ]
            models[2].fit(X, y)  # compiles
            times, fits = zip(
                *race(*(lambda m=m, X=X, y=y: m.fit(X, y) for m in models), rounds=2),
                strict=True,
            )
            own, *others = (objective(fit, X, y, lam) for fit in fits)
            rows.append(
                [
                    f"{n} x {p}",
                    lam / top,
                    duration(times[0]),
                    times[1] / times[0],
                    times[2] / times[0],
                    own / min(others) - 1,
                ]
            )
        net = RobustElasticNetCV(l1_ratio=1, feature_groups=labels)
        works = partial(net.fit, X, y), partial(group_lasso_cv, X, y, 5)
        times = [seconds for seconds, _ in race(*works, rounds=1)]
        rows.append(
            [f"{n} x {p}", "CV", duration(times[0]), times[1] / times[0], "-", "-"]
        )
    header = ["X", "lam / largest", "Time", "celer", "skglm", "Excess objective"]
    print_table("The group lasso: the peer's time over ours", header, rows)


if __name__ == "__main__":
    parts = {
        "recovery": recovery,
        "clean": clean,
        "growth": growth,
        "lasso": group_lasso,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--draws", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    for part in arguments.parts:
        parts[part](arguments.draws)
