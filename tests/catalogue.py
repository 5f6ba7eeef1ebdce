"""Every public estimator, found by itself, and the problems that the suites share."""

import numpy as np
from sklearn.base import BaseEstimator, is_regressor

import sklearn_cauchy

CLASSES = [
    member
    for member in map(vars(sklearn_cauchy).get, sklearn_cauchy.__all__)
    if isinstance(member, type) and issubclass(member, BaseEstimator)
]
REGRESSORS = [cls for cls in CLASSES if hasattr(cls, "predict") and is_regressor(cls())]
ROBUST_LOSSES = ["cauchy", "huber", "biweight"]
LOSSES = [*ROBUST_LOSSES, "squared_error"]
COEF = np.array([3.0, 0, 0, -2, 0, 0, 0, 1.5, 0, 0, 0, 0])


def own_loss(cls):
    """The one loss besides "auto" of the myriad and the subset estimators; else None."""
    name = cls.__name__
    return "cauchy" if "Myriad" in name else "student" if "Subset" in name else None


def make(cls, **wishes):
    """An instance with those of the wished parameters that the class has."""
    known = cls().get_params()
    if own_loss(cls) and wishes.get("loss", "auto") != "auto":
        wishes["loss"] = own_loss(cls)
    return cls(**{name: value for name, value in wishes.items() if name in known})


def make_robust(cls, **wishes):
    return make(cls, **{"n_nonzero_coefs": 3} | wishes)


def table(n_samples=60, noise=0.1, n_outliers=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_samples, len(COEF)))
    y = X @ COEF + 5 + noise * rng.standard_normal(n_samples)
    y[:n_outliers] += 40
    return X, y


def name_of(cls):
    return cls.__name__
