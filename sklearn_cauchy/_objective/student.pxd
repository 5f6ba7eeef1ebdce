from .loss cimport Loss
from .scale cimport Scale


cdef class StudentScale(Scale):
    cdef double df  # for complex residuals, half that of their bivariate distribution
    cdef Loss cauchy
    cdef double[::1] slopes

    cdef double improve(
        self, const double* residual, double n_fitted, double penalty, double scale
    ) noexcept nogil
    cdef double least_scale(self, const double* residual) noexcept nogil
    cdef double solve(
        self, const double* residual, double n_fitted, double penalty, double scale,
        double floor) noexcept nogil
    cdef double deviance(
        self, const double* residual, double n_fitted, double penalty, double scale
    ) noexcept nogil
