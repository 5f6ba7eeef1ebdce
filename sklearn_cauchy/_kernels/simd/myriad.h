/* Passes over the samples for Q(b) = sum(log(1 + t)), t = (slope * (z - b))**2.
 * The arrays are padded with zero slopes to a multiple of 8, and t stays below 1e150. */
#ifndef SIMD_VARIANT
#include "vector.h"
#define SIMD_SOURCE "myriad.h"
#include "variants.h"
#else

KERNEL double NAME(myriad_cost)(const double *z, const double *slope, ptrdiff_t n, double b) {
    log_product product = log_product_start();
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec u = vload(slope + i) * (vload(z + i) - b);
        log_product_times(&product, 1 + u * u);
    }
    return log_product_value(&product);
}

/* A parabola under Q on middle +- half: Q(middle + half * x) >= c + a x**2 - 2 p x.
 * Over the interval a sample's 1 + t runs from A to B, and the concave logarithm lies
 * above its chord, whose slope is at least 2 / (A + B). out = [c, a, p] */
KERNEL void NAME(myriad_parabola)(const double *z, const double *slope, ptrdiff_t n,
                                  double middle, double half, double *out) {
    log_product product = log_product_start();
    vec excess = vsplat(0), square = excess, descent = excess;
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec s = vload(slope + i), u = s * (vload(z + i) - middle), radius = s * half;
        vec distance = vabs(u), closer = vmin(distance, radius);
        vec near = distance - closer, far = distance + radius;
        vec least = 1 + near * near, chord = 2 * rough_reciprocal(least + 1 + far * far);
        log_product_times(&product, least);
        excess += chord * closer * (distance + near);
        square += chord * radius * radius;
        descent += chord * radius * u;
    }
    out[0] = log_product_value(&product) + lane_sum(excess);
    out[1] = lane_sum(square);
    out[2] = lane_sum(descent);
}

/* out = [-Q' / 2, the majoriser's curvature, Q'' / 2] at b */
KERNEL void NAME(myriad_derivatives)(const double *z, const double *slope, ptrdiff_t n,
                                     double b, double *out) {
    vec descent = vsplat(0), weight = descent, curvature = descent;
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec s = vload(slope + i), gap = vload(z + i) - b, u = s * gap;
        vec w = 1 / (1 + u * u), precision = w * s * s;
        descent += precision * gap;
        weight += precision;
        curvature += precision * (2 * w - 1);
    }
    out[0] = lane_sum(descent);
    out[1] = lane_sum(weight);
    out[2] = lane_sum(curvature);
}

#endif
