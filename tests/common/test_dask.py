"""A real cluster of two worker processes on the loopback interface."""

import os
import pickle
from types import SimpleNamespace

import cloudpickle
import dask.array as da
import joblib
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery
from sklearn_cauchy.metrics import robust_scorer


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield client


def tasks_done(client):
    return sum(
        client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    )


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_a_batch_of_targets(client, container):
    X, y, _ = make_sparse_recovery(n_targets=6000, noise="cauchy", random_state=0)
    before = tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        remote = sc.RobustOMP(4, n_jobs=-1).fit(container(X), y)
    assert tasks_done(client) > before
    local = sc.RobustOMP(4).fit(container(X), y)
    assert_array_equal(remote.coef_, local.coef_)
    assert_array_equal(remote.outliers_, local.outliers_)


def test_x_is_sent_and_its_design_made_once_a_worker(client, monkeypatch):
    def count_designs(dask_worker):
        from sklearn_cauchy._parallel import shipping

        def counting(parcel):
            dask_worker.n_unpacked += 1
            return pickle.loads(parcel)

        dask_worker.n_unpacked = 0
        shipping.pickle = SimpleNamespace(loads=counting)

    def submit(*arguments, **options):
        sent.append(len(cloudpickle.dumps((arguments, options))))
        return Client.submit(client, *arguments, **options)

    sent = []
    monkeypatch.setattr(client, "submit", submit)
    client.run(count_designs)
    X, y, _ = make_sparse_recovery(100, 5000, n_targets=1500, random_state=0)
    with joblib.parallel_config(backend="dask"):
        sc.RobustOMP(4, n_jobs=-1).fit(X, y)
    assert X.nbytes < sum(sent) < 1.2 * (X.nbytes + y.nbytes)
    assert max(client.run(lambda dask_worker: dask_worker.n_unpacked).values()) == 1


def test_patches_folds_and_grids(client):
    X, y, _ = make_sparse_recovery(60, 40, noise="cauchy", random_state=0)
    patches = np.random.default_rng(0).uniform(size=(12_000, 64))
    grid = {"tau": [3.0, 15.0], "gamma": [0.2, 2.0]}
    for work in [
        lambda n: sc.DCTSparseCoder(n_jobs=n).fit_transform(patches),
        lambda n: sc.RobustBestSubsetCV(n_jobs=n).fit(X, y).cv_errors_,
        lambda n: (
            GridSearchCV(sc.FastMyriadICD(), grid, scoring=robust_scorer, n_jobs=n)
            .fit(X, y)
            .cv_results_["mean_test_score"]
        ),
    ]:
        before = tasks_done(client)
        with joblib.parallel_config(backend="dask"):
            remote = work(-1)
        assert tasks_done(client) > before
        assert_allclose(remote, work(1), atol=1e-12)


def test_a_lazy_image(client):
    image = np.random.default_rng(0).uniform(size=(3, 70, 53))
    options = {"stride": 3, "channel_axis": 0}
    lazy = sc.reconstruct_image(da.from_array(image, chunks=(2, 25, 20)), **options)
    before = tasks_done(client)
    assert_allclose(lazy.compute(), sc.reconstruct_image(image, **options), atol=1e-12)
    assert tasks_done(client) > before


def test_a_worker_is_lost_midway(client, tmp_path):
    marker = str(tmp_path / "died")

    def die_once(dask_worker):
        from sklearn_cauchy._estimator import driver

        solve = driver._fit_chunk

        def solve_or_die(*arguments):
            if dask_worker.state.executed_count > start and not os.path.exists(marker):
                open(marker, "w").close()
                os._exit(1)
            return solve(*arguments)

        start = dask_worker.state.executed_count
        driver._fit_chunk = solve_or_die

    client.run(die_once)
    X, y, _ = make_sparse_recovery(n_targets=8000, noise="cauchy", random_state=0)
    with joblib.parallel_config(backend="dask"):
        remote = sc.RobustOMP(4, n_jobs=-1).fit(X, y)
    assert os.path.exists(marker)
    assert_array_equal(remote.coef_, sc.RobustOMP(4).fit(X, y).coef_)


def test_a_lazy_image_with_empty_chunks():
    image = np.random.default_rng(0).uniform(size=(20, 20, 3))
    options = {"stride": 4, "channel_axis": 2}
    chunked = da.from_array(image, chunks=((0, 20), (10, 0, 10), (2, 0, 1)))
    lazy = sc.reconstruct_image(chunked, **options)
    assert lazy.chunks == chunked.chunks
    assert_array_equal(
        lazy.compute(scheduler="synchronous"), sc.reconstruct_image(image, **options)
    )
