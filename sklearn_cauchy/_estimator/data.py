"""The input of a fit, once it has been checked."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._design.embedding import Embedding
from .._design.sample import Sample, make_sample
from .._design.whitening import Whitening
from .._typing import Floats, Matrix
from . import validation as check


class Data(NamedTuple):
    """Checked input, with one target in each row of ``targets``."""

    X: Matrix
    targets: Floats
    weights: Floats | None
    centred: bool
    feature_names: list[Any] | None
    embedding: Embedding | Whitening | None = (
        None  # of complex data, or under precisions
    )

    @property
    def is_complex(self) -> bool:
        return check.is_complex(self.X) or check.is_complex(self.targets)

    def embedded(self, scans_only: bool = False) -> Data:
        embedding = Embedding(
            self.X,
            self.targets,
            self.weights,
            centred=self.centred,
            scans_only=scans_only,
        )
        weights = None if self.weights is None else np.repeat(self.weights, 2)
        return Data(
            embedding.X,
            embedding.targets,
            weights,
            False,
            self.feature_names,
            embedding,
        )

    def whitened(self, positive: bool) -> Data:
        """With the weights read as precisions."""
        if self.weights is None:
            return self
        whitening = Whitening(
            self.X, self.targets, self.weights, centred=self.centred, positive=positive
        )
        weights = None if self.weights.all() else 1.0 * (self.weights > 0)
        return Data(
            whitening.X,
            whitening.targets,
            weights,
            False,
            self.feature_names,
            whitening,
        )

    @property
    def n_parts(self) -> int:
        return 1 if self.embedding is None else self.embedding.n_parts

    def sample(self) -> Sample:
        # Merging repeated rows would part the pairs of complex ones.
        sample = make_sample(
            self.X,
            self.targets if self.n_parts == 1 else None,
            self.weights,
            centred=self.centred,
            precision=check.precision_of(self.X, self.targets),
            target_precision=check.precision_of(self.targets),
            feature_names=self.feature_names,
        )
        if self.embedding is None:
            return sample
        return sample._replace(
            n_parts=self.n_parts,
            n_intercept_columns=self.embedding.n_intercept_columns,
            gains=getattr(self.embedding, "gains", None),
        )
