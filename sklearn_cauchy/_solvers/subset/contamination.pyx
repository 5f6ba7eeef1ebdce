"""The likelihood of Gaussian noise of which some share is much wider.

Student's t only approximates such impulsive noise, and tells two close supports apart
less well than this does.
"""

from libc.math cimport fabs, log

from ..._kernels.pairs cimport part_size
from ..._kernels.vector cimport dot, multiply, total_of

cdef extern from "logistic.h" nogil:
    void logistic "SIMD(logistic)"(double* x, double* chance, Py_ssize_t n)

# EM stops at a change in deviance that cannot decide between supports.
cdef double DEVIANCE_TOL = 0.05
cdef int MAX_STEPS = 15
# The wide part has at least this many times the variance, or it would be no outliers.
cdef double LEAST_RATIO = 9
# With little to go on, the estimates lean to a tenth of outliers, five times as wide.
cdef double PRIOR_ROWS = 5, PRIOR_SHARE = 0.1, PRIOR_RATIO = 25


cdef double contaminated_deviance(IRLS irls) except? -1 nogil:
    """Refit the model by EM; returns a deviance comparable with StudentScale's."""
    cdef Py_ssize_t i, _, n = irls.model.n
    cdef int n_parts = irls.model.n_parts  # a complex residual is an outlier as a whole
    cdef double total = irls.model.design.total_weight
    cdef double fitted = total * (
        (irls.model.n_intercepts + irls.model.size) / irls.model.design.n_observations
    )
    cdef double narrow = irls.model.scale ** 2, wide = 2 * PRIOR_RATIO * narrow
    cdef double share = PRIOR_SHARE, deviance = 0, last_deviance
    cdef double prior_odds, steepness, ratio, n_inliers, narrow_squares, wide_squares
    cdef const double* counts = &irls.model.design.frequency[0]
    cdef const double* residual = &irls.model.residual[0]
    cdef double* squares = &irls.model.scratch[0, 0]
    cdef double* terms = &irls.model.scratch[1, 0]
    cdef double* inlier_chance = &irls.model.scratch[2, 0]
    cdef double* weight = &irls.model.weight[0]
    for _ in range(MAX_STEPS):
        prior_odds = log((1 - share) / share) + 0.5 * n_parts * log(wide / narrow)
        steepness, ratio = 0.5 * n_parts * (1 / narrow - 1 / wide), narrow / wide
        multiply(residual, residual, squares, n)
        for i in range(n if n_parts == 2 else 0):
            squares[i] = part_size(residual, i, 2) ** 2
        for i in range(n):
            terms[i] = prior_odds - steepness * squares[i]
        logistic(terms, inlier_chance, n)
        multiply(counts, squares, squares, n)
        last_deviance = deviance
        deviance = total * (log(2 * wide) - 2 * log(share) / n_parts) + fitted
        deviance += total_of(squares, n) / wide - 2 * dot(counts, terms, n) / n_parts
        for i in range(n):
            terms[i] = 1 - inlier_chance[i]
            weight[i] = counts[i] * (inlier_chance[i] + terms[i] * ratio)
        if irls.model.included != NULL:
            multiply(irls.model.included, weight, weight, n)
        n_inliers = dot(counts, inlier_chance, n)
        narrow_squares, wide_squares = dot(inlier_chance, squares, n), dot(terms, squares, n)
        if fabs(deviance - last_deviance) < DEVIANCE_TOL or n_inliers < 2 * fitted + 1:
            break
        narrow = max(narrow_squares / (n_inliers - fitted), irls.model.floor ** 2)
        wide = (wide_squares + PRIOR_RATIO * narrow) / (total - n_inliers + 1)
        wide = max(wide, LEAST_RATIO * narrow)
        share = min((total - n_inliers + PRIOR_SHARE * PRIOR_ROWS) / (total + PRIOR_ROWS), 0.5)
        multiply(weight, residual, &irls.model.psi[0], n)
        irls.least_squares()
    return deviance
