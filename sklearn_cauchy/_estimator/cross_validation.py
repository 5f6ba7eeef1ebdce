"""What the cross-validated estimators share: the folds of the user's splitter."""

from __future__ import annotations

from functools import partial
from numbers import Integral
from typing import Any, ClassVar, TypeVar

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

from .._design.products import is_operator
from .._selection.cross_validation import CrossValidation, Fold
from .._selection.rows.rows import Rows
from .._typing import Floats, Indices, Matrix
from .base import BaseRegressor
from .driver import fit_regressor
from .problem import Problem

Self = TypeVar("Self", bound="BaseCV")
Split = tuple[Indices, Indices]  # the rows to fit on, and those to test on


class BaseCV(BaseRegressor):
    cv: Any
    cv_rule: str
    n_jobs: int | None
    verbose: int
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
        split = partial(self._split, check_cv(self.cv), **{"groups": groups, **routed})
        fit_regressor(self, X, y, sample_weight, split)
        return self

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

    def _split(
        self, splitter: Any, problem: Problem, /, groups: Any, **metadata: Any
    ) -> CrossValidation:
        X, targets = (
            problem[:2] if problem.embedding is None else problem.embedding.source
        )
        n_rows = problem.X.shape[0]
        weights = np.ones(n_rows) if problem.weights is None else problem.weights
        rows = np.arange(n_rows).reshape(X.shape[0], -1)  # a complex one is two
        labels = targets[0] if len(targets) == 1 else targets.T
        # A splitter would try to index an operator, so it gets the row numbers.
        table = np.arange(len(rows))[:, None] if is_operator(X) else X
        splits = [
            (rows[train].ravel(), rows[test].ravel())
            for train, test in splitter.split(table, labels, groups, **metadata)
        ]
        if not _usable(splits, weights):
            raise ValueError(
                "cv gives no fold with weighted rows to both fit and test on."
            )
        is_count = self.cv is None or isinstance(self.cv, Integral)
        return CrossValidation(
            problem.X,
            partial(_folds, problem, weights, splits),
            len(splits) if is_count else 0,
            self.cv_rule,
            self.n_jobs,
            self.verbose,
        )


def _folds(
    problem: Problem, weights: Floats, splits: list[Split], rows: Rows
) -> list[Fold]:
    def counted(some: Indices) -> Floats:
        return weights * np.bincount(some, minlength=len(weights))

    sample = rows.sample
    kept = (
        weights * sample.on_all_rows(rows.screen.kept) if rows.is_screened else weights
    )
    # Where a splitter leaves only gross rows to test or to fit on, they have to do.
    weights = kept if _usable(splits, kept) else weights
    splits = _usable(splits, weights)
    tested = counted(np.concatenate([test for _, test in splits]))
    return [
        Fold(
            problem._replace(targets=rows.targets, weights=counted(train)).sample(),
            sample._replace(rows=test, frequency=weights[test] / sample.weight_unit),
            np.array_equal(counted(train) + counted(test), tested),
        )
        for train, test in splits
    ]


def _usable(splits: list[Split], weights: Floats) -> list[Split]:
    return [
        (train, test[weights[test] > 0])
        for train, test in splits
        if weights[train].any() and weights[test].any()
    ]
