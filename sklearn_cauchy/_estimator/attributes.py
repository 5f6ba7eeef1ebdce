"""The last stage of a fit: its attributes are gathered, put in the user's terms and stored."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._core.result import Result, Statistics, join_statistics
from .._design.embedding import Embedding
from .._design.whitening import Whitening
from .._selection.intervals import DeferredErrors, LeftOutErrors, errors_of
from .._selection.rows.rows import Rows
from .._typing import Floats, Matrix
from .._version import __version__
from .._warnings import warn
from . import validation as check
from .diagnostics import batch_warnings
from .problem import Problem
from .spec import LOSS_NAMES, Attributes, Spec
from .uncertainty import kept_for_intervals


class Chunk(NamedTuple):
    """The fits of some targets, by the rows of X, and a message or None of each kind."""

    fits: Result
    messages: tuple[str | None, ...]
    errors: list[LeftOutErrors] | list[DeferredErrors]


class Fit(NamedTuple):
    """Of all targets, with an entry for each in the attributes and the solver's statistics."""

    attributes: Attributes
    statistics: Statistics
    messages: list[str | None]


def finished(
    spec: Spec, rows: Rows, fits: Result, messages: tuple[str | None, ...]
) -> Chunk:
    """With the code of each fit's loss and the calibration of its intervals."""
    sample, loss = rows.sample, spec.options.loss
    robust = "student" if "df" in fits.statistics else "cauchy"
    names = (robust, "trimmed" if rows.is_screened else "squared_error")
    codes = [LOSS_NAMES.index(name if loss == "auto" else loss) for name in names]
    fits.statistics["loss"] = np.take(codes, rows.are_squares(fits))
    errors: list[Any] = []
    if sample.n_parts == 1:
        given = sample, rows.targets, fits, spec.degrees_of_freedom(sample, fits)
        if spec.keeps == "errors":
            errors = errors_of(*given).each()
        elif spec.keeps == "targets":
            errors = [DeferredErrors.of(*given)]
        else:
            fits.statistics["calibration"] = errors_of(*given).calibrations()
    if fits.weights is not None and fits.outliers is not None:
        weights, outliers = map(sample.on_all_rows, (fits.weights, fits.outliers))
        fits = fits._replace(weights=weights, outliers=outliers)
    return Chunk(fits, messages, errors)


def gather(problem: Problem, spec: Spec, chunks: Iterable[Chunk]) -> Fit:
    """Each chunk is copied into place as it arrives, and can then be freed."""
    n_targets, (n_samples, n_features) = len(problem.targets), problem.X.shape
    dtype = check.float_type(problem.X)
    check.check_memory(
        n_targets * n_features * np.dtype(dtype).itemsize,
        "Fit fewer targets at a time, or use DictionaryCoder(sparse_output=True).",
    )
    found: Attributes = {"coef_": np.zeros((n_targets, n_features), dtype)}
    extras: list[Attributes] = []
    reports, kinds = [], []
    errors: list[Any] = []
    part = slice(0, 0)
    for fits, messages, own_errors in chunks:
        errors += own_errors
        part = slice(part.stop, part.stop + fits.coefs.n_rows)
        check_representable(fits, dtype)
        fits.coefs.scatter(found["coef_"][part])
        reports.append(fits.statistics)
        extras += fits.extras
        kinds.append(messages)
        if fits.weights is None:
            continue
        if part.start == 0:
            # A batch gets float32 weights, so as not to outweigh y itself.
            kind = dtype if n_targets == 1 else np.float32
            found["weights_"] = np.empty((n_targets, n_samples), kind)
            found["outliers_"] = np.empty((n_targets, n_samples), bool)
        found["weights_"][part], found["outliers_"][part] = fits.weights, fits.outliers

    statistics = join_statistics(reports)
    found["intercept_"] = cast_intercept(
        statistics["intercept"], dtype, problem.targets
    )
    found["n_iter_"] = statistics["n_iter"].astype(np.intp)
    found["converged_"] = statistics["converged"] != 0
    found["loss_"] = np.array(LOSS_NAMES, object)[statistics["loss"].astype(int)]
    if "weights_" in found:
        found["scale_"] = statistics["scale"].copy()
    if problem.n_parts == 1:
        level = (
            problem.embedding.level[:, None]
            if isinstance(problem.embedding, Whitening)
            else 0
        )
        found["_intervals"] = errors or statistics["calibration"], level
    if spec.history and fits.history is not None and not problem.is_batch:
        found[spec.history] = [fits.history]
    for name in extras[0] if extras else ():
        values = [each[name] for each in extras]
        is_even = len(set(map(np.shape, values))) == 1
        found[name] = np.array(values) if is_even else values
    found |= spec.reported(statistics)
    if problem.embedding is not None:
        found = unembedded(found, problem.embedding)
    firsts = [next(filter(None, kind), None) for kind in zip(*kinds, strict=True)]
    return Fit(found, statistics, firsts)


def publish(estimator: Any, X: Matrix, problem: Problem, spec: Spec, fit: Fit) -> None:
    """The warnings come first, since a filter may turn one into an error."""
    attributes, statistics, messages = fit
    name = type(estimator).__name__
    for message in filter(None, [*messages, *batch_warnings(name, spec, statistics)]):
        warn(message)
    errors, batch = attributes.pop("_intervals", None), attributes
    if spec.options.complex_valued:
        kind = np.result_type(attributes["coef_"], np.complex64)
        for name in "coef_", "intercept_":
            attributes[name] = attributes[name].astype(kind, copy=False)
    if not problem.is_batch:
        attributes = {name: values[0] for name, values in attributes.items()}
        for name in "n_iter_", "converged_":
            attributes[name] = attributes[name].item()
    if spec.options.weight_type:
        attributes["weight_type_"] = spec.options.weight_type
    derived = spec.derived(problem, attributes)
    if errors:
        copy = (derived.get("_rows") or {}).get("X")
        derived["_intervals"] = kept_for_intervals(
            problem, batch, errors[0], errors[1], copy
        )
    replace_fit(estimator, X, attributes | derived)


def cast_intercept(intercepts: Floats, dtype: Any, targets: Floats) -> Floats:
    """In X's type, unless its rounding would show beside the variation in a finer y."""
    rounded = intercepts.astype(dtype)
    if dtype is np.float64 or check.float_type(targets) is np.float32:
        return rounded
    spreads = np.ptp(np.quantile(targets, [0.25, 0.75], axis=1), axis=0)
    is_coarse = (np.abs(np.spacing(rounded)) > 1e-3 * spreads) & (spreads > 0)
    return intercepts.copy() if is_coarse.any() else rounded


def unembedded(found: Attributes, embedding: Embedding | Whitening) -> Attributes:
    """The attributes of a fit to embedded or whitened data, in the user's terms."""

    def size(n_columns: Any) -> Any:
        return (
            np.maximum(n_columns - embedding.n_intercept_columns, 0)
            // embedding.n_parts
        )

    conversions: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(["coef_", "coef_path_", "_coef_errors"], embedding.coefs),
        **dict.fromkeys(["n_nonzero_coefs_", "sizes_"], size),
    }
    if isinstance(embedding, Embedding):
        conversions |= {
            **dict.fromkeys(
                ["weights_", "outliers_"], lambda rows: rows[:, ::2].copy()
            ),
            **dict.fromkeys(["scale_", "scale_history_"], lambda scale: scale * 2**0.5),
            "coef_std_": lambda pairs: np.abs(embedding.coefs(pairs)),
            "_centre": lambda pairs: embedding.coefs(pairs) + embedding.shift,
        }
    elif embedding.n_intercept_columns and "_coef_errors" in found:
        factor = embedding.intercept_error_factor()
        found["_intercept_errors"] = factor * found["_coef_errors"][:, 0]
    intercepts = embedding.intercepts(found["coef_"])
    # The solver saw centred data, so its own result can be finite where this is not.
    check_magnitude(intercepts, found["coef_"].dtype)
    converted = {"intercept_": intercepts}
    for name in conversions.keys() & found.keys():
        values, convert = found[name], conversions[name]
        is_ragged = isinstance(values, list)
        converted[name] = list(map(convert, values)) if is_ragged else convert(values)
    return found | converted


def replace_fit(estimator: BaseEstimator, X: Matrix, attributes: Attributes) -> None:
    """Store a fit. This comes last, so that a fit that fails leaves the earlier one."""
    if type(X) is np.ndarray:  # spares a search for column names as long as a small fit
        vars(estimator).pop("feature_names_in_", None)
        estimator.n_features_in_ = X.shape[1]
    else:
        validate_data(estimator, X, skip_check_array=True)
    for name in vars(estimator).keys() - attributes.keys():
        if name[-1] == "_" and not name.endswith("_in_") and name[0] != "_":
            delattr(estimator, name)
    vars(estimator).update(attributes, sklearn_cauchy_version_=__version__)


def check_representable(result: Result, dtype: type[np.floating[Any]]) -> None:
    values = np.concatenate([result.coefs.values, result.statistics["intercept"]])
    check_magnitude(values, dtype)


def check_magnitude(values: Any, dtype: type[np.floating[Any]]) -> None:
    if not np.abs(values).max(initial=0) <= np.finfo(dtype).max:
        raise ValueError(
            f"The coefficients are too large for {np.dtype(dtype)}. Rescale X or y."
        )
