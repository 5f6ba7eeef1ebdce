"""The weighted myriad, and sparse recovery by it (Ramirez, Arce and Sadler)."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ._core.lanes import lanes_for
from ._core.result import Result
from ._core.settings import FitSettings
from ._design.sample import Sample, make_design
from ._estimator import validation as check
from ._estimator.base import BaseRegressor
from ._estimator.docs import with_shared_entries
from ._estimator.parameters import with_parameters
from ._estimator.spec import Spec, checked_options, used_parameters
from ._objective.loss import LOSSES
from ._parallel.batch import Plan, scan_seconds
from ._selection.cross_validation import CrossValidation
from ._selection.review.misfit import many_columns_matter
from ._selection.rows.rows import Rows
from ._selection.select import as_planned
from ._selection.size import choose_size, sizes_in_doubt
from ._solvers.myriad.descent import MyriadDescent
from ._solvers.myriad.location import row_myriads
from ._solvers.myriad.settings import MyriadSettings
from ._solvers.thresholding.settings import PenaltySettings
from ._typing import Floats

__all__ = ["FastMyriadICD", "MyriadICD", "weighted_myriad"]

# Each sweep may try this many new coordinates, or one for each ROWS_A_CANDIDATE rows,
# so that a large support needs no more sweeps than a small one.
N_CANDIDATES, ROWS_A_CANDIDATE = 20, 50
# The beam has its full width up to SCARCE_ROWS * log(n_features) rows. It narrows with
# the cube of the rows, since descent alone is reliable from under three times as many.
WIDEST_BEAM, NARROWEST_BEAM, SCARCE_ROWS = 128, 2, 4

_documented = with_shared_entries(
    penalty="""\
loss : {"auto", "cauchy"}, default="auto"
    ``"cauchy"`` is the paper's objective on all the rows.
    %(auto)s
penalty : {"l0", "lorentzian"}, default="l0"
    ``"l0"`` charges ``tau`` for each non-zero coefficient. ``"lorentzian"`` adds a
    sample at zero to each myriad, with a weight that grows as ``exp(tau)``. Both give
    exact zeros.
tau : float or "auto", default="auto"
    The penalty's strength at the start: how much a coefficient must lower
    ``sum(log(gamma**2 + r**2))``. ``"auto"`` is a quarter of the number of samples.
rho : float, default=0.9
    ``tau`` is multiplied by this after each iteration; 1 keeps it fixed.
tau_min : float or "auto", default="auto"
    Where ``tau`` ends, and so how sparse the answer is. ``"auto"`` is the most that an
    irrelevant column is likely to gain, ``2 * log(n_features) + 4``, or a given ``tau``
    if that is less. On the way, lower values are tried too, and their fit is kept if an
    information criterion prefers it.
gamma : float or "auto", default="auto"
    The typical size of a residual, in the units of y. ``"auto"`` is their
    bias-corrected geometric mean, estimated anew at each iteration.""",
    stopping="""\
residual_tol : float, default=None
    Stop as soon as the Euclidean norm of the residual is at most this. Otherwise the fit
    ends when it is exact, or when no coefficient enters or leaves at ``tau_min``.
beam_width : int or "auto", default="auto"
    If descent finds no exact fit, a beam search of this width tries again, and the
    better fit is kept. 0 means no second try, and ``"auto"`` falls from 128 for very few
    samples to 2 for many. It is not used with a given ``tau_min`` or a fixed ``tau``.
fit_intercept : bool, default=True
    Whether to fit an intercept, under the same loss as the coefficients.
max_iter : int, default=200
    The limit on sweeps over the coordinates.
tol : float, default=1e-6
    The last refit stops within this many standard errors of its solution.""",
    fitted="""\
tau_ : float
    The last ``tau``. The last ``gamma`` is ``scale_``, and ``outliers_`` uses the
    residuals' spread where that is larger.""",
)


@_documented
def weighted_myriad(
    x: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    gamma: float = 1.0,
    axis: int = -1,
) -> Floats:
    """The global minimiser over b of ``sum(log(gamma**2 + weights * (x - b)**2))``.

    This is the most likely location of Cauchy samples.

    Parameters
    ----------
    x : array-like
        The samples.
    weights : array-like, default=None
        Not negative. One for each place along ``axis``, or any shape that broadcasts
        to that of ``x``. A sample of weight 0 is left out.
    gamma : float, default=1.0
        Small values seek the densest cluster, and 0 gives the limit, which is one of
        the most repeated samples. Large values average, and ``inf`` gives the weighted
        mean.
    axis : int, default=-1
        The axis along which the samples lie.

    Returns
    -------
    myriad : float or ndarray
        Of the shape of ``x`` without ``axis``; float32 if ``x`` is.

    See Also
    --------
    FastMyriadICD : Sparse regression by one myriad at a time.

    Notes
    -----
    The cost has a local minimum near almost every sample. A branch-and-bound search
    discards intervals by a parabola that lies under the cost, and evaluates sums of
    logarithms as logarithms of products.

    References
    ----------
    %(myriad_paper)s

    Examples
    --------
    >>> from sklearn_cauchy import weighted_myriad
    >>> x = [0.0, 0.1, 0.2, 5.0, 1000.0]
    >>> [round(float(weighted_myriad(x, gamma=g)), 1) for g in (0, 1, float("inf"))]
    [0.1, 0.2, 201.1]
    """
    check.check_real("gamma", gamma, also=[math.inf])
    samples = check.check_reals(x, "x")
    if samples.ndim == 0:
        raise ValueError("x must have at least one axis, got a scalar.")
    check.check_integer("axis", axis, -samples.ndim, samples.ndim - 1)
    n = samples.shape[axis]
    if n == 0:
        raise ValueError(f"x is empty along axis {axis}.")
    masses = np.ones(n) if weights is None else check.check_reals(weights, "weights")
    try:
        if masses.ndim > 1:
            masses = np.moveaxis(np.broadcast_to(masses, samples.shape), axis, -1)
        samples = np.moveaxis(samples, axis, -1)
        masses = np.broadcast_to(masses.astype(np.float64, copy=False), samples.shape)
    except ValueError:
        raise ValueError(
            f"weights of the shape {np.shape(weights)} do not fit x, whose shape is "  # type: ignore[arg-type]
            f"{np.shape(x)}, along axis {axis}."
        ) from None
    if (masses < 0).any() or not masses.any(axis=-1).all():
        raise ValueError("weights must not be negative, nor all zero along the axis.")
    myriads = row_myriads(samples.reshape(-1, n), masses.reshape(-1, n), gamma)
    return myriads.astype(samples.dtype).reshape(samples.shape[:-1])[()]


@with_parameters
class _MyriadDescent(BaseRegressor):
    _: KW_ONLY
    loss: str = "auto"
    penalty: str = "l0"
    tau: float | str = "auto"
    rho: float = 0.9
    tau_min: float | str = "auto"
    gamma: float | str = "auto"
    residual_tol: float | None = None
    beam_width: int | str = "auto"
    fit_intercept: bool = True
    max_iter: int = 200
    tol: float = 1e-6
    warm_start: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    def _spec(self) -> Spec:
        check.check_option("penalty", self.penalty, ["l0", "lorentzian"])
        check.check_real("tau", self.tau, also=["auto"])
        check.check_real("rho", self.rho, 0, 1, allow_low=False)
        check.check_real("tau_min", self.tau_min, also=["auto"])
        check.check_real("gamma", self.gamma, allow_low=False, also=["auto"])
        check.check_real("residual_tol", self.residual_tol, also=[None])
        check.check_integer("beam_width", self.beam_width, 0, 10_000, also=["auto"])
        is_automatic = self.tau == self.tau_min == "auto" and self.residual_tol is None
        options = checked_options(self, ["auto", "cauchy"])
        # A given gamma is a given scale of the Cauchy loss.
        options = options._replace(scale=check.unless_auto(self.gamma) or "mad")
        selects = is_automatic and self.gamma == "auto" and self.penalty == "l0"
        return Spec(
            options,
            self._plan,
            select=self._select if selects else None,
            need_selection=sizes_in_doubt,
            diagnostics=(many_columns_matter,) if is_automatic else (),
            reported=partial(used_parameters, tau="auto"),
            coding_plan=self._plan,
        )

    def _select(self, rows: Rows, cv: CrossValidation, fit: Result) -> Result:
        sized = choose_size(rows, fit, PenaltySettings("hard", None, None, False, True))
        if sized is None:
            return fit
        plan, scale = (
            self._plan(rows.fit, rows.kept, 1),
            sized.fit.statistics["scale"][0],
        )
        # A large support drags the geometric mean down, and the loss would reject sound rows.
        gamma = LOSSES["cauchy"][1] * scale if sized.is_held_out else None
        tau = rows.kept.weight_unit * (sized.threshold / (gamma or scale)) ** 2
        settings = plan.settings._replace(tau=tau, gamma=gamma, holds_support=True)
        start = sized.fit.as_start(rows.kept.X.shape[1])
        return as_planned(plan._replace(settings=settings), rows, start)

    def _candidates(self, sample: Sample) -> tuple[int | None, float]:
        """How many coordinates at zero a sweep visits, None being all, and lam."""
        return None, 1.0

    def _plan(self, fit: FitSettings, sample: Sample, n_targets: int) -> Plan:
        n_candidates, lam = self._candidates(sample)
        selects = n_candidates is not None
        design = make_design(sample, "scans" if selects else "products")
        width = self.beam_width
        if isinstance(width, str):
            scarcity = SCARCE_ROWS * math.log(design.p) / design.n
            width = int(np.clip(WIDEST_BEAM * scarcity**3, NARROWEST_BEAM, WIDEST_BEAM))
        settings = MyriadSettings(
            fit._replace(scale="mad"),
            penalty=self.penalty,
            tau=check.unless_auto(self.tau),
            tau_min=check.unless_auto(self.tau_min),
            rho=self.rho,
            lam=lam,
            gamma=check.unless_auto(self.gamma),
            n_candidates=n_candidates,
            residual_tol=self.residual_tol,
            beam_width=width,
        )
        seconds = scan_seconds(design, (50 if selects else 1000) + 20 * width)
        given = settings.tau, settings.tau_min, settings.gamma, settings.residual_tol
        is_automatic = (
            set(given) == {None} and self.penalty == "l0" and self.beam_width == "auto"
        )
        lanes = (
            lanes_for(design, fit, n_targets, None, is_greedy=False)
            if is_automatic
            else None
        )
        return Plan(MyriadDescent, design, settings, seconds, lanes=lanes)


@_documented
class MyriadICD(_MyriadDescent):
    """Sparse recovery by myriad coordinate descent over all coordinates (Standard-ICD).

    Minimises ``sum(log(gamma**2 + r**2))`` over the residuals r, plus a penalty. Each
    coordinate in turn is set to its global optimum, a weighted myriad, or to zero.
    This is the paper's baseline: :class:`FastMyriadICD` is as accurate and faster. X may be
    dense or sparse.

    Parameters
    ----------
    %(penalty)s
    %(stopping)s
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    %(fitted)s
    %(attributes)s
    %(scale_history)s

    See Also
    --------
    FastMyriadICD : The one to use in practice.

    References
    ----------
    %(myriad_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import MyriadICD
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(
    ...     50, 300, 6, matrix="cauchy", noise=None, random_state=0
    ... )
    >>> np.allclose(MyriadICD(fit_intercept=False).fit(X, y).coef_, coef)
    True
    """


@_documented
@with_parameters
class FastMyriadICD(_MyriadDescent):
    """Sparse recovery by myriad coordinate descent on selected coordinates (Fast-ICD).

    Minimises ``sum(log(gamma**2 + r**2))`` over the residuals r, plus a penalty. Each
    sweep visits the coordinates in use and the steepest of the others, and sets each to
    its global optimum, a weighted myriad, or to zero. It needs neither the sparsity nor
    the noise level, and suits heavy-tailed X above all. X may be dense or sparse.

    Parameters
    ----------
    %(penalty)s
    lam : float, default=1.0
        Candidates are screened under the smooth penalty ``tau * |b| / (lam + |b|)``,
        with b a first step in units of ``gamma``. Smaller values let fewer through. It
        seldom changes the answer, and is not worth searching.
    n_candidates : int or "auto", default="auto"
        How many coordinates at zero each sweep may visit, the paper's m. ``"auto"`` is
        20, or a fiftieth of the samples if that is more.
    %(stopping)s
    %(warm_start)s
    %(workers)s

    Attributes
    ----------
    %(fitted)s
    %(attributes)s
    %(scale_history)s

    See Also
    --------
    CauchyRandomProjection : Makes the measurements that this suits best.
    MyriadICD : The paper's baseline, which visits every coordinate.
    RobustBestSubset : The more accurate choice when X is not heavy-tailed.

    References
    ----------
    %(myriad_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import FastMyriadICD
    >>> from sklearn_cauchy.datasets import make_sparse_recovery
    >>> X, y, coef = make_sparse_recovery(
    ...     50, 300, 6, matrix="cauchy", noise=None, random_state=0
    ... )
    >>> np.allclose(FastMyriadICD(fit_intercept=False).fit(X, y).coef_, coef)
    True
    """

    _: KW_ONLY
    lam: float = 1.0
    n_candidates: int | str = "auto"

    def _spec(self) -> Spec:
        check.check_real("lam", self.lam, allow_low=False)
        check.check_integer("n_candidates", self.n_candidates, 1, also=["auto"])
        return super()._spec()

    def _candidates(self, sample: Sample) -> tuple[int | None, float]:
        automatic = max(N_CANDIDATES, len(sample.rows) // ROWS_A_CANDIDATE)
        return check.unless_auto(self.n_candidates) or automatic, self.lam
