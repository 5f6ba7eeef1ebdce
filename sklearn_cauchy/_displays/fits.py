"""Pictures of a fit's coefficients, its progress and its atoms."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .base import (
    Display,
    drawable,
    final_step,
    fitted_attribute,
    literal,
    row_of,
)


class CoefficientDisplay(Display):
    """The recovered coefficients, beside the true ones if they are known.

    Parameters
    ----------
    coef : array-like of shape (n_features,)
        The recovered coefficients.
    coef_true : array-like of shape (n_features,), default=None
        The true ones.

    See Also
    --------
    PathDisplay : The coefficients at every penalty.

    Examples
    --------
    >>> from sklearn_cauchy import RobustOMP
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> from sklearn_cauchy.plotting import CoefficientDisplay
    >>> X, y, coef = make_sparse_recovery(random_state=0)
    >>> display = CoefficientDisplay.from_estimator(RobustOMP(4).fit(X, y), coef)
    """

    def __init__(self, coef: ArrayLike, coef_true: ArrayLike | None = None) -> None:
        self.coef = drawable(coef)
        self.coef_true = None if coef_true is None else drawable(coef_true)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        coef_true: ArrayLike | None = None,
        *,
        target: int = 0,
        ax: Any = None,
    ) -> CoefficientDisplay:
        """Draw the coefficients of a fitted linear model.

        Parameters
        ----------
        estimator : estimator or Pipeline
            Fitted, with ``coef_``.
        coef_true : array-like, default=None
            The true coefficients, of the shape of ``coef_``.
        target : int, default=0
            Which target to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : CoefficientDisplay
            The drawn display.
        """
        coef = fitted_attribute(estimator, "coef_", "it is not a linear model")
        if coef_true is not None:
            if np.shape(coef_true) != coef.shape:
                raise ValueError(
                    f"coef_true has the shape {np.shape(coef_true)}, but coef_ has "
                    f"{coef.shape}."
                )
            coef_true = row_of(coef_true, target)
        return cls(row_of(coef, target), coef_true).plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.axhline(0, color="0.6", linewidth=0.8)
        if self.coef_true is not None:
            true = np.flatnonzero(self.coef_true)
            ring = {"markersize": 10, "fillstyle": "none", "color": "black"}
            ax.plot(true, self.coef_true[true], "o", label="True", **ring)
        found = np.flatnonzero(self.coef)
        ax.vlines(found, 0, self.coef[found], color="C0", linewidth=1)
        ax.plot(
            found, self.coef[found], "o", markersize=4, color="C0", label="Recovered"
        )
        margin = 0.5 + 0.02 * len(self.coef)
        ax.set(xlabel="Feature", ylabel="Coefficient")
        ax.set_xlim(-margin, len(self.coef) - 1 + margin)
        ax.legend()


class ConvergenceDisplay(Display):
    """The objective, or the scale of the residuals, at each iteration.

    Parameters
    ----------
    history : array-like of shape (n_iterations,)
        The values.
    quantity : str
        What they are, for the axis.
    name : str, default=None
        A label for the curve.

    See Also
    --------
    CrossValidationDisplay : The held-out error at every penalty.

    Examples
    --------
    >>> from sklearn_cauchy import RobustIHT
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> from sklearn_cauchy.plotting import ConvergenceDisplay
    >>> X, y, _ = make_sparse_recovery(random_state=0)
    >>> display = ConvergenceDisplay.from_estimator(RobustIHT(4).fit(X, y))
    """

    def __init__(
        self, history: ArrayLike, quantity: str, name: str | None = None
    ) -> None:
        self.history = np.asarray(history)
        self.quantity = quantity
        self.name = name

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, name: str | None = None, ax: Any = None
    ) -> ConvergenceDisplay:
        """Draw the history of a fit.

        Parameters
        ----------
        estimator : estimator or Pipeline
            Fitted on a 1-D y.
        name : str, default=None
            A label for the curve. ``None`` means the estimator's class.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : ConvergenceDisplay
            The drawn display.
        """
        final = final_step(estimator)
        name = name or type(final).__name__
        if hasattr(final, "objective_history_"):
            return cls(final.objective_history_, "Objective", name).plot(ax)
        reason = "it needs a 1-D y, and no cross-validation"
        history = fitted_attribute(final, "scale_history_", reason)
        return cls(history, "Scale of the residuals", name).plot(ax)

    def _draw(self, ax: Any) -> None:
        steps = np.arange(1, len(self.history) + 1)
        ax.plot(
            steps,
            self.history,
            ".-" if len(steps) < 60 else "-",
            label=literal(self.name),
        )
        if len(steps) and self.history.max() > 30 * self.history.min() > 0:
            ax.set_yscale("log")
        ax.set(xlabel="Iteration", ylabel=self.quantity)
        if ax.get_xscale() == "linear":
            ax.locator_params("x", integer=True)
        if self.name:
            ax.legend()


class DictionaryDisplay(Display):
    """The atoms of a dictionary as a mosaic of patches, or as rows if they are 1-D.

    Parameters
    ----------
    dictionary : array-like of shape (n_atoms, n_features)
        One atom a row. Each is scaled to its own largest entry.

    See Also
    --------
    sklearn_cauchy.dct_dictionary : The built-in atoms.

    Examples
    --------
    >>> from sklearn_cauchy import dct_dictionary
    >>> from sklearn_cauchy.plotting import DictionaryDisplay
    >>> display = DictionaryDisplay(dct_dictionary()).plot()
    """

    def __init__(self, dictionary: ArrayLike) -> None:
        if np.iscomplexobj(dictionary):
            raise ValueError(
                "A complex dictionary cannot be drawn. Pass one of its parts."
            )
        self.dictionary = np.asarray(dictionary, float)

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> DictionaryDisplay:
        """Draw the dictionary of a fitted coder.

        Parameters
        ----------
        estimator : transformer or Pipeline
            Fitted, with ``components_``.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : DictionaryDisplay
            The drawn display.
        """
        return cls(
            fitted_attribute(estimator, "components_", "it has no dictionary")
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        largest = np.abs(self.dictionary).max(axis=1, keepdims=True)
        atoms = self.dictionary / np.where(largest > 0, largest, 1)
        style = {"cmap": "gray", "vmin": -1, "vmax": 1, "interpolation": "nearest"}
        side, across = math.isqrt(atoms.shape[1]), math.ceil(math.sqrt(len(atoms)))
        if side**2 != atoms.shape[1]:
            ax.imshow(atoms, aspect="auto", **style)
            ax.set(xlabel="Sample", ylabel="Atom")
            return
        tiles = np.full(
            (math.ceil(len(atoms) / across) * across, side + 1, side + 1), np.nan
        )
        tiles[: len(atoms), :side, :side] = atoms.reshape(-1, side, side)
        mosaic = tiles.reshape(-1, across, side + 1, side + 1).swapaxes(1, 2)
        ax.imshow(mosaic.reshape(-1, across * (side + 1))[:-1, :-1], **style)
        ax.set(xticks=[], yticks=[], facecolor="C0")
