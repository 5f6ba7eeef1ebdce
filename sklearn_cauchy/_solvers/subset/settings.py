"""What the subset solvers are told. None stands for "auto" or for no limit."""

from __future__ import annotations

from typing import Literal, NamedTuple

from ..._core.settings import FitSettings
from ..._typing import Floats, Indices

# The largest df that is learnt, and so that of a least-squares fit
GAUSSIAN_DF = 1000.0


class SubsetSettings(NamedTuple):
    """``sizes`` asks for the best support of the "one" size ``max_size``, for that of the
    "best" size up to it, or for an answer at "all" sizes up to it. Sizes count the
    known columns.

    ``lam`` is a ridge in the user's units, or on unit-norm columns if ``standardise``.
    With ``narrows``, a search of a tall X follows fewer supports once they are large, a
    path has no beam, and any other search tries a beam of one first.
    With ``proposes``, one that has not explained the data also tries a proposed support.
    The last column must beat the criterion's price by the ``margin``.
    ``column_spreads`` are the stepwise search's: the norms to standardise by, over the root
    of its sample's weight. ``large_sizes`` follow ``max_size`` on a path.
    """

    fit: FitSettings
    sizes: Literal["one", "best", "all"]
    max_size: int
    width: int
    df: float | None
    lam: float = 0.0
    standardise: bool = False
    narrows: bool = False
    proposes: bool = False
    column_spreads: Floats | None = None
    margin: float = 0.0
    large_sizes: Indices | tuple[()] = ()
