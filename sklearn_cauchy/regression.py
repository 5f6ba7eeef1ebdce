"""Robust regression on all the columns."""

from __future__ import annotations

from dataclasses import KW_ONLY, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._core.result import Result, Statistics
from ._core.settings import FitSettings
from ._design.rare_columns import least_norms
from ._design.sample import Access, Sample, make_design
from ._estimator import validation as check
from ._estimator.base import BaseRegressor
from ._estimator.docs import with_shared_entries
from ._estimator.parameters import with_parameters
from ._estimator.sandwich import (
    has_unequal_spread,
    kept_rows,
    sandwich_errors,
    standard_errors,
    without_rows,
)
from ._estimator.spec import (
    Attributes,
    Diagnostic,
    Planner,
    Spec,
    checked_options,
    used_parameters,
)
from ._estimator.summary import Summary, summarise
from ._exports import claim_exports
from ._parallel.batch import Plan
from ._selection.cross_validation import CrossValidation
from ._selection.freedom import support_sizes
from ._selection.review import misfit
from ._selection.review.drift import find_drift
from ._selection.review.misfit import lone_outlier
from ._selection.rows.far_rows import central_rows, distances_in_x
from ._selection.rows.order import is_in_order
from ._selection.rows.rows import Rows
from ._selection.select import (
    as_planned,
)
from ._selection.shrinkage import are_poorly_determined, needed_ridge
from ._solvers.regression.m_fit import MFit
from ._solvers.regression.ridge import RidgeM
from ._solvers.regression.settings import MFitSettings, RidgeSettings
from ._typing import Floats
from ._warnings import warn

__all__ = ["MRegressor", "RobustRidge", "Summary"]


@with_shared_entries()
@with_parameters
class MRegressor(BaseRegressor):
    """Linear regression that gives less weight to large residuals (an M-estimate).

    Minimises ``sum(loss(r / scale))`` over the residuals ``r`` by iteratively reweighted
    least squares. X is dense. A column that depends on those before it gets the coefficient 0.
    With under five rows a column, each row is judged by the fit without it, and far outliers
    get no weight.

    Under ``loss="auto"`` it takes a ridge where the data do not determine the plain fit: with
    under two rows a column, if the coefficients of nearly dependent columns cancel, or if a
    ridge clearly predicts better. Under a given loss it never does, and warns if the rows are
    too few or if outliers in X have drawn it away.

    Parameters
    ----------
    %(losses)s
        Huber's loss bounds the influence of an outlier. Under the other two robust losses
        that influence falls to zero.
    %(tuning)s
    scale : {"mad", "centered_mad", "s_estimate"} or float, default="mad"
        The typical size of a residual: their median absolute deviation about zero or about
        their median, estimated anew at each iteration, or a fixed number in the units of y.
        ``"s_estimate"`` starts from an S-estimate and holds its scale fixed. With
        ``"biweight"``, which ``loss="auto"`` then means, that is the MM-estimate of R's
        ``lmrob``.
    init : {"auto", "least_squares", "high_breakdown"}, default="auto"
        The start. ``"high_breakdown"`` is least trimmed squares, which also resists
        outliers in X and always gives the same answer. ``"auto"`` uses it for a given
        Cauchy or biweight loss, whose answer depends on the start.
    %(weight_type)s
    %(fit_intercept)s
    %(complex_valued)s
    max_iter : int, default=500
        The limit on iterations.
    tol : float, default=1e-6
        Stop within this many standard errors of the solution.
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    lam_ : float
        The ridge, as :class:`RobustRidge` states it; 0 for a plain fit.
    coef_std_error_ : ndarray of the shape of ``coef_``
        The sandwich standard errors; see :meth:`summary`. Under a ridge, they are at least
        those of the plain fit, widened by the distance between the two.
    intercept_std_error_ : float
        NaN if ``fit_intercept=False``.
    %(attributes)s
    %(scale_history)s

    See Also
    --------
    RobustRidge : Adds a penalty, for data with few rows a column.
    RobustElasticNetCV : Also tries sparse fits.

    References
    ----------
    %(greedy_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import MRegressor
    >>> X = np.arange(10.0)[:, None]
    >>> y = 2 * X[:, 0] + 1
    >>> y[3] = 500
    >>> model = MRegressor().fit(X, y)
    >>> model.coef_.round(6), np.flatnonzero(model.outliers_)
    (array([2.]), array([3]))

    With error bars, ten precise rows decide the fit:

    >>> rng = np.random.RandomState(0)
    >>> X = rng.randn(100, 3)
    >>> bars = np.where(np.arange(len(X)) < 10, 0.01, 10)
    >>> measured = rng.normal(X @ [1.0, 2.0, 3.0], bars)
    >>> model = MRegressor()
    >>> model.fit(X, measured, sample_weight=bars**-2).coef_.round(1)
    array([1., 2., 3.])

    An MM-estimate withstands a cluster that is far out in X:

    >>> y = X @ [1.0, 2.0, 3.0] + 0.1 * rng.randn(100)
    >>> X[:20] += 10
    >>> MRegressor(loss="biweight", scale="s_estimate").fit(X, y).coef_.round(1)
    array([1., 2., 3.])
    """

    _: KW_ONLY
    loss: str = "auto"
    tuning: float | None = None
    scale: str | float = "mad"
    init: str = "auto"
    weight_type: str = "auto"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 500
    tol: float = 1e-6
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    _errors: Attributes = field(init=False)
    _rows: Attributes | None = field(init=False)

    _accepts = "dense"

    @property
    def coef_std_error_(self) -> Floats:
        """The standard errors of the coefficients."""
        return self._std_errors()[..., 1:]

    @property
    def intercept_std_error_(self) -> Any:
        """The standard error of the intercept."""
        return self._std_errors()[..., 0][()]

    def _std_errors(self) -> Floats:
        if "constant" not in getattr(self, "_errors", ()):
            raise AttributeError(
                "This MRegressor has no standard errors. Fit it first."
            )
        errors = standard_errors(self, self._errors["default"])[0]
        return errors[0] if self.coef_.ndim == 1 else errors

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | (
            without_rows(self) if hasattr(self, "_errors") else {}
        )

    def _given_rows(self, X: Any, y: Any, sample_weight: Any) -> Attributes:
        if X is None or y is None:
            raise ValueError(
                "A stored MRegressor holds no rows. For groups, pass the X and y of the fit to "
                "summary, and its sample_weight if it had any."
            )
        X = check.check_new_matrix(X, self)
        targets = np.atleast_2d(check.check_targets(y, len(X), self).T)
        shape = np.atleast_2d(getattr(self, "weights_", targets)).shape
        if targets.shape != (len(self._errors["constant"]), shape[1]):
            raise ValueError(
                "X and y must be those of the fit, but have another shape."
            )
        return {
            "X": X,
            "targets": targets,
            "weights": check.check_weights(sample_weight, len(X)),
        }

    def summary(
        self,
        alpha: float = 0.05,
        cov_type: str | None = None,
        groups: ArrayLike | None = None,
        *,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Any:
        """Standard errors, tests and confidence intervals of the coefficients.

        Whole-number weights count as repeated rows do. A coefficient that the data do not
        determine gets NaN. See :doc:`/uncertainty` for what each kind assumes.

        Parameters
        ----------
        alpha : float, default=0.05
            The intervals have the confidence ``1 - alpha``.
        cov_type : {"sandwich", "constant"}, default=None
            ``None`` is ``"sandwich"``, unless the model was fitted before version 0.4.0. That
            allows for any spread of the noise, and for few rows: it is HC3 under Student's t.
            ``"constant"`` is Huber's formula under the normal distribution, as in statsmodels'
            ``RLM``. It assumes one spread in all rows, and warns if that is clearly not so.
        groups : array-like of shape (n_samples,), default=None
            For ``"sandwich"``: a label for each row of the fit. Rows with the same label
            may share their noise, as repeated measurements of one subject do.
        X : array-like of shape (n_samples, n_features), default=None
            The X of the fit. Only ``groups`` on a model that has been stored needs it.
        y : array-like, default=None
            With ``X``: the y of the fit.
        sample_weight : array-like of shape (n_samples,), default=None
            With ``X``: the weights of the fit.

        Returns
        -------
        table : structured ndarray, or a list of them if y was 2-D
            A row for each coefficient, the intercept first if there is one. The columns
            are ``"name"``, ``"coef"``, ``"std_error"``, ``"z"``, ``"p_value"`` (two-sided,
            against a coefficient of 0), ``"lower"`` and ``"upper"``. It prints as a table,
            and ``pandas.DataFrame`` takes it.

        Examples
        --------
        >>> import numpy as np
        >>> from sklearn_cauchy import MRegressor
        >>> rng = np.random.RandomState(0)
        >>> X = rng.randn(100, 2)
        >>> table = MRegressor().fit(X, 2 * X[:, 0] + rng.standard_cauchy(100)).summary()
        >>> table["name"][table["p_value"] < 0.01].tolist()
        ['x0']

        Here the noise grows with a column, and the rows come from 20 subjects:

        >>> model = MRegressor().fit(X, 2 * X[:, 0] + X[:, 0] * rng.randn(100))
        >>> row = model.summary(groups=np.arange(100) // 5)[1]
        >>> bool(row["lower"] < 2 < row["upper"])
        True
        """
        check_is_fitted(self, "coef_")
        check.check_real("alpha", alpha, 0, 1, allow_low=False)
        if check.is_complex(self.coef_):
            raise ValueError(
                "summary has no tests or intervals for complex_valued=True."
            )
        if cov_type is not None:
            check.check_option("cov_type", cov_type, ["sandwich", "constant"])
        if groups is not None and cov_type == "constant":
            raise ValueError('groups needs cov_type="sandwich".')
        check.check_kept(self, "_errors", "no standard errors")
        numbered = [f"x{j}" for j in range(self.n_features_in_)]
        names = ["intercept", *getattr(self, "feature_names_in_", numbered)]
        coefs = np.column_stack(
            [np.atleast_1d(self.intercept_), np.atleast_2d(self.coef_)]
        )
        kind = cov_type or (self._errors["default"] if groups is None else "sandwich")
        if kind == "sandwich" and X is not None:
            errors, dfs = sandwich_errors(
                self, self._given_rows(X, y, sample_weight), groups
            )
        elif groups is not None:
            kept = self._rows or self._given_rows(X, y, sample_weight)
            errors, dfs = sandwich_errors(self, kept, groups)
        else:
            errors, dfs = standard_errors(self, kind)
        if kind == "constant" and has_unequal_spread(self):
            warn(
                "The spread of the residuals differs between rows, so these standard errors "
                'may be far off. Use cov_type="sandwich".'
            )
        rows = slice(0 if self.fit_intercept else 1, None)
        tables = [
            summarise(names[rows], coef[rows], error[rows], alpha, df[rows])
            for coef, error, df in zip(coefs, errors, dfs, strict=True)
        ]
        return tables[0] if self.coef_.ndim == 1 else tables

    _coding_loss = "huber"

    def _spec(self) -> Spec:
        options = checked_options(self, own_scales=["s_estimate"])
        if self.scale == "s_estimate" and self.loss == "auto":
            options = options._replace(loss="biweight")
        check.check_option(
            "init", self.init, ["auto", "least_squares", "high_breakdown"]
        )
        if self.scale == "s_estimate" and self.init == "least_squares":
            raise ValueError(
                'scale="s_estimate" is the scale of a high-breakdown start, so it cannot be '
                'used with init="least_squares".'
            )
        is_automatic = options.loss == "auto"
        needs_start = self.scale == "s_estimate" or (
            options.fit.redescends and not is_automatic
        )
        is_high = needs_start if self.init == "auto" else self.init == "high_breakdown"
        plan = partial(_plan_m_estimate, is_high)
        diagnostics: list[Diagnostic] = [lone_outlier, misfit.far_group, _poor_ridge]
        if not is_automatic:
            leverage = [partial(misfit.bad_leverage, plan)] * (
                not is_high and not options.screen
            )
            diagnostics = [
                misfit.interpolates,
                lone_outlier,
                *leverage,
                misfit.too_few_rows,
            ]
        return Spec(
            options,
            plan,
            screen=options.screen,
            select=_with_ridge_if_needed if is_automatic else None,
            need_selection=are_poorly_determined,
            diagnostics=tuple(diagnostics),
            reported=_standard_errors,
            derived=partial(kept_rows, options),
            degrees_of_freedom=support_sizes,
        )


def _plan_m_estimate(
    high_breakdown: bool, fit: FitSettings, sample: Sample, n_targets: int
) -> Plan:
    design, settings = make_design(sample, "median_columns"), MFitSettings(fit)
    if high_breakdown:
        distances = distances_in_x(sample)
        central = central_rows(distances, sample.frequency)
        settings = MFitSettings(fit, distances[0] ** 0.5, central)
    seconds = 1e-5 + design.n * (1e-7 + 1e-8 * design.p + 1e-10 * design.p**2)
    return Plan(MFit, design, settings, seconds + 1e-3 * high_breakdown)


def _with_ridge_if_needed(rows: Rows, cv: CrossValidation, fit: Result) -> Result:
    if (bounds := needed_ridge(rows, fit)) is None:
        return fit
    plan = _plan_ridge(None, rows.fit, rows.kept, 1)
    ridge = as_planned(
        plan._replace(settings=RidgeSettings(rows.fit, None, *bounds)), rows
    )
    if "std_errors" in fit.statistics:
        # The ridge errs less than the plain fit by chance, and by its shrinkage besides.
        plain, shrunk = (
            np.c_[each.as_start(rows.kept.X.shape[1])[::-1]] for each in (fit, ridge)
        )
        ridge.statistics["std_errors"] = np.hypot(
            fit.statistics["std_errors"], plain - shrunk
        )
    return ridge


def _poor_ridge(rows: Rows, fit: Result) -> str | None:
    has_ridge = np.any(fit.statistics.get("lam", 0))
    return misfit.few_columns_matter(rows, fit) if has_ridge else None


def _standard_errors(statistics: Statistics) -> Attributes:
    lams = {"lam_": statistics.get("lam", 0 * statistics["n_iter"]).copy()}
    if "std_errors" not in statistics:
        return lams
    errors = statistics["std_errors"]
    return lams | {
        "_intercept_errors": errors[:, 0],
        "_coef_errors": errors[:, 1:],
    }


@with_shared_entries()
@with_parameters
class RobustRidge(BaseRegressor):
    """Ridge regression under a robust loss (the ridge M-estimate, RRM).

    From zero coefficients, repeats ``coef = solve(X.T @ W @ X + lam * scale**2 * I,
    X.T @ W @ y)`` with the weights and scale of the last residuals, in the smaller of
    the two dimensions. X is dense, and so are the coefficients.

    Parameters
    ----------
    lam : float or "auto", default="auto"
        The penalty on the squared coefficients. With ``lam=5.5, max_iter=5`` and the Cauchy
        loss it is the paper's estimate, and ``loss="squared_error", scale=1.0`` gives
        ``Ridge(alpha=lam)``. ``"auto"`` penalises the standardised coefficients, by as much as
        maximises the marginal likelihood, and warns if a sparse model would predict far better.
    %(losses)s
    %(loss)s
    %(weight_type)s
    %(fit_intercept)s
    %(complex_valued)s
    max_iter : int, default=500
        The limit on iterations.
    tol : float, default=1e-6
        Stop when the fitted values move by less than ``tol`` times the scale, in
        weighted Euclidean norm.
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    lam_ : float
        The penalty that was used; under ``"auto"``, that on a column of median norm.
    %(attributes)s
    %(scale_history)s

    See Also
    --------
    MRegressor : No penalty, and standard errors.
    RobustElasticNetCV : Also tries sparse fits.

    References
    ----------
    %(greedy_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import RobustRidge
    >>> rng = np.random.RandomState(0)
    >>> X = rng.randn(60, 3)
    >>> y = X @ [1.0, 2.0, 3.0] + 0.1 * rng.randn(60)
    >>> y[:6] += 100
    >>> RobustRidge().fit(X, y).coef_.round(1)
    array([1., 2., 3.])

    The trimmed loss drops those rows, and fits the others by least squares:

    >>> np.flatnonzero(RobustRidge(loss="trimmed").fit(X, y).weights_ == 0)
    array([0, 1, 2, 3, 4, 5])
    """

    lam: float | str = "auto"
    _: KW_ONLY
    loss: str = "auto"
    tuning: float | None = None
    scale: str | float = "mad"
    weight_type: str = "auto"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 500
    tol: float = 1e-6
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    _accepts = "dense"

    def _spec(self) -> Spec:
        check.check_real("lam", self.lam, also=["auto"])
        options, is_automatic = checked_options(self), self.lam == "auto"
        plan = partial(_plan_ridge, check.unless_auto(self.lam))
        return Spec(
            options,
            plan,
            screen=options.screen,
            select=partial(_ridge_on_blocks, plan) if is_automatic else None,
            need_selection=lambda sample, *_: is_in_order(sample),
            diagnostics=(lone_outlier, misfit.few_columns_matter)
            if is_automatic
            else (),
            reported=partial(used_parameters, lam=self.lam),
            degrees_of_freedom=support_sizes,
            holds_out=not is_automatic,
        )


def _plan_ridge(
    lam: float | None, fit: FitSettings, sample: Sample, n_targets: int
) -> Plan:
    is_wide = sample.X.shape[1] + sample.centred > len(sample.rows)
    access: Access = "products" if is_wide else "columns"
    design = make_design(sample, access, equalise=lam is None and least_norms(sample))
    seconds = 5e-5 + 2e-9 * design.n * min(design.n, design.p) ** 2
    return Plan(RidgeM, design, RidgeSettings(fit, lam), seconds)


def _ridge_on_blocks(
    planner: Planner, rows: Rows, cv: CrossValidation, fit: Result
) -> Result:
    """The marginal likelihood takes drifting noise for signal, so blocks set a least ridge."""
    if (drift := find_drift(rows)) is None:
        return fit
    plan = planner(rows.fit, rows.kept, 1)
    settings = plan.settings._replace(least_ridge=drift.best_ridge())
    return as_planned(plan._replace(settings=settings), rows)


claim_exports(globals())
