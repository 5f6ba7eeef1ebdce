"""The elastic net, from ridge to lasso, for tables in which some rows are wrong."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ._core.result import Result
from ._core.settings import FitSettings
from ._design.sample import Sample, make_design
from ._estimator import grouping
from ._estimator import validation as check
from ._estimator.base import BaseRegressor
from ._estimator.cross_validation import BaseCV
from ._estimator.docs import with_shared_entries
from ._estimator.parameters import with_parameters
from ._estimator.spec import Spec, checked_options, used_parameters
from ._objective.lam_grid import TALL
from ._parallel.batch import Plan, scan_seconds
from ._selection.cross_validation import CrossValidation
from ._selection.freedom import ridge_degrees_of_freedom, support_sizes
from ._selection.paths.elastic import (
    AUTOMATIC_RATIOS,
    ElasticNet,
    automatic_paths,
    given_paths,
)
from ._selection.review.misfit import lone_outlier
from ._selection.rows.rows import Rows, ScreenSettings
from ._selection.select import (
    as_planned,
    on_paths,
)
from ._typing import Floats, Indices

__all__ = ["RobustElasticNet", "RobustElasticNetCV"]

NetFor = Callable[[FitSettings, Sample], ElasticNet]

_documented = with_shared_entries(
    trimmed_loss="""\
%(losses)s
    The Cauchy, Huber and biweight losses give less weight to every large residual, and so
    predict a skewed target too low. They drop the gross rows too, unless ``lam`` is a given
    number and the columns are not standardised. With groups, a given ``tuning`` or a fixed
    ``scale``, ``"auto"`` is ``"trimmed"``.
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
    least squares, trimmed or not, ``positive=False``, and one ``penalty_factor`` within each
    group. See :doc:`/groups`.""",
    stopping="""\
max_iter : int, default=1000
    The limit on iterations at each ``lam``. Each solves on a working set of columns.
tol : float, default=1e-6
    Stop when an iteration moves the fit by less than ``tol`` times the scale.""",
)


def _spec(estimator: Any, chooses_lam: bool, is_automatic: bool) -> tuple[Spec, NetFor]:
    """What the two classes share. ``is_automatic`` is what ``standardize="auto"`` means."""
    options, standardize = checked_options(estimator), estimator.standardize
    if not isinstance(standardize, bool | np.bool_) and standardize != "auto":
        raise ValueError(
            f"standardize must be True, False or 'auto', got {standardize!r}."
        )
    standardises = is_automatic if standardize == "auto" else bool(standardize)
    if options.loss == "auto" and (options.is_grouped or not options.fit.adapts):
        options = options._replace(loss="trimmed")
    screen = options.screen
    # Under a given robust loss, gross rows would still set lam and the norms of the columns.
    is_robust = options.loss not in ("trimmed", "squared_error")
    if is_robust and (options.loss == "auto" or chooses_lam or standardises):
        screen = ScreenSettings(reads_tails=True)

    def net(fit: FitSettings, sample: Sample) -> ElasticNet:
        strengths = check.check_penalty_factor(estimator.penalty_factor, sample)
        labels = _labels(estimator, sample, strengths) if options.is_grouped else None
        fit = fit._replace(adapts=False)
        fit = FitSettings(*fit[:2]) if fit.loss == "squared_error" else fit
        return ElasticNet(
            fit, options.positive, strengths, screen is not None, standardises, labels
        )

    spec = Spec(
        options,
        screen=screen,
        diagnostics=(lone_outlier,) if chooses_lam else (),
        history=None,
        degrees_of_freedom=support_sizes,
    )
    return spec, net


def _labels(estimator: Any, sample: Sample, strengths: Floats | None) -> Indices:
    if estimator.loss not in ("auto", "trimmed", "squared_error"):
        raise grouping.refuse(
            f"loss={estimator.loss!r}", "feature_groups", 'Use loss="trimmed".'
        )
    if estimator.positive:
        raise grouping.refuse("positive=True", "feature_groups")
    # The intercept of whitened rows is an unpenalised group of its own.
    labels = grouping.column_labels(estimator, sample) + (
        sample.n_intercept_columns > 0
    )
    firsts = np.unique(labels, return_index=True)[1]
    if strengths is not None and (strengths != strengths[firsts[labels]]).any():
        raise ValueError(
            "penalty_factor must be the same within each of feature_groups."
        )
    return labels


@_documented
@with_parameters
class RobustElasticNet(BaseRegressor):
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
        and then reads ``l1_ratio`` for a standardised y.
    l1_ratio : float, default=0.5
        The lasso's share of the penalty: 1 is the lasso, and 0 a ridge.
    standardize : bool or "auto", default="auto"
        Whether the penalty applies as if all columns had the norm of the median one. ``"auto"``
        does so when ``lam`` is chosen. With True, a chosen ``lam_`` and ``l1_ratio_`` give the
        same fit again. ``coef_`` is always in the units of X.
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

    lam: float | str = "auto"
    _: KW_ONLY
    l1_ratio: float = 0.5
    standardize: bool | str = "auto"
    loss: str = "auto"
    tuning: float | None = None
    scale: str | float = "mad"
    positive: bool = False
    penalty_factor: ArrayLike | None = None
    feature_groups: Any = None
    weight_type: str = "auto"
    fit_intercept: bool = True
    max_iter: int = 1000
    tol: float = 1e-6
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    _coding_loss = "trimmed"

    def _spec(self) -> Spec:
        check.check_real("lam", self.lam, also=["auto"])
        check.check_real("l1_ratio", self.l1_ratio, 0, 1)
        chooses = isinstance(self.lam, str)
        spec, net = _spec(self, chooses, chooses)
        spec = spec._replace(history="objective_history_")
        if spec.screen or chooses:
            spec = spec._replace(select=partial(self._select, net))
        else:
            spec = spec._replace(
                plan=lambda fit, sample, n: self._plan(net(fit, sample), sample, n)
            )
        if chooses:
            return spec
        return spec._replace(
            reported=partial(used_parameters, lam=self.lam, l1_ratio=self.l1_ratio),
            degrees_of_freedom=partial(self._degrees_of_freedom, net),
        )

    def _plan(self, net: ElasticNet, sample: Sample, n_targets: int) -> Plan:
        design = make_design(sample, "plain_products", n_targets=n_targets)
        given = net.as_given(sample, self.lam, self.l1_ratio)
        return Plan(net.solver, design, given, scan_seconds(design, 30))

    def _select(
        self, net_for: NetFor, rows: Rows, cv: CrossValidation, _: None
    ) -> Result:
        net = net_for(rows.fit, rows.kept).suited_to(rows)
        if self.lam != "auto":
            return as_planned(self._plan(net, rows.kept, 1), rows)
        ratios = np.array([self.l1_ratio])
        paths = automatic_paths(net, rows.kept, rows.y, ratios, standardise_y=True)
        return on_paths(paths, rows, cv, reports_paths=False)

    def _degrees_of_freedom(
        self, net_for: NetFor, sample: Sample, fits: Result
    ) -> Floats:
        sizes, ridge = (
            support_sizes(sample, fits),
            float(self.lam) * (1 - self.l1_ratio) / 2,
        )
        # With many rows a column, the ridge saves too few to matter.
        if ridge == 0 or TALL * sizes.max() <= len(sample.rows):
            return sizes
        net, ridges = (
            net_for(FitSettings(1, 0), sample),
            np.full(sample.X.shape[1], ridge),
        )
        ridges *= 1 if net.strengths is None else net.strengths
        ridges *= 1 if (scales := net.scales(sample)) is None else scales**2
        return ridge_degrees_of_freedom(sample, fits, ridges)


@_documented
@with_parameters
class RobustElasticNetCV(BaseCV):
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
        the paths go on at that spacing for as long as one of them has its best point at its
        end. On over a million entries, a path that can no longer win is given up, and repeats
        its last fit.
    standardize : bool or "auto", default="auto"
        Whether the penalty applies as if all columns had the norm of the median one. ``"auto"``
        does so when ``lams`` is a count. ``coef_`` is always in the units of X.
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
        The choice, as :class:`RobustElasticNet` takes it with the same ``standardize``; that
        is True for an automatic grid.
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

    _: KW_ONLY
    l1_ratio: float | ArrayLike | str = "auto"
    lams: int | ArrayLike = 20
    standardize: bool | str = "auto"
    cv: Any = 5
    cv_rule: str = "best"
    loss: str = "auto"
    tuning: float | None = None
    scale: str | float = "mad"
    positive: bool = False
    penalty_factor: ArrayLike | None = None
    feature_groups: Any = None
    weight_type: str = "auto"
    fit_intercept: bool = True
    max_iter: int = 1000
    tol: float = 1e-6
    n_jobs: int | None = None
    verbose: int = 0

    _coding_loss = "trimmed"

    def _spec(self) -> Spec:
        check.check_lams(self.lams)
        spec, net = _spec(self, True, np.ndim(self.lams) == 0)
        return spec._replace(select=partial(self._select, net, self._ratios()))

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

    def _select(
        self,
        net_for: NetFor,
        ratios: Floats,
        rows: Rows,
        cv: CrossValidation,
        _: None,
    ) -> Result:
        sample, y = rows.kept, rows.y
        net = net_for(rows.fit, sample).suited_to(rows)
        if np.ndim(self.lams) == 0:
            count, is_automatic = cast(int, self.lams), isinstance(self.l1_ratio, str)
            paths = automatic_paths(
                net, sample, y, ratios, count, standardise_y=is_automatic
            )
        else:
            falling = np.unique(check.check_grid("lams", self.lams))[::-1]
            paths = given_paths(net, sample, ratios, falling)
        return on_paths(paths, rows, cv)
