from .model cimport Model

cdef bint exclude_cluster(Model model, double* included) noexcept nogil
cdef bint exclude_absorbed_outliers(Model model, double* included) except -1 nogil
