"""``shared_support`` and ``feature_groups``: one search for the groups, and then each target's
own fit on their columns, by the estimator's solver for single columns."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.result import Result, SparseRows, join
from .._design.design import Design
from .._design.sample import Sample, make_design
from .._parallel.batch import Plan, scan_seconds
from .._parallel.blas_threads import one_blas_thread, repays_blas_threads
from .._solvers.groups.blocks import DEPENDENCE, Blocks
from .._solvers.groups.joint_fit import JointFit
from .._solvers.groups.ridges import Ridges
from .._solvers.groups.search import GroupSearch
from .._solvers.groups.settings import SearchSettings
from .._typing import Floats

# From a design and the number of its first columns, which are all to be used: a solver
Refit = Callable[[Design, int], Any]


class Grouped(NamedTuple):
    """``ridge`` is the one that ``refit`` has."""

    search: SearchSettings
    refit: Refit
    is_shared: bool
    ridge: Ridges = Ridges(np.zeros(1), standardise=False)

    def plan(self, sample: Sample) -> Plan:
        design = make_design(sample, "plain_products")
        seconds = 1e-2 + scan_seconds(design, 100)
        return Plan(GroupedSolver, design, self, seconds, is_joint=self.is_shared)


class GroupedSolver:
    def __init__(self, design: Design, settings: Grouped) -> None:
        self.blocks, self.settings = Blocks(design, settings.search.labels), settings

    def run(self, targets: Floats, start: object = None, **wanted: bool) -> Result:
        settings = self.settings
        batches = [targets] if settings.is_shared else targets[:, None]
        fits = []
        with one_blas_thread(unless=repays_blas_threads(self.blocks.sample.X)):
            for some in batches:
                found = GroupSearch(self.blocks, settings.search, some).best()
                fits.append(refitted(settings, found, some, **wanted))
        return join(fits)


def refitted(
    settings: Grouped, found: JointFit, targets: Floats, **wanted: bool
) -> Result:
    """Each target's fit on the groups that were found."""
    blocks, sample = found.blocks, found.blocks.sample
    columns = used = blocks.all_columns(found.groups)
    is_shrunk = settings.ridge.lams.any()
    if not is_shrunk:
        used = sample.whole_features(np.intersect1d(columns, blocks.columns))
    # A design needs a column, even if the fit is to use none.
    part = sample.with_dense(used if len(used) else np.arange(sample.n_parts))
    solver = settings.refit(make_design(part, "scans"), len(used))
    # With few rows a column, a fit that starts afresh can settle on the outliers.
    start, intercepts = settings.ridge.fits(found, used)
    fits: Result = solver.run(
        targets, (start[0], intercepts[0]) if len(used) else None, **wanted
    )
    coef: Floats = np.zeros((len(targets), len(columns)))
    coef[:, np.isin(columns, used)] = fits.coefs.dense(part.X.shape[1])[:, : len(used)]
    if not is_shrunk and len(columns) and _has_dependent(found, len(columns)):
        shift = np.asarray(blocks.design.shift)[columns]
        spread = _spread_evenly(blocks.design, columns, coef)
        fits.statistics["intercept"] += (coef - spread) @ shift
        coef = spread
    values, places, starts = SparseRows.from_dense(coef)
    return fits._replace(coefs=SparseRows(values, columns[places], starts))


def _has_dependent(found: JointFit, n_columns: int) -> bool:
    """Within a group, or between groups, as two factors have without an intercept."""
    n_spanning = found.sizes.sum() + found.blocks.sample.n_intercept_columns
    return bool(
        n_columns > n_spanning or np.abs(found.roots).max() ** 2 * DEPENDENCE > 0.01
    )


def _spread_evenly(design: Design, columns: Any, coef: Floats) -> Floats:
    """Of all the coefficients that give the same fit, the least for standardised columns. No
    level of a factor is then singled out as the reference."""
    sample, factors = design.sample, np.asarray(design.inverse_norm)[columns]
    atoms = design.matrix(columns) * np.sqrt(sample.frequency)
    squares, axes = np.linalg.eigh(atoms @ atoms.T)
    null = axes[
        :, squares < max(DEPENDENCE, (100 * sample.precision) ** 2) / len(columns)
    ]
    null[np.abs(null) < 1e-9] = 0
    standardised = coef / np.where(factors > 0, factors, np.inf)
    return (standardised - standardised @ null @ null.T) * factors


def all_known(solver: Any, settings: Any) -> Refit:
    """The ``Refit`` by a solver whose settings have ``fit`` and ``max_size``."""
    return partial(_with_all_known, solver, settings)


def _with_all_known(solver: Any, settings: Any, design: Design, n_columns: int) -> Any:
    fit = settings.fit._replace(known=tuple(range(n_columns)))
    return solver(design, settings._replace(fit=fit, max_size=n_columns))
