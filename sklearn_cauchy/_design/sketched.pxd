from libc.stdint cimport uint32_t

from .design cimport Design


cdef class SketchedDesign(Design):
    cdef Design panels
    cdef const double[:, ::1] atoms
    cdef const uint32_t[:, :, ::1] sketch
    cdef const double[::1] spread
    cdef double typical_spread

    cdef bint bound_gains(
        self, const double* weight, const double* psi, const double* totals, float* scratch,
        double* out) noexcept nogil
