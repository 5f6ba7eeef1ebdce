from .irls cimport IRLS


cdef int scan_off_support(IRLS irls, double* score) except -1 nogil
