"""Images in, one row of pooled sparse codes an image out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, field
from functools import partial
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._estimator.attributes import replace_fit
from .._estimator.nested import SearchableDefault
from .._estimator.parameters import with_parameters
from .._estimator.storage import Transformer
from .._estimator.validation import (
    check_integer,
    check_matrix,
    check_new_matrix,
    check_option,
    check_workers,
)
from .._objective.penalty import AUTOMATIC_LOG
from .._parallel.pool import map_chunks, split_range
from .._typing import Floats
from .._warnings import warn
from ..coding import NOISE_THRESHOLD, DCTSparseCoder, dct_dictionary
from ..thresholding import IterativeCauchyThresholding
from .arrays import Image, allocate, as_array, channels_last, check_finite, check_size
from .patches import (
    BATCH_VALUES,
    DEFAULT_PATCH_SIDE,
    check_coder,
    declared_pixels,
    declared_shape,
    patch_dtype,
    patch_starts,
    square_side,
)
from .signal_noise import signal_noise

# A coder that learns its atoms sees about this many patches.
TRAINING_PATCHES = 10_000
LAM_PER_VARIANCE = 1 / 12
SIGNS = ("pos", "neg")


@with_parameters
class PatchFeatures(SearchableDefault, ClassNamePrefixFeaturesOutMixin, Transformer):
    """Describe each image by the sparse codes of its patches, pooled over a grid.

    The positive and the negative part of each atom's coefficient are pooled apart, in
    each cell of the grid and each channel. An image of any size thus gives
    ``n_channels * grid_size**2 * 2 * n_atoms`` features.

    Parameters
    ----------
    coder : transformer, default=None
        Codes flattened patches, in the image's own units. A clone is fitted on a sample
        of the patches, so it may learn its atoms. None means a :class:`DCTSparseCoder`
        that follows the noise and the impulses of those patches, with a ``lam`` of at least a
        twelfth of the pixels' variance. Setting a nested
        parameter, such as ``coder__estimator__lam``, starts from ``DCTSparseCoder()``.
    patch_size : int, default=None
        The side of a patch. None takes it from the coder. If that leaves it open, it
        is 8, or half the shortest side seen in ``fit`` if that is less.
    stride : int, default=1
        The step between patches. The last row and column are always included.
    pooling : {"mean", "max"}, default="mean"
        How the codes within a cell are combined.
    grid_size : int, default=2
        The number of cells along each side. 1 pools over the whole image.
    image_shape : tuple of int, default=None
        The shape of the image in each row of a 2-D ``X``. None means a grey square;
        rows of any other length are then coded as 1-D signals, with a warning.
    channel_axis : int, default=-1
        The axis of the colours within one image, for images that are 3-D.
    n_jobs : int, default=None
        The number of workers that share the images. The result does not depend on it.
    verbose : int, default=0
        Show a progress bar if positive.

    Attributes
    ----------
    coder_ : transformer
        The fitted clone of ``coder``.
    patch_shape_ : tuple of int
        The height and width of a patch.
    n_atoms_ : int
        The length of a patch's code.
    n_channels_ : int
        The number of channels in each image.
    n_features_in_ : int
        The length of a row. Defined only when ``X`` was 2-D.
    feature_names_in_ : ndarray of shape (n_features,)
        Defined only when ``X`` had string column names.
    sklearn_cauchy_version_ : str
        The version of this library that made the fit.

    See Also
    --------
    DCTSparseCoder : Gives the code of each patch, without pooling.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_cauchy.image import PatchFeatures
    >>> images = load_digits().images[:20]
    >>> features = PatchFeatures(grid_size=1).fit(images)
    >>> features.patch_shape_
    (4, 4)
    >>> features.transform(images).shape == (20, 2 * features.n_atoms_)
    True
    >>> features.get_feature_names_out()[1]
    'channel0_row0_column0_pos_atom1'
    """

    coder: Any = None
    _: KW_ONLY
    patch_size: int | None = None
    stride: int = 1
    pooling: str = "mean"
    grid_size: int = 2
    image_shape: tuple[int, ...] | None = None
    channel_axis: int = -1
    n_jobs: int | None = None
    verbose: int = 0

    coder_: Any = field(init=False)
    patch_shape_: tuple[int, int] = field(init=False)
    n_atoms_: int = field(init=False)
    n_channels_: int = field(init=False)

    _nested_name = "coder"
    _nested_default = DCTSparseCoder

    def fit(self, X: Any, y: Any = None) -> PatchFeatures:
        """Choose the size of the patches and fit the coder.

        Parameters
        ----------
        X : array-like or list of images
            A stack ``(n_images, height, width)``, a 4-D stack of colour images, a list
            of images of any sizes, or flat rows ``(n_images, n_pixels)``.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        self._check_parameters()
        coder = self._nested()
        check_coder(coder, "fit", "transform")
        images = self._read(X, fitting=True)
        patch_shape, n_channels = (
            self._choose_patch_shape(coder, images),
            images[0].shape[2],
        )
        _check_images(images, patch_shape, n_channels)
        patches = _sample_patches(images, patch_shape)
        coder = (
            _default_coder(patches, patch_shape) if self.coder is None else clone(coder)
        )
        if isinstance(coder, FrozenEstimator):
            check_is_fitted(coder.estimator)
        else:
            coder.fit(patches)
        attributes = {
            "coder_": coder,
            "patch_shape_": patch_shape,
            "n_atoms_": coder.transform(patches[:1]).shape[1],
            "n_channels_": n_channels,
        }
        is_table = not _holds_images(X)
        replace_fit(self, X if is_table else patches, attributes)
        if not is_table:
            # Images may come in any size, so no count of columns binds them.
            del self.n_features_in_
        return self

    def transform(self, X: Any) -> Floats:
        """Code and pool the patches of each image.

        Parameters
        ----------
        X : array-like or list of images
            In any form that ``fit`` takes. The sizes need not be those seen there.

        Returns
        -------
        ndarray of shape (n_images, n_features_out)
            The pooled codes, in float32 if the images are.
        """
        check_is_fitted(self)
        self._check_parameters()
        images = self._read(X, fitting=False)
        dtype = np.result_type(*{patch_dtype(image.dtype) for image in images})
        advice = "Transform fewer images at a time, or lower grid_size."
        features = allocate((len(images), self._n_features_out), dtype, advice)
        _check_images(images, self.patch_shape_, self.n_channels_)
        pooling = Pooling(
            self.coder_,
            self.patch_shape_,
            self.n_atoms_,
            self.stride,
            self.grid_size,
            self.pooling,
        )
        groups = _group_alike(images, pooling)
        with map_chunks(
            partial(_pool_images, pooling),
            (images[group] for group in groups),
            len(groups),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            label="Coding images",
        ) as pooled:
            for group, rows in zip(groups, pooled, strict=True):
                features[group] = rows
        return features

    def get_feature_names_out(
        self, input_features: ArrayLike | None = None
    ) -> NDArray[np.object_]:
        """Name each feature by its channel, cell, sign and atom.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in ``fit``.

        Returns
        -------
        ndarray of str
            Names such as ``"channel0_row1_column0_neg_atom12"``.
        """
        check_is_fitted(self)
        super().get_feature_names_out(input_features)
        cells = range(self.grid_size)
        parts = product(
            range(self.n_channels_), cells, cells, SIGNS, range(self.n_atoms_)
        )
        names = ["channel{}_row{}_column{}_{}_atom{}".format(*part) for part in parts]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.n_channels_ * int(self.grid_size) ** 2 * len(SIGNS) * self.n_atoms_

    def _check_parameters(self) -> None:
        check_integer("patch_size", self.patch_size, 1, also=[None])
        check_integer("stride", self.stride, 1)
        check_option("pooling", self.pooling, ("mean", "max"))
        check_integer("grid_size", self.grid_size, 1)
        check_workers(self.n_jobs, self.verbose)
        if self.image_shape is not None:
            if np.shape(self.image_shape) not in [(2,), (3,)]:
                raise ValueError(
                    "image_shape must be None or two or three integers, "
                    f"got {self.image_shape!r}."
                )
            for length in self.image_shape:
                check_integer("Each entry of image_shape", length, 1)

    def _read(self, X: Any, fitting: bool) -> list[Image]:
        """The images in X, each as ``(height, width, n_channels)``."""
        if not _holds_images(X):
            X = check_matrix(X, self) if fitting else check_new_matrix(X, self)
            X = X.reshape(len(X), *self._shape_of_row(X.shape[1], fitting))
        images = [as_array(image) for image in X]
        if not images:
            raise ValueError("X holds no images.")
        for image in images:
            if image.ndim not in (2, 3):
                raise ValueError(
                    f"An image must be 2-D or 3-D, got the shape {image.shape}."
                )
        return [
            channels_last(image, self.channel_axis if image.ndim == 3 else None)
            for image in images
        ]

    def _shape_of_row(self, length: int, warns: bool) -> tuple[int, ...]:
        if self.image_shape is not None:
            if math.prod(self.image_shape) != length:
                raise ValueError(
                    f"image_shape={self.image_shape} does not match rows of "
                    f"{length} values."
                )
            return tuple(self.image_shape)
        side = math.isqrt(length)
        if side**2 == length:
            return side, side
        if warns:
            warn(
                f"Rows of {length} values are not square images, so they are coded "
                "as 1-D signals. Give image_shape, or pass one image as [image]."
            )
        return 1, length

    def _choose_patch_shape(self, coder: Any, images: list[Image]) -> tuple[int, int]:
        height, width, _ = np.min([image.shape for image in images], axis=0).tolist()
        if shape := declared_shape(coder):
            if self.patch_size is not None and shape != (self.patch_size,) * 2:
                raise ValueError(
                    f"patch_size={self.patch_size}, but the coder's patches are {shape}."
                )
            return shape
        n_pixels = declared_pixels(coder)
        if isinstance(coder, FrozenEstimator):  # its fit has settled the size
            n_pixels = getattr(coder, "n_features_in_", n_pixels)
        if height == 1 < width:
            return 1, n_pixels or self.patch_size or min(DEFAULT_PATCH_SIDE, width)
        if n_pixels is None:
            fitting = min(DEFAULT_PATCH_SIDE, max(min(height, width) // 2, 1))
            side = self.patch_size or fitting
        else:
            side = square_side(n_pixels)
            if self.patch_size not in (None, side):
                raise ValueError(
                    f"patch_size={self.patch_size}, but the coder's patches are "
                    f"{side} x {side}."
                )
        return side, side


class Pooling(NamedTuple):
    coder: Any
    patch_shape: tuple[int, int]
    n_atoms: int
    stride: int
    grid_size: int
    method: str


def _holds_images(X: Any) -> bool:
    """Whether X is a stack or a sequence of images, and not a table of flat ones."""
    if isinstance(X, list | tuple):
        return len(X) > 0 and np.ndim(X[0]) >= 2
    n_axes = len(getattr(X, "shape", ()))
    if n_axes == 1 and getattr(X, "dtype", None) == np.dtype(object):
        return np.ndim(next(iter(X), 0)) >= 2
    return n_axes > 2


def _check_images(
    images: list[Image], patch_shape: tuple[int, int], n_channels: int
) -> None:
    for image in images:
        check_size(image.shape, *patch_shape)
        if image.shape[2] != n_channels:
            raise ValueError(
                f"An image has {image.shape[2]} channels; expected {n_channels}."
            )
        check_finite(image)


def _sample_patches(images: list[Image], patch_shape: tuple[int, int]) -> Floats:
    # A fixed seed makes the fit repeatable, where an even step could fall in with a
    # pattern in the images.
    rng = np.random.default_rng(0)
    chosen = rng.permutation(len(images))[:TRAINING_PATCHES]
    patches = []
    for index in chosen:
        windows = sliding_window_view(images[index], patch_shape, axis=(0, 1))
        available = math.prod(windows.shape[:3])
        count = min(TRAINING_PATCHES // len(chosen), available)
        places = rng.choice(available, count, replace=False)
        patches.append(windows[np.unravel_index(places, windows.shape[:3])])
    sample = np.concatenate(patches)
    return sample.reshape(len(sample), -1).astype(patch_dtype(sample.dtype))


def _default_coder(patches: Floats, shape: tuple[int, int]) -> DCTSparseCoder:
    # A classifier does best with far sparser codes than a reconstruction needs.
    values, sides = patches.astype(np.float64), shape[shape[0] == 1 :]
    with np.errstate(over="ignore"):
        lam = LAM_PER_VARIANCE * values.clip(*np.quantile(values, [0.001, 0.999])).var()
    noise = signal_noise(patches, dct_dictionary(sides), sides)
    if (
        noise
        and noise.is_smooth
        and (noise.has_impulses or noise.sigma > noise.contrast / 10)
    ):
        least = (NOISE_THRESHOLD * noise.sigma) ** 2 / AUTOMATIC_LOG
        lam = max(LAM_PER_VARIANCE * noise.contrast**2, least)
    estimator = IterativeCauchyThresholding(float(lam) if 0 < lam < np.inf else "auto")
    return DCTSparseCoder(estimator, patch_size=sides if len(sides) == 1 else None)


def _group_alike(images: list[Image], pooling: Pooling) -> list[slice]:
    """Runs of images of one shape and dtype, each worth about one call of the coder."""
    groups, first = [], 0
    for (shape, _), run in groupby(images, lambda image: (image.shape, image.dtype)):
        count = len(list(run))
        n_values = shape[2] * math.prod(
            len(patch_starts(length, side, pooling.stride)) * side
            for length, side in zip(shape[:2], pooling.patch_shape, strict=True)
        )
        parts = split_range(count, max(BATCH_VALUES // n_values, 1))
        groups += [slice(first + part.start, first + part.stop) for part in parts]
        first += count
    return groups


def _pool_images(pooling: Pooling, images: Sequence[Image]) -> Floats:
    # One image may be huge, and is not copied.
    stack = np.stack(images) if len(images) > 1 else images[0][None]
    windows = sliding_window_view(
        np.moveaxis(stack, -1, 1), pooling.patch_shape, (2, 3)
    )
    tops, lefts = (
        patch_starts(length, side, pooling.stride)
        for length, side in zip(stack.shape[1:3], pooling.patch_shape, strict=True)
    )
    row_cells, column_cells = (_cells(len(s), pooling.grid_size) for s in (tops, lefts))
    grid = pooling.grid_size, pooling.grid_size
    pooled = np.zeros((*windows.shape[:2], *grid, len(SIGNS) * pooling.n_atoms))
    combine = np.maximum if pooling.method == "max" else np.add
    values_a_row = math.prod((*windows.shape[:2], len(lefts), *pooling.patch_shape))
    for band in split_range(len(tops), max(BATCH_VALUES // values_a_row, 1)):
        codes = _signed_codes(pooling.coder, windows[:, :, tops[band, None], lefts])
        for (i, rows), (j, columns) in product(
            enumerate(row_cells), enumerate(column_cells)
        ):
            in_band = slice(
                max(rows.start - band.start, 0), max(rows.stop - band.start, 0)
            )
            part = combine.reduce(codes[:, :, in_band, columns], (2, 3), initial=0)
            pooled[:, :, i, j] = combine(pooled[:, :, i, j], part)
    if pooling.method == "mean":
        sizes = (
            [c.stop - c.start for c in cells] for cells in (row_cells, column_cells)
        )
        pooled /= np.multiply.outer(*sizes)[:, :, None]
    return pooled.reshape(len(images), -1)


def _cells(n_patches: int, n_cells: int) -> list[slice]:
    """Even shares of a line of patches. One that straddles two cells counts in both."""
    return [
        slice(i * n_patches // n_cells, math.ceil((i + 1) * n_patches / n_cells))
        for i in range(n_cells)
    ]


def _signed_codes(coder: Any, patches: Image) -> Floats:
    """The codes' positive parts and then their negative parts, along the last axis."""
    rows = patches.reshape(math.prod(patches.shape[:-2]), -1)
    codes = coder.transform(rows.astype(patch_dtype(rows.dtype), copy=False))
    codes = codes.toarray() if issparse(codes) else np.asarray(codes)
    signed = np.hstack([codes, -codes])
    return np.maximum(signed, 0, out=signed).reshape(*patches.shape[:-2], -1)
