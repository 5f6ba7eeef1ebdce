/* Chooses the instruction set when a module is loaded. */
#ifndef SKLEARN_CAUCHY_DISPATCH_H
#define SKLEARN_CAUCHY_DISPATCH_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Without GNU vector types (MSVC, or -DSIMD_SCALAR) a vector is one number. */
#if defined(__GNUC__) && !defined(SIMD_SCALAR)
#define SIMD_BASELINE_LANES 2
#else
#define SIMD_BASELINE_LANES 1
#endif

#if SIMD_BASELINE_LANES > 1 && defined(__x86_64__) && !defined(_WIN32)
#define SIMD_X86 1
#else
#define SIMD_X86 0
#endif

#if defined(__GNUC__)
#define SIMD_PREFETCH(address) __builtin_prefetch(address)
#define SIMD_FLATTEN __attribute__((flatten))
/* GCC unrolls a short loop before it tries to vectorise it, and then often fails to. */
#define SIMD_KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define SIMD_FLATTEN
#define SIMD_KEEP_LOOP
#define SIMD_PREFETCH(address)
#endif

#define SIMD_PASTE(name, variant) name##_##variant
#define SIMD_JOIN(name, variant) SIMD_PASTE(name, variant)
#define NAME(name) SIMD_JOIN(simd_##name, SIMD_VARIANT)
#define KERNEL static inline SIMD_TARGET

/* 0: baseline, 1: AVX2, 2: AVX-512. */
static int simd_level = 0, simd_highest_level = 0;

#if SIMD_X86
#define SIMD_AVX2 __attribute__((target("avx2,fma")))
#define SIMD_AVX512 __attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl")))

__attribute__((constructor)) static void simd_choose(void) {
    const char *cap = getenv("SKLEARN_CAUCHY_SIMD");
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        int wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
                   && __builtin_cpu_supports("avx512vl");
        simd_highest_level = wide ? 2 : 1;
    }
    simd_level = simd_highest_level;
    if (cap && !strcmp(cap, "baseline")) simd_level = 0;
    if (cap && !strcmp(cap, "avx2") && simd_level > 1) simd_level = 1;
}

#define SIMD(name) \
    (simd_level == 2 ? simd_##name##_avx512 \
                     : simd_level == 1 ? simd_##name##_avx2 : simd_##name##_baseline)
#else
#define SIMD(name) simd_##name##_baseline
#endif

#endif
