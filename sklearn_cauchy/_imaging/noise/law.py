"""Chooses among the laws of noise, and shows an image with that law's noise made even."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Mask
from ..arrays import Image
from .rician import floor_sigma
from .spectrum import Smear, fit_smear
from .stabilisers import Logarithm, Root, Stabiliser
from .stripes import row_offsets
from .survey import Survey, survey_patches
from .variance import Trend, fit_smeared_trend, fit_trends

KINDS = ("gaussian", "poisson", "speckle", "correlated", "rician")
# The logarithm turns linear at this share of the median level, so that zeros stay finite.
DARKEST = 1e-4
WHITE = Smear(0.0, (0.0, 0.0), 2, 1.0)


class Law(NamedTuple):
    """``offsets`` are the stripes of the rows and of the columns, each (length, n_channels).
    ``live`` marks the channels that the law was learnt on, and ``level`` is their mean.
    ``floors`` are the sigmas of Rician noise."""

    kind: str = "gaussian"
    stabiliser: Stabiliser | None = None
    smears: list[Smear] | None = None
    offsets: tuple[Floats, Floats] | None = None
    live: Mask | None = None
    level: Floats | None = None
    floors: Floats | None = None

    def even_sigmas(self) -> Floats | None:
        """The noise's levels in the evened image, unless they are still to be found."""
        if self.smears is not None:
            return np.array([smear.sigma for smear in self.smears])
        if self.floors is not None:
            return self.floors
        return None if self.live is None else 1.0 * self.live

    def numbers(self) -> dict[str, Floats]:
        """Those that a user is shown, by channel."""
        numbers: dict[str, Floats] = {}
        if isinstance(self.stabiliser, Root):
            numbers |= self.stabiliser._asdict()
        if isinstance(self.stabiliser, Logarithm):
            numbers["looks"] = self.stabiliser.looks
        if self.smears is not None:
            numbers["widths"] = np.array([smear.widths for smear in self.smears])
        if self.offsets is not None:
            numbers["stripes"] = np.transpose([o.std(axis=0) for o in self.offsets])
        return numbers

    def usual_sigmas(self, even: Floats) -> Floats:
        """Those in the image's own units, at its mean level."""
        if self.stabiliser is None or self.level is None:
            return even
        return even * self.stabiliser.spread(self.level)


class Evened:
    """An image less its stripes, or stabilised. It is worked out where it is read."""

    def __init__(self, pixels: Image, law: Law) -> None:
        self.pixels, self.law, self.shape = pixels, law, pixels.shape

    def __getitem__(self, index: tuple[Any, ...]) -> Floats:
        rows, columns, *channel = index
        values = self.pixels[rows, columns].astype(np.float64)
        with np.errstate(over="ignore", invalid="ignore"):  # a hole may hold anything
            if self.law.offsets is not None:
                values -= self.law.offsets[0][rows, None] + self.law.offsets[1][columns]
            if self.law.stabiliser is not None:
                values = np.nan_to_num(self.law.stabiliser.forward(values))
        return values[(..., *channel)]


def learn_law(pixels: Image, missing: Mask, kind: str = "auto") -> Law:
    """All channels get one kind of law, each with its own numbers. The stripes are taken off
    first. The variance and the spectrum of what is left are then fitted, and may combine."""
    if kind == "gaussian":
        return Law()
    planes, holes = np.moveaxis(pixels, -1, 0), np.moveaxis(missing, -1, 0)
    offsets = _stripes(planes, holes) if kind in ("auto", "correlated") else None
    surveys = [
        survey_patches(
            plane, holes[c], offsets and (offsets[0][:, c], offsets[1][:, c])
        )
        for c, plane in enumerate(planes)
    ]
    law = _rician(surveys) if kind in ("auto", "rician") and not offsets else None
    if law is None and kind in ("auto", "poisson", "speckle"):
        law = _following_signal(surveys, kind)
    if law is None and kind == "auto":
        law = _following_and_correlated(surveys)
    if law is None and kind in ("auto", "correlated"):
        law = _correlated(surveys, kind == "auto" or offsets is not None)
    if offsets is not None:
        return (law or Law("correlated"))._replace(offsets=offsets)
    if law is None and kind != "auto":
        raise ValueError(
            f"noise={kind!r} cannot be learnt from this image: it is too small, too flat or "
            f"{'has no dark background' if kind == 'rician' else 'too much of it is masked'}"
            '. Use noise="gaussian".'
        )
    return law or Law()


def _stripes(planes: Image, holes: Mask) -> tuple[Floats, Floats] | None:
    found = [
        list(map(row_offsets, planes.transpose(axes), holes.transpose(axes)))
        for axes in ((0, 1, 2), (0, 2, 1))
    ]
    if all(offsets is None for direction in found for offsets in direction):
        return None
    rows, columns = (
        np.transpose([np.zeros(length) if each is None else each for each in direction])
        for direction, length in zip(found, planes.shape[1:], strict=True)
    )
    return rows, columns


def _following_signal(surveys: list[Survey | None], kind: str) -> Law | None:
    fits = [survey and fit_trends(survey, kind == "speckle") for survey in surveys]
    live = np.array([fit is not None for fit in fits])
    if not live.any():
        return None
    # A channel may have too narrow a range of levels to tell, so the others carry it.
    advantages = np.array([[t.advantage for t in fit] for fit in fits if fit])
    votes = np.maximum(advantages, -0.2).mean(axis=0)
    if kind == "auto" and not votes.max() > 0:
        return None
    is_speckle = kind == "speckle" or (kind == "auto" and votes[1] > votes[0])
    trends = [fit[int(is_speckle)] if fit else Trend(1.0, 0.0, 0.0) for fit in fits]
    gain, zero, _ = np.transpose(trends)
    level = np.array([s.mean_level if s else 1.0 for s in surveys])
    if not is_speckle:
        return Law("poisson", Root(gain, zero), live=live, level=level)
    if not (level[live] > 0).all():
        raise ValueError(
            "noise='speckle' needs an image of intensities, which are positive."
        )
    logarithm = Logarithm(1 / gain, DARKEST * np.abs(level))
    return Law("speckle", logarithm, live=live, level=level)


def _correlated(surveys: list[Survey | None], doubts: bool) -> Law | None:
    clear = [survey and fit_smear(survey, doubts) for survey in surveys]
    if not 2 * sum(map(bool, clear)) > sum(map(bool, surveys)):
        return None
    smears = [
        smear or (survey and fit_smear(survey, False)) or WHITE
        for smear, survey in zip(clear, surveys, strict=True)
    ]
    return Law("correlated", smears=smears)


def _rician(surveys: list[Survey | None]) -> Law | None:
    floors = [survey and floor_sigma(survey) for survey in surveys]
    return Law("rician", floors=np.array(floors)) if all(floors) else None


def _following_and_correlated(surveys: list[Survey | None]) -> Law | None:
    """Photon noise that was smeared: its spectrum is plain once its variance has been
    evened."""
    roots, smears, levels = [], [], []
    for survey in surveys:
        if not survey or not (trend := fit_smeared_trend(survey)):
            return None
        root = Root(np.array(trend.gain), np.array(trend.zero))
        variances = root.spread(survey.origin + survey.unit * survey.levels) ** 2
        variances = np.maximum(variances, np.quantile(variances, 0.02)) + 1e-300
        even = survey._replace(
            powers=survey.powers * (np.median(variances) / variances)[:, None]
        )
        if not (smear := fit_smear(even, True)):
            return None
        roots.append([trend.gain * smear.sigma**2 / np.median(variances), trend.zero])
        smears.append(smear._replace(sigma=1.0))
        levels.append(survey.mean_level)
    return Law("poisson", Root(*np.transpose(roots)), smears, level=np.array(levels))
