"""Checks for the ways in which a fit that has converged can still be wrong."""

from libc.math cimport atan2, cos, fabs, hypot, sin

from .._kernels.pairs cimport part_size
from .._kernels.vector cimport axpy, largest_magnitude, rescale
from .._objective.loss cimport total_rho
from .._objective.outliers cimport CERTAIN, FLAGGED, are_many
from .._objective.scale cimport MAD_TO_SIGMA
from .._objective.ties cimport Tie, find_tie, is_majority, is_tied

# A cluster is many rows that lie CLUSTER_DISTANCE scales to one side of the median, where
# noise puts 0.6%. A fit that has settled between it and the rest leaves UNEXPLAINED of that
# distance, or more.
cdef double CLUSTER_DISTANCE = 2.5, UNEXPLAINED = 0.4
# Most fits are spared the quartiles. With a cluster, the scale is over POOR_FIT typical
# |y|, or the share of negative residuals is SIGN_IMBALANCE off a half.
cdef double POOR_FIT = 0.5, SIGN_IMBALANCE = 0.06

# A row with less than this share of an atom's sum of squares cannot carry it alone.
cdef double LEADING_SHARE = 0.1
# The other rows bear an atom out if it saves them this much loss, in squared scales:
# a test at two standard errors.
cdef double CORROBORATION = 4
# Rows that agree vouch for nothing if outliers would do so in this share of tables.
cdef double CHANCE = 0.1


cdef bint exclude_cluster(Model model, double* included) noexcept nogil:
    """Mark a large group of rows that lies off to one side of the others, if there is one.

    Such a group inflates the scale until it is no outlier, and the fit settles between
    the two. It shows in y, or else in the residuals.
    """
    cdef Py_ssize_t i
    cdef double below = 0
    cdef const double* residual = &model.residual[0]
    if model.scale > POOR_FIT and exclude_far_side(model, &model.y[0], included):
        return True
    for i in range(model.n):
        below += model.design.frequency[i] * (residual[i] < 0)
    return (
        model.n_parts == 2 or fabs(below / model.design.total_weight - 0.5) > SIGN_IMBALANCE
    ) and exclude_far_side(model, residual, included)


cdef double principal_angle(Model model, const double* x) noexcept nogil:
    """Of the line along which complex values lie, each counting up to the size of a scale."""
    cdef Py_ssize_t i
    cdef double weight, cosine = 0, sine = 0
    for i in range(0, model.n, 2):
        weight = model.design.frequency[i] / (hypot(x[i], x[i + 1]) + model.scale) ** 2
        cosine += weight * (x[i] * x[i] - x[i + 1] * x[i + 1])
        sine += weight * 2 * x[i] * x[i + 1]
    return atan2(sine, cosine) / 2


cdef const double* along(
    const double* x, Py_ssize_t n, double angle, double* out
) noexcept nogil:
    """Both parts of each complex value get its component along that line."""
    cdef Py_ssize_t i
    cdef double cosine = cos(angle), sine = sin(angle)
    for i in range(0, n, 2):
        out[i] = out[i + 1] = cosine * x[i] + sine * x[i + 1]
    return out


cdef bint exclude_far_side(Model model, const double* x, double* included) noexcept nogil:
    """The side of the median with the nearer quartile shows the majority's true spread."""
    cdef Py_ssize_t i
    cdef double total = model.design.total_weight, distance, angle, unexplained = 0
    cdef const double* residual = &model.residual[0]
    if model.n_parts == 2:
        angle = principal_angle(model, x)
        x = along(x, model.n, angle, &model.psi[0])
        residual = along(residual, model.n, angle, &model.slope[0])
    cdef double centre = model.scale_rule.median(x)
    cdef double lower = centre - model.scale_rule.quantile(x, 0.25)
    cdef double upper = model.scale_rule.quantile(x, 0.75) - centre
    cdef double side = 1 if upper > lower else -1
    cdef double limit = CLUSTER_DISTANCE * MAD_TO_SIGMA * min(lower, upper) + model.rounding()
    for i in range(model.n):
        distance = side * (x[i] - centre)
        # Rows that the columns have mostly accounted for are signal.
        if distance > limit and side * residual[i] > UNEXPLAINED * distance:
            unexplained += model.design.frequency[i]
    if not are_many(unexplained / total):
        return False
    for i in range(model.n):
        included[i] = side * (x[i] - centre) <= limit
    return True


cdef bint exclude_absorbed_outliers(Model model, double* included) except -1 nogil:
    """Mark each row that would be an outlier but for a rare column that fits it alone.

    A rare column has one value in most rows, as an indicator does. Among many of them,
    some are non-zero in an outlier's row by chance, or in the rows of two that agree.
    False if there is no such row.
    """
    cdef Py_ssize_t i, row, slot, leader, n = model.n
    cdef int part, n_parts = model.n_parts
    cdef double* effect = &model.psi[0]
    cdef double without[2]
    cdef double gain, total, most, width = model.scale, limit = -1
    cdef double size, agreement, chance, share = 0
    cdef Tie usual = model.scale_rule.tie
    cdef bint found = False
    model.load_atoms()
    for slot in range(model.size // n_parts if model.atoms.are_dense else 0):
        slot *= n_parts
        row = model.n_intercepts + slot
        if n_parts * largest_magnitude(&model.atoms.values[row, 0], n) ** 2 < LEADING_SHARE:
            continue
        rescale(model.coef[slot], &model.atoms.values[row, 0], effect, n)
        if n_parts == 2:
            axpy(model.coef[slot + 1], &model.atoms.values[row + 1, 0], effect, n)
        find_tie(&usual, effect, model.floor)
        if not is_majority(&usual):
            continue
        if limit < 0:
            limit, share = suspicious_residual(model), share_of_outliers(model)
        total, most, leader, chance = 0, 0, -1, model.design.p // n_parts
        for row in range(n // n_parts):
            i = n_parts * row
            if is_tied(&usual, i):
                continue
            for part in range(n_parts):
                without[part] = model.residual[i + part] + effect[i + part] - usual.value[part]
            gain = total_rho(model.loss, without, NULL, n_parts, width)
            gain -= total_rho(model.loss, &model.residual[i], NULL, n_parts, width)
            gain *= model.design.frequency[i]
            if not included[i]:
                gain = min(gain, 0.0)  # a known outlier vouches for nothing
            size = part_size(without, 0, n_parts)
            if gain > 0 and size > limit:
                # That this row is an outlier too, and of the right size unless it is the first
                agreement = 1 if leader < 0 else min(2 * FLAGGED * width / size, 1.0)
                chance *= (share * agreement) ** model.design.frequency[i]
            if gain > most and size > limit:
                gain, most, leader = most, gain, i
            total += gain
        if leader >= 0 and (total < n_parts * CORROBORATION * width * width or chance > CHANCE):
            included[leader] = included[leader + n_parts - 1] = 0
            found = True
    return found


cdef double share_of_outliers(Model model) noexcept nogil:
    cdef Py_ssize_t i
    cdef double count = 0, limit = CERTAIN * max(model.scale, model.residual_spread())
    for i in range(model.n):
        if part_size(&model.residual[0], i, model.n_parts) > limit:
            count += model.design.frequency[i]
    return count / model.design.total_weight


cdef double suspicious_residual(Model model) noexcept nogil:
    """The size from which one row is more likely an outlier than a rare column's effect.

    Where the fit has left gross residuals, that is any size that would be flagged. Where
    there is no other sign of outliers, it must also stand out from y itself.
    """
    cdef double scale = max(model.scale, model.residual_spread())
    if largest_magnitude(&model.residual[0], model.n) > CERTAIN * scale:
        return FLAGGED * model.scale
    return FLAGGED * max(scale, MAD_TO_SIGMA)
