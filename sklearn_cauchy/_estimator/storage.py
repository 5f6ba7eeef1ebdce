"""What every estimator shares: it opens the pickles of all earlier releases."""

from __future__ import annotations

from inspect import signature
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags

from .._version import __version__

# The parameters that a pickle from before 0.4.0 may lack, with the values that it then means
ADDED_PARAMETERS = {
    "always_include": None,
    "complex_valued": False,
    "cv_rule": "best",
    "feature_groups": None,
    "kind": "cosine",
    "penalty_factor": None,
    "share_lam": False,
    "shared_support": False,
    "standardize": "auto",
    "weight_type": "frequency",
}


class Estimator(BaseEstimator):
    """``sklearn_cauchy_version_`` made the fit, and a pickle's ``_stored_by`` wrote it."""

    sklearn_cauchy_version_: str
    _declared: ClassVar[type] = object  # the dataclass of ``with_parameters``

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_stored_by": __version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("_stored_by", None) is None:
            _migrate_to_0_4(type(self), state)
        super().__setstate__(state)


class Transformer(TransformerMixin, Estimator):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _migrate_to_0_4(cls: type, state: dict[str, Any]) -> None:
    """From any earlier release. The version of the fit says too little, since those releases
    did not complete an older estimator when they fitted or stored it again."""
    parameters = signature(cls).parameters
    for name in ADDED_PARAMETERS.keys() & parameters.keys():
        state.setdefault(name, ADDED_PARAMETERS[name])
    if "share_lam" in parameters and "components_" in state:
        state.setdefault("lam_", None)
        state.update(loss_=None, sigma_=None)
    if "lam" not in parameters:  # MyriadICD took one, and ignored it
        state.pop("lam", None)
    if hasattr(cls, "predict"):
        _complete_regressor(cls, state)


def _complete_regressor(cls: Any, state: dict[str, Any]) -> None:
    """With what its defaults then meant, and the attributes that say what a fit has used."""
    state.setdefault("loss", cls._coding_loss)
    is_greedy = "selection" in state
    if is_greedy and state["n_nonzero_coefs"] is state.get("residual_tol") is None:
        state["n_nonzero_coefs"] = 0.1
    if "coef_" not in state:
        return
    used, shape = state | (state.get("_rows") or {}), state["coef_"].shape[:-1]
    state["loss_"] = np.full(shape, used["loss"], object)[()]
    if "weight_type" in used:
        state["weight_type_"] = used["weight_type"]
    if hasattr(cls, "summary"):
        state.setdefault("lam_", np.zeros(shape)[()])
    if "_calibration" in state:
        state["_intervals"] = {"calibrations": np.atleast_2d(state.pop("_calibration"))}
    if "coef_std_error_" in state:
        parts = (
            np.atleast_1d(state.pop("intercept_std_error_")),
            state.pop("coef_std_error_"),
        )
        constant = np.column_stack([parts[0], np.atleast_2d(parts[1])])
        state["_errors"] = {
            "default": "constant",
            "tuning": used["tuning"],
            "constant": constant,
        }
        state.setdefault("_rows", None)
