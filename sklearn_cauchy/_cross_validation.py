"""What the cross-validated estimators share: folds, robust scores and the choice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import KFold, check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from ._base import Attributes, BaseRegressor, Data, join_attributes
from ._batch import Settings
from ._core.diagnostics import CLUSTER_SHARE
from ._core.result import Result
from ._design.design import Design
from ._design.products import is_operator, times
from ._design.sample import Access, Sample, make_design
from ._misfit import CLEAR_RATIO, error_ratio, lone_outlier
from ._objective.tau_scale import biweight_losses, tau_scale
from ._pool import map_chunks
from ._typing import Floats, Indices, Mask, Matrix

Self = TypeVar("Self", bound="BaseCV")

# Errors count as their squares up to a few times this multiple of the best tau-scale.
WIDENING = 1.5
# Each halving of a model's size is worth this many standard errors of the score.
# Sizes are counted from SMALL, since little is gained by shrinking a small model.
PARSIMONY, SMALL = 0.15, 10
TIE = 1e-9


@dataclass(frozen=True)
class Paths(Generic[Settings]):
    """``solver(design, settings[i])`` gives path i. All have the same length."""

    solver: Callable[[Design, Settings], Any]
    access: Access
    settings: list[Settings]
    # Attributes: those that are kept whole, and those of which [path, step] is kept.
    grids: Attributes
    parameters: Attributes
    # One fit with automatic settings, whose second looks at the rows serve all the paths
    pilot: Result

    def run(self, design: Design, path: int, y: Floats, **options: Any) -> Result:
        return self.solver(design, self.settings[path]).run(y[None], **options)

    def excluded_rows(self, sample: Sample) -> Mask | None:
        """The rows of X that the pilot has had to bar from its fit, or has flagged in
        such numbers that a path could settle between them and the rest."""
        weights, outliers = self.pilot.weights, self.pilot.outliers
        if (
            weights is None
            or outliers is None
            or self.pilot.statistics["is_constant"][0]
        ):
            return None
        if np.average(outliers[0], weights=sample.frequency) >= CLUSTER_SHARE:
            excluded = outliers[0]
        elif self.pilot.statistics["n_excluded"][0]:
            excluded = weights[0] == 0
        else:
            return None
        return excluded if sample.position is None else excluded[sample.position]


class BaseCV(BaseRegressor):
    """A subclass lays out its paths for one target in ``_paths``."""

    cv: Any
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
            The measurements. Each column gets its own parameters.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, in the fits and in the scores.
        groups : array-like of shape (n_samples,), default=None
            Labels for a ``cv`` that splits by group.
        **params : dict
            Other metadata for the splitter, if scikit-learn's routing is enabled.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if params and not get_config()["enable_metadata_routing"]:
            raise TypeError(
                f"fit got the unexpected argument(s) {sorted(params)}. To pass them to "
                "the splitter, use sklearn.set_config(enable_metadata_routing=True)."
            )
        routed = process_routing(self, "fit", **params).splitter.split if params else {}
        return self._fit(X, y, sample_weight, split_params={"groups": groups, **routed})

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

    def _paths(self, sample: Sample, y: Floats) -> Paths[Any]:
        raise NotImplementedError

    def _final_fit(self, sample: Sample, y: Floats, fit: Result) -> Result:
        """A last look at the chosen fit, which may replace it."""
        return fit

    def _misfit(self, sample: Sample, y: Floats, fit: Result) -> str | None:
        return lone_outlier(sample, y, fit)

    def _solve(self, data: Data, **more: Any) -> Attributes:
        n_samples = data.X.shape[0]
        weights = np.ones(n_samples) if data.weights is None else data.weights
        rows = np.arange(n_samples)
        labels = data.targets[0] if len(data.targets) == 1 else data.targets.T
        # A splitter would try to index an operator, so it gets the row numbers.
        table = rows[:, None] if is_operator(data.X) else data.X
        metadata = dict(more["split_params"])
        splits = check_cv(self.cv).split(
            table, labels, metadata.pop("groups"), **metadata
        )
        folds = [(rows[train], rows[test][weights[test] > 0]) for train, test in splits]
        folds = [
            (train, test) for train, test in folds if len(test) and weights[train].any()
        ]
        if not folds:
            raise ValueError(
                "cv gives no fold with weighted rows to both fit and test on."
            )
        fits, choices = zip(
            *(
                self._cross_validate(data._replace(targets=y[None]), weights, folds)
                for y in data.targets
            ),
            strict=True,
        )
        chosen = {
            name: _stack([choice[name] for choice in choices]) for name in choices[0]
        }
        return join_attributes(list(fits), self._history_name) | chosen

    def _cross_validate(
        self, data: Data, weights: Floats, folds: list[tuple[Indices, Indices]]
    ) -> tuple[Attributes, Attributes]:
        """For one target: the attributes that every regressor has, and the choice."""
        sample, y = data.sample(), data.targets[0]
        paths = self._paths(sample, y)
        excluded = paths.excluded_rows(sample)
        with map_chunks(
            partial(_test_fold, data._replace(weights=weights), paths, excluded),
            folds,
            len(folds),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            label="Folds",
        ) as tests:
            fold_errors, sizes = zip(*tests, strict=True)
        errors = np.concatenate(fold_errors, axis=-1)
        rows = np.concatenate([test for _, test in folds])
        tested = sample._replace(
            rows=rows, frequency=weights[rows] / sample.weight_unit
        )
        scores, place = _choose(
            errors, y[rows], tested.frequency, np.mean(sizes, axis=0)
        )
        is_constant = paths.pilot.statistics["is_constant"][0] and not (
            error_ratio(errors[0, 0], errors[place], tested, y) > CLEAR_RATIO
        )
        path, step = (0, 0) if is_constant else place
        design = make_design(sample, paths.access)
        fits = paths.run(design, path, y, wants_rows=True, excluded=excluded)
        kept = {"cv_errors_": scores, "coef_path_": fits.coefs.dense(data.X.shape[1])}
        for name, values in paths.parameters.items():
            kept[name] = np.broadcast_to(values, scores.shape)[path, step]
        fit = paths.pilot if is_constant else fits.row(step)
        fit = self._final_fit(sample, y, fit)
        return self._collect(data, sample, [(slice(0, 1), fit)]), paths.grids | kept


def _test_fold(
    data: Data, paths: Paths[Any], excluded: Mask | None, fold: tuple[Indices, Indices]
) -> tuple[Floats, Indices]:
    """The test errors and the sizes of the fits, by path and step."""
    (train, test), (n_samples, n_features) = fold, data.X.shape
    counts: Any = np.bincount(train, minlength=n_samples)
    design = make_design(
        data._replace(weights=data.weights * counts).sample(), paths.access
    )
    y, errors, sizes = data.targets[0], [], []
    for path in range(len(paths.settings)):
        fits = paths.run(design, path, y, excluded=excluded)
        fitted = (
            times(data.X, fits.coefs.dense(n_features))[test]
            + fits.statistics["intercept"]
        )
        errors.append(np.nan_to_num(y[test] - fitted.T, nan=np.inf))
        sizes.append(np.diff(fits.coefs.starts))
    return np.array(errors), np.array(sizes)


def _choose(
    errors: Floats, y: Floats, weights: Floats, sizes: Floats
) -> tuple[Floats, tuple[int, ...]]:
    """The robust error of each candidate, and the place of the one to take."""
    candidates, size = errors.reshape(-1, len(weights)), sizes.ravel()
    own = np.array([tau_scale(error, weights, y) for error in candidates])
    # One scale for all, or a candidate could gain by calling more rows outliers. Its
    # floor lets exact fits tie, whatever their rounding.
    scale = max(WIDENING * own.min(), 1e-7 * own.max(), 1e-300)
    losses = np.array([biweight_losses(error, scale) for error in candidates])
    mean = np.average(losses, axis=1, weights=weights)
    best = np.argmax(mean <= mean.min() + TIE)

    excess = losses - losses[best] - (mean - mean[best])[:, None]
    variance = np.average(excess**2, axis=1, weights=weights)
    standard_error = np.sqrt(variance / weights.sum())
    halvings = np.log2((size[best] + SMALL) / (size + SMALL)).clip(0, 4)
    # The standard error of a far worse candidate is large, and must not excuse it.
    allowance = PARSIMONY * halvings * np.minimum(standard_error, mean[best] / 4)
    handicapped = mean - allowance
    choice = np.argmax(handicapped <= handicapped.min() + TIE)
    place = tuple(map(int, np.unravel_index(choice, sizes.shape)))
    return scale * np.sqrt(mean).reshape(sizes.shape), place


def _stack(values: list[Any]) -> Any:
    """One entry a target: an array if they agree in shape, else a list."""
    return (
        np.array(values) if len({np.shape(value) for value in values}) == 1 else values
    )
