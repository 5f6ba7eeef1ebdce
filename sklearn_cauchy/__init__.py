"""Sparse recovery for heavy-tailed noise, measurements and coefficients."""

from . import datasets, exceptions, metrics, plotting
from ._show_versions import show_versions
from ._version import __version__
from .bayes import RobustSparseBayes
from .coding import (
    DCTSparseCoder,
    DictionaryCoder,
    RobustDictionaryLearning,
    dct_dictionary,
)
from .elastic_net import RobustElasticNet, RobustElasticNetCV
from .exceptions import FitWarning
from .feature_selection import RobustSelector
from .greedy import RobustCoSaMP, RobustIHT, RobustOMP
from .image import (
    NoiseLaw,
    PatchFeatures,
    denoise_image,
    estimate_noise,
    reconstruct_image,
    restore_image,
)
from .impute import RobustImputer
from .myriad import FastMyriadICD, MyriadICD, weighted_myriad
from .random_projection import CauchyRandomProjection, estimate_l1_distances
from .regression import MRegressor, RobustRidge
from .signal import denoise_signal
from .subset import RobustBestSubset, RobustBestSubsetCV
from .thresholding import (
    IterativeCauchyThresholding,
    IterativeCauchyThresholdingCV,
    IterativeHardThresholding,
    IterativeSoftThresholding,
    cauchy_prox,
)

__all__ = [
    "CauchyRandomProjection",
    "DCTSparseCoder",
    "DictionaryCoder",
    "FastMyriadICD",
    "FitWarning",
    "IterativeCauchyThresholding",
    "IterativeCauchyThresholdingCV",
    "IterativeHardThresholding",
    "IterativeSoftThresholding",
    "MRegressor",
    "MyriadICD",
    "NoiseLaw",
    "PatchFeatures",
    "RobustBestSubset",
    "RobustBestSubsetCV",
    "RobustCoSaMP",
    "RobustDictionaryLearning",
    "RobustElasticNet",
    "RobustElasticNetCV",
    "RobustIHT",
    "RobustImputer",
    "RobustOMP",
    "RobustRidge",
    "RobustSelector",
    "RobustSparseBayes",
    "__version__",
    "cauchy_prox",
    "datasets",
    "dct_dictionary",
    "denoise_image",
    "denoise_signal",
    "estimate_l1_distances",
    "estimate_noise",
    "exceptions",
    "metrics",
    "plotting",
    "reconstruct_image",
    "restore_image",
    "show_versions",
    "weighted_myriad",
]
show_versions.__module__ = __name__
