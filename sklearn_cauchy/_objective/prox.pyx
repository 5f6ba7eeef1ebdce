"""The Cauchy proximal operator, argmin of (z - x)**2 + lam * log(gamma**2 + z**2).

Stationary points solve x = h(z) = z + lam * z / (gamma**2 + z**2). If lam > 8 gamma**2,
h rises, falls and rises again, which gives a small and a large branch of minima. A rule
is the value of |x| at which the prox jumps from one to the other.
"""

from cython cimport floating
from libc.math cimport INFINITY, fabs, hypot, log, log1p, sqrt
from libc.string cimport memset

from .._kernels.interrupt cimport Interrupt

cdef extern from "prox.h" nogil:
    void _cauchy_roots "SIMD(cauchy_roots)"(
        const Cubic* cubic, const double* x, double* out, Py_ssize_t n)

cdef enum:
    BLOCK = 1024


cdef void cauchy_roots(
    const Cubic* cubic, const double* x, double* out, Py_ssize_t n
) noexcept nogil:
    _cauchy_roots(cubic, x, out, n)


cdef Cubic largest_root_rule(double lam, double gamma) noexcept nogil:
    """Jump as soon as the large branch exists."""
    cdef Cubic cubic
    cdef double g2, turn
    memset(&cubic, 0, sizeof(cubic))
    cubic.unit = max(sqrt(lam), gamma, 1e-300)
    cubic.to_unit = 1 / cubic.unit
    cubic.lam = lam = lam * cubic.to_unit * cubic.to_unit
    gamma *= cubic.to_unit
    cubic.gamma_squared = g2 = gamma * gamma if lam > 0 else 1
    cubic.series_limit = -1
    if lam > 8 * g2:
        # The turning points of h
        turn = cubic.large_limit = sqrt((lam - 2 * g2 + sqrt(lam * (lam - 8 * g2))) / 2)
        cubic.small_limit = gamma * sqrt(g2 + lam) / turn
        cubic.split = turn + lam * turn / (g2 + turn * turn)
    else:
        # One root only. The split says on which side of x / 3 it lies.
        cubic.small_limit, cubic.large_limit = INFINITY, 0
        cubic.split = sqrt(4.5 * max(lam - 2 * g2, 0.0))
    return cubic


cdef Cubic global_root_rule(double lam, double gamma) noexcept nogil:
    """Jump where the large branch becomes the lower minimum."""
    cdef Cubic cubic = largest_root_rule(lam, gamma), large_only = cubic
    cdef double low, high, x, small, large, excess, proposal
    cdef int _
    if cubic.large_limit == 0:
        return cubic
    if gamma == 0:
        cubic.split = INFINITY  # the penalty is minus infinity at zero
        return cubic
    large_only.unit = large_only.to_unit = 1
    large_only.split = 0
    gamma = max(gamma / cubic.unit, 5e-324)
    x = low = cubic.split
    high = min(
        cubic.small_limit + cubic.lam / gamma / (
            gamma / cubic.small_limit + cubic.small_limit / gamma
        ),
        100.0,
    ) if gamma > 1e-100 else 100
    # Newton's method on the difference of the two minima, kept inside a bracket
    for _ in range(100):
        cauchy_roots(&large_only, &x, &large, 1)
        small = small_root(large_only, x)
        excess = (large - small) * (large + small - 2 * x) + cubic.lam * (
            log_penalty(large, gamma) - log_penalty(small, gamma)
        )
        if excess > 0:
            low = x
        else:
            high = x
        proposal = x + excess / (2 * (large - small) + 1e-300)
        if not low <= proposal <= high:
            proposal = (low + high) / 2
        if fabs(proposal - x) <= 1e-14 * x:
            break
        x = proposal
    cubic.split = x
    return cubic


cdef Cubic rule_for_many(double lam, double gamma, bint largest) noexcept nogil:
    """Either rule, with the power series that spares most small inputs a search.

    With b = lam + gamma**2, s = gamma**2 / b and t = x**2 s / b, the small root is
    x s u(t), where u = 1 + t (u**2 - s u**3). The terms of u are below Catalan's numbers.
    """
    cdef Cubic cubic = (
        largest_root_rule(lam, gamma) if largest else global_root_rule(lam, gamma)
    )
    cdef double b = cubic.lam + cubic.gamma_squared, s = cubic.gamma_squared / b
    cdef double cube, factor = s
    cdef double u[SERIES_TERMS]
    cdef double square[SERIES_TERMS]
    cdef int i, k
    u[0] = 1
    for k in range(SERIES_TERMS):
        square[k] = cube = 0
        for i in range(k + 1):
            square[k] += u[i] * u[k - i]
        for i in range(k + 1):
            cube += square[i] * u[k - i]
        if k + 1 < SERIES_TERMS:
            u[k + 1] = square[k] - s * cube
        # Subnormal terms would be slow, and add nothing.
        cubic.series[k] = factor * u[k] if k == 0 or factor > 1e-250 else 0
        factor *= s / b
    cubic.series_limit = min(sqrt(3e-3 * b / (s + 1e-300)), 1e10)
    if cubic.large_limit > 0:
        cubic.series_limit = min(cubic.series_limit, cubic.split)
    return cubic


cdef double small_root(Cubic cubic, double x) noexcept nogil:
    """The small branch at x, or its end if it does not reach that far."""
    cdef double root
    cubic.split = INFINITY
    cauchy_roots(&cubic, &x, &root, 1)
    return root


cdef double log_penalty(double z, double gamma) noexcept nogil:
    """log(1 + (z / gamma)**2), without overflow."""
    if fabs(z) < gamma:
        return log1p((z / gamma) ** 2)
    if fabs(z) < 1e100 * gamma:
        return log(1 + (z / gamma) ** 2)  # as exact here, and twice as fast
    return 2 * (log(hypot(z, gamma)) - log(gamma))


def cauchy_prox_into(
    const floating[::1] x, floating[::1] out, double lam, double gamma, bint largest
):
    cdef Cubic cubic = rule_for_many(lam, gamma, largest)
    cdef Interrupt interrupt = Interrupt()
    cdef double block[BLOCK]
    cdef Py_ssize_t i, count, first = 0
    with nogil:
        while first < x.shape[0]:
            count = min(<Py_ssize_t>BLOCK, x.shape[0] - first)
            interrupt.spend(20 * count)
            for i in range(count):
                block[i] = x[first + i]
            cauchy_roots(&cubic, block, block, count)
            for i in range(count):
                out[first + i] = block[i]
            first += count
