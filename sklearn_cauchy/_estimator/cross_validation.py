"""What the cross-validated estimators share: the folds, and the fit that is chosen."""

from __future__ import annotations

from numbers import Integral
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import KFold, check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from .._core.result import Result
from .._design.products import is_operator
from .._design.sample import Sample
from .._objective.outliers import are_many
from .._parallel.blas_threads import one_blas_thread, repays_blas_threads
from .._selection.paths.folds import Fold
from .._selection.paths.search import FoldWorkers, Outcome, Paths, search_paths
from .._selection.review.comparison import beats_constant
from .._selection.review.misfit import lone_outlier
from .._selection.rows.order import block_length, deal_blocks
from .._selection.rows.screen import Screen
from .._selection.rows.screen import screen as screen_rows
from .._typing import Floats, Indices, Mask, Matrix
from .attributes import Attributes, join_attributes
from .base import BaseRegressor
from .data import Data
from .grouping import shares_support
from .validation import check_option

Self = TypeVar("Self", bound="BaseCV")
Split = tuple[Indices, Indices]  # the rows to fit on, and those to test on


class Layout(NamedTuple):
    """The paths for one target. ``constant`` is a fit that predicts a tie in y, and is
    the answer unless the paths beat it. Of a ``screen``, they get the kept rows only."""

    paths: Paths
    constant: Result | None
    screen: Screen | None = None


def after_pilot(paths: Paths, sample: Sample, pilot: Result) -> Layout:
    """Let the second looks that one automatic fit took at the rows serve all the paths.

    They leave out the rows that the pilot has had to bar, or has flagged in such numbers
    that a path could settle between them and the rest.
    """
    if pilot.statistics["is_constant"][0]:
        return Layout(paths, pilot)
    excluded: Mask | None = None
    if pilot.weights is not None and pilot.outliers is not None:
        if are_many(np.average(pilot.outliers[0], weights=sample.frequency)):
            excluded = sample.on_all_rows(pilot.outliers[0])
        elif pilot.statistics["n_excluded"][0]:
            excluded = sample.on_all_rows(pilot.weights[0] == 0)
    return Layout(paths._replace(excluded=excluded), None)


class BaseCV(BaseRegressor):
    """A subclass lays out its paths for one target in ``_lay_out``."""

    cv: Any
    cv_rule = "best"  # for estimators that were stored without it
    _has_plan = False
    # It is the splitter that asks for groups, when metadata are routed.
    __metadata_request__fit: ClassVar = {"groups": False}

    def fit(
        self: Self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the parameters by cross-validation, and fit on all the data.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The measurement matrix or the table of features.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The measurements. Each column gets its own parameters, unless the estimator
            has ``shared_support=True``.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, in the fits and in the scores. Under
            ``weight_type="precision"`` it is 1 / variance instead.
        groups : array-like of shape (n_samples,), default=None
            Labels for a ``cv`` that splits by group.
        **params : dict
            Other metadata for the splitter, if scikit-learn's routing is enabled.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        routed: dict[str, Any] = {}
        if get_config()["enable_metadata_routing"]:
            splitter = get_routing_for_object(self.cv)
            if splitter.consumes("split", ["sample_weight"]):
                params["sample_weight"] = sample_weight
            routed = (
                process_routing(self, "fit", **params).splitter.split if params else {}
            )
        elif params:
            raise TypeError(
                f"fit got the unexpected argument(s) {sorted(params)}. To pass them to "
                "the splitter, use sklearn.set_config(enable_metadata_routing=True)."
            )
        splitter, metadata = check_cv(self.cv), {"groups": groups, **routed}
        return self._fit(X, y, sample_weight, splitter=splitter, split_params=metadata)

    def get_metadata_routing(self) -> MetadataRouter:
        """Say where metadata go: to this estimator as requested, and to its splitter.

        Returns
        -------
        routing : MetadataRouter
            See scikit-learn's guide to metadata routing.
        """
        # check_cv would use up a cv that is a generator.
        splitter = self.cv if hasattr(self.cv, "split") else KFold()
        to_split = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=splitter, method_mapping=to_split)

    def _check_parameters(self) -> None:
        check_option("cv_rule", self.cv_rule, ["best", "one_se"])
        super()._check_parameters()

    def _lay_out(self, sample: Sample, y: Floats) -> Layout:
        raise NotImplementedError

    def _loss_layout(self, sample: Sample, y: Floats) -> Layout:
        plain = self._after_screen()
        if plain is None:
            return self._lay_out(sample, y)
        found = screen_rows(sample, y, *self._screen_limits())
        paths = plain._lay_out(sample.restricted_to(found.kept), y).paths
        has_no_columns = found.constant is not None and not len(
            found.constant.coefs.values
        )
        return Layout(paths, found.constant if has_no_columns else None, found)

    def _final_fit(
        self, sample: Sample, y: Floats, fit: Result, outcome: Outcome
    ) -> Result:
        """A last look at the chosen fit, which may replace it."""
        return fit

    def _misfit(self, sample: Sample, y: Floats, fit: Result) -> str | None:
        return lone_outlier(sample, y, fit)

    def _solve(self, data: Data, **more: Any) -> Attributes:
        X, targets = data[:2] if data.embedding is None else data.embedding.source
        weights = np.ones(data.X.shape[0]) if data.weights is None else data.weights
        rows = np.arange(len(weights)).reshape(X.shape[0], -1)  # a complex one is two
        labels = targets[0] if len(targets) == 1 else targets.T
        # A splitter would try to index an operator, so it gets the row numbers.
        table = np.arange(len(rows))[:, None] if is_operator(X) else X
        metadata = dict(more["split_params"])
        splits = more["splitter"].split(
            table, labels, metadata.pop("groups"), **metadata
        )
        folds = [(rows[train].ravel(), rows[test].ravel()) for train, test in splits]
        if not _usable(folds, weights):
            raise ValueError(
                "cv gives no fold with weighted rows to both fit and test on."
            )
        workers = FoldWorkers(data.X, self.n_jobs, self.verbose)
        batches = [data.targets] if shares_support(self) else data.targets[:, None]
        with one_blas_thread(unless=repays_blas_threads(data.X)):
            answers = [
                self._cross_validate(
                    data._replace(targets=some), weights, folds, workers
                )
                for some in batches
            ]
        choices = [choice for _, some in answers for choice in some]
        chosen = {
            name: _stack([choice[name] for choice in choices]) for name in choices[0]
        }
        return join_attributes([fit for fit, _ in answers], self._history_name) | chosen

    def _folds(
        self, data: Data, sample: Sample, weights: Floats, splits: list[Split]
    ) -> list[Fold]:
        def counted(rows: Indices) -> Floats:
            return weights * np.bincount(rows, minlength=len(weights))

        splits, folds = _usable(splits, weights), []
        tested = counted(np.concatenate([test for _, test in splits]))
        for train, test in splits:
            fitted, frequency = counted(train), weights[test] / sample.weight_unit
            folds.append(
                Fold(
                    data._replace(weights=fitted).sample(),
                    sample._replace(rows=test, frequency=frequency),
                    np.array_equal(fitted + counted(test), tested),
                )
            )
        return folds

    def _folds_in_order(
        self, sample: Sample, y: Floats, weights: Floats
    ) -> list[Split]:
        """Blocks that suit rows in an order, unless the user has chosen the folds."""
        if self.cv is not None and not isinstance(self.cv, Integral):
            return []
        n_folds = check_cv(self.cv).get_n_splits()
        if not (length := block_length(sample, y, n_folds)):
            return []
        labels = deal_blocks(sample, length, n_folds)
        tests = (labels == fold for fold in range(n_folds))
        return _usable(
            [(np.flatnonzero(~t), np.flatnonzero(t)) for t in tests], weights
        )

    def _cross_validate(
        self,
        data: Data,
        weights: Floats,
        folds: list[Split],
        workers: FoldWorkers,
    ) -> tuple[Attributes, list[Attributes]]:
        """For one target, or several that share a support: the attributes that every regressor
        has, and each target's choice."""
        sample, y = data.sample(), data.targets[0]
        paths, constant, screen = self._loss_layout(sample, y)
        fitted = sample if screen is None else sample.restricted_to(screen.kept)
        folds = self._folds_in_order(fitted, y, weights) or folds
        # Where a splitter leaves only gross rows to test or to fit on, they have to do.
        if screen is not None and _usable(
            folds, weights * sample.on_all_rows(screen.kept)
        ):
            weights = weights * sample.on_all_rows(screen.kept)
        outcome = search_paths(
            paths, y, self._folds(data, sample, weights, folds), workers, self.cv_rule
        )
        paths, scores, (path, step) = outcome[:3]
        if constant is not None and beats_constant(outcome, y, constant):
            constant = None
        if constant is not None:
            path = step = 0
        fit, fits = paths.fit(fitted, y, (path, step), outcome.lengths[path])
        coefs = fits.coefs.dense(data.X.shape[1]).take(
            range(paths.n_steps), 0, mode="clip"
        )
        kept = {"cv_errors_": scores, "coef_path_": coefs}
        for name, values in paths.parameters.items():
            kept[name] = np.broadcast_to(values, scores.shape)[path, step]
        coefs[step] = fit.coefs.dense(data.X.shape[1])
        fit = outcome.tested_on(fit if screen is None else screen.spread_over_rows(fit))
        fit = self._final_fit(sample, y, fit if constant is None else constant, outcome)
        return self._collect(data, sample, [(slice(0, 1), fit)]), [paths.grids | kept]


def _usable(folds: list[Split], weights: Floats) -> list[Split]:
    return [
        (train, test[weights[test] > 0])
        for train, test in folds
        if weights[train].any() and weights[test].any()
    ]


def _stack(values: list[Any]) -> Any:
    """One entry a target: an array if they agree in shape, else a list."""
    return (
        np.array(values) if len({np.shape(value) for value in values}) == 1 else values
    )
