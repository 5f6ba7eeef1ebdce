"""Products with any kind of X, safe from what a user's operator may do."""

from __future__ import annotations

import threading
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .._typing import Floats, Matrix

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


def operator_product(X: Matrix, vector: Floats, *, adjoint: bool = False) -> Floats:
    """``X @ vector`` or ``vector @ X``.

    An operator may overwrite its input, return the same buffer each time, or keep
    scratch space of its own. So both vectors are copied, and threads take turns.
    """
    with _registry_lock:
        lock = _locks.setdefault(id(X), threading.RLock())
    try:
        with lock:
            product = np.array(
                (X.rmatvec if adjoint else X.matvec)(vector.copy())
            ).ravel()
    except NotImplementedError as error:
        raise TypeError(
            "The operator X must define both matvec and rmatvec."
        ) from error
    if product.dtype.kind == "c":
        raise ValueError("The operator X returned complex values.")
    if len(product) != X.shape[adjoint]:
        raise ValueError(
            f"The operator X returned {len(product)} values, not {X.shape[adjoint]}."
        )
    if not np.isfinite(product).all():
        raise ValueError("The operator X returned NaN or infinity.")
    return product
