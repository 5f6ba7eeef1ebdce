"""The first stage of a fit: every check of the input, and its form for the solvers."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._design.embedding import Embedding
from .._design.operator import N_PROBES
from .._design.products import as_array, check_adjoint, is_operator
from .._design.sample import Sample, make_sample
from .._design.whitening import Whitening
from .._parallel.batch import Start
from .._typing import Floats, Matrix
from . import validation as check
from .frames import column_names
from .spec import Spec

# An operator is turned into a matrix of up to this many entries (200 MB if they are real).
MAX_HELD_ENTRIES = 25_000_000


class Problem(NamedTuple):
    """Checked input, with one target in each row of ``targets``. Unless ``is_batch``, y was
    1-D. An ``embedding`` says how X and the targets were made from the user's."""

    X: Matrix
    targets: Floats
    weights: Floats | None
    centred: bool
    feature_names: list[Any] | None
    is_batch: bool
    start: Start | None = None
    embedding: Embedding | Whitening | None = None

    @property
    def is_complex(self) -> bool:
        return check.is_complex(self.X) or check.is_complex(self.targets)

    @property
    def n_parts(self) -> int:
        return 1 if self.embedding is None else self.embedding.n_parts

    def has_precisions(self, spec: Spec) -> bool:
        return spec.options.weight_type == "precision" and self.weights is not None

    def for_solvers(self, spec: Spec) -> Problem:
        """Real, and with weights that are frequencies."""
        X, targets, weights, centred = self[:4]
        embedding: Embedding | Whitening
        if self.is_complex:
            scans_only = spec.scans_only and len(targets) == 1
            embedding = Embedding(X, targets, weights, centred, scans_only)
            weights = None if weights is None else np.repeat(weights, 2)
        elif weights is not None and self.has_precisions(spec):
            embedding = Whitening(X, targets, weights, centred, spec.options.positive)
            weights = None if weights.all() else 1.0 * (weights > 0)
        else:
            return self
        start = self.start and embedding.start(*self.start)
        return Problem(
            embedding.X, embedding.targets, weights, False, *self[4:6], start, embedding
        )

    def sample(self, merges: bool = True) -> Sample:
        # Merging repeated rows would part the pairs of complex ones.
        sample = make_sample(
            self.X,
            self.targets if merges and self.n_parts == 1 else None,
            self.weights,
            centred=self.centred,
            precision=check.precision_of(self.X, self.targets),
            target_precision=check.precision_of(self.targets),
            feature_names=self.feature_names,
        )
        if self.embedding is None:
            return sample
        return sample._replace(
            n_parts=self.n_parts,
            n_intercept_columns=self.embedding.n_intercept_columns,
            gains=self.embedding.gains,
        )


def prepare(
    estimator: Any, spec: Spec, X: Matrix, y: Any, sample_weight: Any
) -> Problem:
    options, accepts, names = spec.options, estimator._accepts, column_names(X)
    X = check.check_matrix(
        X,
        estimator,
        sparse=accepts != "dense",
        operator=accepts in ("held", "operator"),
        complex_ok=options.complex_valued,
    )
    y = check.check_targets(y, X.shape[0], estimator, options.complex_valued)
    weights, targets = check.check_weights(sample_weight, len(y)), np.atleast_2d(y.T)
    problem = Problem(X, targets, weights, options.fit_intercept, names, y.ndim == 2)
    if problem.is_complex and options.positive:
        raise ValueError("positive=True has no meaning for complex data.")
    if problem.is_complex and problem.has_precisions(spec):
        raise ValueError(
            'weight_type="precision" does not take complex data. Multiply the rows of X '
            "and y by the roots of their precisions instead."
        )
    if is_operator(X):
        is_held = accepts == "held" or spec.screen is not None or options.is_grouped
        problem = problem._replace(
            X=_checked_operator(problem, is_held, type(estimator).__name__)
        )
    if options.warm_start and hasattr(estimator, "coef_"):
        return problem._replace(start=_warm_start(estimator, problem))
    return problem


def _checked_operator(problem: Problem, is_held: bool, owner: str) -> Matrix:
    X = problem.X
    if is_held and math.prod(X.shape) > MAX_HELD_ENTRIES:
        raise ValueError(
            f"{owner} needs the entries of X, and an operator of the shape "
            f"{X.shape} has over {MAX_HELD_ENTRIES:,} of them. The Bayesian, greedy and "
            'thresholding estimators work on one of any size, under any loss but "trimmed" '
            "and without groups or a shared support."
        )
    # Only a large, real operator is never read entry by entry.
    is_exact = is_held or problem.is_complex or min(X.shape) <= N_PROBES
    check_adjoint(X, problem.is_complex, "operator X", is_exact)
    return as_array(X) if is_held else X


def _warm_start(estimator: Any, problem: Problem) -> Start:
    coef, intercept = (
        np.atleast_2d(estimator.coef_),
        np.atleast_1d(estimator.intercept_),
    )
    shape = len(problem.targets), problem.X.shape[1]
    if coef.shape != shape:
        raise ValueError(
            f"warm_start=True needs the {coef.shape[0]} target(s) and {coef.shape[1]} "
            f"features of the last fit, got {shape[0]} and {shape[1]}."
        )
    return (coef, intercept) if problem.is_complex else (coef.real, intercept.real)
