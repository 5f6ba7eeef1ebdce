"""Rows of known, unequal precision as rows of equal noise: each is multiplied by its gain.

The intercept then is a first column, the gains themselves, which solvers must not penalise.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Floats, Matrix


class Whitening:
    """``X`` and ``targets`` are whitened. Those that the user gave are ``source``.

    Where coefficients must be ``positive``, the intercept has a column for each sign.
    """

    n_parts = 1

    def __init__(
        self,
        X: Matrix,
        targets: Floats,
        precisions: Floats,
        centred: bool,
        positive: bool,
    ) -> None:
        self.source, self.gains = (X, targets), np.sqrt(precisions)
        self.signs = np.array([1.0, -1.0][: centred * (1 + positive)])
        self.n_intercept_columns = len(self.signs)
        self.shift, self.level = np.zeros(X.shape[1]), np.zeros(len(targets))
        gains, constant = self.gains[:, None], np.tile(self.signs, (X.shape[0], 1))
        if centred:
            used = np.sort(targets[:, precisions > 0], axis=1)
            self.level = used[:, used.shape[1] // 2].astype(float)
        self.targets = (targets - self.level[:, None]) * self.gains
        self.X: Matrix
        if sparse.issparse(X):
            self.X = sparse.csr_array(
                sparse.hstack([constant, X]).multiply(gains), dtype=X.dtype
            )
        else:
            if centred:
                # From a row that counts, so that a constant column becomes exactly zero
                origin, shares = (
                    X[precisions.argmax()].astype(float),
                    precisions / precisions.max(),
                )
                self.shift = origin + shares @ (X - origin) / shares.sum()
            self.X = (np.hstack([constant, X - self.shift]) * gains).astype(
                X.dtype, copy=False
            )
        entries = self.X.data if sparse.issparse(X) else self.X
        if not (np.isfinite(entries).all() and np.isfinite(self.targets).all()):
            raise ValueError(
                "X or y overflows under these precisions. Rescale sample_weight."
            )

    def coefs(self, whitened: Floats) -> Floats:
        return whitened[..., self.n_intercept_columns :].copy()

    def intercepts(self, whitened: Floats) -> Floats:
        """One for each target."""
        own = whitened[:, : self.n_intercept_columns] @ self.signs
        return (self.level + own - self.coefs(whitened) @ self.shift).astype(
            whitened.dtype
        )

    def start(self, coefs: Any, intercepts: Any) -> tuple[Floats, Floats]:
        own = np.outer(intercepts - self.level + coefs @ self.shift, self.signs)
        return np.hstack(
            [own.clip(min=0) if own.shape[1] == 2 else own, coefs]
        ), np.zeros(len(coefs))

    def intercept_error_factor(self) -> float:
        """The standard error of the intercept over that of its column's coefficient, for a
        dense X. Its other columns are centred, and so independent of that one."""
        X = self.X[:, 1:].astype(float)
        norms = np.hypot.reduce(X, axis=0)
        X, shift = (A[..., norms > 0] / norms[norms > 0] for A in (X, self.shift))
        spread = shift @ np.linalg.pinv(X.T @ X, 1e-12, hermitian=True) @ shift
        return float(np.sqrt(1 + spread * (self.gains @ self.gains)))
