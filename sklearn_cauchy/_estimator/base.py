"""The one way into and out of every regressor."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.result import Result, Statistics, join_statistics
from .._design.products import is_operator, times
from .._design.sample import Sample, make_design, share_a_sample
from .._parallel.batch import EachTarget, Plan, Start, scan_seconds, solve_in_chunks
from .._parallel.blas_threads import repays_blas_threads
from .._parallel.pool import map_chunks, split_range
from .._selection.review.misfit import (
    fits_drift,
    is_exact_recovery,
    large_loss,
    many_columns_matter,
)
from .._selection.rows.trimmed import fit_trimmed
from .._typing import Floats, Mask, Matrix
from . import validation as check
from .attributes import (
    Attributes,
    as_complex,
    check_representable,
    fine_enough,
    join_attributes,
    replace_fit,
    unembedded,
)
from .data import Data
from .grouping import count_groups, is_grouped, shares_support
from .sharp_ties import with_sharp_ties

Self = TypeVar("Self", bound="BaseRegressor")

# Of a batch, this many targets are examined for a misfit, which costs more than a fit.
N_EXAMINED = 3


class BaseRegressor(RegressorMixin, BaseEstimator):
    """A subclass extends ``_check_parameters``, and picks a solver in ``_plan``."""

    fit_intercept: bool
    max_iter: int
    tol: float
    n_jobs: int | None
    verbose: int
    coef_: Floats
    intercept_: Any
    n_features_in_: int
    sklearn_cauchy_version_: str

    _accepts_sparse = True
    _accepts_operator = False  # whether the solver works on products alone
    _holds_operator = False  # whether instead an operator is turned into its matrix
    _counts_nonzeros = False  # whether n_nonzero_coefs_ is that of coef_
    _has_plan = True  # False if _solve is overridden
    _history_name = "scale_history_"
    _trims_by_itself = False  # whether its own plan knows loss="trimmed"
    _scales: tuple[str, ...] = ("mad", "centered_mad")

    def fit(
        self: Self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measurement matrix or the table of features. The class says whether it
            may also be sparse or a linear operator.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The measurements. Each column is fitted on its own, unless the estimator
            has ``shared_support=True``.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts, or under ``weight_type="precision"`` its
            1 / variance. Zero drops it.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def predict(self, X: Matrix) -> Floats:
        """Predict with the linear model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Of any kind that ``fit`` takes.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            ``X @ coef_.T + intercept_``.
        """
        check_is_fitted(self, "coef_")
        checked = check.check_new_matrix(
            X, self, sparse=True, operator=True, complex_ok=check.is_complex(self.coef_)
        )
        return times(checked, self.coef_) + self.intercept_

    def score(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """The coefficient of determination R^2, with squared moduli for complex data.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Of any kind that ``fit`` takes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The true values.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts.

        Returns
        -------
        score : float
            At most 1, averaged over the targets. Outliers dominate it: see
            :func:`metrics.robust_r2_score`.
        """
        predicted = self.predict(X)
        if not check.is_complex(predicted):
            return float(r2_score(y, predicted, sample_weight=sample_weight))
        true = check.check_targets(y, len(predicted), self, complex_ok=True)
        true, predicted = (v.reshape(len(v), -1) for v in (true, predicted))
        if true.shape != predicted.shape:
            raise ValueError(
                f"y has {true.shape[1]} target(s), not {predicted.shape[1]}."
            )
        weights = check.check_weights(sample_weight, len(true))
        left, spread = (
            np.average(np.abs(true - guess) ** 2, axis=0, weights=weights)
            for guess in (predicted, np.average(true, axis=0, weights=weights))
        )
        # A constant target scores 1 if it is predicted exactly and else 0, as a real one does.
        scores = np.divide(
            spread - left, spread, out=1.0 * (left == 0), where=spread > 0
        )
        return float(np.mean(scores))

    @property
    def support_(self) -> Mask:
        """True where ``coef_`` is not zero."""
        return self.coef_ != 0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._accepts_sparse
        tags.target_tags.multi_output = True
        return tags

    def _check_parameters(self) -> None:
        check.check_flag("fit_intercept", self.fit_intercept)
        check.check_flag("warm_start", getattr(self, "warm_start", False))
        check.check_flag("complex_valued", getattr(self, "complex_valued", False))
        check.check_flag("shared_support", getattr(self, "shared_support", False))
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_real("tol", self.tol)
        check.check_workers(self.n_jobs, self.verbose)
        if hasattr(self, "loss"):
            check.check_loss(self, self._scales)

    def _plan(self, sample: Sample, n_targets: int) -> Plan[Any]:
        raise NotImplementedError

    def _fitting_plan(self, sample: Sample, n_targets: int) -> Plan[Any]:
        """The plan of ``fit``, which may add to the one that coders use too."""
        return self._loss_plan(sample, n_targets)

    def _loss_plan(self, sample: Sample, n_targets: int) -> Plan[Any]:
        """``_plan``, behind the screen if the loss asks for that."""
        plain = self._after_screen()
        if plain is None:
            return self._plan(sample, n_targets)
        design = make_design(sample, "columns")
        fit = partial(fit_trimmed, plain._plan, *self._screen_limits())
        return Plan(EachTarget, design, fit, 5e-3 + scan_seconds(design, 300))

    def _after_screen(self: Self) -> Self | None:
        """The least-squares estimator for the kept rows, if the loss is "trimmed"."""
        if getattr(self, "loss", None) != "trimmed" or self._trims_by_itself:
            return None
        plain: Self = clone(self).set_params(loss="squared_error")
        return plain

    def _screen_limits(self: Any) -> tuple[float | None, float | None]:
        return self.tuning, check.unless_auto(self.scale)

    def _scans_only(self) -> bool:
        """Whether a fit needs no more of X than a few scans and a few columns."""
        return False

    def _drops_rows(self) -> bool:
        """Whether the fit comes after the screen."""
        return getattr(self, "loss", None) == "trimmed"

    def _misfit(self, sample: Sample, y: Floats, fit: Result) -> str | None:
        """Why this estimator does not suit the data, and what to use; None if it does."""
        return None

    def _misfit_of_size(self, sample: Sample, y: Floats, fit: Result) -> str | None:
        """``_misfit`` for a quick search that has chosen its size by itself."""
        if is_exact_recovery(sample, y, fit):
            return None
        drift = fits_drift(self._loss_plan, sample, y)
        return drift or many_columns_matter(sample, y, fit)

    def _extra_attributes(self, statistics: Statistics) -> Attributes:
        """The attributes that come of what this solver alone reports."""
        return {}

    def _row_attributes(
        self, sample: Sample, targets: Floats, coef: Floats, fits: Result
    ) -> Attributes:
        """Those that sum up the rows of a chunk of fits."""
        return {}

    def _misread_weights(self, data: Data, fits: Attributes) -> str | None:
        return None

    def _kept_data(self, data: Data) -> Attributes:
        """What is stored of the input itself."""
        return {}

    def _has_precisions(self, data: Data) -> bool:
        return (
            getattr(self, "weight_type", None) == "precision"
            and data.weights is not None
        )

    def _fit(self: Self, X: Matrix, y: Any, sample_weight: Any, **more: Any) -> Self:
        self._check_parameters()
        complex_ok = getattr(self, "complex_valued", False)
        checked = check.check_matrix(
            X,
            self,
            sparse=self._accepts_sparse,
            operator=self._accepts_operator or self._holds_operator,
            complex_ok=complex_ok,
        )
        y = check.check_targets(y, checked.shape[0], self, complex_ok)
        weights = check.check_weights(sample_weight, checked.shape[0])
        needs_entries = self._holds_operator or self._drops_rows() or is_grouped(self)
        if is_operator(checked) and needs_entries:
            checked = check.hold_operator(checked, self)
        targets = y.T if y.ndim == 2 else y[None]
        data = Data(
            checked, targets, weights, self.fit_intercept, check.column_names(X)
        )
        if data.is_complex and getattr(self, "positive", False):
            raise ValueError("positive=True has no meaning for complex data.")
        if data.is_complex and self._has_precisions(data):
            raise ValueError(
                'weight_type="precision" does not take complex data. Multiply the rows of X '
                "and y by the roots of their precisions instead."
            )

        # Extreme data overflow on the way, and what comes out is checked.
        with np.errstate(all="ignore"):
            solve = partial(self._solve_as_given, more)
            attributes = solve(data)
            has_scale = "scale_" in attributes and isinstance(
                getattr(self, "scale", ""), str
            )
            if has_scale and not self._has_precisions(data):
                attributes = with_sharp_ties(solve, data, attributes)
            if misread := self._misread_weights(data, attributes):
                attributes["notes"][0] = misread, None
        self._warn_of_misfits(attributes)
        if self._counts_nonzeros:
            attributes["n_nonzero_coefs_"] = count_groups(
                self, attributes["coef_"], data.feature_names
            )
        self._warn_unless_converged(attributes["converged_"])
        if y.ndim == 1:
            attributes = {name: values[0] for name, values in attributes.items()}
            for name in ("n_iter_", "converged_"):
                attributes[name] = attributes[name].item()
        else:
            attributes.pop(self._history_name, None)
        replace_fit(self, X, attributes | self._kept_data(data))
        return self

    def _solve_as_given(self, more: dict[str, Any], data: Data) -> Attributes:
        """``_solve``, for data that may be complex or have precisions."""
        is_real = not data.is_complex
        if not is_real:
            data = data.embedded(len(data.targets) == 1 and self._scans_only())
        elif self._has_precisions(data):
            data = data.whitened(getattr(self, "positive", False))
        attributes = self._solve(data, **more)
        if data.embedding is not None:
            attributes = unembedded(attributes, data.embedding)
        if is_real and getattr(self, "complex_valued", False):
            return as_complex(attributes)
        return attributes

    def _solve(self, data: Data) -> Attributes:
        """The fitted attributes, each with one entry a target."""
        n_targets = len(data.targets)
        start = self._warm_start(data)
        is_joint = shares_support(self) or data.n_parts == 2
        if is_joint or share_a_sample(data.X, data.targets, data.weights):
            return self._solve_together(data, start)
        # Repeated rows merge for some targets and not for others.
        chunks = (
            (
                data.targets[one],
                None if start is None else (start[0][one], start[1][one]),
            )
            for one in split_range(n_targets, 1)
        )
        with map_chunks(
            partial(_solve_alone, clone(self), data._replace(targets=data.targets[:0])),
            chunks,
            n_targets,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            label="Fitting",
            may_thread=repays_blas_threads(data.X),
        ) as answers:
            return join_attributes(list(answers), self._history_name)

    def _solve_together(self, data: Data, start: Start | None) -> Attributes:
        sample, n_targets = data.sample(), len(data.targets)
        with solve_in_chunks(
            self._fitting_plan(sample, n_targets),
            data.targets,
            start,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            wants_rows=True,
            wants_history=n_targets == 1,
        ) as results:
            return self._collect(data, sample, results)

    def _collect(
        self, data: Data, sample: Sample, results: Iterable[tuple[slice, Result]]
    ) -> Attributes:
        n_targets, (n_samples, n_features) = len(data.targets), data.X.shape
        dtype = check.float_type(data.X)
        check.check_memory(
            n_targets * n_features * np.dtype(dtype).itemsize,
            "Fit fewer targets at a time, or use DictionaryCoder(sparse_output=True).",
        )
        coef = np.zeros((n_targets, n_features), dtype)
        reports, sums, notes = [], [], np.empty((n_targets, 2), object)
        found: Attributes = {"coef_": coef, "notes": notes}
        for part, result in results:
            check_representable(result, dtype)
            result.coefs.scatter(coef[part])
            reports.append(result.statistics)
            sums.append(
                self._row_attributes(sample, data.targets[part], coef[part], result)
            )
            stop = part.stop if self._drops_rows() else min(part.stop, N_EXAMINED)
            for target in range(part.start, stop):
                fit, y = result.row(target - part.start), data.targets[target]
                if target < N_EXAMINED and not any(notes[:target, 0]):
                    notes[target, 0] = self._misfit(sample, y, fit)
                if self._drops_rows():
                    notes[target, 1] = large_loss(sample, y, fit)
            if result.weights is None or result.outliers is None:
                continue
            if part.start == 0:
                # A batch gets float32 weights, so as not to outweigh y itself.
                kind = dtype if n_targets == 1 else np.float32
                found["weights_"] = np.empty((n_targets, n_samples), kind)
                found["outliers_"] = np.empty((n_targets, n_samples), bool)
            found["weights_"][part] = sample.on_all_rows(result.weights)
            found["outliers_"][part] = sample.on_all_rows(result.outliers)

        statistics = join_statistics(reports)
        found["intercept_"] = fine_enough(statistics["intercept"], dtype, data.targets)
        found["n_iter_"] = statistics["n_iter"].astype(np.intp)
        found["converged_"] = statistics["converged"] != 0
        if result.history is not None:
            found[self._history_name] = [result.history]
        if "weights_" in found:
            found["scale_"] = statistics["scale"].copy()
        found["is_constant"] = statistics["is_constant"] != 0
        return found | join_statistics(sums) | self._extra_attributes(statistics)

    def _warn_of_misfits(self, attributes: Attributes) -> None:
        """Takes the entries "notes" and "is_constant" out, and warns once of each kind."""
        notes, is_constant = attributes.pop("notes"), attributes.pop("is_constant")
        messages = [next(filter(None, kind), None) for kind in notes.T.tolist()]
        if np.count_nonzero(is_constant):
            which = f" for {is_constant.sum()} of {len(notes)} targets" * (
                len(notes) > 1
            )
            messages.append(
                f"Over half of y is tied at one value{which}, and the columns do not explain "
                f"the other rows. {type(self).__name__} takes those for outliers and predicts "
                'the tied value. For their mean, use RobustRidge(loss="squared_error").'
            )
        for message in filter(None, messages):
            warnings.warn(message, stacklevel=4)

    def _warm_start(self, data: Data) -> Start | None:
        if not (getattr(self, "warm_start", False) and hasattr(self, "coef_")):
            return None
        coef, intercept = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        X = data.X if data.embedding is None else data.embedding.source[0]
        shape = len(data.targets), X.shape[1]
        if coef.shape != shape:
            raise ValueError(
                f"warm_start=True needs the {coef.shape[0]} target(s) and {coef.shape[1]} "
                f"features of the last fit, got {shape[0]} and {shape[1]}."
            )
        if data.embedding is not None:
            return data.embedding.start(coef, intercept)
        return coef.real, intercept.real

    def _warn_unless_converged(self, converged: Mask) -> None:
        if not converged.all():
            which = f" for {(~converged).sum()} of {len(converged)} targets"
            warnings.warn(
                f"{type(self).__name__} did not converge in max_iter={self.max_iter} "
                f"iterations{which if len(converged) > 1 else ''}. Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=4,
            )


def _solve_alone(
    estimator: BaseRegressor, data: Data, chunk: tuple[Floats, Start | None]
) -> Attributes:
    quiet = clone(estimator).set_params(verbose=0)
    return quiet._solve_together(data._replace(targets=chunk[0]), chunk[1])
