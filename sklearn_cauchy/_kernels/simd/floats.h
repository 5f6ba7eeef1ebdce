/* vector.h in single precision: `fvec` holds FLANES floats and takes + - * /. */
#ifndef SIMD_VARIANT
#ifndef SKLEARN_CAUCHY_FLOATS_H
#define SKLEARN_CAUCHY_FLOATS_H
#include "vector.h"
#define FLANES (LANES > 1 ? 2 * LANES : 1)
#define MOST_FLANES 16
#define fvec NAME(fvec)
#define fmask NAME(fmask)
#define fload NAME(fload)
#define fstore NAME(fstore)
#define fsplat NAME(fsplat)
#define fchoose NAME(fchoose)
#define fleast NAME(fleast)
#define fmost NAME(fmost)
#define froot NAME(froot)
#define fexp NAME(fexp)
#define fsum NAME(fsum)
#define SIMD_SOURCE "floats.h"
#include "variants.h"
#endif
#else

#if LANES > 1
typedef float fvec __attribute__((vector_size(8 * LANES)));
typedef __typeof__((fvec){0} < (fvec){0}) fmask;
#else
typedef float fvec;
typedef int32_t fmask;
#endif

KERNEL fvec fload(const float *from) { fvec v; memcpy(&v, from, sizeof v); return v; }
KERNEL void fstore(float *to, fvec v) { memcpy(to, &v, sizeof v); }
KERNEL fvec fsplat(float value) { fvec zero = {0}; return value - zero; }

/* `where` is a comparison of vectors. */
KERNEL fvec fchoose(fmask where, fvec yes, fvec no) {
#if LANES > 1
    return (fvec)(((fmask)yes & where) | ((fmask)no & ~where));
#else
    return where ? yes : no;
#endif
}

#if SIMD_X86 && LANES == 8
KERNEL fvec fleast(fvec a, fvec b) { return _mm512_min_ps(a, b); }
KERNEL fvec fmost(fvec a, fvec b) { return _mm512_max_ps(a, b); }
#elif SIMD_X86 && LANES == 4
KERNEL fvec fleast(fvec a, fvec b) { return _mm256_min_ps(a, b); }
KERNEL fvec fmost(fvec a, fvec b) { return _mm256_max_ps(a, b); }
#else
KERNEL fvec fleast(fvec a, fvec b) { return fchoose(a < b, a, b); }
KERNEL fvec fmost(fvec a, fvec b) { return fchoose(a > b, a, b); }
#endif

KERNEL fvec froot(fvec v) {
    float lanes[FLANES];
    fstore(lanes, v);
    for (int i = 0; i < FLANES; i++) lanes[i] = sqrtf(lanes[i]);
    return fload(lanes);
}

KERNEL float fsum(fvec v) {
    float lanes[FLANES];
    fstore(lanes, v);
    for (int half = FLANES / 2; half > 0; half /= 2)
        for (int i = 0; i < half; i++) lanes[i] += lanes[i + half];
    return lanes[0];
}

/* exp(clip(x, -50, 50)), to a relative error of 1e-5. The bounds leave room for later
 * products to stay clear of the slow subnormal numbers. */
KERNEL fvec fexp(fvec x) {
    float twos[FLANES], fractions[FLANES];
    int32_t powers[FLANES];
    fstore(twos, fleast(fmost(x, fsplat(-50)), fsplat(50)) * 1.44269504f);
    for (int i = 0; i < FLANES; i++) {
        int32_t exponent = (int32_t)(twos[i] + 127.5f);
        fractions[i] = (twos[i] - (float)(exponent - 127)) * 0.69314718f;
        powers[i] = exponent << 23;
    }
    fvec r = fload(fractions), power;
    memcpy(&power, powers, sizeof power);
    return power * (1 + r * (1 + r * (0.5f + r * (1 / 6.f + r * (1 / 24.f + r * (1 / 120.f))))));
}

#endif
