"""Best subset regression under a likelihood whose tails are learnt from the data."""

from __future__ import annotations

from dataclasses import KW_ONLY
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core.lanes import lanes_for
from ._core.result import Result, Statistics
from ._core.settings import FitSettings
from ._design.design import Design
from ._design.sample import (
    Sample,
    largest_support,
    largest_useful_support,
    make_design,
)
from ._estimator import grouping
from ._estimator import validation as check
from ._estimator.base import BaseRegressor
from ._estimator.cross_validation import BaseCV
from ._estimator.docs import with_shared_entries
from ._estimator.parameters import with_parameters
from ._estimator.spec import Attributes, Spec, checked_options
from ._objective import lam_grid
from ._parallel.batch import Plan, scan_seconds
from ._selection.cross_validation import CrossValidation
from ._selection.freedom import support_sizes
from ._selection.grouped import Grouped, all_known, refitted
from ._selection.paths.choice import Place, choose_by_squares, choose_robustly
from ._selection.paths.grouped import search_sizes
from ._selection.paths.search import (
    FOLD_TOL,
    Paths,
)
from ._selection.paths.sufficient_statistics import (
    LeastSquares,
    is_condensable,
    weights_of,
)
from ._selection.review.misfit import lone_outlier, many_columns_matter
from ._selection.rows.rows import Rows, ScreenSettings
from ._selection.select import (
    as_planned,
    on_paths,
)
from ._selection.size import choose_size, have_drifting_noise
from ._solvers.groups.ridges import Ridges
from ._solvers.subset.best_subset import BestSubset
from ._solvers.subset.path import SubsetPath, path_sizes
from ._solvers.subset.settings import GAUSSIAN_DF, SubsetSettings
from ._solvers.thresholding.settings import PenaltySettings
from ._typing import Floats, Mask

__all__ = ["RobustBestSubset", "RobustBestSubsetCV"]

# A wider beam finds no more supports. A pilot only has to tell which rows are outliers.
WIDEST_BEAM, PILOT_BEAM = 32, 4
# The beam narrows so that a search takes about this many operations, a second or so.
BEAM_WORK = 3e9
# The size that is assumed for that budget when the search is to choose it
LIKELY_SIZE = 20
# After the first few, a ridge is tried if the one before erred at most this many times as
# much as the best.
FEWEST_LAMS, RIDGE_SLACK = 4, 1.03
# Prediction wants more columns than the information criterion takes.
SHORTEST_PATH = 25
# The fit that weighs the rows, and the stepwise search, end at these sizes. Their time grows
# with the cube of the size, and elimination finds larger supports about as well.
PILOT_SIZE, LONGEST_PATH = 50, 100
# Up to this n^2 p, a proposed support takes less time than the sampler that it starts.
PILOT_PROPOSAL_WORK = 1e8
# The errors along a path are rough, so a choice beyond this share of it is at its end.
LAST_SHARE = 0.9

_documented = with_shared_entries(
    df="""\
loss : {"auto", "student"}, default="auto"
    ``"student"`` is the t likelihood on all the rows. ``"auto"`` first leaves out those that
    are grossly wrong in X and y, and fits a skewed target by least squares. See :doc:`/losses`.
df : float or "auto", default="auto"
    The degrees of freedom of the noise: 1 is Cauchy, and 1000 as good as Gaussian.
    ``"auto"`` takes the most likely value in that range.""",
    stopping="""\
max_iter : int, default=1000
    The limit on iterations in the last fit, which ``n_iter_`` counts.
tol : float, default=1e-6
    The last fit stops within this many standard errors of its solution.""",
    df_fitted="""\
df_ : float
    The degrees of freedom that were used. ``scale_`` is the scale of that t
    distribution, and ``outliers_`` uses the residuals' spread where that is larger.""",
)


def _spec(estimator: Any) -> Spec:
    """What the two classes share."""
    check.check_integer("beam_width", estimator.beam_width, 1, 10_000, also=["auto"])
    check.check_real("df", estimator.df, 0.1, 1e6, also=["auto"])
    options = checked_options(estimator, ["auto", "student"])
    # A given df is a given tuning of the Cauchy loss.
    options = options._replace(tuning=check.unless_auto(estimator.df))
    return Spec(options, diagnostics=(lone_outlier,), reported=_reported)


def _search_settings(
    estimator: Any, fit: FitSettings, sample: Sample, width: int
) -> SubsetSettings:
    """For a search that chooses the size, without a ridge."""
    known = check.check_known(estimator.always_include, sample)
    df = GAUSSIAN_DF if fit.loss == "squared_error" else fit.tuning
    fit = FitSettings(fit.max_iter, fit.tol, "cauchy", known=known)
    size = min(largest_useful_support(sample) + len(known), largest_support(sample))
    narrows = estimator.beam_width == "auto"
    return SubsetSettings(fit, "best", size, width, df, narrows=narrows)


def _grouped(
    estimator: Any,
    fit: FitSettings,
    sample: Sample,
    size: int | None,
    lam: float,
    standardise: bool = False,
) -> Grouped:
    search = grouping.search_settings(estimator, sample, size)._replace(proposes=True)
    last = _search_settings(estimator, fit, sample, 1)
    last = last._replace(sizes="one", lam=lam, standardise=standardise)
    return Grouped(
        search,
        all_known(BestSubset, last),
        estimator.shared_support,
        Ridges(np.full(1, lam), standardise),
    )


def _reported(statistics: Statistics) -> Attributes:
    return {"df_": statistics["df"].copy()}


def _beam_width(given: int | str, design: Design, size: int, widest: int) -> int:
    if not isinstance(given, str):
        return given
    work = (size + 1) * (design.product_cost + 200 * design.n * size)
    return int(np.clip(BEAM_WORK / work, 1, widest))


def _drift(sample: Sample, targets: Floats, fits: Result) -> Mask:
    return have_drifting_noise(sample, targets) & (fits.statistics["is_exact"] == 0)


def _polish(
    pilot: Result,
    settings: SubsetSettings,
    sample: Sample,
    y: Floats,
    fit: Result,
    excluded: Mask | None,
) -> Result:
    """The most likely fit on the columns that a path has chosen. So many that they could fit
    half of the rows keep the pilot's weights, since their own residuals say too little."""
    if len(fit.coefs.values) > max(
        settings.max_size, len(sample.rows) // lam_grid.TALL
    ):
        statistics = pilot.statistics | fit.statistics | {"is_constant": np.zeros(1)}
        return pilot._replace(coefs=fit.coefs, statistics=statistics)
    known = tuple(map(int, np.union1d(fit.coefs.columns, settings.fit.known)))
    held = settings.fit._replace(known=known)
    settings = settings._replace(fit=held, sizes="one", max_size=len(known))
    solver = BestSubset(make_design(sample, "scans"), settings)
    return solver.run(y[None], wants_rows=True, excluded=excluded)


@_documented
@with_parameters
class RobustBestSubset(BaseRegressor):
    """Finds the few columns that explain y, under noise that may be heavy-tailed.

    Maximises Student's t likelihood over the set of columns (the support), their
    coefficients, and the noise's scale and degrees of freedom. It follows several supports at
    once (a beam), and adds, drops and swaps columns. X may be dense, sparse, or an operator
    of up to 25 million entries.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The limit on non-zero coefficients. ``None`` chooses by an extended information
        criterion, and warns if a dense model would predict far better. A value that the data
        cannot determine is clipped, with a warning.
    beam_width : int or "auto", default="auto"
        How many supports of each size are followed; time grows in proportion.
        ``"auto"`` is 32, and down to 1 on large problems and large supports. The search
        for groups or a shared support has no beam.
    %(df)s
    %(always_include)s
    %(grouping)s
    lam : float, default=0.0
        A ridge penalty, ``lam * sum(coef**2)``, which helps if columns are correlated.
    init : {"zeros", "high_breakdown"}, default="zeros"
        ``"high_breakdown"`` first drops the grossly wrong rows, as the elastic net does. It
        withstands outliers in X, and always gives the same answer.
    %(weight_type)s
    %(fit_intercept)s
    %(complex_valued)s
    %(stopping)s
    %(workers)s

    Attributes
    ----------
    n_nonzero_coefs_ : int
        The number of non-zero coefficients, or of such groups.
    %(df_fitted)s
    %(attributes)s
    scale_history_ : ndarray
        The scale of the best fit of each size, from 0 on. Set for a 1-D y only.

    See Also
    --------
    RobustBestSubsetCV : Chooses the size and a ridge penalty by cross-validation.
    RobustSelector : Says how sure it is of each column.
    RobustElasticNetCV : The better choice for predicting from a table.
    RobustOMP : Faster and less accurate.

    References
    ----------
    Vila and Schniter, arXiv:1207.3107. Its model of signal and noise is like the one that
    proposes supports for dense signals.

    Examples
    --------
    >>> from sklearn_cauchy import RobustBestSubset
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(noise="cauchy", random_state=1)
    >>> model = RobustBestSubset().fit(X, y)
    >>> bool(((model.coef_ != 0) == (coef != 0)).all())
    True

    Three targets that use the same two groups of four columns:

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, labels = rng.normal(size=(50, 80)), np.arange(80) // 4
    >>> Y = X[:, 4:12] @ rng.normal(size=(8, 3)) + 0.1 * rng.standard_cauchy((50, 3))
    >>> model = RobustBestSubset(shared_support=True, feature_groups=labels).fit(X, Y)
    >>> np.unique(labels[model.support_[0]])
    array([1, 2])
    """

    n_nonzero_coefs: int | None = None
    _: KW_ONLY
    beam_width: int | str = "auto"
    loss: str = "auto"
    df: float | str = "auto"
    always_include: ArrayLike | None = None
    shared_support: bool = False
    feature_groups: Any = None
    lam: float = 0.0
    init: str = "zeros"
    weight_type: str = "auto"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 1000
    tol: float = 1e-6
    n_jobs: int | None = None
    verbose: int = 0

    _accepts = "held"
    _coding_loss = "student"

    def _spec(self) -> Spec:
        size = self.n_nonzero_coefs
        check.check_integer("n_nonzero_coefs", size, 1, also=[None])
        check.check_real("lam", self.lam)
        check.check_option("init", self.init, ["zeros", "high_breakdown"])
        spec = _spec(self)
        misfit = partial(many_columns_matter, of_groups=spec.options.is_grouped)
        diagnostics = (lone_outlier, misfit) if self.lam == 0 else (lone_outlier,)
        if self.shared_support and self.init != "zeros":
            raise grouping.refuse('init="high_breakdown"', "shared_support=True")
        return spec._replace(
            plan=self._plan,
            screen=None if self.init == "zeros" else ScreenSettings(),
            select=self._select
            if size is None and not spec.options.is_grouped
            else None,
            need_selection=_drift,
            diagnostics=diagnostics if size is None else (),
            derived=partial(grouping.count_nonzeros, self.feature_groups),
            holds_out=not spec.options.is_grouped,
            coding_plan=self._plan,
        )

    def _select(self, rows: Rows, cv: CrossValidation, fit: Result) -> Result:
        """The criterion takes drifting noise for signal, so blocks may cut the size."""
        plan = self._plan(rows.fit, rows.kept, 1)
        penalty = PenaltySettings("hard", None, None, False, True)
        sized = choose_size(rows, fit, penalty, plan.settings.fit.known)
        if sized is None or (size := len(sized.fit.coefs.values)) >= len(
            fit.coefs.values
        ):
            return fit
        settings = plan.settings._replace(sizes="one", max_size=size)
        return as_planned(plan._replace(settings=settings), rows)

    def _plan(self, fit: FitSettings, sample: Sample, n_targets: int) -> Plan:
        if self.shared_support or self.feature_groups is not None:
            return _grouped(self, fit, sample, self.n_nonzero_coefs, self.lam).plan(
                sample
            )
        design = make_design(sample, "scans")
        settings = _search_settings(self, fit, sample, 1)
        if self.n_nonzero_coefs is None:
            likely_size = min(settings.max_size, LIKELY_SIZE)
        else:
            n_known = len(settings.fit.known)
            likely_size = check.clip_support_size(self.n_nonzero_coefs, sample, n_known)
            settings = settings._replace(sizes="one", max_size=likely_size)
        width = _beam_width(self.beam_width, design, likely_size, WIDEST_BEAM)
        settings = settings._replace(width=width, lam=self.lam, proposes=True)
        seconds = scan_seconds(design, 3 * width * (likely_size + 1))
        lanes = None
        if settings.df is None and self.lam == 0:
            size = None if self.n_nonzero_coefs is None else likely_size
            lanes = lanes_for(design, settings.fit, n_targets, size, is_greedy=False)
        return Plan(BestSubset, design, settings, seconds, lanes=lanes)


def pilot_spec() -> Spec:
    """Of a quick search, which only gives another method its start."""
    search = RobustBestSubset(beam_width=PILOT_BEAM, weight_type="frequency")

    def plan(fit: FitSettings, sample: Sample, n_targets: int) -> Plan:
        whole = search._plan(fit, sample, n_targets)
        settings = whole.settings._replace(
            max_size=min(whole.settings.max_size, PILOT_SIZE),
            proposes=whole.design.n**2 * whole.design.p <= PILOT_PROPOSAL_WORK,
        )
        return whole._replace(settings=settings)

    return Spec(_spec(search).options, plan)


@_documented
@with_parameters
class RobustBestSubsetCV(BaseCV):
    """:class:`RobustBestSubset` with its size and ridge chosen by cross-validation.

    The rows are weighed once, by a robust search on all of them. For each ridge, each fold then
    finds small subsets by stepwise selection, and large ones by eliminating the weakest columns
    from the ridge on all of them, at which the grid ends. The model with the least held-out
    error is taken. X may be dense, sparse, or an operator of up to 25 million entries.

    Parameters
    ----------
    max_nonzero_coefs : int, default=None
        The largest size to try. ``None`` tries every size up to 25, or up to 100 if the data
        call for it, and from there on sizes that grow by two thirds, up to all the columns.
    lams : array-like, default=None
        The ridge penalties to try. ``None`` takes up to nine, from 0 to 30 times each
        column's squared norm, for as long as the error does not rise. The answer then does
        not depend on the columns' units.
    cv : int, splitter or iterable, default=5
        The folds, as in scikit-learn. A number of folds follows the rows' order, if they
        have one, as in a spectrum or a time series.
    %(cv_rule)s
    beam_width : int or "auto", default="auto"
        How many supports of each small size are followed in the folds. ``"auto"`` is stepwise
        selection.
    %(df)s
    %(always_include)s
    %(grouping)s
    %(weight_type)s
    %(fit_intercept)s
    %(complex_valued)s
    %(stopping)s
    %(fold_workers)s

    Attributes
    ----------
    n_nonzero_coefs_ : int
        The chosen size.
    lam_ : float
        The chosen ridge; an automatic one is stated for a column of median norm.
    lams_ : ndarray of shape (n_lams,)
        The ridges that were tried.
    sizes_ : ndarray of shape (n_sizes,)
        The sizes that were tried, from that of ``always_include`` on.
    cv_errors_ : ndarray of shape (n_lams, n_sizes)
        The root mean square error over the held-out rows of all folds. Under heavy tails, the
        squares are bounded.
    coef_path_ : ndarray of shape (n_sizes, n_features)
        The coefficients of each size on all the data, at ``lam_``.
    %(df_fitted)s
    %(attributes)s

    See Also
    --------
    RobustBestSubset : Chooses the size by an information criterion, without folds.
    RobustElasticNetCV : The better choice for predicting from a table.
    sklearn_cauchy.plotting.CrossValidationDisplay : Draws ``cv_errors_``.

    Examples
    --------
    >>> from sklearn_cauchy import RobustBestSubsetCV
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(80, 100, noise="cauchy", random_state=0)
    >>> model = RobustBestSubsetCV().fit(X, y)
    >>> bool(abs(model.coef_ - coef).max() < 0.2)
    True
    """

    _: KW_ONLY
    max_nonzero_coefs: int | None = None
    lams: ArrayLike | None = None
    cv: Any = 5
    cv_rule: str = "best"
    beam_width: int | str = "auto"
    loss: str = "auto"
    df: float | str = "auto"
    always_include: ArrayLike | None = None
    shared_support: bool = False
    feature_groups: Any = None
    weight_type: str = "auto"
    fit_intercept: bool = True
    complex_valued: bool = False
    max_iter: int = 1000
    tol: float = 1e-6
    n_jobs: int | None = None
    verbose: int = 0

    _accepts = "held"
    _coding_loss = "student"

    def _spec(self) -> Spec:
        check.check_integer("max_nonzero_coefs", self.max_nonzero_coefs, 1, also=[None])
        spec = _spec(self)
        return spec._replace(
            select=self._select_groups if spec.options.is_grouped else self._select,
            history=None,
            degrees_of_freedom=support_sizes,
        )

    def _ridges(self, design: Design) -> tuple[Floats, Floats]:
        """As the solver takes them, and as ``lams_`` states them."""
        if self.lams is not None:
            return (check.check_grid("lams", self.lams),) * 2
        lams = lam_grid.SUBSET_RIDGES * design.sample.weight_unit
        return lams, lams / design.typical_inverse_norm / design.typical_inverse_norm

    def _select_groups(self, rows: Rows, cv: CrossValidation, _: None) -> Result:
        sample, targets = rows.kept, rows.targets
        lams, stated = self._ridges(make_design(sample, "columns"))
        ridges = Ridges(lams, standardise=self.lams is None)
        search = _grouped(self, rows.fit, sample, self.max_nonzero_coefs, 0).search
        path, scores, (ridge, step) = search_sizes(
            rows, cv, search, ridges, SHORTEST_PATH
        )
        last = _grouped(self, rows.fit, sample, None, lams[ridge], ridges.standardise)
        fit = refitted(last, path[step], targets, wants_rows=True)
        coefs = np.zeros((len(targets), len(path), sample.X.shape[1]))
        for place, each in enumerate(path):
            columns = each.blocks.all_columns(each.groups)
            coefs[:, place, columns] = last.ridge.fits(each, columns)[0][0]
        coefs[:, step] = fit.coefs.dense(sample.X.shape[1])
        # Complex fits state their sizes in columns of the embedding.
        sizes = sample.n_intercept_columns + sample.n_parts * np.array(
            [len(each.groups) for each in path]
        )
        shared = {
            "lams_": stated,
            "sizes_": sizes,
            "lam_": stated[ridge],
            "n_nonzero_coefs_": sizes[step],
        }
        extras = tuple(
            shared | {"cv_errors_": errors, "coef_path_": coef}
            for errors, coef in zip(scores, coefs, strict=True)
        )
        return fit._replace(extras=extras)

    def _select(self, rows: Rows, cv: CrossValidation, _: None) -> Result:
        sample, design = rows.kept, make_design(rows.kept, "scans")
        is_tall, n_parts = design.n >= lam_grid.TALL * design.p, sample.n_parts
        widest = 1 if is_tall else PILOT_BEAM
        width = _beam_width(self.beam_width, design, SHORTEST_PATH, widest)
        settings = _search_settings(self, rows.fit, sample, width)
        n_known = len(settings.fit.known)
        limit = min(settings.max_size, n_known + n_parts * LONGEST_PATH)
        search = settings._replace(max_size=min(limit, n_known + n_parts * PILOT_SIZE))
        pilot = BestSubset(design, search).run(rows.targets, wants_rows=True)
        if self.max_nonzero_coefs is None:
            likely_size = 3 * len(pilot.coefs.values) // 2 // n_parts * n_parts
            size = min(max(n_known + n_parts * SHORTEST_PATH, likely_size), limit)
        else:
            size = limit = check.clip_support_size(
                self.max_nonzero_coefs, sample, n_known
            )
        lams, stated = self._ridges(design)
        is_tied = pilot.statistics["is_constant"][0]
        weights = np.ones(len(rows.y)) if is_tied else weights_of(sample, pilot)
        problem = LeastSquares(weights, condenses=is_condensable(sample))
        settings = settings._replace(
            sizes="all",
            standardise=self.lams is None,
            column_spreads=problem.column_spreads(design),
        )

        def paths_up_to(size: int, n_lams: int) -> Paths:
            largest = design.p if self.max_nonzero_coefs is None else size
            sizes = path_sizes(n_known, size, largest, n_parts)

            def extend(scores: Floats, place: Place) -> Paths | None:
                reach = (sizes[place[1]] - n_known) / max(size - n_known, 1)
                if LAST_SHARE <= reach <= 2 and size < limit:
                    return paths_up_to(min(2 * size - n_known, limit), n_lams)
                if (
                    n_lams < len(lams)
                    and scores[-1].min() <= RIDGE_SLACK * scores.min()
                ):
                    return paths_up_to(size, n_lams + 1)
                return None

            each = settings._replace(max_size=size, large_sizes=sizes[sizes > size])
            return Paths(
                SubsetPath,
                "plain_products" if self.beam_width == "auto" else "scans",
                [each._replace(lam=lam) for lam in lams[:n_lams]],
                {"lams_": stated[:n_lams], "sizes_": sizes},
                {"lam_": stated[:n_lams, None], "n_nonzero_coefs_": sizes},
                choose_by_squares
                if rows.fit.loss == "squared_error"
                else choose_robustly,
                extend,
                fold_tol=FOLD_TOL,
                least_squares=problem,
                polish=partial(_polish, pilot),
            )

        first = paths_up_to(size, FEWEST_LAMS if self.lams is None else len(lams))
        return on_paths(first, rows, cv, pilot)
