"""The folds of a fit, and the one loop over them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._design.moments import Part
from .._design.products import is_operator, times
from .._design.sample import Sample, make_design
from .._parallel.blas_threads import repays_blas_threads
from .._parallel.pool import map_chunks
from .._parallel.shipping import Shipped
from .._typing import Floats, Indices, Matrix
from .rows.order import block_length, deal_blocks, is_sorted_by
from .rows.rows import Rows

N_FOLDS = 5
# A function that fits on the first part and tests on the second, and those parts
Job = tuple[Callable[[Part, Part], Any], Part, Part]


class Fold(NamedTuple):
    """With ``trains_on_rest``, the training rows are the test rows of all the other folds."""

    train: Sample
    test: Sample
    trains_on_rest: bool = False


class CrossValidation:
    """How the folds of one X are made, and the workers that share them.

    ``given`` makes the folds of the user's splitter. Unless ``n_folds`` is 0, so many others
    take their place if the rows are in an order or sorted by y. ``rule`` is ``cv_rule``.
    """

    def __init__(
        self,
        X: Matrix,
        given: Callable[[Rows], list[Fold]] | None = None,
        n_folds: int = N_FOLDS,
        rule: str = "best",
        n_jobs: int | None = 1,
        verbose: int = 0,
    ) -> None:
        self.X, self.n_folds, self.given, self.rule = X, n_folds, given, rule
        self.n_jobs, self.verbose = n_jobs, verbose
        self._run_job = Shipped(partial(_run_job, X))

    def folds(self, rows: Rows) -> list[Fold]:
        if self.n_folds and (length := block_length(rows.kept, rows.y, self.n_folds)):
            return block_folds(rows.kept, length, self.n_folds)
        if self.given and not (self.n_folds and is_sorted_by(rows.kept, rows.y)):
            return self.given(rows)
        return dealt_folds(rows.kept, rows.y, self.n_folds)

    def run(self, jobs: list[Job]) -> list[Any]:
        """Each job's answer. A worker process receives X only once."""
        bare = (
            (test, *(_swap_x(p, self.X, None) for p in parts)) for test, *parts in jobs
        )
        with map_chunks(
            self._run_job,
            bare,
            len(jobs),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            label="Folds",
            may_thread=repays_blas_threads(self.X),
        ) as answers:
            return list(answers)

    def errors(
        self, test: Callable[[Part, Part], Floats], folds: list[Fold], y: Floats
    ) -> Floats:
        """Those that ``test`` finds, with the test rows of all folds along the last axis."""
        jobs = [(test, Part(fold.train, y), Part(fold.test, y)) for fold in folds]
        return np.concatenate(self.run(jobs), axis=-1)


def _run_job(X: Matrix, job: Any) -> Any:
    return job[0](*(_swap_x(part, None, X) for part in job[1:]))


def _swap_x(part: Part, old: Matrix, new: Matrix) -> Part:
    return Part(part.sample._replace(X=new), part.y) if part.sample.X is old else part


def tested_rows(folds: list[Fold]) -> Sample:
    """The test rows of one fold after another, which share a unit of weight."""
    return folds[0].test._replace(
        rows=np.concatenate([fold.test.rows for fold in folds]),
        frequency=np.concatenate([fold.test.frequency for fold in folds]),
    )


def error_function(test: Sample, y: Floats) -> Callable[[Floats, Floats], Floats]:
    """From coefficients and intercepts to their errors, a row for each fit."""
    X, rows = test.X, test.rows if is_operator(test.X) else slice(None)
    if not is_operator(X):
        X = (X.tocsr() if issparse(X) else X)[test.rows]

    def errors(coefs: Floats, intercepts: Floats) -> Floats:
        found = y[test.rows] - (times(X, coefs)[rows] + intercepts).T
        return found if np.isfinite(found).all() else np.nan_to_num(found, nan=np.inf)

    return errors


def block_folds(sample: Sample, length: int, n_folds: int) -> list[Fold]:
    return _labelled_folds(sample, deal_blocks(sample, length, n_folds)[sample.rows])


def dealt_folds(sample: Sample, y: Floats, n_folds: int) -> list[Fold]:
    """Dealt out in the order of a rough prediction, the folds depend neither on the order of
    the rows, nor on the order and units of the columns."""
    if len(sample.rows) == sample.n_parts:
        return [Fold(sample, sample)]
    design, values = make_design(sample, "plain_products"), y[sample.rows].astype(float)
    values /= np.abs(values).max() or 1
    predictions = design.fitted(design.products(sample.frequency * values))
    # A little of y parts the rows that are predicted alike, by more than rounding could.
    keys = (predictions / (np.ptp(predictions) or 1) + values / 1e3)[:: sample.n_parts]
    ranks = np.argsort(np.argsort(keys, kind="stable"))
    return _labelled_folds(sample, np.repeat(ranks % n_folds, sample.n_parts))


def _labelled_folds(sample: Sample, labels: Indices) -> list[Fold]:
    tests = (labels == label for label in np.unique(labels))
    return [
        Fold(sample.restricted_to(~t), sample.restricted_to(t), True) for t in tests
    ]
