"""The rows of one fit, the loss that suits them, and the screen's one verdict on them.

Under ``loss="auto"`` the estimator first fits all rows under the Cauchy loss, which a batch
does at full speed. That loss withstands gross errors in y and heavy tails, and its solver goes
on to least squares if the tails are light. It fails in two ways, and each leaves a sign:

- rows far out in X draw the fit towards them, so some column has far entries;
- a skewed target is predicted too low, so the residuals are skewed.

A target with either sign is screened and fitted again on the kept rows, under the loss that
``loss.py`` finds for them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.growth import WELL_EXPLAINED
from ..._core.result import Result
from ..._core.settings import FitSettings
from ..._design.sample import Sample
from ..._parallel.batch import Start
from ..._typing import Floats, Indices, Mask
from .far_rows import are_central, have_far_entries
from .loss import are_skewed, cauchy_weights
from .order import is_in_order
from .screen import Screen, has_peaks, screen

# Two fits differ if they are this many times as far apart as one of them is from the truth.
CLEAR_DIFFERENCE = 1.7


class ScreenSettings(NamedTuple):
    """The ``cutoff`` and ``scale`` of ``screen``. With ``reads_tails``, its errors
    settle the loss on any X, for a solver that does not adapt by itself."""

    cutoff: float | None = None
    scale: float | None = None
    reads_tails: bool = False


def need_screen(
    sample: Sample,
    targets: Floats,
    fits: Result,
    refit: Callable[[Sample], Result] | None,
) -> Mask:
    """For each target, whether its fit to all rows under the Cauchy loss shows either sign. A
    large batch can ``refit`` the central rows far faster than screen its targets one by one."""
    needs = _show_signs(sample, targets, fits, refit)
    # A spectrum has far entries and a skewed y by nature, and its fit has looked for peaks.
    if needs.any() and 2 * sample.X.shape[1] > len(sample.rows) and is_in_order(sample):
        needs[needs] = [not has_peaks(sample, y) for y in targets[needs]]
    return np.asarray(needs | (fits.statistics["is_constant"] != 0))


def _show_signs(
    sample: Sample,
    targets: Floats,
    fits: Result,
    refit: Callable[[Sample], Result] | None,
) -> Mask:
    statistics, (_, columns, starts) = fits.statistics, fits.coefs
    needs = are_skewed(statistics["skew"], targets)
    is_open = ~needs & (statistics["is_exact"] == 0)
    if not is_open.any():
        return needs
    # Far rows can also keep a column out of a fit. To examine a wide X takes longer than to fit
    # it, which is spared where a few columns explain y well.
    n, p = len(sample.rows), sample.X.shape[1]
    takes_all = is_open & ((p <= n) | (statistics["unexplained"] > WELL_EXPLAINED))
    is_far = np.zeros(p, bool)
    examined = np.flatnonzero(np.bincount(columns, minlength=p) + takes_all.any())
    is_far[examined] = have_far_entries(sample, examined)
    n_far = np.diff(np.append(0, is_far[columns].cumsum())[starts])
    has_far = (is_open & (n_far > 0)) | (takes_all & is_far.any())
    if refit and has_far.any():
        central = sample.restricted_to(are_central(sample))
        if len(central.rows) < n:
            has_far &= _differ(central, fits, refit(central))
    return needs | has_far


def _differ(central: Sample, fits: Result, own: Result) -> Mask:
    """Whether the fits to all rows differ from these rows' own by more than chance."""
    (coefs, intercepts), (others, levels) = (
        each.as_start(central.X.shape[1]) for each in (fits, own)
    )
    gaps = (central.X @ (coefs - others).T)[central.rows] + intercepts - levels
    chance = own.statistics["scale"] * np.sqrt(np.diff(own.coefs.starts) + 1)
    return np.asarray(
        ~(
            np.hypot.reduce(gaps * central.frequency[:, None] ** 0.5)
            < CLEAR_DIFFERENCE * chance
        )
    )


class Rows:
    """``kept`` is the sample that is fitted under the settings ``fit``: all rows, or given a
    screen's ``settings`` those that pass it. ``y`` is the first of the ``targets``, and the
    only one if they are screened. ``support`` is that of an earlier fit, for the screen to try.
    If the screen's errors have called for the Cauchy loss, ``weights`` are theirs under it."""

    def __init__(
        self,
        sample: Sample,
        targets: Floats,
        fit: FitSettings,
        start: Start | None = None,
        settings: ScreenSettings | None = None,
        support: Indices | None = None,
    ) -> None:
        self.sample, self.targets, self.y, self.start = (
            sample,
            targets,
            targets[0],
            start,
        )
        self.kept, self.fit, self.is_screened = sample, fit, settings is not None
        self._screen: Screen | None = None
        self.weights: Floats | None = None
        if settings is None:
            return
        self._screen = screen(sample, self.y, settings.cutoff, settings.scale, support)
        self.kept = sample.restricted_to(self._screen.kept)
        if not fit.adapts:
            return
        self.weights = cauchy_weights(
            sample, self.y, self._screen, settings.reads_tails
        )
        if self.weights is None:
            self.fit = fit._replace(loss="squared_error", adapts=False)

    @property
    def screen(self) -> Screen:
        """A fit on all rows gets one only if a diagnostic asks for it."""
        self._screen = self._screen or screen(self.sample, self.y)
        return self._screen

    @property
    def constant(self) -> Result | None:
        """The fit to the kept rows that predicts a tie in y, if the screen suggests it."""
        fit = self.screen.constant if self.is_screened else None
        if fit is None or fit.outliers is None:
            return None
        outliers = fit.outliers[:, self.screen.kept]
        return fit._replace(weights=1.0 * ~outliers, outliers=outliers)

    def of_target(self, index: int) -> Rows:
        if len(self.targets) == 1:
            return self
        return Rows(self.sample, self.targets[index, None], self.fit)

    def spread(self, fit: Result) -> Result:
        """A fit on the kept rows, as one on the whole sample."""
        if not self.is_screened:
            return fit
        kept = self.screen.kept
        weights, outliers = 1.0 * kept[None], ~kept[None]
        if fit.weights is None or fit.outliers is None:
            fit = fit.reporting(scale=self.screen.scale)
        elif self.are_squares(fit)[0]:
            weights[:, kept], outliers[:, kept] = fit.weights > 0, fit.weights == 0
        elif (
            self.fit.adapts
        ):  # the screen allows for unequal spreads, and one scale does not
            weights[:, kept], outliers[:, kept] = fit.weights, fit.weights == 0
        else:
            weights[:, kept], outliers[:, kept] = fit.weights, fit.outliers
        return fit._replace(weights=weights, outliers=outliers)

    def are_squares(self, fits: Result) -> Mask:
        """For each fit, whether it is one by least squares."""
        adapted = fits.statistics.get("is_least_squares", np.zeros(fits.coefs.n_rows))
        return np.asarray((adapted != 0) | (self.fit.loss == "squared_error"))
