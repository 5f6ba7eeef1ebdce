"""Judges fits on rows whose noise drifts, where a row that is left out alone is given away
by its neighbours. The evidence is the error of whole refits on blocks of rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.result import Result
from ..._design.sample import Sample
from ..._typing import Floats, Mask
from ..cross_validation import N_FOLDS, CrossValidation, Fold, block_folds, tested_rows
from ..left_out import residuals_of
from ..paths.elastic import ElasticNet, automatic_paths
from ..paths.search import Outcome, search_paths
from ..rows.order import block_length
from ..rows.rows import Rows
from .baselines import STOPPING, Baseline, has_rows_to_spare
from .comparison import error_ratio


class Drift(NamedTuple):
    """The rows of ``sample`` that are not gross, and folds of them."""

    sample: Sample
    y: Floats
    kept: Mask
    folds: list[Fold]

    def best_ridge(self) -> float:
        """The penalty on unit-norm columns that predicts the blocks best."""
        paths, _, (path, step), *_ = self._search([0], ())
        return float(paths.settings[path].penalty.lam[step] / self.sample.weight_unit)

    def baseline(self, known: tuple[int, ...] = ()) -> Baseline:
        """The better of a lasso and a ridge, which leave the known columns unpenalised."""
        ratios = [1, 0] if self.sample.n_parts == 1 else [0]
        outcome = self._search(ratios, known)
        fit = outcome.paths.fit(
            self.sample.restricted_to(self.kept), self.y, outcome.place
        )[0]
        errors = residuals_of(self.sample, self.y, fit)
        return Baseline(
            "lasso" if ratios[outcome.place[0]] else "ridge",
            fit.coefs.dense(self.sample.X.shape[1])[0],
            float(fit.statistics["intercept"][0]),
            self._by_row(outcome.errors, errors),
        )

    def ratio(self, refit: Callable[[Sample], Result], rival: Baseline) -> float:
        """The error_ratio of the fits that ``refit`` makes to the rival."""
        errors = CrossValidation(self.sample.X).errors(
            lambda train, test: residuals_of(*test, refit(train.sample)),
            self.folds,
            self.y,
        )
        errors = self._by_row(np.nan_to_num(errors), 0)
        return error_ratio(errors, rival.errors, self.sample, self.y, 1, self.kept)

    def _by_row(self, held_out: Floats, others: Floats | float) -> Floats:
        errors = np.zeros(len(self.y))
        errors[self.sample.rows] = others
        errors[tested_rows(self.folds).rows] = held_out
        return errors[self.sample.rows]

    def _search(self, ratios: list[int], known: tuple[int, ...]) -> Outcome:
        part = self.sample.restricted_to(self.kept)
        strengths = np.ones(part.X.shape[1])
        strengths[[*range(part.n_intercept_columns), *known]] = 0
        net = ElasticNet(STOPPING, False, strengths)
        paths = automatic_paths(net, part, self.y, np.array(ratios), standardise_y=True)
        return search_paths(paths, self.y, self.folds, CrossValidation(part.X))


def find_drift(rows: Rows) -> Drift | None:
    """Among the rows that are fitted; None unless neighbours share their noise."""
    sample = rows.kept
    length = block_length(sample, rows.y, N_FOLDS) if has_rows_to_spare(sample) else 0
    if length < 2:
        return None
    kept = np.ones(len(sample.rows), bool) if rows.is_screened else rows.screen.kept
    folds = block_folds(sample.restricted_to(kept), length, N_FOLDS)
    return Drift(sample, rows.y, kept, folds)
