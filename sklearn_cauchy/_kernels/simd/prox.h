/* Roots of the Cauchy prox's cubic f(z) = (z - x) (z**2 + gamma**2) + lam z. */
#ifndef SIMD_VARIANT
#include "vector.h"

/* In units where neither lam nor gamma is above 1. */
typedef struct {
    double unit, lam, gamma_squared;
    double split;       /* above it |x| takes the large branch, else the small one */
    double small_limit; /* the small branch lies below this */
    double large_limit; /* and the large one above this */
} cauchy_cubic;

#define PROX_BLOCK 32
#define SIMD_SOURCE "prox.h"
#include "variants.h"
#else

/* f is concave below x / 3 and convex above, so Newton's method climbs from 0 to the
 * small root and descends from x to the large one without overshooting. Unlike Cardano's
 * formula this keeps a tiny root's digits, and it needs no cube root. Vectors that are
 * done leave a list, which keeps the loop free of unpredictable branches. */
KERNEL void NAME(cauchy_roots)(const cauchy_cubic *cubic, const double *x, double *out,
                               ptrdiff_t n) {
    const double unit = cubic->unit, to_unit = 1 / unit, lam = cubic->lam;
    const double g2 = cubic->gamma_squared, split = cubic->split, shrink = g2 / (g2 + lam);
    const vec small_limit = vsplat(cubic->small_limit), large_limit = vsplat(cubic->large_limit);
    const vec huge = vsplat(1e30); /* from here on the root is x itself */
    for (; n > 0; n -= PROX_BLOCK * LANES, x += PROX_BLOCK * LANES, out += PROX_BLOCK * LANES) {
        vec sizes[PROX_BLOCK], roots[PROX_BLOCK];
        int busy[PROX_BLOCK], n_vectors = 0;
        for (ptrdiff_t i = 0; i < n && n_vectors < PROX_BLOCK; i += LANES, n_vectors++) {
            vec xi = i + LANES <= n ? vload(x + i) : load_tail(x + i, n - i, 0);
            vec size = sizes[n_vectors] = vmin(vabs(xi) * to_unit, huge);
            roots[n_vectors] = vchoose(size > split, size, size * shrink);
            busy[n_vectors] = n_vectors;
        }
        for (int n_busy = n_vectors, round = 0; n_busy > 0 && round < 200; round++) {
            int still_busy = 0;
            for (int b = 0; b < n_busy; b++) {
                vec size = sizes[busy[b]], z = roots[busy[b]];
                vec gap = z - size, width = z * z + g2, third = size * (1.0 / 3);
                vec slope = vmax(width + lam + 2 * z * gap, vsplat(1e-30));
                vec next = z - (gap * width + lam * z) * rough_reciprocal(slope);
                /* Near a double root, rounding could otherwise throw z off its branch. */
                next = vchoose(size > split, vmax(next, vmax(third, large_limit)),
                               vmin(next, vmin(third, small_limit)));
                next = vmin(vmax(next, vsplat(0)), size);
                roots[busy[b]] = next;
                busy[still_busy] = busy[b];
                still_busy += any_less(1e-8 * next, vabs(next - z)) != 0;
            }
            n_busy = still_busy;
        }
        for (ptrdiff_t v = 0, i = 0; v < n_vectors; v++, i += LANES) {
            vec xi = i + LANES <= n ? vload(x + i) : load_tail(x + i, n - i, 0);
            vec root = vchoose(sizes[v] < huge, roots[v] * unit, vabs(xi));
            root = as_vec(as_bits(root) | (as_bits(xi) & INT64_MIN));
            if (i + LANES <= n) vstore(out + i, root);
            else store_tail(out + i, n - i, root);
        }
    }
}

#endif
