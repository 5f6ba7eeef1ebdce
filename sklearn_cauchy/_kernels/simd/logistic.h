/* The logistic function and its integral, to an absolute error of 1e-13. */
#ifndef SIMD_VARIANT
#include "vector.h"
#define SIMD_SOURCE "logistic.h"
#include "variants.h"
#else

/* exp(x) for -700 <= x <= 0, as a power of two times a Taylor series */
KERNEL vec NAME(falling_exp)(vec x) {
    /* Adding this rounds to a whole number, which is then in the last bits. */
    const double rounder = 0x1.8p52 + 1023;
    vec shifted = x * 1.4426950408889634 + rounder;
    vec rest = x - (shifted - rounder) * 0.6931471805599453, sum = vsplat(1);
    static const double inverses[] = {1, 1. / 2, 1. / 3, 1. / 4,  1. / 5, 1. / 6,
                                      1. / 7, 1. / 8, 1. / 9, 1. / 10, 1. / 11};
    for (int term = 10; term >= 0; term--) sum = 1 + sum * (rest * inverses[term]);
    return sum * as_vec((as_bits(shifted) & 0x7FF) << 52);
}

/* chance = 1 / (1 + exp(-x)); x = log(1 + exp(x)). Both are 0 below x = -100. */
KERNEL void NAME(logistic)(double *x, double *chance, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec xi = i + LANES <= n ? vload(x + i) : load_tail(x + i, n - i, 0);
        vec odds = NAME(falling_exp)(vmax(-vabs(xi), vsplat(-100)));
        odds = vchoose(xi > -100, odds, vsplat(0));
        /* log(1 + odds) = 2 atanh(s), with s at most 1 / 3 */
        vec s = odds / (2 + odds), square = s * s, sum = vsplat(1. / 25);
        for (int power = 23; power > 0; power -= 2) sum = sum * square + 1. / power;
        vec integral = vmax(xi, vsplat(0)) + 2 * s * sum;
        vec share = vchoose(xi < 0, odds, vsplat(1)) / (1 + odds);
        if (i + LANES <= n) {
            vstore(x + i, integral);
            vstore(chance + i, share);
        } else {
            store_tail(x + i, n - i, integral);
            store_tail(chance + i, n - i, share);
        }
    }
}

#endif
