"""Data frames and series of any library, through narwhals."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy.sparse import issparse


def as_frame(A: Any) -> Any:
    """None unless A is a data frame or a series."""
    if isinstance(
        A, np.ndarray
    ):  # narwhals would take a quarter of a small fit to say so
        return None
    found = nw.from_native(A, eager_only=True, allow_series=True, pass_through=True)
    found = found.alias("").to_frame() if isinstance(found, nw.Series) else found
    return found if isinstance(found, nw.DataFrame) else None


def column_names(X: Any) -> list[Any] | None:
    return None if (frame := as_frame(X)) is None else frame.columns


def row_names(X: Any) -> Any:
    return None if (frame := as_frame(X)) is None else nw.maybe_get_index(frame)


def as_numpy(A: Any) -> Any:
    """A missing value becomes NaN. A masked or a sparse array stays one."""
    if (frame := as_frame(A)) is None:
        return A if issparse(A) else np.asanyarray(A)
    return frame.to_numpy().reshape(np.shape(A))


def holds_complex(A: Any) -> bool:
    """Also among objects, or in some columns of a frame."""
    if (frame := as_frame(A)) is not None:
        # The schema of a wide frame takes as long as the rest of its fit.
        if np.asarray(frame.head(1).to_native()).dtype.kind in "biuf":
            return False
        others = (
            name for name, dtype in frame.schema.items() if not dtype.is_numeric()
        )
        return any(holds_complex(frame.get_column(name).to_numpy()) for name in others)
    A = as_numpy(A)
    kinds = set(map(type, A.flat)) if A.dtype == object else [A.dtype.type]
    return any(issubclass(kind, complex | np.complexfloating) for kind in kinds)


def refilled(like: Any, values: Any) -> Any:
    """The values in a copy of a frame or a series, with its labels and dtypes; else as they
    are."""
    found = nw.from_native(like, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(found, nw.Series):
        values = np.rint(values) if found.dtype.is_integer() else values
        column = nw.new_series(found.name, values, backend=found.implementation)
        return found.scatter(
            np.arange(len(found)), column.cast(found.dtype)
        ).to_native()
    if isinstance(found, nw.DataFrame):
        return found.with_columns(
            nw.from_native(refilled(column.to_native(), new), series_only=True)
            for column, new in zip(found.iter_columns(), values.T, strict=True)
        ).to_native()
    return values
