"""The linear maps from a picture, ``(n_planes, height, width)``, to its readings.

Each is divided by its ``gain``, the root mean square norm of a pixel's response. Readings and
their noise are then in the picture's units, whatever the instrument. They come in rows that
have one level of noise each.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from scipy.fft import irfft2, next_fast_len, rfft2

from ..._design.products import operator_product
from ..._typing import Floats, Matrix
from ..arrays import Region
from .gradients import gradient, gradient_adjoint, gradient_spectrum

# So many probes give an operator's spectrum to a quarter, which will do for a preconditioner.
N_PROBES = 16
# Each solve starts from the last, so a few steps of conjugate gradients keep up.
CONJUGATE_STEPS = 2
# Neighbouring pixels share the noise of JPEG or demosaicing, and would give one another away.
# So they sit out in squares of up to this side.
HELD_BLOCK = 3


class Instrument(Protocol):
    # The power that each of rfft2's frequencies keeps, 1 on average
    spectrum: Floats
    is_complex: bool

    def forward(self, picture: Floats) -> Floats:
        """The readings."""

    def adjoint(self, readings: Floats) -> Floats:
        """Their back projection."""

    def holdout_keys(self, rng: np.random.Generator) -> Floats:
        """From 0 to 1 for each reading of a row, and alike for those that sit out together."""

    def solve(
        self,
        wanted: Floats,
        pull: Floats,
        stiffness: float,
        ridge: float,
        start: tuple[Floats, Floats],
    ) -> tuple[Floats, Floats]:
        """The picture x, and its readings A x, with the least

            |A x - wanted|^2 + stiffness |gradient(x)|^2 + ridge |x|^2 - 2 <pull, x>

        ``start`` is such a pair near it.
        """


class Blur:
    """A convolution of a scene that goes on past the border of the part that is ``seen``.

    The scene is wide enough for that part to feel nothing of its wrapping around. Every pixel
    of it has a reading, and those outside ``seen`` are to be taken as missing.
    """

    is_complex = False

    def __init__(self, psf: Floats, seen_sides: tuple[int, ...]) -> None:
        self.sides = tuple(
            next_fast_len(seen + reach - 1, real=True)
            for seen, reach in zip(seen_sides, psf.shape, strict=True)
        )
        centre = [(reach - 1) // 2 for reach in psf.shape]
        top, left = (np.subtract(self.sides, seen_sides) + 1) // 2
        self.seen: Region = (
            slice(top, top + seen_sides[0]),
            slice(left, left + seen_sides[1]),
        )
        self.gain = float(np.linalg.norm(psf))
        kernel = np.zeros(self.sides, "f")
        kernel[: len(psf), : psf.shape[1]] = psf / self.gain
        self.response = rfft2(np.roll(kernel, np.negative(centre), (0, 1)))
        self.conjugate, self.spectrum = self.response.conj(), abs(self.response) ** 2
        self.roughness = gradient_spectrum(*self.sides)

    def forward(self, picture: Floats) -> Floats:
        return self._readings(rfft2(picture))

    def adjoint(self, readings: Floats) -> Floats:
        return irfft2(
            rfft2(readings.reshape(-1, *self.sides)) * self.conjugate, self.sides
        )

    def holdout_keys(self, rng: np.random.Generator) -> Floats:
        # The PSF covers about 1 / gain pixels each way, and must bridge a block.
        block = int(np.clip(round(0.75 / self.gain), 1, HELD_BLOCK))
        holdout_keys = rng.random([math.ceil(side / block) for side in self.sides])
        return holdout_keys[
            np.ix_(*(np.arange(side) // block for side in self.sides))
        ].ravel()

    def solve(
        self,
        wanted: Floats,
        pull: Floats,
        stiffness: float,
        ridge: float,
        start: tuple[Floats, Floats],
    ) -> tuple[Floats, Floats]:
        waves = rfft2(wanted.reshape(pull.shape)) * self.conjugate
        waves += rfft2(pull)
        waves *= 1 / (self.spectrum + stiffness * self.roughness + ridge)
        return irfft2(waves, self.sides), self._readings(waves)

    def _readings(self, waves: Any) -> Floats:
        blurred = irfft2(waves * self.response, self.sides, overwrite_x=True)
        return blurred.reshape(len(waves), -1)


class Scanner:
    """A user's operator on the flattened picture, whose channels lie along ``axis``.

    A complex picture has the planes of its real parts, and then those of its imaginary ones.
    """

    def __init__(
        self,
        operator: Matrix,
        layout: tuple[int, ...],
        axis: int | None,
        is_complex: bool,
    ) -> None:
        self.operator, self.is_complex = operator, is_complex
        self.layout, self.axis = ((1, *layout), 0) if axis is None else (layout, axis)
        kind = np.dtype(getattr(operator, "dtype", None) or float).kind
        self.dtype = complex if is_complex or kind == "c" else float
        sides = list(self.layout)
        self.shape = (sides.pop(self.axis) * (1 + is_complex), *sides)
        self.roughness = gradient_spectrum(*sides)
        self.gain = 1.0
        self._measure_spectrum()

    def _measure_spectrum(self) -> None:
        """The power that each frequency keeps, from the back projections of white noise."""
        rng, powers = np.random.default_rng(0), 0.0
        for count in range(N_PROBES):
            turns = np.exp(2j * np.pi * rng.random((1, self.operator.shape[0])))
            probe = 2**0.5 * turns if self.dtype is complex else np.sign(turns.real)
            planes = self.adjoint(probe)
            if count == 0:
                largest = (
                    float(abs(planes).max()) or 1.0
                )  # so that squares cannot overflow
            powers += np.mean(abs(rfft2(planes / largest, norm="ortho")) ** 2, axis=0)
        mean = float(irfft2(powers, self.shape[1:])[0, 0])
        if not mean > 0:
            raise ValueError(
                "The operator is zero: it measures nothing of the picture."
            )
        self.gain = largest * math.sqrt(mean / N_PROBES)
        self.spectrum = np.divide(powers, mean)

    def as_picture(self, planes: Floats) -> Any:
        if self.is_complex:
            planes = planes[: len(planes) // 2] + 1j * planes[len(planes) // 2 :]
        return np.moveaxis(planes, 0, self.axis)

    def forward(self, picture: Floats) -> Floats:
        vector = self.as_picture(picture).astype(self.dtype).ravel()
        return self._product(vector, False)[None]

    def adjoint(self, readings: Floats) -> Floats:
        picture = self._product(readings[0].astype(self.dtype, copy=False), True)
        planes = np.moveaxis(picture.reshape(self.layout), self.axis, 0)
        return np.concatenate([planes.real, planes.imag][: 1 + self.is_complex])

    def holdout_keys(self, rng: np.random.Generator) -> Floats:
        return rng.random(self.operator.shape[0])

    def _product(self, vector: Floats, adjoint: bool) -> Floats:
        name = "operator"
        product = operator_product(self.operator, vector, adjoint=adjoint, name=name)
        return product.astype(self.dtype, copy=False) / self.gain

    def solve(
        self,
        wanted: Floats,
        pull: Floats,
        stiffness: float,
        ridge: float,
        start: tuple[Floats, Floats],
    ) -> tuple[Floats, Floats]:
        """By conjugate gradients, preconditioned as if the operator were a convolution.
        SciPy's would take six products with the operator and one for the readings, not four."""

        def penalised(planes: Floats) -> Floats:
            return stiffness * gradient_adjoint(gradient(planes)) + ridge * planes

        picture, readings = start
        inverse = 1 / (self.spectrum + stiffness * self.roughness + ridge)
        remainder = self.adjoint(wanted - readings) + pull - penalised(picture)
        direction, squares = np.zeros_like(remainder), 1.0
        for left in reversed(range(CONJUGATE_STEPS)):
            step = irfft2(rfft2(remainder) * inverse, self.shape[1:])
            squares, last = float(np.vdot(remainder, step)), squares
            direction = step + squares / last * direction
            response, force = self.forward(direction), penalised(direction)
            curvature = float(
                np.vdot(response, response).real + np.vdot(direction, force)
            )
            if not curvature > 0:
                break
            length = squares / curvature
            picture, readings = (
                picture + length * direction,
                readings + length * response,
            )
            if left:
                remainder -= length * (self.adjoint(response) + force)
        return picture, readings
