cimport cython

from .irls cimport IRLS
from .model cimport Model, Snapshot


cdef bint explains_untied_rows(
    Model model, const double* residual, double n_fitted, double least_r_squared
) noexcept nogil
cdef bint exclude_cluster(Model model, double* included) noexcept nogil
cdef bint exclude_absorbed_outliers(Model model, double* included) except -1 nogil


@cython.final
cdef class FullFit:
    cdef Model searched, model
    cdef IRLS irls

    cdef bint beats(self, Snapshot fit) except -1 nogil
    cdef int allocate(self) except -1
