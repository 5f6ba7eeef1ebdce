cimport cython

from .irls cimport IRLS
from .model cimport Model, Snapshot


cdef bint is_far_behind(double excess, Py_ssize_t p) noexcept nogil
cpdef bint affords_full_fit(double n, double p) noexcept nogil


@cython.final
cdef class FullFit:
    cdef Model searched, model
    cdef IRLS irls

    cdef bint beats(self, Snapshot fit) except -1 nogil
    cdef int allocate(self) except -1
