/* The vocabulary of the vector kernels: `vec` holds LANES doubles and takes + - * /. */
#ifndef SIMD_VARIANT
#ifndef SKLEARN_CAUCHY_VECTOR_H
#define SKLEARN_CAUCHY_VECTOR_H
#include "dispatch.h"
#if SIMD_X86
#include <immintrin.h>
#endif
#define vec NAME(vec)
#define vmask NAME(vmask)
#define vload NAME(vload)
#define vstore NAME(vstore)
#define vsplat NAME(vsplat)
#define as_bits NAME(as_bits)
#define as_vec NAME(as_vec)
#define vchoose NAME(vchoose)
#define vabs NAME(vabs)
#define vmin NAME(vmin)
#define vmax NAME(vmax)
#define vsqrt NAME(vsqrt)
#define rough_reciprocal NAME(rough_reciprocal)
#define reciprocal NAME(reciprocal)
#define lane_numbers NAME(lane_numbers)
#define any_less NAME(any_less)
#define lane_sum NAME(lane_sum)
#define lane_max NAME(lane_max)
#define load_tail NAME(load_tail)
#define store_tail NAME(store_tail)
#define log_product NAME(log_product)
#define log_product_start NAME(log_product_start)
#define log_product_times NAME(log_product_times)
#define log_product_value NAME(log_product_value)
#define SIMD_SOURCE "vector.h"
#include "variants.h"
#endif
#else

#if LANES > 1
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef __typeof__((vec){0} < (vec){0}) vmask;
#else
typedef double vec;
typedef int64_t vmask;
#endif

KERNEL vec vload(const double *from) { vec v; memcpy(&v, from, sizeof v); return v; }
KERNEL void vstore(double *to, vec v) { memcpy(to, &v, sizeof v); }
KERNEL vec vsplat(double value) { vec zero = {0}; return value - zero; }
KERNEL vmask as_bits(vec v) { vmask m; memcpy(&m, &v, sizeof m); return m; }
KERNEL vec as_vec(vmask m) { vec v; memcpy(&v, &m, sizeof v); return v; }
KERNEL vec vabs(vec v) { return as_vec(as_bits(v) & INT64_MAX); }

/* The first `count` numbers, 0 < count < LANES; the other lanes hold `fill`. */
KERNEL vec load_tail(const double *from, ptrdiff_t count, double fill) {
#if SIMD_X86 && LANES == 8
    return _mm512_mask_loadu_pd(vsplat(fill), (__mmask8)((1u << count) - 1), from);
#elif SIMD_X86 && LANES == 4
    return (vec){from[0], count > 1 ? from[1] : fill, count > 2 ? from[2] : fill, fill};
#else
    double lanes[LANES];
    for (int i = 0; i < LANES; i++) lanes[i] = i < count ? from[i] : fill;
    return vload(lanes);
#endif
}

KERNEL void store_tail(double *to, ptrdiff_t count, vec v) {
#if SIMD_X86 && LANES == 8
    _mm512_mask_storeu_pd(to, (__mmask8)((1u << count) - 1), v);
#elif LANES > 1
    for (int i = 0; i < LANES - 1; i++)
        if (i < count) to[i] = v[i];
#else
    memcpy(to, &v, count * sizeof(double));
#endif
}

KERNEL vec lane_numbers(void) {
    static const double numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return vload(numbers);
}

/* 1 / v to a relative error of 4e-9 or better. */
KERNEL vec rough_reciprocal(vec v) {
#if SIMD_X86 && LANES == 8
    vec guess = _mm512_rcp14_pd(v);
    return guess + guess * (1 - v * guess);
#else
    return 1 / v;
#endif
}

/* 1 / v to the last bit or two. */
KERNEL vec reciprocal(vec v) {
    vec guess = rough_reciprocal(v);
    return SIMD_X86 && LANES == 8 ? guess + guess * (1 - v * guess) : guess;
}

/* `where` is a comparison of vectors. */
KERNEL vec vchoose(vmask where, vec yes, vec no) {
#if LANES > 1
    return as_vec((as_bits(yes) & where) | (as_bits(no) & ~where));
#else
    return where ? yes : no;
#endif
}

#if SIMD_X86 && LANES == 8
KERNEL vec vmin(vec a, vec b) { return _mm512_min_pd(a, b); }
KERNEL vec vmax(vec a, vec b) { return _mm512_max_pd(a, b); }
KERNEL vec vsqrt(vec v) { return _mm512_sqrt_pd(v); }
KERNEL int any_less(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
KERNEL double lane_sum(vec v) { return _mm512_reduce_add_pd(v); }
KERNEL double lane_max(vec v) { return _mm512_reduce_max_pd(v); }
#elif SIMD_X86 && LANES == 4
KERNEL vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
KERNEL vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }
KERNEL vec vsqrt(vec v) { return _mm256_sqrt_pd(v); }
KERNEL int any_less(vec a, vec b) { return _mm256_movemask_pd((vec)(a < b)); }

KERNEL double lane_sum(vec v) {
    __m128d halves = _mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1);
    return halves[0] + halves[1];
}

KERNEL double lane_max(vec v) {
    __m128d halves = _mm_max_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return halves[0] > halves[1] ? halves[0] : halves[1];
}
#else
KERNEL vec vmin(vec a, vec b) { return vchoose(a < b, a, b); }
KERNEL vec vmax(vec a, vec b) { return vchoose(a > b, a, b); }

KERNEL vec vsqrt(vec v) {
    double lanes[LANES];
    vstore(lanes, v);
    for (int i = 0; i < LANES; i++) lanes[i] = sqrt(lanes[i]);
    return vload(lanes);
}

KERNEL int any_less(vec a, vec b) {
    int64_t lanes[LANES], any = 0;
    vmask less = a < b;
    memcpy(lanes, &less, sizeof less);
    for (int i = 0; i < LANES; i++) any |= lanes[i];
    return any != 0;
}

KERNEL double lane_sum(vec v) {
    double lanes[LANES], sum = 0;
    vstore(lanes, v);
    for (int i = 0; i < LANES; i++) sum += lanes[i];
    return sum;
}

KERNEL double lane_max(vec v) {
    double lanes[LANES], most;
    vstore(lanes, v);
    most = lanes[0];
    for (int i = 1; i < LANES; i++) most = lanes[i] > most ? lanes[i] : most;
    return most;
}
#endif

/* A sum of logarithms for the price of one: the factors are multiplied, and the
 * exponent is moved to an integer at each step so that the product cannot overflow.
 * Factors must lie between 1e-300 and 1e300. */
typedef struct { vec mantissa; vmask exponent; } log_product;

KERNEL log_product log_product_start(void) {
    log_product product = {vsplat(1), as_bits(vsplat(0))};
    return product;
}

KERNEL void log_product_times(log_product *product, vec factor) {
    vmask bits = as_bits(product->mantissa * factor);
    product->exponent += (bits >> 52) - 1023;
    product->mantissa = as_vec((bits & 0xFFFFFFFFFFFFFLL) | 0x3FF0000000000000LL);
}

KERNEL double log_product_value(const log_product *product) {
    double mantissas[LANES], mantissa = 1;
    int64_t exponents[LANES], exponent = 0;
    vstore(mantissas, product->mantissa);
    memcpy(exponents, &product->exponent, sizeof exponents);
    for (int i = 0; i < LANES; i++) {
        mantissa *= mantissas[i];
        exponent += exponents[i];
    }
    return log(mantissa) + 0.6931471805599453 * (double)exponent;
}

#endif
