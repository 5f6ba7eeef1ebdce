"""R^2 over the rows that are not gross errors.

The screen of the fits judges the rows, with the prediction as one more column of X. Whatever
the other columns explain is therefore sound, whether or not the model has found it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from sklearn.metrics import r2_score

from .._design.products import is_operator
from .._objective.outliers import CERTAIN
from .._objective.tau_scale import mad
from .._selection.rows.far_rows import central_rows, distances_in_x
from .._selection.rows.screen import MIN_ROWS, hide_a_column, screen
from .._typing import Floats, Mask, Matrix
from .problem import Problem
from .spec import Options, Spec

# A value is ordinary within this many times the range of the sound ones from its middle.
ORDINARY = 1.0


def sound_r2(
    X: Matrix,
    targets: Floats,
    predictions: Floats,
    weights: Floats | None,
    weight_type: str | None,
) -> float:
    """The mean over the targets, with squared moduli if they are complex."""
    weights = np.ones(targets.shape[1]) if weights is None else weights
    spec = Spec(Options(1, 0, True, None, 0, "auto", weight_type=weight_type))
    with np.errstate(all="ignore"):
        gross = [
            _gross_errors(X, *pair, weights, spec)
            for pair in zip(targets, predictions, strict=True)
        ]
    if not (np.any(gross) or np.iscomplexobj(predictions)):
        return float(r2_score(targets.T, predictions.T, sample_weight=weights))
    scores = []
    for y, predicted, is_gross in zip(targets, predictions, gross, strict=True):
        parts = (np.c_[v.real, v.imag][~is_gross] for v in (y, predicted))
        scores.append(
            r2_score(
                *parts,
                sample_weight=weights[~is_gross],
                multioutput="variance_weighted",
            )
        )
    return float(np.mean(scores))


def _may_be_gross(errors: Floats, weights: Floats) -> bool:
    """A quick test, which Gaussian errors pass."""
    used = weights > 0
    sizes = np.abs(errors[used]).astype(float)
    return len(sizes) >= MIN_ROWS and np.inf > sizes.max() > CERTAIN * mad(
        sizes, weights[used]
    )


def _gross_errors(
    X: Matrix, y: Floats, predicted: Floats, weights: Floats, spec: Spec
) -> Mask:
    if not _may_be_gross(y - predicted, weights):
        return np.zeros(len(y), bool)
    column = predicted[:, None]
    if sparse.issparse(X):
        X = sparse.hstack([X, column], format="csr")
    else:
        X = column if is_operator(X) else np.hstack([X, column])
    problem = Problem(X, y[None], weights, True, None, False).for_solvers(spec)
    sample, target = problem.sample(merges=False), problem.targets[0].astype(float)
    gross = ~screen(sample, target, CERTAIN).kept
    values, fitted = (
        np.abs(v - np.median(y.real) - 1j * np.median(y.imag))
        if np.iscomplexobj(predicted)
        else v
        for v in (y, predicted)
    )
    values, fitted = (
        v.repeat(sample.n_parts)[sample.rows].astype(float) for v in (values, fitted)
    )
    # Any constant would score well on rows of one value.
    if not gross.any() or len(np.unique(values[~gross])) < 2:
        return np.zeros(len(y), bool)
    low, high = values[~gross].min(), values[~gross].max()
    is_ordinary, is_wild = (
        np.abs(v - (low + high) / 2) / (high - low) for v in (values, fitted)
    )
    is_ordinary, is_wild = is_ordinary <= ORDINARY, is_wild > ORDINARY
    # An ordinary y is the model's error if the prediction is wild with no cause in X, or if the
    # rows have a column to themselves, as a peak that it has missed does.
    if (gross & is_ordinary & is_wild).any():
        given = sample._replace(X=sample.X[:, : -sample.n_parts])
        gross &= ~(
            is_ordinary
            & is_wild
            & (X is column or central_rows(distances_in_x(given), sample.frequency))
        )
    if hide_a_column(sample, target[sample.rows], gross & is_ordinary & ~is_wild):
        gross &= ~is_ordinary | is_wild
    return np.asarray(sample.on_all_rows(gross)[:: sample.n_parts], bool)
