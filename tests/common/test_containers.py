"""Sparse matrices, operators and frames as other libraries really hand them over."""

import numpy as np
import pandas as pd
import pytest
from catalogue import COEF, REGRESSORS, make_robust, name_of, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import sklearn_cauchy as sc

pytestmark = pytest.mark.filterwarnings("error")
subsets = pytest.mark.parametrize("cls", [sc.RobustBestSubset, sc.RobustBestSubsetCV])


def untidy(X, container):
    """Read-only, with each entry in two halves and the indices in falling order."""
    lines = X if container is sparse.csr_array else X.T
    length = lines.shape[1]
    arrays = (
        np.repeat(lines[:, ::-1].ravel() / 2, 2),
        np.tile(np.repeat(np.arange(length)[::-1], 2), len(lines)),
        2 * length * np.arange(len(lines) + 1),
    )
    matrix = container(arrays, shape=X.shape)
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    return matrix


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    "cls", [cls for cls in REGRESSORS if cls._accepts != "dense"], ids=name_of
)
def test_a_sparse_matrix_is_only_read(cls, container):
    X, y = table()
    matrix = untidy(X, container)
    model = make_robust(cls).fit(matrix, y)
    assert_allclose(model.coef_, COEF, atol=0.15)
    assert_allclose(model.predict(matrix), model.predict(X))
    assert matrix.nnz == 2 * X.size
    if hasattr(model, "complex_valued"):
        model.set_params(complex_valued=True).fit(untidy(1j * X, container), y)
        assert_allclose(model.coef_, -1j * COEF, atol=0.15)


@subsets
@pytest.mark.parametrize("shape", [(20, 30), (30, 20)])
def test_an_operator_that_has_no_complex_matrix_is_refused(cls, shape):
    A = np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]
    X = LinearOperator(
        shape, lambda w: A @ w.real, lambda v: (A.conj().T @ v).real, dtype=complex
    )
    with pytest.raises(ValueError, match="real numbers only"):
        cls(complex_valued=True).fit(X, A[:, 0])


@subsets
@pytest.mark.parametrize("unit", [1, 1j])
def test_rows_from_a_wrong_adjoint_are_refused(cls, unit):
    A = unit * np.random.default_rng(0).standard_normal((20, 30))
    back = A.T if unit == 1j else 2 * A.T
    X = LinearOperator(A.shape, A.dot, back.dot, dtype=A.dtype)
    with pytest.raises(ValueError, match="conjugate transpose"):
        cls(complex_valued=True).fit(X, A[:, 0])


@pytest.mark.parametrize("dtype", [bool, "Int64", "Float64", object])
def test_a_mixed_frame_keeps_its_imaginary_parts(dtype):
    X, y = table()
    frame = pd.DataFrame(1j * X).rename(columns=str)
    frame["flag"] = pd.Series(np.arange(60) % 2).astype(dtype)
    model = sc.RobustOMP(3, complex_valued=True).fit(frame, y)
    assert_allclose(model.coef_[:-1], -1j * COEF, atol=0.1)
    assert_allclose(model.predict(frame)[3:], y[3:], atol=0.5)
    with pytest.raises(ValueError, match="complex_valued=True"):
        sc.RobustOMP(3).fit(frame, y)


def test_columns_of_an_arrow_table_go_by_their_names():
    X, y = table()
    arrow = pytest.importorskip("pyarrow").table({f"c{j}": X[:, j] for j in range(12)})
    model = sc.RobustOMP(4, always_include=["c5"]).fit(arrow, y)
    assert_array_equal(np.flatnonzero(model.coef_), [0, 3, 5, 7])


@pytest.mark.parametrize("size", [1e300, 1e-300])
@pytest.mark.parametrize("cls", REGRESSORS, ids=name_of)
def test_extreme_columns_leak_no_warning_of_numpy(cls, size):
    X, y = table()
    model = make_robust(cls, n_jobs=2, n_nonzero_coefs=3).fit(size * X, y)
    assert_allclose(size * model.coef_, COEF, atol=0.15)
