"""What a solver returns for a chunk of targets, in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._typing import Floats, Indices, Mask

# One number for each row of a result, by name: "intercept", "scale", "n_iter",
# "converged", and whatever else the solver reports, which may be an array for each row.
Statistics = dict[str, Floats]


class SparseRows(NamedTuple):
    """A matrix in CSR form: row i has ``values[starts[i]:starts[i + 1]]``."""

    values: Floats
    columns: Indices
    starts: Indices

    @classmethod
    def from_dense(cls, matrix: Floats) -> SparseRows:
        compressed = csr_array(matrix)
        return cls(compressed.data, compressed.indices, compressed.indptr)

    @property
    def n_rows(self) -> int:
        return len(self.starts) - 1

    def above(self, other: SparseRows) -> SparseRows:
        starts = np.r_[self.starts, self.starts[-1] + other.starts[1:]]
        return SparseRows(
            np.r_[self.values, other.values], np.r_[self.columns, other.columns], starts
        )

    def take(self, rows: Indices) -> SparseRows:
        sizes = np.diff(self.starts)[rows]
        starts = np.r_[0, sizes.cumsum()]
        entries = np.arange(starts[-1]) + (self.starts[rows] - starts[:-1]).repeat(
            sizes
        )
        return SparseRows(self.values[entries], self.columns[entries], starts)

    def dense(self, n_columns: int) -> Floats:
        return self.scatter(np.zeros((self.n_rows, n_columns)))

    def scatter(self, out: Floats) -> Floats:
        """Write the values into a matrix of zeros."""
        if len(out) == 1:
            out[0, self.columns] = self.values
        else:
            rows = np.repeat(np.arange(len(out)), np.diff(self.starts))
            out[rows, self.columns] = self.values
        return out


class Result(NamedTuple):
    """One row a target, or a step of a path. ``left_out`` has an error for each row of X that
    was held out in choosing the fit, and else NaN. ``extras`` are the attributes that describe
    such a choice, for each target."""

    coefs: SparseRows
    statistics: Statistics
    weights: Floats | None
    outliers: Mask | None
    history: Floats | None
    left_out: Floats | None = None
    extras: tuple[dict[str, Any], ...] = ()

    def with_left_out(self, n_rows: int, rows: Indices, errors: Floats) -> Result:
        """A single fit, with its errors on those of X's rows."""
        left_out = np.full((1, n_rows), np.nan)
        left_out[0, rows] = errors
        return self._replace(left_out=left_out)

    def reporting(self, **numbers: Any) -> Result:
        """A single fit with more statistics, or other values of some."""
        more = {name: np.full(1, value, float) for name, value in numbers.items()}
        return self._replace(statistics=self.statistics | more)

    def row(self, index: int) -> Result:
        return self.rows(slice(index, index + 1))._replace(history=None)

    def rows(self, part: slice) -> Result:
        values, columns, starts = self.coefs
        if part.stop - part.start == self.coefs.n_rows:
            return self
        entries = slice(starts[part.start], starts[part.stop])
        ends = starts[part.start : part.stop + 1] - entries.start
        return Result(
            SparseRows(values[entries], columns[entries], ends),
            {name: numbers[part] for name, numbers in self.statistics.items()},
            None if self.weights is None else self.weights[part],
            None if self.outliers is None else self.outliers[part],
            None,
            None if self.left_out is None else self.left_out[part],
        )

    def as_start(self, n_columns: int) -> tuple[Floats, Floats]:
        return self.coefs.dense(n_columns), self.statistics["intercept"]


def join_statistics(parts: Sequence[Statistics]) -> Statistics:
    """One that only some parts report is 0 for the others."""
    if len(parts) == 1:
        return parts[0]
    return {
        name: np.concatenate(
            [part.get(name, np.zeros(len(part["scale"]))) for part in parts]
        )
        for name in set().union(*parts)
    }


def join(results: list[Result]) -> Result:
    """The rows of all the results, and the last one's history."""
    coefs, statistics, weights, outliers, history, *_ = zip(*results, strict=True)
    values, columns, starts = zip(*coefs, strict=True)
    sizes = np.concatenate([[0], *map(np.diff, starts)])
    return Result(
        SparseRows(np.concatenate(values), np.concatenate(columns), np.cumsum(sizes)),
        join_statistics(statistics),
        None if weights[0] is None else np.concatenate(weights),
        None if outliers[0] is None else np.concatenate(outliers),
        history[-1],
    )
