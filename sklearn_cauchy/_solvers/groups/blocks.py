"""A design's columns, group by group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._design.design import Design
from ..._typing import Floats, Indices

# Groups are measured this many entries of X at a time.
CHUNK_ENTRIES = 2**20
# A column depends on others if less than this share of its sum of squares lies outside their
# span. It is the ridge that lets a fit take such columns, too.
DEPENDENCE = 1e-10


def by_size(sizes: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Of runs that lie end to end, those of each length, and their places, a row a run."""
    starts = np.cumsum(sizes) - sizes
    for size in set(sizes.tolist()) - {0}:
        runs = np.flatnonzero(sizes == size)
        yield runs, starts[runs, None] + np.arange(size)


def group_grams(design: Design, members: Indices) -> Floats:
    """The Gram matrix of the standardised columns in each row of ``members``."""
    (n_groups, size), root = members.shape, np.sqrt(design.sample.frequency)
    if size == 1:
        return 1.0 * (np.asarray(design.inverse_norm)[members, None] > 0)
    grams, step = [], max(CHUNK_ENTRIES // (size * design.n), 1)
    for first in range(0, n_groups, step):
        atoms = design.matrix(members[first : first + step].ravel())
        atoms = (atoms * root).reshape(-1, size, design.n)
        grams.append(atoms @ atoms.swapaxes(1, 2))
    return np.concatenate(grams)


class Blocks:
    """Each group as independent columns that span it, such as all but one of a factor's
    levels. ``sizes`` count those, and ``widths`` all the group's columns."""

    def __init__(self, design: Design, labels: Indices) -> None:
        self.design, self.sample, self.labels = design, design.sample, labels
        self.widths = np.bincount(labels[labels >= 0])
        ordered = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
        spans = np.ones(len(ordered), bool)
        least = max(DEPENDENCE, (100 * self.sample.precision) ** 2)
        for _, places in by_size(self.widths):
            grams = group_grams(design, ordered[places])
            for short in np.flatnonzero(np.linalg.eigvalsh(grams)[:, 0] < least):
                _, order, rank, _ = lapack.dpstrf(grams[short], least)
                spans[places[short, order[rank:] - 1]] = False
        self.columns = ordered[spans]
        self.owners = labels[self.columns]
        self.sizes = np.bincount(self.owners, minlength=len(self.widths))
        self.starts = np.cumsum(self.sizes) - self.sizes
        constant = np.full((1, design.n), design.total_weight**-0.5)
        self.intercept = (
            constant if design.centred else design.matrix(np.flatnonzero(labels < 0))
        )

    @cached_property
    def whitener(self) -> sparse.csr_array:
        """The matrix that turns the design's columns into an orthonormal basis a group."""
        rows, columns, values = ([np.zeros(0, int)] for _ in range(3))
        for _, places in by_size(self.sizes):
            members, size = self.columns[places], places.shape[1]
            factors = np.linalg.cholesky(group_grams(self.design, members))
            rows.append(np.repeat(places, size))
            columns.append(np.tile(members, size).ravel())
            values.append(np.linalg.inv(factors).ravel())
        entries = (
            np.concatenate(values),
            (np.concatenate(rows), np.concatenate(columns)),
        )
        return sparse.csr_array(entries, (len(self.columns), self.design.p))

    def atoms(self, groups: Sequence[int] | Indices) -> Floats:
        """The groups' independent columns, one a row."""
        chosen = np.asarray(groups, np.intp)
        sizes = self.sizes[chosen]
        offsets = np.repeat(self.starts[chosen] - np.cumsum(sizes) + sizes, sizes)
        return self.design.matrix(self.columns[offsets + np.arange(len(offsets))])

    def energies(self, vectors: Floats) -> Floats:
        """For each group, the sum of the squared products of the vectors with its basis."""
        squares = np.zeros(len(self.columns))
        step = max(CHUNK_ENTRIES // self.design.p, 1)
        for first in range(0, len(vectors), step):
            products = [self.design.products(v) for v in vectors[first : first + step]]
            squares += np.sum((self.whitener @ np.transpose(products)) ** 2, axis=1)
        return np.bincount(self.owners, squares, len(self.sizes)).astype(float)

    def all_columns(self, groups: Sequence[int]) -> Indices:
        """In rising order, with a complex intercept's."""
        return np.flatnonzero(np.isin(self.labels, [-1, *groups]))
