"""Checks for the ways in which a fit that has converged can still be wrong."""

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt

from .._kernels.vector cimport dot, largest_magnitude
from .._objective.criterion cimport CHANCE_MARGIN, log_choices
from .._objective.loss cimport total_rho
from .._objective.scale cimport MAD_TO_SIGMA
from .output cimport OUTLIER_LIMIT

# The columns explain a tied target if they gain this many standard deviations more than
# irrelevant ones would, which those do about once in a thousand tables.
cdef double CHANCE_DEVIATIONS = 3

# A cluster is at least CLUSTER_SHARE of the rows (a loss resists fewer by itself), lying
# CLUSTER_DISTANCE scales to one side of the median, where noise puts 0.6%. A fit that
# has settled between it and the rest leaves UNEXPLAINED of that distance, or more.
CLUSTER_SHARE = 0.2
cdef double LEAST_CLUSTER = CLUSTER_SHARE, CLUSTER_DISTANCE = 2.5, UNEXPLAINED = 0.4
# Most fits are spared the quartiles. With a cluster, the scale is over POOR_FIT typical
# |y|, or the share of negative residuals is SIGN_IMBALANCE off a half.
cdef double POOR_FIT = 0.5, SIGN_IMBALANCE = 0.06

# A row with less than this share of an atom's sum of squares cannot carry it alone.
cdef double LEADING_SHARE = 0.1
# The other rows bear an atom out if it saves them this much loss, in squared scales:
# a test at two standard errors.
cdef double CORROBORATION = 4
# Gaussian noise does not reach this many scales in a million rows.
cdef double GROSS = 5

# The full fit is made only within these operations and entries (0.2 s and 32 MB). With
# more rows than that, the columns that matter show one by one.
cdef double MAX_FULL_WORK = 2e9, MAX_FULL_ENTRIES = 1 << 22
# Below this F statistic the columns left out could not pay for their coefficients.
cdef double MIN_F = 2.5


cdef bint explains_untied_rows(
    Model model, const double* residual, double n_fitted, double least_r_squared
) noexcept nogil:
    """Whether the fit to a tied target goes with it by more than chance.

    That is judged by their correlation, which a fit that is shrunk or off-centre keeps.
    Values far from the tie may be outliers or strong effects, so it is taken once without
    them, and once with them clipped.
    """
    cdef double scale = MAD_TO_SIGMA * model.scale_rule.quantile_among(
        distances_from_tie(model), False, 0, model.scale_rule.untied_share
    )
    cdef double r_squared = max(
        squared_correlation(model, residual, scale, GROSS * scale),
        squared_correlation(model, residual, scale, INFINITY),
    )
    if model.size == 0 or r_squared < least_r_squared:
        return False
    return -model.design.total_weight * log(max(1 - r_squared, 1e-300)) > (
        n_fitted + CHANCE_DEVIATIONS * sqrt(2 * n_fitted) + CHANCE_MARGIN
        + 2 * log_choices(model.design.p, model.size)
    )


cdef const double* distances_from_tie(Model model) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(model.n):
        model.psi[i] = model.y[i] - model.scale_rule.tie
    return &model.psi[0]


cdef double squared_correlation(
    Model model, const double* residual, double scale, double limit
) noexcept nogil:
    """Of y and the fitted values, both clipped at OUTLIER_LIMIT scales from the tie, over
    the rows whose y is within `limit` of it. 0 if it is negative."""
    cdef Py_ssize_t i
    cdef double y, fitted, count, bound = OUTLIER_LIMIT * scale
    cdef double total = 0, y_mean = 0, fitted_mean = 0, yy = 0, ff = 0, yf = 0, dy, df
    for i in range(model.n):
        y = model.y[i] - model.scale_rule.tie
        if fabs(y) > limit:
            continue
        fitted = min(max(y - residual[i], -bound), bound) / scale
        y = min(max(y, -bound), bound) / scale
        # Welford's updates
        count = model.design.frequency[i]
        total += count
        dy, df = y - y_mean, fitted - fitted_mean
        y_mean += dy * count / total
        fitted_mean += df * count / total
        yy += count * dy * (y - y_mean)
        ff += count * df * (fitted - fitted_mean)
        yf += count * dy * (fitted - fitted_mean)
    # Fitted values that differ by rounding alone can still follow y.
    return yf * yf / (yy * ff) if yf > 0 and ff > 1e-18 * total else 0


cdef bint exclude_cluster(Model model, double* included) noexcept nogil:
    """Mark a large group of rows that lies off to one side of the others, if there is one.

    Such a group inflates the scale until it is no outlier, and the fit settles between
    the two. It shows in y, or else in the residuals.
    """
    cdef Py_ssize_t i
    cdef double below = 0
    if model.scale > POOR_FIT and exclude_far_side(model, &model.y[0], included):
        return True
    for i in range(model.n):
        below += model.design.frequency[i] * (model.residual[i] < 0)
    return fabs(below / model.design.total_weight - 0.5) > SIGN_IMBALANCE and (
        exclude_far_side(model, &model.residual[0], included)
    )


cdef bint exclude_far_side(Model model, const double* x, double* included) noexcept nogil:
    """The side of the median with the nearer quartile shows the majority's true spread."""
    cdef Py_ssize_t i
    cdef double total = model.design.total_weight, distance, unexplained = 0
    cdef double centre = model.scale_rule.median(x)
    cdef double lower = centre - model.scale_rule.quantile(x, 0.25)
    cdef double upper = model.scale_rule.quantile(x, 0.75) - centre
    cdef double side = 1 if upper > lower else -1
    cdef double limit = CLUSTER_DISTANCE * MAD_TO_SIGMA * min(lower, upper) + model.rounding()
    for i in range(model.n):
        distance = side * (x[i] - centre)
        # Rows that the columns have mostly accounted for are signal.
        if distance > limit and side * model.residual[i] > UNEXPLAINED * distance:
            unexplained += model.design.frequency[i]
    if unexplained < LEAST_CLUSTER * total:
        return False
    for i in range(model.n):
        included[i] = side * (x[i] - centre) <= limit
    return True


cdef bint exclude_absorbed_outliers(Model model, double* included) except -1 nogil:
    """Mark each row that would be an outlier but for a rare column that fits it alone.

    A rare column has one value in most rows, as an indicator does. Among many of them,
    some are non-zero in an outlier's row by chance. False if there is no such row.
    """
    cdef Py_ssize_t i, slot, leader, n = model.n
    cdef const double* atom
    cdef double usual, count, without, gain, total, most, width
    cdef double limit = -1
    cdef bint found = False
    model.load_atoms()
    for slot in range(model.size if model.atoms.are_dense else 0):
        atom = &model.atoms.values[model.n_intercepts + slot, 0]
        if largest_magnitude(atom, n) ** 2 < LEADING_SHARE:
            continue
        usual = majority_candidate(atom, n)
        count = model.scale_rule.weight_within(atom, usual, 0)
        if 2 * count <= model.design.total_weight:
            continue
        if limit < 0:
            limit = suspicious_residual(model)
        total, most, leader, width = 0, 0, -1, model.scale
        for i in range(n):
            if atom[i] != usual:
                without = model.residual[i] + model.coef[slot] * (atom[i] - usual)
                gain = total_rho(model.loss, &without, NULL, 1, width)
                gain -= total_rho(model.loss, &model.residual[i], NULL, 1, width)
                gain *= model.design.frequency[i]
                if not included[i]:
                    gain = min(gain, 0.0)  # a known outlier vouches for nothing
                if gain > most and fabs(without) > limit:
                    gain, most, leader = most, gain, i
                total += gain
        if leader >= 0 and total < CORROBORATION * width * width:
            included[leader], found = 0, True
    return found


cdef double suspicious_residual(Model model) noexcept nogil:
    """The size from which one row is more likely an outlier than a rare column's effect.

    Where the fit has left gross residuals, that is any size that would be flagged. Where
    there is no other sign of outliers, it must also stand out from y itself.
    """
    cdef double scale = max(model.scale, model.residual_spread())
    if largest_magnitude(&model.residual[0], model.n) > GROSS * scale:
        return OUTLIER_LIMIT * model.scale
    return OUTLIER_LIMIT * max(scale, MAD_TO_SIGMA)


cdef double majority_candidate(const double* x, Py_ssize_t n) noexcept nogil:
    """The value of over half of x, if there is one (Boyer and Moore's vote)."""
    cdef Py_ssize_t i, votes = 0
    cdef double candidate = 0
    for i in range(n):
        if votes == 0:
            candidate = x[i]
        votes += 1 if x[i] == candidate else -1
    return candidate


@cython.final
cdef class FullFit:
    """The fit on all columns, against which a search is held before it gives up.

    Columns can matter together and not one by one: when there are many of them and few
    rows, or when the signal is a difference of close ones.
    """

    def __init__(self, Model searched):
        self.searched = searched

    cdef bint beats(self, Snapshot fit) except -1 nogil:
        """Whether an F test, under the weights of that fit, finds signal in its residuals."""
        cdef Py_ssize_t i, slot, n = self.searched.n, p = self.searched.design.p
        cdef double gain, noise = 0, n_free
        if p + self.searched.n_intercepts + 1 >= n or (
            <double>n * p * p > MAX_FULL_WORK or <double>n * p > MAX_FULL_ENTRIES
        ):
            return False
        if self.model is None:
            with gil:
                self.allocate()
        self.model.y[:] = self.searched.y
        self.model.coef[:] = 0
        for slot in range(fit.size):
            self.model.coef[fit.index[slot]] = fit.coef[slot]
        self.model.intercept, self.model.scale = fit.intercept, fit.scale
        self.model.loss = self.searched.loss
        self.model.restrict_to(self.searched.included)
        self.model.update_residual()
        self.model.weigh()
        self.irls.least_squares()
        gain = dot(&self.model.psi[0], &self.irls.move[0], n)
        # psi and not the residual, so that outliers do not pass for noise
        for i in range(n):
            noise += (self.model.weight[i] * self.model.residual[i]) ** 2 / (
                self.model.design.frequency[i]
            )
        n_free = self.model.design.n_observations - self.irls.equations.rank
        noise = max(noise / n_free, self.searched.negligible_coef() ** 2)
        return gain > MIN_F * noise * max(self.irls.equations.rank - fit.size, 1)

    cdef int allocate(self) except -1:
        cdef Py_ssize_t j
        self.model = Model(self.searched.design)
        self.model.use_loss(self.searched.loss, self.searched.scale_rule)
        for j in range(self.model.design.p):
            self.model.append(j, 0)
        self.irls = IRLS(self.model)
        return 0
