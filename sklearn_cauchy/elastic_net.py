"""The elastic net, from ridge to lasso, for tables in which some rows are wrong."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ._core.result import Result, Statistics
from ._core.settings import FitSettings
from ._design.sample import Sample, make_design
from ._estimator import grouping
from ._estimator import validation as check
from ._estimator.attributes import Attributes
from ._estimator.cross_validation import BaseCV, Layout
from ._estimator.docs import with_shared_entries
from ._estimator.uncertainty import TableRegressor
from ._objective.lam_grid import TALL
from ._parallel.batch import EachTarget, Plan, scan_seconds
from ._selection.intervals import ridge_freedom
from ._selection.paths.elastic import (
    AUTOMATIC_RATIOS,
    ElasticNet,
    automatic_paths,
    fit_one_mix,
    given_paths,
)
from ._selection.review.misfit import lone_outlier
from ._typing import Floats, Indices

__all__ = ["RobustElasticNet", "RobustElasticNetCV"]

_documented = with_shared_entries(
    trimmed_loss="""\
loss : {"trimmed", "squared_error", "huber", "cauchy", "biweight"}, default="trimmed"
    ``"trimmed"`` drops the rows that are grossly wrong, in y or in both X and y, and fits
    the rest by least squares. The dropped rows are the ``outliers_``, and each of
    ``weights_`` is 0 or 1. The last three losses give less weight to every large residual.
    That suits noise with heavy tails on both sides, but predicts a skewed target too low.
    They drop the gross rows too, unless ``lam`` is a given number.
tuning : float, default=None
    The size of residual, in units of the scale, at which rows start to lose weight. ``None``
    means 4 (trimmed), 1.345 (Huber), 2.385 (Cauchy) or 4.685 (biweight).
scale : {"mad", "centered_mad"} or float, default="mad"
    The scale of the residuals: their median absolute deviation about zero or about their
    median, or a fixed number in the units of y. For ``"trimmed"``, both words mean the
    root mean square of the kept rows' left-out errors, if that is larger.""",
    group_lasso="""\
%(feature_groups)s
    A group's ``sum(abs(w))`` becomes ``sqrt(size) * norm(w)``: the group lasso. It needs
    one of the first two losses, ``positive=False``, and one ``penalty_factor`` within each
    group. See :doc:`/groups`.""",
    stopping="""\
max_iter : int, default=1000
    The limit on iterations at each ``lam``. Each solves on a working set of columns.
tol : float, default=1e-6
    Stop when an iteration moves the fit by less than ``tol`` times the scale.""",
)


def _net(estimator: Any, sample: Sample, *, chooses_lam: bool) -> ElasticNet:
    strengths = check.check_penalty_factor(estimator.penalty_factor, sample)
    labels = (
        None
        if estimator.feature_groups is None
        else _labels(estimator, sample, strengths)
    )
    if estimator.loss == "trimmed":
        fit = FitSettings(estimator.max_iter, estimator.tol)
        cutoff, scale = estimator._screen_limits()
        return ElasticNet(
            fit, estimator.positive, strengths, True, cutoff, scale, labels
        )
    screens = chooses_lam and estimator.loss != "squared_error"
    return ElasticNet(
        check.fit_settings(estimator),
        estimator.positive,
        strengths,
        screens,
        labels=labels,
    )


def _labels(estimator: Any, sample: Sample, strengths: Floats | None) -> Indices:
    if estimator.loss not in ("trimmed", "squared_error"):
        raise grouping.refuse(
            f"loss={estimator.loss!r}", "feature_groups", 'Use loss="trimmed".'
        )
    if estimator.positive:
        raise grouping.refuse("positive=True", "feature_groups")
    labels = grouping.column_labels(estimator, sample)
    firsts = np.unique(labels, return_index=True)[1]
    if strengths is not None and (strengths != strengths[firsts[labels]]).any():
        raise ValueError(
            "penalty_factor must be the same within each of feature_groups."
        )
    return labels


@_documented
class RobustElasticNet(TableRegressor):
    """Elastic net regression that first finds and drops grossly wrong rows.

    Minimises ``||y - X w||**2 + lam * (l1_ratio * sum(abs(w)) + (1 - l1_ratio) / 2 *
    sum(w**2))`` over the rows that are not gross. A row is gross if a fit without it misses
    it by over four times the usual error, and neither a curve nor a long tail accounts for
    that. With ``loss="squared_error"`` all rows stay, and
    this is scikit-learn's ``ElasticNet(alpha=lam / (2 * n_samples), l1_ratio=l1_ratio)``,
    with the sum of the weights for ``n_samples`` if there are any. X may be dense or sparse.

    Parameters
    ----------
    lam : float or "auto", default="auto"
        The weight of the penalty. ``"auto"`` chooses it by five-fold cross-validation,
        and applies the penalty to standardised columns and a standardised y.
    l1_ratio : float, default=0.5
        The lasso's share of the penalty: 1 is the lasso, and 0 a ridge.
    %(trimmed_loss)s
    %(constraints)s
    %(group_lasso)s
    %(weight_type)s
    %(fit_intercept)s
    %(stopping)s
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    lam_, l1_ratio_ : float
        The penalty that was used. One that was chosen is stated in the units of y and of
        a column of median norm, so ``l1_ratio_`` can differ from ``l1_ratio``.
    objective_history_ : ndarray
        The objective after each iteration at the final ``lam``. Set for a 1-D y only.
    %(attributes)s

    See Also
    --------
    RobustElasticNetCV : Also chooses ``l1_ratio``, and keeps the paths.
    RobustBestSubset : Finds a few columns, and does not shrink them.

    References
    ----------
    H. Zou and T. Hastie, "Regularization and variable selection via the elastic net",
    Journal of the Royal Statistical Society B 67, 2005.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import RobustElasticNet
    >>> rng = np.random.RandomState(0)
    >>> X = rng.randn(100, 3)
    >>> y = X @ [1.0, 2.0, 3.0] + 0.1 * rng.randn(100)
    >>> X[:3] += 10
    >>> model = RobustElasticNet().fit(X, y)
    >>> model.coef_.round(1), np.flatnonzero(model.outliers_)
    (array([1., 2., 3.]), array([0, 1, 2]))

    A group lasso, in which the first two columns are in or out together:

    >>> X = rng.randn(100, 4)
    >>> model = RobustElasticNet(50, l1_ratio=1, feature_groups=[0, 0, 1, 1])
    >>> model.fit(X, X[:, 0] + 0.1 * rng.randn(100)).support_
    array([ True,  True, False, False])
    """

    feature_groups: Any = None  # for estimators that were stored without it

    _history_name = "objective_history_"
    _trims_by_itself = True

    def __init__(
        self,
        lam: float | str = "auto",
        *,
        l1_ratio: float = 0.5,
        loss: str = "trimmed",
        tuning: float | None = None,
        scale: str | float = "mad",
        positive: bool = False,
        penalty_factor: ArrayLike | None = None,
        feature_groups: Any = None,
        weight_type: str = "frequency",
        fit_intercept: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-6,
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.lam = lam
        self.l1_ratio = l1_ratio
        self.loss = loss
        self.tuning = tuning
        self.scale = scale
        self.positive = positive
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups
        self.weight_type = weight_type
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_parameters(self) -> None:
        check.check_real("lam", self.lam, also=["auto"])
        check.check_real("l1_ratio", self.l1_ratio, 0, 1)
        check.check_flag("positive", self.positive)
        super()._check_parameters()

    def _plan(self, sample: Sample, n_targets: int) -> Plan[Any]:
        lam = check.unless_auto(self.lam)
        net = _net(self, sample, chooses_lam=lam is None)
        if lam is None or net.screens:
            design = make_design(sample, "columns")
            fit = partial(fit_one_mix, net, lam, self.l1_ratio)
            return Plan(EachTarget, design, fit, 5e-3 + scan_seconds(design, 300))
        design = make_design(sample, "plain_products", n_targets=n_targets)
        given = net.as_given(lam, self.l1_ratio)
        return Plan(net.solver, design, given, scan_seconds(design, 30))

    def _misfit(self, sample: Sample, y: Floats, fit: Result) -> str | None:
        return lone_outlier(sample, y, fit) if self.lam == "auto" else None

    def _freedom(self, sample: Sample, fits: Result) -> Floats:
        sizes = super()._freedom(sample, fits)
        if isinstance(self.lam, str) or self.lam == 0 or self.l1_ratio == 1:
            return sizes
        if TALL * sizes.max() <= len(sample.rows):  # the ridge saves too few to matter
            return sizes
        strengths = check.check_penalty_factor(self.penalty_factor, sample)
        ridges = np.full(sample.X.shape[1], self.lam * (1 - self.l1_ratio) / 2)
        return ridge_freedom(
            sample, fits, ridges if strengths is None else ridges * strengths
        )

    def _drops_rows(self) -> bool:
        is_screened = self.lam == "auto" and self.loss != "squared_error"
        return is_screened or super()._drops_rows()

    def _extra_attributes(self, statistics: Statistics) -> Attributes:
        lams = check.as_given(self.lam, statistics["lam"])
        ratios = statistics.get("l1_ratio", np.full(len(lams), self.l1_ratio, float))
        return {"lam_": lams, "l1_ratio_": ratios.copy()}


@_documented
class RobustElasticNetCV(TableRegressor, BaseCV):
    """:class:`RobustElasticNet` that chooses between ridge, lasso and a mix of them.

    The estimator to start with when the aim is to predict from a table. It drops grossly wrong
    rows, fits each fold at a falling series of ``lam`` (a path), and takes the one with the
    least held-out error. X may be dense or sparse.

    Parameters
    ----------
    l1_ratio : float, array-like or "auto", default="auto"
        The lasso's shares to try. Numbers are in the units of y, as in scikit-learn.
        ``"auto"`` takes 1, 0.1 and 0 for a standardised y.
    lams : int or array-like, default=20
        The values of ``lam``, or how many to spread over two decades below the one that
        keeps every column out (three if there are more rows than columns). Given a count,
        the columns are standardised, and the paths go on at that spacing for as long as
        one of them has its best point at its end. On over a million entries, a path that
        can no longer win is given up, and repeats its last fit.
    cv : int, splitter or iterable, default=5
        The folds, as in scikit-learn. A number of folds follows the rows' order, if they
        have one, as in a spectrum or a time series. Each gets its share of ``lam``.
    %(cv_rule)s
    %(trimmed_loss)s
    %(constraints)s
    %(group_lasso)s
    %(weight_type)s
    %(fit_intercept)s
    %(stopping)s
    %(fold_workers)s

    Attributes
    ----------
    lam_, l1_ratio_ : float
        The choice, as :class:`RobustElasticNet` would take it for a column of median norm.
    lams_ : ndarray of shape (n_l1_ratios, n_lams)
        The values of ``lam`` tried with each ratio, falling.
    l1_ratios_ : ndarray of shape (n_l1_ratios,)
        The ratios, stated as ``l1_ratio_`` is.
    cv_errors_ : ndarray of shape (n_l1_ratios, n_lams)
        The root mean square error over the held-out rows that are not gross. Under the
        Huber, Cauchy and biweight losses, the squares are bounded.
    coef_path_ : ndarray of shape (n_lams, n_features)
        The coefficients on all the data along the path of ``l1_ratio_``.
    %(attributes)s

    See Also
    --------
    RobustElasticNet : One mix, with a given or a chosen ``lam``.
    sklearn_cauchy.plotting.CrossValidationDisplay : Draws ``cv_errors_``.
    sklearn_cauchy.plotting.PathDisplay : Draws ``coef_path_``.

    References
    ----------
    H. Zou and T. Hastie, "Regularization and variable selection via the elastic net",
    Journal of the Royal Statistical Society B 67, 2005.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_cauchy import RobustElasticNetCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> y[[10, 20]] = -999
    >>> np.flatnonzero(RobustElasticNetCV().fit(X, y).outliers_)
    array([10, 20])

    The sparsest model within a standard error of the best:

    >>> model = RobustElasticNetCV(l1_ratio=1, cv_rule="one_se").fit(X, y)
    >>> np.flatnonzero(model.support_)
    array([2, 3, 6, 8])
    """

    feature_groups: Any = None  # for estimators that were stored without it

    _trims_by_itself = True

    def __init__(
        self,
        *,
        l1_ratio: float | ArrayLike | str = "auto",
        lams: int | ArrayLike = 20,
        cv: Any = 5,
        cv_rule: str = "best",
        loss: str = "trimmed",
        tuning: float | None = None,
        scale: str | float = "mad",
        positive: bool = False,
        penalty_factor: ArrayLike | None = None,
        feature_groups: Any = None,
        weight_type: str = "frequency",
        fit_intercept: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.l1_ratio = l1_ratio
        self.lams = lams
        self.cv = cv
        self.cv_rule = cv_rule
        self.loss = loss
        self.tuning = tuning
        self.scale = scale
        self.positive = positive
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups
        self.weight_type = weight_type
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_parameters(self) -> None:
        self._ratios()
        check.check_lams(self.lams)
        check.check_flag("positive", self.positive)
        super()._check_parameters()

    def _drops_rows(self) -> bool:
        return self.loss != "squared_error"

    def _ratios(self) -> Floats:
        if np.ndim(self.l1_ratio) == 0:
            check.check_real("l1_ratio", self.l1_ratio, 0, 1, also=["auto"])
            is_automatic = isinstance(self.l1_ratio, str)
            return np.array(
                AUTOMATIC_RATIOS if is_automatic else [self.l1_ratio], float
            )
        ratios = check.check_grid("l1_ratio", self.l1_ratio)
        check.check_real("Each of l1_ratio", ratios.max(), 0, 1)
        return ratios

    def _lay_out(self, sample: Sample, y: Floats) -> Layout:
        net, ratios = _net(self, sample, chooses_lam=True), self._ratios()
        screen = net.screen(sample, y)
        kept = sample if screen is None else sample.restricted_to(screen.kept)
        if np.ndim(self.lams) == 0:
            is_automatic = isinstance(self.l1_ratio, str)
            paths = automatic_paths(
                net, kept, y, ratios, cast(int, self.lams), standardise_y=is_automatic
            )
            return Layout(paths, None if screen is None else screen.constant, screen)
        falling = np.unique(check.check_grid("lams", self.lams))[::-1]
        return Layout(given_paths(net, kept, ratios, falling), None, screen)
