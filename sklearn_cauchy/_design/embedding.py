"""Complex data as real data of twice the size, with the parts of each number side by side.

An entry a + ib of X becomes the block [[a, -b], [b, a]]. Solvers then treat rows and columns
in pairs. A complex intercept is a first pair of columns, which they must not penalise.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._typing import Floats, Matrix
from .dense_arrays import column_sums
from .products import is_operator, operator_product

ROTATION = np.array([[0, -1], [1, 0]], np.int8)
# Up to this many entries, a float32 copy of the embedding is cached, and repays itself.
MAX_CACHED_ENTRIES = 2**17


def as_pairs(values: Any) -> Floats:
    """Along the last axis."""
    values = np.ascontiguousarray(values, np.result_type(values, np.complex64))
    return values.view(values.real.dtype)


def from_pairs(values: Floats) -> Any:
    return np.ascontiguousarray(values).view(np.result_type(values, np.complex64))


class Embedding:
    """``X`` and ``targets`` are real. Those that the user gave are ``source``. For a solver
    that ``scans_only``, a large array is not copied but becomes a PairedArray."""

    n_parts, gains = 2, None

    def __init__(
        self,
        X: Matrix,
        targets: Any,
        weights: Floats | None,
        centred: bool,
        scans_only: bool,
    ) -> None:
        self.source, self.n_intercept_columns = (X, targets), 2 * centred
        self.shift: Any = np.zeros(X.shape[1])
        self.level: Any = np.zeros(len(targets), np.result_type(targets, np.complex64))
        if centred:
            used = targets if weights is None else targets[:, weights > 0]
            middle = np.sort(as_pairs(used).reshape(len(used), -1, 2), axis=1)
            self.level = from_pairs(middle[:, used.shape[1] // 2])[:, 0]
        self.targets = as_pairs(targets - self.level[:, None])
        # The entry of the intercept's column, which makes it about as long as the others
        self.entry = X.shape[0] ** -0.5
        self.X: Matrix
        if is_operator(X):
            self.X = _PairedOperator(X, self.entry if centred else None)
        elif sparse.issparse(X):
            self.X = self._embed_sparse(X, centred)
        elif scans_only and (paired := self._in_place(X, weights, centred)) is not None:
            self.X = paired
        else:
            self.X = self._embed_dense(X, weights, centred)
            if not (np.isfinite(self.shift).all() and np.isfinite(self.entry)):
                raise ValueError("X is too large to be centred. Rescale X.")

    def _embed_sparse(self, X: Matrix, centred: bool) -> Matrix:
        if centred:
            self.entry = float(np.abs(X.data).max(initial=0)) or 1.0
            X = sparse.hstack([np.full((X.shape[0], 1), self.entry, X.dtype), X])
        blocks = sparse.kron(X.real, np.eye(2, dtype=np.int8), "csc")
        return blocks + sparse.kron(X.imag, ROTATION, "csc")

    def _in_place(
        self, X: Matrix, weights: Floats | None, centred: bool
    ) -> Matrix | None:
        """None unless X is large, laid out for it, and of a size whose squares are safe."""
        if (
            X.size <= MAX_CACHED_ENTRIES
            or X.dtype != complex
            or not X.flags.c_contiguous
        ):
            return None
        parts, share = as_pairs(X), np.ones(len(X)) if weights is None else weights
        rows, share = np.flatnonzero(share), share[share > 0] / share.max()
        origin = parts[rows[share.argmax()]] * centred
        sums, squares = column_sums(parts, rows, share / share.sum(), origin)
        odd = np.flatnonzero(~((squares > 1e-200) & (squares < 1e200)))
        if (
            parts[rows[:, None], odd] != origin[odd]
        ).any():  # a constant column is safe
            return None
        origin += sums * centred
        self.shift, self.entry = (
            from_pairs(origin),
            float(np.sqrt(squares).mean()) or 1.0,
        )
        return PairedArray(X, self.entry if centred else None, origin)

    def _embed_dense(self, X: Matrix, weights: Floats | None, centred: bool) -> Floats:
        n, p = X.shape
        blocks = np.empty((n, 2, centred + p), np.result_type(X, np.complex64))
        # Read as pairs, the conjugates are the rows that give the real part of X @ w.
        conjugates = np.conjugate(X, out=blocks[:, 0, int(centred) :])
        if centred:
            # From a row that counts, so that a constant column becomes exactly zero
            origin = X[0 if weights is None else weights.argmax()].conj()
            conjugates -= origin
            share = np.ones(n) if weights is None else weights / weights.max()
            mean = (share / share.sum()).astype(blocks.real.dtype) @ conjugates
            conjugates -= mean
            self.shift = np.conj(origin.astype(complex) + mean)
            some = np.abs(conjugates[:: 1 + n // 64, :: 1 + p // 64])
            self.entry = float(some.mean()) or 1.0
            blocks[:, 0, 0] = self.entry
        np.multiply(blocks[:, 0], 1j, out=blocks[:, 1])
        return as_pairs(blocks).reshape(2 * n, -1)

    def coefs(self, paired: Floats) -> Any:
        return from_pairs(paired[..., self.n_intercept_columns :])

    def intercepts(self, paired: Floats) -> Any:
        """One for each target."""
        coefs = self.coefs(paired)
        if not self.n_intercept_columns:
            return np.zeros(len(paired), coefs.dtype)
        own = self.entry * from_pairs(paired[:, :2])[:, 0]
        # The caller refuses one that overflows.
        return (self.level + own - coefs @ self.shift).astype(coefs.dtype)

    def start(self, coefs: Any, intercepts: Any) -> tuple[Floats, Floats]:
        if self.n_intercept_columns:
            own = (intercepts - self.level + coefs @ self.shift) / self.entry
            coefs = np.column_stack([own, coefs])
        return as_pairs(coefs), np.zeros(len(coefs))


class _PairedOperator(LinearOperator):  # type: ignore[misc]
    def __init__(self, X: Matrix, entry: float | None) -> None:
        self.source, self.entry = X, entry
        n_columns = X.shape[1] + (entry is not None)
        single = getattr(X, "dtype", None) in (np.complex64, np.float32)
        super().__init__(
            np.float32 if single else float, (2 * X.shape[0], 2 * n_columns)
        )

    def _matvec(self, paired: Floats) -> Floats:
        w = from_pairs(paired.ravel())
        if self.entry is None:
            return as_pairs(operator_product(self.source, w))
        return as_pairs(operator_product(self.source, w[1:]) + self.entry * w[0])

    def _rmatvec(self, paired: Floats) -> Floats:
        v = from_pairs(paired.ravel())
        product = operator_product(self.source, v, adjoint=True)
        return as_pairs(
            product if self.entry is None else np.r_[self.entry * v.sum(), product]
        )


class PairedArray(_PairedOperator):
    """A complex array less the row ``origin``, which is in pairs."""

    def __init__(self, X: Matrix, entry: float | None, origin: Floats) -> None:
        shift = from_pairs(origin)
        super().__init__(_Shifted(X, shift), entry)
        self.parts, self.origin = as_pairs(X), origin


class _Shifted(LinearOperator):  # type: ignore[misc]
    def __init__(self, X: Matrix, shift: Any) -> None:
        self.X, self.shift = X, shift
        super().__init__(X.dtype, X.shape)

    def _matvec(self, w: Any) -> Any:
        return self.X @ w - self.shift @ w

    def _rmatvec(self, v: Any) -> Any:
        return np.conj(v.conj() @ self.X - v.sum().conj() * self.shift)
