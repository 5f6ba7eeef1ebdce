"""``loss="trimmed"``: the screen, and then least squares on the rows that it keeps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..._core.result import Result
from ..._design.design import Design
from ..._design.sample import Sample
from ..._parallel.batch import Plan, Start
from ..._typing import Floats
from ..review.comparison import is_worse, rival_ratio
from .screen import screen


def fit_trimmed(
    least_squares: Callable[[Sample, int], Plan[Any]],
    cutoff: float | None,
    scale: float | None,
    design: Design,
    y: Floats,
    start: Start | None,
) -> Result:
    """``least_squares(sample, n_targets)`` plans the fit."""
    sample = design.sample
    found = screen(sample, y, cutoff, scale)
    plan = least_squares(sample.restricted_to(found.kept), 1)
    fit = found.spread_over_rows(
        plan.run(y[None], start, wants_rows=True, wants_history=True)
    )
    constant = found.constant
    # Columns that make up a constant might break the estimator's constraints.
    if constant is None or len(constant.coefs.values):
        return fit
    if is_worse(rival_ratio(sample, y, constant)[0]):
        return fit
    # The estimator's own statistics stay, but errors of coefficients that are gone do not.
    statistics = dict(fit.statistics)
    for name in "intercept", "scale", "is_constant":
        statistics[name] = constant.statistics[name]
    if "std_errors" in statistics:
        statistics["std_errors"][:] = float("nan")
    return constant._replace(statistics=statistics, history=fit.history)
