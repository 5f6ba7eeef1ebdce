"""Pictures of the rows and cells that a fit distrusts."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimator.frames import column_names, row_names
from .._estimator.validation import (
    as_matrix,
    check_integer,
    check_targets,
    check_weights,
)
from .._estimator.wrappers import steps_of, transformed
from .._objective.outliers import FLAGGED
from .._selection.rows.robust_distance import robust_distances
from .._typing import Floats, Matrix
from .base import (
    Display,
    drawable,
    final_step,
    fitted_attribute,
    literal,
    row_of,
)

NEEDS_LOSS = "it needs a robust loss"


class ResidualDisplay(Display):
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
        self.fitted = drawable(fitted)
        self.residuals = drawable(residuals)
        self.outliers = np.asarray(outliers, bool)
        self.scale = scale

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
    ) -> ResidualDisplay:
        """Draw the residuals of a robust fit.

        Parameters
        ----------
        estimator : estimator or Pipeline
            Fitted under a robust loss.
        X, y : array-like
            The data it was fitted on.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' precisions, for a fit with ``weight_type="precision"``.
        target : int, default=0
            Which target to show, if there are several.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        display : ResidualDisplay
            The drawn display.
        """
        outliers = row_of(fitted_attribute(estimator, "outliers_", NEEDS_LOSS), target)
        fitted, residuals, scale = _residuals(estimator, X, y, sample_weight, target)
        if len(fitted) != len(outliers):
            raise ValueError(f"X and y must be the {len(outliers)} rows of the fit.")
        return cls(fitted, residuals, outliers, scale).plot(ax)

    def _draw(self, ax: Any) -> None:
        scaled = _in_scales(self.residuals, self.scale)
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


class OutlierMapDisplay(Display):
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
            under ``loss="trimmed"``; see :doc:`/losses`.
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
        coef = row_of(fitted_attribute(estimator, "coef_", NEEDS_LOSS), target)
        if np.iscomplexobj(coef):
            raise ValueError("There is no outlier map for complex_valued=True.")
        _, residuals, scale = _residuals(estimator, X, y, sample_weight, target)
        *before, final = steps_of(estimator)
        table = as_matrix(transformed(before, X), final, sparse=True)
        distances, cutoff = robust_distances(
            table[:, coef != 0] if coef.any() else table
        )
        return cls(distances, _in_scales(residuals, scale), cutoff, row_names(X)).plot(
            ax
        )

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
        ax.margins(0.08)
        ax.autoscale_view()
        points = np.c_[self.distances, self.residuals]
        places = (ax.transScale + ax.transLimits).transform(points)
        for _ in range(self._N_NAMED):
            row = excess.argmax()
            if excess[row] <= 1:
                break
            name = literal(str(self.row_names[row]))
            ax.annotate(name, points[row], (4, 4), textcoords="offset points")
            # The names of its near neighbours would be printed over this one.
            excess[(np.abs(places - places[row]) < 0.04).all(axis=1)] = 0
        ax.set(xlabel="Robust distance in X", ylabel="Residual / scale")
        ax.legend()


class CellMapDisplay(Display):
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
        imputer : estimator
            A fitted RobustImputer, or a pipeline or a search that holds one.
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
        steps, index = steps_of(imputer), row_names(X)
        places = [i for i, step in enumerate(steps) if hasattr(step, "outlying_cells")]
        if not places:
            raise TypeError(
                f"A map of cells needs a RobustImputer, got {type(imputer).__name__}."
            )
        imputer, X = steps[places[0]], transformed(steps[: places[0]], X)
        flags, table = imputer.outlying_cells(X), as_matrix(X, imputer)
        is_high = table > np.asarray(imputer.transform(X))[:, : table.shape[1]]
        cells = np.where(is_high, np.float32(1), np.float32(-1)) * flags
        cells[np.isnan(table)] = np.nan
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
            list(map(literal, self.column_names[self.columns_].astype(str))),
            rotation=90,
            **small,
        )
        ax.set_yticks(
            np.arange(len(shown)) + 0.5,
            list(map(literal, self.row_names[self.rows_].astype(str))),
            **small,
        )
        n_flagged, (n, p) = np.sum(np.abs(self.cells) == 1), self.cells.shape
        ax.set_title(f"{n_flagged} flagged cells in {n} rows and {p} columns")
        handles = [Patch(color=colour, label=name) for name, colour in colours.items()]
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))


def _residuals(
    estimator: Any,
    X: Matrix,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    target: int,
) -> tuple[Floats, Floats, float]:
    """The fitted values, the residuals as the fit has judged them, and their scale."""
    final, fitted = final_step(estimator), row_of(estimator.predict(X).T, target)
    scale = np.ravel(fitted_attribute(final, "scale_", NEEDS_LOSS))[target]
    observed = check_targets(y, len(fitted), final, np.iscomplexobj(fitted))
    residuals = row_of(observed.T, target) - fitted
    weights = check_weights(sample_weight, len(fitted))
    if weights is not None and getattr(final, "weight_type", None) == "precision":
        residuals = residuals * np.sqrt(weights)
    return fitted, residuals, scale


def _in_scales(residuals: Floats, scale: float) -> Floats:
    with np.errstate(over="ignore"):
        return (residuals / scale).clip(-1e100, 1e100)


def _mark_usual_residuals(ax: Any, scaled: Floats) -> None:
    if np.abs(scaled).max() > 30:
        ax.set_yscale("symlog", linthresh=10, linscale=2)
    ax.axhspan(-FLAGGED, FLAGGED, color="0.92", label=f"Within {FLAGGED:d} scales")
