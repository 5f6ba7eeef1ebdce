"""Threads, progress bars, Ctrl-C, memory and the vector variants."""

import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pytest
from catalogue import REGRESSORS, make_robust, name_of, table
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info

import sklearn_cauchy as sc
from sklearn_cauchy._estimator import driver
from sklearn_cauchy._kernels import cpu
from sklearn_cauchy._parallel import batch, pool
from sklearn_cauchy.datasets import make_sparse_recovery


@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
def test_results_do_not_depend_on_n_jobs(cls, monkeypatch, capsys):
    monkeypatch.setattr(batch, "CHUNK_SECONDS", 0)
    monkeypatch.setattr(batch, "POOL_SECONDS", 0)
    X, y = table()
    Y = y[:, None] + np.random.default_rng(0).standard_cauchy((60, 3))
    threads = [each["num_threads"] for each in threadpool_info()]
    serial = make_robust(cls).fit(X, Y)
    assert not capsys.readouterr().err
    parallel = make_robust(cls, n_jobs=2, verbose=1).fit(X, Y)
    assert "100%" in capsys.readouterr().err
    for name in ["coef_", "intercept_", "weights_", "outliers_", "n_iter_"]:
        assert_array_equal(getattr(parallel, name), getattr(serial, name))
    assert [each["num_threads"] for each in threadpool_info()] == threads


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_process_backends(backend):
    X, y, _ = make_sparse_recovery(n_targets=1200, noise="cauchy", random_state=0)
    with joblib.parallel_config(backend=backend):
        parallel = sc.RobustOMP(4, n_jobs=2).fit(X, y)
    assert_array_equal(parallel.coef_, sc.RobustOMP(4).fit(X, y).coef_)


def test_threads_answer_in_order_and_read_few_chunks_ahead():
    read = []
    chunks = (read.append(number) or number for number in range(100))
    with pool.map_chunks(lambda number: -number, chunks, 100, n_jobs=2) as answers:
        for number, answer in enumerate(answers):
            assert answer == -number
            assert len(read) <= number + 2 * pool.CHUNKS_A_WORKER
    assert len(read) == 100


def test_a_worker_starts_no_workers_of_its_own():
    with pool.map_chunks(joblib.effective_n_jobs, [2, 2], 2, n_jobs=2) as answers:
        assert list(answers) == [1, 1]
    assert joblib.effective_n_jobs(2) == 2


def test_a_tiny_batch_starts_no_pool(monkeypatch):
    monkeypatch.setattr(pool, "_in_parallel", None)
    X, y, coef = make_sparse_recovery(n_targets=8, noise=None, random_state=0)
    assert_allclose(sc.RobustCoSaMP(4, n_jobs=2).fit(X, y).coef_, coef, atol=1e-9)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    "endless",
    [  # Each would run for hours, so the test hangs if the signal goes unseen.
        sc.IterativeCauchyThresholding(1.0, solver="ista", tol=0, max_iter=10**12),
        sc.RobustBestSubset(140, beam_width=10_000),
    ],
    ids=["ista", "beam"],
)
def test_ctrl_c_stops_the_kernels(endless, n_jobs, monkeypatch):
    monkeypatch.setattr(batch, "CHUNK_SECONDS", 0)
    monkeypatch.setattr(batch, "POOL_SECONDS", 0)
    finished, solve = threading.Semaphore(0), driver._fit_chunk
    all_started = threading.Barrier(
        n_jobs, threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start
    )

    def watched(*arguments):
        try:
            all_started.wait()
            return solve(*arguments)
        finally:
            finished.release()

    monkeypatch.setattr(driver, "_fit_chunk", watched)
    X, y, _ = make_sparse_recovery(300, 2000, n_targets=2, random_state=0)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            endless.set_params(n_jobs=n_jobs).fit(X, y)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert all(finished.acquire(timeout=60) for _ in range(n_jobs))
    assert not hasattr(endless, "coef_")


@pytest.mark.parametrize(
    "cls", [c for c in REGRESSORS if "CV" not in c.__name__], ids=name_of
)
def test_a_fit_holds_at_most_one_more_copy_of_x(cls):
    shape = (20_000, 100) if cls in (sc.MRegressor, sc.RobustRidge) else (200, 10_000)
    X, y, _ = make_sparse_recovery(*shape, 3, random_state=0)
    tracemalloc.start()
    make_robust(cls).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Basis pursuit, at the foot of the lasso's path, is a second solver.
    # The Bayesian fit also holds a hundred numbers for each column.
    limits = {sc.IterativeSoftThresholding: 2.2, sc.RobustSparseBayes: 1 + 100 / 200}
    assert peak < limits.get(cls, 1.35) * X.nbytes


def test_row_attributes_do_not_outweigh_a_batch():
    X, y, _ = make_sparse_recovery(64, 16, n_targets=500, random_state=0)
    model = sc.RobustOMP(2).fit(X, y)
    assert model.weights_.shape == model.outliers_.shape == (500, 64)
    assert model.weights_.nbytes + model.outliers_.nbytes < y.nbytes


def test_every_vector_variant_gives_the_baselines_answers(tmp_path):
    answers = {}
    for variant in cpu.available_variants():
        path = tmp_path / f"{variant}.npz"
        script = Path(__file__).parents[1] / "exercise_kernels.py"
        output = subprocess.check_output(
            [sys.executable, script, path],
            env=os.environ | {"SKLEARN_CAUCHY_SIMD": variant},
            text=True,
        )
        assert f"vector instructions: {variant}\n" in output
        answers[variant] = np.load(path)
        for name, expected in answers[cpu.available_variants()[0]].items():
            tolerance = 1e-3 if name.startswith("denoised") else 1e-6  # float32 kernels
            assert_allclose(
                answers[variant][name], expected, atol=tolerance, err_msg=name
            )
