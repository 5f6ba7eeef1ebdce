cimport cython

from ..._core.model cimport Model
from ..._kernels.normal_equations cimport NormalEquations


@cython.final
cdef class StandardErrors:
    cdef Model model
    cdef NormalEquations sound, whole
    cdef double[::1] sound_variances, variances

    cdef int write(self, double unit, double* out) except -1 nogil
    cdef double noise_factor(self) noexcept nogil
    cdef double multiply_columns(self) except -1 nogil
    cdef int invert(self, NormalEquations equations, double* out) except -1 nogil
