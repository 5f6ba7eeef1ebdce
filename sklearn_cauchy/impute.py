"""Fills the missing cells of a table, and those that are wrong."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import OneToOneFeatureMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._estimator import validation as check
from ._estimator.attributes import replace_fit
from ._estimator.frames import column_names
from ._estimator.parameters import with_parameters
from ._estimator.storage import Transformer
from ._parallel.blas_threads import one_blas_thread
from ._parallel.pool import map_chunks, split_range
from ._solvers.cells.block import Block
from ._solvers.cells.learn import Learnt, learn_block
from ._solvers.cells.related import related_blocks
from ._typing import Floats, Indices, Mask
from ._warnings import warn

__all__ = ["RobustImputer"]

# More rows than this add to the time of a fit, and hardly to the model.
MAX_FIT_ROWS = 10_000
# Rows are cleaned this many cells at a time, but never fewer than repay a block's set-up.
CHUNK_CELLS, LEAST_CHUNK_ROWS = 2**18, 100


@with_parameters
class RobustImputer(OneToOneFeatureMixin, Transformer):
    """Fills missing cells and wrong ones, from the rest of their rows.

    Each cell is predicted from the others in its row. Those that are far from their
    prediction are flagged, and are filled together with the NaNs. All other cells pass through
    unchanged. Put it first in a pipeline: it cleans new rows too, where a wrong cell would go
    straight into the prediction. X must be dense.

    Parameters
    ----------
    threshold : float or "auto", default="auto"
        How many standard deviations from its prediction a cell must lie to be flagged. A
        skewed column gets more on its long side. ``"auto"`` is 5, and in a table with few
        wrong cells it follows a column's unbroken tail, up to 15. ``numpy.inf`` flags no
        finite cell.
    add_indicator : bool, default=False
        Whether to append a column of 0 and 1 that marks the filled cells, for each feature
        that had some in ``fit``.
    max_iter : int, default=30
        The limit on rounds of filling the table and learning from it.
    n_jobs : int, default=None
        Workers that share the rows, and in ``fit`` the blocks of a wide table. Results do not
        depend on it.

    Attributes
    ----------
    fill_range_ : ndarray of shape (2, n_features)
        The lowest and the highest value that a cell may be filled with. That is the range of
        the sound cells in ``fit``, widened if the other columns predict the column well.
    indicator_features_ : ndarray of int
        The features that get a column from ``add_indicator``; none without it.
    n_iter_ : int
        Rounds run, in the block that took most.
    converged_ : bool
        Whether the filled table came to rest. If not, ``fit`` also warns.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X was a data frame with string names.
    sklearn_cauchy_version_ : str
        The version of this library that made the fit.

    See Also
    --------
    sklearn_cauchy.plotting.CellMapDisplay : Draws which cells are flagged.
    RobustElasticNetCV : Drops the rows whose y is wrong.
    sklearn.impute.KNNImputer : Fills missing cells only, from similar rows.

    Notes
    -----
    A column with one or two distinct values is an indicator. Its cells are filled, with a
    value between the two, and are never flagged. An infinite cell is always flagged. A column
    without any value in ``fit`` is filled with 0. See :doc:`/cells` for the method.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import RobustImputer
    >>> rng = np.random.default_rng(0)
    >>> height = rng.normal(170, 10, 200)
    >>> X = np.c_[height, height + rng.normal(0, 2, 200)]  # and the span of the arms
    >>> imputer = RobustImputer().fit(X)
    >>> new = np.array([[180, 181], [1.8, 181], [np.nan, 160]])
    >>> imputer.outlying_cells(new)[:, 0]
    array([False,  True, False])
    >>> imputer.transform(new).round()
    array([[180., 181.],
           [181., 181.],
           [160., 160.]])
    """

    _: KW_ONLY
    threshold: float | str = "auto"
    add_indicator: bool = False
    max_iter: int = 30
    n_jobs: int | None = None

    fill_range_: Floats = field(init=False)
    indicator_features_: Indices = field(init=False)
    # Plain arrays, so that a stored model does not depend on the solver's classes
    _blocks: list[tuple[Indices, dict[str, Any]]] = field(init=False)

    def fit(self, X: ArrayLike, y: object = None) -> RobustImputer:
        """Learn what sound rows look like.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The table. NaN is a missing cell, and so is a masked one.
        y : ignored
            For pipelines.

        Returns
        -------
        self : object
            The fitted imputer.
        """
        check.check_real("threshold", self.threshold, 1, also=["auto", np.inf])
        check.check_flag("add_indicator", self.add_indicator)
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_workers(self.n_jobs, 0)
        table = check.as_matrix(_unmasked(X), self)
        rows: Indices = np.arange(len(table))
        if len(rows) > MAX_FIT_ROWS:
            rows = np.sort(
                np.random.default_rng(0).choice(rows, MAX_FIT_ROWS, replace=False)
            )
        with np.errstate(all="ignore"), one_blas_thread():
            parts = related_blocks(table, rows)
            with map_chunks(
                partial(_learn, rows, check.unless_auto(self.threshold), self.max_iter),
                (table if len(parts) == 1 else table[:, part] for part in parts),
                len(parts),
                n_jobs=self.n_jobs,
            ) as answers:
                fits = list(answers)
        blocks = [
            (part, fit.block.as_arrays()) for part, fit in zip(parts, fits, strict=True)
        ]
        fill_range, was_filled = (
            np.empty((2, table.shape[1])),
            np.zeros(table.shape[1], bool),
        )
        for part, (block, _, _) in zip(parts, fits, strict=True):
            fill_range[:, part] = block.columns.restored(block.sound)
        for _, _, filled, _ in (
            self._cleaned(blocks, table) if self.add_indicator else ()
        ):
            was_filled |= filled.any(axis=0)
        converged = all(fit.converged for fit in fits)
        self._warn(table, column_names(X), converged)
        attributes = {
            "_blocks": blocks,
            "fill_range_": fill_range,
            "indicator_features_": np.flatnonzero(was_filled),
            "n_iter_": max(fit.n_iter for fit in fits),
            "converged_": converged,
        }
        replace_fit(self, X, attributes)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Fill the missing cells and the flagged ones.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns of ``fit``. Each is cleaned by itself.

        Returns
        -------
        X_clean : ndarray of shape (n_samples, n_features_out)
            float32 if X is. With ``add_indicator``, the marks follow the features.
        """
        check_is_fitted(self)
        table, marked = (
            check.as_new_matrix(_unmasked(X), self),
            self.indicator_features_,
        )
        n_features = table.shape[1]
        clean = np.empty((len(table), n_features + len(marked)), table.dtype)
        for rows, values, filled, _ in self._cleaned(self._blocks, table):
            clean[rows, :n_features], clean[rows, n_features:] = (
                values,
                filled[:, marked],
            )
        return clean

    def outlying_cells(self, X: ArrayLike) -> Mask:
        """Say which cells ``transform`` would take for wrong.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the columns of ``fit``.

        Returns
        -------
        mask : ndarray of bool of shape (n_samples, n_features)
            True for a flagged cell, and False for a missing one.
        """
        check_is_fitted(self)
        table = check.as_new_matrix(_unmasked(X), self)
        return np.vstack([flags for *_, flags in self._cleaned(self._blocks, table)])

    def get_feature_names_out(
        self, input_features: ArrayLike | None = None
    ) -> NDArray[Any]:
        """Get the names of the columns that ``transform`` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The features' names, if ``fit`` did not see any.

        Returns
        -------
        names : ndarray of str objects
            Those of the features, and then ``missingindicator_<feature>`` for each mark.
        """
        names = super().get_feature_names_out(input_features)
        marks = [f"missingindicator_{name}" for name in names[self.indicator_features_]]
        return np.array([*names, *marks], object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _cleaned(
        self, blocks: list[tuple[Indices, dict[str, Any]]], table: Floats
    ) -> Iterator[tuple[slice, Floats, Mask, Mask]]:
        """Chunk by chunk: the rows, their values, and which cells are filled and flagged."""
        parts = split_range(
            len(table), max(CHUNK_CELLS // table.shape[1], LEAST_CHUNK_ROWS)
        )
        chunks = (table[rows] for rows in parts)
        with map_chunks(
            partial(_clean, blocks), chunks, len(parts), n_jobs=self.n_jobs
        ) as answers:
            for rows, (values, flags) in zip(parts, answers, strict=True):
                yield rows, values, flags | np.isnan(table[rows]), flags

    def _warn(self, table: Floats, names: list[Any] | None, converged: bool) -> None:
        empty = np.flatnonzero(~np.isfinite(table).any(axis=0)).tolist()
        if empty:
            listed = [names[j] for j in empty] if names else empty
            warn(
                f"{len(empty)} feature(s) have no value, and will be filled with 0: "
                f"{listed[:10]}."
            )
        if not converged:
            warn(
                ConvergenceWarning(
                    f"RobustImputer did not converge in max_iter={self.max_iter} iterations. "
                    "Raise max_iter."
                )
            )


def _unmasked(X: ArrayLike) -> ArrayLike:
    return np.where(X.mask, np.nan, X.data) if isinstance(X, np.ma.MaskedArray) else X


def _learn(
    rows: Indices, threshold: float | None, max_iter: int, table: Floats
) -> Learnt:
    with np.errstate(all="ignore"):
        return learn_block(table, rows, threshold, max_iter)


def _clean(
    blocks: list[tuple[Indices, dict[str, Any]]], table: Floats
) -> tuple[Floats, Mask]:
    values, flags = table.copy(), np.empty(table.shape, bool)
    with np.errstate(all="ignore"):
        for columns, arrays in blocks:
            part = table[:, columns]
            fills, flags[:, columns] = Block.from_arrays(arrays).clean(part)
            fills = fills.clip(np.finfo(table.dtype).min, np.finfo(table.dtype).max)
            values[:, columns] = np.where(
                flags[:, columns] | np.isnan(part), fills, part
            )
    return values, flags
