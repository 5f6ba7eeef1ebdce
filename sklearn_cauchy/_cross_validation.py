"""What the cross-validated estimators share: folds, robust scores and the choice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv

from ._base import Attributes, BaseRegressor, Data
from ._batch import Settings
from ._core.result import Result
from ._design.design import Design
from ._design.sample import Access, Sample, make_design, times
from ._objective.tau_scale import biweight_losses, tau_scale
from ._pool import map_chunks
from ._typing import Floats, Indices, Matrix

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

    def run(self, design: Design, path: int, y: Floats, **wanted: bool) -> Result:
        return self.solver(design, self.settings[path]).run(y[None], **wanted)


class BaseCV(BaseRegressor):
    """A subclass lays out its paths for one target in ``_paths``."""

    cv: Any
    _has_plan = False

    def fit(
        self: Self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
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

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight, groups=groups)

    def _paths(self, sample: Sample, y: Floats) -> Paths[Any]:
        raise NotImplementedError

    def _solve(self, data: Data, groups: ArrayLike | None = None) -> Attributes:
        n_samples, n_features = data.X.shape
        weights = np.ones(n_samples) if data.weights is None else data.weights
        rows = np.arange(n_samples)
        labels = data.targets[0] if len(data.targets) == 1 else data.targets.T
        splits = check_cv(self.cv).split(rows[:, None], labels, groups)
        folds = [(rows[train], rows[test][weights[test] > 0]) for train, test in splits]
        folds = [
            (train, test) for train, test in folds if len(test) and weights[train].any()
        ]
        if not folds:
            raise ValueError(
                "cv gives no fold with weighted rows to both fit and test on."
            )
        test_weights = np.concatenate([weights[test] for _, test in folds])

        sample, results, choices = data.sample(), [], []
        for target, y in enumerate(data.targets):
            paths = self._paths(sample, y)
            single = data._replace(targets=y[None], weights=weights)
            errors, sizes = zip(
                *map_chunks(
                    partial(_test_fold, single, paths),
                    folds,
                    len(folds),
                    n_jobs=self.n_jobs,
                    verbose=self.verbose,
                    label="Folds",
                ),
                strict=True,
            )
            scores, (path, step) = _choose(
                np.concatenate(errors, axis=-1), test_weights, np.mean(sizes, axis=0)
            )
            fits = paths.run(
                make_design(sample, paths.access), path, y, wants_rows=True
            )
            results.append((slice(target, target + 1), fits.row(step)))
            kept = {"cv_errors_": scores, "coef_path_": fits.coefs.dense(n_features)}
            for name, values in paths.parameters.items():
                kept[name] = np.broadcast_to(values, scores.shape)[path, step]
            choices.append(paths.grids | kept)
        chosen = {
            name: _stack([choice[name] for choice in choices]) for name in choices[0]
        }
        return self._collect(data, sample, results) | chosen


def _test_fold(
    data: Data, paths: Paths[Any], fold: tuple[Indices, Indices]
) -> tuple[Floats, Indices]:
    """The test errors and the sizes of the fits, by path and step."""
    (train, test), (n_samples, n_features) = fold, data.X.shape
    counts: Any = np.bincount(train, minlength=n_samples)
    design = make_design(
        data._replace(weights=data.weights * counts).sample(), paths.access
    )
    y, errors, sizes = data.targets[0], [], []
    for path in range(len(paths.settings)):
        fits = paths.run(design, path, y)
        fitted = (
            times(data.X, fits.coefs.dense(n_features))[test]
            + fits.statistics["intercept"]
        )
        errors.append(np.nan_to_num(y[test] - fitted.T, nan=np.inf))
        sizes.append(np.diff(fits.coefs.starts))
    return np.array(errors), np.array(sizes)


def _choose(
    errors: Floats, weights: Floats, sizes: Floats
) -> tuple[Floats, tuple[int, ...]]:
    """The robust error of each candidate, and the place of the one to take."""
    candidates, size = errors.reshape(-1, len(weights)), sizes.ravel()
    own = np.array([tau_scale(error, weights) for error in candidates])
    # One scale for all, or a candidate could gain by calling more rows outliers. Its
    # floor lets exact fits tie, whatever their rounding.
    scale = max(WIDENING * own.min(), 1e-7 * own.max(), 1e-300)
    losses = np.array([biweight_losses(error, scale) for error in candidates])
    mean = np.average(losses, axis=1, weights=weights)
    best = np.argmax(mean <= mean.min() + TIE)

    excess = losses - losses[best] - (mean - mean[best])[:, None]
    variance = np.average(excess**2, axis=1, weights=weights)
    standard_error = np.sqrt(variance / max(weights.sum(), len(weights)))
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
