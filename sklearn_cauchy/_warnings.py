"""Issues warnings at the line of the user's call, however deep the library's own stack is."""

from __future__ import annotations

import sys
import warnings
from contextvars import ContextVar

from .exceptions import FitWarning

# The packages whose frames lie between a user's call and a warning
INTERMEDIATE = ("sklearn_cauchy", "sklearn", "joblib", "contextlib")

# A worker's stack does not reach the user's line, so its warnings go back with its answer.
deferred: ContextVar[list[Warning] | None] = ContextVar("deferred", default=None)


def warn(message: str | Warning) -> None:
    """A text becomes a FitWarning."""
    warning = FitWarning(message) if isinstance(message, str) else message
    if (pending := deferred.get()) is not None:
        pending.append(warning)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_globals.get("__name__", "").partition(".")[0] in INTERMEDIATE
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
