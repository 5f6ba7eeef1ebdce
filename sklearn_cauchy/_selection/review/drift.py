"""Judges fits on rows whose noise drifts, where a row that is left out alone is given away
by its neighbours. The evidence is the error of whole refits on blocks of rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.result import Result
from ..._design.sample import Sample
from ..._typing import Floats, Mask
from ..left_out import residuals_of
from ..paths.elastic import N_FOLDS, ElasticNet, automatic_paths
from ..paths.folds import Fold, block_folds
from ..paths.search import FoldWorkers, search_paths
from ..rows.order import block_length
from ..rows.screen import screen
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
        return self._search([0], ())[1]

    def baseline(self, known: tuple[int, ...] = ()) -> Baseline:
        """The better of a lasso and a ridge, which leave the known columns unpenalised."""
        return self._search([1, 0] if self.sample.n_parts == 1 else [0], known)[0]

    def ratio(self, refit: Callable[[Sample], Result], rival: Baseline) -> float:
        """The error_ratio of the fits that ``refit`` makes to the rival."""
        errors = np.zeros(len(self.y))
        for train, test, _ in self.folds:
            errors[test.rows] = residuals_of(test, self.y, refit(train))
        errors = np.nan_to_num(errors[self.sample.rows])
        return error_ratio(errors, rival.errors, self.sample, self.y, 1, self.kept)

    def _search(
        self, ratios: list[float], known: tuple[int, ...]
    ) -> tuple[Baseline, float]:
        part, y = self.sample.restricted_to(self.kept), self.y
        strengths = np.ones(part.X.shape[1])
        strengths[[*range(part.n_intercept_columns), *known]] = 0
        net = ElasticNet(STOPPING, False, strengths)
        paths = automatic_paths(net, part, y, np.array(ratios), standardise_y=True)
        outcome = search_paths(paths, y, self.folds, FoldWorkers(part.X))
        paths, (path, step) = outcome.paths, outcome.place
        fit = paths.fit(part, y, outcome.place)[0]
        errors = np.zeros(len(y))
        errors[self.sample.rows] = residuals_of(self.sample, y, fit)
        errors[outcome.tested.rows] = outcome.errors
        baseline = Baseline(
            "lasso" if ratios[path] else "ridge",
            fit.coefs.dense(len(strengths))[0],
            float(fit.statistics["intercept"][0]),
            errors[self.sample.rows],
        )
        return baseline, paths.settings[path].penalty.lam[step] / part.weight_unit


def find_drift(sample: Sample, y: Floats) -> Drift | None:
    """None unless neighbouring rows share their noise."""
    length = block_length(sample, y, N_FOLDS) if has_rows_to_spare(sample) else 0
    if length < 2:
        return None
    kept = screen(sample, y).kept
    folds = block_folds(sample.restricted_to(kept), length, N_FOLDS)
    return Drift(sample, y, kept, folds)
