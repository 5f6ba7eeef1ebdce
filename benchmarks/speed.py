"""Whole fit and transform calls beside their peers, on two threads.

    python benchmarks/speed.py [--data FOLDER] [--figure FILE] [name ...]

FOLDER holds tables/*.npz with X and y. adelie asks for NumPy 1 but runs on 2: install it with
pip install adelie, and then upgrade NumPy again. Without it, its row is left out.

"Limit" is the time that the job's unavoidable matrix products take at the BLAS speed or
the memory bandwidth measured in the same run; the column gives our time over it.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace

import dictionaries
import groups
import numpy as np
import restoration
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
    timed,
)
from matplotlib.figure import Figure
from scipy import sparse
from scipy.signal import lfilter
from skimage.data import brick, camera, grass, gravel
from skimage.restoration import denoise_nl_means
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.linear_model import (
    HuberRegressor,
    Lasso,
    LassoCV,
    OrthogonalMatchingPursuit,
)
from sklearn.model_selection import cross_val_predict
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery

THREADS = 2
TABLE = []  # X and y, in adelie's process
DICTIONARY = sc.dct_dictionary()
OVERVIEW = {
    "RobustElasticNetCV, 150 x 1000": "RobustElasticNetCV, 150 x 1000",
    "RobustElasticNetCV, 2000 x 50": "RobustElasticNetCV, 2000 x 50",
    "RobustElasticNetCV, 500 x 5000": "RobustElasticNetCV, 500 x 5000",
    "RobustElasticNetCV, 100000 x 20": "RobustElasticNetCV, 100,000 x 20",
    "RobustElasticNetCV, sparse": "RobustElasticNetCV, sparse",
    "MRegressor, 100000 x 50": "MRegressor, 100,000 x 50",
    "RobustBestSubset, 64 x 1024, K = 4": "RobustBestSubset, 64 x 1024",
    "RobustOMP, 1000 x 10000, K = 50": "RobustOMP, 1000 x 10,000",
    "RobustOMP, 128 x 512, K = 10, 2000 targets": "RobustOMP, 2000 targets",
    "RobustImputer, 2000 x 50": "RobustImputer, 2000 x 50",
    "Patches, defaults": "DCTSparseCoder, 255,025 patches",
    "denoise_image, 512 x 512, Gaussian": "denoise_image, Gaussian noise",
    "denoise_image, 512 x 512, both": "denoise_image, mixed noise",
}
CROSS_VALIDATED = [
    sc.RobustElasticNetCV,
    sc.RobustBestSubsetCV,
    sc.IterativeCauchyThresholdingCV,
]


@cache
def flop_seconds():
    A = np.ones((1500, 1500))
    return median_time(lambda: A @ A, 0.5)[0] / (2 * 1500**3)


def product_seconds(X):
    v = np.ones(len(X), X.dtype)
    return median_time(lambda: v @ X, 0.2)[0]


def compare(work, goal, ours, peers, accuracy, limit=None, per_call=1):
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
            f"{our_time / per_call / limit:.2g}x" if limit else "-",
        ]


def each_fit(estimator, problems):
    return lambda: np.array([estimator.fit(X, y).coef_ for X, y, _ in problems])


def error_of(problems):
    truth = np.array([coef for *_, coef in problems])
    sizes = np.linalg.norm(truth, axis=-1)
    return lambda found: (
        f"{np.median(np.linalg.norm(found - truth, axis=-1) / sizes):.2g}"
    )


def spams_omp(X, Y, k):
    """SPAMS needs unit-norm columns."""
    norms = np.linalg.norm(X, axis=0)
    atoms, signals = np.asfortranarray(X / norms), np.asfortranarray(Y)
    return spams.omp(signals, atoms, L=k, numThreads=THREADS).T.toarray() / norms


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
    peers = {"OMP": each_fit(OrthogonalMatchingPursuit(n_nonzero_coefs=k), problems)}
    if n_targets:
        peers["SPAMS omp"] = partial(spams_omp, *problems[0][:2], k)
    return compare(
        work + (", float32" if dtype is np.float32 else ""),
        np.atleast_1d(goal),
        each_fit(estimator.set_params(n_nonzero_coefs=k, n_jobs=THREADS), problems),
        peers,
        error_of(problems),
        limit,
        count,
    )


def omp():
    yield from against_omp(sc.RobustOMP(), (64, 1024, 4), 3.5, 20)
    yield from against_omp(sc.RobustOMP(), (1000, 10_000, 50), 1, 1)
    yield from against_omp(sc.RobustOMP(), (128, 512, 10), [2, 0.7], 1, n_targets=2000)


def subset():
    yield from against_omp(sc.RobustBestSubset(), (64, 1024, 4), 0.2, 20)


def others():
    for estimator in [sc.RobustCoSaMP(), sc.RobustIHT()]:
        yield from against_omp(estimator, (64, 1024, 4), None, 20)
        yield from against_omp(estimator, (1000, 10_000, 50), None, 1)
    yield from against_omp(sc.RobustOMP(), (64, 1024, 4), None, 20, np.float32)
    yield from against_omp(sc.RobustOMP(), (1000, 10_000, 50), 2, 1, np.float32)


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
        [15, 4],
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
    return lambda: coder.fit_transform(patches)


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
    # Shuffled atoms give the same codes, but the dictionary is no longer separable.
    order = np.random.default_rng(0).permutation(len(DICTIONARY))
    coder = sc.DictionaryCoder(
        DICTIONARY[order],
        sc.RobustOMP(8, loss="squared_error"),
        sparse_output=True,
        n_jobs=THREADS,
    )
    atoms = np.asfortranarray(DICTIONARY[order].T)
    yield from compare(
        "Patches, RobustOMP, K = 8, not separable",
        [None],
        lambda: coder.fit_transform(patches),
        {"SPAMS omp": lambda: spams.omp(columns, atoms, L=8, numThreads=THREADS).T},
        lambda codes: quality_of(patches)(codes[:, order.argsort()]),
        coding_limit(patches, 8),
    )


def patch_ict():
    patches = patches_of(camera() / 255)
    atoms, some = np.asfortranarray(DICTIONARY.T), patches[::37].copy()

    def omp(price, data):
        return spams.omp(data.T, atoms, lambda1=price, numThreads=THREADS).T

    def ict(lam, data):
        return coding(sc.IterativeCauchyThresholding(lam), data)()

    tuned = solve_for_share(lambda lam: share(ict(lam, some)), 0.04, 1e-6, 1)
    for lam, name, wanted in [
        (tuned, "ICT, lam tuned to 4%", 3),
        ("auto", "defaults", 1),
    ]:
        goal = share(ict(lam, some))
        price = solve_for_share(lambda price: share(omp(price, some)), goal, 1e-6, 1)
        yield from compare(
            f"Patches, {name}",
            [wanted],
            partial(ict, lam, patches),
            {"SPAMS omp": partial(omp, price, patches)},
            quality_of(patches),
            coding_limit(patches, 144 * goal),
        )


def textures():
    """The price of an atom is fixed here, so SPAMS does not reach the same sparsity."""
    atoms = np.asfortranarray(DICTIONARY.T)
    for picture in (grass, gravel, brick):
        patches = patches_of(picture() / 255)
        omp = partial(spams.omp, patches.T, atoms, lambda1=0.005, numThreads=THREADS)
        yield from compare(
            f"Patches of {picture.__name__}, defaults",
            [1.5],
            coding(None, patches),
            {"SPAMS omp": lambda omp=omp: omp().T},
            quality_of(patches),
            coding_limit(patches, 8),
        )


def planted_table(n, p, k, indicators=False):
    """Neighbouring columns correlate at 0.5, and a 20th of the first n rows are outliers."""
    rng = np.random.default_rng(0)
    X = lfilter([0.75**0.5], [1, -0.5], rng.standard_normal((n + 500, p)))
    X = 3.0 * (X > 1.645) if indicators else X
    coef = rng.choice([-1, 1], p) * rng.uniform(1, 2, p) * (rng.permutation(p) < k)
    y = rng.normal(X @ coef)
    y[: n // 20] += 20 * rng.standard_normal(n // 20)
    return X[:n], y[:n], X[n:], y[n:]


def heavy_tailed_table(n, p):
    """All columns correlate at 0.3, and the noise is Student's t on 3 degrees of freedom."""
    rng = np.random.default_rng(0)
    X = rng.normal(rng.normal(0, 0.3**0.5, (n + 500, 1)), 0.7**0.5, (n + 500, p))
    y = X[:, :10] @ rng.uniform(1, 2, 10) + rng.standard_t(3, n + 500)
    return X[:n], y[:n], X[n:], y[n:]


def sparse_table(n, p, density):
    rng = np.random.default_rng(0)
    X = sparse.random_array(
        (n + 500, p), density=density, rng=rng, data_sampler=rng.standard_normal
    ).tocsr()
    y = rng.normal(X[:, :20] @ rng.uniform(3, 6, 20), 0.3)
    y[: n // 20] += 20 * rng.standard_normal(n // 20)
    return X[:n].tocsc(), y[:n], X[n:], y[n:]


def real_table(path):
    with np.load(path) as arrays:
        X, y = scale(arrays["X"].astype(float)), arrays["y"].astype(float)
    train, test = np.split(
        np.random.default_rng(0).permutation(len(y)), [3 * len(y) // 4]
    )
    return X[train], y[train], X[test], y[test]


def fastest_lasso(X, y):
    """Threads slow LassoCV down on small tables, so it gets the better number."""
    fits = [partial(LassoCV(n_jobs=n_jobs).fit, X, y) for n_jobs in (1, THREADS)]
    return min(fits, key=lambda fit: timed(fit)[0])


def against_lasso(name, table, goals, make_peer=fastest_lasso, peer_name="LassoCV"):
    """Accuracy is the test RMSE. The limit is a Gram matrix or a kernel for each fold."""
    X, y, X_test, y_test = table
    peer = make_peer(X, y)
    for estimator, goal in zip(CROSS_VALIDATED, goals, strict=False):
        yield from compare(
            f"{estimator.__name__}, {name}",
            [goal],
            partial(estimator(n_jobs=THREADS).fit, X, y),
            {peer_name: peer},
            lambda fit: f"{np.sqrt(np.mean((fit.predict(X_test) - y_test) ** 2)):.3g}",
            6 * X.size * min(X.shape) * flop_seconds(),
        )


def adelie_lasso(X, y):
    """Importing adelie binds its process to one core, so it gets a process of its own."""
    pool = ProcessPoolExecutor(1, get_context("spawn"), keep_table, (X, y))
    pool.submit(fit_adelie).result()

    def fit():
        coef, intercept = pool.submit(fit_adelie).result()
        return SimpleNamespace(predict=lambda X: X @ coef + intercept)

    return fit


def keep_table(X, y):
    TABLE[:] = X, y


def fit_adelie():
    import adelie

    columns, family = np.asfortranarray(TABLE[0]), adelie.glm.gaussian(TABLE[1])
    options = {"n_threads": THREADS, "progress_bar": False}
    search = adelie.cv_grpnet(columns, family, n_folds=5, seed=0, **options)
    state = search.fit(columns, family, **options)
    return state.betas[-1].toarray().ravel(), state.intercepts[-1]


def cross_validation():
    yield from against_lasso("150 x 1000", planted_table(150, 1000, 10), [2, 2, 1])
    yield from against_lasso("2000 x 50", planted_table(2000, 50, 10), [2, 1, 1])
    yield from against_lasso("t noise", heavy_tailed_table(2000, 50), [2, 1, 1])
    yield from against_lasso("100000 x 20", planted_table(100_000, 20, 10), [0.7])
    yield from against_lasso("sparse", sparse_table(2000, 10_000, 0.01), [3])
    yield from against_lasso("indicators", planted_table(300, 300, 10, True), [0.3] * 3)
    if find_spec("adelie"):
        table = planted_table(500, 5000, 20)
        yield from against_lasso("500 x 5000", table, [1.5], adelie_lasso, "adelie")


def tables():
    for path in sorted(OPTIONS.data.glob("tables/*.npz")) if OPTIONS.data else []:
        yield from against_lasso(path.stem, real_table(path), [0.3] * 3)


def denoising():
    """The limit is that of the factorisations: 43,000 groups, and 52,000 patches."""
    rng, image = np.random.default_rng(0), camera() / 255
    gaussian = rng.normal(image, 0.1)
    struck, impulses = rng.random(image.shape) < 0.2, rng.integers(2, size=image.shape)
    groups, patches = 43_000 * 2 * 140_000, 52_000 * 64**3 * 2 / 3
    for name, noisy, flops in [
        ("Gaussian", gaussian, groups),
        ("salt and pepper", np.where(struck, impulses, image), patches),
        ("both", np.where(struck, impulses, gaussian), groups + patches),
    ]:
        yield from compare(
            f"denoise_image, 512 x 512, {name}",
            [1],
            partial(sc.denoise_image, noisy, n_jobs=THREADS),
            {"NL means": partial(denoise_nl_means, noisy)},
            lambda result: f"{psnr(image, result):.1f} dB",
            flops * flop_seconds(),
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


def shared_support():
    """Accuracy is how many of the 16 columns are found. somp gets y without far entries."""
    X, y, labels, active = groups.shared(np.random.default_rng(0), 16)
    tidy = groups.without_far(y)
    for cls in (sc.RobustBestSubset, sc.RobustOMP):
        yield from compare(
            f"{cls.__name__}, shared support, 64 x 256",
            [None, 4],
            partial(groups.ours, cls, 16, X, y, labels),
            {
                "SPAMS somp": partial(groups.somp, 16, X, tidy, labels),
                "MultiTaskLassoCV": partial(groups.lasso, 16, X, tidy, labels),
            },
            lambda found: np.isin(active, found).sum(),
        )


def imputing():
    """Accuracy is the RMSE of the 5% missing cells. Another 3% are wrong."""
    rng = np.random.default_rng(0)
    X = rng.normal(rng.normal(size=(2000, 5)) @ rng.normal(size=(5, 50)))
    missing = rng.random(X.shape) < 0.05
    dirty = np.where(missing, np.nan, X + 20 * (rng.random(X.shape) < 0.03))
    yield from compare(
        "RobustImputer, 2000 x 50",
        [None, None],
        partial(sc.RobustImputer(n_jobs=THREADS).fit_transform, dirty),
        {
            cls.__name__: partial(cls().fit_transform, dirty)
            for cls in (KNNImputer, IterativeImputer)
        },
        lambda filled: f"{np.sqrt(np.mean((filled - X)[missing] ** 2)):.3g}",
    )


def intervals():
    """A fit and 90% intervals. Accuracy is their coverage of clean rows, and their width."""
    X, y, X_test, y_test = planted_table(2000, 50, 10)
    lasso = fastest_lasso(X, y)

    def ours():
        model = sc.RobustElasticNetCV(n_jobs=THREADS).fit(X, y)
        return model.predict(X_test, return_interval=True, alpha=0.1)[1].T

    def conformal():
        fit = lasso()
        errors = y - cross_val_predict(Lasso(fit.alpha_), X, y)
        return fit.predict(X_test) + np.quantile(errors, [[0.05], [0.95]])

    def quality(bounds):
        low, high = bounds
        covered = np.mean((low <= y_test) & (y_test <= high))
        return f"{covered:.0%}, {np.mean(high - low):.2g}"

    peers = {"LassoCV, conformal": conformal}
    yield from compare("Prediction intervals, 2000 x 50", [None], ours, peers, quality)


def deblurring():
    """Total variation is timed at its best weight alone, without the search for it."""
    problem = restoration.PROBLEMS["Shake, impulses"](
        camera()[128:384, 128:384] / 255, np.random.default_rng(0)
    )
    fits = [
        partial(restoration.total_variation, problem, 0.1 * 1.6**k)
        for k in range(-4, 7)
    ]
    yield from compare(
        "restore_image, 242 x 242, impulses",
        [None],
        partial(sc.restore_image, problem.y, problem.psf, n_jobs=THREADS),
        {"Total variation": max(fits, key=lambda fit: problem.score(fit()))},
        lambda picture: f"{problem.score(picture):.1f} dB",
    )


def learning():
    """Accuracy is how many of the 50 planted atoms are found. Both use one thread."""
    X, atoms = dictionaries.planted(np.random.default_rng(0), 0.05, 0, 0)
    yield from compare(
        "RobustDictionaryLearning, 1500 x 20",
        [None],
        lambda: dictionaries.ours(X, 50, 3).components_,
        {
            "SPAMS trainDL": partial(
                dictionaries.train, dictionaries.tidied(X), 50, 3, 3
            )
        },
        lambda found: np.sum(abs(atoms @ found.T).max(axis=1) > 0.99),
    )


def draw(rows, path):
    """A bar for each job of the overview, against the fastest peer that it has."""
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    ax = figure.subplots()
    for work, label in reversed(OVERVIEW.items()):
        ratios = [(float(row[4][:-1]), row[2]) for row in rows if row[0] == work]
        if ratios:
            ratio, peer = min(ratios)
            colour = "C0" if ratio >= 1 else "C3"
            ax.barh(f"{label}, against {peer}", ratio - 1, left=1, color=colour)
    ax.axvline(1, color="black", linewidth=1)
    ax.set(xscale="log", xlim=(0.2, 10), xlabel="The peer's time over ours")
    ax.set_xticks([0.25, 0.5, 1, 2, 4, 8], ["1/4", "1/2", "1", "2", "4", "8"])
    ax.minorticks_off()
    ax.set_title("We are slower", loc="left", color="C3")
    ax.set_title("We are faster", loc="right", color="C0")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    parts = [omp, subset, m_regression, myriad, patch_omp, patch_ict, textures, ista]
    parts += [others, cross_validation, tables, denoising]
    parts += [shared_support, imputing, intervals, deblurring, learning]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--figure", type=Path)
    parser.add_argument(
        "names", nargs="*", help=", ".join(part.__name__ for part in parts)
    )
    OPTIONS = parser.parse_args()
    chosen = [part for part in parts if part.__name__ in OPTIONS.names] or parts
    print_machine()
    with threadpool_limits(THREADS):
        title = f"Speed (BLAS: {1e-9 / flop_seconds():.0f} GFLOP/s)"
        rows = [row for part in chosen for row in part()]
    times = ["Work", "Ours", "Peer", "Theirs", "Ratio", "Goal"]
    print_table(title, [*times, "Ours / theirs", "Limit"], rows)
    if OPTIONS.figure:
        draw(rows, OPTIONS.figure)
