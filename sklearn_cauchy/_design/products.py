"""Products with any kind of X, safe from what a user's operator may do."""

from __future__ import annotations

import threading
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy.sparse import issparse

from .._typing import Floats, Indices, Matrix

# Two ways to one product may differ by this share of its size, as in single precision.
PRODUCT_TOL = 1e-4
# A projector and its back projector often interpolate a little differently.
ADJOINT_TOL = 0.02

_registry_lock = threading.Lock()
_locks: WeakValueDictionary[int, Any] = WeakValueDictionary()


def is_operator(X: Matrix) -> bool:
    """Whether X is a SciPy or PyLops linear operator, or acts like one."""
    return hasattr(type(X), "matvec") and hasattr(X, "rmatvec")


def times(X: Matrix, coef: Floats) -> Floats:
    """``X @ coef.T``"""
    if not is_operator(X):
        return X @ coef.T
    products = [operator_product(X, row) for row in np.atleast_2d(coef)]
    return products[0] if coef.ndim == 1 else np.column_stack(products)


def as_array(X: Matrix) -> Floats:
    """An operator's entries, from its rows or its columns, whichever are fewer."""
    kind = np.dtype(getattr(X, "dtype", None) or float)
    size, is_wide = min(X.shape), X.shape[0] < X.shape[1]
    units = (np.eye(1, size, i, np.result_type(kind, float))[0] for i in range(size))
    lines = np.array([operator_product(X, unit, adjoint=is_wide) for unit in units])
    lines = lines.astype(kind) if kind.char in "fF" else lines
    entries = lines.conj() if is_wide else lines.T

    probe = np.random.default_rng(0).standard_normal(X.shape[1]) + np.zeros(1, kind)
    if kind.kind == "c" and _differ(
        operator_product(X, 1j * probe), 1j * (entries @ probe)
    ):
        raise ValueError(
            "The operator X is linear over the real numbers only, so it has no complex "
            "matrix. The greedy and thresholding estimators can work on it."
        )
    return entries


def check_adjoint(X: Matrix, is_complex: bool, name: str, is_exact: bool) -> None:
    """The dot product test, over the real numbers. Where entries of X are read from rmatvec, it
    ``is_exact`` up to rounding."""
    rng = np.random.default_rng(0)

    def noise(size: int) -> Any:
        parts = rng.standard_normal((size, 2))
        return parts @ [1, 1j] if is_complex else parts[:, 0]

    probe, other = noise(X.shape[1]), noise(X.shape[1])
    image, second, both = (
        operator_product(X, v, name=name) for v in (probe, other, probe - 2 * other)
    )
    if _differ(image - 2 * second, both):
        raise ValueError(f"The {name} is not linear.")
    if not (size := float(np.abs(image).max())):
        return
    image = image / size
    # The image itself shows a wrong factor, and noise beside it any other fault.
    test = image + noise(len(image)) * np.abs(image).mean()
    back = operator_product(X, test, adjoint=True, name=name) / size
    miss = np.vdot(test, image).real - np.vdot(back, probe).real
    if (
        not abs(miss)
        < (PRODUCT_TOL if is_exact else ADJOINT_TOL) * np.vdot(image, image).real
    ):
        raise ValueError(
            f"The {name}'s rmatvec is not the conjugate transpose of its matvec. If it is a "
            "product of complex operators, give each a complex dtype."
        )


def _differ(a: Any, b: Any) -> bool:
    return bool(np.abs(a - b).max() > PRODUCT_TOL * len(a) ** 0.5 * np.abs(b).max())


def operator_product(
    X: Matrix, vector: Floats, *, adjoint: bool = False, name: str = "operator X"
) -> Floats:
    """``X @ vector``, or the product with X's conjugate transpose.

    An operator may overwrite its input, return the same buffer each time, or keep
    scratch space of its own. So both vectors are copied, and threads take turns.
    """
    is_complex = vector.dtype.kind == "c"
    if is_complex and np.dtype(getattr(X, "dtype", None) or float).kind != "c":
        # A real operator may drop an imaginary part, so it gets the two in turn.
        real, imaginary = (
            _product(X, part, adjoint, name) for part in (vector.real, vector.imag)
        )
        return real + 1j * imaginary
    product = _product(X, vector, adjoint, name)
    if product.dtype.kind == "c" and not is_complex:
        raise ValueError(
            f"Complex data not supported: the {name} returned complex values. Give it a "
            "complex dtype, and use complex_valued=True."
        )
    return product


def _product(X: Matrix, vector: Floats, adjoint: bool, name: str) -> Floats:
    with _registry_lock:
        lock = _locks.setdefault(id(X), threading.RLock())
    try:
        with lock:
            product = np.array(
                (X.rmatvec if adjoint else X.matvec)(vector.copy())
            ).ravel()
    except NotImplementedError as error:
        raise TypeError(f"The {name} must define both matvec and rmatvec.") from error
    if len(product) != X.shape[adjoint]:
        raise ValueError(
            f"The {name} returned {len(product)} values, not {X.shape[adjoint]}."
        )
    if not np.isfinite(product).all():
        raise ValueError(f"The {name} returned NaN or infinity.")
    return product


def take_columns(X: Matrix, columns: Indices) -> Floats:
    """As a float64 array."""
    if is_operator(X):
        picks = (np.eye(1, X.shape[1], j)[0] for j in columns)
        return np.reshape([operator_product(X, v) for v in picks], (-1, X.shape[0])).T
    part = (X.tocsc() if issparse(X) else X)[:, columns]
    return np.asarray(part.toarray() if issparse(part) else part, float)
