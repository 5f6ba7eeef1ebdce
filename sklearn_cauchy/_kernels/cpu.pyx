"""Names of the vector instruction sets that the kernels can use here."""

cdef extern from "dispatch.h":
    int simd_level
    int simd_highest_level
    int SIMD_BASELINE_LANES

_NAMES = ("baseline" if SIMD_BASELINE_LANES > 1 else "scalar", "avx2", "avx512")


def active_variant():
    """The instruction set in use."""
    return _NAMES[simd_level]


def available_variants():
    """Every instruction set that this build and this processor share."""
    return _NAMES[:simd_highest_level + 1]
