"""Fits again where a first fit shows that y has a blurred tie."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._design.products import times
from .._objective.blurred_ties import may_be_blurred, sharpened
from . import validation as check
from .attributes import Attributes
from .data import Data


def with_sharp_ties(
    solve: Callable[[Data], Attributes], data: Data, fits: Attributes
) -> Attributes:
    """The fits, made again for a blurred tie whose other rows the columns explain."""
    suspects = list(range(len(data.targets)))
    if data.weights is None and not check.is_complex(data.targets):
        suspects = may_be_blurred(data.targets, fits["scale_"])
    sharp, shared = {}, None
    if data.is_complex:  # its rows never merge, whatever the target
        shared = data.embedded(scans_only=True).sample()
    for i in suspects:
        y, coef = data.targets[i].copy(), fits["coef_"][i]
        sample = shared or data._replace(targets=y[None]).sample()
        fitted = (
            times(data.X, coef if data.is_complex else coef.real)
            + fits["intercept_"][i]
        )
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
        return fits
    targets = data.targets.copy()
    targets[list(sharp)] = list(sharp.values())
    again = solve(data._replace(targets=targets))
    # Where the columns do not explain the other rows, the cluster was noise beside outliers.
    in_vain = [i for i in sharp if again["is_constant"][i]]
    if len(in_vain) == len(sharp):
        return fits
    targets[in_vain] = data.targets[in_vain]
    return solve(data._replace(targets=targets)) if in_vain else again
