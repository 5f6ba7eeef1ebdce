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
    unknown = {
        name: fit.statistics[name] * float("nan")
        for name in {"std_errors"} & set(fit.statistics)
    }
    statistics = fit.statistics | unknown
    statistics |= {
        name: constant.statistics[name]
        for name in ("intercept", "scale", "is_constant")
    }
    return constant._replace(statistics=statistics, history=fit.history)
