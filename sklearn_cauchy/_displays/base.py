"""What the displays share: drawing on an Axes, and reading a fitted estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._estimator.validation import (
    check_integer,
)
from .._estimator.wrappers import steps_of


class Display:
    def plot(self, ax: Any = None) -> Any:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. ``None`` makes a new figure.

        Returns
        -------
        self : object
            With ``ax_`` and ``figure_`` set.
        """
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError(
                    f"{type(self).__name__} needs Matplotlib: pip install matplotlib"
                ) from error
            _, ax = pyplot.subplots(layout="constrained")
        self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError


def drawable(values: ArrayLike) -> Any:
    """Complex numbers are drawn by their moduli."""
    return np.abs(values) if np.iscomplexobj(values) else np.asarray(values)


def literal(name: str | None) -> str:
    """Matplotlib reads text between dollars as a formula, and leaves a label that starts
    with an underscore out of the legend."""
    text = str(name or "").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def final_step(estimator: Any) -> Any:
    return steps_of(estimator)[-1]


def fitted_attribute(estimator: Any, name: str, reason: str) -> Any:
    final = final_step(estimator)
    check_is_fitted(final)
    if not hasattr(final, name):
        raise ValueError(
            f"This {type(final).__name__} has no {name} to draw: {reason}."
        )
    return getattr(final, name)


def row_of(values: ArrayLike, target: int) -> Any:
    rows = np.atleast_2d(values)
    check_integer("target", target, 0, len(rows) - 1)
    return rows[target]
