"""Reads ``feature_groups`` and ``shared_support``."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._design.sample import Sample, largest_support
from .._solvers.groups.settings import SearchSettings
from .._typing import Indices
from .._warnings import warn
from . import validation as check
from .problem import Problem
from .spec import Attributes


def refuse(setting: str, other: str, advice: str = "") -> ValueError:
    return ValueError(f"{setting} cannot be combined with {other}. {advice}".strip())


def feature_labels(groups: Any, n_features: int, names: list[Any] | None) -> Indices:
    """Each feature's group, numbered in the order of their first features."""
    if groups is None:
        return np.arange(n_features)
    if isinstance(groups, str | Mapping) or not isinstance(groups, Iterable):
        raise TypeError(
            "feature_groups must be a label for each feature, or lists of indices or feature "
            f"names, got {reprlib.repr(groups)}."
        )
    entries = list(groups)
    nested = [
        isinstance(e, Iterable) and not isinstance(e, str | bytes) for e in entries
    ]
    if entries and all(nested):
        entries = _labels_of_lists(entries, n_features, names)
    elif any(nested):
        raise TypeError(
            "feature_groups mixes labels with lists. Give a single feature as a list of one."
        )
    elif len(entries) != n_features:
        raise ValueError(
            f"feature_groups has {len(entries)} labels, but X has {n_features} features."
        )
    return number_labels("feature_groups", entries)


def number_labels(parameter: str, entries: list[Any]) -> Indices:
    """From 0, in the order in which they first appear."""
    numbers: dict[Any, int] = {}
    for label in entries:
        if (
            label is None
            or not isinstance(same := label == label, bool | np.bool_)
            or not same
        ):
            raise ValueError(f"{parameter} has a missing label.")
        numbers.setdefault(label, len(numbers))
    return np.array([numbers[label] for label in entries])


def _labels_of_lists(
    groups: list[Any], n_features: int, names: list[Any] | None
) -> list[int]:
    """A feature that is not listed stands alone."""
    labels = list(range(-n_features, 0))
    for number, group in enumerate(groups):
        for entry in group:
            column = check.column_index("feature_groups", entry, n_features, names)
            if labels[column] >= 0:
                name = entry if isinstance(entry, str) else column
                raise ValueError(
                    f"feature_groups lists the feature {name!r} twice. Groups must not overlap."
                )
            labels[column] = number
    return labels


def column_labels(estimator: Any, sample: Sample) -> Indices:
    """For the sample's columns, with -1 for a complex intercept's."""
    labels = feature_labels(
        estimator.feature_groups, sample.n_features, sample.feature_names
    )
    return np.append(
        np.full(sample.n_intercept_columns, -1), labels.repeat(sample.n_parts)
    )


def search_settings(estimator: Any, sample: Sample, size: int | None) -> SearchSettings:
    """A feature of ``always_include`` brings its whole group."""
    labels = column_labels(estimator, sample)
    known = np.unique(labels[list(check.check_known(estimator.always_include, sample))])
    known = known[known >= 0]
    settings = SearchSettings(labels, tuple(known.tolist()))
    if size is None:
        return settings
    if size < len(known):
        raise ValueError(
            f"always_include has {len(known)} groups or columns, but at most {size} may be "
            "non-zero, and those count."
        )
    limit = max(_most_groups(settings, sample), len(known))
    if size > limit:
        warn(
            f"n_nonzero_coefs={size} is more than {len(sample.rows) // sample.n_parts} "
            f"distinct samples and {labels.max() + 1} groups or features allow; "
            f"using {limit}."
        )
    return settings._replace(size=min(int(size), limit))


def _most_groups(settings: SearchSettings, sample: Sample) -> int:
    """The narrowest that fit, were each a factor, of which one level is redundant."""
    widths = np.sort(np.bincount(settings.labels[settings.labels >= 0]))
    needed = np.maximum(widths - sample.n_parts, sample.n_parts).cumsum()
    return int(np.sum(needed <= largest_support(sample) - sample.n_intercept_columns))


def count_nonzeros(groups: Any, problem: Problem, attributes: Attributes) -> Attributes:
    """For each target, how many features or groups have a coefficient that is not zero."""
    used = attributes["coef_"] != 0
    if groups is not None:
        labels = feature_labels(groups, used.shape[-1], problem.feature_names)
        used = (
            used @ csr_array((np.ones(len(labels)), (range(len(labels)), labels))) > 0
        )
    return {
        "n_nonzero_coefs_": np.add.reduce(used.view(np.uint8), -1, np.uint32).astype(
            np.intp
        )
    }
