"""The rows that a fit uses, and the design through which a solver sees them."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._typing import Floats, Indices, Mask, Matrix
from . import dense, repeats
from .design import Design
from .embedding import PairedArray
from .operator import N_PROBES, OperatorDesign
from .paired import PairedDesign
from .products import is_operator
from .sketched import SketchedDesign
from .sparse import SparseDesign

# What a solver needs of a dense X: single columns only (centred by mean or median),
# scans of all of them, or exact products with all of them. "plain_products" are those
# without weighted scans, which need no copy of a large X.
Access = Literal["columns", "median_columns", "scans", "products", "plain_products"]

# Up to this many entries (4 MB), a copy stays in the cache and is faster than X itself.
MAX_CACHED_ENTRIES = 2**19

# A float32 copy for scans comes in panels of 32 columns; fewer than two are mostly padding.
MIN_PANEL_COLUMNS = 64
# A sketch takes about as long to make as this many short pursuits save with it.
MIN_SKETCH_TARGETS = 32
# Dictionaries for patches of up to 32 x 32 pixels are tested for a Kronecker structure.
MAX_SEPARABLE_COLUMNS = 4096
# A shared Gram matrix takes 32 MB at this size, and repays itself from about one target
# for each GRAM_COLUMNS_A_TARGET columns.
MAX_GRAM_COLUMNS = 2048
GRAM_COLUMNS_A_TARGET = 16
# Columns differ in norm from this factor on.
UNEQUAL_NORMS = 3
# No row counts more often than this, nor less than its inverse, so sums stay finite.
MAX_FREQUENCY = 1e30
# A merged row is listed at most this often, which gives each of five folds a copy.
MAX_COPIES = 5


class Sample(NamedTuple):
    """``X[rows]``, in which row i stands ``frequency[i] > 0`` times.

    ``frequency`` is the user's weights over ``weight_unit``, so that its sum can serve as
    the sample size.
    ``precision`` is the relative rounding error of the coarser of X and y. Only y's own,
    ``target_precision``, applies to the level of y, which an intercept takes off.
    ``position`` says where each row of X went, with -1 for a dropped one; it is None
    when nothing moved.
    ``n_parts`` is 2 for complex data, as ``embedding`` lays them out. Their intercept, or
    that of rows under ``whitening``, is the first ``n_intercept_columns`` columns, and the
    sample is then not ``centred``. ``gains`` are what whitening has multiplied X's rows by.
    """

    X: Matrix
    rows: Indices
    frequency: Floats
    centred: bool
    precision: float
    target_precision: float
    weight_unit: float = 1.0
    position: Indices | None = None
    feature_names: list[Any] | None = None
    n_parts: int = 1
    n_intercept_columns: int = 0
    gains: Floats | None = None

    def restricted_to(self, kept: Mask | Indices) -> Sample:
        """Some of the rows, in the same unit of weight."""
        return self._replace(
            rows=self.rows[kept], frequency=self.frequency[kept], position=None
        )

    def rounding(self, values: Floats) -> float:
        """The size of the rounding errors in a fit to these values of y."""
        size = np.abs(values).max()
        fitted = np.ptp(values) if self.centred else size
        return float(self.precision * fitted + self.target_precision * size)

    def whole_features(self, columns: Indices) -> Indices:
        """Those columns, the other parts of complex ones, and a complex intercept's."""
        firsts = np.r_[: self.n_intercept_columns, columns] // self.n_parts
        parts = self.n_parts * np.unique(firsts)[:, None] + np.arange(self.n_parts)
        return parts.ravel()

    def with_dense(self, columns: Indices) -> Sample:
        """Only those columns, in rising order, as an array."""
        X = self.X.tocsr() if issparse(self.X) else self.X
        X = X if len(columns) == X.shape[1] else X[:, columns]
        return self._replace(X=X.toarray() if issparse(X) else X)

    def part_sizes(self, values: Floats) -> Floats:
        """Magnitudes, along the last axis. Both parts of a complex number get their root
        mean square."""
        if self.n_parts == 1:
            return np.abs(values)
        moduli = np.hypot(values[..., ::2], values[..., 1::2])
        return np.repeat(moduli / 2**0.5, 2, axis=-1)

    def as_real(self, values: Floats) -> Floats:
        """Real values as they are, and the sizes of complex ones."""
        return values if self.n_parts == 1 else self.part_sizes(values)

    def part_means(self, values: Floats) -> Floats:
        """What an intercept alone fits to these rows' values, for each part; 0 without one."""
        share = self.frequency[:: self.n_parts] / self.frequency[:: self.n_parts].sum()
        means = share @ values.reshape(len(share), -1)
        return means.reshape(self.n_parts, *values.shape[1:]) * self.has_intercept

    @property
    def n_features(self) -> int:
        """As the user counts them."""
        return int(self.X.shape[1] - self.n_intercept_columns) // self.n_parts

    @property
    def has_intercept(self) -> bool:
        """Whether it has a constant one. That of whitened rows is like any other column."""
        return self.centred or (self.n_parts == 2 and self.n_intercept_columns > 0)

    def on_all_rows(self, values: Any) -> Any:
        """Spread values over the rows of X, along the last axis; a dropped row gets 0."""
        if self.position is None:
            return values
        return values[..., self.position] * (self.position >= 0)


def make_sample(
    X: Matrix,
    targets: Floats | None,
    weights: Floats | None,
    *,
    centred: bool,
    precision: float,
    target_precision: float | None = None,
    feature_names: list[Any] | None = None,
) -> Sample:
    """Drop the rows of weight zero and, given ``targets``, merge the repeated ones.

    Repeating a row and raising its weight thereby become the same problem, even where
    a solver has to count distinct rows. Where repeats are separate observations, a merged
    row is listed several times, so that to leave one out is not to leave out all.
    """
    n_rows = X.shape[0]
    kept = np.arange(n_rows) if weights is None else np.flatnonzero(weights)
    counts = np.ones(n_rows) if weights is None else weights[kept]
    rows, merged, by_chance, unit = kept, np.arange(len(kept)), False, 1.0
    are_counts = weights is None or repeats.are_counts(counts)
    if not are_counts:
        unit = float(counts.max())  # so that merging cannot overflow
        counts = counts / unit
    if targets is not None and has_ties(targets[0].take(kept)[None])[0]:
        same_x = repeats.first_equal_rows(X, kept)
        same_y = repeats.first_equal_rows(targets.T, kept)
        distinct, merged = np.unique(
            repeats.first_equal_pairs(same_x, same_y), return_inverse=True
        )
        rows, counts = kept[distinct], np.bincount(merged, counts).astype(float)
        by_chance = repeats.repeat_by_chance(same_x[distinct], same_y[distinct], counts)
    if targets is not None and are_counts and not by_chance:
        by_chance = (
            repeats.repeat_by_design(X, rows, counts)
            and (repeats.first_equal_rows(X, rows) == np.arange(len(rows))).mean() > 0.5
        )
    position = None
    if weights is not None or len(rows) < n_rows:
        one = repeats.weight_of_one_observation(counts)
        if by_chance:
            one = 1.0 if are_counts else counts.sum() / len(kept)
        counts = (counts / one).clip(1 / MAX_FREQUENCY, MAX_FREQUENCY)
        unit *= one
    if by_chance:
        copies = np.clip(counts + 1e-9, 1, MAX_COPIES).astype(np.intp)
        rows, counts = np.repeat(rows, copies), np.repeat(counts / copies, copies)
        merged = (copies.cumsum() - copies)[merged]
    if by_chance or len(rows) < n_rows:
        position = np.full(n_rows, -1)
        position[kept] = merged
    precisions = precision, target_precision or precision
    return Sample(X, rows, counts, centred, *precisions, unit, position, feature_names)


def has_ties(targets: Floats) -> Mask:
    """For each target, whether two of its values are equal."""
    ordered = np.sort(targets, axis=1)
    return (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)


def share_a_sample(X: Matrix, targets: Floats, weights: Floats | None) -> bool:
    """Whether each target alone would get the sample that they get together."""
    if len(targets) == 1:
        return True
    kept = np.arange(X.shape[0]) if weights is None else np.flatnonzero(weights)
    same_x = repeats.first_equal_rows(X, kept)
    repeated = np.flatnonzero(np.bincount(same_x)[same_x] > 1)
    if not len(repeated):
        return True
    if weights is not None and has_ties(targets[:, kept]).any():
        return False
    groups = (
        kept[repeated[same_x[repeated] == head]] for head in set(same_x[repeated])
    )
    return not any(has_ties(targets[:, rows]).any() for rows in groups)


def make_design(
    sample: Sample,
    access: Access,
    *,
    n_targets: int = 1,
    equalise: bool | Floats = True,
) -> Design:
    kind: type[Design]
    n_columns = sample.X.shape[1]
    if issparse(sample.X):
        kind = SparseDesign
    elif isinstance(sample.X, PairedArray):
        kind = PairedDesign
    elif is_operator(sample.X):
        kind = OperatorDesign
    elif access == "columns" or (
        access == "plain_products" and len(sample.rows) * n_columns > MAX_CACHED_ENTRIES
    ):
        kind = dense.DenseDesign
    elif access == "median_columns":
        kind = dense.MedianCentredDesign
    elif access == "scans" and n_columns >= MIN_PANEL_COLUMNS:
        repays_sketch = (
            n_targets >= MIN_SKETCH_TARGETS
            and len(sample.rows) * n_columns <= MAX_CACHED_ENTRIES
            and (sample.frequency == 1).all()
        )
        kind = SketchedDesign if repays_sketch else dense.PanelDesign
    elif n_targets > 1 and n_columns <= MAX_SEPARABLE_COLUMNS:
        kind = dense.SeparableDesign
    else:
        kind = dense.CopiedDesign
    return kind(sample, equalise)


def is_large_operator(sample: Sample) -> bool:
    """Whether X is an operator whose entries would take too many products to read."""
    smaller = min(len(sample.rows), sample.X.shape[1]) // sample.n_parts
    return is_operator(sample.X) and smaller > N_PROBES


def column_norms(design: Design) -> Floats:
    inverse = np.asarray(design.inverse_norm)
    return 1 / np.where(inverse > 0, inverse, np.inf)


def differ_in_norm(design: Design) -> bool:
    inverse = np.asarray(design.inverse_norm)
    return bool(
        inverse.max() > UNEQUAL_NORMS * inverse[inverse > 0].min(initial=np.inf)
    )


def amplifies_noise(design: Design, overlap: float) -> bool:
    """Whether the standardised columns overlap that many times more than random ones, while
    differing in norm. So do the finest ones under a blur, of which only a smooth trace is
    left."""
    random = (1 + (design.p / design.n) ** 0.5) ** 2
    return differ_in_norm(design) and design.rough_squared_norm() > overlap * random


def allows_gram(sample: Sample) -> bool:
    """Whether X is narrow enough for its Gram matrix, and its column norms are exact."""
    return sample.X.shape[1] <= MAX_GRAM_COLUMNS and not is_operator(sample.X)


def shares_gram(sample: Sample, n_targets: int) -> bool:
    """Whether least-squares fits of that many targets repay a Gram matrix of X."""
    n_columns = sample.X.shape[1]
    enough = max(n_columns // GRAM_COLUMNS_A_TARGET, 2)
    return allows_gram(sample) and n_targets >= enough


def largest_support(sample: Sample) -> int:
    """How many coefficients the data can determine."""
    return min(sample.X.shape[1], len(sample.rows) - sample.centred)


def largest_useful_support(sample: Sample) -> int:
    """With more columns than rows, a support of over half the rows fits anything."""
    rows, n_columns = len(sample.rows) - sample.centred, sample.X.shape[1]
    if n_columns < rows - 1:
        return n_columns
    return min(
        max(rows // 2 // sample.n_parts, 1) * sample.n_parts, largest_support(sample)
    )
