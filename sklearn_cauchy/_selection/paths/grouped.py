"""Cross-validates the number of groups and a ridge, for all the targets together."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..._design.moments import Part
from ..._design.sample import Sample, make_design
from ..._solvers.groups.blocks import Blocks
from ..._solvers.groups.joint_fit import JointFit
from ..._solvers.groups.ridges import Ridges
from ..._solvers.groups.search import GroupSearch
from ..._solvers.groups.settings import SearchSettings
from ..._typing import Floats, Indices
from ..cross_validation import CrossValidation, tested_rows
from ..rows.rows import Rows
from .choice import Place, choose_robustly, within_one_se


class GroupedOutcome(NamedTuple):
    """``path`` has a fit on all the rows for each size. ``scores`` are by target, ridge and
    size, and differ between the targets only in their units."""

    path: list[JointFit]
    scores: Floats
    place: Place


def search_sizes(
    rows: Rows,
    cv: CrossValidation,
    settings: SearchSettings,
    ridges: Ridges,
    shortest: int,
) -> GroupedOutcome:
    """Up to the settings' size, or else along a path of at least ``shortest`` steps."""
    sample, targets, largest = rows.kept, rows.targets, settings.size
    settings = settings._replace(size=None)
    search = _search(sample, settings, targets)
    best = search.best()
    largest = largest or max(len(settings.known) + shortest, 3 * len(best.groups) // 2)
    path = search.path(best, largest)
    sizes = np.array([len(fit.groups) for fit in path])
    folds = cv.folds(rows)
    errors = cv.errors(partial(_test_fold, settings, ridges, sizes), folds, targets)
    tested = tested_rows(folds)
    # Each target counts by its noise, whatever its units.
    units = (best.targets.units * best.scales)[:, None]
    errors = np.nan_to_num(errors / units, nan=np.inf).reshape(*errors.shape[:2], -1)
    values = (targets[:, tested.rows] - best.targets.centres[:, None]) / units
    counts = np.tile(sizes, (len(ridges.lams), 1))
    weights = np.tile(tested.frequency, len(targets))
    scored = sample.as_real(errors), sample.as_real(values).ravel(), weights, counts
    scores, place = choose_robustly(*scored)
    if cv.rule == "one_se":
        place = within_one_se(choose_robustly, *scored)[1]
    return GroupedOutcome(path, scores * units[..., None] * sample.n_parts**0.5, place)


def _search(sample: Sample, settings: SearchSettings, targets: Floats) -> GroupSearch:
    blocks = Blocks(make_design(sample, "plain_products"), settings.labels)
    return GroupSearch(blocks, settings, targets)


def _test_fold(
    settings: SearchSettings, ridges: Ridges, sizes: Indices, train: Part, test: Part
) -> Floats:
    """The errors by ridge, size, target and row. A path that ends early stands still."""
    search = _search(train.sample, settings, train.y)
    path = search.path(search.best(), int(sizes[-1]))
    X, rows = test.sample.X, test.sample.rows
    X = X.tocsr()[rows].tocsc() if issparse(X) else X[rows]
    errors = []
    for fit in path:
        columns = fit.blocks.all_columns(fit.groups)
        coef, intercepts = ridges.fits(fit, columns)
        part = X[:, columns].toarray() if issparse(X) else X[:, columns]
        errors.append(test.y[:, rows] - coef @ part.T - intercepts[..., None])
    return np.stack(errors, axis=1).take(range(len(sizes)), 1, mode="clip")
