import tracemalloc

import numpy as np
import pylops
import pytest
from catalogue import REGRESSORS, make_robust, name_of
from numpy.testing import assert_allclose
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.utils import get_tags

import sklearn_cauchy as sc
from sklearn_cauchy.datasets import make_sparse_recovery

SPARSE = [cls for cls in REGRESSORS if get_tags(cls()).input_tags.sparse]
OPERATOR = [cls for cls in REGRESSORS if cls._accepts == "operator"]


def sparse_problem(n, p, per_column, noise, k=3):
    rng = np.random.default_rng(0)
    places = rng.integers(n, size=per_column * p), np.arange(per_column * p) % p
    X = sparse.coo_array((rng.standard_normal(per_column * p), places), shape=(n, p))
    coef = np.zeros(p)
    coef[rng.choice(p, k, replace=False)] = rng.choice([-2, 3], k)
    y = X @ coef + 1 + noise * rng.standard_normal(n)
    y[:3] += 50
    return X, y, coef


@pytest.mark.parametrize("cls", SPARSE, ids=name_of)
def test_every_format_gives_the_dense_answer(cls):
    X, y, _ = sparse_problem(100, 70, 40, 0.1)
    X = sparse.hstack([X, 1e9 + np.arange(100.0)[:, None], np.ones((100, 1))]).tocoo()
    weights = np.arange(100) % 4
    expected = make_robust(cls).fit(X.toarray(), y, weights).coef_
    long = sparse.csc_array(X)
    long.indices, long.indptr = (
        long.indices.astype(np.int64),
        long.indptr.astype(np.int64),
    )
    formats = [X, sparse.csr_matrix(X), long, X.tolil(), X.todok(), X.tobsr()]
    for given in formats[: 2 if "CV" in cls.__name__ else None]:
        assert_allclose(
            make_robust(cls).fit(given, y, weights).coef_, expected, atol=1e-4
        )
        assert_allclose(given.toarray(), X.toarray(), rtol=1e-14)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    "cls", [c for c in SPARSE if "CV" not in c.__name__], ids=name_of
)
def test_a_very_sparse_matrix_is_solved_and_never_filled_in(cls, noise):
    X, y, coef = sparse_problem(3000, 20_000, 15, noise)
    model = make_robust(cls, beam_width=2)
    if cls is sc.IterativeSoftThresholding:
        model.set_params(loss="huber")  # see "Sparse matrices" in the manual
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000 * 20_000 / 10
    assert_allclose(model.coef_, coef, atol=0.1)


@pytest.mark.parametrize(
    "cls", [sc.RobustCoSaMP, sc.RobustIHT, sc.IterativeHardThresholding]
)
def test_a_support_too_large_to_copy(cls):
    X, y, coef = sparse_problem(20_000, 3000, 300, 0.01, k=250)
    assert_allclose(
        make_robust(cls, n_nonzero_coefs=250).fit(X, y).coef_, coef, atol=0.01
    )


@pytest.mark.parametrize("wrap", [aslinearoperator, pylops.MatrixMult])
@pytest.mark.parametrize("cls", OPERATOR, ids=name_of)
def test_an_operator_gives_its_matrixs_answer(cls, wrap):
    X, y, _ = make_sparse_recovery(80, 60, 3, noise="cauchy", random_state=0)
    X = X * np.geomspace(0.1, 10, 60) + 1
    weights = np.arange(80) % 8 / 3
    expected = make_robust(cls, lams=6, loss="cauchy").fit(X, y, weights).predict(X)
    model = make_robust(cls, lams=6, loss="cauchy").fit(wrap(X), y, weights)
    assert_allclose(model.predict(wrap(X)), expected, atol=0.02)
    assert model.n_features_in_ == 60


@pytest.mark.parametrize(
    "cls",
    [c for c in OPERATOR if "CV" not in c.__name__],
    ids=name_of,
)
def test_compressed_sensing_without_a_matrix(cls):
    rng = np.random.default_rng(0)
    n, p, k = 3000, 8192, 30
    rows = rng.choice(p, n, replace=False)

    def spread(v):
        return fft.idct(np.bincount(rows, v, p), norm="ortho")

    X = LinearOperator(
        (n, p), lambda w: fft.dct(w, norm="ortho")[rows], spread, dtype=float
    )
    coef = np.zeros(p)
    coef[rng.choice(p, k, replace=False)] = rng.choice([-1, 1], k)
    y = X @ coef + 1e-3 * rng.standard_normal(n)
    y[:150] += rng.standard_normal(150)
    model = make_robust(cls, n_nonzero_coefs=k, fit_intercept=False).fit(X, y)
    assert_allclose(model.coef_, coef, atol=0.02)


def test_bad_operators_are_named():
    X, y, _ = make_sparse_recovery(20, 10, random_state=0)
    broken = LinearOperator(X.shape, X.dot, lambda v: np.full(10, np.nan), dtype=float)
    for model, operator, cause in [
        (sc.RobustOMP(), LinearOperator(X.shape, X.dot, dtype=float), "rmatvec"),
        (sc.RobustOMP(), broken, "NaN"),
        (sc.RobustOMP(), aslinearoperator(1j * X), "Complex"),
        (sc.MRegressor(), aslinearoperator(X), "needs the entries"),
        (
            sc.RobustBestSubset(),
            LinearOperator((20, 10**7), abs, abs, dtype=float),
            "has over",
        ),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            model.fit(operator, y)


@pytest.mark.parametrize("cls", [sc.RobustBestSubset, sc.RobustBestSubsetCV])
@pytest.mark.parametrize("shape", [(50, 20), (40, 90)])
def test_a_subset_holds_a_small_operator_as_its_matrix(cls, shape):
    X, y, _ = make_sparse_recovery(*shape, 3, noise="cauchy", random_state=0)
    model = cls().fit(pylops.MatrixMult(X), y)
    assert_allclose(model.predict(pylops.MatrixMult(X)), cls().fit(X, y).predict(X))
