/* Roots of the Cauchy prox's cubic f(z) = (z - x) (z**2 + gamma**2) + lam z. */
#ifndef SIMD_VARIANT
#include "cubic.h"
#include "vector.h"

#define PROX_BLOCK 32
#define SIMD_SOURCE "prox.h"
#include "variants.h"
#else

/* f is concave below x / 3 and convex above, so Newton's method climbs to the small root,
 * and after one step descends to the large one, without overshooting. Unlike Cardano's
 * formula this keeps a tiny root's digits, and it needs no cube root. */
KERNEL vec NAME(newton_step)(const cauchy_cubic *cubic, vec size, vec z) {
    vec gap = z - size, width = z * z + cubic->gamma_squared, third = size * (1.0 / 3);
    vec slope = vmax(width + cubic->lam + 2 * z * gap, vsplat(1e-30));
    vec next = z - (gap * width + cubic->lam * z) * rough_reciprocal(slope);
    /* Near a double root, rounding could otherwise throw z off its branch. */
    next = vchoose(size > cubic->split, vmax(next, vmax(third, vsplat(cubic->large_limit))),
                   vmin(next, vmin(third, vsplat(cubic->small_limit))));
    return vmin(vmax(next, vsplat(0)), size);
}

/* The large root at gamma = 0, which is close for a narrow penalty. */
KERNEL vec NAME(large_start)(const cauchy_cubic *cubic, vec size) {
    vec half = size * 0.5, z = half + vsqrt(vmax(half * half - cubic->lam, vsplat(0)));
    return vmin(vmax(z, vsplat(cubic->large_limit)), size);
}

/* Vectors that need Newton's method wait in a list and step together, so that their long
 * chains of operations overlap. `out` may be `x`. */
KERNEL void NAME(cauchy_roots)(const cauchy_cubic *given, const double *x, double *out,
                               ptrdiff_t n) {
    const cauchy_cubic cubic = *given;
    const vec huge = vsplat(1e30); /* from here on the root is x itself */
    const vec series_limit = vsplat(cubic.series_limit);
    vec series[SERIES_TERMS];
    for (int term = 0; term < SERIES_TERMS; term++) series[term] = vsplat(cubic.series[term]);
    for (ptrdiff_t i = 0; i < n;) {
        vec sizes[PROX_BLOCK], roots[PROX_BLOCK];
        ptrdiff_t places[PROX_BLOCK];
        int busy[PROX_BLOCK], n_waiting = 0;
        for (; i < n && n_waiting < PROX_BLOCK; i += LANES) {
            vec xi = i + LANES <= n ? vload(x + i) : load_tail(x + i, n - i, 0);
            vec size = vabs(xi) * cubic.to_unit;
            vec square = size * size, sum = series[SERIES_TERMS - 1];
            for (int term = SERIES_TERMS - 2; term >= 0; term--)
                sum = sum * square + series[term];
            if (i + LANES <= n && !any_less(series_limit, size)) {
                vstore(out + i, xi * sum);
                continue;
            }
            vec small = vchoose(size <= series_limit, size * sum, vsplat(0));
            sizes[n_waiting] = size = vmin(size, huge);
            roots[n_waiting] = vchoose(size > cubic.split, NAME(large_start)(&cubic, size), small);
            places[n_waiting] = i;
            busy[n_waiting] = n_waiting;
            n_waiting++;
        }
        for (int n_busy = n_waiting, round = 0; n_busy > 0 && round < 200; round++) {
            int still_busy = 0;
            for (int b = 0; b < n_busy; b++) {
                int v = busy[b];
                vec z = roots[v], next = roots[v] = NAME(newton_step)(&cubic, sizes[v], z);
                busy[still_busy] = v;
                still_busy += any_less(1e-8 * next, vabs(next - z)) != 0;
            }
            n_busy = still_busy;
        }
        for (int v = 0; v < n_waiting; v++) {
            ptrdiff_t at = places[v];
            vec xi = at + LANES <= n ? vload(x + at) : load_tail(x + at, n - at, 0);
            vec root = vchoose(sizes[v] < huge, vmin(roots[v] * cubic.unit, vabs(xi)), vabs(xi));
            root = as_vec(as_bits(root) | (as_bits(xi) & INT64_MIN));
            if (at + LANES <= n) vstore(out + at, root);
            else store_tail(out + at, n - at, root);
        }
    }
}

#endif
