"""The penalties, each defined once: phi(u) is log(1 + (u / gamma)**2), u != 0 or |u|."""

from libc.math cimport copysign, fabs, log, log1p, sqrt

from .prox cimport Cubic, cauchy_roots, largest_root_rule, log_penalty, small_root

PENALTIES = {"cauchy": CAUCHY_PENALTY, "hard": HARD_PENALTY, "soft": SOFT_PENALTY}


cdef double penalty_of(const Penalty* penalty, double w, double factor) noexcept nogil:
    if w == 0 or penalty.lam == 0:
        return 0
    if penalty.kind == CAUCHY_PENALTY:
        return penalty.lam * log_penalty(w * factor, penalty.gamma)
    return penalty.lam * (1 if penalty.kind == HARD_PENALTY else fabs(w * factor))


cdef double penalty_change(
    const Penalty* penalty, double before, double after, double factor
) noexcept nogil:
    """penalty_of(after) - penalty_of(before), accurate for a tiny move too."""
    cdef double ratio
    if penalty.kind == SOFT_PENALTY:
        return penalty.lam * factor * (fabs(after) - fabs(before))
    if penalty.kind == CAUCHY_PENALTY:
        ratio = (after - before) * (after + before) / (
            min((penalty.gamma / factor) ** 2, 1e300) + before * before + 1e-300
        )
        if fabs(ratio) < 1e-4:
            return penalty.lam * ratio * (1 - ratio * (0.5 - ratio / 3))
        if fabs(ratio) < 0.5:
            return penalty.lam * log1p(ratio)
    return penalty_of(penalty, after, factor) - penalty_of(penalty, before, factor)


cdef double total_penalty(
    const Penalty* penalty, const double* w, const Py_ssize_t* index,
    const double* factors, Py_ssize_t k,
) noexcept nogil:
    """The sum over w[slot] with factors[index[slot]], or factors[slot] without index."""
    cdef Py_ssize_t slot
    cdef double total = 0, product = 1, square, factor, to_u = 1 / penalty.gamma
    for slot in range(k):
        factor = factors[slot if index == NULL else index[slot]]
        square = (w[slot] * factor * to_u) ** 2
        # Large terms share one logarithm; small ones would lose their digits that way.
        if penalty.kind == CAUCHY_PENALTY and 1 < square < 1e100 and product < 1e200:
            product *= 1 + square
        elif w[slot] != 0:
            total += penalty_of(penalty, w[slot], factor)
    return total + penalty.lam * log(product)


cdef void half_derivatives(
    const Penalty* penalty, double w, double factor, double* first, double* second
) noexcept nogil:
    """Half the penalty's first and second derivatives at w != 0."""
    cdef double square, inverse
    first[0] = second[0] = 0
    if penalty.kind == SOFT_PENALTY:
        first[0] = copysign(penalty.lam * factor / 2, w)
    elif penalty.kind == CAUCHY_PENALTY:
        square = min((penalty.gamma / factor) ** 2, 1e300)
        inverse = 1 / (square + w * w + 1e-300)
        first[0] = penalty.lam * w * inverse
        second[0] = penalty.lam * inverse * ((square - w * w) * inverse)


cdef bint is_dense(const Penalty* penalty, double least_factor) noexcept nogil:
    """Whether some column has no threshold, and is in use however little it helps."""
    if penalty.kind != CAUCHY_PENALTY:
        return penalty.lam == 0
    return not penalty.prune or penalty.lam <= 8 * (penalty.gamma / least_factor) ** 2


cdef bint would_be_pruned(const Penalty* penalty, double w, double factor) noexcept nogil:
    """Whether w lies where the Cauchy penalty has its small branch."""
    return (
        penalty.kind == CAUCHY_PENALTY and fabs(w * factor) < sqrt(3) * penalty.gamma
        and not is_dense(penalty, factor)
    )


cdef double dead_zone(const Penalty* penalty, double least_factor) noexcept nogil:
    """A bound on |x| below which best_value() leaves a zero alone."""
    cdef double square
    if is_dense(penalty, least_factor):
        return 0
    if penalty.kind == SOFT_PENALTY:
        return penalty.lam * least_factor / 2
    if penalty.kind == HARD_PENALTY:
        return sqrt(penalty.lam)
    # A root z on the large branch has z > x / 3, and it pays only if x**2 > its penalty.
    square = 3 * penalty.lam
    return sqrt(max(square, penalty_of(penalty, sqrt(square) / 3, least_factor)))


cdef double best_value(
    const Penalty* penalty, double x, double factor, double current
) noexcept nogil:
    """Minimise (z - x)**2 + penalty(z), for a coefficient that stands at `current`.

    Pruning puts zero in the place of the Cauchy penalty's small branch.
    """
    cdef double size = fabs(x), small = 0, large = 0, gamma
    cdef Cubic cubic
    if penalty.positive and x < 0:
        return 0
    if penalty.kind == SOFT_PENALTY:
        return copysign(max(size - penalty.lam * factor / 2, 0.0), x)
    if penalty.kind == HARD_PENALTY:
        return x if x * x > penalty.lam else 0

    gamma = min(penalty.gamma / factor, 1e150)
    cubic = largest_root_rule(penalty.lam, gamma)
    if cubic.large_limit == 0:
        cauchy_roots(&cubic, &x, &large, 1)
        return large
    if size > cubic.split * cubic.unit:
        cauchy_roots(&cubic, &x, &large, 1)
    # Where the branches nearly meet, a drop to zero could raise the objective.
    if not penalty.prune or (
        penalty.lam < 200 * gamma * gamma
        and (large == 0 or fabs(current) < cubic.large_limit * cubic.unit)
        and cost(penalty, x, current, factor) < 0
    ):
        small = small_root(cubic, x)
    if cost(penalty, x, large, factor) < cost(penalty, x, small, factor):
        return large
    return small


cdef inline double cost(
    const Penalty* penalty, double x, double z, double factor
) noexcept nogil:
    """The objective at z less that at zero."""
    return z * (z - 2 * x) + penalty_of(penalty, z, factor)
