/* Compiles the header named by SIMD_SOURCE once for each instruction set.
 *
 * A header of kernels includes itself through this file (see linear.h) and defines
 * `KERNEL type NAME(f)(...)`. Callers write SIMD(f), which picks the variant at run time.
 */
#include "dispatch.h"

#define SIMD_VARIANT baseline
#define SIMD_TARGET
#define LANES SIMD_BASELINE_LANES
#include SIMD_SOURCE
#undef SIMD_VARIANT
#undef SIMD_TARGET
#undef LANES

#if SIMD_X86
#define SIMD_VARIANT avx2
#define SIMD_TARGET SIMD_AVX2
#define LANES 4
#include SIMD_SOURCE
#undef SIMD_VARIANT
#undef SIMD_TARGET
#undef LANES

#define SIMD_VARIANT avx512
#define SIMD_TARGET SIMD_AVX512
#define LANES 8
#include SIMD_SOURCE
#undef SIMD_VARIANT
#undef SIMD_TARGET
#undef LANES
#endif

#undef SIMD_SOURCE
