"""What the benchmarks share: timing, tables and problems."""

import os
import platform
import time

import numpy as np
from scipy.optimize import linprog
from sklearn.feature_extraction.image import extract_patches_2d

from sklearn_cauchy._kernels import cpu
from sklearn_cauchy.datasets import make_sparse_recovery

# The noises of the greedy paper's 64 x 1024 experiments
IMPULSIVE = {
    f"eps = {eps}": {"noise": "contaminated", "noise_scale": 1, "contamination": eps}
    for eps in (0.001, 0.1, 0.25)
} | {"Cauchy 0.2": {"noise": "cauchy", "noise_scale": 0.2}}


def print_machine():
    print(f"{platform.machine()}, {os.cpu_count()} cores, {cpu.active_variant()}\n")


def print_table(title, header, rows):
    cells = [[_format(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["=" * width for width in widths]
    print(title + "\n")
    for row in [rule, cells[0], rule, *cells[1:], rule]:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    print(flush=True)


def _format(cell):
    return f"{cell:.3g}" if isinstance(cell, float | np.floating) else str(cell)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def timed(work):
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def median_time(work, seconds=0.4):
    """The median time of the calls that fill that many seconds, and the last answer."""
    # BLAS threads spin for a while after a call, and would slow whoever comes next.
    time.sleep(0.2)
    times = []
    while sum(times) < seconds:
        elapsed, answer = timed(work)
        times.append(elapsed)
    return float(np.median(times)), answer


def race(*works, rounds=5, patience=15):
    """median_time of each, in turns, so that a change in the machine's speed hits all."""
    start, laps = time.perf_counter(), []
    while len(laps) < rounds and time.perf_counter() - start < patience:
        laps.append([median_time(work) for work in works])
    times = np.median([[seconds for seconds, _ in lap] for lap in laps], axis=0)
    return [
        (seconds, answer) for seconds, (_, answer) in zip(times, laps[-1], strict=True)
    ]


def draws(n_draws, *shape, per_matrix=20, seed=0, **problem):
    """Yield (X, Y, coefs): n_draws signals in all, with a new matrix every few."""
    rng = np.random.RandomState(seed)
    for done in range(0, n_draws, per_matrix):
        count = min(per_matrix, n_draws - done)
        yield make_sparse_recovery(*shape, n_targets=count, random_state=rng, **problem)


def basis_pursuit(X, y):
    """On unit-norm columns, or it would favour the largest of a Cauchy matrix."""
    p, norms = X.shape[1], np.linalg.norm(X, axis=0)
    signed = np.hstack([X / norms, -X / norms])
    parts = linprog(np.ones(2 * p), A_eq=signed, b_eq=y, method="highs").x
    return (parts[:p] - parts[p:]) / norms


def patches_of(image):
    return extract_patches_2d(image, (8, 8)).reshape(-1, 64)


def psnr(truth, estimate):
    return float(-10 * np.log10(max(np.mean((truth - estimate) ** 2), 1e-30)))


def solve_for_share(share_at, goal, low, high, steps=10):
    """Bisect for the parameter at which a falling share of non-zeros meets the goal."""
    for _ in range(steps):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if share_at(middle) > goal else (low, middle)
    return float(np.sqrt(low * high))
