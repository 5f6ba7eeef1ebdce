"""What the transformers to sparse codes share: the way out, and the way back."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.result import SparseRows
from .._typing import Floats, Matrix
from . import validation as check
from .storage import Transformer


class BaseCoder(ClassNamePrefixFeaturesOutMixin, Transformer):
    sparse_output: bool
    components_: Floats

    def transform(self, X: ArrayLike) -> Matrix:
        """Find each signal's code.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Signals or flattened patches. NaN is a missing entry.

        Returns
        -------
        codes : ndarray or CSR array of shape (n_samples, n_atoms)
            float32 if X is.
        """
        check_is_fitted(self)
        signals = check.as_new_matrix(X, self)
        shape = len(signals), len(self.components_)
        if not self.sparse_output:
            n_bytes = signals.itemsize * math.prod(shape)
            check.check_memory(n_bytes, "Use sparse_output=True.")
        stack = _stack_sparse if self.sparse_output else _stack_dense
        with closing(self._codes(signals)) as chunks:
            return stack(chunks, shape, signals.dtype)

    def inverse_transform(self, X: Matrix) -> Floats:
        """Rebuild signals from their codes.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_atoms)
            The codes.

        Returns
        -------
        signals : ndarray of shape (n_samples, n_features)
            ``X @ components_``, which also fills the entries that were missing.
        """
        check_is_fitted(self)
        codes = check.check_matrix(X, self, sparse=True)
        if codes.shape[1] != len(self.components_):
            raise ValueError(
                f"The codes have {codes.shape[1]} columns, but the dictionary has "
                f"{len(self.components_)} atoms."
            )
        return codes @ self.components_.astype(codes.dtype, copy=False)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _codes(self, signals: Floats) -> Generator[SparseRows, None, None]:
        """The codes of one chunk of signals after another."""
        raise NotImplementedError


def _stack_dense(
    chunks: Iterator[SparseRows], shape: tuple[int, int], dtype: Any
) -> Floats:
    codes, top = np.zeros(shape, dtype), 0
    for chunk in chunks:
        chunk.scatter(codes[top : top + chunk.n_rows])
        top += chunk.n_rows
    return codes


def _stack_sparse(
    chunks: Iterator[SparseRows], shape: tuple[int, int], dtype: Any
) -> Matrix:
    """Copies each chunk as it arrives, while the workers are busy with the next. SciPy's vstack
    needs all the chunks at once, and takes 1.9 times the memory on a photograph's patches."""
    data, indices = np.empty(0, dtype), np.empty(0, np.int32)
    row_starts, top, used = np.zeros(shape[0] + 1, np.int64), 0, 0
    for values, columns, starts in chunks:
        bottom, needed = top + len(starts) - 1, used + len(values)
        if needed > len(data):
            # Enough for the rest if it is like what came so far, within reason
            capacity = min(needed * 5 * shape[0] // (4 * bottom), 64 * needed)
            data, indices = (
                _moved(data[:used], capacity),
                _moved(indices[:used], capacity),
            )
        data[used:needed], indices[used:needed] = values, columns
        row_starts[top : bottom + 1] = starts
        row_starts[top : bottom + 1] += used
        top, used = bottom, needed
    for array in (data, indices):
        array.resize(used, refcheck=False)
    index_type = np.int32 if used < 2**31 else np.int64
    return sparse.csr_array((data, indices, row_starts.astype(index_type)), shape=shape)


def _moved(values: Any, length: int) -> Any:
    longer = np.empty(length, values.dtype)
    longer[: len(values)] = values
    return longer
