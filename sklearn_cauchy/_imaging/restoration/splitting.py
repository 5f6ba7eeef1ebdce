"""The alternating direction method of multipliers, on three copies of a picture.

One copy is of its readings, one of its gradient and one of its pixels. Each meets its own term
of the objective entry by entry, and the instrument's least squares reconcile the three.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from .gradients import gradient, gradient_adjoint, lengths, without_seam
from .instruments import Instrument

# Boyd and others advise 1.5 to 1.8.
RELAXATION = 1.6


class Terms(NamedTuple):
    """The proximal map of each term, as what it takes off its argument. ``stiffness`` and
    ``ridge`` tie the gradient and the pixels to their copies, as 1 ties the readings."""

    misfit: Callable[[Floats], Floats]
    threshold: Floats | float
    prior: Callable[[Floats], Floats]
    stiffness: float
    ridge: float


class _Copy:
    def __init__(self, value: Floats) -> None:
        self.value, self.dual = value, np.zeros_like(value)

    def follow(self, original: Floats, taken: Callable[[Floats], Floats]) -> Floats:
        """Update the copy, and return what it asks the original to be."""
        argument = original - self.value
        argument *= RELAXATION
        argument += self.value
        argument += self.dual
        self.dual = taken(argument)
        self.value = np.subtract(argument, self.dual, argument)
        return self.value - self.dual


class Splitting:
    def __init__(self, instrument: Instrument, picture: Floats) -> None:
        self.instrument, self.picture = instrument, picture
        self.readings = instrument.forward(picture)
        self.data, self.edges, self.pixels = map(
            _Copy, (self.readings, gradient(picture), picture)
        )

    def step(self, terms: Terms) -> None:
        def variation(steps: Floats) -> Floats:
            steps = without_seam(steps.copy())
            steps *= terms.threshold / np.maximum(lengths(steps), terms.threshold)
            return steps

        wanted = self.data.follow(self.readings, terms.misfit)
        pull = gradient_adjoint(self.edges.follow(gradient(self.picture), variation))
        pull *= terms.stiffness
        pull += terms.ridge * self.pixels.follow(self.picture, terms.prior)
        self.picture, self.readings = self.instrument.solve(
            wanted, pull, terms.stiffness, terms.ridge, (self.picture, self.readings)
        )
