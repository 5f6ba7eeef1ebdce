"""Fits again where a first fit shows that y has a blurred tie."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._design.products import times
from .._objective.blurred_ties import may_be_blurred, sharpened
from . import validation as check
from .attributes import Fit
from .problem import Problem
from .spec import Spec


def with_sharp_ties(
    solve: Callable[[Problem], Fit], problem: Problem, spec: Spec
) -> Fit:
    """The fit, made again for a blurred tie whose other rows the columns explain."""
    first = solve(problem)
    fits, estimates_scale = first.attributes, isinstance(spec.options.scale, str)
    if "scale_" not in fits or not estimates_scale or problem.has_precisions(spec):
        return first
    suspects = list(range(len(problem.targets)))
    if problem.weights is None and not check.is_complex(problem.targets):
        suspects = may_be_blurred(problem.targets, fits["scale_"])
    sharp, shared = {}, None
    if problem.is_complex:  # its rows never merge, whatever the target
        one = problem._replace(targets=problem.targets[:1], start=None)
        shared = one.for_solvers(spec._replace(scans_only=True)).sample()
    for i in suspects:
        y, coef = problem.targets[i].copy(), fits["coef_"][i]
        sample = shared or problem._replace(targets=y[None]).sample()
        fitted = times(problem.X, coef) + fits["intercept_"][i]
        rows = sample.rows[:: sample.n_parts] // sample.n_parts
        tied = sharpened(
            sample, y[rows], (y - fitted)[rows], int(np.count_nonzero(coef))
        )
        if tied is not None:
            # Rows that were merged in the sample follow the one that stands for them.
            moved = dict(zip(y[rows].tolist(), tied.tolist(), strict=True))
            y[:] = [moved.get(value, value) for value in y.tolist()]
            sharp[i] = y
    if not sharp:
        return first
    targets = problem.targets.copy()
    targets[list(sharp)] = list(sharp.values())
    again = solve(problem._replace(targets=targets))
    # Where the columns do not explain the other rows, the cluster was noise beside outliers.
    in_vain = [i for i in sharp if again.statistics["is_constant"][i]]
    if len(in_vain) == len(sharp):
        return first
    targets[in_vain] = problem.targets[in_vain]
    return solve(problem._replace(targets=targets)) if in_vain else again
