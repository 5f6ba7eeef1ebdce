"""The penalties, each defined once, as a subclass of Penalty with a row in PENALTIES.

A coefficient w of a unit-norm column costs strength * lam * phi(factor * w), beside the
residual sum of squares. The factor turns w into the coefficient that the user wants
penalised. The strength is the user's penalty_factor, which a subclass need not know about.
Penalties are compared through their threshold: the least product of a column with the
residual at which that column enters the fit.
"""

import numpy as np

from libc.math cimport copysign, fabs, log, log1p, sqrt

from .._kernels.pairs cimport modulus
from .prox cimport (
    Cubic,
    cauchy_roots,
    largest_root_rule,
    log_penalty,
    rule_for_many,
    small_root,
)

# gamma="auto" is this share of the threshold. So narrow a penalty barely shrinks what
# it keeps: lam is then threshold**2 / AUTO_LOG.
cdef double AUTO_GAMMA = 1e-3
cdef double AUTO_LOG = log1p(AUTO_GAMMA ** -2)
AUTOMATIC_GAMMA, AUTOMATIC_LOG = AUTO_GAMMA, AUTO_LOG
# Below lam = CLOSE_BRANCHES * gamma**2, the small root of the prox is too large to prune
# without a look at the objective.
cdef double CLOSE_BRANCHES = 200
# A coefficient at the threshold has a square of roughly this many times lam.
cdef double ENTRY_SQUARE = 10


cdef class Penalty:
    """A subclass must define value(), prox() and dead_zone(), and half_derivatives() if
    they are not zero. The defaults of the rest suit a penalty whose lam is the square
    of its threshold."""

    def __init__(self, positive=False, prune=True, paired=False):
        self.positive, self.prune, self.paired = positive, prune, paired
        self.gamma = 1

    cdef double value(self, double w, double factor) noexcept nogil:
        """lam * phi(factor * w)"""
        return 0

    cdef double change(self, double before, double after, double factor) noexcept nogil:
        """value(after) - value(before), accurate for a tiny move too."""
        return self.value(after, factor) - self.value(before, factor)

    cdef double total(
        self, const double* w, const Py_ssize_t* index, const double* factors,
        const double* strengths, Py_ssize_t k,
    ) noexcept nogil:
        """The sum over w[slot] of the columns index[slot], or of all in order without index."""
        cdef Py_ssize_t slot, j
        cdef double total = 0
        cdef double size
        for slot in range(k):
            size = 0 if self.paired and slot % 2 else modulus(w, slot, 1 + self.paired)
            if size != 0:
                j = slot if index == NULL else index[slot]
                total += strengths[j] * self.value(size, factors[j])
        return total

    cdef void half_derivatives(
        self, double w, double factor, double* first, double* second
    ) noexcept nogil:
        """Half the first and second derivatives at w != 0."""
        first[0] = second[0] = 0

    cdef double prox(self, double x, double factor, double current) noexcept nogil:
        """Minimise (z - x)**2 + value(z), for a coefficient that stands at `current`."""
        return x

    cdef bint holds(self, double w, double x, double factor) noexcept nogil:
        """Whether prox() is sure to return w, given that w is a stationary point for x."""
        return False

    cdef double dead_zone(self, double factor) noexcept nogil:
        """A bound on |x| below which prox() leaves a zero alone, at this factor or above."""
        return 0

    cdef void prepare_step(self, double step, bint largest_root) noexcept nogil:
        """Work out what all calls of apply_step() with that step share."""

    cdef void apply_step(self, double step, double* x, Py_ssize_t n) noexcept nogil:
        """Replace each x by its prox under step * lam and the factor 1, without pruning."""
        cdef Py_ssize_t j
        cdef double lam = self.lam
        self.lam *= step
        for j in range(n):
            x[j] = self.prox(x[j], 1, x[j])
        self.lam = lam

    cdef double pruning_limit(self) noexcept nogil:
        """The size up to which results of apply_step() are to be pruned; -1 for none."""
        return -1

    cdef bint is_dense(self, double factor) noexcept nogil:
        """Whether such a column has no threshold, and is in use however little it helps."""
        return self.lam == 0

    cdef bint is_ridge_like(self, double factor) noexcept nogil:
        """Whether repeated ridge regressions with prior_variance() find the minimum."""
        return False

    cdef bint would_prune(self, double w, double factor) noexcept nogil:
        """Whether w is so small that prox() would put zero in its place."""
        return False

    cdef double prior_variance(self, double w, double factor) noexcept nogil:
        """The v for which lam * z**2 / v, plus a constant, majorises value(z) at w."""
        return w * w

    cdef double to_working_units(
        self, double lam, double unit, double column_unit
    ) noexcept nogil:
        """The lam for y / unit and X * column_unit."""
        return lam / unit / unit

    cdef double to_user_units(
        self, double lam, double unit, double column_unit
    ) noexcept nogil:
        return lam * unit * unit

    cdef double threshold(self, bint has_gamma) noexcept nogil:
        """Roughly the threshold of lam. Unless `has_gamma`, gamma is set to suit lam."""
        return sqrt(self.lam)

    cdef void set_threshold(self, double threshold, bint has_gamma) noexcept nogil:
        """Set lam, and unless `has_gamma` also gamma, to have about that threshold."""
        self.lam = threshold * threshold

    cdef double lam_times(self, double lam, double ratio) noexcept nogil:
        """The lam whose threshold is `ratio` times that of the given one."""
        return lam * ratio * ratio


cdef class HardPenalty(Penalty):
    """phi(u) = (u != 0)"""

    cdef double value(self, double w, double factor) noexcept nogil:
        return self.lam if w != 0 else 0

    cdef double prox(self, double x, double factor, double current) noexcept nogil:
        return x if x * x > self.lam else 0

    cdef bint holds(self, double w, double x, double factor) noexcept nogil:
        return x * x > self.lam

    cdef double dead_zone(self, double factor) noexcept nogil:
        return sqrt(self.lam)

    cdef void apply_step(self, double step, double* x, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t j
        cdef double lam = step * self.lam
        for j in range(n):
            x[j] = x[j] if x[j] * x[j] > lam else 0.0


cdef class SoftPenalty(Penalty):
    """phi(u) = |u|, the lasso. Its lam is twice the threshold, not the square."""

    def __cinit__(self):
        self.is_convex = self.depends_on_units = True

    cdef double value(self, double w, double factor) noexcept nogil:
        return self.lam * fabs(w * factor)

    cdef double change(self, double before, double after, double factor) noexcept nogil:
        return self.lam * factor * (fabs(after) - fabs(before))

    cdef void half_derivatives(
        self, double w, double factor, double* first, double* second
    ) noexcept nogil:
        first[0], second[0] = copysign(self.lam * factor / 2, w), 0

    cdef double prox(self, double x, double factor, double current) noexcept nogil:
        return copysign(max(fabs(x) - self.lam * factor / 2, 0.0), x)

    cdef double dead_zone(self, double factor) noexcept nogil:
        return self.lam * factor / 2

    cdef void apply_step(self, double step, double* x, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t j
        cdef double threshold = step * self.lam / 2
        for j in range(n):
            x[j] = copysign(max(fabs(x[j]) - threshold, 0.0), x[j])

    cdef double to_working_units(
        self, double lam, double unit, double column_unit
    ) noexcept nogil:
        return lam / unit * column_unit

    cdef double to_user_units(
        self, double lam, double unit, double column_unit
    ) noexcept nogil:
        return lam * unit * (1 / column_unit)

    cdef double threshold(self, bint has_gamma) noexcept nogil:
        return self.lam / 2

    cdef void set_threshold(self, double threshold, bint has_gamma) noexcept nogil:
        self.lam = 2 * threshold

    cdef double lam_times(self, double lam, double ratio) noexcept nogil:
        return lam * ratio


cdef class ElasticPenalty(SoftPenalty):
    """phi(u) = |u| + u**2 / (2 * gamma): the lasso below gamma, and a ridge above it."""

    cdef double value(self, double w, double factor) noexcept nogil:
        return self.change(0, w, factor)

    cdef double change(self, double before, double after, double factor) noexcept nogil:
        return SoftPenalty.change(self, before, after, factor) + (
            elastic_ridge(self, factor) * (after - before) * (after + before)
        )

    cdef void half_derivatives(
        self, double w, double factor, double* first, double* second
    ) noexcept nogil:
        second[0] = elastic_ridge(self, factor)
        first[0] = copysign(self.lam * factor / 2, w) + second[0] * w

    cdef double prox(self, double x, double factor, double current) noexcept nogil:
        return SoftPenalty.prox(self, x, factor, current) / (1 + elastic_ridge(self, factor))

    cdef void apply_step(self, double step, double* x, Py_ssize_t n) noexcept nogil:
        Penalty.apply_step(self, step, x, n)


cdef class RidgePenalty(Penalty):
    """phi(u) = u**2. No column has a threshold."""

    def __cinit__(self):
        self.is_convex = self.depends_on_units = True

    cdef double value(self, double w, double factor) noexcept nogil:
        return self.change(0, w, factor)

    cdef double change(self, double before, double after, double factor) noexcept nogil:
        return plain_ridge(self, factor) * (after - before) * (after + before)

    cdef void half_derivatives(
        self, double w, double factor, double* first, double* second
    ) noexcept nogil:
        second[0] = plain_ridge(self, factor)
        first[0] = second[0] * w

    cdef double prox(self, double x, double factor, double current) noexcept nogil:
        return x / (1 + plain_ridge(self, factor))

    cdef bint is_dense(self, double factor) noexcept nogil:
        return True

    cdef bint is_ridge_like(self, double factor) noexcept nogil:
        return True

    cdef double prior_variance(self, double w, double factor) noexcept nogil:
        return min(1 / factor / factor, 1e200)

    cdef double to_working_units(
        self, double lam, double unit, double column_unit
    ) noexcept nogil:
        return lam * column_unit * column_unit

    cdef double to_user_units(
        self, double lam, double unit, double column_unit
    ) noexcept nogil:
        return lam / column_unit / column_unit


cdef class CauchyPenalty(Penalty):
    """phi(u) = log(1 + (u / gamma)**2). If lam > 8 gamma**2, its prox has a small and a
    large branch (see prox.pyx), and pruning puts zero in the place of the small one."""

    cdef Cubic step_cubic

    cdef double value(self, double w, double factor) noexcept nogil:
        if w == 0 or self.lam == 0:
            return 0
        return self.lam * log_penalty(w * factor, self.gamma)

    cdef double change(self, double before, double after, double factor) noexcept nogil:
        cdef double ratio = (after - before) * (after + before) / (
            squared_width(self, factor) + before * before + 1e-300
        )
        if fabs(ratio) < 1e-4:
            return self.lam * ratio * (1 - ratio * (0.5 - ratio / 3))
        if fabs(ratio) < 0.5:
            return self.lam * log1p(ratio)
        return self.value(after, factor) - self.value(before, factor)

    cdef double total(
        self, const double* w, const Py_ssize_t* index, const double* factors,
        const double* strengths, Py_ssize_t k,
    ) noexcept nogil:
        cdef Py_ssize_t slot, j
        cdef double total = 0, product = 1, square, to_u = 1 / self.gamma
        if self.paired:
            return Penalty.total(self, w, index, factors, strengths, k)
        for slot in range(k):
            j = slot if index == NULL else index[slot]
            square = (w[slot] * factors[j] * to_u) ** 2
            # Large terms share one logarithm; small ones would lose their digits that way.
            if 1 < square < 1e100 and product < 1e200 and strengths[j] == 1:
                product *= 1 + square
            elif w[slot] != 0:
                total += strengths[j] * self.value(w[slot], factors[j])
        return total + self.lam * log(product)

    cdef void half_derivatives(
        self, double w, double factor, double* first, double* second
    ) noexcept nogil:
        cdef double square = squared_width(self, factor)
        cdef double inverse = 1 / (square + w * w + 1e-300)
        first[0] = self.lam * w * inverse
        second[0] = self.lam * inverse * ((square - w * w) * inverse)

    cdef double prox(self, double x, double factor, double current) noexcept nogil:
        cdef double small = 0, large = 0, gamma = min(self.gamma / factor, 1e150)
        cdef Cubic cubic = largest_root_rule(self.lam, gamma)
        if cubic.large_limit == 0:
            cauchy_roots(&cubic, &x, &large, 1)
            return large
        if fabs(x) > cubic.split * cubic.unit:
            cauchy_roots(&cubic, &x, &large, 1)
        # Where the branches nearly meet, a drop to zero could raise the objective.
        if not self.prune or (
            self.lam < CLOSE_BRANCHES * gamma * gamma
            and (large == 0 or fabs(current) < cubic.large_limit * cubic.unit)
            and excess_over_zero(self, x, current, factor) < 0
        ):
            small = small_root(cubic, x)
        if excess_over_zero(self, x, large, factor) < excess_over_zero(self, x, small, factor):
            return large
        return small

    cdef bint holds(self, double w, double x, double factor) noexcept nogil:
        # Beyond sqrt(lam), a stationary point is on the large branch.
        return (
            self.prune and CLOSE_BRANCHES * squared_width(self, factor) <= self.lam < w * w
            and excess_over_zero(self, x, w, factor) < 0
        )

    cdef double dead_zone(self, double factor) noexcept nogil:
        # A root z on the large branch has z > x / 3, and wins only if x**2 > its penalty.
        cdef double square = 3 * self.lam
        if self.is_dense(factor):
            return 0
        return sqrt(max(square, self.value(sqrt(square) / 3, factor)))

    cdef void prepare_step(self, double step, bint largest_root) noexcept nogil:
        self.step_cubic = rule_for_many(step * self.lam, self.gamma, largest_root)
        # The paper's rule allows gamma = 0, at which the penalty itself is infinite.
        self.gamma = max(self.gamma, 1e-300)

    cdef void apply_step(self, double step, double* x, Py_ssize_t n) noexcept nogil:
        cauchy_roots(&self.step_cubic, x, x, n)

    cdef double pruning_limit(self) noexcept nogil:
        if self.prune and self.step_cubic.large_limit > 0:
            return self.step_cubic.small_limit * self.step_cubic.unit
        return -1

    cdef bint is_dense(self, double factor) noexcept nogil:
        return not self.prune or self.is_ridge_like(factor)

    cdef bint is_ridge_like(self, double factor) noexcept nogil:
        return self.lam <= 8 * (self.gamma / factor) ** 2

    cdef bint would_prune(self, double w, double factor) noexcept nogil:
        return fabs(w * factor) < sqrt(3) * self.gamma and not self.is_dense(factor)

    cdef double prior_variance(self, double w, double factor) noexcept nogil:
        return min((self.gamma / factor) ** 2, 1e200) + w * w

    cdef double threshold(self, bint has_gamma) noexcept nogil:
        if has_gamma:
            return sqrt(
                self.lam * log1p(min(ENTRY_SQUARE * self.lam / self.gamma ** 2, 1e300))
            )
        self.gamma = max(AUTO_GAMMA * sqrt(self.lam * AUTO_LOG), 1e-150)
        return sqrt(self.lam * AUTO_LOG)

    cdef void set_threshold(self, double threshold, bint has_gamma) noexcept nogil:
        if has_gamma:
            self.lam = min(threshold ** 2 / log1p((threshold / self.gamma) ** 2), 1e200)
        else:
            self.lam, self.gamma = threshold * threshold / AUTO_LOG, AUTO_GAMMA * threshold


PENALTIES = {
    "cauchy": CauchyPenalty,
    "elastic": ElasticPenalty,
    "hard": HardPenalty,
    "ridge": RidgePenalty,
    "soft": SoftPenalty,
}


def automatic_gamma(lam):
    """What gamma="auto" comes to on unit-norm columns."""
    return AUTO_GAMMA * np.sqrt(lam * AUTO_LOG)


cdef inline double plain_ridge(Penalty penalty, double factor) noexcept nogil:
    """The multiple of w**2 in the penalty."""
    return min(penalty.lam * factor * factor, 1e200)


cdef inline double elastic_ridge(Penalty penalty, double factor) noexcept nogil:
    return min(plain_ridge(penalty, factor) / (2 * penalty.gamma), 1e200)


cdef inline double squared_width(Penalty penalty, double factor) noexcept nogil:
    return min((penalty.gamma / factor) ** 2, 1e300)


cdef inline double excess_over_zero(
    Penalty penalty, double x, double z, double factor
) noexcept nogil:
    """The prox's objective at z, less that at zero."""
    return z * (z - 2 * x) + penalty.value(z, factor)
