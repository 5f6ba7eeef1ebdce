"""A joint fit's coefficients in the user's units, with a ridge or without."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Indices
from .blocks import DEPENDENCE
from .joint_fit import JointFit


class Ridges(NamedTuple):
    """In the user's units, or for unit-norm columns if ``standardise``."""

    lams: Floats
    standardise: bool

    def fits(self, found: JointFit, columns: Indices) -> tuple[Floats, Floats]:
        """On those columns and under that fit's weights: the coefficients and the intercept, by
        ridge and target."""
        design, targets, sample = (
            found.blocks.design,
            found.targets,
            found.blocks.sample,
        )
        atoms = np.vstack(
            [design.matrix(columns), found.blocks.intercept[: sample.centred]]
        )
        factors = np.asarray(design.inverse_norm)[columns]
        strengths = np.zeros(len(atoms))
        strengths[: len(columns)] = (
            1 if self.standardise else factors.clip(max=1e50) ** 2
        )
        strengths[: sample.n_intercept_columns] = 0
        lams = np.minimum(self.lams / sample.weight_unit, 1e100)
        ridges = (lams[:, None] * strengths + DEPENDENCE)[..., None] * np.eye(
            len(atoms)
        )
        coef = np.empty((len(lams), len(targets.values), len(atoms)))
        for i, (y, weights) in enumerate(
            zip(targets.values, found.weights, strict=True)
        ):
            weighted = atoms * (weights * sample.frequency)
            pulls = (weighted @ y)[None, :, None]
            coef[:, i] = np.linalg.solve(weighted @ atoms.T + ridges, pulls)[..., 0]
        coef *= targets.units[:, None]
        own = coef[..., len(columns) :].sum(axis=2) * design.total_weight**-0.5
        coef = coef[..., : len(columns)] * factors
        return coef, targets.centres + own - coef @ np.asarray(design.shift)[columns]
