"""The elastic net's penalties, and its paths."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.result import Result
from ..._core.settings import FitSettings
from ..._design.design import Design
from ..._design.rare_columns import least_norms
from ..._design.sample import Sample, column_norms, make_design
from ..._objective import lam_grid
from ..._objective.tau_scale import target_spread
from ..._solvers.groups.group_lasso import GroupLasso
from ..._solvers.groups.settings import GroupLassoSettings
from ..._solvers.thresholding.continuation import Continuation
from ..._solvers.thresholding.krylov_ridge import KrylovRidge, suits_krylov
from ..._solvers.thresholding.settings import ContinuationSettings, PenaltySettings
from ..._typing import Floats, Indices, Mask
from ..left_out import residuals_of
from ..rows.order import is_in_order
from ..rows.rows import Rows
from ..rows.screen import has_peaks
from .choice import choose_by_squares, choose_robustly
from .search import EarlyStopping, Paths, extend_lams
from .sufficient_statistics import LeastSquares, is_condensable

# The lasso, the ridge, and a mix of about the same strength of each on wide tables
AUTOMATIC_RATIOS = (1.0, 0.1, 0.0)
# Beyond this many entries, giving up paths saves more than pausing to check them costs.
COSTLY_TABLE = 10**6
STEPS_A_CHECK = 3
# There, folds are fitted to this many standard errors, which moves no score.
COSTLY_FOLD_TOL = 0.1
# Block descent and reweighting are not exact. A pass that moves the fit by this many standard
# errors leaves it near enough to be scored.
INEXACT_FOLD_TOL = 0.03


class ElasticNet(NamedTuple):
    """The estimators' parameters but for the size of the penalty. With ``screens``, the gross
    rows have been dropped. ``labels`` are the columns' groups. With ``weights`` for the rows of
    X, least squares under those stands in for a robust loss along the paths, which is many
    times faster."""

    fit: FitSettings
    positive: bool
    strengths: Floats | None
    screens: bool = False
    standardises: bool = True
    labels: Indices | None = None
    weights: Floats | None = None

    def solver(
        self, design: Design, settings: ContinuationSettings
    ) -> Continuation | GroupLasso:
        """A ridge is the same with groups and without."""
        penalty = settings.penalty
        if self.labels is None or penalty.name == "ridge":
            return Continuation(design, settings)
        lams, gamma = (
            np.atleast_1d(np.asarray(penalty.lam)),
            float(penalty.gamma or np.inf),
        )
        return GroupLasso(
            design,
            GroupLassoSettings(
                settings.fit,
                self.labels,
                lams,
                gamma,
                self.strengths,
                settings.column_scales,
            ),
        )

    def suited_to(self, rows: Rows) -> ElasticNet:
        """Peaks that have passed the screen are signal, which a robust loss would lose under a
        strong penalty."""
        if not self.screens or self.fit.loss == "squared_error":
            return self
        if has_peaks(rows.kept, rows.y):
            return self._replace(fit=FitSettings(self.fit.max_iter, self.fit.tol))
        return self._replace(weights=rows.weights)

    def settings(
        self, lam: Any, gamma: float, column_scales: Floats | None = None
    ) -> ContinuationSettings:
        """For ``lam * sum(abs(w) + w**2 / (2 * gamma))``, or ``lam * sum(w**2)`` if gamma
        is 0."""
        name = {0: "ridge", np.inf: "soft"}.get(gamma, "elastic")
        width = gamma if name == "elastic" else None
        penalty = PenaltySettings(name, lam, width, self.positive, True, self.strengths)
        return ContinuationSettings(
            self.fit, penalty, exact=True, column_scales=column_scales
        )

    def as_given(
        self, sample: Sample, lam: Any, l1_ratio: float
    ) -> ContinuationSettings:
        return self.settings(
            lam * (l1_ratio or 0.5), _gamma(l1_ratio), self.scales(sample)
        )

    def scales(self, sample: Sample) -> Floats | None:
        """What turns the user's coefficients into those of columns of the median norm."""
        if not self.standardises:
            return None
        design = make_design(sample, "columns")
        return _penalty_norms(design) * design.typical_inverse_norm


def _penalty_norms(design: Design) -> Floats:
    return np.maximum(column_norms(design), least_norms(design.sample))


def _gamma(l1_ratio: float) -> float:
    return l1_ratio / (1 - l1_ratio) if l1_ratio < 1 else np.inf


def given_paths(net: ElasticNet, sample: Sample, ratios: Floats, lams: Floats) -> Paths:
    """Paths in the user's units."""
    settings = [net.as_given(sample, lams, ratio) for ratio in ratios]
    return _paths(net, sample, settings, np.tile(lams, (len(ratios), 1)), ratios)


def automatic_paths(
    net: ElasticNet,
    sample: Sample,
    y: Floats,
    ratios: Floats,
    n_steps: int = lam_grid.N_STEPS,
    *,
    standardise_y: bool,
) -> Paths:
    """Paths from the empty fit down.

    The ratios refer to a column of median norm and the user's y, or with
    ``standardise_y`` to columns and a y of variance 1.
    """
    # Score robustly, so that one unpredictable row, as a decay's first, cannot set lam.
    is_spectrum = net.screens and is_in_order(sample) and has_peaks(sample, y)
    design = make_design(sample, "columns")
    column_unit, scales = design.typical_inverse_norm, _penalty_norms(design)
    scales = scales if net.standardises else np.full(design.p, 1 / column_unit)
    spread = target_spread(sample, y, robust=net.fit.loss != "squared_error")
    y_norm = lam_grid.check_target_norm(spread * sample.frequency.sum() ** 0.5)
    gammas = np.array([_gamma(ratio) for ratio in ratios])
    gammas *= y_norm if standardise_y else 1 / column_unit

    lasso, ridge = _highest_lams(net, sample, y, scales, y_norm)
    # A mix that is mostly a ridge leaves next to nothing long before its support is empty.
    tops = np.where(gammas > 0, np.minimum(lasso, 2 * ridge * gammas), ridge)
    depth = lam_grid.TALL_DEPTH if len(sample.rows) > design.p else lam_grid.DEPTH
    if sample.gains is not None:
        # The precise rows set the top of a path, and the others must be fitted too.
        gains = sample.gains[sample.rows]
        depth = max(
            depth
            * np.median(gains / gains.max()) ** 2
            / np.mean((gains / gains.max()) ** 2),
            lam_grid.EXACT_DEPTH,
        )
    powers = np.where(gammas > 0, 1, lam_grid.RIDGE_POWER)
    lams = lam_grid.falling(sample.weight_unit * tops, depth**powers, n_steps)

    # The same penalties as RobustElasticNet states them, for a column of median norm
    widths = gammas * column_unit
    stated_ratios = 1 / (1 + 1 / widths) if standardise_y else ratios
    to_stated = np.where(gammas > 0, 1 + 1 / widths, 2 / column_unit) / column_unit

    # A ridge's steps cost little beside its set-up, which it would make again after a pause.
    # The first half of any path has few columns, and is cheap.
    pauses = [STEPS_A_CHECK if gamma > 0 else n_steps for gamma in gammas]
    stopping = EarlyStopping(pauses, first=n_steps // 2, are_convex=True)

    def paths_along(lams: Floats) -> Paths:
        settings = [
            net.settings(path, gamma, scales)
            for path, gamma in zip(lams, gammas, strict=True)
        ]
        paths = _paths(net, sample, settings, lams * to_stated[:, None], stated_ratios)
        if design.n * design.p > COSTLY_TABLE and not is_condensable(sample):
            paths = paths._replace(stopping=stopping, fold_tol=COSTLY_FOLD_TOL)
        return paths._replace(
            choose=choose_robustly if is_spectrum else paths.choose,
            extend=extend_lams(paths_along, lams, lam_grid.EXACT_DEPTH ** powers[0]),
        )

    return paths_along(lams)


def _highest_lams(
    net: ElasticNet, sample: Sample, y: Floats, scales: Floats, y_norm: float
) -> tuple[float, float]:
    """The lasso that keeps every penalised column out, and a ridge that nearly does."""
    design = make_design(sample, "plain_products")
    strengths = np.ones(design.p) if net.strengths is None else net.strengths
    prohibitive = net.settings(1e60 * y_norm * sample.weight_unit, np.inf, scales)
    empty = Continuation(design, prohibitive).run(y[None], wants_rows=True)
    weights = sample.frequency * (1 if empty.weights is None else empty.weights[0])
    products = design.products(np.nan_to_num(weights * residuals_of(sample, y, empty)))
    factors = scales * np.asarray(design.inverse_norm)
    penalised = factors * strengths > 0
    factors, strengths = factors[penalised], strengths[penalised]
    sizes = products[penalised] if net.positive else np.abs(products[penalised])
    sizes = sizes / factors / strengths
    if net.labels is not None:
        widths = np.bincount(net.labels)
        squares = np.bincount(net.labels[penalised], (sizes / y_norm) ** 2, len(widths))
        sizes = y_norm * np.sqrt(squares / widths)
    threshold = np.max(sizes, initial=0)
    if not 1e-60 * y_norm < threshold < np.inf:
        threshold = y_norm
    ridge = lam_grid.RIDGES[0] * (np.sum(1 / factors**2 / strengths) or 1)
    return float(2 * threshold * (1 + 1e-9)), float(ridge)


def _paths(
    net: ElasticNet,
    sample: Sample,
    settings: list[ContinuationSettings],
    lams: Floats,
    ratios: Floats,
) -> Paths:
    solver = partial(_in_proportion, net, sample.weight_unit, sample.frequency.sum())
    is_squared = settings[0].fit.loss == "squared_error"
    paths = Paths(
        solver,
        "plain_products",
        settings,
        {"lams_": lams, "l1_ratios_": ratios},
        {"lam_": lams, "l1_ratio_": ratios[:, None]},
        choose_by_squares if is_squared else choose_robustly,
        stretch=ContinuationSettings.along,
        fold_tol=0 if is_squared and net.labels is None else INEXACT_FOLD_TOL,
    )
    polish, condenses = partial(_polish, solver), is_condensable(sample)
    if not is_squared and net.weights is not None:
        total = float(sample.frequency @ net.weights[sample.rows])
        return paths._replace(
            solver=partial(
                _by_squares, partial(_in_proportion, net, sample.weight_unit, total)
            ),
            least_squares=LeastSquares(net.weights, None, condenses),
            choose=choose_by_squares if condenses else choose_robustly,
            polish=polish,
        )
    if is_squared and condenses:
        return paths._replace(
            least_squares=LeastSquares(np.ones(sample.X.shape[0])), polish=polish
        )
    return paths


def _by_squares(solver: Any, design: Design, settings: ContinuationSettings) -> Any:
    return solver(design, settings._replace(fit=FitSettings(*settings.fit[:2])))


def _polish(
    solver: Callable[[Design, ContinuationSettings], Any],
    settings: ContinuationSettings,
    sample: Sample,
    y: Floats,
    fit: Result,
    excluded: Mask | None,
) -> Result:
    """Under the loss itself, on the rows, which hold digits that a Gram matrix loses."""
    start = fit.as_start(sample.X.shape[1])
    return solver(make_design(sample, "plain_products"), settings).run(
        y[None], start, wants_rows=True, wants_history=True, excluded=excluded
    )


def _in_proportion(
    net: ElasticNet,
    weight_unit: float,
    total: float,
    design: Design,
    settings: ContinuationSettings,
) -> Continuation | GroupLasso | KrylovRidge:
    """The solver for a fold, whose penalty is in proportion to its weight."""
    sample, lam = design.sample, np.asarray(settings.penalty.lam)
    share = sample.weight_unit / weight_unit * (sample.frequency.sum() / total)
    penalty = settings.penalty._replace(lam=share * lam)
    settings = settings._replace(penalty=penalty)
    is_quick = design.n * design.p > COSTLY_TABLE and suits_krylov(settings)
    return (KrylovRidge if is_quick else net.solver)(design, settings)
