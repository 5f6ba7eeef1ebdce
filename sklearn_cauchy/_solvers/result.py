"""What a solver returns for a chunk of targets, in the user's units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Indices, Mask

N_NUMBERS = 6


class Result(NamedTuple):
    """One row a target, or a step of a path. The coefficients are in CSR form."""

    starts: Indices
    columns: Indices
    coefs: Floats
    numbers: Floats
    weights: Floats | None
    outliers: Mask | None
    history: Floats | None

    @property
    def intercept(self) -> Floats:
        return self.numbers[:, 0]

    @property
    def scale(self) -> Floats:
        return self.numbers[:, 1]

    @property
    def n_iter(self) -> Indices:
        return self.numbers[:, 2].astype(np.intp)

    @property
    def converged(self) -> Mask:
        return self.numbers[:, 3] != 0

    @property
    def extras(self) -> Floats:
        """Two columns whose meaning each solver states."""
        return self.numbers[:, 4:]

    def row(self, index: int) -> Result:
        entries, one = slice(*self.starts[index : index + 2]), slice(index, index + 1)
        return Result(
            self.starts[index : index + 2] - entries.start,
            self.columns[entries],
            self.coefs[entries],
            self.numbers[one],
            None if self.weights is None else self.weights[one],
            None if self.outliers is None else self.outliers[one],
            None,
        )

    def dense(self, n_features: int) -> Floats:
        return self.scatter(np.zeros((len(self.numbers), n_features)))

    def scatter(self, out: Floats) -> Floats:
        """Write the coefficients into a matrix of zeros."""
        if len(out) == 1:
            out[0, self.columns] = self.coefs
        else:
            rows = np.repeat(np.arange(len(out)), np.diff(self.starts))
            out[rows, self.columns] = self.coefs
        return out


def join(results: list[Result]) -> Result:
    """The rows of all the results, which must have weights; the first one's history."""
    _, columns, coefs, numbers, weights, outliers, history = zip(*results, strict=True)
    sizes = np.concatenate([[0], *(np.diff(result.starts) for result in results)])
    return Result(
        np.cumsum(sizes),
        np.concatenate(columns),
        np.concatenate(coefs),
        np.concatenate(numbers),
        np.concatenate(weights),
        np.concatenate(outliers),
        history[0],
    )
