"""The likelihood of Gaussian noise of which some share is much wider.

Student's t only approximates such impulsive noise, and tells two close supports apart
less well than this does.
"""

from libc.math cimport exp, fabs, log

from ..._kernels.pairs cimport part_size
from ..._kernels.vector cimport multiply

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
    cdef int group = irls.model.group  # the parts of a complex residual are outliers together
    cdef double total = irls.model.design.total_weight
    cdef double fitted = total * (
        (irls.model.n_intercepts + irls.model.size) / irls.model.design.n_observations
    )
    cdef double narrow = irls.model.scale ** 2, wide = 2 * PRIOR_RATIO * narrow
    cdef double share = PRIOR_SHARE, deviance = 0, last_deviance
    cdef double square, count, prior_odds, log_odds, odds, inlier_chance
    cdef double n_inliers, narrow_squares, wide_squares
    for _ in range(MAX_STEPS):
        prior_odds = log((1 - share) / share) + 0.5 * group * log(wide / narrow)
        last_deviance = deviance
        deviance = total * (log(2 * wide) - 2 * log(share) / group) + fitted
        n_inliers = narrow_squares = wide_squares = 0
        for i in range(n):
            square = part_size(&irls.model.residual[0], i, group) ** 2
            count = irls.model.design.frequency[i]
            log_odds = prior_odds - 0.5 * group * square * (1 / narrow - 1 / wide)
            odds = exp(max(log_odds, -100.0))
            inlier_chance = odds / (1 + odds) if log_odds > -100 else 0
            deviance += count * (square / wide - 2 * log(1 + odds) / group)
            n_inliers += count * inlier_chance
            narrow_squares += count * inlier_chance * square
            wide_squares += count * (1 - inlier_chance) * square
            irls.model.weight[i] = count * (inlier_chance + (1 - inlier_chance) * narrow / wide)
            if irls.model.included != NULL:
                irls.model.weight[i] *= irls.model.included[i]
        if fabs(deviance - last_deviance) < DEVIANCE_TOL or n_inliers < 2 * fitted + 1:
            break
        narrow = max(narrow_squares / (n_inliers - fitted), irls.model.floor ** 2)
        wide = (wide_squares + PRIOR_RATIO * narrow) / (total - n_inliers + 1)
        wide = max(wide, LEAST_RATIO * narrow)
        share = min((total - n_inliers + PRIOR_SHARE * PRIOR_ROWS) / (total + PRIOR_ROWS), 0.5)
        multiply(&irls.model.weight[0], &irls.model.residual[0], &irls.model.psi[0], n)
        irls.least_squares()
    return deviance
