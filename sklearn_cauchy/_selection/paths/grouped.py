"""Cross-validates the number of groups and a ridge, for all the targets together."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..._design.sample import Sample, make_design
from ..._parallel.pool import map_chunks
from ..._solvers.groups.blocks import Blocks
from ..._solvers.groups.joint_fit import JointFit
from ..._solvers.groups.ridges import Ridges
from ..._solvers.groups.search import GroupSearch
from ..._solvers.groups.settings import SearchSettings
from ..._typing import Floats, Indices
from .choice import Chooser, Place
from .folds import Fold
from .search import FoldWorkers


class GroupedOutcome(NamedTuple):
    """``path`` has a fit on all the rows for each size. ``scores`` are by target, ridge and
    size, and differ between the targets only in their units."""

    path: list[JointFit]
    scores: Floats
    place: Place


def search_sizes(
    sample: Sample,
    targets: Floats,
    settings: SearchSettings,
    ridges: Ridges,
    limits: tuple[int, int | None],
    folds: list[Fold],
    choose: Chooser,
    workers: FoldWorkers,
) -> GroupedOutcome:
    """``limits`` are the least length of an automatic path, and the largest size if given."""
    search = _search(sample, settings, targets)
    best = search.best()
    largest = limits[1] or max(
        len(settings.known) + limits[0], 3 * len(best.groups) // 2
    )
    path = search.path(best, largest)
    sizes = np.array([len(fit.groups) for fit in path])
    with map_chunks(
        partial(_test_fold, settings, ridges, sizes, targets),
        folds,
        len(folds),
        n_jobs=workers.n_jobs,
        verbose=workers.verbose,
        label="Folds",
    ) as tests:
        errors = np.concatenate(list(tests), axis=-1)
    rows = np.concatenate([fold.test.rows for fold in folds])
    weights = np.tile(
        np.concatenate([fold.test.frequency for fold in folds]), len(targets)
    )
    # Each target counts by its noise, whatever its units.
    units = (best.targets.units * best.scales)[:, None]
    errors = np.nan_to_num(errors / units, nan=np.inf).reshape(*errors.shape[:2], -1)
    values = sample.as_real((targets[:, rows] - best.targets.centres[:, None]) / units)
    counts = np.tile(sizes, (len(ridges.lams), 1))
    scores, place = choose(sample.as_real(errors), values.ravel(), weights, counts)
    return GroupedOutcome(path, scores * units[..., None] * sample.n_parts**0.5, place)


def _search(sample: Sample, settings: SearchSettings, targets: Floats) -> GroupSearch:
    blocks = Blocks(make_design(sample, "plain_products"), settings.labels)
    return GroupSearch(blocks, settings, targets)


def _test_fold(
    settings: SearchSettings,
    ridges: Ridges,
    sizes: Indices,
    targets: Floats,
    fold: Fold,
) -> Floats:
    """The errors by ridge, size, target and row. A path that ends early stands still."""
    search = _search(fold.train, settings, targets)
    path = search.path(search.best(), int(sizes[-1]))
    X, rows = fold.test.X, fold.test.rows
    X = X.tocsr()[rows].tocsc() if issparse(X) else X[rows]
    errors = []
    for fit in path:
        columns = fit.blocks.all_columns(fit.groups)
        coef, intercepts = ridges.fits(fit, columns)
        part = X[:, columns].toarray() if issparse(X) else X[:, columns]
        errors.append(targets[:, rows] - coef @ part.T - intercepts[..., None])
    return np.stack(errors, axis=1).take(range(len(sizes)), 1, mode="clip")
