/* Products with a copy of X in 16 bits an entry: the upper half of a float32 (bfloat16).
 * A panel has SKETCH_PANEL columns, stored row after row. Each word holds column j in its upper
 * half, and column j + SKETCH_PANEL / 2 in its lower half. */
#ifndef SIMD_VARIANT
#include "floats.h"
#define SKETCH_PANEL 64
#define SIMD_SOURCE "sketch.h"
#include "variants.h"
#else

/* out = v @ panel. An upper half is read with the lower one as its last digits. */
KERNEL void NAME(sketch_products)(const uint32_t *panel, ptrdiff_t n, const float *v,
                                  double *out) {
    enum { WORDS = SKETCH_PANEL / 2 };
#if LANES > 1
    typedef uint32_t words __attribute__((vector_size(8 * LANES)));
#else
    typedef uint32_t words;
#endif
    fvec upper[WORDS / FLANES], lower[WORDS / FLANES];
    for (int l = 0; l < WORDS / FLANES; l++) upper[l] = lower[l] = fsplat(0);
    for (ptrdiff_t i = 0; i < n; i++)
        for (int l = 0; l < WORDS / FLANES; l++) {
            words bits;
            fvec x;
            memcpy(&bits, panel + i * WORDS + l * FLANES, sizeof bits);
            memcpy(&x, &bits, sizeof x);
            upper[l] += v[i] * x;
            bits <<= 16;
            memcpy(&x, &bits, sizeof x);
            lower[l] += v[i] * x;
        }
    float sums[SKETCH_PANEL];
    for (int l = 0; l < WORDS / FLANES; l++) {
        fstore(sums + l * FLANES, upper[l]);
        fstore(sums + WORDS + l * FLANES, lower[l]);
    }
    for (int j = 0; j < SKETCH_PANEL; j++) out[j] = sums[j];
}

/* x = (abs(x) + error)**2 / (level - slope * spread), or a huge number if that is not positive */
KERNEL void NAME(bound_ratios)(double *x, ptrdiff_t p, double error, double level, double slope,
                               const double *spread) {
    for (ptrdiff_t j = 0; j < p; j += LANES) {
        vec size = vabs(vload(x + j)) + error;
        vstore(x + j, size * size / vmax(level - slope * vload(spread + j), vsplat(1e-100)));
    }
}

#endif
