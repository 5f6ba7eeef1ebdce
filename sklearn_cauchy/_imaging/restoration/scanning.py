"""A picture that is read through an operator is restored as a whole."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ..._design.products import check_adjoint, is_operator
from ..._estimator import validation as check
from ..._estimator.frames import as_numpy
from ..._objective.scale import weighted_median
from ..._typing import Floats, Mask, Matrix
from ..arrays import as_array, channels_last, check_size
from ..checks import as_mask
from ..denoising.patch_prediction import PATCH_SIDE
from ..parts import TILE_SIDE, even_tiles
from .faulty_bins import faulty_bins
from .instruments import Scanner
from .method import Problem, restore
from .noise import bounds_among, rounding_noise, unclipped

# The first guess at the contrast is so many times this quantile of the readings, which few
# outliers reach. Too high a guess is mended sooner than too low a one.
CONTRAST_FACTOR, QUANTILE = 4, 0.75
# No sound reading is this many times that quantile.
WILDEST = 1e9
BYTES_A_PIXEL = 250


def check_shape(shape: Any, channel_axis: int | None) -> tuple[int, ...]:
    if shape is None:
        raise ValueError("With operator, give the picture's shape.")
    if np.ndim(shape) != 1 or np.array(shape).dtype.kind not in "iu" or min(shape) < 0:
        raise TypeError(f"shape must be a tuple of lengths, got {shape!r}.")
    layout = tuple(map(int, shape))
    sides = channels_last(np.broadcast_to(False, layout), channel_axis).shape
    check_size(sides, PATCH_SIDE, PATCH_SIDE)
    check.check_memory(BYTES_A_PIXEL * math.prod(layout), "Restore a smaller picture.")
    return layout


def check_operator(
    operator: Matrix, layout: tuple[int, ...], is_complex: bool
) -> Matrix:
    is_given = is_operator(operator)
    operator = operator if is_given else _from_matrix(operator)
    if len(operator.shape) != 2 or operator.shape[1] != math.prod(layout):
        raise ValueError(
            f"The operator has the shape {operator.shape}, but a picture of the shape "
            f"{layout} needs {math.prod(layout)} columns."
        )
    if operator.shape[0] == 0:
        raise ValueError("The operator has no rows.")
    _check_axes(operator, "dims", "shape", layout)
    if is_given:
        check_adjoint(
            operator, is_complex or check.is_complex(operator), "operator", False
        )
    return operator


def _check_axes(
    operator: Matrix, attribute: str, name: str, shape: tuple[int, ...]
) -> None:
    """A PyLops operator knows its arrays' shapes. To flatten some axes does no harm."""
    dims = tuple(map(int, getattr(operator, attribute, shape)))
    ours, theirs = ({1, *np.cumprod(sides)} for sides in (shape, dims))
    if not (ours <= theirs or theirs <= ours):
        raise ValueError(
            f"The operator's {attribute} are {dims}, but {name} is {shape}."
        )


def _from_matrix(matrix: Matrix) -> Matrix:
    """Products in the matrix's own precision, or each would copy it."""
    matrix = matrix.tocsr() if issparse(matrix) else np.asarray(matrix)
    if matrix.dtype.kind not in "buifc" or matrix.ndim != 2:
        raise TypeError(
            "operator must be a linear operator with matvec and rmatvec, or a 2-D matrix "
            f"of numbers, got the shape {matrix.shape} and the dtype {matrix.dtype}."
        )
    kind = np.result_type(matrix.dtype, np.float32)
    matrix = matrix.astype(kind, copy=False)
    return LinearOperator(
        matrix.shape,
        lambda x: matrix @ x.astype(kind),
        lambda y: (matrix.T @ y.astype(kind).conj()).conj(),
        dtype=kind,
    )


def check_readings(
    observed: Any, mask: ArrayLike | None, operator: Matrix, is_complex: bool
) -> tuple[Any, Mask]:
    """Both flat: the readings, with zeros where they are missing, and which are known."""
    observed = as_numpy(observed)
    values = observed.data if np.ma.isMaskedArray(observed) else observed
    if issparse(values) or not check.is_complex(values):
        values = as_array(values, "observed")
    elif not (is_complex or check.is_complex(operator)):
        raise ValueError(
            "observed is complex, but the operator is real. Use complex_valued=True, or "
            "give the operator a complex dtype."
        )
    if values.size != operator.shape[0]:
        raise ValueError(
            f"observed has {values.size} values, but the operator has {operator.shape[0]} rows."
        )
    _check_axes(operator, "dimsd", "the shape of observed", values.shape)
    missing = np.ma.getmaskarray(observed).ravel()
    if mask is not None:
        marks = as_mask(mask)
        if marks.shape not in (values.shape, (values.size,)):
            raise ValueError(
                f"mask has the shape {marks.shape}, but observed has {values.shape}."
            )
        missing = missing | marks.ravel()
    if missing.all():
        raise ValueError("mask covers every measurement.")
    values = np.where(missing, np.zeros((), values.dtype), values.ravel())
    if not np.isfinite(values).all():
        raise ValueError("observed contains NaN or infinity. Mark such values in mask.")
    return values, ~missing


def reconstruct(
    scanner: Scanner,
    values: Any,
    known: Mask,
    layout: tuple[int, ...],
    sigma: Floats | None,
    n_jobs: int | None,
    verbose: int,
) -> tuple[Any, bool]:
    """The picture in double precision, and whether its start settled."""
    y = values.astype(scanner.dtype)
    noisy, sides = unclipped(y[None], known[None]), bounds_among(y[None], known[None])
    unit = _usual_size(y[known])
    with np.errstate(over="ignore"):
        y = (y.view(float) / unit).clip(-WILDEST, WILDEST).view(y.dtype)
    suspects = faulty_bins(scanner, y, known, layout)
    rounding = rounding_noise(y.real[None], known[None])
    # The mean level is taken off in double precision.
    level = _mean_level(scanner, y, known)
    y = known * (y - scanner.forward(level))
    contrast = (
        CONTRAST_FACTOR * _usual_size(y[0, known]) * (known.sum() / level.size) ** 0.5
    )
    problem = Problem(
        scanner,
        y,
        known[None],
        noisy,
        np.zeros(scanner.shape),
        np.array([contrast]),
        None if sigma is None else sigma / unit,
        rounding,
        sides,
        suspects,
    )
    regions = even_tiles(scanner.shape[1:], TILE_SIDE)
    planes, is_settled = restore(problem, regions, n_jobs, verbose)
    return scanner.as_picture((planes + level) * (unit / scanner.gain)), is_settled


def _usual_size(values: Any) -> float:
    sizes = abs(values[values != 0] / 2)
    return (
        2 * float(np.quantile(sizes, QUANTILE, method="lower")) if sizes.size else 1.0
    )


def _mean_level(scanner: Scanner, y: Any, known: Mask) -> Floats:
    """The even picture that fits the readings with about the least absolute errors."""
    level = np.zeros(scanner.shape)
    for part in np.split(np.arange(len(level)), 1 + scanner.is_complex):
        even = np.zeros(scanner.shape)
        even[part] = 1
        response = scanner.forward(even)[0] * known
        # An operator that is blind to the level responds by rounding errors alone.
        seen = abs(response) > 1e-3
        if seen.any():
            ratios = np.ascontiguousarray((y[seen] / response[seen]).real)
            level[part] = weighted_median(ratios, abs(response[seen]))
    return level
