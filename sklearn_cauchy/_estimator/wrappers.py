"""Finds fitted estimators inside scikit-learn's searches, pipelines and frozen estimators."""

from __future__ import annotations

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._typing import Matrix


def steps_of(estimator: Any) -> list[Any]:
    """The estimators that X passes through, in their order."""
    if isinstance(estimator, FrozenEstimator):
        return steps_of(estimator.estimator)
    if isinstance(estimator, Pipeline):
        steps = (
            step for _, step in estimator.steps if step not in (None, "passthrough")
        )
        return [inner for step in steps for inner in steps_of(step)]
    best = getattr(estimator, "best_estimator_", None)
    return [estimator] if best is None else steps_of(best)


def transformed(steps: list[Any], X: Matrix) -> Matrix:
    for step in steps:
        X = step.transform(X)
    return X
