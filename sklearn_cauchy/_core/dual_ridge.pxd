cimport cython

from .._kernels.normal_equations cimport NormalEquations
from .model cimport Model

cdef double RIDGE_DEPENDENCE


@cython.final
cdef class DualRidge:
    cdef Model model
    cdef NormalEquations equations
    cdef double[:, ::1] kernel, block
    cdef double[::1] root, ones, dual, fitted
    cdef double[::1] in_kernel  # each column's variance in the kernel as it stands
    cdef double largest_trace  # since the kernel was made

    cdef int make_kernel(self, const double* variances) except -1 nogil
    cdef int update_kernel(self, const double* variances) except -1 nogil
    cdef int add_to_kernel(self, const double* variances, double sign) except -1 nogil
    cdef int solve(self, double ridge, const double* y) except -1 nogil
    cdef int factorise(self, double ridge) except -1 nogil
    cdef void find_dual(self, const double* y) noexcept nogil
    cdef int unit_leverages(
        self, double ridge, double* out, double* left_out_share) except -1 nogil
    cdef int write_coefs(self, const double* variances) except -1 nogil
