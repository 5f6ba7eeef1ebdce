/* The odds of all columns in a step of the Gibbs sampler; gibbs.pyx has the equations. */
#ifndef SIMD_VARIANT
#include "logistic.h"
#define SIMD_SOURCE "gibbs.h"
#include "variants.h"
#else

/* log(x) for a normal x > 0, to 1e-12: a power of two, and a series for the rest */
KERNEL vec NAME(vlog)(vec x) {
    vmask bits = as_bits(x) + (0x3FF0000000000000LL - 0x3FE6A09E667F3BCDLL);
    vec power = as_vec((bits >> 52) | 0x4330000000000000LL) - (0x1p52 + 1023);
    vec rest = as_vec((bits & 0xFFFFFFFFFFFFFLL) + 0x3FE6A09E667F3BCDLL);
    vec s = (rest - 1) / (rest + 1), square = s * s, sum = vsplat(1. / 13);
    for (int term = 11; term > 0; term -= 2) sum = sum * square + 1. / term;
    return 0.6931471805599453 * power + 2 * s * sum;
}

/* inverses = 1 / (max(a + share * t**2, 0) + ridge)
 * gains = (c + pull * t)**2 * inverses, or -1 where is_open is 0. Returns the largest.
 * All arrays are padded to whole vectors. */
KERNEL double NAME(column_gains)(
    const double *a, const double *c, const double *t, const double *is_open, double share,
    double pull, double ridge, double *inverses, double *gains, ptrdiff_t p) {
    vec best = vsplat(0);
    for (ptrdiff_t j = 0; j < p; j += LANES) {
        vec overlap = vload(t + j), product = vload(c + j) + pull * overlap;
        vec spread = vmax(vload(a + j) + share * overlap * overlap, vsplat(0)) + ridge;
        vec inverse = reciprocal(spread);
        vec gain = vchoose(vload(is_open + j) > 0, product * product * inverse, vsplat(-1));
        vstore(inverses + j, inverse);
        vstore(gains + j, gain);
        best = vmax(best, gain);
    }
    return lane_max(best);
}

/* gains = (max(squares - gains, left) / left)**(-count / 2) * sqrt(ridge * inverses), or 0
 * where they are below least. Returns their sum. */
KERNEL double NAME(column_odds)(
    double *gains, const double *inverses, double squares, double left, double least,
    double count, double ridge, ptrdiff_t p) {
    vec total = vsplat(0);
    for (ptrdiff_t j = 0; j < p; j += LANES) {
        vec gain = vload(gains + j), odds = vsplat(0);
        if (any_less(vsplat(least), gain)) {
            vec ratio = vmax((squares - gain) * (1 / left), vsplat(1));
            odds = NAME(falling_exp)(vmax(-0.5 * count * NAME(vlog)(ratio), vsplat(-200)));
            odds = vchoose(gain > least, odds * vsqrt(ridge * vload(inverses + j)), vsplat(0));
        }
        vstore(gains + j, odds);
        total += odds;
    }
    return lane_sum(total);
}

#endif
