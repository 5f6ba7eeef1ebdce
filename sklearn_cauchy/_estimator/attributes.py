"""The fitted attributes: how they are joined, converted, checked and stored."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._core.result import Result
from .._design.embedding import Embedding
from .._design.whitening import Whitening
from .._objective.calibration import CENTRE
from .._typing import Floats, Matrix
from .._version import __version__
from . import validation as check

Attributes = dict[str, Any]


def fine_enough(intercepts: Floats, dtype: Any, targets: Floats) -> Floats:
    """In X's type, unless its rounding would show beside the variation in a finer y."""
    rounded = intercepts.astype(dtype)
    if dtype is np.float64 or check.float_type(targets) is np.float32:
        return rounded
    spreads = np.ptp(np.quantile(targets, [0.25, 0.75], axis=1), axis=0)
    is_coarse = (np.abs(np.spacing(rounded)) > 1e-3 * spreads) & (spreads > 0)
    return intercepts.copy() if is_coarse.any() else rounded


def join_attributes(fits: list[Attributes], history_name: str) -> Attributes:
    """The attributes of a batch, from those of its targets fitted one by one."""
    if len(fits) == 1:
        return fits[0]
    names = [name for name in fits[0] if name != history_name]
    joined = {name: np.concatenate([fit[name] for fit in fits]) for name in names}
    if "weights_" in joined:
        joined["weights_"] = joined["weights_"].astype(np.float32)
    return joined


def as_complex(found: Attributes) -> Attributes:
    """The attributes of a fit to real data, for complex_valued=True."""
    kind = np.result_type(found["coef_"], np.complex64)
    return found | {name: found[name].astype(kind) for name in ("coef_", "intercept_")}


def unembedded(found: Attributes, embedding: Embedding | Whitening) -> Attributes:
    """The attributes of a fit to embedded or whitened data, in the user's terms."""

    def size(n_columns: Any) -> Any:
        return (
            np.maximum(n_columns - embedding.n_intercept_columns, 0)
            // embedding.n_parts
        )

    conversions: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(["coef_", "coef_path_", "coef_std_error_"], embedding.coefs),
        **dict.fromkeys(["n_nonzero_coefs_", "sizes_"], size),
    }
    if isinstance(embedding, Embedding):
        conversions |= {
            **dict.fromkeys(
                ["weights_", "outliers_"], lambda rows: rows[:, ::2].copy()
            ),
            **dict.fromkeys(["scale_", "scale_history_"], lambda scale: scale * 2**0.5),
        }
    elif embedding.n_intercept_columns:
        found["_calibration"][:, CENTRE] += embedding.level
        if "coef_std_error_" in found:
            factor = embedding.intercept_error_factor()
            found["intercept_std_error_"] = factor * found["coef_std_error_"][:, 0]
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
