"""Pictures of what cross-validation has tried."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from .base import (
    Display,
    drawable,
    final_step,
    fitted_attribute,
    literal,
)


class CrossValidationDisplay(Display):
    """The held-out error along each path of a cross-validated estimator.

    Parameters
    ----------
    steps, errors : array-like of shape (n_paths, n_steps)
        The parameter that varies along the paths, and the errors.
    labels : list of str
        One for each path.
    parameter : str
        The name of that parameter. ``"lam"`` gets a logarithmic axis.
    choice : tuple of two int
        The path and the step that were chosen.

    See Also
    --------
    PathDisplay : The coefficients along the chosen path.

    Examples
    --------
    >>> from sklearn_cauchy import RobustBestSubsetCV
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> from sklearn_cauchy.plotting import CrossValidationDisplay
    >>> X, y, _ = make_sparse_recovery(60, 40, random_state=0)
    >>> display = CrossValidationDisplay.from_estimator(RobustBestSubsetCV().fit(X, y))
    """

    def __init__(
        self,
        steps: ArrayLike,
        errors: ArrayLike,
        labels: list[str],
        parameter: str,
        choice: tuple[int, int],
    ) -> None:
        self.steps = np.asarray(steps)
        self.errors = np.asarray(errors)
        self.labels = labels
        self.parameter = parameter
        self.choice = choice

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, target: int = 0, ax: Any = None
    ) -> CrossValidationDisplay:
        """Draw the paths of a fit.

        Parameters
        ----------
        estimator : estimator or Pipeline
            One of the cross-validated estimators, fitted.
        target : int, default=0
            Which target to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : CrossValidationDisplay
            The drawn display.
        """
        paths = _searched_paths(estimator, target)
        return cls(*paths).plot(ax)

    def _draw(self, ax: Any) -> None:
        shown = np.ones(self.steps.shape, bool)
        if self.parameter == "lam":
            ax.set_xscale("log")
            shown = self.steps > 0
        for steps, errors, kept, label in zip(
            self.steps, self.errors, shown, self.labels, strict=True
        ):
            ax.plot(steps[kept], errors[kept], ".-", label=label)
        ring = {"markersize": 12, "fillstyle": "none", "color": "black"}
        ax.plot(
            self.steps[self.choice],
            self.errors[self.choice],
            "o",
            label="Chosen",
            **ring,
        )
        ax.set(xlabel=self.parameter, ylabel="Held-out error")
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


class PathDisplay(Display):
    """The coefficients along the path that a cross-validated estimator chose.

    Parameters
    ----------
    steps : array-like of shape (n_steps,)
        The parameter that varies along the path.
    coefs : array-like of shape (n_steps, n_features)
        The coefficients at each step.
    parameter : str
        The name of that parameter. ``"lam"`` gets a logarithmic axis.
    choice : int
        The step that was chosen.
    names : list of str, default=None
        The features' names. The ten with the largest chosen coefficients are labelled.

    See Also
    --------
    CrossValidationDisplay : The held-out error along every path.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_cauchy import RobustElasticNetCV
    >>> from sklearn_cauchy.plotting import PathDisplay
    >>> model = RobustElasticNetCV().fit(*load_diabetes(return_X_y=True))
    >>> display = PathDisplay.from_estimator(model)
    """

    def __init__(
        self,
        steps: ArrayLike,
        coefs: ArrayLike,
        parameter: str,
        choice: int,
        names: list[str] | None = None,
    ) -> None:
        self.steps = np.asarray(steps)
        self.coefs = drawable(coefs)
        self.parameter = parameter
        self.choice = choice
        self.names = names

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, target: int = 0, ax: Any = None
    ) -> PathDisplay:
        """Draw the path of a fit.

        Parameters
        ----------
        estimator : estimator or Pipeline
            One of the cross-validated estimators, fitted.
        target : int, default=0
            Which target to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : PathDisplay
            The drawn display.
        """
        steps, _, _, parameter, (path, step) = _searched_paths(estimator, target)
        final = final_step(estimator)
        coefs = final.coef_path_ if final.coef_.ndim == 1 else final.coef_path_[target]
        names = list(getattr(final, "feature_names_in_", [])) or None
        return cls(steps[path], coefs, parameter, step, names).plot(ax)

    def _draw(self, ax: Any) -> None:
        order = np.argsort(-np.abs(self.coefs[self.choice]), kind="stable")
        used = order[np.count_nonzero(self.coefs, axis=0)[order] > 0]
        if len(used) > 10:
            ax.plot(self.steps, self.coefs[:, used[10:]], color="0.8", linewidth=0.6)
        for j in used[:10]:
            label = f"x{j}" if self.names is None else literal(self.names[j])
            ax.plot(self.steps, self.coefs[:, j], label=label)
        ax.axvline(
            self.steps[self.choice], color="black", linestyle=":", label="Chosen"
        )
        if self.parameter == "lam":
            ax.set_xscale("log")
        ax.set(xlabel=self.parameter, ylabel="Coefficient")
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _searched_paths(
    estimator: Any, target: int
) -> tuple[Floats, Floats, list[str], str, tuple[int, int]]:
    """The arguments of CrossValidationDisplay."""
    final = final_step(estimator)

    def get(name: str) -> Any:
        value = fitted_attribute(final, name, "it is not cross-validated")
        return value if final.coef_.ndim == 1 else value[target]

    errors, lams = get("cv_errors_"), get("lams_")
    for name in ("gamma", "l1_ratio"):
        if hasattr(final, f"{name}s_"):
            values = get(f"{name}s_")
            is_chosen = (values == get(f"{name}_"))[:, None] & (lams == get("lam_"))
            path, step = np.argwhere(is_chosen)[0].tolist()
            labels = [f"{name} = {value:.4g}" for value in values]
            return lams, errors, labels, "lam", (path, step)
    sizes = get("sizes_") if hasattr(final, "sizes_") else np.arange(errors.shape[1])
    choice = (
        int(np.argmax(lams == get("lam_"))),
        int(get("n_nonzero_coefs_") - sizes[0]),
    )
    labels = [f"lam = {lam:.3g}" for lam in lams]
    return np.tile(sizes, (len(lams), 1)), errors, labels, "n_nonzero_coefs", choice
