"""The picture of a selector's probabilities."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimator.validation import check_integer
from .._estimator.wrappers import steps_of
from .base import Display, literal

# A column is named on its bar from this probability on.
NAMED = 0.1


class InclusionDisplay(Display):
    """The probability that each column has an effect, with near twins on one bar.

    A long bar of several parts says that one of those columns matters, and that the data cannot
    tell which.

    Parameters
    ----------
    probabilities : array-like of shape (n_features,)
        The posterior probabilities.
    selected : array-like of bool of shape (n_features,)
        The columns that are selected.
    rivals : array-like of int of shape (n_features,), default=None
        For each column, the one on whose bar it is drawn. ``None`` gives each its own.
    feature_names : array-like of shape (n_features,), default=None
        ``None`` numbers them.
    n_bars : int, default=15
        How many bars are drawn, from the longest down.

    See Also
    --------
    sklearn_cauchy.RobustSelector : Finds the probabilities.

    Examples
    --------
    >>> from sklearn_cauchy import RobustSelector
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> from sklearn_cauchy.plotting import InclusionDisplay
    >>> X, y, _ = make_sparse_recovery(80, 100, noise="cauchy", random_state=0)
    >>> display = InclusionDisplay.from_estimator(RobustSelector(random_state=0).fit(X, y))
    """

    def __init__(
        self,
        probabilities: ArrayLike,
        selected: ArrayLike,
        rivals: ArrayLike | None = None,
        feature_names: ArrayLike | None = None,
        n_bars: int = 15,
    ) -> None:
        check_integer("n_bars", n_bars, 1, 1000)
        self.probabilities, self.selected = (
            np.asarray(probabilities),
            np.asarray(selected),
        )
        numbers, self.n_bars = np.arange(len(self.probabilities)), n_bars
        self.rivals = np.asarray(numbers if rivals is None else rivals)
        self.feature_names = np.asarray(
            [f"x{j}" for j in numbers] if feature_names is None else feature_names
        )
        arrays = self.probabilities, self.selected, self.rivals, self.feature_names
        if any(array.shape != numbers.shape for array in arrays):
            raise ValueError(
                "probabilities, selected, rivals and feature_names need one entry a feature."
            )

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: ArrayLike | None = None,
        n_bars: int = 15,
        ax: Any = None,
    ) -> InclusionDisplay:
        """Draw the probabilities of a fitted selector.

        Parameters
        ----------
        estimator : RobustSelector or Pipeline
            Fitted. The selector may be any step of a pipeline.
        feature_names : array-like of shape (n_features,), default=None
            ``None`` takes those that the selector has seen.
        n_bars : int, default=15
            How many bars are drawn.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : InclusionDisplay
            The drawn display.
        """
        for step in steps_of(estimator):
            if hasattr(step, "inclusion_probabilities_"):
                if feature_names is None:
                    feature_names = getattr(step, "feature_names_in_", None)
                found = step.inclusion_probabilities_, step.get_support(), step.rivals_
                return cls(*found, feature_names, n_bars).plot(ax)
        raise ValueError("InclusionDisplay needs a fitted RobustSelector.")

    def _draw(self, ax: Any) -> None:
        totals = np.bincount(self.rivals, self.probabilities)
        heads = np.argsort(-totals, kind="stable")[: self.n_bars]
        heads, labels, handles = heads[totals[heads] > 0], [], {}
        for place, head in enumerate(heads):
            members = np.flatnonzero(self.rivals == head)
            members = members[np.argsort(-self.probabilities[members], kind="stable")]
            widths = self.probabilities[members]
            for member, width, right in zip(
                members, widths, widths.cumsum(), strict=True
            ):
                is_in = self.selected[member]
                handles["Selected" if is_in else "Not selected"] = ax.barh(
                    place,
                    width,
                    left=right - width,
                    color="C0" if is_in else "0.7",
                    edgecolor="white",
                )
            named = self.feature_names[
                members[: np.clip(np.sum(widths >= NAMED), 1, 3)]
            ]
            more = f" + {len(members) - len(named)} more" * (len(members) > len(named))
            labels.append(" / ".join(literal(str(name)) for name in named) + more)
        ax.set_yticks(range(len(heads)), labels)
        ax.set_ylim(max(len(heads), 1) - 0.4, -0.6)
        ax.set(xlabel="Probability of an effect", xlim=(0, max(totals.max(), 1)))
        if handles:
            ax.legend(handles.values(), handles.keys(), loc="lower right")
