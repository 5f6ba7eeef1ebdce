"""Judges fits on rows whose noise drifts, where a row that is left out alone is given away
by its neighbours. The evidence is the error of whole refits on blocks of rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._design.sample import Sample
from ..._typing import Floats, Mask
from ..cross_validation import N_FOLDS, CrossValidation, Fold, block_folds
from ..paths.elastic import ElasticNet, automatic_paths
from ..paths.search import search_paths
from ..rows.order import block_length
from ..rows.rows import Rows
from .baselines import STOPPING, has_rows_to_spare


class Drift(NamedTuple):
    """The rows of ``sample`` that are not gross, and folds of them."""

    sample: Sample
    y: Floats
    kept: Mask
    folds: list[Fold]

    def best_ridge(self) -> float:
        """The penalty on unit-norm columns that predicts the blocks best."""
        part = self.sample.restricted_to(self.kept)
        strengths = 1.0 * (np.arange(part.X.shape[1]) >= part.n_intercept_columns)
        net = ElasticNet(STOPPING, False, strengths)
        paths = automatic_paths(net, part, self.y, np.array([0]), standardise_y=True)
        paths, _, (path, step), *_ = search_paths(
            paths, self.y, self.folds, CrossValidation(part.X)
        )
        return float(paths.settings[path].penalty.lam[step] / self.sample.weight_unit)


def find_drift(rows: Rows) -> Drift | None:
    """Among the rows that are fitted; None unless neighbours share their noise."""
    sample = rows.kept
    length = block_length(sample, rows.y, N_FOLDS) if has_rows_to_spare(sample) else 0
    if length < 2:
        return None
    kept = np.ones(len(sample.rows), bool) if rows.is_screened else rows.screen.kept
    folds = block_folds(sample.restricted_to(kept), length, N_FOLDS)
    return Drift(sample, rows.y, kept, folds)
