/* Counts and searches by size, which stand in for sorting. */
#ifndef SIMD_VARIANT
#include "vector.h"
#define SIMD_SOURCE "order.h"
#include "variants.h"
#else

/* (abs(x - centre) <= limit).sum() */
KERNEL ptrdiff_t NAME(count_within)(const double *x, double centre, double limit, ptrdiff_t n) {
    ptrdiff_t i = 0, count = 0;
#if LANES > 1
    vmask even = as_bits(vsplat(0)), odd = even;
    /* A true comparison of vectors is -1. */
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        even -= vabs(vload(x + i) - centre) <= vsplat(limit);
        odd -= vabs(vload(x + i + LANES) - centre) <= vsplat(limit);
    }
    even += odd;
    for (int l = 0; l < LANES; l++) count += even[l];
#endif
    for (; i < n; i++) count += fabs(x[i] - centre) <= limit;
    return count;
}

/* Of abs(x - centre), the largest that is at most `limit`, and the least above it */
KERNEL void NAME(nearest_sizes)(const double *x, double centre, double limit, ptrdiff_t n,
                                double *nearest) {
    vec under = vsplat(0), over = vsplat(INFINITY);
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec size = vabs((i + LANES <= n ? vload(x + i) : load_tail(x + i, n - i, INFINITY)) - centre);
        vmask within = size <= vsplat(limit);
        under = vmax(under, vchoose(within, size, vsplat(0)));
        over = vmin(over, vchoose(within, vsplat(INFINITY), size));
    }
    nearest[0] = lane_max(under);
    nearest[1] = -lane_max(-over);
}

/* The first j from `start` on with abs(x[j]) > limit, or n. Entries beside a NaN may be missed. */
KERNEL ptrdiff_t NAME(next_beyond)(const double *x, double limit, ptrdiff_t start, ptrdiff_t n) {
    ptrdiff_t j = start;
    for (; j + 4 * LANES <= n; j += 4 * LANES) {
        vec even = vmax(vabs(vload(x + j)), vabs(vload(x + j + LANES)));
        vec odd = vmax(vabs(vload(x + j + 2 * LANES)), vabs(vload(x + j + 3 * LANES)));
        if (any_less(vsplat(limit), vmax(even, odd))) break;
    }
    while (j + LANES <= n && !any_less(vsplat(limit), vabs(vload(x + j)))) j += LANES;
    while (j < n && !(fabs(x[j]) > limit)) j++;
    return j;
}

#endif
