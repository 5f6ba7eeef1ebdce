"""What a regressor tells the driver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core.result import Result, Statistics
from .._core.settings import FitSettings
from .._design.sample import Sample
from .._objective.loss import LOSSES
from .._parallel.batch import Plan
from .._selection.cross_validation import CrossValidation
from .._selection.freedom import searched_degrees_of_freedom
from .._selection.rows.rows import Rows, ScreenSettings
from .._solvers.dictionary.settings import EncoderSettings
from .._typing import Floats, Mask
from . import validation as check

Attributes = dict[str, Any]
Planner = Callable[[FitSettings, Sample, int], Plan]
# Why the estimator does not suit a target, and what to use; None if it does.
Diagnostic = Callable[[Rows, Result], str | None]
# The most general X that is taken. A "held" operator is turned into its matrix.
Accepts = Literal["dense", "sparse", "held", "operator"]

Keeps = Literal["errors", "targets", "calibrations"]

LOSS_NAMES = ("auto", "trimmed", *LOSSES, "student")
FLAGS = {"fit_intercept", "positive", "complex_valued", "shared_support", "warm_start"}
WORDS = {
    "weight_type": ["auto", "frequency", "precision"],
    "cv_rule": ["best", "one_se"],
}


class Options(NamedTuple):
    """The parameters that mean the same in every class. One that lacks some behaves as if it
    had these defaults."""

    max_iter: int
    tol: float
    fit_intercept: bool
    n_jobs: int | None
    verbose: int
    loss: str = "auto"
    tuning: float | None = None
    scale: str | float = "mad"
    positive: bool = False
    complex_valued: bool = False
    weight_type: str | None = None
    shared_support: bool = False
    feature_groups: Any = None
    warm_start: bool = False
    cv_rule: str = "best"

    @property
    def is_grouped(self) -> bool:
        return self.shared_support or self.feature_groups is not None

    @property
    def fit(self) -> FitSettings:
        """For the solver, which sees "trimmed" as least squares on the kept rows. A given
        tuning or scale describes the Cauchy loss, so "auto" then keeps to that."""
        loss = {"trimmed": "squared_error", "auto": "cauchy", "student": "cauchy"}
        adapts = (
            self.loss == "auto" and self.tuning is None and isinstance(self.scale, str)
        )
        settings = loss.get(self.loss, self.loss), self.tuning, self.scale
        return FitSettings(self.max_iter, self.tol, *settings, adapts=adapts)

    @property
    def screen(self) -> ScreenSettings | None:
        """The one that the loss asks for."""
        if self.loss != "trimmed":
            return None
        return ScreenSettings(self.tuning, check.unless_auto(self.scale))


def checked_options(
    estimator: Any,
    losses: Sequence[str] = LOSS_NAMES[:-1],
    own_scales: Sequence[str] = (),
) -> Options:
    given = {k: v for k, v in vars(estimator).items() if k in Options._fields}
    for name in given.keys() & FLAGS:
        check.check_flag(name, given[name])
    for name in given.keys() & WORDS.keys():
        check.check_option(name, given[name], WORDS[name])
    options = Options(**given)
    check.check_option("loss", options.loss, losses)
    check.check_integer("max_iter", options.max_iter, 1)
    check.check_real("tol", options.tol)
    check.check_workers(options.n_jobs, options.verbose)
    check.check_real("tuning", options.tuning, 1e-6, 1e6, also=[None])
    scales = "mad", "centered_mad", *own_scales
    check.check_real("scale", options.scale, allow_low=False, also=scales)
    return options


class Spec(NamedTuple):
    """The options, and the estimator's part in each stage of a fit."""

    options: Options
    # solve: for the loss, a sample and its number of targets. One that always selects has none.
    plan: Planner | Any = None
    # prepare: whether a fit needs no more of X than a few scans and a few columns
    scans_only: bool = False
    # screen: of every target. Otherwise loss="auto" screens those that need it.
    screen: ScreenSettings | None = None
    # select: the fit at a chosen size or penalty, for one target. It is given the planned fit,
    # if there is a plan, and is then called for the fits that ``need_selection``.
    select: Callable[[Rows, CrossValidation, Any], Result] | None = None
    need_selection: Callable[[Sample, Floats, Result], Mask | bool] = lambda *_: True
    # diagnose: the first message of one of these counts, and any about the whole batch
    diagnostics: tuple[Diagnostic, ...] = ()
    diagnose_batch: Callable[[Statistics], Warning | None] = lambda statistics: None
    # publish: attributes by target, from the solver's statistics; and those that follow from
    # the others. The degrees of freedom calibrate prediction intervals.
    reported: Callable[[Statistics], Attributes] = lambda statistics: {}
    derived: Callable[[Any, Attributes], Attributes] = lambda problem, attributes: {}
    history: str | None = "scale_history_"
    degrees_of_freedom: Callable[[Sample, Result], Floats] = searched_degrees_of_freedom
    # Whether a planned fit that has absorbed much of the noise is made again on folds for them
    holds_out: bool = False
    # Set by the driver: what the fit keeps for them
    keeps: Keeps = "calibrations"
    # For a coder: a plan that takes the place of both ``select`` and ``plan``
    coding_plan: Planner | None = None
    # For a coder: how the batch engine makes the same kind of code, if it can
    encoder: EncoderSettings | None = None


def used_parameters(statistics: Statistics, **given: Any) -> Attributes:
    """For each target. A given number is spared the round trip through the solver."""
    return {
        f"{name}_": statistics[name].copy()
        if isinstance(value, str)
        else np.full(len(statistics["intercept"]), value, float)
        for name, value in given.items()
    }
