"""Pictures of fitted estimators, in the style of scikit-learn's displays.

They need Matplotlib, which is imported only when something is drawn.
"""

from ._displays.fits import CoefficientDisplay, ConvergenceDisplay, DictionaryDisplay
from ._displays.inclusion import InclusionDisplay
from ._displays.outliers import CellMapDisplay, OutlierMapDisplay, ResidualDisplay
from ._displays.paths import CrossValidationDisplay, PathDisplay
from ._exports import claim_exports

__all__ = [
    "CellMapDisplay",
    "CoefficientDisplay",
    "ConvergenceDisplay",
    "CrossValidationDisplay",
    "DictionaryDisplay",
    "InclusionDisplay",
    "OutlierMapDisplay",
    "PathDisplay",
    "ResidualDisplay",
]


claim_exports(globals())
