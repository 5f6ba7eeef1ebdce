from .pursuit cimport Pursuit


cdef class FixedSizeSolver(Pursuit):
    cdef bint weighted
    cdef double[::1] score, curvature, values
    cdef Py_ssize_t[::1] chosen
    cdef unsigned char[::1] is_chosen  # all False between calls

    cdef int keep_largest(self, Py_ssize_t size) except -1 nogil
    cdef int set_support(
        self, double* importance, const double* values, Py_ssize_t size
    ) except -1 nogil
