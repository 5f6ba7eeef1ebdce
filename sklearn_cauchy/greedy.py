"""Greedy sparse recovery under a robust loss (Razavi, Ollila and Koivunen)."""

from __future__ import annotations

from dataclasses import KW_ONLY
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from ._core.lanes import lanes_for
from ._core.result import Result, Statistics
from ._core.settings import FitSettings
from ._design.design import ProportionalDesign
from ._design.sample import (
    Sample,
    amplifies_noise,
    is_large_operator,
    largest_support,
    largest_useful_support,
    make_design,
    shares_gram,
)
from ._estimator import grouping
from ._estimator import validation as check
from ._estimator.base import BaseRegressor
from ._estimator.docs import with_shared_entries
from ._estimator.parameters import with_parameters
from ._estimator.spec import Spec, checked_options
from ._parallel.batch import Plan, scan_seconds
from ._selection.cross_validation import CrossValidation
from ._selection.grouped import Grouped, all_known
from ._selection.review.misfit import many_columns_matter
from ._selection.rows.rows import Rows
from ._selection.select import (
    as_planned,
)
from ._selection.size import choose_size, sizes_in_doubt
from ._solvers.dictionary.settings import EncoderSettings
from ._solvers.greedy.cosamp import CoSaMP
from ._solvers.greedy.gram_omp import GramOMP
from ._solvers.greedy.iht import IHT
from ._solvers.greedy.omp import OMP
from ._solvers.greedy.settings import FixedSizeSettings, OMPSettings
from ._solvers.thresholding.settings import PenaltySettings

__all__ = ["RobustCoSaMP", "RobustIHT", "RobustOMP"]

# selection="orthogonal" needs the Gram matrix, which takes 800 MB at this size.
MAX_ORTHOGONAL_FEATURES = 10_000
# Columns that overlap this many times more than random ones are beyond what chance does.
CLEAR_OVERLAP = 1.2

_documented = with_shared_entries(
    size_and_loss="""\
n_nonzero_coefs : int, float or "auto", default=None
    The limit on non-zero coefficients, K. ``None`` and ``"auto"`` choose it: the size with the
    best extended information criterion stands, unless a larger one clearly predicts held-out
    rows better. A float below 1 is a share of the features, but no more than a quarter of the
    samples under a robust loss, besides those of ``always_include``. A value that the data
    cannot determine is clipped, with a warning.
%(losses)s
    ``"squared_error"`` gives the classical algorithm.""",
    selection="""\
selection : {"weighted", "correlation"}, default="weighted"
    How columns are compared. ``"correlation"`` is the paper's rule: the product of a
    unit-norm column with the weighted residuals. ``"weighted"`` takes the norms under the
    current row weights, which matters when X is sparse or heavy-tailed.""",
)


class _Greedy(BaseRegressor):
    n_nonzero_coefs: float | str | None
    selection: str
    always_include: ArrayLike | None

    _accepts = "operator"

    def _spec_of(self, stops_by_itself: bool, *own_selections: str) -> Spec:
        """With ``stops_by_itself``, a size of None is no limit."""
        options, size = checked_options(self), self.n_nonzero_coefs
        if not (isinstance(size, float) and 0 < size < 1):
            check.check_integer("n_nonzero_coefs", size, 1, also=[None, "auto"])
        selections = "weighted", "correlation", *own_selections
        check.check_option("selection", self.selection, selections)
        size = "auto" if size is None and not stops_by_itself else size
        plan = partial(self._plan, size)
        misfit = partial(many_columns_matter, of_groups=options.is_grouped)
        is_free = (
            size == "auto" and self.always_include is None and not options.positive
        )
        selects = size == "auto" and not options.is_grouped and not stops_by_itself
        return Spec(
            options,
            plan,
            scans_only=size != "auto",
            screen=options.screen,
            select=partial(self._select, options.positive) if selects else None,
            need_selection=sizes_in_doubt,
            diagnostics=(misfit,) if is_free else (),
            derived=partial(grouping.count_nonzeros, options.feature_groups),
            coding_plan=plan,
        )

    def _spec(self) -> Spec:
        return self._spec_of(False)._replace(scans_only=False)

    def _plan(
        self, size: Any, fit: FitSettings, sample: Sample, n_targets: int
    ) -> Plan:
        raise NotImplementedError

    def _select(
        self, positive: bool, rows: Rows, cv: CrossValidation, fit: Result
    ) -> Result:
        sample = rows.kept
        known = check.check_known(self.always_include, sample)
        strengths = (
            1.0 * ~np.isin(np.arange(sample.X.shape[1]), known) if known else None
        )
        penalty = PenaltySettings("hard", None, None, positive, True, strengths)
        if (sized := choose_size(rows, fit, penalty, known)) is None:
            return fit
        columns = np.union1d(sample.whole_features(sized.fit.coefs.columns), known)
        size = min(len(columns), largest_support(sample))
        start = sized.fit.as_start(sample.X.shape[1]) if sized.threshold else None
        return as_planned(self._plan(Chosen(size), rows.fit, sample, 1), rows, start)

    def _in_lanes(self, plan: Plan, n_targets: int) -> Plan:
        """Unless the paper's own rule is asked for."""
        settings = plan.settings
        if self.selection != "weighted":
            return plan
        size = None if settings.chooses_size else settings.max_size
        return plan._replace(
            lanes=lanes_for(plan.design, settings.fit, n_targets, size)
        )

    def _fit_and_size(
        self, size: Any, fit: FitSettings, sample: Sample
    ) -> tuple[FitSettings, int]:
        """The size in the sample's columns, which is a bound if it is to be chosen."""
        known = check.check_known(self.always_include, sample)
        fit = fit._replace(known=known)
        if isinstance(size, Chosen):
            return fit, size.n_columns
        if isinstance(size, Integral):
            return fit, check.clip_support_size(int(size), sample, len(known))
        if isinstance(size, float):
            size = _share_of_features(size, fit, sample) * sample.n_parts
        else:
            size = (
                largest_support(sample)
                if size is None
                else largest_useful_support(sample)
            )
        return fit, min(size + len(known), largest_support(sample))


class Chosen(NamedTuple):
    """A size that has been chosen, in the sample's columns. It may be 0."""

    n_columns: int


def _share_of_features(share: float, fit: FitSettings, sample: Sample) -> int:
    size = int(share * sample.n_features + 1e-9)
    if fit.loss != "squared_error":
        size = min(size, len(sample.rows) // sample.n_parts // 4)
    return max(size, 1)


@_documented
@with_parameters
class RobustOMP(_Greedy):
    """Orthogonal matching pursuit that withstands impulsive noise.

    Adds the column that agrees best with the downweighted residuals, refits all chosen
    columns under the robust loss (an M-estimate), and repeats. It stops early at an exact
    fit. X may be dense, sparse or a linear operator.

    Parameters
    ----------
    %(size_and_loss)s
    %(loss)s
    %(always_include)s
    %(grouping)s
    residual_tol : float, default=None
        Stop once the Euclidean norm of the residual, outliers included, is at most
        this. Given alone, it takes the place of the choice of ``n_nonzero_coefs``.
    selection : {"weighted", "correlation", "orthogonal"}, default="weighted"
        How columns are compared. ``"correlation"`` is the paper's rule: the product of a
        unit-norm column with the weighted residuals. ``"weighted"`` takes the norms under
        the current row weights, which matters when X is sparse or heavy-tailed; under
        ``"squared_error"`` the two are the same. ``"orthogonal"``, for that loss only,
        picks the column that leaves the smallest residual after the refit (order-recursive
        pursuit).
    max_swaps : int or "auto", default="auto"
        How often, once K columns are chosen, the weakest may give way to a better one.
        It is only tried while noise could explain that column. 0 is plain OMP, and
        ``"auto"`` means K under a robust loss and 0 under ``"squared_error"``.
    positive : bool, default=False
        Whether to keep the coefficients non-negative.
    %(fit_intercept)s
    %(complex_valued)s
    max_iter : int, default=500
        The limit on iterations in each M-estimate. ``n_iter_`` counts the columns tried.
    tol : float, default=1e-6
        The last M-estimate stops within this many standard errors of its solution.
    %(workers)s

    Attributes
    ----------
    n_nonzero_coefs_ : int
        The number of non-zero coefficients, or of such groups.
    %(attributes)s
    %(scale_history)s

    See Also
    --------
    RobustCoSaMP : Slower, and finds the true columns more often.
    RobustBestSubset : Finds them most often, and needs no number of non-zeros.

    References
    ----------
    %(greedy_paper)s

    Examples
    --------
    >>> from sklearn_cauchy import RobustOMP
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(noise="cauchy", random_state=0)
    >>> model = RobustOMP(n_nonzero_coefs=4).fit(X, y)
    >>> bool(((model.coef_ != 0) == (coef != 0)).all())
    True

    Two targets that share one group of four columns:

    >>> import numpy as np
    >>> Y = X[:, 8:12] @ np.random.RandomState(0).randn(4, 2)
    >>> model = RobustOMP(1, shared_support=True, feature_groups=np.arange(1024) // 4)
    >>> np.flatnonzero(model.fit(X, Y).support_[0])
    array([ 8,  9, 10, 11])
    """

    n_nonzero_coefs: float | str | None = None
    _: KW_ONLY
    loss: str = "auto"
    tuning: float | None = None
    scale: str | float = "mad"
    always_include: ArrayLike | None = None
    shared_support: bool = False
    feature_groups: Any = None
    residual_tol: float | None = None
    selection: str = "weighted"
    max_swaps: int | str = "auto"
    positive: bool = False
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 500
    tol: float = 1e-6
    n_jobs: int | None = None
    verbose: int = 0

    def _spec(self) -> Spec:
        spec = self._spec_of(self.residual_tol is not None, "orthogonal")
        is_grouped = spec.options.is_grouped
        check.check_real("residual_tol", self.residual_tol, also=[None])
        check.check_integer("max_swaps", self.max_swaps, 0, also=["auto"])
        if self.selection == "orthogonal" and not self._is_classical(self.loss):
            raise ValueError(
                'selection="orthogonal" needs loss="squared_error", positive=False and '
                "no swaps."
            )
        if self.positive and is_grouped:
            raise grouping.refuse("positive=True", "shared_support or feature_groups")
        if self.shared_support and self.loss == "trimmed":
            raise grouping.refuse(
                'loss="trimmed"', "shared_support=True", 'Use loss="biweight".'
            )
        size: Any = self.n_nonzero_coefs
        is_plain = isinstance(size, Integral) and not (
            is_grouped or self._has_own_rules()
        )
        is_plain &= self.selection == "weighted" and self.always_include is None
        scans = spec.scans_only and self.selection == "weighted"
        return spec._replace(
            scans_only=scans and not is_grouped and spec.screen is None,
            diagnose_batch=self._missed_residual_tol,
            encoder=EncoderSettings(spec.options.fit, int(size)) if is_plain else None,
        )

    def _has_own_rules(self) -> bool:
        return (
            self.max_swaps != "auto" or self.residual_tol is not None or self.positive
        )

    def _is_classical(self, loss: str) -> bool:
        swaps = self.max_swaps not in ("auto", 0)
        return loss == "squared_error" and not self.positive and not swaps

    def _swaps(self, fit: FitSettings, size: Any) -> Any:
        automatic = 0 if fit.loss == "squared_error" else size
        return automatic if isinstance(self.max_swaps, str) else self.max_swaps

    def _grouped(self, size: Any, fit: FitSettings, sample: Sample) -> Grouped:
        search = grouping.search_settings(
            self, sample, int(size) if isinstance(size, Integral) else None
        )
        n_groups = int(search.labels.max()) + 1
        if isinstance(size, float):
            # As a number of groups of the mean width
            count = (
                _share_of_features(size, fit, sample) * n_groups // sample.n_features
            )
            search = search._replace(
                size=min(max(count, 1) + len(search.known), n_groups)
            )
        elif size is None:
            search = search._replace(size=n_groups)
        search = search._replace(
            loss=fit,
            projects=self.selection != "correlation",
            max_swaps=self._swaps(fit, search.size),
            residual_tol=self.residual_tol,
        )
        last = OMPSettings(fit, 0, self.residual_tol, "weighted", 0, positive=False)
        return Grouped(search, all_known(OMP, last), self.shared_support)

    def _plan(
        self, size: Any, fit: FitSettings, sample: Sample, n_targets: int
    ) -> Plan:
        if self.shared_support or self.feature_groups is not None:
            return self._grouped(size, fit, sample).plan(sample)
        chooses, (fit, size) = size == "auto", self._fit_and_size(size, fit, sample)
        settings = OMPSettings(
            fit,
            max_size=size,
            residual_tol=self.residual_tol,
            selection=self.selection,
            max_swaps=self._swaps(fit, size),
            positive=self.positive,
            chooses_size=chooses,
        )
        orthogonal = self.selection == "orthogonal"
        if orthogonal and sample.X.shape[1] > MAX_ORTHOGONAL_FEATURES:
            raise ValueError(
                f'selection="orthogonal" takes at most {MAX_ORTHOGONAL_FEATURES} '
                f"features, got {sample.X.shape[1]}."
            )
        # Only OMP drops columns in choosing a size, and a batch must get the same answers.
        shares = (
            self._is_classical(fit.loss)
            and not chooses
            and shares_gram(sample, n_targets)
        )
        if orthogonal or shares:
            design = make_design(sample, "products", n_targets=n_targets)
            design.gram()
            seconds = 1e-6 + 2e-10 * design.p * (design.n / 4 + min(size, 20) ** 2)
            return Plan(GramOMP, design, settings, seconds)
        design = make_design(sample, "scans", n_targets=n_targets)
        seconds = scan_seconds(design, min(size, 50) if chooses else size + 2)
        plan = Plan(OMP, design, settings, seconds)
        return plan if self._has_own_rules() else self._in_lanes(plan, n_targets)

    def _missed_residual_tol(self, statistics: Statistics) -> Warning | None:
        n_missed = np.count_nonzero(statistics["met_residual_tol"] == 0)
        if self.n_nonzero_coefs is not None or not n_missed:
            return None
        return ConvergenceWarning(
            f"RobustOMP ran out of columns before the residual met residual_tol="
            f"{self.residual_tol}, for {n_missed} target(s)."
        )


@_documented
@with_parameters
class RobustCoSaMP(_Greedy):
    """Compressive sampling matching pursuit that withstands impulsive noise.

    Each iteration joins the 2K columns that agree best with the downweighted residuals to
    the K in use, fits them under the robust loss (an M-estimate), and keeps the K largest.
    When the fit stops improving it tries again without its weakest columns, and in the end
    returns the best fit. X may be dense, sparse or a linear operator.

    Parameters
    ----------
    %(size_and_loss)s
    %(loss)s
    %(always_include)s
    init : {"ridge", "zeros"}, default="ridge"
        Start from the K largest coefficients of a robust ridge regression, or from none.
    %(selection)s
    %(fit_intercept)s
    %(complex_valued)s
    max_iter : int, default=200
        The limit on iterations.
    tol : float, default=1e-6
        The last M-estimate stops within this many standard errors of its solution.
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    n_nonzero_coefs_ : int
        The number of non-zero coefficients.
    %(attributes)s
    %(scale_history)s

    See Also
    --------
    RobustOMP : Faster, above all on many targets.
    RobustBestSubset : Slower, more accurate, and needs no number of non-zeros.

    References
    ----------
    %(greedy_paper)s

    Examples
    --------
    >>> from sklearn_cauchy import RobustCoSaMP
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(noise="cauchy", random_state=0)
    >>> model = RobustCoSaMP(n_nonzero_coefs=4).fit(X, y)
    >>> bool(((model.coef_ != 0) == (coef != 0)).all())
    True
    """

    n_nonzero_coefs: float | str | None = None
    _: KW_ONLY
    loss: str = "auto"
    tuning: float | None = None
    scale: str | float = "mad"
    always_include: ArrayLike | None = None
    init: str = "ridge"
    selection: str = "weighted"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 200
    tol: float = 1e-6
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    def _spec(self) -> Spec:
        check.check_option("init", self.init, ["ridge", "zeros"])
        return super()._spec()

    def _plan(
        self, size: Any, fit: FitSettings, sample: Sample, n_targets: int
    ) -> Plan:
        design = make_design(sample, "products", n_targets=n_targets)
        settings = FixedSizeSettings(
            *self._fit_and_size(size, fit, sample),
            self.selection,
            ridge_start=self.init == "ridge",
            chooses_size=size == "auto",
        )
        return self._in_lanes(
            Plan(CoSaMP, design, settings, scan_seconds(design, 50)), n_targets
        )


@_documented
@with_parameters
class RobustIHT(_Greedy):
    """Iterative hard thresholding that withstands impulsive noise.

    Takes a gradient step on the robust loss and keeps the K largest coefficients. The
    step is the best one for the current support, halved until the loss falls. The
    support it settles on is finished by an M-estimate, except on a large operator. Under
    the Cauchy loss this is Lorentzian IHT. X may be dense, sparse or a linear operator.

    Parameters
    ----------
    %(size_and_loss)s
    %(loss)s
    %(always_include)s
    %(selection)s
    %(fit_intercept)s
    %(complex_valued)s
    max_iter : int, default=500
        The limit on gradient steps.
    tol : float, default=1e-6
        Stop when a step lowers the mean loss by less than ``tol * scale**2``, or when
        the non-zero columns have not changed for 15 steps.
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    n_nonzero_coefs_ : int
        The number of non-zero coefficients.
    %(attributes)s
    %(scale_history)s

    See Also
    --------
    RobustOMP : Refits all chosen columns at each step.
    IterativeSoftThresholding : For pictures through an operator; chooses its own penalty.

    References
    ----------
    %(greedy_paper)s

    R. E. Carrillo and K. E. Barner, "Lorentzian based iterative hard thresholding for
    compressed sensing", ICASSP 2011.

    Examples
    --------
    >>> from sklearn_cauchy import RobustIHT
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(128, noise="cauchy", random_state=0)
    >>> model = RobustIHT(n_nonzero_coefs=4).fit(X, y)
    >>> bool(((model.coef_ != 0) == (coef != 0)).all())
    True
    """

    n_nonzero_coefs: float | str | None = None
    _: KW_ONLY
    loss: str = "auto"
    tuning: float | None = None
    scale: str | float = "mad"
    always_include: ArrayLike | None = None
    selection: str = "weighted"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 500
    tol: float = 1e-6
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    def _plan(
        self, size: Any, fit: FitSettings, sample: Sample, n_targets: int
    ) -> Plan:
        design = make_design(sample, "scans")
        if is_large_operator(sample) and amplifies_noise(design, CLEAR_OVERLAP):
            design = ProportionalDesign(design)
        settings = FixedSizeSettings(
            *self._fit_and_size(size, fit, sample),
            self.selection,
            chooses_size=size == "auto",
            falling_scale=is_large_operator(sample),
        )
        return self._in_lanes(
            Plan(IHT, design, settings, scan_seconds(design, 20)), n_targets
        )
