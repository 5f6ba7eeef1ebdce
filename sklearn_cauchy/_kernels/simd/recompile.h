/* Compiles a loop that is written in Cython once for each instruction set.
 *
 * Give the inline function a C name, and declare it with RECOMPILE(name, parameters, arguments).
 * SIMD(name) then calls the copy that suits the processor. See _objective/loss.pyx.
 */
#ifndef SKLEARN_CAUCHY_RECOMPILE_H
#define SKLEARN_CAUCHY_RECOMPILE_H
#include "dispatch.h"

#define SIMD_COPY(name, variant, target, parameters, arguments) \
    static inline SIMD_FLATTEN target void simd_##name##_##variant parameters { name arguments; }

#if SIMD_X86
#define RECOMPILE(name, parameters, arguments)                      \
    static void name parameters;                                    \
    SIMD_COPY(name, baseline, , parameters, arguments)              \
    SIMD_COPY(name, avx2, SIMD_AVX2, parameters, arguments)         \
    SIMD_COPY(name, avx512, SIMD_AVX512, parameters, arguments)
#else
#define RECOMPILE(name, parameters, arguments) \
    static void name parameters;               \
    SIMD_COPY(name, baseline, , parameters, arguments)
#endif

#endif
