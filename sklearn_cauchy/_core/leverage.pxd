from .._kernels.normal_equations cimport NormalEquations
from .atoms cimport Atoms
from .irls cimport IRLS


cdef int unit_leverages(
    Atoms atoms, NormalEquations equations, double* out) except -1 nogil
cdef double studentiser(double left_out_share, double full_leverage) noexcept nogil
cdef int scan_off_support(IRLS irls, double* score) except -1 nogil
