"""Sparse recovery for heavy-tailed noise, measurements and coefficients."""

from . import datasets, metrics
from ._version import __version__
from .greedy import RobustCoSaMP, RobustIHT, RobustOMP
from .regression import MRegressor, RobustRidge

__all__ = [
    "MRegressor",
    "RobustCoSaMP",
    "RobustIHT",
    "RobustOMP",
    "RobustRidge",
    "__version__",
    "datasets",
    "metrics",
]
