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
    vec lift = vsplat(0), square = lift, pull = lift;
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec s = vload(slope + i), u = s * (vload(z + i) - middle), reach = s * half;
        vec distance = vabs(u), closer = vmin(distance, reach);
        vec near = distance - closer, far = distance + reach;
        vec least = 1 + near * near, chord = 2 * rough_reciprocal(least + 1 + far * far);
        log_product_times(&product, least);
        lift += chord * closer * (distance + near);
        square += chord * reach * reach;
        pull += chord * reach * u;
    }
    out[0] = log_product_value(&product) + lane_sum(lift);
    out[1] = lane_sum(square);
    out[2] = lane_sum(pull);
}

/* out = [-Q' / 2, the majoriser's curvature, Q'' / 2] at b */
KERNEL void NAME(myriad_derivatives)(const double *z, const double *slope, ptrdiff_t n,
                                     double b, double *out) {
    vec pull = vsplat(0), weight = pull, curvature = pull;
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec s = vload(slope + i), gap = vload(z + i) - b, u = s * gap;
        vec w = 1 / (1 + u * u), stiffness = w * s * s;
        pull += stiffness * gap;
        weight += stiffness;
        curvature += stiffness * (2 * w - 1);
    }
    out[0] = lane_sum(pull);
    out[1] = lane_sum(weight);
    out[2] = lane_sum(curvature);
}

#endif
