"""Penalised regression by thresholding (Mayo, Holmes and Achim)."""

from __future__ import annotations

from dataclasses import KW_ONLY
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ._core.lanes import lanes_for
from ._core.result import Result, Statistics
from ._core.settings import FitSettings
from ._design.design import ProportionalDesign
from ._design.operator import OperatorDesign
from ._design.sample import (
    Sample,
    allows_gram,
    is_large_operator,
    make_design,
    shares_gram,
)
from ._estimator import validation as check
from ._estimator.base import BaseRegressor
from ._estimator.cross_validation import BaseCV
from ._estimator.docs import with_shared_entries
from ._estimator.parameters import with_parameters
from ._estimator.spec import Spec, checked_options, used_parameters
from ._objective import lam_grid
from ._objective.penalty import AUTOMATIC_LOG
from ._objective.prox import cauchy_prox_into
from ._objective.tau_scale import target_spread
from ._parallel.batch import Plan, scan_seconds
from ._selection.cross_validation import CrossValidation
from ._selection.freedom import searched_degrees_of_freedom, support_sizes
from ._selection.paths.choice import choose_robustly
from ._selection.paths.search import FOLD_TOL, EarlyStopping, Paths, extend_lams
from ._selection.paths.thresholding import about_pilot, follows_pilot
from ._selection.review.misfit import lone_outlier, many_columns_matter
from ._selection.rows.rows import Rows
from ._selection.select import (
    as_planned,
    on_paths,
)
from ._selection.size import choose_size, lam_of, sizes_in_doubt
from ._solvers.dictionary.settings import EncoderSettings
from ._solvers.thresholding.continuation import Continuation
from ._solvers.thresholding.held_out import HeldOutChoice
from ._solvers.thresholding.settings import (
    ContinuationSettings,
    ISTASettings,
    PenaltySettings,
)
from ._solvers.thresholding.tuned_ista import TunedISTA
from ._typing import Floats, Mask
from .exceptions import FitWarning

__all__ = [
    "IterativeCauchyThresholding",
    "IterativeCauchyThresholdingCV",
    "IterativeHardThresholding",
    "IterativeSoftThresholding",
    "cauchy_prox",
]

_ROOTS = ("global", "largest")
# The cross-validated gammas, in units of the largest coefficient that a unit-norm column
# could have: one so narrow that the penalty counts non-zeros, and two whose paths end as
# heavy-tailed ridges.
_GAMMAS = (1e-9, 0.03, 0.3)
# Paths pause to be checked, unless there are too many rows a column for them to fit noise.
_STEPS_A_CHECK = 4
# Beyond this, a fit that uses every column is faster without a Gram matrix of them all.
_MAX_DENSE_GRAM_COLUMNS = 256

_documented = with_shared_entries(
    lam="""\
lam : float or "auto", default="auto"
    The weight of the penalty; larger is sparser. ``"auto"`` chooses it for each target
    so that noise stays out, unless a smaller one clearly predicts held-out rows better. It then
    does not depend on the units of the columns. For an operator of over 256 rows and columns,
    it is chosen to predict held-out rows best.""",
    loss_and_solver="""\
%(losses)s
    A robust loss is scaled to equal the squares near zero, so ``lam`` keeps its meaning.
    With ``solver="ista"``, ``"auto"`` is the paper's loss, ``"squared_error"``.
solver : {"auto", "ista"}, default="auto"
    ``"auto"`` lowers ``lam`` gradually and solves on working sets of columns.
    ``"ista"`` is the paper's iteration: a gradient step of fixed size, then thresholding.
step_size : float or "auto", default="auto"
    The step of ``"ista"`` along the gradient of the squares. ``"auto"`` is the largest
    that is sure to converge, ``1 / (2 * norm(X, 2)**2)``.""",
    stopping="""\
max_iter : int, default=1000
    The limit on iterations at the final ``lam``.
tol : float, default=1e-6
    Stop when an iteration moves the fit by less than ``tol`` times the scale of the
    residuals. With 0, ``"ista"`` runs all ``max_iter`` iterations. A ``lam`` that was chosen
    on held-out rows is only rough, and the fit then stops at a tenth of its threshold.""",
    fitted="""\
lam_ : float
    The ``lam`` that was used; if it was chosen, that for a column of median norm.
objective_history_ : ndarray
    The objective after each iteration at the final ``lam``. Set for a 1-D y only.""",
)


@_documented
def cauchy_prox(
    x: ArrayLike, lam: float, gamma: float, *, root: str = "global"
) -> Floats:
    """The proximal operator of the Cauchy penalty, entry by entry.

    Minimises ``(z - x)**2 + lam * log(gamma**2 + z**2)`` over z.

    Parameters
    ----------
    x : array-like
        Real, finite numbers.
    lam : float
        The weight of the penalty, at least 0.
    gamma : float
        The width of the penalty, at least 0.
    root : {"global", "largest"}, default="global"
        ``"global"`` returns the minimiser. ``"largest"`` is the paper's rule: the
        stationary point of largest magnitude, which jumps away from zero sooner. At
        ``gamma=0`` the first is always 0, and the second thresholds at ``2 * sqrt(lam)``.

    Returns
    -------
    z : ndarray
        Of the shape of ``x``; float32 if ``x`` is, else float64.

    See Also
    --------
    IterativeCauchyThresholding : Regression under this penalty.

    Notes
    -----
    Setting the derivative to zero gives ``z**3 - x z**2 + (gamma**2 + lam) z -
    gamma**2 x = 0``. If ``lam <= 8 gamma**2`` the problem is convex and there is one
    real root. Otherwise there may be three, of which the outer two are minima. Both are
    found by Newton's method from the side on which it cannot overshoot, which keeps the
    digits of the small root, about ``x gamma**2 / (gamma**2 + lam)``.

    References
    ----------
    %(thresholding_paper)s

    Examples
    --------
    >>> from sklearn_cauchy import cauchy_prox
    >>> cauchy_prox([0.5, 2.5, 5.0], lam=1.0, gamma=0.01).round(3)
    array([0.   , 0.   , 4.791])
    >>> cauchy_prox([0.5, 2.5, 5.0], lam=1.0, gamma=0.0, root="largest").round(3)
    array([0.   , 2.   , 4.791])
    """
    check.check_real("lam", lam)
    check.check_real("gamma", gamma)
    check.check_option("root", root, _ROOTS)
    values = check.check_reals(x, "x")
    flat = values.ravel()
    out = np.empty_like(flat)
    cauchy_prox_into(flat, out, lam, gamma, root == "largest")
    return out.reshape(values.shape)[()]


@with_parameters
class _Thresholding(BaseRegressor):
    lam: float | str = "auto"
    _: KW_ONLY
    loss: str = "auto"
    solver: str = "auto"
    step_size: float | str = "auto"
    positive: bool = False
    penalty_factor: ArrayLike | None = None
    tuning: float | None = None
    scale: str | float = "mad"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 1000
    tol: float = 1e-6
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    _accepts = "operator"
    _coding_loss = "squared_error"
    _penalty: ClassVar[str]

    def _spec(self) -> Spec:
        return self._spec_of(
            PenaltySettings(self._penalty, None, None, self.positive, True)
        )

    def _spec_of(self, penalty: PenaltySettings, largest_root: bool = False) -> Spec:
        options = checked_options(self)
        check.check_real("lam", self.lam, also=["auto"])
        check.check_option("solver", self.solver, ["auto", "ista"])
        check.check_real("step_size", self.step_size, allow_low=False, also=["auto"])
        if self.solver == "ista" and options.loss == "auto":
            options = options._replace(loss="squared_error")
        plan = partial(self._plan, penalty, largest_root)
        is_free = not self.positive and self.penalty_factor is None
        is_automatic = self.lam == self.solver == "auto" and is_free
        selects = (
            self.lam == self.solver == "auto"
            and penalty.gamma is None
            and penalty.prune
        )
        # Searches on textured patches give up often and rightly, so coders are spared pursuit.
        coding_plan, encoder = partial(plan, self._penalty == "soft"), None
        is_sparse = penalty.gamma is None and penalty.prune and self._penalty != "soft"
        if (
            is_free
            and is_sparse
            and self.solver == "auto"
            and self.lam not in ("auto", 0)
        ):
            shrinks = self._penalty == "cauchy"
            threshold = (float(self.lam) * (AUTOMATIC_LOG if shrinks else 1)) ** 0.5
            encoder = EncoderSettings(options.fit, None, threshold, shrinks)
        return Spec(
            options,
            partial(plan, True),
            screen=options.screen,
            select=self._select if selects else None,
            need_selection=_lams_in_doubt,
            diagnostics=(many_columns_matter,) if is_automatic else (),
            diagnose_batch=partial(_predicts_nothing, self.loss),
            reported=partial(used_parameters, lam=self.lam),
            history="objective_history_",
            degrees_of_freedom=support_sizes
            if self._penalty == "soft"
            else searched_degrees_of_freedom,
            coding_plan=coding_plan,
            encoder=encoder,
        )

    def _select(self, rows: Rows, cv: CrossValidation, fit: Result) -> Result:
        sample, is_soft = rows.kept, self._penalty == "soft"
        strengths = check.check_penalty_factor(self.penalty_factor, sample)
        # The Cauchy penalty at its automatic gamma chooses the columns that the hard one does.
        penalty = PenaltySettings(
            "soft" if is_soft else "hard", None, None, self.positive, True, strengths
        )
        known = (
            ()
            if self.penalty_factor is not None
            else (*range(sample.n_intercept_columns),)
        )
        if (sized := choose_size(rows, fit, penalty, known)) is None:
            return fit
        lam = lam_of(np.full(1, sized.threshold), penalty, sample)
        penalty = penalty._replace(
            name=self._penalty,
            lam=lam / (AUTOMATIC_LOG if self._penalty == "cauchy" else 1),
        )
        design = make_design(sample, "products")
        plan = Plan(
            Continuation,
            design,
            ContinuationSettings(rows.fit, penalty, standardise=True),
            0,
        )
        fit = as_planned(plan, rows, sized.fit.as_start(design.p))
        # As they are stated: for a column of median norm
        fit.statistics["lam"] /= design.typical_inverse_norm if is_soft else 1
        fit.statistics["gamma"] *= design.typical_inverse_norm
        return fit

    def _plan(
        self,
        penalty: PenaltySettings,
        largest_root: bool,
        pursues: bool,
        fit: FitSettings,
        sample: Sample,
        n_targets: int,
    ) -> Plan:
        strengths = check.check_penalty_factor(self.penalty_factor, sample)
        penalty = penalty._replace(lam=check.unless_auto(self.lam), strengths=strengths)
        if self.solver == "ista":
            step_size = check.unless_auto(self.step_size)
            return _plan_ista(
                ISTASettings(fit, penalty, largest_root, step_size), sample, n_targets
            )
        is_automatic = penalty.lam is None and penalty.gamma is None and penalty.prune
        if is_automatic and is_large_operator(sample):
            rough = OperatorDesign(sample, rough=True)
            settings = ContinuationSettings(fit, penalty)
            return Plan(HeldOutChoice, rough, settings, scan_seconds(rough, 1000))
        design = make_design(sample, "products", n_targets=n_targets)
        # The two methods can end in different local minima, so the choice between them
        # must not depend on the number of targets.
        may_be_dense = (
            penalty.gamma is not None or not penalty.prune or penalty.lam == 0
        )
        shared = (
            fit.loss == "squared_error"
            and allows_gram(sample)
            and not (may_be_dense and design.p > _MAX_DENSE_GRAM_COLUMNS)
        )
        if shared and shares_gram(sample, n_targets):
            design.gram()
        is_free = not penalty.positive and strengths is None and sample.n_parts == 1
        settles = pursues and is_automatic and is_free and penalty.name != "soft"
        settles &= fit.loss != "squared_error"
        settings = ContinuationSettings(
            fit, penalty, shared, pursues=pursues, settles=settles
        )
        lanes = (
            lanes_for(design, fit, n_targets, None, is_greedy=False)
            if settles
            else None
        )
        seconds = 5e-8 * design.p if shared else scan_seconds(design, 100)
        return Plan(Continuation, design, settings, seconds, lanes=lanes)


def _lams_in_doubt(sample: Sample, targets: Floats, fits: Result) -> Mask | bool:
    """On a large operator, held-out rows have chosen lam already."""
    return not is_large_operator(sample) and sizes_in_doubt(sample, targets, fits)


def _plan_ista(settings: ISTASettings, sample: Sample, n_targets: int) -> Plan:
    tunes = settings.penalty.lam is None
    design = make_design(sample, "products", n_targets=n_targets, equalise=tunes)
    if tunes:
        design, settings = (
            ProportionalDesign(design),
            settings._replace(tuning_design=design),
        )
    seconds = 1e-10 * design.product_cost * min(settings.fit.max_iter, 300) + 1e-6
    return Plan(TunedISTA, design, settings, seconds)


def _predicts_nothing(loss: str, statistics: Statistics) -> Warning | None:
    if not np.any(statistics.get("is_empty", 0)):
        return None
    advice = ' If y has outliers, use loss="auto".' * (loss == "squared_error")
    return FitWarning(
        "No lam predicts measurements that are held out better than zero "
        f"coefficients do.{advice}"
    )


@_documented
@with_parameters
class IterativeCauchyThresholding(_Thresholding):
    """Sparse regression under the Cauchy penalty, which barely shrinks large coefficients.

    Minimises ``||y - X w||**2 + lam * sum(log(1 + (w / gamma)**2))``. The problem is not
    convex, so the answer is a local minimum. Under a robust loss, that takes the place of the
    squares. X may be dense, sparse or a linear operator.

    Parameters
    ----------
    %(lam)s
    gamma : float or "auto", default="auto"
        The width of the penalty, in the units of the coefficients. A narrow one acts
        like a count of the non-zeros. From ``gamma**2 >= lam / (8 * ||x||**2)`` on, a
        column x has no threshold, and its coefficient is never exactly zero.
        ``"auto"`` is a thousandth of each column's threshold.
    %(loss_and_solver)s
    %(constraints)s
    root : {"global", "largest"}, default="global"
        Which root of the prox ``"ista"`` takes; see :func:`cauchy_prox`. ``"largest"``
        is the paper's rule, need not descend, and is the only one to allow ``gamma=0``.
    prune : bool, default=True
        The penalty leaves coefficients below the threshold tiny but not zero. If True,
        they are set to zero and the others are solved for again.
    %(loss)s
    %(fit_intercept)s
    %(complex_valued)s
    %(stopping)s
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    %(fitted)s
    gamma_ : float
        The ``gamma`` that was used; if it was chosen, that for a column of median norm.
    %(attributes)s

    See Also
    --------
    IterativeCauchyThresholdingCV : Chooses ``lam`` and ``gamma`` by cross-validation.
    DCTSparseCoder : Codes image patches with this estimator.
    cauchy_prox : The step that shrinks each coefficient.

    References
    ----------
    %(thresholding_paper)s

    Examples
    --------
    >>> from sklearn_cauchy import IterativeCauchyThresholding
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(random_state=0)
    >>> model = IterativeCauchyThresholding().fit(X, y)
    >>> bool(((model.coef_ != 0) == (coef != 0)).all())
    True
    """

    gamma: float | str = "auto"
    _: KW_ONLY
    root: str = "global"
    prune: bool = True

    _penalty = "cauchy"

    def _spec(self) -> Spec:
        check.check_option("root", self.root, _ROOTS)
        check.check_flag("prune", self.prune)
        is_literal = self.solver == "ista" and self.root == "largest"
        check.check_real("gamma", self.gamma, allow_low=is_literal, also=["auto"])
        gamma = check.unless_auto(self.gamma)
        penalty = PenaltySettings("cauchy", None, gamma, self.positive, self.prune)
        reported = partial(used_parameters, lam=self.lam, gamma=self.gamma)
        return self._spec_of(penalty, is_literal)._replace(reported=reported)


@_documented
class IterativeHardThresholding(_Thresholding):
    """Sparse regression with a price on each non-zero coefficient.

    Seeks a minimum of ``||y - X w||**2 + lam * count_nonzero(w)``. This is a baseline of the
    paper on Cauchy thresholding. X may be dense, sparse or a linear operator.

    Parameters
    ----------
    %(lam)s
    %(loss_and_solver)s
    %(constraints)s
    %(loss)s
    %(fit_intercept)s
    %(complex_valued)s
    %(stopping)s
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    %(fitted)s
    %(attributes)s

    See Also
    --------
    IterativeCauchyThresholding : The paper's own method.
    RobustIHT : Takes the number of non-zeros in place of ``lam``.

    References
    ----------
    %(thresholding_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import IterativeHardThresholding
    >>> model = IterativeHardThresholding(lam=1.0, fit_intercept=False)
    >>> model.fit(np.eye(3), [0.9, -1.1, 3.0]).coef_
    array([ 0. , -1.1,  3. ])
    """

    _penalty = "hard"


@_documented
class IterativeSoftThresholding(_Thresholding):
    """The Lasso, under the squared loss or a robust one.

    Minimises ``||y - X w||**2 + lam * sum(abs(w))``, which is scikit-learn's ``Lasso``
    with ``alpha = lam / (2 * n_samples)``. X may be dense, sparse or a linear operator.

    Parameters
    ----------
    %(lam)s
    %(loss_and_solver)s
    %(constraints)s
    %(loss)s
    %(fit_intercept)s
    %(complex_valued)s
    %(stopping)s
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    %(fitted)s
    %(attributes)s

    See Also
    --------
    IterativeCauchyThresholding : Shrinks large coefficients less.
    RobustElasticNetCV : A lasso for tables, which also tries a ridge.

    References
    ----------
    %(thresholding_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import IterativeSoftThresholding
    >>> model = IterativeSoftThresholding(lam=2.0, fit_intercept=False)
    >>> model.fit(np.eye(3), [0.9, -1.1, 3.0]).coef_
    array([ 0. , -0.1,  2. ])
    """

    _penalty = "soft"


@_documented
@with_parameters
class IterativeCauchyThresholdingCV(BaseCV):
    """:class:`IterativeCauchyThresholding` that chooses ``lam`` and ``gamma`` itself.

    For each ``gamma``, each fold follows a warm-started path of falling ``lam``. The
    errors on the held-out rows are scored robustly, and the best model is taken, with
    a slight preference for sparse ones. With a wide ``gamma`` that model can be
    dense, which suits many weak, correlated features. X may be dense, sparse or a
    linear operator.

    Parameters
    ----------
    lams : int or array-like, default=20
        The values of ``lam``, or how many to spread over four decades below the one
        that keeps every column out (more if y is nearly exact). Given a count, the paths go
        on at that spacing for as long as one of them has its best point at its end, and a
        path that has begun to fit noise is given up, and repeats its last fit.
    gammas : array-like, default=None
        The values of ``gamma``. ``None`` takes three from the data. If ``lams`` is a
        count too, the answer does not depend on the units of the columns.
    cv : int, splitter or iterable, default=5
        The folds, as in scikit-learn. A number of folds follows the rows' order, if they
        have one, as in a spectrum or a time series.
    %(cv_rule)s
    %(losses)s
    %(constraints)s
    %(loss)s
    %(fit_intercept)s
    %(complex_valued)s
    max_iter : int, default=1000
        The limit on iterations at each ``lam``.
    tol : float, default=1e-3
        Stop when an iteration moves the fit by less than ``tol`` times the scale. The
        folds' fits, which are only scored, stop at 0.3 if that is more.
    %(fold_workers)s

    Attributes
    ----------
    lam_, gamma_ : float
        The choice. An automatic ``gamma`` is stated for a column of median norm.
    lams_ : ndarray of shape (n_gammas, n_lams)
        The values of ``lam`` tried with each ``gamma``, falling.
    gammas_ : ndarray of shape (n_gammas,)
        The values of ``gamma``.
    cv_errors_ : ndarray of shape (n_gammas, n_lams)
        The root mean of a bounded squared error over the held-out rows of all folds.
    coef_path_ : ndarray of shape (n_lams, n_features)
        The coefficients on all the data along the path of ``gamma_``. A sparse path
        repeats its last fit once it uses half as many columns as there are rows.
    %(attributes)s

    See Also
    --------
    IterativeCauchyThresholding : One fit, at a given or an automatic ``lam``.
    RobustElasticNetCV : The better choice for predicting from a table.
    sklearn_cauchy.plotting.CrossValidationDisplay : Draws ``cv_errors_``.

    References
    ----------
    %(thresholding_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import IterativeCauchyThresholdingCV
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(80, 100, noise="cauchy", random_state=0)
    >>> model = IterativeCauchyThresholdingCV().fit(X, y)
    >>> bool(np.abs(model.coef_ - coef).max() < 0.2)
    True
    """

    _: KW_ONLY
    lams: int | ArrayLike = 20
    gammas: ArrayLike | None = None
    cv: Any = 5
    cv_rule: str = "best"
    loss: str = "auto"
    positive: bool = False
    penalty_factor: ArrayLike | None = None
    tuning: float | None = None
    scale: str | float = "mad"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 1000
    tol: float = 1e-3
    n_jobs: int | None = None
    verbose: int = 0

    _accepts = "operator"

    def _spec(self) -> Spec:
        options = checked_options(self)
        check.check_lams(self.lams)
        return Spec(
            options,
            screen=options.screen,
            select=self._select,
            diagnostics=(lone_outlier,),
            history=None,
        )

    def _select(self, rows: Rows, cv: CrossValidation, _: None) -> Result:
        sample, y, fit = rows.kept, rows.y, rows.fit._replace(adapts=False)
        design = make_design(sample, "products")
        column_unit = design.typical_inverse_norm
        spread = target_spread(sample, y, robust=fit.loss != "squared_error")
        # No unit-norm column can have a larger product with y than y's norm.
        top = lam_grid.check_target_norm(spread * sample.frequency.sum() ** 0.5)
        if self.gammas is None:
            gammas = np.array(_GAMMAS) * top * column_unit
        else:
            gammas = check.check_grid("gammas", self.gammas, allow_zero=False)
        strengths = check.check_penalty_factor(self.penalty_factor, sample)
        automatic = PenaltySettings(
            "cauchy", None, None, self.positive, True, strengths
        )
        solver = Continuation(design, ContinuationSettings(fit, automatic))
        pilot = solver.run(y[None], wants_rows=True)
        is_count = np.ndim(self.lams) == 0
        if is_count:
            ratios = np.clip(top * column_unit / gammas, 1e-100, 1e100)
            highest = sample.weight_unit * top**2 / np.log1p(ratios**2)
            depth = lam_grid.depth_to_noise(pilot.statistics["scale"][0] / top)
            lams = lam_grid.falling(highest, depth**2, cast(int, self.lams))
        else:
            falling = np.unique(check.check_grid("lams", self.lams))[::-1]
            lams = np.tile(falling, (len(gammas), 1))
        may_overfit = is_count and design.n < lam_grid.TALL * design.p
        standardise = self.gammas is None and is_count
        unit = column_unit if standardise else 1
        is_quadratic = follows_pilot(design, pilot)

        def paths_along(lams: Floats) -> Paths:
            penalties = [
                automatic._replace(lam=path, gamma=gamma / unit)
                for path, gamma in zip(lams, gammas, strict=True)
            ]
            paths = Paths(
                Continuation,
                "products",
                [
                    ContinuationSettings(fit, p, standardise=standardise)
                    for p in penalties
                ],
                {"lams_": lams, "gammas_": gammas},
                {"lam_": lams, "gamma_": gammas[:, None]},
                choose_robustly,
                extend_lams(paths_along, lams, lam_grid.EXACT_DEPTH**2)
                if is_count
                else None,
                ContinuationSettings.along,
                stopping=EarlyStopping([_STEPS_A_CHECK] * len(gammas))
                if may_overfit
                else None,
                fold_tol=FOLD_TOL,
            )
            return about_pilot(paths, design, y, pilot) if is_quadratic else paths

        return on_paths(paths_along(lams), rows, cv, pilot)
