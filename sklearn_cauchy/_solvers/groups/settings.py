"""What the solvers for groups are told. None stands for "auto" or for no limit."""

from __future__ import annotations

from typing import NamedTuple

from ..._core.settings import FitSettings
from ..._typing import Floats, Indices


class SearchSettings(NamedTuple):
    """``labels`` number each column's group from 0, and are -1 for a complex intercept's.
    ``known`` are groups, and count towards the ``size``, which None leaves to the data.

    Without a ``loss``, rows are weighted by the law that scores the supports. With
    ``proposes``, the search starts from a proposal that has seen all the columns at once.
    With ``projects``, a group is ranked by what it adds to those in use, and else by its
    products with the residuals alone.
    """

    labels: Indices
    known: tuple[int, ...] = ()
    size: int | None = None
    loss: FitSettings | None = None
    proposes: bool = False
    projects: bool = True
    max_swaps: int | None = None
    residual_tol: float | None = None


class GroupLassoSettings(NamedTuple):
    """For ``lam * strength * (sqrt(size) * norm(w) + norm(w)**2 / (2 * gamma))`` a group, at
    each of ``lams``. ``strengths`` has one for each column, the same within a group.
    ``column_scales`` turn the user's coefficients into w."""

    fit: FitSettings
    labels: Indices
    lams: Floats
    gamma: float
    strengths: Floats | None = None
    column_scales: Floats | None = None
