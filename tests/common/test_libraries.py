"""What scikit-learn, joblib, SciPy and threadpoolctl promise their users."""

import multiprocessing
import os
import pickle
import threading
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from catalogue import COEF, REGRESSORS, make_robust, name_of, table
from joblib.parallel import ThreadingBackend
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from sklearn import config_context, get_config
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import (
    BaseCrossValidator,
    GroupKFold,
    KFold,
    cross_validate,
)
from threadpoolctl import ThreadpoolController

import sklearn_cauchy as sc
from sklearn_cauchy._kernels.interrupt import worker
from sklearn_cauchy._parallel import pool, shipping
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import robust_r2_score, robust_rmse

each_cv = pytest.mark.parametrize(
    "cls", [sc.RobustBestSubsetCV, sc.IterativeCauchyThresholdingCV], ids=name_of
)


def test_the_robust_score_of_one_row_is_undefined():
    with pytest.warns(UndefinedMetricWarning, match="single sample"):
        assert np.isnan(robust_r2_score([1.0], [1.1]))


def test_predicting_a_tie_alone_does_not_score_well():
    y = np.maximum(np.random.default_rng(0).standard_normal(200) - 0.5, 0)
    close, tie = y + 0.05, np.zeros(200)
    assert robust_rmse(y, close) < robust_rmse(y, tie) / 3
    assert robust_r2_score(y, close) > 0.9
    assert robust_r2_score(y, tie) == 0


@each_cv
def test_a_splitter_may_split_by_x(cls):
    class BySign(KFold):
        def split(self, X, y=None, groups=None):
            positive = X[:, 4] > 0
            return [(positive, ~positive), (~positive, positive)]

    X, y = table()
    explicit = [list(map(np.flatnonzero, fold)) for fold in BySign().split(X)]
    expected = cls(cv=explicit).fit(X, y).cv_errors_
    assert_array_equal(cls(cv=BySign()).fit(X, y).cv_errors_, expected)


@each_cv
@pytest.mark.parametrize("name", ["groups", "sites"])
def test_groups_reach_the_splitter_unasked(cls, name):
    (X, y), groups = table(), np.arange(60) % 6
    with config_context(enable_metadata_routing=True):
        inner = GroupKFold(3).set_split_request(groups=name)
        fits = cross_validate(
            cls(cv=inner),
            X,
            y,
            cv=KFold(2),
            params={name: groups},
            return_estimator=True,
        )
    expected = cls(cv=GroupKFold(3)).fit(X[30:], y[30:], groups=groups[30:])
    assert_array_equal(fits["estimator"][0].cv_errors_, expected.cv_errors_)
    with pytest.raises(TypeError, match="unexpected argument"):
        cls().fit(X, y, sites=groups)


def careless_operator(A):
    """It overwrites its input, reuses its output, and fails if two threads are in it."""
    buffers, busy = (
        {A.shape[0]: np.empty(A.shape[0]), A.shape[1]: np.empty(A.shape[1])},
        [],
    )

    def product(matrix, v):
        assert not busy
        busy.append(1)
        time.sleep(0)
        out = np.dot(matrix, v, out=buffers[len(matrix)])
        v[:] = np.nan
        busy.pop()
        return out

    return LinearOperator(
        A.shape, lambda v: product(A, v), lambda v: product(A.T, v), dtype=float
    )


@pytest.mark.parametrize(
    "cls", [c for c in REGRESSORS if c._accepts == "operator"], ids=name_of
)
def test_a_careless_operator(cls):
    A, y = table()
    X, Y = careless_operator(A), np.c_[y, -y]
    model = make_robust(cls, n_jobs=2, lams=8).fit(X, Y)
    assert_allclose(model.predict(X), model.predict(A))
    assert_allclose(model.coef_, [COEF, -COEF], atol=0.15)


def test_n_jobs_follows_joblibs_context():
    both_running = threading.Barrier(2, timeout=60)
    with (
        joblib.parallel_config(n_jobs=2),
        pool.map_chunks(lambda _: both_running.wait(), range(2), 2) as places,
    ):
        assert sorted(places) == [0, 1]


def test_overlapping_jobs_give_blas_its_threads_back():
    blas = ThreadpoolController().select(user_api="blas")
    if not blas.info():
        pytest.skip("Apple's Accelerate has no limit to set.")
    first_started, second_started, first_ended = (threading.Event() for _ in range(3))

    def job(started, go_on, before=None, ended=None):
        def work(_):
            started.set()
            assert go_on.wait(60)
            return [library["num_threads"] for library in blas.info()]

        assert before is None or before.wait(60)
        with pool.map_chunks(work, range(2), 2, n_jobs=2) as answers:
            seen = list(answers)
        if ended:
            ended.set()
        return seen

    def limits():
        return [library["num_threads"] for library in blas.info()]

    def in_new_thread(function, *arguments):
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(function, *arguments).result()

    before = in_new_thread(limits)
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(job, first_started, second_started, None, first_ended)
        second = threads.submit(job, second_started, first_ended, first_started)
        assert set(first.result()[0]) == {1}
        second.result()
    assert in_new_thread(limits) == before


@pytest.mark.parametrize("failing", ["worker", "caller"])
def test_an_error_stops_the_other_workers(failing):
    running, stopped = threading.Event(), threading.Event()

    def work(chunk):
        if chunk == (failing == "worker"):
            assert running.wait(60)
            if failing == "worker":
                raise KeyError("the cause")
            return
        running.set()
        if worker.cancelled.wait(60):
            stopped.set()
        raise InterruptedError

    with (
        pytest.raises(KeyError, match="the cause"),
        pool.map_chunks(work, range(2), 2, n_jobs=2) as answers,
    ):
        for _ in answers:
            raise KeyError("the cause")
    assert stopped.wait(30)


def test_a_wide_ridge_looks_for_ctrl_c_between_its_factorisations():
    class Counting:
        n_looks = 0

        def is_set(self):
            self.n_looks += 1

    X, y, _ = make_sparse_recovery(700, 720, noise="cauchy", random_state=0)
    worker.cancelled = counting = Counting()
    try:
        model = sc.RobustRidge(1e4, scale=0.2, tol=1e-9).fit(X, y)
    finally:
        worker.cancelled = None
    assert counting.n_looks >= model.n_iter_ > 20


class CountsArrivals:
    """A function that notes in a file each time that it is unpickled."""

    def __init__(self, path):
        self.path, self.ballast = path, np.zeros(200_000)

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.path, "a") as file:
            file.write(f"{os.getpid()}\n")

    def __call__(self, chunk):
        time.sleep(0.05)
        return chunk


def test_a_worker_process_receives_the_function_once(tmp_path):
    path = tmp_path / "arrivals"
    with (
        joblib.parallel_config(backend="loky"),
        pool.map_chunks(CountsArrivals(path), range(40), 40, n_jobs=2) as answers,
    ):
        assert list(answers) == list(range(40))
    arrivals = path.read_text().split()
    assert len(arrivals) == len(set(arrivals)) <= 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_automatic_ista_holds_one_copy_of_x_and_takes_the_same_steps():
    X, y, _ = make_sparse_recovery(200, 10_000, 3, random_state=0)
    X *= np.linspace(0.5, 2, 10_000)
    tracemalloc.start()
    model = sc.IterativeSoftThresholding(solver="ista", max_iter=20).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * X.nbytes
    given = sc.IterativeSoftThresholding(model.lam_, solver="ista", max_iter=20)
    assert_allclose(model.coef_, given.fit(X, y).coef_, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_targets", [1, 2])
def test_select_from_model_keeps_exactly_the_support(dtype, n_targets):
    X, y = table(n_outliers=0, noise=0.001)
    Y = np.squeeze(np.tile(y + 0.02 * X[:, 9], (n_targets, 1)).T)
    selector = SelectFromModel(
        sc.RobustBestSubset(), importance_getter="support_", threshold=0.5
    ).fit(X.astype(dtype), Y)
    assert_array_equal(selector.get_support(indices=True), [0, 3, 7, 9])


def test_a_default_that_was_pickled_is_still_the_default():
    copied = pickle.loads(pickle.dumps(sc.DCTSparseCoder().get_params()))
    assert sc.DCTSparseCoder().set_params(**copied).estimator is None
    assert sc.DCTSparseCoder().set_params(estimator__lam=1).estimator.lam == 1


def test_every_worker_has_the_callers_settings_and_one_blas_thread(monkeypatch):
    """Here the limit is the thread's own, as under OpenMP and MKL."""
    own = threading.local()
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    for kind in set(map(type, libraries)):
        monkeypatch.setattr(kind, "get_num_threads", lambda _: getattr(own, "limit", 8))
        monkeypatch.setattr(
            kind, "set_num_threads", lambda _, n: setattr(own, "limit", n)
        )

    def settings(_):
        limit = max((each.num_threads for each in libraries), default=1)
        return limit, get_config()["working_memory"], np.geterr()["under"]

    for n_jobs in (1, 2):
        with (
            config_context(working_memory=7),
            np.errstate(under="raise"),
            pool.map_chunks(settings, range(6), 6, n_jobs=n_jobs) as answers,
        ):
            assert set(answers) == {(1, 7, "raise")}
        assert all(each.num_threads == 8 for each in libraries)


def test_a_daemon_process_may_have_threads(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pool.count_workers(2) == 2


@each_cv
def test_cross_validation_packs_x_once_and_sends_it_with_no_fold(cls, monkeypatch):
    X, Y, _ = make_sparse_recovery(150, 300, 3, n_targets=2, random_state=0)
    parcels, chunks, pack = [], [], shipping._pack

    class Remote(ThreadingBackend):
        supports_sharedmem = False

    def call(key, parcel, chunk, call_packed=shipping.call_packed):
        chunks.append(len(pickle.dumps(chunk)))
        return call_packed(key, parcel, chunk)

    monkeypatch.setattr(shipping, "call_packed", call)
    monkeypatch.setattr(shipping, "_pack", lambda *a: parcels.append(1) or pack(*a))
    with joblib.parallel_config(backend=Remote()):
        cls(n_jobs=2).fit(X, Y)
    assert len(parcels) == 1
    assert max(chunks) < X.nbytes / 10


@each_cv
def test_weights_reach_a_splitter_that_asks_and_no_other(cls):
    class Heaviest(BaseCrossValidator):
        def split(self, X, y=None, groups=None, sample_weight=None):
            order = np.argsort(sample_weight)
            return [(order[:40], order[40:])]

        def get_n_splits(self, X=None, y=None, groups=None):
            return 1

    (X, y), weights = table(), np.linspace(2, 1, 60)
    expected = cls(cv=Heaviest().split(X, sample_weight=weights)).fit(X, y, weights)
    with config_context(enable_metadata_routing=True):
        model = cls(cv=Heaviest().set_split_request(sample_weight=True))
        assert_array_equal(model.fit(X, y, weights).cv_errors_, expected.cv_errors_)
        assert_allclose(cls().fit(X, y, weights).coef_, COEF, atol=0.15)
