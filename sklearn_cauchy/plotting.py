"""Pictures of fitted estimators, in the style of scikit-learn's displays.

They need Matplotlib, which is imported only when something is drawn.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._estimator.validation import (
    as_matrix,
    check_integer,
    check_targets,
    check_weights,
    column_names,
)
from ._objective.outliers import FLAGGED
from ._selection.rows.robust_distance import robust_distances
from ._typing import Floats, Matrix

__all__ = [
    "CellMapDisplay",
    "CoefficientDisplay",
    "ConvergenceDisplay",
    "CrossValidationDisplay",
    "DictionaryDisplay",
    "OutlierMapDisplay",
    "PathDisplay",
    "ResidualDisplay",
]


class _Display:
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


class CoefficientDisplay(_Display):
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
        self.coef = _drawable(coef)
        self.coef_true = None if coef_true is None else _drawable(coef_true)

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
        coef = _fitted(estimator, "coef_", "it is not a linear model")
        if coef_true is not None:
            if np.shape(coef_true) != coef.shape:
                raise ValueError(
                    f"coef_true has the shape {np.shape(coef_true)}, but coef_ has "
                    f"{coef.shape}."
                )
            coef_true = _row(coef_true, target)
        return cls(_row(coef, target), coef_true).plot(ax)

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


class ResidualDisplay(_Display):
    """Residuals in units of the scale, with the outliers marked.

    The axis is linear up to ten scales and logarithmic beyond.

    Parameters
    ----------
    fitted, residuals : array-like of shape (n_samples,)
        The fitted values, and the observed ones less those.
    outliers : array-like of bool of shape (n_samples,)
        Which rows to mark.
    scale : float
        The scale of the residuals.

    See Also
    --------
    sklearn_cauchy.MRegressor : Like every robust regressor here, it sets ``outliers_``.

    Examples
    --------
    >>> from sklearn_cauchy import RobustOMP
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> from sklearn_cauchy.plotting import ResidualDisplay
    >>> X, y, _ = make_sparse_recovery(noise="cauchy", random_state=0)
    >>> display = ResidualDisplay.from_estimator(RobustOMP(4).fit(X, y), X, y)
    """

    def __init__(
        self, fitted: ArrayLike, residuals: ArrayLike, outliers: ArrayLike, scale: float
    ) -> None:
        self.fitted = _drawable(fitted)
        self.residuals = _drawable(residuals)
        self.outliers = np.asarray(outliers, bool)
        self.scale = scale

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Matrix, y: ArrayLike, *, target: int = 0, ax: Any = None
    ) -> ResidualDisplay:
        """Draw the residuals of a robust fit.

        Parameters
        ----------
        estimator : estimator or Pipeline
            Fitted under a robust loss.
        X, y : array-like
            The data it was fitted on.
        target : int, default=0
            Which target to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : ResidualDisplay
            The drawn display.
        """
        reason = "it needs a robust loss"
        outliers = _row(_fitted(estimator, "outliers_", reason), target)
        scale = np.ravel(_fitted(estimator, "scale_", reason))[target]
        fitted = _row(estimator.predict(X).T, target)
        observed = _row(np.asarray(y, np.result_type(fitted, float)).T, target)
        if not len(fitted) == len(observed) == len(outliers):
            raise ValueError(f"X and y must be the {len(outliers)} rows of the fit.")
        return cls(fitted, observed - fitted, outliers, scale).plot(ax)

    def _draw(self, ax: Any) -> None:
        with np.errstate(over="ignore"):
            scaled = (self.residuals / self.scale).clip(-1e100, 1e100)
        _mark_usual_residuals(ax, scaled)
        sound, wild = ~self.outliers, self.outliers
        ax.plot(self.fitted[sound], scaled[sound], ".", color="C0")
        ax.plot(
            self.fitted[wild],
            scaled[wild],
            "x",
            color="C3",
            label=f"Outliers ({wild.sum()})",
        )
        ax.set(xlabel="Fitted value", ylabel="Residual / scale")
        ax.legend()


class OutlierMapDisplay(_Display):
    """Each row's residual against how far out it lies in X, which tells good leverage from bad.

    A row with a large residual is a vertical outlier. One that is far out in X has leverage:
    good if it follows the fit, which it then makes more precise, and bad if it does not.

    Parameters
    ----------
    distances : array-like of shape (n_samples,)
        The robust distances in X.
    residuals : array-like of shape (n_samples,)
        In units of the scale.
    cutoff : float
        The distance from which a row has leverage.
    row_names : array-like of shape (n_samples,), default=None
        Labels for the farthest rows. ``None`` counts from 0.

    Attributes
    ----------
    kinds : ndarray of str of shape (n_samples,)
        ``"regular"``, ``"vertical outlier"``, ``"good leverage"`` or ``"bad leverage"``.

    See Also
    --------
    ResidualDisplay : Residuals against the fitted values.

    References
    ----------
    P. J. Rousseeuw and B. C. van Zomeren, "Unmasking multivariate outliers and leverage
    points", Journal of the American Statistical Association 85, 1990.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import MRegressor
    >>> from sklearn_cauchy.plotting import OutlierMapDisplay
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(80, 2))
    >>> X[:2] += 10
    >>> y = X @ [1, 2] + 0.3 * rng.normal(size=80)
    >>> y[1:3] -= 20
    >>> model = MRegressor(loss="biweight").fit(X, y)
    >>> OutlierMapDisplay.from_estimator(model, X, y).kinds[:4].tolist()
    ['good leverage', 'bad leverage', 'vertical outlier', 'regular']
    """

    _KINDS = ("regular", "vertical outlier", "good leverage", "bad leverage")
    _N_NAMED = 6

    def __init__(
        self,
        distances: ArrayLike,
        residuals: ArrayLike,
        cutoff: float,
        row_names: ArrayLike | None = None,
    ) -> None:
        self.distances, self.residuals = np.asarray(distances), np.asarray(residuals)
        self.cutoff = cutoff
        self.row_names = (
            np.arange(len(self.distances))
            if row_names is None
            else np.asarray(row_names)
        )
        is_far, is_wrong = self.distances > cutoff, np.abs(self.residuals) > FLAGGED
        self.kinds = np.array(self._KINDS)[2 * is_far + is_wrong]

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Matrix,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        target: int = 0,
        ax: Any = None,
    ) -> OutlierMapDisplay:
        """Draw the map of a robust fit.

        The distances are by the minimum covariance determinant, on the columns in use that
        are not mostly one value. Of many columns, it takes the leading components.

        Parameters
        ----------
        estimator : estimator or Pipeline
            Fitted under a robust loss. Bad leverage shows only if the fit withstands it, as
            under ``loss="trimmed"``; see :doc:`/choosing`.
        X, y : array-like
            The data it was fitted on, or new rows. Distances are among these rows, as the
            last step of a pipeline sees them.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' precisions, for a fit with ``weight_type="precision"``.
        target : int, default=0
            Which target to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : OutlierMapDisplay
            The drawn display.
        """
        reason, index = (
            "it needs a robust loss",
            X.index if hasattr(X, "iloc") else None,
        )
        coef = _row(_fitted(estimator, "coef_", reason), target)
        scale = np.ravel(_fitted(estimator, "scale_", reason))[target]
        if np.iscomplexobj(coef):
            raise ValueError("There is no outlier map for complex_valued=True.")
        fitted = _row(estimator.predict(X).T, target)
        observed = _row(check_targets(y, len(fitted), estimator).T, target)
        final, weights = (
            _final_step(estimator),
            check_weights(sample_weight, len(fitted)),
        )
        is_precise = (
            weights is not None and getattr(final, "weight_type", None) == "precision"
        )
        gains = np.sqrt(weights) if weights is not None and is_precise else 1
        table = as_matrix(_final_input(estimator, X), final, sparse=True)
        distances, cutoff = robust_distances(
            table[:, coef != 0] if coef.any() else table
        )
        with np.errstate(over="ignore"):
            residuals = (gains * (observed - fitted) / scale).clip(-1e100, 1e100)
        return cls(distances, residuals, cutoff, index).plot(ax)

    def _draw(self, ax: Any) -> None:
        _mark_usual_residuals(ax, self.residuals)
        if self.distances.max() > 20 * self.cutoff:
            ax.set_xscale("symlog", linthresh=2 * self.cutoff)
        ax.axvline(self.cutoff, color="0.6", linestyle="--")
        for kind, style in zip(self._KINDS, ["C0.", "C1x", "C2+", "C3o"], strict=True):
            rows = self.kinds == kind
            label = f"{kind.capitalize()} ({rows.sum()})"
            ax.plot(self.distances[rows], self.residuals[rows], style, label=label)
        excess = np.maximum(
            self.distances / self.cutoff, np.abs(self.residuals) / FLAGGED
        )
        for row in np.argsort(-excess)[: min(self._N_NAMED, np.sum(excess > 1))]:
            place, name = (
                (self.distances[row], self.residuals[row]),
                str(self.row_names[row]),
            )
            ax.annotate(_literal(name), place, (4, 4), textcoords="offset points")
        ax.set(xlabel="Robust distance in X", ylabel="Residual / scale")
        ax.legend()


class CellMapDisplay(_Display):
    """Which cells of a table are too high, too low or missing.

    Of a large table it shows the rows and columns with the most flagged cells.

    Parameters
    ----------
    cells : array-like of shape (n_samples, n_features)
        1 for a cell that is too high, -1 for one too low, NaN for a missing one, and else 0.
    row_names, column_names : array-like, default=None
        Labels for the axes. ``None`` counts from 0.
    max_rows, max_columns : int, default=40
        How many are shown at most.

    Attributes
    ----------
    rows_, columns_ : ndarray of int
        Those that were drawn.

    See Also
    --------
    sklearn_cauchy.RobustImputer : Finds and fills the cells.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn_cauchy import RobustImputer
    >>> from sklearn_cauchy.plotting import CellMapDisplay
    >>> X = load_iris().data
    >>> X[7, 2] *= 10
    >>> display = CellMapDisplay.from_estimator(RobustImputer().fit(X), X)
    >>> float(display.cells[7, 2])
    1.0
    """

    def __init__(
        self,
        cells: ArrayLike,
        row_names: ArrayLike | None = None,
        column_names: ArrayLike | None = None,
        *,
        max_rows: int = 40,
        max_columns: int = 40,
    ) -> None:
        check_integer("max_rows", max_rows, 1)
        check_integer("max_columns", max_columns, 1)
        self.cells = np.asarray(cells)
        self.row_names, self.column_names = (
            np.arange(count) if names is None else np.asarray(names)
            for names, count in zip(
                [row_names, column_names], self.cells.shape, strict=True
            )
        )
        self.max_rows, self.max_columns = max_rows, max_columns

    @classmethod
    def from_estimator(
        cls,
        imputer: Any,
        X: Matrix,
        *,
        max_rows: int = 40,
        max_columns: int = 40,
        ax: Any = None,
    ) -> CellMapDisplay:
        """Draw the cells that a fitted imputer would fill.

        Parameters
        ----------
        imputer : RobustImputer or Pipeline
            Fitted. Of a pipeline, it must be the first step.
        X : array-like of shape (n_samples, n_features)
            The rows of the fit, or new ones. A data frame's labels are used.
        max_rows, max_columns : int, default=40
            How many are shown at most.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : CellMapDisplay
            The drawn display.
        """
        imputer = imputer[0] if isinstance(imputer, Pipeline) else imputer
        if not hasattr(imputer, "outlying_cells"):
            raise TypeError(
                f"A map of cells needs a RobustImputer, got {type(imputer).__name__}."
            )
        flags, table = imputer.outlying_cells(X), as_matrix(X, imputer)
        is_high = table > np.asarray(imputer.transform(X))[:, : table.shape[1]]
        cells = np.where(is_high, np.float32(1), np.float32(-1)) * flags
        cells[np.isnan(table)] = np.nan
        index = X.index if hasattr(X, "iloc") else None
        return cls(
            cells, index, column_names(X), max_rows=max_rows, max_columns=max_columns
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        def worst(cells: Floats, count: int) -> Any:
            keys = -np.isnan(cells).sum(axis=1), -np.sum(np.abs(cells) == 1, axis=1)
            return np.sort(np.lexsort(keys)[:count])

        self.columns_ = worst(self.cells.T, self.max_columns)
        self.rows_ = worst(self.cells[:, self.columns_], self.max_rows)
        colours = {
            "Too low": "C0",
            "Sound": "0.95",
            "Too high": "C3",
            "Missing": "0.55",
        }
        shown = np.nan_to_num(self.cells[np.ix_(self.rows_, self.columns_)], nan=2)
        palette = ListedColormap(list(colours.values()))
        ax.pcolormesh(
            shown, cmap=palette, vmin=-1.5, vmax=2.5, edgecolors="white", linewidth=0.5
        )
        ax.invert_yaxis()
        small = {"fontsize": "small"}
        ax.set_xticks(
            np.arange(shown.shape[1]) + 0.5,
            self.column_names[self.columns_],
            rotation=90,
            **small,
        )
        ax.set_yticks(np.arange(len(shown)) + 0.5, self.row_names[self.rows_], **small)
        n_flagged, (n, p) = np.sum(np.abs(self.cells) == 1), self.cells.shape
        ax.set_title(f"{n_flagged} flagged cells in {n} rows and {p} columns")
        handles = [Patch(color=colour, label=name) for name, colour in colours.items()]
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))


class ConvergenceDisplay(_Display):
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
        final = _final_step(estimator)
        name = name or type(final).__name__
        if hasattr(final, "objective_history_"):
            return cls(final.objective_history_, "Objective", name).plot(ax)
        reason = "it needs a 1-D y, and no cross-validation"
        history = _fitted(final, "scale_history_", reason)
        return cls(history, "Scale of the residuals", name).plot(ax)

    def _draw(self, ax: Any) -> None:
        steps = np.arange(1, len(self.history) + 1)
        ax.plot(
            steps,
            self.history,
            ".-" if len(steps) < 60 else "-",
            label=_literal(self.name),
        )
        if len(steps) and self.history.max() > 30 * self.history.min() > 0:
            ax.set_yscale("log")
        ax.set(xlabel="Iteration", ylabel=self.quantity)
        if ax.get_xscale() == "linear":
            ax.locator_params("x", integer=True)
        if self.name:
            ax.legend()


class CrossValidationDisplay(_Display):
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


class PathDisplay(_Display):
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
        self.coefs = _drawable(coefs)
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
        final = _final_step(estimator)
        coefs = final.coef_path_ if final.coef_.ndim == 1 else final.coef_path_[target]
        names = list(getattr(final, "feature_names_in_", [])) or None
        return cls(steps[path], coefs, parameter, step, names).plot(ax)

    def _draw(self, ax: Any) -> None:
        order = np.argsort(-np.abs(self.coefs[self.choice]), kind="stable")
        used = order[np.count_nonzero(self.coefs, axis=0)[order] > 0]
        if len(used) > 10:
            ax.plot(self.steps, self.coefs[:, used[10:]], color="0.8", linewidth=0.6)
        for j in used[:10]:
            label = f"x{j}" if self.names is None else _literal(self.names[j])
            ax.plot(self.steps, self.coefs[:, j], label=label)
        ax.axvline(
            self.steps[self.choice], color="black", linestyle=":", label="Chosen"
        )
        if self.parameter == "lam":
            ax.set_xscale("log")
        ax.set(xlabel=self.parameter, ylabel="Coefficient")
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


class DictionaryDisplay(_Display):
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
        return cls(_fitted(estimator, "components_", "it has no dictionary")).plot(ax)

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


def _mark_usual_residuals(ax: Any, scaled: Floats) -> None:
    if np.abs(scaled).max() > 30:
        ax.set_yscale("symlog", linthresh=10, linscale=2)
    ax.axhspan(-FLAGGED, FLAGGED, color="0.92", label=f"Within {FLAGGED:d} scales")


def _drawable(values: ArrayLike) -> Any:
    """Complex numbers are drawn by their moduli."""
    return np.abs(values) if np.iscomplexobj(values) else np.asarray(values)


def _literal(name: str | None) -> str:
    """Matplotlib reads text between dollars as a formula, and leaves a label that starts
    with an underscore out of the legend."""
    text = str(name or "").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _searched_paths(
    estimator: Any, target: int
) -> tuple[Floats, Floats, list[str], str, tuple[int, int]]:
    """The arguments of CrossValidationDisplay."""
    final = _final_step(estimator)

    def get(name: str) -> Any:
        value = _fitted(final, name, "it is not cross-validated")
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


def _final_step(estimator: Any) -> Any:
    estimator = getattr(estimator, "best_estimator_", estimator)
    return _final_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def _final_input(estimator: Any, X: Matrix) -> Matrix:
    """X as the last step of a pipeline gets it."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if not isinstance(estimator, Pipeline):
        return X
    return _final_input(
        estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X
    )


def _fitted(estimator: Any, name: str, reason: str) -> Any:
    final = _final_step(estimator)
    check_is_fitted(final)
    if not hasattr(final, name):
        raise ValueError(
            f"This {type(final).__name__} has no {name} to draw: {reason}."
        )
    return getattr(final, name)


def _row(values: ArrayLike, target: int) -> Any:
    rows = np.atleast_2d(values)
    check_integer("target", target, 0, len(rows) - 1)
    return rows[target]
