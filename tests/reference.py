"""The papers' formulas in plain NumPy, for the kernels to be checked against."""

import numpy as np
from scipy.stats import norm

TUNING = {"cauchy": 2.385, "huber": 1.345, "biweight": 4.685, "squared_error": 1}


def mad(residual):
    return np.median(np.abs(residual)) / norm.ppf(0.75)


def weight(loss, u, tuning=None):
    t = np.abs(u) / (tuning or TUNING[loss])
    return {
        "cauchy": 1 / (1 + t**2),
        "huber": 1 / np.maximum(t, 1),
        "biweight": np.maximum(1 - t**2, 0) ** 2,
        "squared_error": np.ones_like(t),
    }[loss]


def rho(loss, u):
    c = TUNING[loss]
    t = np.abs(u) / c
    terms = {
        "cauchy": np.log1p(t**2),
        "huber": np.where(t < 1, t**2, 2 * t - 1),
        "biweight": (1 - np.maximum(1 - t**2, 0) ** 3) / 3,
        "squared_error": t**2,
    }
    return c**2 * terms[loss]
