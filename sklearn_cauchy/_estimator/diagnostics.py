"""The stage that finds what a fit should warn of. It never changes the fit."""

from __future__ import annotations

from collections.abc import Iterator

from sklearn.exceptions import ConvergenceWarning

from .._core.result import Result, Statistics
from .._selection.review.misfit import large_loss
from .._selection.rows.rows import Rows
from .._typing import Mask
from .spec import Spec

# Of a batch, this many targets are examined for a misfit, which costs more than a fit.
N_EXAMINED = 3


def diagnose(
    spec: Spec, rows: Rows, fits: Result, place: int
) -> tuple[str | None, str | None]:
    """For a chunk at that place among its sample's targets: why the estimator does not suit
    them, and what the screen has lost."""
    tests = spec.diagnostics
    examined = range(min(len(rows.targets), N_EXAMINED - place) if tests else 0)
    each = ((rows.of_target(i), fits.row(i)) for i in examined)
    misfit = next(filter(None, (test(*one) for one in each for test in tests)), None)
    return misfit, large_loss(rows, fits) if rows.is_screened else None


def batch_warnings(
    name: str, spec: Spec, statistics: Statistics
) -> Iterator[str | Warning | None]:
    yield spec.diagnose_batch(statistics)
    if (is_constant := statistics["is_constant"] != 0).any():
        yield (
            f"Over half of y is tied at one value{_which(is_constant)}, and the columns do "
            f"not explain the other rows. {name} takes those for outliers and predicts "
            'the tied value. For their mean, use RobustRidge(loss="squared_error").'
        )
    yield non_convergence(name, spec.options.max_iter, statistics["converged"] != 0)


def non_convergence(name: str, max_iter: int, converged: Mask) -> Warning | None:
    if converged.all():
        return None
    return ConvergenceWarning(
        f"{name} did not converge in max_iter={max_iter} iterations{_which(~converged)}. "
        "Raise max_iter or tol."
    )


def _which(targets: Mask) -> str:
    return f" for {targets.sum()} of {len(targets)} targets" * (len(targets) > 1)
